"""The linear coupling, in which textbooks give any receiver: SINR = signal · p / (C p + noise).

Its system has a receiver for each link. The gains are C over the noise, diagonal and all, and the
SINR offsets are the signal over the noise. There are no pilots.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from underlay.model.factored import FactoredModel, Linearisation, Sums
from underlay.model.seam import sparse_matrix
from underlay.model.system import System, Vector


class CouplingModel(FactoredModel):
    @staticmethod
    def is_convex(system: System, pilot_powers_vary: bool) -> bool:
        return True

    @property
    def has_rough_hessian(self) -> bool:
        return False

    def linearise(self, data_mw: Vector, pilot_mw: Vector) -> Linearisation:
        disturbance, one = 1 + self._coupling @ data_mw, np.ones(self.links)
        heard = Sums(self._coupling, data_mw, 0.0, self.system.receiver, 1 / disturbance)
        return Linearisation(np.log(disturbance / data_mw), [heard], -one, 0 * one, one, 0 * one)

    @cached_property
    def _coupling(self) -> csr_array:
        return sparse_matrix(self.system.gains, self.links)

    def _signal_gain(self) -> Vector:
        return np.ones(self.links)
