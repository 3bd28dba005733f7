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
from underlay.model.kernels.derivatives import caused_interference, gradient, with_exponents
from underlay.model.kernels.sinr_state import PilotPower, SinrState, evaluate
from underlay.model.system import Vector
from underlay.solvers.anderson import History, no_history
from underlay.solvers.balance import (
    STRIDE,
    advance,
    benefits,
    clip,
    imbalance,
    own_nmse,
    pilot_slope,
)
from underlay.solvers.bounds import drop_under_a_level
from underlay.solvers.levelling import NEARLY, with_levelling
from underlay.solvers.log_problem import Iterate, LogProblem, Start
from underlay.solvers.standard_form import StandardForm

# The sweeps of each step, before a stall. The first only measures the starting point.
_SWEEPS = (1, *[10] * 12)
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


def fits(log_problem: LogProblem) -> bool:
    """Whether it is max-min of all links without floors, and every power is free to move."""
    form = log_problem.form
    return (
        log_problem.pilots is PilotPower.FREE
        and form.levels == form.links == len(form.detector)
        and bool((form.low < form.high).all())
    )


def iterates(
    log_problem: LogProblem, z: Vector, start: Start, multiplier: Vector | None = None
) -> Iterator[Iterate]:
    """From the optimum at full pilot powers, or warm with each link's earlier `multiplier`."""
    if multiplier is None:
        price = _first_prices(log_problem.state, log_problem.form, z)
    else:  # The links that are new have NaN, and are taken to matter least.
        price = np.fmax(multiplier, np.nanmin(multiplier))
    point = np.concatenate((z, np.log(np.maximum(price, exp(_LEAST_LOG_PRICE)))))
    return with_levelling(log_problem, _iterates(log_problem, point))


def _iterates(log_problem: LogProblem, point: Vector) -> Iterator[tuple[Iterate, float]]:
    """Yields each iterate with the links' price-weighted level."""
    state, form, history = log_problem.state, log_problem.form, no_history(_MEMORY, len(point))
    done, late, reached, settled = 0, 0, inf, NEARLY * log_problem.problem.tolerance
    for sweeps in _SWEEPS:
        enough = -inf if late else settled
        done, z, price, worst, priced, drop = _sweep(
            state, form, point, history, done, done + sweeps, reached, enough
        )
        if not drop < inf:
            return
        bounds = (priced - drop, -inf) if log_problem.convex else (-inf, priced - drop)
        yield Iterate(z, worst, *bounds, price, z), priced
        reached = min(reached, worst)
        late += bool(late) or drop <= settled
        if late > _LATE_STEPS:
            return


@kernel
def _first_prices(state: SinrState, form: StandardForm, z: Vector) -> Vector:
    """Towards the left Perron vector at fixed pilots. The link at its maximum pays for noise."""
    evaluate(state, z)
    price, pivot = np.full(form.links, 1 / form.links), 0
    for j in range(form.links):
        if z[j] - form.high[j] > z[pivot] - form.high[pivot]:
            pivot = j
    for _ in range(_HOPS):
        price, total = caused_interference(state, with_exponents(state, price)), 0.0
        for caused in price:
            total += caused
        price[pivot] += max(1 - total, 0.0)
    return price


@kernel
def _sweep(
    state: SinrState,
    form: StandardForm,
    point: Vector,
    history: History,
    done: int,
    until: int,
    reached: float,
    enough: float,
) -> tuple[int, Vector, Vector, float, float, float]:
    """Move the `point` (x, y, ln price) in place, until the tangent drop is small `enough`.

    Returns the number of sweeps `done`. Then, as the last one found them: z, the prices, the worst
    and the price-weighted level, and the drop. The level `reached` is known to be possible.
    """
    links = form.links
    z, price, weight = np.empty(2 * links), np.empty(links), np.empty(3 * links)
    worst = priced = drop = inf
    while done < until and drop > enough:
        for j in range(2 * links):
            z[j] = point[j] = clip(point[j], form.low[j], form.high[j])
        evaluate(state, z)
        worst, priced, total = -inf, 0.0, 0.0
        for j in range(links):
            price[j] = exp(point[2 * links + j])
            total += price[j]
        for j in range(links):
            price[j] = weight[j] = weight[links + j] = weight[2 * links + j] = price[j] / total
            level = state.cost[j] + form.log_target[j]
            worst, priced = max(worst, level), priced + price[j] * level
        grad = gradient(state, price, len(z))
        drop = drop_under_a_level(form, state, z, grad, min(reached, worst))

        step = _plain_step(state, form, z, price, grad)
        # The new prices are to add up to 1.
        growth = 0.0
        for j in range(links):
            growth += price[j] * exp(step[2 * links + j])
        excess = log(total * growth)
        for j in range(2 * links, 3 * links):
            step[j] = max(step[j] - excess, _LEAST_LOG_PRICE - point[j])
        for j in range(len(step)):
            step[j] *= 1 - _DAMPING * _FAINT_PRICE / (weight[j] + _FAINT_PRICE)
        advance(history, done, point, step, weight, _FAINT_PRICE)
        done += 1
    return done, z, price, worst, priced, drop


@kernel
def _plain_step(
    state: SinrState, form: StandardForm, z: Vector, price: Vector, grad: Vector
) -> Vector:
    """Each link's step in x, y and ln price, by its own three equations:

        dx + nmse · dy = shortfall
        d ln price = the data's imbalance + dx                   unless x ends at a limit
        own · d ln price = the pilot's imbalance + slope · dy    unless y does

    `own` is the share of the pilot's benefit that its own link gets, which under ZF may be small.
    The level is that of the *pivot*: the link that would be worst with both powers at their maxima.
    """
    links, nmse = form.links, own_nmse(state)
    benefit, step, level = benefits(state, price, nmse, len(z)), np.empty(3 * links), -inf
    for x in range(links):
        y = links + x
        headroom = form.high[x] - z[x] + nmse[x] * (form.high[y] - z[y])
        level = max(level, state.cost[x] + form.log_target[x] - state.exponent[x] * headroom)

    for x in range(links):
        y, slope = links + x, pilot_slope(nmse[x])
        x_down, x_up = form.low[x] - z[x], form.high[x] - z[x]
        y_down, y_up = form.low[y] - z[y], form.high[y] - z[y]
        shortfall = (state.cost[x] + form.log_target[x] - level) / state.exponent[x]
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
