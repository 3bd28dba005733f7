"""The allocations that the store remembers for a network, and their chains, on real servers."""

import asyncio
import json

import pytest

from service.settings import Settings
from testbed.jobs import tiny
from underlay.formats.reading import checked
from underlay.formats.stored_request import pack
from underlay.pipeline.solving import solve_version
from workers.api_store import Amendment, Idempotency
from workers.errors import NetworkLimit, NotFound, UnknownAllocation
from workers.scripts import ALLOCATIONS_KEPT
from workers.worker_store import Success

ANY = Idempotency()
WHOLE, AGAIN = bytes(1000), b"1" * 1000
pytestmark = pytest.mark.anyio


async def change(store, edit, whole=AGAIN):
    """With `edit` None, the change is stored whole."""
    return await store.amend(await store.network("net"), Amendment(lambda: whole, edit, 0), ANY)


def solve(worker_store, result=b"{}", warm_start=None, item=None):
    assert worker_store.finish(worker_store.claim(), Success(result, warm_start, item))


def stored(redis, kind):
    return sorted(redis.mget(redis.keys(f"underlay:{kind}:*")))


async def test_last_allocations_are_known_with_their_requests_after_their_jobs_expire(
    store_with, worker_store, redis
):
    store, jobs = store_with(job_ttl_s=0.001), {}
    for version in range(1, 12):
        jobs[version] = await (
            change(store, b"e") if jobs else store.commit("net", WHOLE, None, ANY)
        )
        solve(worker_store, b"%d" % version)
    await asyncio.sleep(0.01)
    await store.sweep()
    for version in range(1, 12):
        expected = (version, jobs[version].id, b"%d" % version, (WHOLE, [b"e"] * (version - 1)))
        assert await store.past_allocation("net", version, None) == expected
    assert await store.past_allocation("net", None, jobs[9].id) == (
        *(11, jobs[11].id, b"11"),
        (None, [b"e", b"e"]),
    )
    assert (await store.past_allocation("net", 4, jobs[4].id)).bodies == (None, [])
    assert (await store.past_allocation("net", 4, jobs[5].id)).bodies == (WHOLE, [b"e"] * 3)


async def test_allocations_go_only_once_they_are_both_old_and_not_among_the_last_64(
    store_with, worker_store, redis
):
    patient, hasty = store_with(), store_with(allocation_ttl_s=0)
    await patient.commit("net", WHOLE, None, ANY)
    for _ in range(70):
        solve(worker_store)
        await change(patient, b"e")
    assert len(stored(redis, "solved")) == 70
    await change(hasty, b"e")
    assert len(stored(redis, "solved")) == 64
    with pytest.raises(UnknownAllocation, match=r"no longer known\..* solved from 7 to 70\."):
        await patient.past_allocation("net", 6, None)


async def test_chain_that_a_change_has_left_lives_as_long_as_an_allocation_on_it(
    store_with, worker_store, redis
):
    store = store_with(allocation_ttl_s=0)
    await store.commit("net", WHOLE, None, ANY)
    await change(store, b"a")
    running = worker_store.claim()
    await change(store, None)
    worker_store.finish(running, Success(b"{}"))
    for _ in range(ALLOCATIONS_KEPT - 1):
        solve(worker_store)
        await change(store, b"b")
    assert (await store.past_allocation("net", 2, None)).bodies == (WHOLE, [b"a"])
    solve(worker_store)
    await change(store, b"b")
    assert set(stored(redis, "body")) == {AGAIN, b"b"}


async def test_put_frees_the_chains_and_keeps_the_allocations(store, worker_store, redis):
    first = await store.commit("net", WHOLE, None, ANY)
    solve(worker_store, b"1")
    await change(store, None)
    running = worker_store.claim()
    await store.commit("net", b"new", None, ANY)
    worker_store.finish(running, Success(b"2"))
    assert await store.past_allocation("net", 1, first.id) == (1, first.id, b"1", None)
    assert await store.past_allocation("net", None, None) == (2, running.job, b"2", None)
    assert stored(redis, "body") == [b"new"]


async def test_result_that_was_overtaken_is_known_but_not_the_newest(store, worker_store):
    await store.commit("net", WHOLE, None, ANY)
    slow = worker_store.claim()
    await change(store, None)
    solve(worker_store, b"2")
    worker_store.finish(slow, Success(b"1"))
    assert (await store.past_allocation("net", None, None)).result == b"2"
    assert await store.past_allocation("net", 1, None) == (1, slow.job, b"1", (WHOLE, []))


