"""Many jobs from many clients while processes are killed at random. None may go astray."""

import random
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from uuid import uuid4

import httpx
import orjson

import underlay
from testbed.jobs import PROBLEMS, metrics
from testbed.stack import RedisServer, Roles, await_api, eventually, signal_all
from underlay.scenarios.drops import Setup, draw_network

FAULTS = ("pool process", "worker", "api", "redis", "everything")
# One job in four has 300 links, so that kills land in parsers and in the middle of solves too.
SETUPS = (Setup(), Setup(), Setup(), Setup(cells=25, users=10, pairs=50))
VERDICTS = ("right", "lost", "doubled", "wrong", "failed with a cause")
LOST_AFTER_S = 180
CUT_OFF_S = 15
CUT_OFF_PAUSE_S = 4  # Clients slow down meanwhile, or the other worker would use up the jobs.


class Cluster(ExitStack):
    """Redis, an API and two workers: on loopback, or each in a namespace of `lan`."""

    def __init__(self, directory, lan=None, **settings):
        super().__init__()
        self._directory, self.lan, self._settings = directory, lan, settings

    def __enter__(self):
        with ExitStack() as stack:
            self._start(stack)
            self.push(stack.pop_all())
        return self

    def _start(self, stack):
        lan = self.lan
        prefix = lan.prefix if lan else lambda _: ()
        tcp = (
            ["--port", 6379, "--bind", lan.address("redis"), "--protected-mode", "no"]
            if lan
            else []
        )
        self.redis = stack.enter_context(
            RedisServer(self._directory, prefix=prefix("redis"), options=tcp)
        )
        url = f"redis://{lan.address('redis')}" if lan else self.redis.url
        key = uuid4().hex
        roles = stack.enter_context(Roles(self._directory, url, api_keys=key, **self._settings))
        self.workers = [roles.worker(prefix(f"worker{n}")) for n in range(2)]
        self.api = roles.api(prefix("api"), lan.address("api") if lan else "127.0.0.1")
        self.http = self.api.http
        self.http.headers["Authorization"] = f"Bearer {key}"
        self.await_whole()

    def _supervise(self):
        """A worker gives up if its pool is killed as it starts, and is then for us to restart."""
        for worker in self.workers:
            if worker.popen.poll() is not None:
                worker.start()

    def await_whole(self):
        self._supervise()
        await_api(self.api)
        for worker in self.workers:
            worker.await_output("worker consuming")

    def inflict(self, fault, chance):
        self._supervise()
        worker = chance.choice(self.workers)
        if fault == "pool process":
            signal_all(worker.family()[1:], signal.SIGKILL)
            return
        victims = {"worker": [worker], "api": [self.api], "redis": [self.redis]}.get(
            fault, [self.redis, self.api, *self.workers]
        )
        for victim in victims:
            victim.kill()
        for victim in victims:
            victim.start()

    def memory_mib(self):
        def resident(process):
            return sum(member.memory_info().rss for member in process.family()) / 2**20

        return {
            "api": resident(self.api),
            "workers": sum(map(resident, self.workers)),
            "redis": self.redis.client.info("memory")["used_memory"] / 2**20,
        }


class Load:
    """Clients that resend under one key until a job is accepted, and then follow it."""

    def __init__(self, http, seed):
        self._http, self.ended, self.pause_s = http, [], 0
        requests = [
            {"network": draw_network(setup, [seed, drop])} | problem
            for problem in PROBLEMS
            for drop, setup in enumerate(SETUPS)
        ]
        self._bodies = [orjson.dumps(request) for request in requests]
        self._optima = [underlay.solve(request).summary.objective_db for request in requests]

    def _insist(self, end, method, url, **options):
        while time.monotonic() < end:
            with suppress(httpx.TransportError):
                response = self._http.request(method, url, **options)
                if response.status_code not in (429, 503):
                    return response
            time.sleep(0.2)
        return None

    def one(self, number):
        """What became of a job, and the job."""
        end, case = time.monotonic() + LOST_AFTER_S, number % len(self._bodies)
        sending = {"content": self._bodies[case], "headers": {"Idempotency-Key": uuid4().hex}}
        response = self._insist(end, "POST", "/solve", **sending)
        assert response is not None, "the service never came back"
        path = response.raise_for_status().headers["location"]
        verdict, job = "lost", None
        while (response := self._insist(end, "GET", f"{path}?wait=5")) and response.is_success:
            if (job := response.json())["finished_at"]:
                verdict = self._judge(job, self._optima[case])
                break
        self.ended.append(path)
        time.sleep(self.pause_s)
        return verdict, job

    @staticmethod
    def _judge(job, optimum):
        if job["status"] != "succeeded":
            return "failed with a cause" if job["error"] else "wrong"
        return (
            "right" if abs(job["result"]["summary"]["objective_db"] - optimum) < 1e-6 else "wrong"
        )

    def run(self, jobs, clients, meanwhile=lambda: None):
        self.ended.clear()
        pool = ThreadPoolExecutor(clients)
        try:
            outcomes = pool.map(self.one, range(jobs))
            meanwhile()
            return list(outcomes)
        finally:
            pool.shutdown(cancel_futures=True)


def storm(cluster, *, jobs, clients, faults, seed):
    """Run `jobs` through `faults`, spread evenly over them. Returns the tally."""
    load, chance, tally = Load(cluster.http, seed), random.Random(seed), Counter()

    def wreak():
        plan = [FAULTS[n % len(FAULTS)] for n in range(faults)]
        chance.shuffle(plan)
        for done, fault in enumerate(plan, 1):
            share = jobs * done // (faults + 2)
            eventually(lambda share=share: len(load.ended) >= share, LOST_AFTER_S, every=0.005)
            if cluster.lan and done == faults // 2:
                tally["seconds to rejoin"] = cut_off_and_rejoin(cluster, load)
            tally["faults under load"] += len(load.ended) < jobs
            cluster.inflict(fault, chance)

    outcomes = load.run(jobs, clients, wreak)
    cluster.await_whole()
    tally.update(verdict for verdict, _ in outcomes)
    seen = [job for verdict, job in outcomes if verdict != "lost"]
    tally["run again"] = sum(job["attempts"] > 1 for job in seen)
    counts = metrics(cluster.http)
    endings = sum(n for name, n in counts.items() if name.startswith("underlay_jobs_ended"))
    tally["doubled"] = (
        int(max(counts["underlay_jobs_submitted_total"], endings, jobs)) - jobs
    ) + sum(cluster.http.get(f"/jobs/{job['id']}").json() != job for job in seen)
    return tally


def cut_off_and_rejoin(cluster, load):
    """Unplug a busy worker for longer than its lease. The seconds until it solves again."""
    cluster.await_whole()
    worker = cluster.workers[0]

    def solved():
        return worker.output().count("job succeeded")

    cluster.lan.plug("worker0", "down")
    load.pause_s = CUT_OFF_PAUSE_S
    time.sleep(CUT_OFF_S)
    before, began = solved(), time.monotonic()
    cluster.lan.plug("worker0", "up")
    eventually(lambda: solved() > before, within=60)
    load.pause_s = 0
    return round(time.monotonic() - began, 1)
