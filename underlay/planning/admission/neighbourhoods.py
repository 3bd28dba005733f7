"""Where in a large network floors may conflict, and which links take part."""

import numpy as np

from underlay.model.kernels.derivatives import caused_interference, jacobian_product
from underlay.model.kernels.sinr_state import evaluate, prepare
from underlay.model.system import Indices, Mask
from underlay.solvers.problem import Problem

_OFF = 1e-20  # a share of the maximum power, or an SINR, that stands for 0 and has a logarithm
_SWEEPS = 40  # enough to show which links run into their maximum
_HOPS, _FAINT = 3, 1e-3  # interference is followed this far, while it is above this share


class Neighbourhoods:
    """Which links are coupled by interference, and which cannot reach their floors.

    Both are judged at the powers that the `kept` links settle on when each aims for its own floor
    (Foschini and Miljanic, IEEE Trans. Veh. Technol., 1993). A neighbourhood has `largest` links.
    """

    def __init__(self, problem: Problem, kept: Mask, largest: int) -> None:
        pilot_mw = problem.pilot.high_mw * np.where(kept, 1, _OFF)
        self._state = prepare(problem.system, problem.zero_forcing, pilot_mw)
        self._largest, self._found = largest, dict[int, Indices]()
        high = np.log(problem.data.high_mw * np.where(kept, 1, _OFF))
        low = np.log(np.maximum(problem.data.low_mw * kept, _OFF * problem.data.high_mw))
        aim = np.log(np.maximum(problem.floor, _OFF))
        z = low
        for _ in range(_SWEEPS):
            evaluate(self._state, z)
            wanted = z + self._state.cost + aim
            z = np.clip(wanted, low, high)
        short = np.where(kept & (problem.floor > 0), wanted - high, 0)
        # Those that fall short even at their maximum, worst first.
        self.short_links: Indices = np.argsort(-short, kind="stable")[: np.count_nonzero(short > 0)]

    def around(self, link: int) -> Indices:
        """The link, those it disturbs, and those that disturb them, most strongly coupled first."""
        if link not in self._found:
            hop = np.zeros(len(self._state.cost))
            hop[link] = 1
            nearness = hop = hop + jacobian_product(self._state, hop)[0]
            for _ in range(_HOPS):
                hop = caused_interference(self._state, np.where(hop > _FAINT, hop, 0))
                nearness = nearness + hop
            nearness[link] = np.inf
            nearest = np.argpartition(-nearness, self._largest)[: self._largest]
            self._found[link] = nearest[np.argsort(-nearness[nearest], kind="stable")]
        return self._found[link]
