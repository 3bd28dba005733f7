"""Live networks through HTTP."""

from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import pytest

from testbed.jobs import assert_problem, await_job, endless, large, submit, tiny


@pytest.fixture
def path(http):
    """A network of two users and a pair, solved at version 1."""
    path = f"/networks/{uuid4().hex}"
    job = http.put(path, params={"wait": 30}, json=tiny()).json()
    assert (job["status"], job["network"]["version"]) == ("succeeded", 1)
    yield path
    http.delete(path)


def joining(pair, **gains_to_pairs):
    d2d = {pair: {pair: -80}} | {other: {pair: gain} for other, gain in gains_to_pairs.items()}
    return {
        "join": {"d2d_pairs": [{"id": pair}]},
        "gains": {"unit": "db", "d2d_to_d2d": d2d, "d2d_to_bs": {"north": {pair: -120}}},
    }


def pilots(http, path):
    pairs = http.get(path).json()["request"]["network"]["d2d_pairs"]
    return {pair["id"]: pair["pilot"] for pair in pairs}


def test_change_makes_the_next_version_and_its_allocation(http, path):
    response = http.post(f"{path}/changes?wait=30", json=joining("new", pair1=-90))
    job = response.json()
    assert (response.status_code, response.headers["etag"]) == (200, '"2"')
    assert job["result"]["d2d_pairs"]["id"] == ["pair1", "new"]
    assert http.get(f"{path}/allocation").json() == {"version": 2, "result": job["result"]}
    network = http.get(path)
    assert network.headers["etag"] == '"2"'
    assert network.json()["last_job"] == job | {"result": None}


def test_joining_pair_gets_the_idle_pilot_and_keeps_it(http, path):
    http.post(f"{path}/changes", json=joining("new", pair1=-90))
    assert pilots(http, path) == {"pair1": 0, "new": 1}
    http.post(f"{path}/changes", json={"leave": {"d2d_pairs": ["pair1"]}})
    assert pilots(http, path) == {"new": 1}


def test_pools_are_fixed_while_a_network_empties_and_fills(http, path):
    request = tiny()
    del request["network"]["pilots"]
    http.put(path, json=request)
    everyone = {"leave": {"d2d_pairs": ["pair1"], "cellular_users": ["ue1", "ue2"]}}
    empty = http.post(f"{path}/changes?wait=30", json=everyone).json()
    assert empty["result"]["summary"]["sum_se"] == 0
    assert http.get(path).json()["request"]["network"]["pilots"] == {"cellular": [0], "d2d": [0]}
    filled = http.post(f"{path}/changes?wait=30", json=joining("new")).json()
    assert filled["result"]["d2d_pairs"]["pilot"] == [0]


def test_pair_with_no_pool_to_draw_from_is_told_to_declare_pilots(http, path):
    request = tiny()
    network = request["network"]
    del network["pilots"], network["d2d_pairs"]
    network["gains"] = {"unit": "db", "cu_to_bs": network["gains"]["cu_to_bs"]}
    assert http.put(path, json=request).status_code == 202
    refusal = http.post(f"{path}/changes", json=joining("new"))
    assert_problem(refusal, 422, "invalid-request", "pilots")


def test_invalid_change_changes_nothing(http, path):
    before = http.get(path).json()
    clash = joining("new") | {"update": {"cellular_users": [{"id": "ue2", "cell": "north"}]}}
    assert_problem(http.post(f"{path}/changes", json=clash), 422, "invalid-request", "pilot")
    assert http.get(path).json() == before


@pytest.mark.parametrize(
    ("tag", "applies"),
    [('"1"', True), ("1", True), ('"9", W/"1"', True), ("*", True), ('"2"', False), ("x", False)],
)
def test_if_match_guards_every_write(http, path, tag, applies):
    headers = {"If-Match": tag}
    if applies:
        assert http.post(f"{path}/changes", json={}, headers=headers).status_code == 202
        return
    for response in (
        http.post(f"{path}/changes", json={}, headers=headers),
        http.put(path, json=tiny(), headers=headers),
        http.delete(path, headers=headers),
    ):
        assert_problem(response, 412, "stale-version", "version 1")


