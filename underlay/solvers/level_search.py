"""Max-min above floors, with fixed pilots, as a sequence of eigenvalue problems.

For a trial level, each link's *target* is the higher of its floor and the SINR that the level asks
of it. The Perron vector gives all links the same *excess* of cost over their targets, and the best
level is the one at which that is 0. Levels are those of `standard_form`: lower is better.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from math import inf

import numpy as np

from underlay.model.kernels.sinr_state import evaluate
from underlay.model.system import Vector
from underlay.solvers import perron
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.standard_form import value

_TRIALS, _STEPS = 40, 14  # levels before a stall, and steps of `perron` for each
_SPREAD = 0.3  # a trial ends once the links' excesses differ by this share of their size
_FINEST = 1e-12  # as the tolerance of a trial, so that only its excess ends it
_FIRST_STEP = 5  # times the excess, while there is no secant
_PAST_THE_ROOT = 0.45  # of the tolerance: how far a trial aims beyond the estimated best level


def iterates(log_problem: LogProblem, z: Vector, start: Start, reached: float) -> Iterator[Iterate]:
    """From the optimum z without the floors. The level `reached` is known to be possible."""
    problem, state, form = log_problem.problem, log_problem.state, log_problem.form
    links, floors = form.links, form.detector[form.levels :]
    has_floor, log_weight = problem.floor > 0, form.log_target[:links]
    targets = LogProblem(replace(problem, floor=np.zeros(links), tolerance=_FINEST))

    def measured(z: Vector) -> tuple[Vector, Vector]:
        """Each link's level, and how far it is short of its floor."""
        evaluate(state, z)
        short = np.full(links, -inf)
        short[has_floor] = state.cost[floors] + form.log_target[links:]
        return state.cost[:links] + log_weight, short

    levels, short = measured(z)
    bound = trial = float(levels.min())
    too_good: list[tuple[float, float]] = []  # levels out of reach, each with its excess
    for _ in range(_TRIALS):
        # A pair's floor is on its exact bound, so its target moves a little with the powers.
        targets.form.log_target[:] = log_weight + np.maximum(-trial, short - levels)
        for now in islice(perron.iterates(targets, z, Start.WARM), _STEPS):
            z = now.z
            levels, short = measured(z)
            targets.form.log_target[:] = log_weight + np.maximum(-trial, short - levels)
            excess = np.maximum(levels - trial, short)
            most, least = float(excess.max()), bound_on(log_problem, z, excess)
            if most < 0 or (least > 0 and most - least <= _SPREAD * least):
                break
        # A link that misses its floor here cannot be the one whose SINR does not rise.
        here, proven = (
            value(form, state),
            bound_on(log_problem, z, np.where(short > 0, inf, levels)),
        )
        proven = proven if proven < inf else -inf
        yield Iterate(z, here, proven, -inf, perron.prices(targets.state, targets.form, z))
        reached, bound = min(reached, here), max(bound, proven)
        if least > 0:
            too_good.append((trial, (least + most) / 2))
        elif most > 0:  # Undecided, as happens well within reach.
            trial = (bound + trial) / 2
            continue
        trial = _next_trial(too_good if least > 0 else [], bound, reached, problem.tolerance)


def bound_on(log_problem: LogProblem, z: Vector, costs: Vector) -> float:
    """No powers bring all these `costs` below this, by the argument of `perron._bracket`."""
    form = log_problem.form
    at_maximum = costs.max(where=z >= form.high, initial=-inf)
    return float(min(at_maximum, costs.min(where=z > form.low, initial=inf)))


def _next_trial(
    too_good: list[tuple[float, float]], bound: float, reached: float, tolerance: float
) -> float:
    """By the secant through the last two levels that were out of reach, or else by bisection.

    Short steps from that side are best. There one bottleneck stands out, whereas well within reach
    many compete, and the Perron vector is slow to find.
    """
    middle = (bound + reached) / 2
    if not too_good:
        return middle
    last, excess = too_good[-1]
    step = _FIRST_STEP * excess
    if len(too_good) > 1 and too_good[-2][1] > excess:
        before, excess_before = too_good[-2]
        step = excess * (last - before) / (excess_before - excess)
    trial = max(last + step, bound) + _PAST_THE_ROOT * tolerance
    return trial if trial < reached else middle
