"""Removing many links of a large network at once, until the floors of the rest seem to hold.

All links aim for their floors (Foschini and Miljanic, IEEE Trans. Veh. Technol., 1993). Those that
end up short at their maximum pass the blame to the links that disturb them, and the most blamed go.
This is only a forecast: pairs count in closed form, and the powers need not have settled.
"""

from math import ceil

import numpy as np

from underlay.model.models import model_of
from underlay.model.seam import PairSinr, PilotPower
from underlay.model.system import Mask
from underlay.planning.admission.floor_checks import FloorChecks
from underlay.planning.admission.least_powers import LeastPowers

PAIR_FIRST = 1.5  # a pair's blame counts this many times, so that pairs are removed first
# These are empirical. Removing more at once is faster, and serves fewer links in the end.
_FIRST_SWEEPS, _SWEEPS = 12, 4  # of power control, before the first removal and between two
_HOPS = 2  # along the interference, over which blame is passed on
_SHARE = 0.1  # of the number of links that are short, removed in each round
_OFF = 1e-20  # a power in mW, or an SINR, that stands for 0 and has a logarithm


def thinned(checks: FloorChecks, network: LeastPowers, kept: Mask) -> Mask:
    """Those of the `kept` links that remain, with the limits and pilot powers of the `network`."""
    problem, kept = network.problem, kept.copy()
    system = problem.system
    model = model_of(system)(system, PilotPower.FREE, problem.pilot.high_mw, PairSinr.APPROXIMATE)
    pilots_follow = np.less(*network.pilot_limits)

    aim = np.log(np.maximum(problem.floor * (1 + network.headroom), _OFF))
    if problem.grid is not None:
        aim += problem.grid.step / 2  # what rounding up adds on average
    first, out = (np.log(np.maximum(mw.T, _OFF)) for mw in (network.first, network.out))
    low, high = first[0], np.where(problem.floor > 0, np.log(problem.data.high_mw), first[0])
    pilot_low, pilot_high = np.log(np.maximum(network.pilot_limits, _OFF))
    ratio, bias = np.log(network.pilot_ratio), np.where(checks.is_pair, PAIR_FIRST, 1)

    x, sweeps = low, _FIRST_SWEEPS
    while not checks.deadline.passed():
        for _ in range(sweeps):
            x = np.where(kept, x, out[0])
            y = np.where(problem.floor > 0, np.clip(x + ratio, pilot_low, pilot_high), first[1])
            model.evaluate(np.concatenate((x, np.where(kept, y, out[1]))))
            sensitivity = 1 + pilots_follow * model.pilot_slope
            shortfall = model.cost + aim
            x = np.clip(x + shortfall / sensitivity, low, high)
        short = kept & (problem.floor > 0) & (x >= high) & (shortfall > 0)
        if not short.any():
            break

        blame = hop = np.where(short, shortfall, 0.0)
        for _ in range(_HOPS):
            # A link at its minimum sends no more for being disturbed, so it passes nothing on.
            hop = model.caused_interference(np.where(short | (x > low), hop, 0.0))
            blame = blame + hop
        blame = np.where(kept & checks.removable, blame * bias, 0.0)
        # Of links that disturb each other, only the most blamed goes in one round.
        peaks = np.flatnonzero(model.jacobian_product(np.append(blame, 0 * blame)) < 0)
        worst_first = peaks[np.argsort(-blame[peaks], kind="stable")]
        kept[worst_first[: ceil(_SHARE * np.count_nonzero(short))]] = kept[blame.argmax()] = False
        sweeps = _SWEEPS
    return kept