def test_repeated_change_is_applied_once(http, path):
    headers = {"Idempotency-Key": "once", "If-Match": '"1"'}
    jobs = [http.post(f"{path}/changes", json=joining("new"), headers=headers) for _ in range(2)]
    assert jobs[0].json()["id"] == jobs[1].json()["id"]
    other = http.post(f"{path}/changes", json=joining("other"), headers=headers)
    assert_problem(other, 409, "idempotency-key-reused")
    assert http.get(path).json()["version"] == 2


def test_change_that_is_repeated_late_leaves_no_trace_on_later_versions(http, path):
    def weigh(weight, **options):
        change = {"update": {"d2d_pairs": [{"id": "pair1", "weight": weight}]}}
        return http.post(f"{path}/changes", json=change, **options).json()["id"]

    once = {"headers": {"Idempotency-Key": "once"}}
    first = weigh(2, **once)
    http.post(f"{path}/changes", json={"update": {"cellular_users": [{"id": "ue1", "weight": 3}]}})
    http.post(f"{path}/changes", json={"leave": {"cellular_users": ["ue2"]}})
    assert weigh(2, **once) == first
    users = http.get(path).json()["request"]["network"]["cellular_users"]
    assert [(user["id"], user["weight"]) for user in users] == [("ue1", 3)]


def test_burst_is_solved_once_and_each_job_points_to_the_next(http, path):
    busy = [submit(http, endless()) for _ in range(2)]
    for job_id in busy:
        await_job(http, job_id, "running")
    burst = [http.post(f"{path}/changes", json=joining(f"p{n}")).json()["id"] for n in range(4)]
    assert http.get(f"{path}/allocation?after=1&wait=0.1").status_code == 204
    with ThreadPoolExecutor() as background:
        waiter = background.submit(http.get, f"{path}/allocation?after=1&wait=60")
        for job_id in busy:
            http.delete(f"/jobs/{job_id}")
        assert waiter.result(20).json()["version"] == 5
    jobs = [http.get(f"/jobs/{job_id}").json() for job_id in burst]
    assert [job["status"] for job in jobs] == ["cancelled"] * 3 + ["succeeded"]
    assert [job["superseded_by"] for job in jobs] == [*burst[1:], None]


def test_solve_starts_from_the_last_allocation(http, path):
    cold = http.put(f"{path}-large?wait=60", json=large(objective="max_product")).json()["result"]
    warm = http.post(f"{path}-large/changes?wait=60", json={}).json()["result"]
    http.delete(f"{path}-large")
    assert warm["solver"]["iterations"] < cold["solver"]["iterations"]


def test_versions_rise_across_a_delete(http, path):
    assert http.delete(path).status_code == 204
    for response in (
        http.get(path),
        http.delete(path),
        http.get(f"{path}/allocation?wait=30"),
        http.post(f"{path}/changes", json={}),
    ):
        assert_problem(response, 404, "not-found")
    assert http.put(path, json=tiny()).json()["network"]["version"] == 2


def test_networks_of_any_name_are_listed_in_pages(http):
    names = sorted(f"~{name}" for name in ("<b>", "Linköping", "a b:c", "東京"))
    for name in names:
        assert http.put(f"/networks/{name}", json=tiny()).json()["network"]["name"] == name
    first = http.get("/networks", params={"limit": 3, "cursor": "~"}).json()
    rest = http.get("/networks", params={"cursor": first["next_cursor"]}).json()
    assert [network["name"] for network in first["items"] + rest["items"]] == names
    assert rest["next_cursor"] is None
    for name in names:
        assert http.delete(f"/networks/{name}").status_code == 204
