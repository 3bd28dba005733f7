"""What each link's SINR is worth to the objective, near a plan. The searches go by this."""

from dataclasses import replace

import numpy as np

from underlay.model.rates import both_sinrs
from underlay.model.system import Vector
from underlay.planning.pilots.user_scores import Stakes
from underlay.planning.plan import Plan
from underlay.solvers.objectives import objective_of
from underlay.solvers.problem import Powers, Problem

_SINR_CLASSES = 8  # the objective's slope in ln SINR is measured once for each
_STEP = 1e-4  # in ln SINR, for that slope


class Worth:
    """Vectors are over all links. Those that the plan has dropped count at full power, so that they
    get pilots to return on.

    A link's `slope` is the objective's derivative by its ln SINR. Its `price` is what it costs the
    others that it must hold a floor or the level: it makes up for a loss with power, in proportion.
    """

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._problem, self._objective = problem, objective_of(problem)
        self.powers = Powers(problem.data.high_mw.copy(), problem.pilot.high_mw.copy())
        self.powers.data_mw[plan.served], self.powers.pilot_mw[plan.served] = plan.solution.powers
        system = replace(problem.system, pilot=plan.pilot)
        self._sinr, _ = both_sinrs(system, *self.powers)
        self._multiplier = np.zeros(system.links)
        if plan.solution.price is not None:
            self._multiplier[plan.served] = plan.solution.price
        given = self._objective.pilot_search_weights(problem)
        self._weight: Vector = given / given.sum()
        self.slope = np.zeros(len(given)) if self._objective.has_bottleneck else self._slopes()

    def price(self, focus: float) -> Vector:
        """`focus` is the bottleneck's share, where there is one. The rest is spread evenly."""
        multiplier, data_mw = self._multiplier, self.powers.data_mw
        power_share: Vector = data_mw / data_mw.sum()
        if self._objective.has_bottleneck:
            focused = focus * multiplier / multiplier.sum() if multiplier.any() else 0
            return self._weight * (1 - focus) + focused
        if not self.slope.any():  # Only power counts, and a link's loss costs at least its own.
            return np.maximum(multiplier, power_share)
        return np.maximum(multiplier - self.slope, 0)

    def sensitivity(self) -> Vector:
        """The optimum's derivative by each link's ln SINR offset."""
        return self.slope + self.price(focus=1)

    def stakes(self, focus: float, caution: float) -> Stakes:
        """A user's cost rises steeply once it would need 1/`caution` times its maximum power."""
        system, high_mw = self._problem.system, self._problem.data.high_mw
        sinr = self._sinr if system.sinr_offset is None else self._sinr / system.sinr_offset
        steep = caution * self._objective.has_bottleneck * self.powers.data_mw / high_mw * sinr
        return Stakes(*(v[: system.users] for v in (self.slope, self.price(focus) * sinr, steep)))

    def _slopes(self) -> Vector:
        """By finite differences, for classes of links with similar SINRs."""
        problem, sinr, weight = self._problem, self._sinr, self._weight
        here, slope = self._objective.value(problem, self.powers, sinr), weight.copy()
        for links in np.array_split(np.argsort(sinr), min(_SINR_CLASSES, len(sinr))):
            raised = sinr.copy()
            raised[links] *= np.exp(_STEP)
            rise = self._objective.value(problem, self.powers, raised) - here
            slope[links] *= max(rise, 0) / _STEP / weight[links].sum()
        # Under max-product they are the weights themselves, but for rounding.
        return weight if np.abs(slope - weight).sum() < _STEP else slope
