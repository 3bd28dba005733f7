"""The SINR model in sparse NumPy, written apart from the native solver that it checks."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from underlay.model.system import Vector
from underlay.solvers.problem import Powers, Problem, Range


def pilot_limits(problem: Problem) -> Range:
    return problem.data if problem.tied else problem.pilot


def has_free_pilot_powers(problem: Problem) -> bool:
    low_mw, high_mw = pilot_limits(problem)
    return bool((low_mw < high_mw).any())


def full_power(problem: Problem) -> Powers:
    return Powers(problem.data.high_mw, pilot_limits(problem).high_mw)


class FixedPilots(NamedTuple):
    """With the pilots fixed, SINR = signal · p / (1 + (heard @ p)[receiver] + coherent @ p)."""

    signal: Vector  # [links], with the SINR offset
    heard: sparse.csr_array  # [receivers, links]
    coherent: sparse.csr_array  # [links, links]: pilot contamination


class Channels:
    """Every channel from a transmitter to a receiver that serves a link.

    A *slot* is one pilot as one receiver hears it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        system = problem.system
        receivers, self.receiver_of_link = np.unique(system.receiver, return_inverse=True)
        self.receivers = len(receivers)
        start, link, value = system.gains
        shape = (system.receivers, system.links)
        channels = sparse.csr_array((value, link, start), shape=shape)[receivers].tocoo()

        # One entry for each channel.
        self.receiver, self.link = channels.row.astype(np.int64), channels.col.astype(np.int64)
        self.gain: Vector = channels.data
        key = self.receiver * system.pilot_length + system.pilot[self.link]
        self.slot = np.unique(key, return_inverse=True)[1]
        self.slots = int(self.slot.max()) + 1
        self.is_own = self.receiver == self.receiver_of_link[self.link]
        self.at_cell = receivers[self.receiver] < system.cells

        # One entry for each link.
        self.own = np.flatnonzero(self.is_own)[np.argsort(self.link[self.is_own])]
        nulled = len(np.unique(system.pilot)) if problem.system.zero_forcing else 0
        self.offset = np.ones(system.links) if system.sinr_offset is None else system.sinr_offset
        self.array_gain = np.ones(system.links)
        self.array_gain[: system.users] = system.antennas[system.receiver[: system.users]] - nulled

        # The link that a channel contaminates by sharing its slot, or -1.
        served = np.full(self.slots, -1)
        served[self.slot[self.own]] = np.arange(system.links)
        self.victim = np.where(self.is_own, -1, served[self.slot])

    def training(self, pilot_mw: Vector) -> tuple[Vector, Vector]:
        """Each channel's pilot energy over the noise, and all else in its slot, noise included."""
        energy = self.problem.system.pilot_length * pilot_mw[self.link] * self.gain
        total = 1 + np.bincount(self.slot, energy)[self.slot]
        # Taking a dominant channel from the total would leave only rounding error.
        dominant = energy > total / 2
        minor = 1 + np.bincount(self.slot, energy * ~dominant)[self.slot]
        return energy, np.where(dominant, minor, total - energy)

    def with_pilots(self, pilot_mw: Vector) -> FixedPilots:
        links = self.problem.system.links
        energy, others = self.training(pilot_mw)
        estimate, error = self.gain * np.array([energy, others]) / (energy + others)
        cancelled = np.where(self.at_cell, self.problem.system.zero_forcing, self.is_own)
        heard = np.where(cancelled, error, self.gain)
        shared = self.at_cell & (self.victim >= 0)
        victim = self.victim[shared]
        coherent = self.array_gain[victim] * estimate[shared]
        return FixedPilots(
            self.offset * self.array_gain * estimate[self.own],
            sparse.csr_array((heard, (self.receiver, self.link)), shape=(self.receivers, links)),
            sparse.csr_array((coherent, (victim, self.link[shared])), shape=(links, links)),
        )

    def sinr(self, powers: Powers) -> Vector:
        signal, heard, coherent = self.with_pilots(powers.pilot_mw)
        data = powers.data_mw
        sinr: Vector = signal * data / (1 + (heard @ data)[self.receiver_of_link] + coherent @ data)
        return sinr

    def objective(self, powers: Powers) -> float:
        """The problem's objective, in ln SINR."""
        weight, sinr = self.problem.weight, self.sinr(powers)
        if self.problem.objective == "max_min":
            return float(np.log(sinr / weight).min())
        return float(np.average(np.log(sinr), weights=weight))