async def test_deleting_a_network_frees_its_allocations_and_their_chains(
    store, worker_store, redis
):
    await store.commit("net", WHOLE, None, ANY)
    for edit in (b"a", None, b"b", None):
        solve(worker_store, b"{}", b"warm", "{}")
        await change(store, edit)
    await store.delete_network("net", None)
    kinds = {key.split(b":")[1] for key in redis.scan_iter()} - {b"wakeups"}
    assert kinds == {b"job", b"jobs", b"result", b"expiry", b"totals", b"tombstones"}
    totals = await store.totals()
    assert (totals["bytes:allocations"], totals["bytes:history"]) == (0, 0)
    with pytest.raises(NotFound):
        await store.past_allocation("net", None, None)


async def test_unknown_allocation_says_which_case_it_is(store, worker_store):
    await store.commit("net", WHOLE, None, ANY)
    for version in (None, 1):
        with pytest.raises(UnknownAllocation, match="no allocation yet"):
            await store.past_allocation("net", version, None)
    await store.delete_network("net", None)
    await store.commit("net", WHOLE, None, ANY)
    for version in range(2, 11):
        if version != 5:
            solve(worker_store)
        await change(store, b"e")
    for version, why in [
        (1, "is too old"),
        (5, "was never solved"),
        (11, "has not been solved yet"),
        (12, "does not exist yet"),
    ]:
        known = "2, 3, 4, 6, 7, 8, 9, 10"
        with pytest.raises(UnknownAllocation, match=f"Version {version} {why}.* are {known}\\."):
            await store.past_allocation("net", version, None)


@pytest.mark.parametrize(
    ("solved", "job", "bodies"),
    [(4, "", None), (5, "v5", (WHOLE, [])), (6, "v6", (WHOLE, [b"a"]))],
    ids=["before the chain", "at its base", "on an edit"],
)
async def test_allocation_of_format_2_is_known_until_it_is_too_old(
    store_with, worker_store, redis, solved, job, bodies
):
    store = store_with(allocation_ttl_s=0)
    last = {"format": 2, "id": "v7", "status": "cancelled", "base": "v5", "edits": 2}
    last["network"] = {"name": "net", "version": 7}
    network = {"format": 2, "name": "net", "version": 7, "first_version": 1, "job": "v7"}
    network |= {"ended_job": last, "solved_version": solved, "bytes": 1002, "edit_bytes": 2}
    redis.set("underlay:network:net", json.dumps(network))
    redis.mset({"underlay:body:v5": WHOLE, "underlay:body:v6": "a", "underlay:body:v7": "b"})
    redis.rpush("underlay:edits:v5", "v6", "v7")
    redis.set("underlay:allocation:net", "old")
    assert await store.past_allocation("net", None, None) == (solved, job, b"old", bodies)
    for _ in range(ALLOCATIONS_KEPT):
        await change(store, None)
        assert await store.past_allocation("net", solved, None) == (solved, job, b"old", bodies)
        solve(worker_store)
    await change(store, None)
    assert not redis.exists("underlay:allocation:net", "underlay:body:v5", "underlay:edits:v5")


async def test_allocations_warm_starts_and_the_chains_that_they_keep_are_counted(
    store, worker_store
):
    async def counted():
        totals = await store.totals()
        return totals["bytes:allocations"], totals.get("bytes:history", 0)

    await store.commit("net", WHOLE, None, ANY)
    solve(worker_store, bytes(100), bytes(20))
    assert await counted() == (120, 0)
    await change(store, None)
    assert await counted() == (120 + len(WHOLE), 0)
    solve(worker_store, bytes(300), bytes(40))
    assert await counted() == (340, 100 + len(WHOLE))
    await store.commit("net", WHOLE, None, ANY)
    assert await counted() == (340, 100)


async def test_older_allocations_make_room_first_and_then_networks_may_not_grow(
    store_with, worker_store
):
    store = store_with(max_allocation_bytes=350)
    await store.commit("net", WHOLE, None, ANY)
    for _ in range(5):
        solve(worker_store, bytes(100))
        await change(store, b"e")
    await store.sweep()
    with pytest.raises(UnknownAllocation, match=r"too old.*left no room.* are 3, 4, 5\."):
        await store.past_allocation("net", 2, None)
    assert (await store.totals())["forgotten_early"] == 2

    solve(worker_store, bytes(300), bytes(100))
    await store.sweep()
    assert (await store.past_allocation("net", None, None)).version == 6
    with pytest.raises(NetworkLimit, match="allocations exceed their limit of 350 bytes"):
        await store.commit("other", WHOLE, None, ANY)
    await store.commit("net", b"smaller", None, ANY)


