"""Conditional requests, methods and path prefixes, as RFC 9110 and proxies expect them."""

import re
from uuid import uuid4

import pytest

from service.settings import path_prefix
from testbed.jobs import assert_problem, endless, tiny
from testbed.stack import Roles, await_api

FORWARDED = {"X-Forwarded-Prefix": "/radio/power"}


@pytest.fixture
def path(http):
    path = f"/networks/{uuid4().hex}"
    yield path
    http.delete(path)


def test_if_none_match_star_creates_and_never_overwrites(http, path):
    create = {"If-None-Match": "*", "Idempotency-Key": "first"}
    job = http.put(path, json=tiny(), headers=create).raise_for_status().json()
    assert http.put(path, json=tiny(), headers=create).json()["id"] == job["id"]
    for tag in ("*", '"7", "1"'):
        headers = {"If-None-Match": tag}
        for response in (
            http.put(path, json=tiny(), headers=headers),
            http.post(f"{path}/changes", json={}, headers=headers),
            http.delete(path, headers=headers),
        ):
            assert_problem(response, 412, "stale-version", "If-None-Match")
    assert http.put(path, json=tiny(), headers={"If-None-Match": '"7"'}).headers["etag"] == '"2"'


def test_etag_changes_with_the_body_and_still_serves_if_match(http, path):
    job = http.put(path, json=endless()).json()
    unsolved = http.get(path).headers["etag"]
    http.delete(f"/jobs/{job['id']}")
    cancelled = http.get(path, headers={"If-None-Match": unsolved})
    assert (cancelled.status_code, cancelled.json()["version"]) == (200, 1)
    assert cancelled.headers["etag"] != unsolved
    unchanged = http.get(path, headers={"If-None-Match": cancelled.headers["etag"]})
    assert (unchanged.status_code, unchanged.content) == (304, b"")
    assert http.put(f"{path}?wait=30", json=tiny(), headers={"If-Match": unsolved}).is_success
    assert http.get(path).headers["etag"] == '"2"'
    assert http.delete(path, headers={"If-Match": unsolved}).status_code == 412


@pytest.mark.parametrize(
    ("route", "allowed"),
    [
        ("/solve", "POST"),
        ("/jobs/any", "DELETE, GET, HEAD"),
        ("/networks/any", "DELETE, GET, HEAD, PUT"),
        ("/readyz", "GET, HEAD"),
        ("/docs/static/favicon.png", "GET, HEAD"),
    ],
)
def test_405_lists_every_allowed_method(http, route, allowed):
    for headers in ({}, FORWARDED):
        response = http.patch(route, headers=headers)
        assert_problem(response, 405, "method-not-allowed")
        assert response.headers["allow"] == allowed


def test_head_gives_the_headers_of_get_and_no_body(http, path):
    job = http.put(f"{path}?wait=30", json=tiny()).headers["location"]
    for route in (path, f"{path}/allocation", job, "/jobs/none", "/", "/console/main.js", "/docs"):
        head, get = http.head(route), http.get(route)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert {**head.headers, "date": ""} == {**get.headers, "date": ""}
    assert http.head("/solve").headers["allow"] == "POST"


def links(page):
    return re.findall(r"""(?:src=|href=|url: )["']([^"'#]+)""", page)


def test_every_url_that_is_handed_out_carries_the_forwarded_prefix(http):
    once = {"Idempotency-Key": uuid4().hex}
    direct = http.post("/solve", json=tiny(), headers=once).headers["location"]
    proxied = http.post("/solve", json=tiny(), headers=once | FORWARDED).headers["location"]
    assert proxied == f"/radio/power{direct}"
    found = [
        link for page in ("/", "/docs") for link in links(http.get(page, headers=FORWARDED).text)
    ]
    assert len(found) == 9
    for link in found:
        assert link.startswith("/radio/power/")
        assert http.get(link.removeprefix("/radio/power"), headers=FORWARDED).is_success
    spec = http.get("/openapi.json", headers=FORWARDED).json()
    assert spec["servers"] == [{"url": "/radio/power"}]


@pytest.mark.parametrize("prefix", ["//elsewhere.example", '/"><b>', "/a/../b", "power"])
def test_forwarded_prefix_that_is_no_plain_path_is_not_used(http, prefix):
    assert http.get("/", headers={"X-Forwarded-Prefix": prefix}).text == http.get("/").text


def test_configured_prefix_works_whether_or_not_the_proxy_strips_it(tmp_path):
    with Roles(tmp_path, f"unix://{tmp_path}/absent", path_prefix="/power/", api_keys="k") as roles:
        http = await_api(roles.api(), "/healthz").http
        for root in ("", "/power"):
            assert "/power/console/main.js" in links(http.get(root or "/").text)
            assert "/power/openapi.json" in links(http.get(f"{root}/docs").text)
            assert_problem(http.get(f"{root}/jobs"), 401, "unauthorized")


@pytest.mark.parametrize(("prefix", "fix"), [("power", "such as /"), ("/jobs/x", "Choose another")])
def test_prefix_that_cannot_work_is_refused(prefix, fix):
    with pytest.raises(ValueError, match=fix):
        path_prefix(prefix)
