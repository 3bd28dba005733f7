"""Max-min with free pilots, as a fixed point of the powers and the prices.

At an optimum every link is on the level, and each power that is not at a limit is in `balance` at
the links' prices, which are their Lagrange multipliers. That is three equations for each link, in
x = ln p, y = ln q and ln price. A *sweep* solves them for each link as if the others stood still.
With the pilots held, this would be the power method for the right and the left vector of `perron`
at once. `anderson` accelerates it, and the prices prove the gap as in `bounds`.

A sweep costs about one gradient, and some thirty usually do at any size of network. But nothing
guarantees that they converge, and they may not where distant bottlenecks compete. Then the method
stalls, and the interior-point method takes over.
"""

from collections.abc import Iterator
from math import exp, inf, log

import numpy as np

from underlay.model.kernels.compilation import kernel
from underlay.model.system import Vector
from underlay.solvers.bounds import tangent_drop
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.methods.levelling import NEARLY, with_levelling
from underlay.solvers.numerics.anderson import no_history
from underlay.solvers.numerics.balance import STRIDE, advance, clip, imbalance, pilot_stiffness

_STEPS, _SWEEPS = 12, 10  # steps before a stall, and the most sweeps in each
# Steps that may follow once the prices have settled, for the links with tiny ones to catch up.
_LATE_STEPS = 3
_MEMORY = 10  # sweeps that Anderson acceleration combines
_HOPS = 8  # along the interference, over which the first prices are estimated
_PRICE_STEP = 2.0  # in ln price, for each unit of ln SINR that a link at its limits is off level
# A link with a lower price is left to the plain sweeps. They are damped by this share, or two such
# links that contaminate each other would swing for long.
_FAINT_PRICE, _DAMPING = 1e-6, 0.3
_LEAST_LOG_PRICE = -200.0  # prices fall off exponentially from the bottleneck, and must not reach 0
_ROUNDING = 1e-12  # a step that is meant to reach a limit may miss it by this much


def iterates(log_problem: LogProblem, z: Vector, start: Start) -> Iterator[Iterate]:
    """From the optimum at full pilot powers, or warm. No power may be pinned."""
    if start.multiplier is None:
        price = _first_prices(log_problem, z)
    else:  # The links that are new have NaN, and are taken to matter least.
        price = np.fmax(start.multiplier, np.nanmin(start.multiplier))
    point = np.concatenate((z, np.log(np.maximum(price, exp(_LEAST_LOG_PRICE)))))
    return with_levelling(log_problem, _iterates(log_problem, point))


def _first_prices(log_problem: LogProblem, z: Vector) -> Vector:
    """Towards the left Perron vector at fixed pilots. The link at its maximum pays for noise."""
    log_problem.evaluate(z)
    links = log_problem.links
    price, pivot = np.full(links, 1 / links), (z - log_problem.high)[:links].argmax()
    for _ in range(_HOPS):
        price = log_problem.model.caused_interference(price)
        price[pivot] += max(1 - price.sum(), 0.0)
    return price


def _iterates(log_problem: LogProblem, point: Vector) -> Iterator[tuple[Iterate, float]]:
    """Sweep the `point` (x, y, ln price). Yields iterates with the links' price-weighted level."""
    model, history = log_problem.model, no_history(_MEMORY, len(point))
    powers, log_price = point[: model.size], point[model.size :]
    late, reached, settled = 0, inf, NEARLY * log_problem.problem.tolerance
    for sweeps in range(_STEPS * _SWEEPS + 1):
        powers[:] = z = log_problem.within_limits(powers)
        log_problem.evaluate(z)
        levels, total = log_problem.levels(), float(np.exp(log_price).sum())
        price = np.exp(log_price) / total
        worst, priced, grad = float(levels.max()), float(price @ levels), model.gradient(price)
        reached = min(reached, worst)
        if not (drop := tangent_drop(log_problem, grad, reached)) < inf:
            return
        room = log_problem.low - z, log_problem.high - z
        slopes = model.exponent, model.pilot_slope
        step = _plain_step(levels, *room, *slopes, grad, model.benefit(price))

        # The new prices are to add up to 1.
        rise, weight = step[model.size :], np.tile(price, 3)
        excess = log(total * float(price @ np.exp(rise)))
        rise[:] = np.maximum(rise - excess, _LEAST_LOG_PRICE - log_price)
        step *= 1 - _DAMPING * _FAINT_PRICE / (weight + _FAINT_PRICE)
        advance(history, sweeps, point, step, weight, _FAINT_PRICE)

        if sweeps % _SWEEPS == 0 or (drop <= settled and not late):
            bounds = (priced - drop, -inf) if log_problem.convex else (-inf, priced - drop)
            yield Iterate(z, worst, *bounds, price, z), priced
            late += bool(late) or drop <= settled
            if late > _LATE_STEPS:
                return


@kernel
def _plain_step(
    levels: Vector,
    down: Vector,
    up: Vector,
    exponent: Vector,
    nmse: Vector,
    grad: Vector,
    benefit: Vector,
) -> Vector:
    """Each link's step in x, y and ln price, by its own three equations:

        dx + nmse · dy = shortfall
        d ln price = the data's imbalance + dx                   unless x ends at a limit
        own · d ln price = the pilot's imbalance + slope · dy    unless y does

    Each variable can move `down` and `up` by so much, and `nmse` is the model's `pilot_slope`.
    `own` is the share of the pilot's benefit that its own link gets, which may be small.
    The level is that of the *pivot*: the link that would be worst with both powers at their maxima.
    """
    links = len(levels)
    step, level = np.empty(3 * links), -inf
    for x in range(links):
        level = max(level, levels[x] - exponent[x] * (up[x] + nmse[x] * up[links + x]))

    for x in range(links):
        y, slope = links + x, pilot_stiffness(nmse[x])
        x_down, x_up, y_down, y_up = down[x], up[x], down[y], up[y]
        shortfall = (levels[x] - level) / exponent[x]
        x_off, y_off = imbalance(grad[x], benefit[x]), imbalance(grad[y], benefit[y])
        own = nmse[x] * benefit[x] / benefit[y]
        # Share the shortfall between the powers. What one cannot take falls to the other.
        dy = (own * (shortfall + x_off) - y_off) / (slope + own * nmse[x])
        dy = clip(dy, (shortfall - x_up) / nmse[x], (shortfall - x_down) / nmse[x])
        dy = clip(dy, y_down, y_up)
        dx = clip(shortfall - nmse[x] * dy, x_down, x_up)
        x_held = not x_down + _ROUNDING < dx < x_up - _ROUNDING
        # The second is not divided by `own`, which would only amplify its errors.
        by_data, by_pilot = x_off + dx, y_off + slope * dy
        rise = by_pilot if y_down < dy < y_up and x_held else by_data
        # With both powers at their limits, the price follows the shortfall that is left.
        left_at_maxima = shortfall - x_up - nmse[x] * y_up
        left_at_minima = shortfall - x_down - nmse[x] * y_down
        if left_at_maxima > -_ROUNDING:
            rise = max(by_data, by_pilot)
        rise = clip(rise, _PRICE_STEP * left_at_maxima, _PRICE_STEP * left_at_minima)

        step[x] = clip(rise - x_off, x_down, x_up)
        step[y] = clip((own * rise - y_off) / slope, y_down, y_up)
        step[2 * links + x] = clip(rise, -STRIDE, STRIDE)
    return step
