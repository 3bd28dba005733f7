"""Underlay against open loop, on ns-3's LTE cells: `make ns3`.

Open loop is tuned on the simulated network itself, for each drop and for each measure. The *mean*
is the geometric mean of the users' decoded throughput, and the *edge* its 5th percentile.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from control import control
from matplotlib.figure import Figure
from ran import Ran, build, started
from scipy.stats import gmean

import underlay

ALPHAS = (0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1)
# Open loop is tried at every α, with P0s that send about these powers per block at the edge.
EDGE_DBM, EDGE_LOSS_DB = range(0, 33, 4), 110
LEAST_MBPS = 0.001  # a user with less counts as having this, or the mean would be 0
NEIGHBOURS, ERROR_DB = 2, 2  # of poor RSRP reports

CASES = {
    "harmonic_mean": {"objective": "harmonic_mean"},
    "proportional_fair": {"objective": "proportional_fair"},
    "poor_reports": {"objective": "proportional_fair"},
    "per_cell": {"objective": "proportional_fair", "nr": {"per": "cell"}},
}
FOR_MEAN, FOR_EDGE = "open loop, for the mean", "open loop, for the edge"
HEADINGS = ("mean", "edge", "first mean", "promised", "last promised")


class Drop(NamedTuple):
    mbps: dict[str, np.ndarray]  # each user's, in each case and under both tunings of open loop
    gains: dict[str, tuple[float, ...]]  # each case's ratios to open loop's best, as in `HEADINGS`


def mean(mbps: np.ndarray) -> float:
    return gmean(np.maximum(mbps, LEAST_MBPS))


def edge(mbps: np.ndarray) -> float:
    return np.percentile(mbps, 5)


def open_loop_trials(ran: Ran) -> dict[tuple[int, float], np.ndarray]:
    """The throughputs under each common P0 and α."""
    tried = [(2 * round((dbm - a * EDGE_LOSS_DB) / 2), a) for a in ALPHAS for dbm in EDGE_DBM]
    return {setting: ran.run(*setting).throughput_mbps for setting in tried}


def poorly_reported(rsrp_dbm: np.ndarray, drop: int) -> np.ndarray:
    """Only the serving cell and the strongest neighbours, each with an error."""
    weakest_dbm = np.sort(rsrp_dbm)[:, [-1 - NEIGHBOURS]]
    error_db = np.random.default_rng(drop).normal(0, ERROR_DB, rsrp_dbm.shape)
    return np.where(rsrp_dbm >= weakest_dbm, rsrp_dbm + error_db, np.nan)


def promised(result: underlay.Result) -> float:
    return result.summary.geometric_mean_mbps / result.baseline.summary.geometric_mean_mbps


def compare(client: underlay.Client, ran: Ran, drop: int, cases: list[str]) -> Drop:
    trials = open_loop_trials(ran)
    p0_dbm, alpha = max(trials, key=lambda setting: mean(trials[setting]))
    mbps = {FOR_MEAN: trials[p0_dbm, alpha], FOR_EDGE: max(trials.values(), key=edge)}
    best_mean, best_edge, gains = mean(mbps[FOR_MEAN]), edge(mbps[FOR_EDGE]), {}
    for case in cases:
        rsrp_dbm = poorly_reported(ran.rsrp_dbm, drop) if case == "poor_reports" else ran.rsrp_dbm
        options = CASES[case] | {"baseline": {"p0_dbm": p0_dbm, "alpha": alpha}}
        (first_result, first), *_, (result, last) = control(client, ran, rsrp_dbm, options)
        mbps[case] = last.throughput_mbps
        gains[case] = (
            mean(last.throughput_mbps) / best_mean,
            edge(last.throughput_mbps) / best_edge,
            mean(first.throughput_mbps) / best_mean,
            promised(first_result),
            promised(result),
        )
    return Drop(mbps, gains)


def print_row(label: str, case: str, ratios: tuple[float, ...]) -> None:
    print(f"{label:<9}{case:<17}", *(f"{ratio - 1:>+13.1%}" for ratio in ratios), flush=True)


def plot(drops: list[Drop], path: Path) -> None:
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    for name in drops[0].mbps:
        mbps = np.concatenate([drop.mbps[name] for drop in drops])
        style = {FOR_MEAN: "k--", FOR_EDGE: "k:"}.get(name, "-")
        axes.plot(np.sort(mbps), np.linspace(0, 1, len(mbps)), style, label=name)
    axes.set(xscale="log", xlabel="A user's throughput (Mbit/s)", ylabel="Fraction of users below")
    axes.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


@contextmanager
def own_service(directory: Path) -> Iterator[str]:
    """The URL of a service on a free port, which runs until the block ends."""
    options = ["--port=0", "--workers=1", "--log-level=error", f"--data-dir={directory}"]
    command = [sys.executable, "-m", "service", "serve", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as service:
        try:
            yield next(line for line in service.stdout if "ready at" in line).split()[-1]
        finally:
            service.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", help="of a running service; without it, one is started")
    parser.add_argument("--drops", type=int, nargs="+", default=range(1, 7))
    parser.add_argument("--cases", choices=CASES, nargs="+", default=[*CASES])
    parser.add_argument("--plot", type=Path, default=Path("build/ns3.png"))
    options = parser.parse_args()

    drops = []
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        program = build(directory)
        url = options.url or stack.enter_context(own_service(directory / "store"))
        client = stack.enter_context(underlay.Client(url, retry_for=5))
        print(f"{'Over open loop at its best':<26}", *(f"{heading:>13}" for heading in HEADINGS))
        for number in options.drops:
            with started(program, number) as ran:
                drops.append(compare(client, ran, number, options.cases))
            for case, ratios in drops[-1].gains.items():
                print_row(f"drop {number}", case, ratios)

    for label, summarise in (("all", gmean), ("worst", np.min)):
        for case in options.cases:
            print_row(label, case, summarise([drop.gains[case] for drop in drops], axis=0))
    plot(drops, options.plot)
    print(f"The users' throughputs are plotted in {options.plot}.")


if __name__ == "__main__":
    try:
        main()
    except underlay.UnderlayError as error:
        sys.exit(str(error))
