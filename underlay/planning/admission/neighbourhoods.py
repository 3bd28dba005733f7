"""Where in a large network floors may conflict, and which links take part."""

import numpy as np

from underlay.model.kernels.derivatives import data_load, push
from underlay.model.kernels.sinr_state import evaluate, prepare
from underlay.model.system import Indices, Mask
from underlay.solvers.problem import Problem

_OFF = 1e-20
_SWEEPS = 40
_HOPS = 3
_FAINT = 1e-3


class Neighbourhoods:
    """Judged at the powers that the `kept` links settle on when each aims for its own floor."""

    def __init__(self, problem: Problem, kept: Mask, largest: int) -> None:
        pilot_mw = problem.pilot.high_mw * np.where(kept, 1, _OFF)
        self._signals = prepare(problem.system, problem.zero_forcing, pilot_mw)
        self._largest, self._found = largest, dict[int, Indices]()
        high = np.log(problem.data.high_mw * np.where(kept, 1, _OFF))
        low = np.log(np.maximum(problem.data.low_mw * kept, _OFF * problem.data.high_mw))
        aim = np.log(np.maximum(problem.floor, _OFF))
        z = low
        for _ in range(_SWEEPS):
            evaluate(self._signals, z)
            wanted = z + self._signals.loss + aim
            z = np.clip(wanted, low, high)
        short = np.where(kept & (problem.floor > 0), wanted - high, 0)
        # Those that fall short even at their maximum, worst first.
        self.stuck: Indices = np.argsort(-short, kind="stable")[: np.count_nonzero(short > 0)]

    def around(self, link: int) -> Indices:
        """The link, those it disturbs, and those that disturb them in turn, nearest first."""
        if link not in self._found:
            hop = np.zeros(len(self._signals.loss))
            hop[link] = 1
            nearness = hop = hop + push(self._signals, hop)[0]
            for _ in range(_HOPS):
                hop = data_load(self._signals, np.where(hop > _FAINT, hop, 0))
                nearness = nearness + hop
            nearness[link] = np.inf
            nearest = np.argpartition(-nearness, self._largest)[: self._largest]
            self._found[link] = nearest[np.argsort(-nearness[nearest], kind="stable")]
        return self._found[link]
