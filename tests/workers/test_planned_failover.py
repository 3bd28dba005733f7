"""`SENTINEL FAILOVER` with two replicas, of which one goes on following the former primary."""

import asyncio
from contextlib import suppress

import pytest

from testbed.replication import PRIMARY_NAME, WatchedPair
from workers.api_store import ApiStore, Capacity, Idempotency
from workers.errors import StoreUnavailable

pytestmark = pytest.mark.anyio
CAPACITY = Capacity(*[10**9] * 6, min_replicas=1)


@pytest.mark.parametrize("flavour", ["valkey", "redis"])
async def test_no_accepted_job_is_lost_or_called_missing(flavour, tmp_path):
    # Not cancelling: a Redis call that ends at that very moment can swallow it.
    accepted, finished = [], asyncio.Event()

    async def post_and_read(store):
        while not finished.is_set():
            with suppress(StoreUnavailable):
                accepted.append((await store.submit(b"body", Idempotency())).id)
                await stores[stores.index(store) - 1].job(accepted[-1])
            await asyncio.sleep(0.01)

    async def until(condition):
        while not condition():
            await asyncio.sleep(0.05)

    def is_on(node):
        return accepted and node.client.exists(f"underlay:job:{accepted[-1]}")

    with WatchedPair(tmp_path, flavour, spares=1) as servers:
        # Each API asks another sentinel, and they learn of a failover at different times.
        urls = [f"redis+sentinel://127.0.0.1:{s.port}/{PRIMARY_NAME}" for s in servers.sentinels]
        stores, former = [ApiStore(url, CAPACITY) for url in urls], servers.primary
        async with asyncio.timeout(60), asyncio.TaskGroup() as group:
            for store in stores:
                group.create_task(post_and_read(store))
            await until(lambda: is_on(former))
            servers.sentinels[0].client.execute_command("SENTINEL", "FAILOVER", PRIMARY_NAME)
            await until(lambda: not is_on(former))
            enough = len(accepted) + 100
            await until(lambda: len(accepted) > enough)
            finished.set()
        [heir] = [node for node in servers.nodes[1:] if node.replication()["role"] == "master"]
        assert [job for job in accepted if not heir.client.exists(f"underlay:job:{job}")] == []
        for store in stores:
            await store.redis.aclose()
