"""The job store's transitions, on real servers."""

import asyncio
import json
import os
import time

import pytest

from underlay.errors import TooLarge
from workers.api_store import Idempotency, VersionCondition
from workers.errors import (
    KeyReused,
    NetworkLimit,
    NotFound,
    QueueFull,
    StaleVersion,
    StoreUnavailable,
)
from workers.scripts import FORMAT, WAKEUPS
from workers.worker_store import Failure, Success, WorkerStore

ANY = Idempotency()
pytestmark = pytest.mark.anyio


async def state(store, job):
    return (await store.job(job.id)).public()


async def test_jobs_are_claimed_once_and_in_order(store, worker_store):
    jobs = [await store.submit(b"%d" % n, ANY) for n in range(3)]
    leases = [worker_store.claim() for _ in jobs]
    assert [(c.job, c.body) for c in leases] == [(j.id, b"%d" % n) for n, j in enumerate(jobs)]
    assert worker_store.claim() is None


async def test_large_body_is_stored_with_its_job_or_not_at_all(store_with, worker_store, redis):
    store, body = store_with(max_queued_jobs=1), bytes(range(256)) * 1000
    redis.script_flush()
    job = await store.commit("net", body, None, ANY)
    keys = set(redis.keys())
    with pytest.raises(QueueFull):
        await store.submit(body, ANY)
    redis.config_set("maxmemory", 1)
    with pytest.raises(StoreUnavailable, match="out of memory"):
        await store.commit("net", body, None, ANY)
    redis.config_set("maxmemory", 0)
    assert set(redis.keys()) == keys
    lease = worker_store.claim()
    assert lease.job == job.id
    assert worker_store.fetch(lease)[0].whole == (await store.network("net")).bodies.whole == body


@pytest.mark.parametrize("maxmemory", [0, 1], ids=["roomy", "full"])
async def test_large_result_and_warm_start_are_stored_whole(store, worker_store, redis, maxmemory):
    result, warm_start, once = b"1" * 10**5, b"2" * 10**5, Idempotency("key", "digest")
    job = await store.commit("net", b"body", None, once)
    lease = worker_store.claim()
    redis.config_set("maxmemory", maxmemory)
    try:
        assert worker_store.finish(lease, Success(result, warm_start))
    finally:
        redis.config_set("maxmemory", 0)
    assert not worker_store.finish(lease, Success(warm_start, result))
    assert not redis.keys("underlay:staged*")
    for found in await store.job(job.id), await store.cancel(job.id), await store.replay(once):
        assert found.result == result
    await store.commit("net", b"next", None, ANY)
    assert worker_store.fetch(worker_store.claim())[1] == warm_start


async def test_waiting_solver_gets_a_job_and_its_wakeup_as_it_is_stored(store, worker_store, redis):
    worker_store.check_in([])
    assert worker_store.claim() is worker_store.claim_within(0.01) is None
    waiting = asyncio.create_task(asyncio.to_thread(worker_store.claim_within, 1.5))
    while not redis.info("clients")["blocked_clients"]:
        await asyncio.sleep(0.005)
    job = await store.submit(b"body", ANY)
    assert ((await state(store, job))["status"], redis.llen(WAKEUPS)) == ("running", 0)
    assert (await waiting).job == job.id


async def test_waiting_solver_claims_from_a_redis_without_its_script(store, worker_store, redis):
    worker_store.check_in([])
    job = await store.submit(b"body", ANY)
    redis.script_flush()
    assert worker_store.claim_within(1).job == job.id


async def test_solver_of_a_stopping_worker_leaves_job_and_wakeup(store, worker_store, redis):
    worker_store.check_in([])
    assert worker_store.claim() is None
    worker_store.check_out()
    job = await store.submit(b"body", ANY)
    assert worker_store.claim_within(1) is None
    assert ((await state(store, job))["status"], redis.llen(WAKEUPS)) == ("queued", 1)


async def test_late_finisher_cannot_overwrite(store, worker_store, doomed):
    job = await store.submit(b"body", ANY)
    late = doomed.claim()
    assert await store.sweep() == [job.id]
    prompt = worker_store.claim()
    assert not doomed.renew(late)
    assert not doomed.finish(late, Success(b'"late"'))
    assert worker_store.finish(prompt, Success(b'"prompt"'))
    assert not worker_store.finish(prompt, Failure("solver-failed", "again"))
    assert (await store.job(job.id)).result == b'"prompt"'
    assert (await store.totals())["ended:succeeded"] == 1


