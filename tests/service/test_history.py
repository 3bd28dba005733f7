"""A live network's history, through both clients, and its figures as metrics."""

import asyncio
from uuid import uuid4

import pytest
from prometheus_client.parser import text_string_to_metric_families

import underlay
from testbed.jobs import assert_problem
from testbed.networks import as_maps
from tests.support.requests import example

REQUEST = {
    "network": as_maps(example()["network"]) | {"pilots": {"cellular": [0, 1, 2], "d2d": [0, 1]}},
    "processing": "zf",
    "objective": "max_min",
    "admission": True,
}
CHANGES = [
    {"measured": {"cellular_users": [{"id": "ue1", "se": 4}, {"id": "ue2", "se": 1}]}},
    {
        "leave": {"d2d_pairs": ["pair1"]},
        "join": {"d2d_pairs": [{"id": 7}]},
        "gains": {"unit": "db", "d2d_to_d2d": {"7": {"7": -80}}},
    },
    {"update": {"cellular_users": [{"id": "ue3", "cell": "north", "pilot": 2}]}},
    {"update": {"d2d_pairs": [{"id": "pair2", "min_se": 100}]}},
    {"leave": {"d2d_pairs": [7]}},
]


@pytest.fixture(scope="module")
def client(service_url):
    with underlay.Client(service_url) as client:
        yield client


@pytest.fixture(scope="module")
def lived(client):
    """A network's name, and the job of each of its versions."""
    name = f"0-{uuid4().hex}"  # Metrics are of the first networks by name.
    jobs = [client.put_network(name, REQUEST, wait=30)]
    jobs += [client.change_network(name, change, wait=30) for change in CHANGES]
    yield name, jobs
    client.delete_network(name)


def test_each_solved_version_has_an_item_with_what_was_predicted_and_measured(client, lived):
    name, jobs = lived
    items = client.history(name).items[::-1]
    for item, job in zip(items, jobs, strict=True):
        assert (item.version, item.solved_at) == (job.network.version, job.finished_at)
        assert item.status == job.result.status
        assert item.summary.min_se == job.result.summary.min_se
    assert items[0].measured is None
    assert (items[1].measured.min_se, items[1].measured.sum_se) == pytest.approx((1, 5))
    assert (items[1].counts.reporting, items[1].counts.links) == (2, 6)


def test_a_link_is_named_once_in_the_version_in_which_it_came_went_moved_or_was_dropped(
    client, lived
):
    events = [
        (item.version, event, link.id)
        for item in client.history(lived[0]).items[::-1]
        for event in ("joined", "left", "handed_over", "dropped")
        for link in getattr(item, event)
    ]
    assert events == [
        (3, "joined", 7),
        (3, "left", "pair1"),
        (4, "handed_over", "ue3"),
        (5, "dropped", "pair2"),
        (6, "left", 7),
    ]


def test_the_async_client_pages_through_the_history_newest_first(service_url, lived):
    async def pages():
        async with underlay.AsyncClient(service_url) as client:
            first = await client.history(lived[0], limit=4)
            return first, await client.history(lived[0], limit=4, cursor=first.next_cursor)

    first, last = asyncio.run(pages())
    assert [[item.version for item in page.items] for page in (first, last)] == [
        [6, 5, 4, 3],
        [2, 1],
    ]
    assert last.next_cursor is None


def test_an_unknown_network_and_a_bad_cursor_are_refused(http, lived):
    assert_problem(http.get("/networks/nobody/history"), 404, "not-found")
    assert_problem(http.get(f"/networks/{lived[0]}/history?cursor=x"), 422, "invalid-request")


def test_metrics_give_a_networks_newest_figures(client, http, lived):
    newest = client.history(lived[0], limit=1).items[0]
    shown = {
        (sample.name.removeprefix("underlay_network_"), sample.labels.get("source")): sample.value
        for family in text_string_to_metric_families(http.get("/metrics").text)
        for sample in family.samples
        if sample.labels.get("network") == lived[0]
    }
    assert shown["edge_se", "measured"] == pytest.approx(1.15)
    assert shown["mean_se", "measured"] == pytest.approx(2)
    assert shown["suspect_links", None] == newest.counts.suspect
