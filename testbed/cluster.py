"""A whole service as separate processes, and the faults that can be inflicted on it."""

import signal
import time
from uuid import uuid4

from testbed.replication import WatchedPair
from testbed.stack import (
    ProcessGroup,
    RedisServer,
    Roles,
    await_api,
    eventually,
    frozen,
    signal_all,
)

KILLS = ("killed solver", "killed worker", "killed api", "killed redis", "killed everything")
STALLS = ("frozen solver", "frozen worker", "frozen api", "frozen redis", "full store")
FAILOVERS = ("killed primary", "frozen primary")
STALL_S = 7  # Longer than the default lease and the sweep after it.


class Cluster(ProcessGroup):
    """A store, an API and two workers: on loopback, or each in a namespace of `lan`.

    With `sentinels` naming a flavour, the store is a primary, a replica and three sentinels.
    """

    def __init__(self, directory, lan=None, sentinels=None, **settings):
        super().__init__()
        self._directory, self.lan, self._settings = directory, lan, settings
        self._flavour, self.pair = sentinels, None
        self.faults = KILLS + STALLS + (FAILOVERS if sentinels else ())
        self.recoveries_s = []
        """From each promotion of the replica until the service was ready."""

    def _start(self, stack):
        lan, key = self.lan, uuid4().hex
        prefix = lan.prefix if lan else lambda _: ()
        if self._flavour:
            self.pair = stack.enter_context(WatchedPair(self._directory, self._flavour))
            self.servers, url = self.pair.nodes, self.pair.url
            self._settings |= {"min_replicas": 1, "allow_lone_primary": True}
        else:
            host = lan and lan.address("redis")
            tcp = ["--port", 6379, "--bind", host, "--protected-mode", "no"] if lan else []
            server = RedisServer(self._directory, prefix=prefix("redis"), options=tcp)
            self.servers = [stack.enter_context(server)]
            url = f"redis://{host}" if lan else server.url
        roles = stack.enter_context(Roles(self._directory, url, api_keys=key, **self._settings))
        self.workers = [roles.worker(prefix(f"worker{n}")) for n in range(2)]
        self.api = roles.api(prefix("api"), lan.address("api") if lan else "127.0.0.1")
        self.http = self.api.http
        self.http.headers["Authorization"] = f"Bearer {key}"
        self.await_whole()

    @property
    def primary(self):
        return self.pair.primary if self.pair else self.servers[0]

    def await_whole(self):
        """A process that has exited by itself fails this: nothing here restarts it."""
        if self.pair:
            self.pair.await_whole()
        await_api(self.api)
        for worker in self.workers:
            worker.await_output("worker consuming")

    def inflict(self, fault, chance):
        """Returns once the fault's cause is gone. The service may still be recovering."""
        if self.pair:  # A second fault of the store before the first has healed is not survivable.
            self.pair.await_whole()
        if fault in FAILOVERS:
            self._fail_over(freeze=fault == "frozen primary")
            return
        worker = chance.choice(self.workers)
        how, what = fault.split()
        everything = [*self.servers, self.api, *self.workers]
        victims = {"worker": [worker], "api": [self.api], "redis": self.servers}.get(
            what, everything
        )
        if fault == "full store":
            self._fill_store(worker)
        elif fault == "killed solver":
            signal_all(worker.family()[1:], signal.SIGKILL)
        elif fault == "frozen solver":
            signal_all(solvers := worker.family()[1:], signal.SIGSTOP)
            time.sleep(STALL_S)
            signal_all(solvers, signal.SIGCONT)
        elif how == "frozen":
            with frozen(*victims):
                time.sleep(STALL_S)
        else:
            for victim in victims:
                victim.kill()
            for victim in victims:
                victim.start()

    def _fill_store(self, worker):
        """A worker restarts meanwhile, and the queue has to drain before there is room again."""
        self.await_whole()
        store = self.primary.client
        store.config_set("maxmemory", 1)
        worker.kill()
        worker.start()
        worker.await_output("worker consuming")
        eventually(lambda: not store.exists("underlay:line", "underlay:leases"), within=60)
        store.config_set("maxmemory", 0)

    def _fail_over(self, freeze):
        """The former primary stays away until the service is back without it."""
        self.await_whole()
        former, heir = self.pair.primary, self.pair.replica
        former.freeze() if freeze else former.kill()
        eventually(lambda: heir.replication().get("role") == "master", within=90)
        promoted_at = time.monotonic()
        await_api(self.api)
        self.recoveries_s.append(time.monotonic() - promoted_at)
        former.thaw() if freeze else former.start()

    def memory_mib(self):
        def resident(process):
            return sum(member.memory_info().rss for member in process.family()) / 2**20

        return {
            "api": resident(self.api),
            "workers": sum(map(resident, self.workers)),
            "redis": self.primary.client.info("memory")["used_memory"] / 2**20,
        }
