"""What each link's SINR is worth to the objective, near a plan. The searches go by this."""

from dataclasses import replace

import numpy as np

from underlay.model.rates import both_sinrs
from underlay.model.system import Vector
from underlay.planning.pilots.user_scores import LossCosts
from underlay.planning.plan import Plan
from underlay.solvers.objectives import objective_of
from underlay.solvers.problem import Powers, Problem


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
        sinr, _ = both_sinrs(replace(problem.system, pilot=plan.pilot), *self.powers)
        self.slope = self._objective.mean(problem, -np.log(sinr)).slope
        self._multiplier = np.zeros(len(sinr))
        if plan.solution.price is not None:
            self._multiplier[plan.served] = plan.solution.price

    def price(self, bottleneck_share: float) -> Vector:
        """Under max-min the bottleneck gets this share of it, and all links share the rest."""
        multiplier, data_mw = self._multiplier, self.powers.data_mw
        if self._objective.has_bottleneck:
            of_bottleneck = multiplier / multiplier.sum() if multiplier.any() else multiplier
            return bottleneck_share * of_bottleneck + (1 - bottleneck_share) / len(multiplier)
        if not self.slope.any():  # Only power counts, and a link's loss costs at least its own.
            power_share: Vector = data_mw / data_mw.sum()
            return np.maximum(multiplier, power_share)
        return np.maximum(multiplier - self.slope, 0)

    def sensitivity(self) -> Vector:
        """The optimum's derivative by each link's ln SINR offset."""
        return self.slope + self.price(bottleneck_share=1)

    def loss_costs(self, bottleneck_share: float, power_reserve: float) -> LossCosts:
        """The users'. Under max-min a loss is dear once a user's maximum power would be less than
        `power_reserve` times what it needs.
        """
        used = self.powers.data_mw / self._problem.data.high_mw
        steep = power_reserve * used * self._objective.has_bottleneck
        users = self._problem.system.users
        return LossCosts(self.slope[:users], self.price(bottleneck_share)[:users], steep[:users])
