"""A damped, projected Newton step on the augmented Lagrangian, by conjugate gradients.

Among thousands of floors and power limits, a step runs into some that its quadratic model did not
see. Shortening it would hold back the whole network. So the model takes them in and is solved
again, which is cheap, as its products are with a `pruned` state.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from underlay.model.kernels.derivative_matrices import diagonal, link_blocks
from underlay.model.kernels.derivatives import (
    caused_interference,
    gradient,
    newton_product,
    transposed_product,
    with_exponents,
)
from underlay.model.kernels.sinr_state import evaluate
from underlay.model.system import Mask, Vector
from underlay.solvers import utility_functions
from underlay.solvers.augmented_lagrangian.penalty import (
    Penalty,
    lagrangian,
    own_weights,
    shortfalls,
)
from underlay.solvers.augmented_lagrangian.pruning import pruned
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.standard_form import add_power_shares, mean_value

MOST_CAUTION = 300.0  # of the damping's factor
_PRODUCTS = 60  # with the Hessian, in one solve
_ACCURACY, _LATER_ACCURACY = 0.05, 0.1  # the relative residuals of the first solve, and of others
# The model is solved up to so many times, until it gains this share of what its slope promises.
_SOLVES, _GOOD_ENOUGH = 4, 0.3
_FAINT = 1e-3  # a cost's derivative that the model leaves out, and less under a stiff floor
# As in `projected_newton`.
_STRIDE, _NEAR_LIMIT, _LEAST_DAMPING = 4.0, 0.05, 1e-9
_BACKTRACKS, _SHORTEN, _ARMIJO, _ROUNDING = 12, 0.4, 1e-3, 1e-13
_MOST_COUPLING = 0.99  # of a link's data and pilot power, in the preconditioner
_LONGEST = 12.0  # in ln mW: no variable moves further in a step, or a power might underflow


def advance(
    log_problem: LogProblem, z: Vector, penalty: Penalty, caution: float
) -> tuple[Vector, Vector, bool] | None:
    """The next point, the penalty's slopes there, and if the first try did. None on a stall."""
    state, form = log_problem.state, log_problem.form
    model = _Model(log_problem, z, penalty, caution)
    current = model.penalty_here + mean_value(form, state)
    step = np.clip(model.best_step(), -_LONGEST, _LONGEST)
    for backtracks in range(_BACKTRACKS):
        trial = np.clip(z + step, form.low, form.high)
        enough = current + _ARMIJO * min(float(model.grad @ (trial - z)), 0.0) + _ROUNDING
        evaluate(state, trial)
        found, slope, _ = penalty.at(shortfalls(log_problem))
        if found + mean_value(form, state) <= enough:
            return trial, slope, not backtracks
        step *= _SHORTEN
    return None


