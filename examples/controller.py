"""A whole controller: reports in, NR settings out, while pairs arrive, move and leave.

It runs a simulated town whose fading is not what Underlay's model assumes, whose gains are measured
2 dB off, and whose reports are noisy. So the first allocation delivers far less than it predicts.
Watch the reports close that gap.

Start the service with `make run`, then run `.venv/bin/python examples/controller.py`.
"""

import argparse
import time
import uuid
from typing import Any

import numpy as np
from simulator.ran import Ran
from simulator.town import FRAME, town

import underlay

Json = dict[str, Any]

CARRIER = {"resource_blocks": 51, "subcarrier_khz": 30}  # 20 MHz
GAIN_ERROR_DB, REPORT_NOISE_DB = 2, 1
MOVE_DB = 2  # how far a pair's gains change when it moves


def first_request(ran: Ran) -> Json:
    return {
        # A link is expected to fall 3 dB short of the model, until its own reports say otherwise.
        "network": ran.network() | {"sinr_offset_db": -3},
        "optimize": "tied",  # Pilots go out at the data power, as NR's DM-RS does.
        "processing": "zf",
        "objective": "max_min",
        "d2d_model": "exact",
        "nr": CARRIER,
    }


def next_event(ran: Ran) -> tuple[str, Json]:
    """What happens next in the town, and the change that tells the service."""
    if ran.pairs and ran.random.random() < 1 / 3:
        pair = str(ran.random.choice(ran.pairs))
        ran.drift(MOVE_DB, pair)
        return f"{pair} moves", {"gains": ran.gains(pair)}
    pair, arrives = ran.pair_arrives_or_leaves()
    if arrives:  # It names no pilot, so the service chooses one.
        return f"{pair} arrives", {"join": {"d2d_pairs": [{"id": pair}]}, "gains": ran.gains(pair)}
    return f"{pair} leaves", {"leave": {"d2d_pairs": [pair]}}


def control(client: underlay.Client, ran: Ran, events: int) -> None:
    name = f"example-{uuid.uuid4().hex[:8]}"
    event, began = "network put", time.perf_counter()
    job = client.put_network(name, first_request(ran), wait=30)
    try:
        for number in range(events + 1):
            job = client.wait(job)
            seconds = time.perf_counter() - began
            if job.result is None:
                raise SystemExit(f"{event}: {job.error.detail if job.error else job.status}")

            # Settings out: each device works out its power from its P0 and α, and sends.
            ran.configure(job.result, CARRIER)
            delivered = ran.delivered_se()
            print(describe(event, job, seconds, delivered[ran.present()]), flush=True)
            if number == events:
                break

            # Reports in: they name the allocation that they measured, and travel with the news.
            measured = ran.reports(delivered)
            measured |= {"version": job.network.version, "accuracy_db": REPORT_NOISE_DB}
            event, change = next_event(ran)
            began = time.perf_counter()
            job = client.change_network(name, {"measured": measured} | change, wait=30)
    finally:
        client.delete_network(name)


def describe(event: str, job: underlay.Job, seconds: float, delivered: np.ndarray) -> str:
    result, pairs = job.result, job.result.nr.d2d_pairs
    p0 = " ".join(f"{pair}={dbm}" for pair, dbm in zip(pairs.id, pairs.p0_dbm, strict=True))
    return (
        f"v{job.network.version:<3} {event:<14} {seconds * 1e3:6.1f} ms  {result.status}  "
        f"least SE {result.summary.min_se:.2f} predicted, {delivered.min():.2f} delivered  "
        f"P0 in dBm: {p0 or '-'}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("--events", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()

    seed = abs(options.seed)
    errors = {"gain_error_db": GAIN_ERROR_DB, "report_noise_db": REPORT_NOISE_DB}
    ran = Ran(town(seed), FRAME, seed=seed, **errors)
    ran.pairs.clear()  # They arrive as events.
    try:
        with underlay.Client(options.url, retry_for=5) as client:
            control(client, ran, max(options.events, 0))
    except underlay.UnderlayError as error:
        raise SystemExit(str(error)) from None

    open_loop = ran.open_loop()
    best = open_loop.se(open_loop.tuned_for_least()).min()
    print(f"Open loop, with the best P0 and α for the town as it ends, delivers {best:.2f}.")


if __name__ == "__main__":
    main()
