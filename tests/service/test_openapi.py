"""The OpenAPI document is true, and its page needs no internet."""

import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]


def example(spec, path, method):
    return spec["paths"][path][method]["requestBody"]["content"]["application/json"]["example"]


def test_examples_in_the_document_solve(http):
    spec = http.get("/openapi.json").json()
    for method, route in [
        ("post", "/solve"),
        ("put", "/networks/{name}"),
        ("post", "/networks/{name}/changes"),
    ]:
        url = route.format(name="documented")
        job = http.request(method, url, params={"wait": 30}, json=example(spec, route, method))
        assert job.json()["status"] == "succeeded", job.text
    http.delete("/networks/documented")


def test_docs_page_loads_only_from_the_service(http):
    page = http.get("/docs").text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(assets) == 3
    assert all(asset.startswith("/") and http.get(asset).is_success for asset in assets)
    assert "://" not in page


def test_generated_requests_get_documented_answers(http, service_url, tmp_path):
    # A real `wait` would only slow the run down.
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"query.wait" = 0.01\n')
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service_url}/openapi.json"]
    options = {
        "seed": 1,
        "max-examples": 15,
        "checks": ",".join(CHECKS),
        "phases": "examples,fuzzing",
    }
    command += [f"--{name}={value}" for name, value in options.items()]
    command += ["--suppress-health-check=all", "--generation-database=none"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    for network in http.get("/networks?limit=500").json()["items"]:
        http.delete(f"/networks/{quote(network['name'], safe='')}")
    assert run.returncode == 0, run.stdout
    operations = sum(map(len, http.get("/openapi.json").json()["paths"].values()))
    assert f"Tested: {operations}\n" in run.stdout
