"""Max-min above floors with free pilot powers, in a network too large for interior points.

`level_newton` finds the best level for given ratios of pilot to data power. Its prices then show,
for each link, whether a louder pilot would bring more benefit than harm, and the ratios move that
way. This is a descent along the reduced gradient, so it proves nothing.

The level has kinks, where the pivot changes or a pair is on both its floor and the level. So each
ratio has a step size of its own, which shrinks when its direction turns (Riedmiller and Braun's
Rprop, 1993).
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from underlay.model.system import Vector
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.methods.level_newton import Needs

# These are empirical. A round moves the ratios so many times, with one rough Newton step after each
# move, and then holds them for at most so many accurate steps, until the needs are met.
_ROUNDS, _MOVES, _STEPS, _ROUGH = 8, 15, 8, 0.1
_FIRST_SIZE, _GROW, _SHRINK, _LEAST_SIZE = 0.5, 1.3, 0.5, 1e-3  # a step's size, which is at most 1
_MARGIN = 1 / 16  # of the tolerance: how far above the floors the links aim
# Every maximum keeps a faint price, which falls at this rate with the distance from it in ln mW.
# So ratios far from the pivot leave room too.
_FAINT, _DECAY = 1e-3, 3.0
_LEAST_HARM = 1e-3  # of the benefit


def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
    """From a z near the floors. They end once a round gains less than the tolerance."""
    links, tolerance = log_problem.links, log_problem.problem.tolerance
    needs, aim = Needs(log_problem, z), _MARGIN * tolerance
    on_maximum, price = np.ones(links), np.ones(links)
    size, direction, reached = np.full(links, _FIRST_SIZE), np.zeros(links), inf
    for _ in range(_ROUNDS):
        for _ in range(_STEPS):
            needs.step(aim)
            yield (now := needs.iterate())
            if needs.are_met(aim):
                break
        if abs(reached - now.value) < tolerance:
            return
        reached = now.value

        for _ in range(_MOVES):
            # The prices of the maxima gather on the links that stay nearest to theirs.
            room = needs.room(aim)
            on_maximum *= np.exp(-np.minimum(room, _DECAY))
            on_maximum = np.maximum(on_maximum / on_maximum.max(), _FAINT * np.exp(-_DECAY * room))
            price = needs.prices(on_maximum, price)
            before, direction = direction, _benefit_over_harm(log_problem, needs, price)
            size *= np.where(direction * before < 0, _SHRINK, _GROW)
            size = np.clip(size, _LEAST_SIZE, 1)
            needs.ratio = needs.y + size * np.clip(direction, -1, 1) - needs.x
            needs.move_to(needs.x)
            needs.step(aim, _ROUGH)
            yield needs.iterate()


def _benefit_over_harm(log_problem: LogProblem, needs: Needs, price: Vector) -> Vector:
    """ln of what a louder pilot brings over what it costs the other links, at these prices."""
    model, detectors = log_problem.model, needs.detectors(0.0)
    weight = np.zeros(len(model.cost))
    weight[detectors] = price
    net_harm = model.gradient(weight)[model.links :]
    benefit = np.maximum(price * (model.exponent * model.pilot_slope)[detectors], -net_harm)
    ratio: Vector = -np.log(np.maximum(1 + net_harm / benefit, _LEAST_HARM))
    return ratio
