import pytest

from workers.api_store import ApiStore, Capacity
from workers.worker_store import WorkerStore

ROOMY = Capacity(100, 10**6, 10**6, 100, 10**6, job_ttl_s=100)


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
def redis(redis_server):
    redis_server.client.flushall()
    return redis_server.client


@pytest.fixture
async def store_with(redis_server, redis):
    stores = []

    def make(**capacity):
        stores.append(ApiStore(redis_server.url, ROOMY._replace(**capacity)))
        return stores[-1]

    yield make
    for store in stores:
        await store.redis.aclose()


@pytest.fixture
async def store(store_with):
    store = store_with()
    await store.sweep()  # The first sweep of all would take the silence before it for an outage.
    return store


@pytest.fixture
def worker_store(redis_server):
    return WorkerStore(redis_server.url, "steady", lease_s=60)


@pytest.fixture
def doomed(redis_server):
    """A worker whose leases have run out as soon as it has them."""
    return WorkerStore(redis_server.url, "doomed", lease_s=0)