async def test_recovered_job_goes_before_later_ones(store, worker_store, doomed):
    first = await store.submit(b"first", ANY)
    await store.submit(b"second", ANY)
    doomed.claim()
    await store.sweep()
    assert worker_store.claim().job == first.id


async def test_job_fails_after_five_lost_attempts(store, doomed):
    job = await store.submit(b"poison", ANY)
    while doomed.claim():
        await store.sweep()
    failed = await state(store, job)
    assert (failed["status"], failed["attempts"]) == ("failed", 5)
    assert failed["error"]["type"] == "urn:underlay:worker-lost"


async def test_handing_back_never_fails_a_job(store, worker_store):
    job = await store.submit(b"body", ANY)
    for _ in range(7):
        worker_store.claim()
        assert worker_store.hand_back() == [job.id]
    assert (await state(store, job))["status"] == "queued"


async def test_leases_outlast_an_outage_of_the_store(store, doomed, redis):
    job = await store.submit(b"body", ANY)
    lease = doomed.claim()
    redis.hincrby("underlay:totals", "swept_at", -60_000)
    assert await store.sweep() == []
    assert doomed.finish(lease, Success(b"{}"))
    assert (await state(store, job))["attempts"] == 1


async def test_worker_vouches_only_for_the_latest_claim_of_a_busy_process(
    store, doomed, redis_server
):
    forgotten, current = [await store.submit(b"body", ANY) for _ in range(2)]
    doomed.claim()
    doomed.claim()
    WorkerStore(redis_server.url, doomed.worker, lease_s=60).check_in(busy=[os.getpid()])
    assert await store.sweep() == [forgotten.id]
    assert (await state(store, current))["status"] == "running"


async def test_sweep_leaves_one_wakeup_for_each_queued_job(store, redis):
    jobs = [await store.submit(b"body", ANY) for _ in range(3)]
    redis.delete(WAKEUPS)
    await store.sweep()
    assert redis.llen(WAKEUPS) == 3
    await store.cancel(jobs[0].id)
    await store.sweep()
    assert redis.llen(WAKEUPS) == 2


async def test_key_returns_its_job_even_from_a_full_queue(store_with):
    store = store_with(max_queued_jobs=1)
    job = await store.submit(b"body", Idempotency("key", "digest"))
    assert (await store.submit(b"body", Idempotency("key", "digest"))).id == job.id
    with pytest.raises(KeyReused):
        await store.submit(b"other", Idempotency("key", "another digest"))
    with pytest.raises(QueueFull, match="limit of 1 jobs"):
        await store.submit(b"body", ANY)


async def test_queue_bytes_come_back_when_a_job_ends(store_with):
    store = store_with(max_queued_bytes=100)
    job = await store.submit(bytes(60), ANY)
    with pytest.raises(QueueFull, match="60 of the 100 bytes"):
        await store.submit(bytes(60), ANY)
    await store.cancel(job.id)
    assert not (await store.submit(bytes(100), ANY)).ended
    with pytest.raises(TooLarge):
        await store.submit(bytes(101), ANY)


async def test_expired_jobs_and_deleted_networks_leave_nothing_behind(
    store_with, worker_store, redis
):
    store = store_with(job_ttl_s=0.01)
    job = await store.submit(b"body", Idempotency("key", "digest"))
    for _ in range(3):
        await store.commit("net", b"body", None, ANY)
    while lease := worker_store.claim():
        worker_store.finish(lease, Success(b"{}"))
    await store.commit("net", b"body", None, ANY)
    await store.delete_network("net", None)
    await asyncio.sleep(0.02)
    await store.sweep()
    with pytest.raises(NotFound):
        await store.job(job.id)
    assert set(redis.keys()) == {b"underlay:totals", b"underlay:tombstones"}
    assert {n for name, n in (await store.totals()).items() if name.startswith("bytes:")} == {0}


async def test_oldest_results_make_room_for_new_ones(store_with, worker_store, monkeypatch):
    monkeypatch.setattr("workers.api_store.SPARED_S", 0)
    store = store_with(max_finished_bytes=25_000)
    jobs = []
    for _ in range(4):
        jobs.append((await store.submit(b"body", ANY)).id)
        worker_store.finish(worker_store.claim(), Success(bytes(10_000)))
        time.sleep(0.002)
    await store.sweep()
    assert [job.id for job in await store.jobs(None, None, 10)] == [jobs[3], jobs[2]]
    assert (await store.totals())["expired_early"] == 2