async def test_allocations_of_format_3_are_known_and_counted_until_they_are_too_old(
    store_with, worker_store, redis
):
    store = store_with(allocation_ttl_s=0)
    last = {"id": "v3", "status": "succeeded", "network": {"name": "net", "version": 3}}
    allocations = [
        {"version": 1, "id": "v1", "bytes": 1},
        {"version": 2, "id": "v2", "base": "v1", "edits": 1, "bytes": 1},
        {"version": 3, "id": "v3", "bytes": 1},
    ]
    network = {"format": 3, "name": "net", "version": 3, "first_version": 1, "put_version": 1}
    network |= {"job": "v3", "ended_job": last, "solved_version": 3, "bytes": 1000}
    network |= {"allocations": allocations, "allocation_bytes": 1, "history_bytes": 1003}
    redis.set("underlay:network:net", json.dumps(network))
    redis.hset("underlay:totals", mapping={"bytes:allocations": 1, "bytes:history": 1003})
    redis.mset({"underlay:body:v1": WHOLE, "underlay:body:v2": "a", "underlay:body:v3": AGAIN})
    redis.mset({f"underlay:solved:v{version}": version for version in (1, 2, 3)})
    redis.rpush("underlay:edits:v1", "v2")
    assert (await store.past_allocation("net", None, None)).result == b"3"
    for _ in range(ALLOCATIONS_KEPT - 1):
        await change(store, b"e")
        assert await store.past_allocation("net", 2, None) == (2, "v2", b"2", (WHOLE, [b"a"]))
        solve(worker_store, b"n")
    await change(store, b"e")
    assert not redis.exists("underlay:solved:v2", "underlay:body:v1", "underlay:edits:v1")
    assert (await store.totals())["bytes:history"] == ALLOCATIONS_KEPT - 1


async def test_history_has_the_last_1000_versions_and_is_the_last_to_make_room(
    store_with, worker_store, redis
):
    async def versions():
        return [item["version"] for item in await store.history("net", None, 2000)]

    store = store_with(max_allocation_bytes=400)
    await store.commit("net", WHOLE, None, ANY)
    for _ in range(1002):
        solve(worker_store, bytes(100), item="{}")
        await store.commit("net", WHOLE, None, ANY)
    assert await versions() == [*range(1002, 2, -1)]
    await store.sweep()
    assert await versions() == [*range(1002, 989, -1)]  # 23 bytes each
    assert len(stored(redis, "solved")) == 1


def test_allocations_have_room_whenever_their_networks_fit():
    """The leanest request for its number of links: pairs with short ids, and no cross gains."""
    pairs = [str(number) for number in range(200)]
    request = tiny(optimize="joint", objective="max_product")
    request["network"]["d2d_pairs"] = [{"id": pair, "pilot": 0} for pair in pairs]
    request["network"]["gains"] |= {
        "d2d_to_d2d": {pair: {pair: -80 - int(pair) / 7} for pair in pairs},
        "d2d_to_bs": {"north": {"0": -120}},
        "cu_to_d2d": {"0": {"ue1": -120}},
    }
    result, warm_start = solve_version(checked(request), None, lambda: False)
    stored_bytes = len(pack(checked(request)))
    kept = (
        len(result.model_dump_json()) + len(warm_start) + stored_bytes
    )  # with a chain left behind
    for settings in (Settings(), Settings(max_network_bytes=2**40)):
        assert kept / stored_bytes < settings.max_allocation_bytes / settings.max_network_bytes


@pytest.mark.parametrize(
    ("order", "told"), [((0, 1), ["2", "1", None]), ((1, 0), ["1", "2", None])]
)
async def test_of_two_solves_that_overlap_only_one_tells_what_changed_since_the_one_before(
    store, worker_store, order, told
):
    def item_since(start):
        return json.dumps({"since": start and start.decode()})

    await store.commit("net", WHOLE, None, ANY)
    solve(worker_store, warm_start=b"1", item=item_since(None))
    running = []
    for start in (b"2", b"3"):
        await change(store, b"e")
        running.append((worker_store.claim(), Success(b"{}", start, item_since(b"1"), item_since)))
    for k in order:
        assert worker_store.finish(*running[k])
    assert [item["since"] for item in await store.history("net", None, 9)] == told
