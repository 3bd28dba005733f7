"""Clients that send jobs and changes through any outage, and judge what comes of each."""

import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from uuid import uuid4

import httpx
import orjson

import underlay
from testbed.jobs import PROBLEMS, metrics
from testbed.live_history import History
from testbed.stack import eventually
from underlay.scenarios.drops import Setup, draw_network

# One job in four has 300 links, so that kills land in parsers and in the middle of solves too.
SETUPS = (Setup(), Setup(), Setup(), Setup(cells=25, users=10, pairs=50))
LOST_AFTER_S = 180
RETRY_AFTER_S = 0.2


class Load:
    """Each client resends under one idempotency key until it gets a job, and then follows that."""

    def __init__(self, http, seed, networks=0):
        self._http, self._chance, self._numbers = http, random.Random(seed), count()
        self.ended, self.pause_s = [], 0
        requests = [
            {"network": draw_network(setup, [seed, drop])} | problem
            for problem in PROBLEMS
            for drop, setup in enumerate(SETUPS)
        ]
        self._bodies = [orjson.dumps(request) for request in requests]
        self._optima = [underlay.solve(request).summary.objective_db for request in requests]
        self._histories = [
            History(uuid4().hex, [seed, n], ("max_min", "max_product")[n % 2])
            for n in range(networks)
        ]
        for history in self._histories:
            job = self._follow(self._send("PUT", history.path, orjson.dumps(history.request)))
            history.record(None, job["network"]["version"], job["result"])
        self._counted_before = self._counted()

    def _insist(self, method, url, **options):
        end = time.monotonic() + LOST_AFTER_S
        while True:
            with suppress(httpx.TransportError):
                response = self._http.request(method, url, **options)
                if response.status_code not in (429, 503):
                    return response
            assert time.monotonic() < end, "the service never came back"
            time.sleep(RETRY_AFTER_S)

    def _read(self, path):
        return self._insist("GET", path).json()

    def _send(self, method, url, body):
        return self._insist(method, url, content=body, headers={"Idempotency-Key": uuid4().hex})

    def _follow(self, accepted):
        """The ended job, or None if it is lost."""
        assert accepted.is_success, accepted.text
        end, url = time.monotonic() + LOST_AFTER_S, f"{accepted.headers['location']}?wait=5"
        while time.monotonic() < end and (response := self._insist("GET", url)).is_success:
            if (job := response.json())["finished_at"]:
                return job
        return None

    def _job(self, number):
        case = number % len(self._bodies)
        job = self._follow(self._send("POST", "/solve", self._bodies[case]))
        if job and job["result"]:
            right = abs(job["result"]["summary"]["objective_db"] - self._optima[case]) < 1e-6
            return "right" if right else "wrong", job
        return _without_result(job), job

    def _change(self, number):
        """Its result is judged later, when the order of the changes is known."""
        history = self._histories[number % len(self._histories)]
        url, change = f"{history.path}/changes", history.change(number)
        response = self._send("POST", url, orjson.dumps(change))
        if response.status_code == 409 and "is too old" in response.text:  # So nothing changed.
            response = self._send(
                "POST", url, orjson.dumps(change := history.weight_change(number))
            )
        job = self._follow(response)
        history.record(change, response.json()["network"]["version"], job and job["result"])
        solved_or_superseded = job and (job["result"] or job["superseded_by"])
        return "right" if solved_or_superseded else _without_result(job), job

    def _one(self, send):
        self.ended.append(send(next(self._numbers)))
        time.sleep(self.pause_s)

    def run(self, jobs, changes, clients, meanwhile=lambda: None):
        """Send them in a random order, and call `meanwhile` beside the clients."""
        self.ended.clear()
        sends = [self._job] * jobs + [self._change] * changes
        self._chance.shuffle(sends)
        pool = ThreadPoolExecutor(clients)
        try:
            running = pool.map(self._one, sends)
            meanwhile()
            list(running)
        finally:
            pool.shutdown(cancel_futures=True)

    def _counted(self):
        """How many jobs the service has accepted and ended, by its own counters."""

        def while_store_is_up():
            return (found := metrics(self._http))["underlay_store_up"] and found

        counts = eventually(while_store_is_up, LOST_AFTER_S)
        ended = sum(n for name, n in counts.items() if name.startswith("underlay_jobs_ended"))
        return counts["underlay_jobs_submitted_total"], ended

    def tally(self):
        """The verdicts on the last run. Call it once for each, with the service whole."""
        tally = Counter(verdict for verdict, _ in self.ended)
        seen = [job for _, job in self.ended if job]
        tally["run again"] = sum(job["attempts"] > 1 for job in seen)
        tally["changes superseded"] = sum(bool(job["superseded_by"]) for job in seen)
        before, self._counted_before = self._counted_before, self._counted()
        counted = max(now - then for now, then in zip(self._counted_before, before, strict=True))
        tally["doubled"] = max(int(counted) - len(self.ended), 0)
        tally["doubled"] += sum(self._read(f"/jobs/{job['id']}") != job for job in seen)
        for history in self._histories:
            faults = history.check(self._read)
            tally.update(faults)
            tally["right"] -= faults["wrong"] + faults["lost"]
        return tally


def _without_result(job):
    if job is None:
        return "lost"
    return "failed with a cause" if job["error"] else "wrong"
