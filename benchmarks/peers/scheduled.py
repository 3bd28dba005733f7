"""Two peers for scheduled MMSE networks with tied pilots. Both are SciPy's L-BFGS-B."""

from math import log

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds

from benchmarks.peers.quasi_newton import LOWEST, minimize_within
from underlay.model.scheduled import REJECTION
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.problem import Powers, Problem

# As a factor on the tolerance: the loosest power of ten that comes within about 0.001 dB.
STOP = {"proportional_fair": 0.1, "harmonic_mean": 0.01}


def in_numpy(problem: Problem, seconds: float) -> Powers:
    """What a skilled user would write: the model and its gradient on sparse arrays."""
    return _lbfgsb(problem, _Model(problem).total, seconds)


def on_our_kernels(problem: Problem, seconds: float) -> Powers:
    """It borrows Underlay's compiled model, and so compares the methods alone."""
    ours = LogProblem(problem)
    return _lbfgsb(problem, lambda z: (ours.value_at(ours.high + z), ours.mean_gradient()), seconds)


def _lbfgsb(problem, total, seconds):
    links = problem.system.links

    def scaled(z):  # L-BFGS-B's first step assumes a gradient of about 1 for each variable.
        value, gradient = total(z)
        return links * (1 + value), links * gradient

    options = {"ftol": problem.tolerance * STOP[problem.objective], "gtol": 0}
    how = {"method": "L-BFGS-B", "bounds": Bounds(LOWEST, 0), "options": options}
    mw = problem.data.high_mw * np.exp(minimize_within(scaled, np.zeros(links), seconds, **how))
    return Powers(mw, mw)


class _Model:
    """Every cell has layers. z is ln of each power over its maximum."""

    def __init__(self, problem):
        self.problem, system = problem, problem.system
        start, link, gain = system.gains
        share, cells, users, self.home = system.share, system.cells, system.users, system.receiver
        row = np.repeat(np.arange(system.receivers), np.diff(start))
        snr, own = gain * (problem.data.high_mw / system.band)[link], self.home[link] == row
        self.m = REJECTION * np.sqrt(system.antennas - 1)
        self.own_snr, self.own_m = np.zeros((2, system.links))
        self.own_snr[link[own]], self.own_m[:users] = snr[own], self.m[self.home[:users]]
        self.antennas = system.link_array_gain
        layers, self.alongside = system.schedule.layers[self.home[:users]], np.zeros(system.links)
        self.alongside[:users] = share[:users] * (layers - 1) / (layers - share[:users] + 1e-12)

        def matrix(weight):
            kept = weight > 0
            entries = (weight * share[link] * snr)[kept], (row[kept], link[kept])
            return sparse.csr_array(entries, (system.receivers, system.links))

        at_cell = row < cells
        pair_pilot = np.append(np.full(cells, -9), system.pilot[users:])[row]
        m = np.where(at_cell, np.resize(self.m, len(start))[row], (1 - share[link]) / 2)
        by_chance = (link < users) / system.cellular_pilots / (1 + m) ** 2
        chance = np.where(at_cell, by_chance, system.pilot[link] == pair_pilot)
        self.copilots = matrix(system.pilot_length * chance * ~own)
        self.row, self.link, self.snr = row[~own], link[~own], snr[~own]
        self.mean_snr, self.strength = share[self.link] * self.snr, m[~own] * self.snr
        self.heard = np.ones(system.receivers)

    def total(self, z):
        system, x, home, rows = self.problem.system, np.exp(z), self.home, len(self.heard)
        b, pilot_noise = self.own_snr * x, 1 + (self.copilots @ x)[home]
        a = system.pilot_length * b
        nmse = pilot_noise / (pilot_noise + a)
        signal, error = b * (1 - nmse), b * nmse
        row = np.append(self.row, home)
        mean = np.append(self.mean_snr * x[self.link], self.alongside * signal)
        strength = np.append(self.strength * x[self.link], self.own_m * signal)
        noise = 1 + np.bincount(home, self.alongside * error, rows)
        heard, before = noise + np.bincount(row, mean, rows), np.inf
        while np.abs(before / heard - 1).max() > 1e-7:  # Newton's method on Tse and Hanly's sum
            passed = 1 / (1 + strength / heard[row])
            feedback = 1 / (1 - np.bincount(row, mean * passed * (1 - passed), rows) / heard)
            before, heard = heard, feedback * (noise + np.bincount(row, mean * passed**2, rows))
        own_passed, own_part = passed[-len(x) :], self.alongside * signal
        disturbance = heard[home] + (1 - self.alongside) * error - own_part * own_passed
        value, weight = self._utility(self.antennas * signal / disturbance)

        # The chain rule, backwards.
        per_unit = weight / disturbance
        by_heard = per_unit * (1 - own_part * own_passed * (1 - own_passed) / heard[home])
        price = feedback * np.bincount(home, by_heard, rows)
        by_signal = (price[home] - per_unit) * own_part * own_passed**2 - weight
        by_error = (price[home] * self.alongside + per_unit * (1 - self.alongside)) * error
        by_noise = (by_error * (1 - nmse) - by_signal * nmse) / pilot_noise
        foreign = (price[row] * mean * passed**2)[: len(self.link)]
        linear = np.bincount(home, by_noise, rows) @ self.copilots
        own = by_signal * (1 + nmse) + by_error * nmse
        return value, own + x * linear + np.bincount(self.link, foreign, len(x))

    def _utility(self, sinr):
        """Minus the objective, and its slope in each −ln SINR."""
        system = self.problem.system
        efficiency, gap, max_se = system.link_adaptation
        nats = np.log1p(sinr / gap)
        uncapped = efficiency * system.prelog / log(2) * nats
        over = 1 + (uncapped / max_se) ** 8
        se, rise = uncapped / over ** (1 / 8), sinr / (gap + sinr) / nats / over
        if self.problem.objective == "proportional_fair":
            return -np.log(se).mean(), rise / len(se)
        time = 1 / (system.share * se)
        return log(time.mean()), rise * time / time.sum()