class _Model:
    """The Lagrangian to second order around z, plus the penalty on the linearised shortfalls."""

    def __init__(
        self, log_problem: LogProblem, z: Vector, penalty: Penalty, caution: float
    ) -> None:
        state, form = log_problem.state, log_problem.form
        self._floors, self._penalty, self._caution = form.detector, penalty, caution
        self._least, self._most = form.low - z, form.high - z  # of a step
        self._shortfall = shortfalls(log_problem)
        self.penalty_here, self._slope, floor_bend = penalty.at(self._shortfall)
        weight, self.grad = lagrangian(log_problem, self._slope)
        own_bend = utility_functions.derivatives(form.utility, form.mean_weight, state.cost)[1]
        self._own_bend, self._no_weights = np.maximum(own_bend, 0), np.zeros(len(weight))
        self._bend = self._own_bend + self._by_detector(floor_bend)

        own = own_weights(log_problem)
        stiffness = self._bend / (own[state.groups.detector_link] + weight)
        self._state = pruned(state, _FAINT / np.sqrt(1 + stiffness))
        self._weight = with_exponents(state, weight)
        self._caused = caused_interference(state, self._weight)
        self._curvature, self._coupling = self._own_blocks()

        self._damping = caution * np.abs(self.grad) / _STRIDE
        self._damping += _LEAST_DAMPING * np.resize(own, len(z))
        self._damping += np.maximum(-2 * self._curvature, 0)  # Negative curvature is mirrored.
        add_power_shares(form, state, self._damping)
        if state.pilot_powers_vary:
            # A faint pilot's effect is linear in its power, so its curvature in ln mW is its slope.
            kept = transposed_product(self._state, self._weight, self._weight, len(z))
            kept[: form.links] += self._caused - caused_interference(self._state, self._weight)
            add_power_shares(form, state, kept)
            self._damping += np.abs(self.grad - kept)

    def best_step(self) -> Vector:
        grad, least, most = self.grad, self._least, self._most
        to_limit, scale = np.where(grad < 0, most, least), self._curvature + self._damping
        free = np.abs(to_limit) > np.minimum(_NEAR_LIMIT, np.abs(grad) / scale)
        # The free variables allow for the others' move to their limits, or a stiff floor would
        # break. That may lead uphill, so the most cautious step leaves it out.
        step = np.where(free, 0.0, to_limit)
        if step.any() and self._caution < MOST_CAUTION:
            grad = grad + self._product(step, self._bend)[0]

        best, lowest = step, inf
        for solves in range(_SOLVES):
            wanted = step + self._solve(-grad, free, _LATER_ACCURACY if solves else _ACCURACY)
            step = np.clip(wanted, least, most)
            d_grad, d_cost = self._product(step, self._own_bend)
            d_shortfall, promised = d_cost[self._floors], float(self.grad @ step)
            there, slope, floor_bend = self._penalty.at(self._shortfall + d_shortfall)
            change = promised + float(d_grad @ step) / 2
            change += there - self.penalty_here - float(self._slope @ d_shortfall)
            if change < lowest:
                # The first leads downhill only as it was before the limits cut it.
                best, lowest = (step if solves else wanted), change
            if change < _GOOD_ENOUGH * promised < 0:
                break
            free &= (least < wanted) & (wanted < most)
            d_weight = self._by_detector(slope - self._slope)
            grad = self.grad + d_grad + gradient(self._state, d_weight, len(step))
            self._bend = self._own_bend + self._by_detector(floor_bend)
            self._curvature, self._coupling = self._own_blocks()
        return best

    def _by_detector(self, by_floor: Vector) -> Vector:
        by_detector = self._no_weights.copy()
        by_detector[self._floors] = by_floor
        return by_detector

    def _own_blocks(self) -> tuple[Vector, Vector]:
        """The Hessian's diagonal, and its entry between each link's data and pilot power."""
        state, size = self._state, len(self.grad)
        blocks = link_blocks(state, self._weight, self._caused, self._bend)
        if not state.pilot_powers_vary:
            # A stiff floor also bends the powers that disturb its link, by their shares squared.
            squares = self._bend * state.exponent**2
            blocks.xx[:] -= link_blocks(state, squares, np.zeros(size), self._no_weights).xx
        return diagonal(blocks, size), blocks.xy

    def _product(self, step: Vector, bend: Vector) -> tuple[Vector, Vector]:
        """The change in the damped gradient, and in each cost, along a step."""
        terms = self._state, self._weight, self._caused, bend
        d_grad, d_cost = newton_product(*terms, step, self._no_weights)
        return d_grad + self._damping * step, d_cost

    def _solve(self, right: Vector, free: Mask, accuracy: float) -> Vector:
        """The Newton system in the `free` variables."""
        links = len(self._coupling)
        coupling = self._coupling * free[:links] * free[-links:]
        scale = np.maximum(self._curvature + self._damping, -self._curvature)
        return _conjugate_gradients(
            lambda direction: self._product(direction, self._bend)[0] * free,
            _preconditioner(scale, coupling),
            right * free,
            accuracy,
        )


def _preconditioner(scale: Vector, coupling: Vector) -> Callable[[Vector], Vector]:
    """Divides by the Hessian's diagonal, or with free pilots by each link's 2 × 2 block."""
    if len(scale) == len(coupling):
        return lambda residual: residual / scale
    xx, yy = scale.reshape(2, -1)
    most = _MOST_COUPLING * np.sqrt(xx * yy)
    xy = np.clip(coupling, -most, most)
    own, other = np.stack((yy, xx)) / (xx * yy - xy**2), xy / (xx * yy - xy**2)

    def solve(residual: Vector) -> Vector:
        halves = residual.reshape(2, -1)
        solved: Vector = (own * halves - other * halves[::-1]).ravel()
        return solved

    return solve


def _conjugate_gradients(
    product: Callable[[Vector], Vector],
    precondition: Callable[[Vector], Vector],
    right: Vector,
    accuracy: float,
) -> Vector:
    """Solve roughly, and stop at negative curvature (Nocedal and Wright, section 7.1)."""
    solution, residual = np.zeros(len(right)), right.copy()
    direction = precondition(residual)
    size = float(direction @ residual)
    enough = accuracy**2 * size
    for k in range(_PRODUCTS):
        if size <= enough:
            break
        image = product(direction)
        if (curvature := image @ direction) <= 0:
            return solution if k else direction
        solution += size / curvature * direction
        residual -= size / curvature * image
        scaled = precondition(residual)
        before, size = size, float(scaled @ residual)
        direction = scaled + size / before * direction
    return solution
