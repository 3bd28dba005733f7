"""Redis's own settings: those that could lose a job are named, and one that stops writes too."""

import pytest

from workers.api_store import Idempotency
from workers.durability import SETTINGS, durability_warnings
from workers.errors import StoreUnavailable

pytestmark = pytest.mark.anyio


@pytest.mark.parametrize(
    ("setting", "value", "breaks_the_promise"),
    [
        ("maxmemory-policy", "volatile-lru", False),
        ("maxmemory-policy", "allkeys-lru", True),
        ("appendfsync", "everysec", True),
        ("appendonly", "no", True),
    ],
)
async def test_setting_that_could_lose_a_job_is_named_with_its_fix(
    store, redis, setting, value, breaks_the_promise
):
    redis.config_set(setting, value)
    warnings = await durability_warnings(store.connection)
    redis.config_set(setting, SETTINGS[setting])
    assert len(warnings) == breaks_the_promise
    assert all(f"Set `{setting} {SETTINGS[setting]}`" in warning for warning in warnings)


async def test_without_config_the_settings_are_read_from_info(store, redis):
    redis.config_set("maxmemory-policy", "allkeys-lru")
    redis.execute_command("ACL", "SETUSER", "default", "-config")
    evicting, unread = await durability_warnings(store.connection)
    redis.execute_command("ACL", "SETUSER", "default", "+config")
    redis.config_set("maxmemory-policy", "noeviction")
    assert "allkeys-lru" in evicting
    assert unread.endswith("Make sure of `appendfsync always`.")


async def test_store_that_suspends_writes_is_not_ready_and_can_still_be_read(store, redis):
    job = await store.submit(b"body", Idempotency())
    redis.config_set("min-replicas-to-write", 1)
    try:
        with pytest.raises(StoreUnavailable, match="NOREPLICAS"):
            await store.check_writable()
        assert await store.job(job.id) == job
    finally:
        redis.config_set("min-replicas-to-write", 0)
