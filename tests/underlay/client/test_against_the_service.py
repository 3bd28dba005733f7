import asyncio
import inspect
import math
from uuid import uuid4

import httpx
import numpy as np
import pytest

import underlay
from testbed.networks import drop
from tests.support.requests import EXAMPLE_FILE, example, refusal
from underlay import errors
from underlay.formats.reading import as_request

G = "/network/gains"
JOIN = {
    "join": {"d2d_pairs": [{"id": "new"}]},
    "gains": {"unit": "db", "d2d_to_d2d": {"new": {"new": -80, "pair1": -110}}},
}


class Blocking:
    """Runs an async client's calls one at a time, so that every test serves both clients."""

    def __init__(self, client, runner):
        self.client, self.runner = client, runner

    def __getattr__(self, name):
        call = getattr(self.client, name)
        return lambda *args, **options: self.runner.run(call(*args, **options))


@pytest.fixture(scope="module", params=["sync", "async"])
def client(request, service_url):
    if request.param == "sync":
        with underlay.Client(service_url) as client:
            yield client
    else:
        with asyncio.Runner() as runner:
            client = Blocking(underlay.AsyncClient(service_url), runner)
            yield client
            client.aclose()


def test_a_large_request_goes_as_an_archive_and_gets_the_result_of_a_local_solve(
    client, monkeypatch
):
    network = drop(cells=64, users=10, pairs=100, heard_by=32) | {"max_power_dbm": 40}
    large = example({"/network": network})
    large["network"]["gains"]["cu_to_bs"]["cell0"]["ue0"] = np.float64(-100)
    bodies, build = [], httpx.Request.__init__

    def recorded(self, *arguments, **options):
        bodies.append(options.get("content"))
        build(self, *arguments, **options)

    monkeypatch.setattr(httpx.Request, "__init__", recorded)
    result, local = client.solve(large), underlay.solve(large)
    assert bodies[0].startswith(b"PK")
    assert result.cellular_users.se == pytest.approx(local.cellular_users.se)
    assert result.warnings == local.warnings != []


def test_every_form_of_a_request_gets_the_result_of_a_local_solve(client):
    arrays = example({f"{G}/cu_to_bs": np.array(example()["network"]["gains"]["cu_to_bs"])})
    wanted = underlay.solve(example())
    for request in (example(), arrays, as_request(example()), EXAMPLE_FILE.read_bytes()):
        result = client.solve(request)
        assert result.status == wanted.status
        assert result.d2d_pairs.se == pytest.approx(wanted.d2d_pairs.se)


@pytest.mark.parametrize(
    "edits",
    [{"/processing": "lmmse"}, {f"{G}/d2d_to_bs/0/0": math.nan}, {f"{G}/cu_to_bs/0/0": -math.inf}],
)
def test_a_bad_request_raises_what_it_would_locally(client, edits):
    body = example(edits)
    assert refusal(client.solve, body).faults == refusal(as_request, body).faults


def test_bytes_that_are_not_json_raise_malformed_body(client):
    assert type(refusal(client.solve, b"{")) is errors.MalformedBody


def test_a_submitted_job_can_be_awaited_read_and_listed(client):
    first, second = client.submit(example()), client.submit(example())
    ended = client.wait(first.id)
    assert (ended.status, ended.attempts) == ("succeeded", 1)
    assert client.get_job(first) == ended == client.cancel(first)
    page = client.jobs(limit=1)
    (listed,) = client.jobs(limit=1, cursor=page.next_cursor).items
    assert [page.items[0].id, listed.id] == [second.id, first.id]
    assert listed.result is None
    assert client.wait(listed).result == ended.result


def test_an_idempotency_key_names_one_job_and_one_body(client):
    key = uuid4().hex
    job = client.submit(example(), idempotency_key=key)
    assert client.submit(example(), idempotency_key=key).id == job.id
    with pytest.raises(errors.ServiceError) as caught:
        client.submit(example({"/processing": "mr"}), idempotency_key=key)
    assert caught.value.status == 409


@pytest.mark.parametrize("name", ["..", "Zürich ?#%2F", "no\u00a0break"])
def test_a_live_network_is_put_changed_read_and_deleted(client, name):
    version = client.put_network(name, example()).network.version
    job = client.change_network(name, underlay.Change(**JOIN), wait=30, if_match=version)
    assert job.result.d2d_pairs.id == ["pair1", "pair2", "new"]
    with pytest.raises(errors.VersionConflict):
        client.change_network(name, {"leave": {"d2d_pairs": ["new"]}}, if_match=version)

    stored = client.get_network(name)
    assert (stored.name, stored.version, stored.last_job.id) == (name, version + 1, job.id)
    assert [pair.pilot for pair in stored.request.network.d2d_pairs] == job.result.d2d_pairs.pilot
    assert client.allocation(name, after=version).result == job.result
    assert client.allocation(name, after=version + 1, wait=0.05) is None
    assert name in [item.name for item in client.networks(limit=500).items]

    client.delete_network(name)
    with pytest.raises(errors.NotFound):
        client.delete_network(name)


def test_each_change_of_a_burst_ends_in_a_result_at_least_as_new(service_url):
    async def burst(name):
        async with underlay.AsyncClient(service_url) as client:
            await client.put_network(name, example())
            changes = ({"update": {"d2d_pairs": {"id": "pair1", "weight": k}}} for k in range(1, 9))
            sent = await asyncio.gather(*(client.change_network(name, c) for c in changes))
            ended = await asyncio.gather(*map(client.wait, sent))
            await client.delete_network(name)
            return zip(sent, ended, strict=True)

    for sent, ended in asyncio.run(burst(uuid4().hex)):
        assert ended.status == "succeeded"
        assert ended.network.version >= sent.network.version


class LosesFirstAnswers(httpx.HTTPTransport):
    """Each request reaches the service, but only a repeat is answered."""

    answered = True

    def handle_request(self, request):
        response = super().handle_request(request)
        self.answered = not self.answered
        if not self.answered:
            response.close()
            raise httpx.ReadError("connection reset")
        return response


def test_a_write_whose_answer_is_lost_takes_effect_once(service_url):
    with underlay.Client(service_url, transport=LosesFirstAnswers()) as client:
        name = uuid4().hex
        assert client.put_network(name, example()).network.version > 0
        before = client.get_network(name).version
        assert client.change_network(name, JOIN, if_match=before).network.version == before + 1
        assert client.get_network(name).version == before + 1
        client.delete_network(name)


def test_calls_show_their_own_signature_and_docstring():
    with underlay.Client() as client:
        assert list(inspect.signature(client.solve).parameters) == ["request", "timeout"]
        assert client.solve.__doc__.startswith("Submit and wait")
