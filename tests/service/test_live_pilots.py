"""Pilots that the workers choose for a live network, through HTTP."""

from uuid import uuid4

import pytest

from testbed.jobs import assert_problem
from testbed.networks import LISTS, drop, links_of, request, without


def put(http, mode):
    """A network with room in `cell0`, whose users are given the pilots 1 to 4."""
    path = f"/networks/{uuid4().hex}"
    asked = request(without(drop(1), ["ue0"]), "zf", "max_product", assign_pilots=mode)
    return path, asked, solved(http.put(f"{path}?wait=30", json=asked))


def solved(response):
    assert response.status_code == 200, response.text
    return response.json()["result"]


def pilots(result):
    columns = [zip(result[name]["id"], result[name]["pilot"], strict=True) for name in LISTS]
    return {link: pilot for column in columns for link, pilot in column}


def moved(result):
    return {link for name in LISTS for link in result["moved"][name]["id"]}


def shown(http, path):
    links = links_of(http.get(path).json()["request"]["network"])
    return {link["id"]: link["pilot"] for link in links}


def join(**fields):
    return {
        "join": {"cellular_users": [{"id": "new", "cell": "cell0"} | fields]},
        "gains": {"unit": "db", "cu_to_bs": {"cell0": {"new": -100}}},
    }


@pytest.mark.parametrize("mode", ["d2d", "all"])
def test_chosen_pilots_are_shown_and_outlast_a_burst_of_changes_but_not_a_put(http, mode):
    path, asked, first = put(http, mode)
    assert moved(first)
    assert shown(http, path) == pilots(first)
    for _ in range(20):
        assert http.post(f"{path}/changes", json={}).status_code in (200, 202)
    last = solved(http.post(f"{path}/changes?wait=30", json={}))
    assert (pilots(last), moved(last), shown(http, path)) == (pilots(first), set(), pilots(first))
    assert solved(http.put(f"{path}?wait=30", json=asked))["moved"] == first["moved"]


def test_a_join_is_checked_against_the_pilots_in_force_or_is_given_a_free_one(http):
    path, _, first = put(http, "all")
    assert_problem(http.post(f"{path}/changes", json=join(pilot=0)), 422, "invalid-request")
    result = solved(http.post(f"{path}/changes?wait=30", json=join()))
    now = pilots(result)
    assert {now[link] for link in ("new", "ue1", "ue2", "ue3", "ue4")} == set(range(5))
    assert moved(result) == {link for link, pilot in pilots(first).items() if now[link] != pilot}
    assert shown(http, path) == now