async def test_result_over_the_limit_stays_until_its_poster_has_had_time_to_read_it(
    store_with, worker_store, monkeypatch
):
    store = store_with(max_finished_bytes=5000)
    job = await store.submit(b"body", ANY)
    worker_store.finish(worker_store.claim(), Success(bytes(10_000)))
    await store.sweep()
    assert (await store.job(job.id)).result == bytes(10_000)
    monkeypatch.setattr("workers.api_store.SPARED_S", 0)
    await store.sweep()
    with pytest.raises(NotFound, match="UNDERLAY_MAX_FINISHED_BYTES"):
        await store.job(job.id)


async def test_record_of_a_later_format_is_refused_not_misread(store, redis):
    job = await store.submit(b"body", ANY)
    redis.set(f"underlay:job:{job.id}", json.dumps(job.record | {"format": FORMAT + 1}))
    with pytest.raises(StoreUnavailable, match=f"format {FORMAT + 1}"):
        await store.job(job.id)


async def test_new_version_takes_the_place_of_a_queued_one(store_with, worker_store):
    store = store_with(max_queued_jobs=2)
    old = await store.commit("net", b"old", None, ANY)
    await store.submit(b"someone else's", ANY)
    new = await store.commit("net", b"new", VersionCondition([1]), ANY)
    superseded = await state(store, old)
    assert (superseded["status"], superseded["superseded_by"]) == ("cancelled", new.id)
    assert worker_store.fetch(worker_store.claim())[0].whole == b"new"


async def test_allocation_never_goes_back(store, worker_store):
    await store.commit("net", b"1", None, ANY)
    slow = worker_store.claim()
    await store.commit("net", b"2", None, ANY)
    assert worker_store.finish(worker_store.claim(), Success(b"2", b"from 2"))
    assert worker_store.finish(slow, Success(b"1", b"from 1"))
    assert (await store.allocation("net", 0))["version"] == 2
    await store.commit("net", b"3", None, ANY)
    assert worker_store.fetch(worker_store.claim())[1] == b"from 2"


async def test_lost_solve_of_an_old_version_is_superseded(store, doomed):
    old = await store.commit("net", b"1", None, ANY)
    doomed.claim()
    new = await store.commit("net", b"2", None, ANY)
    await store.sweep()
    assert (await state(store, old))["superseded_by"] == new.id


async def test_failed_solve_shows_on_the_network_even_after_its_job_expires(
    store_with, worker_store
):
    store = store_with(job_ttl_s=0.001)
    for outcome in (Success(b"{}"), Failure("solver-failed", "it broke")):
        await store.commit("net", b"body", None, ANY)
        worker_store.finish(worker_store.claim(), outcome)
    await asyncio.sleep(0.01)
    await store.sweep()
    network, (body, _) = await store.network("net")
    assert await store.jobs(None, None, 10) == []
    assert (network["version"], network["solved_version"], body) == (2, 1, b"body")
    assert network["last_job"]["error"]["detail"] == "it broke"
    assert (await store.allocation("net", 0))["version"] == 1


async def test_solve_of_a_deleted_network_stays_out_of_its_successor(store, worker_store):
    await store.commit("net", b"1", None, ANY)
    running = worker_store.claim()
    await store.commit("net", b"2", None, ANY)
    await store.delete_network("net", None)
    successor = await store.commit("net", b"3", None, ANY)
    worker_store.finish(running, Success(b"{}"))
    assert successor.public()["network"] == {"name": "net", "version": 3}
    assert await store.allocation("net", 0) is None


async def test_versions_rise_even_when_tombstones_are_dropped(store, redis):
    await store.commit("net", b"body", None, ANY)
    redis.zadd("underlay:tombstones", {f"gone-{n}": 9 for n in range(100_000)})
    await store.delete_network("net", None)
    assert redis.zscore("underlay:tombstones", "net") is None
    assert (await store.commit("net", b"body", None, ANY)).record["network"]["version"] == 2


async def test_refused_commit_changes_nothing(store_with, redis):
    store = store_with(max_networks=2, max_network_bytes=100, max_queued_jobs=1)
    await store.commit("a", bytes(50), None, ANY)
    before = {key: redis.dump(key) for key in redis.scan_iter()}
    for refusal, name, size, versions in [
        (StaleVersion, "a", 1, [7]),
        (StaleVersion, "b", 1, []),
        (NetworkLimit, "a", 101, None),
        (NetworkLimit, "b", 51, None),
        (QueueFull, "b", 1, None),
    ]:
        with pytest.raises(refusal):
            await store.commit(name, bytes(size), VersionCondition(versions), ANY)
    with pytest.raises(NetworkLimit, match="limit of 1 networks"):
        await store_with(max_networks=1).commit("b", b"", None, ANY)
    assert {key: redis.dump(key) for key in redis.scan_iter()} == before
