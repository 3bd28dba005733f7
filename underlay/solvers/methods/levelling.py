"""The last step of max-min with free pilots: hold the pilots, and level the links by `perron`.

Links far from the bottleneck have tiny prices, and a method would take several more steps to bring
them to the level. With the pilots as they are, one eigenvalue problem takes them there.
"""

from collections.abc import Iterator
from itertools import islice
from math import inf

from underlay.model.system import Vector
from underlay.solvers.log_problem import Iterate, LogProblem
from underlay.solvers.methods import perron

NEARLY = 0.85  # of the tolerance; the remainder is for the error of levelling
_STEPS, _GAP = 8, 0.1  # levelling is brief, and uses this little of the tolerance


def with_levelling(
    log_problem: LogProblem, iterates: Iterator[tuple[Iterate, float]]
) -> Iterator[Iterate]:
    """The iterates, levelled once their price-weighted levels are `NEARLY` within the tolerance.

    Each comes with that level, and with the model at its z.
    """
    tolerance, bound = log_problem.problem.tolerance, -inf
    for steps, (now, priced) in enumerate(iterates):
        bound = max(bound, now.bound)
        least = max(bound, now.local_bound)
        proven = min(priced - NEARLY * tolerance, now.value - tolerance) <= least
        # One that is level where it matters may end as the best, though a later one has the proof.
        if not (proven or (steps and now.value - priced <= tolerance)):
            yield now
            continue
        z, level = _levelled(log_problem, now.z)
        better = level <= max(now.value + _GAP * tolerance, least + NEARLY * tolerance)
        yield now._replace(z=z, value=level) if better else now
        log_problem.evaluate(now.z)


def _levelled(log_problem: LogProblem, z: Vector) -> tuple[Vector, float]:
    """z with the data powers that solve max-min at its pilot powers, and its level."""
    tolerance = _GAP * log_problem.problem.tolerance
    steps = perron.steps(log_problem, z, tolerance)
    best = next(steps)
    for now in islice(steps, _STEPS):
        if now.value <= best.value + tolerance:
            best = now
        if now.value - now.bound <= tolerance:
            break
    return best.z, best.value
