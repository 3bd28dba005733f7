"""`changed_since`: a controller that applies only the listed links stays with the allocation."""

import signal
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import pytest

import underlay
from service.http.context import INLINE_RESULT_BYTES
from testbed.jobs import assert_problem
from testbed.networks import LISTS, as_maps, drop, request, small_drop
from testbed.stack import RedisServer, Roles, await_api, eventually, frozen, signal_all
from underlay.errors import UnknownAllocation

NETWORK = as_maps(small_drop())
CITY = drop(cells=150, users=10, pairs=100, d2d_pilots=10, heard_by=4)
NR = {"optimize": "tied", "nr": {"resource_blocks": 51, "subcarrier_khz": 30, "alpha": 0.8}}
COMMANDED = {"pilot", "data_power_dbm", "pilot_power_dbm"}


@pytest.fixture
def client(service_url):
    with underlay.Client(service_url) as client:
        yield client


@pytest.fixture
def name(http):
    yield (name := uuid4().hex)
    http.delete(f"/networks/{name}")


def table(result):
    """What a result commands, by id."""
    rows, dumped = {}, result.model_dump()
    parts = [{f: dumped[name][f] for f in ("id", *COMMANDED)} for name in LISTS]
    for vectors in (*parts, *(dumped["nr"] or {}).values()):
        for place, label in enumerate(vectors["id"]):
            rows.setdefault(label, {}).update({f: v[place] for f, v in vectors.items()})
    return rows


def applied(rows, answer):
    left = answer.difference.left
    gone = {*left.cellular_users, *left.d2d_pairs}
    return {label: row for label, row in rows.items() if label not in gone} | table(answer.result)


def pinned(dbm):
    return {"update": {"d2d_pairs": [{"id": "pair0", "data_power_dbm": dbm}]}}


def joining(pair, gain_db=-80):
    gains = {"unit": "db", "d2d_to_d2d": {pair: {pair: gain_db}}}
    return {"join": {"d2d_pairs": [{"id": pair}]}, "gains": gains}


@pytest.mark.parametrize("options", [{}, NR], ids=["powers", "nr"])
def test_with_no_threshold_the_listed_links_rebuild_the_allocation(client, name, options):
    body = request(NETWORK | {"min_se": 0.2}, "zf", "max_product", admission=True, **options)
    job = client.put_network(name, body, wait=30)
    rows = table(job.result)
    changes = [
        joining("new"),
        {"leave": {"d2d_pairs": ["pair1"], "cellular_users": ["ue0"]}},
        joining("faint", -150),
        {"update": {"d2d_pairs": [{"id": "pair2", "pilot": 1 - rows["pair2"]["pilot"]}]}},
        {"gains": {"unit": "db", "d2d_to_d2d": {"faint": {"faint": -80}}}},
        {"gains": {"unit": "db", "cu_to_bs": {"cell1": {"ue2": -60, "ue3": -62}}}},
    ]
    answers = []
    for change in changes:
        job = client.change_network(name, change, wait=30, changed_since=job.network.version)
        whole = client.allocation(name).result
        assert not any(rows.get(label) == row for label, row in table(job.result).items())
        rows = applied(rows, job)
        assert rows == table(whole)
        assert (job.result.summary, job.result.unmet) == (whole.summary, whole.unmet)
        answers.append(job)
    assert answers[0].difference.joined.d2d_pairs == ["new"]
    assert answers[1].difference.left.model_dump() == changes[1]["leave"]
    assert [[note.id for note in job.result.dropped] for job in answers[2:4]] == [["faint"], []]
    assert rows["faint"]["data_power_dbm"] is not None


def test_a_power_that_creeps_is_commanded_before_it_is_a_threshold_away(client, name):
    client.put_network(name, request(NETWORK, objective="none"))
    job = client.change_network(name, pinned(0), wait=30)
    rows, commands = table(job.result), 0
    for step in range(1, 21):
        since = {"changed_since": job.network.version, "threshold_db": 1}
        job = client.change_network(name, pinned(0.15 * step), wait=30, **since)
        rows, commands = applied(rows, job), commands + len(table(job.result))
        assert abs(rows["pair0"]["data_power_dbm"] - 0.15 * step) < 1
    assert commands == 3


def test_every_route_gives_the_same_links_of_a_result_that_a_parser_compares(client, http, name):
    first = client.put_network(name, request(CITY, objective="max_product"), wait=30)
    assert len(first.result.model_dump_json()) > INLINE_RESULT_BYTES
    since = {"changed_since": first.network.version, "threshold_db": 0.5}
    assert client.allocation(name, **since) is None
    change = joining("new") | {"leave": {"cellular_users": ["ue7"]}}
    job = client.change_network(name, change, wait=30, **since)

    rows, whole = applied(table(first.result), job), table(client.get_job(job).result)
    assert rows.keys() == whole.keys()
    assert all(rows[label] == pytest.approx(row, abs=0.5) for label, row in whole.items())
    assert len(table(job.result)) < len(whole) / 10
    for answer in client.allocation(name, **since), client.wait(job.id, **since):
        assert (answer.result, answer.difference) == (job.result, job.difference)
    assert client.wait(client.get_job(job), **since) == job
    assert table(client.allocation(name).result) == table(client.wait(job).result) == whole
    assert "difference" not in http.get(f"/jobs/{job.id}").json()


