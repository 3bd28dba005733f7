"""The paper's geometric programs (its section IV), in the logarithms of the powers.

A posynomial is a list of terms: the row that each monomial adds to, and its logarithm. Sums that
several links share get one variable, which keeps the programs about as large as the gains.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from underlay.model.system import Indices, Vector
from underlay.solvers.problem import Powers, Range
from underlay.solvers.reference.sinr_terms import Channels, pilot_limits

Posynomial = list[tuple[Indices, cp.Expression]]


class GeometricProgram:
    """The problem itself; under ZF with free pilots, its inner approximation at `around`.

    Every variable is measured from its value at `around`, which keeps them all of order one.
    """

    def __init__(self, channels: Channels, around: Powers, *, free_pilots: bool) -> None:
        problem = channels.problem
        self._channels, self._around = channels, around
        self._constraints: list[cp.Constraint] = []
        self._pilot_range = pilot_limits(problem)
        if not free_pilots:
            self._pilot_range = Range(around.pilot_mw, around.pilot_mw)
        self._data = self._log_power(problem.data, around.data_mw)
        self._pilot = (
            self._data if problem.tied else self._log_power(self._pilot_range, around.pilot_mw)
        )

        inverse_sinr = self._joint_terms() if free_pilots else self._data_terms()
        if problem.objective == "max_min":
            objective = channels.objective(around) + cp.Variable()
            target = objective + np.log(problem.weight)
        else:
            target = np.log(channels.sinr(around)) + cp.Variable(problem.system.links)
            objective = target @ (problem.weight / problem.weight.sum())
        self._at_most(inverse_sinr, -target)
        self.program = cp.Problem(cp.Maximize(objective), self._constraints)

    def powers(self) -> Powers:
        """The solved program's powers."""
        return Powers(
            np.clip(np.exp(self._data.value), *self._channels.problem.data),
            np.clip(np.exp(self._pilot.value), *self._pilot_range),
        )

    def _log_power(self, limits: Range, around_mw: Vector) -> cp.Expression:
        low, high = limits
        free = np.flatnonzero(low < high)
        if not free.size:
            return cp.Constant(np.log(high))
        power = np.log(around_mw) + _scatter(free, len(low)) @ cp.Variable(free.size)
        self._constraints.append(power[free] <= np.log(high[free]))
        if (floored := free[low[free] > 0]).size:
            self._constraints.append(power[floored] >= np.log(low[floored]))
        return power

    def _at_most(self, terms: Posynomial, log_bound: cp.Expression) -> None:
        """Hold each row of a posynomial under its bound."""
        terms = [term for term in terms if term[0].size]
        rows = np.concatenate([rows for rows, _ in terms])
        shares = cp.exp(cp.hstack([monomials for _, monomials in terms]) - log_bound[rows])
        self._constraints.append(_scatter(rows, log_bound.size) @ shares <= 1)

    def _one_plus(self, terms: Posynomial, around: Vector) -> cp.Expression:
        """A variable that is at least ln(1 + posynomial), and about `ln(around)`."""
        bound: cp.Expression = np.log(around) + cp.Variable(len(around))
        self._at_most([(np.arange(len(around)), cp.Constant(np.zeros(len(around)))), *terms], bound)
        return bound

    def _data_terms(self) -> Posynomial:
        """1/SINR with the pilots fixed."""
        channels, data = self._channels, self._data
        signal, heard, coherent = channels.with_pilots(self._around.pilot_mw)
        interference = self._one_plus(_times(heard, data), 1 + heard @ self._around.data_mw)
        wanted = np.log(signal) + data
        return [
            (np.arange(len(signal)), interference[channels.receiver_of_link] - wanted),
            *((rows, monomials - wanted[rows]) for rows, monomials in _times(coherent, data)),
        ]

    def _joint_terms(self) -> Posynomial:
        """1/SINR = training · interference / wanted + contamination, with the pilots free."""
        channels, system = self._channels, self._channels.problem.system
        links, own = np.arange(system.links), channels.own
        # For each channel, ln(p G) and ln(τ q G).
        received = self._data[channels.link] + np.log(channels.gain)
        energy = self._pilot[channels.link] + np.log(system.pilot_length * channels.gain)
        energy_now, others_now = channels.training(self._around.pilot_mw)

        shared = np.flatnonzero(channels.victim >= 0)
        in_slot = np.concatenate([own, shared])
        training = self._one_plus(
            [(np.concatenate([links, channels.victim[shared]]), energy[in_slot])],
            (energy_now + others_now)[own],
        )

        nulled = channels.at_cell & channels.problem.system.zero_forcing
        whole = np.flatnonzero(~nulled & (channels.at_cell | ~channels.is_own))
        heard = [(channels.receiver[whole], received[whole])] if whole.size else []
        if nulled.any():
            heard += self._residual_terms(np.flatnonzero(nulled), received, energy)
        heard_now = channels.with_pilots(self._around.pilot_mw).heard @ self._around.data_mw
        interference = self._one_plus(heard, 1 + heard_now)

        wanted = np.log(channels.array_gain) + received[own] + energy[own]
        terms = [(links, training + interference[channels.receiver_of_link] - wanted)]
        if (sharer := shared[channels.at_cell[shared]]).size:
            coherent, user = received + energy, channels.victim[sharer]
            terms.append((user, coherent[sharer] - coherent[own[user]]))
        # A pair's own estimation error: the rest of its slot over its own pilot energy.
        if (pair := links[system.users :]).size:
            terms.append((pair, -energy[own[pair]]))
        if (sharer := shared[~channels.at_cell[shared]]).size:
            pair = channels.victim[sharer]
            terms.append((pair, energy[sharer] - energy[own[pair]]))
        return [(rows, monomials - np.log(channels.offset[rows])) for rows, monomials in terms]

    def _residual_terms(
        self, nulled: Indices, received: cp.Expression, energy: cp.Expression
    ) -> Posynomial:
        """What ZF leaves of each channel: p G · (rest of its slot) / (whole slot).

        The divisor is a posynomial, so the monomial that touches it from below at `around`
        stands in for it: Lemma 1 of the paper.
        """
        channels = self._channels
        energy_now, others_now = channels.training(self._around.pilot_mw)
        total_now = (energy_now + others_now)[nulled]
        in_slot = _scatter(channels.slot[nulled], channels.slots)
        change = cp.multiply(
            energy_now[nulled] / total_now, energy[nulled] - np.log(energy_now[nulled])
        )
        # Its own variable, or every term would repeat the whole sum.
        growth = cp.Variable(channels.slots)
        self._constraints.append(growth == in_slot @ change)
        over_total = received[nulled] - np.log(total_now) - growth[channels.slot[nulled]]

        terms = [(channels.receiver[nulled], over_total)]
        channel, other = (in_slot.T @ in_slot).nonzero()
        if (apart := channel != other).any():
            channel, other = channel[apart], other[apart]
            terms.append(
                (channels.receiver[nulled[channel]], over_total[channel] + energy[nulled[other]])
            )
        return terms


def _scatter(rows: Indices, size: int) -> sparse.csr_array:
    """The matrix that adds entry n of a vector to row `rows[n]`."""
    count = len(rows)
    return sparse.csr_array((np.ones(count), (rows, np.arange(count))), shape=(size, count))


def _times(matrix: sparse.csr_array, log_power: cp.Expression) -> Posynomial:
    """The posynomial `matrix @ power`."""
    entries = matrix.tocoo()
    return [(entries.row, np.log(entries.data) + log_power[entries.col])] if entries.nnz else []
