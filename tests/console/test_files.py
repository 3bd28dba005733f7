import re

import pytest

from tests.support.console import example


def test_page_and_scripts_carry_a_policy_that_allows_only_this_origin(http):
    for path in ("/", "/console/main.js"):
        policy = http.get(path).raise_for_status().headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy
        assert set(re.findall(r"-src ([^;]+)", policy)) == {"'none'", "'self'"}


@pytest.mark.parametrize("name", ["missing.js", "__init__.py", "..%2F__init__.py"])
def test_only_the_consoles_own_files_are_served(http, name):
    assert http.get(f"/console/{name}").status_code == 404


@pytest.mark.parametrize("name", ["scheduled", "paper", "admission", "small"])
def test_example_solves_without_a_warning(http, name):
    result = http.post("/solve?wait=60", json=example(name)).json()["result"]
    assert result["status"] in {"optimal", "locally_optimal"}
    assert result["warnings"] == []
