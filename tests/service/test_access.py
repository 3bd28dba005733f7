"""Who gets in, and what is never logged."""

import json
import logging
import re
import secrets
import shutil
import subprocess

import pytest

from service.logs import JsonFormatter
from service.settings import Settings
from testbed.jobs import assert_problem, assert_right, paper, tiny
from testbed.stack import (
    UNDERLAY,
    Process,
    Roles,
    await_api,
    environment,
    free_port,
)

KEYS = [secrets.token_hex(8), secrets.token_hex(8)]
PASSWORD = "p@ss/" + secrets.token_hex(8)
ENCODED = PASSWORD.replace("@", "%40").replace("/", "%2F")


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A keyed API and a worker, on a Redis that takes only TLS and a password."""
    if not (shutil.which("redis-server") and shutil.which("openssl")):
        pytest.skip("needs openssl, and redis-server: the Valkey that pip installs has no TLS")
    directory, port = tmp_path_factory.mktemp("tls"), free_port()
    certify = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
        "-subj /CN=localhost -addext subjectAltName=DNS:localhost -keyout key.pem -out cert.pem"
    )
    subprocess.run(certify.split(), cwd=directory, check=True, capture_output=True)
    command = (
        f"redis-server --bind 127.0.0.1 --port 0 --tls-port {port} --tls-auth-clients no "
        f"--tls-cert-file cert.pem --tls-key-file key.pem --requirepass {PASSWORD}"
    )
    url = f"rediss://:{ENCODED}@localhost:{port}/2"
    trusting = f"{url}?ssl_ca_certs={directory}/cert.pem"
    with (
        Process(command.split(), directory / "redis.log", cwd=directory),
        Roles(directory, trusting, api_keys=", ".join(KEYS), log_level="debug") as roles,
    ):
        roles.untrusting_url, roles.directory = url, directory
        roles.worker()
        roles.http = await_api(roles.api()).http
        yield roles


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    """The guard needs nothing behind it."""
    directory = tmp_path_factory.mktemp("keyed")
    with Roles(directory, f"unix://{directory}/absent", api_keys=",".join(KEYS)) as roles:
        yield await_api(roles.api(), "/healthz").http


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def test_jobs_run_over_tls_with_a_password_and_no_secret_is_logged(secured):
    assert_right(secured.http.post("/solve?wait=30", json=paper(), headers=bearer(KEYS[1])).json())
    doubter = secured.worker(redis_url=secured.untrusting_url)
    doubter.await_output("cannot reach Redis.*CERTIFICATE_VERIFY_FAILED")
    logs = "".join(path.read_text() for path in secured.directory.glob("[aw]*.log"))
    assert "job succeeded" in logs
    assert not [secret for secret in (*KEYS, PASSWORD, ENCODED) if secret in logs]


def test_secret_that_reaches_a_log_record_is_blanked():
    settings = Settings(redis_url=f"redis://:{ENCODED}@localhost", api_keys=KEYS[0])
    record = logging.makeLogRecord({"msg": f"{settings.redis_url} {PASSWORD}", "cause": KEYS[0]})
    line = json.loads(JsonFormatter(settings.secrets()).format(record))
    assert (line["event"], line["cause"]) == ("redis://:***@localhost ***", "***")


def test_every_route_but_health_and_static_pages_needs_a_key(keyed):
    paths = keyed.get("/openapi.json").json()["paths"]
    guarded = [(m, path) for path in paths.keys() - {"/healthz", "/readyz"} for m in paths[path]]
    assert len(guarded) == 14
    for method, path in guarded:
        assert paths[path][method]["security"]
        for headers in (
            {},
            bearer(KEYS[0][:-1]),
            bearer(KEYS[0] + "0"),
            {"Authorization": KEYS[0]},
        ):
            response = keyed.request(method, path, headers=headers)
            assert_problem(response, 401, "unauthorized")
            assert response.headers["www-authenticate"] == "Bearer"
    for path in ("/", "/healthz", "/docs", "/docs/static/swagger-ui.css"):
        assert keyed.get(path).status_code == 200
    assert_problem(keyed.get("/readyz"), 503, "unavailable", "Redis")


def test_any_of_the_keys_works_under_any_host(keyed):
    for key in KEYS:
        response = keyed.get("/metrics", headers=bearer(key) | {"Host": "power.example"})
        assert "underlay_store_up 0" in response.text


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "other.example"},
        {"Host": "localhost.other.example", "Origin": "http://localhost.other.example"},
        {"Host": "192.0.2.1"},
        {"Host": "["},
    ],
    ids=str,
)
def test_foreign_page_cannot_drive_a_service_without_keys(http, headers):
    assert_problem(http.post("/solve", json=tiny(), headers=headers), 403, "foreign-origin")


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1:9", "[::1]:8000"])
def test_own_page_can(http, host):
    assert http.get("/jobs", headers={"Host": host, "Origin": f"http://{host}"}).status_code == 200


def test_exposed_service_answers_to_addresses_and_listed_names_only(tmp_path):
    with Roles(tmp_path, f"unix://{tmp_path}/absent") as roles:
        api = roles.api(allow_unauthenticated=True, allowed_hosts="API, power.example:443")
        http = await_api(api, "/healthz").http
        for headers, status in [
            ({"Host": "192.0.2.1:8000"}, 200),
            ({"Host": "api:8000"}, 200),
            ({"Origin": "https://power.example"}, 200),
            ({"Host": "other.example"}, 403),
            ({"Origin": "http://192.0.2.1"}, 403),
        ]:
            assert http.get("/metrics", headers=headers).status_code == status, headers


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("serve --host 0.0.0.0", "UNDERLAY_API_KEYS"),
        ("api --host 0.0.0.0 --redis-url unix:///absent", "--allow-unauthenticated"),
        ("worker", "--redis-url"),
        ("worker --redis-url redis://:hunter/2@localhost", "percent-encoded"),
    ],
)
def test_unsafe_or_senseless_start_is_refused_with_advice(tmp_path, arguments, advice):
    command = [*UNDERLAY, *arguments.split()]
    run = subprocess.run(
        command, env=environment(port=0), cwd=tmp_path, capture_output=True, text=True, timeout=30
    )
    assert run.returncode != 0
    assert advice in run.stderr
    assert not re.search("Traceback|hunter", run.stderr)
