"""No script half happens: each one is run under each denied command, key and channel."""

import asyncio
import re
from collections import Counter
from importlib.resources import files
from urllib.parse import urlencode

import pytest

from tests.support.acl import PASSWORD, RULES, USER, set_user
from workers.api_store import Amendment, ApiStore, Capacity, Idempotency
from workers.errors import StoreDenied, StoreUnavailable
from workers.scripts import FORMAT, LUA_BYTES
from workers.worker_store import Failure, Success, WorkerStore

pytestmark = pytest.mark.anyio

ANY, BODY, LARGE = Idempotency(), bytes(100), bytes(LUA_BYTES + 1)
# The sweep finds finished jobs and older allocations to drop.
TIGHT = Capacity(100, 10**6, 2000, 100, 10**6, job_ttl_s=100, max_allocation_bytes=10**4)
PERMISSIONS_LUA = (files("workers") / "lua/permissions.lua").read_text()
KEY_KINDS = re.findall(r"'(\S+?)'", re.search(r"KEY_KINDS = {(.*?)}", PERMISSIONS_LUA, re.S)[1])
KEY_PATTERNS = [f"~underlay:{kind.replace(':x', ':*')}" for kind in KEY_KINDS]


def denials():
    """The manual's rules with one thing taken away, by the name of that thing."""
    yield from ((rule, [r for r in RULES if r != rule]) for rule in RULES if rule[0] in "+&")
    others = [rule for rule in RULES if rule[0] != "~"]
    for pattern in KEY_PATTERNS:
        rest = [other for other in KEY_PATTERNS if other != pattern]
        yield pattern, [*others, *rest, f"%R{pattern}"]
    yield "every key", others


class Scene:
    """A store in the middle of its work, and every operation that writes, as the limited user."""

    def __init__(self, server):
        self.redis = server.client
        url = f"{server.url}?{urlencode({'username': USER, 'password': PASSWORD})}"
        self.store, self.worker = ApiStore(url, TIGHT), WorkerStore(url, "steady", 60)
        self.doomed = WorkerStore(url, "doomed", 0)

    async def build(self):
        store, worker = self.store, self.worker
        await store.sweep()
        await store.commit("net", BODY, None, ANY)
        for _ in range(8):  # Each allocation is on a chain of its own.
            worker.finish(worker.claim(), Success(bytes(2000), b"warm"))
            await store.amend(await store.network("net"), Amendment(lambda: BODY, None, 0), ANY)
        self.lease = worker.claim()
        await store.amend(await store.network("net"), Amendment(lambda: BODY, b"edit", 0), ANY)
        self.doomed.claim()
        await store.amend(await store.network("net"), Amendment(lambda: BODY, b"edit", 0), ANY)
        self.newest = await store.network("net")
        self.before = self.snapshot()

    def operations(self):
        store, worker, once = self.store, self.worker, Idempotency("key", "digest")
        return {
            "submit": lambda: store.submit(BODY, once),
            "submit a large body": lambda: store.submit(LARGE, once),
            "put": lambda: store.commit("net", BODY, None, once),
            "change": lambda: store.amend(self.newest, Amendment(bytes, b"edit", 0), once),
            "cancel": lambda: store.cancel(self.newest.job),
            "delete": lambda: store.delete_network("net", None),
            "sweep": store.sweep,
            "claim": worker.claim,
            "renew": lambda: worker.renew(self.lease),
            "finish": lambda: worker.finish(self.lease, Success(b"{}", b"warm")),
            "finish large": lambda: worker.finish(self.lease, Success(LARGE, LARGE)),
            "fail": lambda: worker.finish(self.lease, Failure("overran", "late")),
            "hand back": worker.hand_back,
            "check in": lambda: worker.check_in([]),
        }

    def snapshot(self):
        dump = """local all = {}
            for _, k in ipairs(redis.call('KEYS', '*')) do
                table.insert(all, {k, redis.call('DUMP', k)})
            end
            return all"""
        return dict(self.redis.eval(dump, 0))

    def restore(self):
        steps = self.redis.pipeline().flushdb()
        for key, value in self.before.items():
            steps.restore(key, 0, value)
        steps.hset("underlay:totals", "swept_at", 10**15).execute()  # However long the test takes.
        self.before = self.snapshot()

    async def effect(self, operation):
        """How many keys of each kind the operation changed, or the error if it changed none."""
        try:
            if asyncio.iscoroutine(pending := operation()):
                await pending
        except StoreUnavailable as error:
            assert self.snapshot() == self.before
            return error
        changed = {key for key, _ in self.snapshot().items() ^ self.before.items()}
        self.restore()
        return Counter(key.split(b":")[1] for key in changed)


@pytest.fixture
async def scene(redis_server, redis):
    redis.config_set("appendfsync", "no")  # Thousands of syncs would prove nothing here.
    set_user(redis)
    scene = Scene(redis_server)
    await scene.build()
    scene.restore()
    yield scene
    await scene.store.redis.aclose()


async def test_each_operation_happens_whole_or_not_at_all_under_each_denial(scene):
    operations = scene.operations()
    whole = {name: await scene.effect(operation) for name, operation in operations.items()}
    assert all(isinstance(effect, Counter) and effect for effect in whole.values()), whole
    harmless = set()
    for denied, rules in denials():
        set_user(scene.redis, rules=rules)
        effects = {name: await scene.effect(operation) for name, operation in operations.items()}
        for name, effect in effects.items():
            assert isinstance(effect, StoreDenied) or effect == whole[name], (denied, name)
        ready = await scene.effect(scene.store.check_writable)
        if not any(isinstance(effect, StoreDenied) for effect in (ready, effects["check in"])):
            harmless.add(denied)
    # Readiness misses no other denial. These count only with a database number or with replicas.
    assert harmless == {"+select", "+wait"}


async def test_operation_that_meets_a_foreign_key_or_record_changes_nothing(scene):
    refused, whole = 0, scene.before
    for key, value in [
        ("underlay:expiry", "another application's"),
        ("underlay:jobs:queued", "another application's"),
        ("underlay:network:net", f'{{"format": {FORMAT + 1}}}'),
    ]:
        scene.before = whole
        scene.restore()
        scene.redis.set(key, value)
        scene.before = scene.snapshot()
        for operation in scene.operations().values():
            refused += isinstance(await scene.effect(operation), StoreUnavailable)
    assert refused >= 20
