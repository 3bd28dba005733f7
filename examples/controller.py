"""A whole controller for scheduled cells: a gNB's counters in, NR settings out.

It takes over a simulated town from open-loop power control. Six cells of 4 antennas schedule 48
users on 2 layers. The fading is not what Underlay's model assumes, and the gains are 2 dB off.

Start the service with `make run`, then run `.venv/bin/python examples/controller.py`.
"""

import argparse
import uuid

from simulator.gnbs import Gnbs
from simulator.link_adaptation import shannon_table
from simulator.slots import Period, Uplink
from simulator.town import SCHEDULED_LAYERS, scheduled_town

import underlay

TODAY = {"p0_dbm": -59, "alpha": 0.6}  # the best open loop for the first town's mean


def control(client: underlay.Client, gnbs: Gnbs, rounds: int) -> None:
    period = gnbs.uplink.run(gnbs.open_loop_dbm(**TODAY))
    request = {
        "network": gnbs.network(),  # with equal shares, until they have been measured
        "processing": "mmse",
        "objective": "harmonic_mean",
        "optimize": "tied",  # Pilots go out at the data power, as NR's DM-RS does.
        "baseline": TODAY,
        "nr": {},
    }
    name = f"example-{uuid.uuid4().hex[:8]}"
    job = client.put_network(name, request, wait=30)
    try:
        result = result_of(client, job)
        show("Open loop", result.baseline.summary, period)
        for number in range(1, rounds + 1):
            # Settings out: each device works out its power from its P0 and α.
            period = gnbs.uplink.run(gnbs.block_power_dbm(result))
            show(f"Round {number}", result.summary, period)

            # Counters in: the schedulers have answered the new powers with new shares.
            job = client.change_network(name, {"update": gnbs.shares(period)}, wait=30)
            result = result_of(client, job)
    finally:
        client.delete_network(name)


def result_of(client: underlay.Client, job: underlay.Job) -> underlay.Result:
    job = client.wait(job)
    if job.result is None:
        raise SystemExit(job.error.detail if job.error else job.status)
    return job.result


def show(label: str, predicted, period: Period) -> None:
    mean, edge = period.figures()
    print(
        f"{label:<10} mean {mean:5.2f} Mbit/s ({predicted.geometric_mean_mbps:5.2f} predicted)   "
        f"edge {edge:5.2f} Mbit/s ({predicted.p5_mbps:5.2f} predicted)",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("--rounds", "--events", type=int, default=4)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()

    uplink = Uplink(scheduled_town(abs(options.seed)), shannon_table(), SCHEDULED_LAYERS)
    gnbs = Gnbs(uplink, gain_error_db=2)
    try:
        with underlay.Client(options.url, retry_for=5) as client:
            control(client, gnbs, options.rounds)
    except underlay.UnderlayError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