def test_a_stored_change_is_not_refused_when_the_comparing_parser_dies(tmp_path):
    with (
        RedisServer(tmp_path).await_answer() as store,
        Roles(tmp_path, store.url) as roles,
        ThreadPoolExecutor(1) as background,
    ):
        worker, api = roles.worker(), await_api(roles.api())
        api.http.put("/networks/city?wait=30", json=request(CITY)).raise_for_status()
        with frozen(worker):
            path = "/networks/city/changes?wait=60&changed_since=1"
            change = background.submit(api.http.post, path, json=joining("new"))
            eventually(lambda: api.http.get("/networks/city").json()["version"] == 2)
            signal_all(parsers := api.family()[1:], signal.SIGSTOP)
        eventually(lambda: api.http.get("/jobs").json()["items"][0]["status"] == "succeeded")
        signal_all(parsers, signal.SIGKILL)

        answer = change.result()
        assert (answer.status_code, answer.json()["status"]) == (202, "queued")
        again = f"{answer.headers['location']}?changed_since=1"
        job = eventually(lambda: (got := api.http.get(again)).is_success and got.json(), within=60)
        assert job["difference"]["joined"]["d2d_pairs"] == ["new"]


def test_a_move_by_the_threshold_is_listed_whatever_its_binary_rounding(client, name):
    client.put_network(name, request(NETWORK, objective="none"))
    job = client.change_network(name, pinned(0.1), wait=30)
    for dbm in (0.3, 0.5, 0.7, 0.9):
        since = {"changed_since": job.network.version, "threshold_db": 0.2}
        job = client.change_network(name, pinned(dbm), wait=30, **since)
        assert job.result.d2d_pairs.id == ["pair0"]


def test_a_put_is_compared_by_id_with_what_came_before_it(client, name):
    first = client.put_network(name, request(NETWORK, objective="none"), wait=30)
    pairs = [pair | {"pilot": str(pair["pilot"])} for pair in NETWORK["d2d_pairs"][::-1]]
    pairs[0]["data_power_dbm"] = 3
    body = request(NETWORK | {"d2d_pairs": pairs}, objective="none")
    job = client.put_network(name, body, wait=30, changed_since=first.network.version)
    assert [*table(job.result)] == [pairs[0]["id"]]

    job = client.put_network(
        name, request(NETWORK, **NR), wait=30, changed_since=job.network.version
    )
    assert job.result == client.allocation(name).result


def test_a_forgotten_version_is_refused_and_the_change_is_not_stored(client, http, name):
    old = client.put_network(name, request(NETWORK), wait=30).network.version
    once = {"wait": 30, "changed_since": old, "idempotency_key": name}
    early = client.change_network(name, joining("early"), **once)
    client.delete_network(name)
    job = client.put_network(name, request(NETWORK), wait=30)
    for ask in (
        lambda: client.change_network(name, joining("late"), wait=30, changed_since=old),
        lambda: client.put_network(name, request(NETWORK), changed_since=old),
        lambda: client.allocation(name, changed_since=old),
        lambda: client.wait(job, changed_since=old),
    ):
        with pytest.raises(UnknownAllocation, match=r"too old.*Leave out `changed_since`"):
            ask()
    assert client.get_network(name).version == job.network.version

    retried = client.change_network(name, joining("early"), **once)
    assert early.difference.since == old
    assert retried == client.get_job(early)


def test_what_cannot_be_compared_is_refused(client, http, name):
    with pytest.raises(UnknownAllocation, match="no allocation yet"):
        client.put_network(name, request(NETWORK), changed_since=1)
    job = client.put_network(name, request(NETWORK), wait=30)
    version = job.network.version
    with pytest.raises(UnknownAllocation, match="does not exist yet"):
        client.allocation(name, changed_since=version + 1, wait=30)
    for query in ("threshold_db=1", f"changed_since={version}&threshold_db=-1", "changed_since=0"):
        assert_problem(http.get(f"/networks/{name}/allocation?{query}"), 422, "invalid-request")
    with pytest.raises(underlay.InvalidRequest, match="not a live network's"):
        client.wait(client.submit(request(NETWORK)), changed_since=version)

    client.delete_network(name)
    with pytest.raises(UnknownAllocation, match="no longer known"):
        client.wait(job, changed_since=version)
    client.put_network(name, request(NETWORK), wait=30)
    with pytest.raises(UnknownAllocation, match="too old"):
        client.allocation(name, changed_since=version)


@pytest.mark.anyio
async def test_the_async_client_waits_for_the_links_of_a_later_version(service_url, name):
    async with underlay.AsyncClient(service_url) as client:
        first = await client.put_network(name, request(NETWORK, objective="none"), wait=30)
        await client.change_network(name, pinned(3))
        found = await client.allocation(name, changed_since=first.network.version, wait=30)
    assert (found.result.d2d_pairs.id, found.result.d2d_pairs.data_power_dbm) == (["pair0"], [3])
