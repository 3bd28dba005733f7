"""The API's parser processes: they end with it, and keep nothing of a refused body."""

import signal
from concurrent.futures import ThreadPoolExecutor

import orjson
import pytest

from testbed.jobs import tiny
from testbed.networks import drop, request
from testbed.stack import RedisServer, Roles, alive, await_api, eventually, signal_all
from workers.api_connection import PATIENCE_S


@pytest.fixture(scope="module")
def roles(tmp_path_factory):
    directory = tmp_path_factory.mktemp("parsers")
    with RedisServer(directory) as redis, Roles(directory, redis.await_answer().url) as roles:
        roles.redis = redis.client
        yield roles


def test_sigterm_during_the_start_ends_the_api_and_its_parsers(roles):
    api = roles.api(parsers=2)
    api.await_output("listening")
    family = api.family()
    assert (len(family), api.stop()) == (3, 0)
    eventually(lambda: not any(map(alive, family)), within=5)


def test_refused_bodies_do_not_pile_up(roles):
    api = await_api(roles.api(), "/healthz")
    body = orjson.dumps(request(drop(cells=100, users=10, pairs=100), processing="neither"))

    def resident_after(posts):
        assert {api.http.post("/solve", content=body).status_code for _ in range(posts)} == {422}
        return api.family()[1].memory_info().rss

    settled = resident_after(3)
    assert resident_after(15) - settled < 10 * len(body)


def test_redis_may_be_silent_for_longer_while_a_large_body_is_being_stored(roles):
    api = await_api(roles.api(), "/healthz")
    api.http.put("/networks/n", json=tiny()).raise_for_status()
    body, parsers = b"{}".ljust(80 * 2**20), api.family()[1:]

    def outlasts_a_pause():
        roles.redis.client_pause(round(1000 * PATIENCE_S) + 500)
        return api.http.get("/jobs").is_success

    with ThreadPoolExecutor() as client:
        signal_all(parsers, signal.SIGSTOP)
        posted = client.submit(api.http.post, "/networks/n/changes", content=body)
        try:
            eventually(outlasts_a_pause)
        finally:
            signal_all(parsers, signal.SIGCONT)
    assert posted.result().status_code == 202
