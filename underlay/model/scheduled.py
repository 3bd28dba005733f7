"""The paper's physics, averaged over who is on the air, for MR, ZF and MMSE.

At a receiver, link j arrives with the data SNR b = p G / band and the pilot SNR a = τ q G / band,
on the resources of its grant. Its *copilots* are the links that send its pilot at that moment, and
Σ_c is a sum over them, each weighted by the chance of that. Link u then has

    T = 1 + a_u + Σ_c a        signal = b_u a_u / T        error = b_u − signal

    SINR_u = A · signal / (I + error + [signal, under MR] + A' Σ_c a b / T).

I is the noise and the other links' interference, from `kernels/interference.py`. A is the array
gain, and A' is how much of it the copilots get too, beyond what I counts:

    MR      A = antennas                              A' = A
    ZF      A = antennas − layers − pilots in use     A' = A
    MMSE    A = antennas                              A' = 0: it rejects a copilot like any other
    pair    A = 1                                     A' = 0

For the same reason a copilot counts in MMSE's T with only 1 / (1 + m)², where m is the rejection.

With every share 1 and named pilots, MR, ZF and the pairs have exactly the SINRs of `sinr.py`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from underlay.model.factored import FactoredModel, Linearisation, Sums
from underlay.model.kernels.interference import Receivers, Senders, copilots, interference
from underlay.model.kernels.pilot_sums import own_gains
from underlay.model.seam import PairSinr, PilotPower, rows_of, sparse_matrix
from underlay.model.system import ANY_PILOT, Indices, System, Vector

# MMSE's rejection of one interferer is this times √(antennas − 1), by a fit to simulated MMSE-IRC
# (docs/field.md). Independent antennas would give about their number, but a panel's are correlated.
REJECTION = 2.0
_PERFECT = 1e30  # the rejection of ZF


class _Receiver(NamedTuple):
    rejection: Callable[[Indices], Vector | float]  # m, from each cell's antennas
    keeps_signal: bool = False  # the fading of its own signal counts as a disturbance
    rejects_copilots: bool = False


_RECEIVERS = {
    "mr": _Receiver(lambda _: 0.0, keeps_signal=True),
    "zf": _Receiver(lambda _: _PERFECT),
    "mmse": _Receiver(lambda antennas: REJECTION * np.sqrt(antennas - 1), rejects_copilots=True),
}


class ScheduledModel(FactoredModel):
    def __init__(
        self, system: System, pilots: PilotPower, pilot_mw: Vector, pairs: PairSinr
    ) -> None:
        super().__init__(system, pilots, pilot_mw, pairs)
        link, (gains, self._row) = self.detector_link, rows_of(system, pairs)
        pools = system.cellular_pilots, system.pilot_length
        self._senders = Senders(
            system.receiver, system.pilot, system.share, _share_alongside(system), *pools
        )

        rows, is_user = len(gains.start) - 1, link < system.users
        receiver, rejection, exact = np.arange(rows), np.zeros(rows), np.zeros(rows, np.bool_)
        receiver[self._row], exact[self._row[self.exact_from :]] = system.receiver[link], True
        kind = _RECEIVERS[system.processing]
        rejection[: system.cells] = kind.rejection(system.antennas)
        is_pair = receiver >= system.cells
        self._receivers = Receivers(gains, receiver, rejection, is_pair, exact, system.zero_forcing)

        self._gain = own_gains(system.gains, system.receiver)[link]
        self._array_gain = system.link_array_gain[link]
        self._coherent_gain = self._array_gain * is_user * (not kind.rejects_copilots)
        self._keeps_signal = is_user & kind.keeps_signal

        # All users of a cell with layers have the same copilots, so one of them stands for all.
        alike = np.where(system.pilot == ANY_PILOT, -1 - system.receiver, np.arange(self.links))
        _, listeners, place = np.unique(alike, return_index=True, return_inverse=True)
        heard, squared = copilots(system.gains, self._senders, listeners)
        at_listeners = rejection[system.receiver[listeners]] * kind.rejects_copilots
        left = heard.value / np.repeat((1 + at_listeners) ** 2, np.diff(heard.start))
        self._copilots = sparse_matrix(heard._replace(value=left), self.links)
        self._coherent = sparse_matrix(heard._replace(value=squared), self.links)
        self._copilot_row = place[link]

    @staticmethod
    def is_convex(system: System, pilot_powers_vary: bool) -> bool:
        """Where 1 / SINR is a posynomial. MMSE's is only with one antenna: it rejects nothing.

        Nor is a pair's, among links that send only at times.
        """
        if system.users < system.links and ((system.share > 0) & (system.share < 1)).any():
            return False
        if system.processing == "mmse":
            return bool((system.antennas[system.receiver[: system.users]] == 1).all())
        return not (system.zero_forcing and system.users and pilot_powers_vary)

    def linearise(self, data_mw: Vector, pilot_mw: Vector) -> Linearisation:
        system, link, row = self.system, self.detector_link, self._row
        data, pilot = data_mw / system.band, system.pilot_length * pilot_mw / system.band
        tied = self.pilots is PilotPower.TIED
        heard = interference(self._receivers, self._senders, data, pilot, tied)

        a, b = pilot[link] * self._gain, data[link] * self._gain
        pilot_noise = 1 + (self._copilots @ pilot)[self._copilot_row]
        total = pilot_noise + a
        nmse, signal = pilot_noise / total, b * a / total
        per_coherent = self._coherent_gain / total
        contamination = per_coherent * (self._coherent @ (data * pilot))[self._copilot_row]

        # The receiver's sum counts a link like any other, so its own part is put right here.
        everything, counted = heard.total[row], self._senders.alongside[link]
        rejection = self._receivers.rejection[row]
        passed = 1 / (1 + rejection * signal / everything)
        own_error, own_signal = (1 - counted) * b * nmse, (self._keeps_signal - counted) * signal
        disturbance = np.maximum(everything + own_signal * passed, 1) + own_error + contamination
        cost = np.log(disturbance / (self._array_gain * signal))
        cost[self.exact_from :] = heard.exact_cost[row[self.exact_from :]]

        # The cost's slopes in the logarithms of the signal, the error and T, and then in the sums.
        exponent = heard.exponent[row]
        per_unit = exponent / disturbance
        by_signal, by_error = per_unit * own_signal * passed**2 - exponent, per_unit * own_error
        by_total = -by_signal - by_error - per_unit * contamination
        by_pilot = by_signal * nmse - (by_error + per_unit * contamination) * a / total
        by_heard = per_unit * (1 + own_signal * passed * (1 - passed) / everything)
        by_copilots = by_total / total + by_error / pilot_noise
        gains, both, copilot_row = self._receivers.gains, data * pilot, self._copilot_row
        sums = [
            Sums(self._copilots, 0.0, pilot, copilot_row, by_copilots),
            Sums(self._coherent, both, both, copilot_row, per_unit * per_coherent),
            Sums(
                sparse_matrix(gains._replace(value=heard.by_data), self.links), 1, 0, row, by_heard
            ),
        ]
        if self.pilots is PilotPower.FREE:
            by_pilots = sparse_matrix(gains._replace(value=heard.by_pilot), self.links)
            sums.append(Sums(by_pilots, 0, 1, row, by_heard))
        return Linearisation(cost, sums, by_signal + by_error, by_pilot, exponent, nmse)


def _share_alongside(system: System) -> Vector:
    """The chance that a link sends on a resource on which its receiver decodes another link.

    Of L layers, that link takes one. With equal shares, this gives the others L − 1 in all.
    """
    users, alongside = system.users, system.share.copy()
    if system.schedule is not None:
        layers, share = system.schedule.layers[system.receiver[:users]], alongside[:users]
        share *= np.where(layers > 0, (layers - 1) / np.maximum(layers - share, 1e-9), 1)
    alongside[users:] = 0  # A pair's receiver decodes no other.
    return alongside
