"""A small controller: pairs arrive, move and leave, and each event gets new powers.

Start the service with `make run`, then run `.venv/bin/python examples/controller.py`.
"""

import argparse
import cmath
import itertools
import math
import random
import time
import uuid
from collections.abc import Iterator
from typing import Any

import underlay

Json = dict[str, Any]

# Places are complex numbers, in metres. A real controller has measurements instead.
CELLS = {"west": 150 + 150j, "east": 450 + 150j}
USERS_PER_CELL = 4
MOST_PAIRS = 8


def gain_db(transmitter: complex, receiver: complex) -> float:
    return round(-36.5 - 35 * math.log10(max(abs(transmitter - receiver), 10)), 1)


def gains_between(transmitters: dict[str, complex], receivers: dict[str, complex]) -> Json:
    return {
        receiver: {name: gain_db(place, here) for name, place in transmitters.items()}
        for receiver, here in receivers.items()
    }


class Town:
    """Two cells with users who stay put, and pairs who do not."""

    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)
        self.users = {
            f"{cell}-{pilot}": self.near(place, 40, 140)
            for cell, place in CELLS.items()
            for pilot in range(USERS_PER_CELL)
        }
        self.senders: dict[str, complex] = {}
        self.listeners: dict[str, complex] = {}

    def near(self, place: complex, least: float, most: float) -> complex:
        distance, angle = self.random.uniform(least, most), self.random.uniform(0, math.tau)
        return place + cmath.rect(distance, angle)

    def request(self) -> Json:
        """The network before any pair has come. It declares the pilots that pairs will share."""
        network = {
            "coherence_samples": 200,
            "noise_dbm": -94,
            "max_power_dbm": 23,
            "min_power_dbm": -40,
            "cells": [{"id": cell, "antennas": 64} for cell in CELLS],
            "cellular_users": [
                {"id": f"{cell}-{pilot}", "cell": cell, "pilot": pilot}
                for cell in CELLS
                for pilot in range(USERS_PER_CELL)
            ],
            "pilots": {"d2d": [0, 1, 2]},
            "gains": {"unit": "db", "cu_to_bs": gains_between(self.users, CELLS)},
        }
        return {"network": network, "processing": "zf", "objective": "max_min"}

    def place(self, pair: str, sender: complex) -> Json:
        """Put a pair somewhere, and return the only gains that this changes."""
        self.senders[pair], self.listeners[pair] = sender, self.near(sender, 10, 30)
        sends, listens = {pair: sender}, {pair: self.listeners[pair]}
        return {
            "unit": "db",
            "d2d_to_bs": gains_between(sends, CELLS),
            "cu_to_d2d": gains_between(self.users, listens),
            "d2d_to_d2d": gains_between(sends, self.listeners)
            | gains_between(self.senders, listens),
        }

    def events(self) -> Iterator[tuple[str, Json]]:
        """What happens next, and the change that tells the service."""
        names = (f"pair{number}" for number in itertools.count(1))
        while True:
            present = list(self.senders)
            if self.random.random() >= len(present) / MOST_PAIRS:
                pair = next(names)
                gains = self.place(pair, self.near(300 + 150j, 0, 250))
                yield f"{pair} arrives", {"join": {"d2d_pairs": [{"id": pair}]}, "gains": gains}
                continue
            pair = self.random.choice(present)
            if self.random.random() < 0.5:
                gains = self.place(pair, self.near(self.senders[pair], 5, 30))
                yield f"{pair} moves", {"gains": gains}
            else:
                del self.senders[pair], self.listeners[pair]
                yield f"{pair} leaves", {"leave": {"d2d_pairs": [pair]}}


def report(event: str, job: underlay.Job, seconds: float) -> str:
    if job.result is None or job.network is None:
        return f"{event}: {job.error.detail if job.error else job.status}"
    pairs = job.result.d2d_pairs
    powers = " ".join(f"{i}={p:z.0f}" for i, p in zip(pairs.id, pairs.data_power_dbm, strict=True))
    return (
        f"v{job.network.version:<3} {event:<15} {seconds * 1e3:6.1f} ms  {job.result.status}  "
        f"least SE {job.result.summary.min_se:.2f}  dBm: {powers or '-'}"
    )


def control(client: underlay.Client, town: Town, events: int) -> None:
    name = f"example-{uuid.uuid4().hex[:8]}"
    began = time.perf_counter()
    job = client.wait(client.put_network(name, town.request(), wait=30))
    try:
        print(report("network put", job, time.perf_counter() - began))
        for event, change in itertools.islice(town.events(), events):
            began = time.perf_counter()
            job = client.wait(client.change_network(name, change, wait=30))
            print(report(event, job, time.perf_counter() - began), flush=True)
    finally:
        client.delete_network(name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("--events", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    try:
        with underlay.Client(options.url, retry_for=5) as client:
            control(client, Town(options.seed), options.events)
    except underlay.UnderlayError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
