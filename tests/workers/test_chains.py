"""A network stored as a whole request and the edits since, on real servers."""

import asyncio
import json

import pytest

from workers.api_store import MOST_EDITS, Amendment, Idempotency
from workers.errors import NetworkLimit, NotFound, StaleVersion
from workers.worker_store import Success

ANY = Idempotency()
WHOLE, AGAIN = bytes(1000), b"1" * 1000
pytestmark = pytest.mark.anyio


async def amend(store, edit, whole=AGAIN, growth=0):
    return await store.amend(
        await store.network("net"), Amendment(lambda: whole, edit, growth), ANY
    )


def bodies_in(redis):
    return sorted(redis.mget(redis.keys("underlay:body:*")))


async def test_reader_gets_only_what_follows_the_version_that_it_holds(store, worker_store):
    jobs = [await store.commit("net", WHOLE, None, ANY)]
    jobs += [await amend(store, edit) for edit in (b"a", b"b")]
    lease = worker_store.claim()
    for held, expected in [
        (None, (WHOLE, [b"a", b"b"])),
        ("a job of another chain", (WHOLE, [b"a", b"b"])),
        (jobs[0].id, (None, [b"a", b"b"])),
        (jobs[1].id, (None, [b"b"])),
        (jobs[2].id, (None, [])),
    ]:
        assert (await store.network("net", held=held)).bodies == expected
        assert worker_store.fetch(lease, held)[0] == expected


async def test_running_job_keeps_its_own_version_until_it_ends(store, worker_store, redis):
    await store.commit("net", WHOLE, None, ANY)
    await amend(store, b"a")
    running = worker_store.claim()
    await amend(store, b"b")
    await store.commit("net", AGAIN, None, ANY)
    assert worker_store.fetch(running)[0] == (WHOLE, [b"a"])
    worker_store.finish(running, Success(b"{}"))
    assert bodies_in(redis) == [AGAIN]
    assert worker_store.fetch(running)[0] is None


async def test_network_outlives_the_jobs_of_its_chain(store_with, worker_store):
    store = store_with(job_ttl_s=0.001)
    await store.commit("net", WHOLE, None, ANY)
    for edit in (b"a", b"b"):
        await store.cancel((await amend(store, edit)).id)
        await asyncio.sleep(0.01)
        await store.sweep()
    assert await store.jobs(None, None, 10) == []
    assert (await store.network("net")).bodies == (WHOLE, [b"a", b"b"])


@pytest.mark.parametrize(
    ("edit", "growth", "fit"),
    [(b"e", 0, MOST_EDITS), (bytes(300), 0, 3), (b"e", 299, 3), (None, 0, 0)],
    ids=["count", "bytes", "growth", "no edit"],
)
async def test_network_is_stored_whole_once_its_edits_add_up(store, redis, edit, growth, fit):
    await store.commit("net", WHOLE, None, ANY)
    for _ in range(fit):
        await amend(store, edit, growth=growth)
    assert (await store.network("net")).bodies == (WHOLE, [edit] * fit)
    await amend(store, edit, growth=growth)
    assert (await store.network("net")).bodies == (AGAIN, [])
    assert bodies_in(redis) == [AGAIN]
    assert (await store.totals())["bytes:networks"] == len(AGAIN)


async def test_edits_count_against_the_limit_but_never_stop_a_network_from_shrinking(store_with):
    store = store_with(max_network_bytes=1010)
    await store.commit("net", WHOLE, None, ANY)
    await amend(store, bytes(10))
    assert (await store.totals())["bytes:networks"] == 1010
    with pytest.raises(NetworkLimit):
        await amend(store, b"join", whole=bytes(1011))
    await amend(store, b"leave", whole=bytes(900))
    assert (await store.network("net")).bodies == (bytes(900), [])


async def test_edit_goes_only_onto_the_version_that_it_was_made_for(store):
    await store.commit("net", WHOLE, None, ANY)
    read, late = await store.network("net"), Amendment(lambda: AGAIN, b"late", 0)
    await amend(store, b"first")
    with pytest.raises(StaleVersion):
        await store.amend(read, late, ANY)
    read = await store.network("net")
    await store.delete_network("net", None)
    with pytest.raises(StaleVersion):
        await store.amend(read, late, ANY)


async def test_deleted_network_leaves_no_chain_and_no_start_behind(
    store, worker_store, doomed, redis
):
    await store.commit("net", WHOLE, None, ANY)
    worker_store.finish(worker_store.claim(), Success(b"{}", b"start"))
    await amend(store, b"a")
    doomed.claim()
    await amend(store, b"b")
    await store.delete_network("net", None)
    await store.sweep()
    kinds = {key.split(b":")[1] for key in redis.scan_iter()}
    assert kinds == {b"job", b"jobs", b"result", b"expiry", b"totals", b"tombstones"}


async def test_network_that_has_lost_a_body_says_so_and_can_be_put_again(store, redis):
    first = await store.commit("net", WHOLE, None, ANY)
    await amend(store, b"a")
    redis.delete(f"underlay:body:{first.id}")
    with pytest.raises(NotFound, match="PUT it again"):
        await store.network("net")
    await store.commit("net", AGAIN, None, ANY)
    assert bodies_in(redis) == [AGAIN]


async def test_network_of_format_1_is_solved_and_takes_edits(store, worker_store, redis):
    job = {"format": 1, "id": "old", "status": "queued", "network": {"name": "net", "version": 4}}
    job |= {
        "number": 1,
        "place": 1,
        "submitted_at": 0,
        "attempts": 0,
        "losses": 0,
        "bytes": 1000,
        "keep_ms": 9000,
    }
    network = {
        "format": 1,
        "name": "net",
        "version": 4,
        "first_version": 1,
        "job": "old",
        "bytes": 1000,
    }
    redis.set("underlay:job:old", json.dumps(job))
    redis.set("underlay:network:net", json.dumps(network))
    redis.set("underlay:body:old", WHOLE)
    redis.zadd("underlay:line", {"old": 1})
    lease = worker_store.claim()
    assert worker_store.fetch(lease) == ((WHOLE, []), None)
    assert worker_store.finish(lease, Success(b"{}"))
    assert (await amend(store, b"a")).record["network"]["version"] == 5
    assert (await store.network("net")).bodies == (WHOLE, [b"a"])
