"""What each link delivers: send pilots over fading channels, estimate, combine, and average.

No formula of Underlay's model is used. Links are numbered with the cellular users first, and so
are pilots.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np


@dataclass(frozen=True)
class Channels:
    """Samples of every path's fading, one for each coherence block."""

    cell: np.ndarray  # [user] its serving cell
    to_cells: np.ndarray  # [cell, sample, link, antenna] complex64, with a mean square of 1
    to_pairs: np.ndarray  # [pair, link, sample] likewise
    gain: np.ndarray  # [receiver, link] mean power gain per antenna; cells first, then pairs
    noise_seed: int = 0

    @cached_property
    def receiver(self) -> np.ndarray:
        """[link] its row of `gain`."""
        return np.concatenate([self.cell, len(self.to_cells) + np.arange(len(self.to_pairs))])

    @property
    def own_gain(self) -> np.ndarray:
        return self.gain[self.receiver, np.arange(self.gain.shape[1])]


@dataclass(frozen=True)
class Frame:
    """What every coherence block has in common."""

    cellular_pilots: int
    d2d_pilots: int
    coherence_samples: int = 200
    noise_dbm: float = -94
    max_power_dbm: float = 23
    min_power_dbm: float = -40

    @property
    def pilots(self) -> int:
        return self.cellular_pilots + self.d2d_pilots

    @property
    def data_share(self) -> float:
        return 1 - self.pilots / self.coherence_samples


@dataclass(frozen=True)
class Transmission:
    """What each link sends. One that is off the air has powers of -inf."""

    pilot: np.ndarray
    data_power_dbm: np.ndarray
    pilot_power_dbm: np.ndarray

    @property
    def on_air(self) -> np.ndarray:
        return np.isfinite(self.data_power_dbm)


def delivered_se(
    channels: Channels, frame: Frame, sent: Transmission, processing: str, hardened: bool = False
) -> np.ndarray:
    """Each link's ergodic SE in bit/s/Hz, and 0 for one that is off the air.

    `processing` is "mr" or "zf". With `hardened`, a cellular user's disturbance is averaged
    before the logarithm is taken, as in the use-and-then-forget bound.
    """
    se = np.zeros(len(sent.pilot))
    for receiver in np.unique(channels.receiver[sent.on_air]):
        served = (channels.receiver == receiver) & sent.on_air
        se[served] = se_at(receiver, channels, frame, sent, processing, hardened)
    return se


def se_at(
    receiver: int,
    channels: Channels,
    frame: Frame,
    sent: Transmission,
    processing: str,
    hardened: bool = False,
) -> np.ndarray:
    """`delivered_se` of the links on the air that one receiver serves."""
    served = np.flatnonzero((channels.receiver == receiver) & sent.on_air)
    gain = channels.gain[receiver] / 10 ** (frame.noise_dbm / 10)
    snr = gain * 10 ** (sent.data_power_dbm / 10)
    pilot_snr = frame.pilots * gain * 10 ** (sent.pilot_power_dbm / 10)

    # Idle pilots are not listened to. A silent link adds nothing, whichever pilot it is put on.
    pilot = np.zeros_like(sent.pilot)
    in_use, pilot[sent.on_air] = np.unique(sent.pilot[sent.on_air], return_inverse=True)
    snr_on_pilot = (pilot == np.arange(len(in_use))[:, None]) * pilot_snr

    pair = receiver - len(channels.to_cells)
    fading = channels.to_pairs[pair] if pair >= 0 else channels.to_cells[receiver]
    heard = despread(fading, snr_on_pilot, (channels.noise_seed, receiver))
    if pair >= 0:
        sinr = pair_sinr(heard, served[0], pilot, snr, pilot_snr)[:, None]
    else:
        combiners = {"mr": maximum_ratio, "zf": zero_forcing}[processing](heard, pilot[served])
        signal, disturbance = combine(combiners, fading, served, snr)
        sinr = signal / (disturbance.mean(0, keepdims=True) if hardened else disturbance)
    return frame.data_share * np.log2(1 + sinr).mean(0)


@cache
def noise(shape: tuple[int, ...], seed: tuple[int, ...]) -> np.ndarray:
    """The same on every call, so that two allocations are compared on equal terms."""
    parts = np.random.default_rng(seed).standard_normal((*shape, 2), np.float32)
    return parts.view(np.complex64)[..., 0] * 0.5**0.5


def despread(fading: np.ndarray, pilot_snr: np.ndarray, seed: tuple[int, ...]) -> np.ndarray:
    """What arrives on each pilot: as `fading`, with pilots for links. SNRs are [pilot, link]."""
    # The amplitudes are real, so a real matrix product does it, and faster.
    heard = (np.sqrt(pilot_snr, dtype=np.float32) @ fading.view(np.float32)).view(np.complex64)
    return heard + noise(heard.shape, seed)


# A combiner is a row [sample, user, antenna], scaled to pass its user's channel estimate with a
# gain that is the same in every block.


def maximum_ratio(heard: np.ndarray, own_pilots: np.ndarray) -> np.ndarray:
    own = heard[:, own_pilots]
    return own.conj() / np.vecdot(own, own).real[..., None]


def zero_forcing(heard: np.ndarray, own_pilots: np.ndarray) -> np.ndarray:
    """Nulls what arrives on every other pilot, the pairs' included."""
    adjoint = heard.conj()
    inverse = np.linalg.inv(adjoint @ heard.mT)
    return inverse[:, own_pilots] @ adjoint


def combine(
    combiners: np.ndarray, fading: np.ndarray, users: np.ndarray, snr: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Signal [user] and disturbance [sample, user] after combining.

    The receiver does not know the true channel. It counts on the mean gain through its combiner,
    and what the user's own gain departs from that is disturbance too.
    """
    through = fading @ combiners.mT  # [sample, link, user]
    own = users, np.arange(len(users))
    expected = through[:, *own].mean(0)
    through[:, *own] -= expected
    interference = snr.astype(np.float32) @ (through.real**2 + through.imag**2)
    return snr[users] * abs(expected) ** 2, interference + np.vecdot(combiners, combiners).real


def pair_sinr(
    heard: np.ndarray, link: int, pilot: np.ndarray, snr: np.ndarray, pilot_snr: np.ndarray
) -> np.ndarray:
    """[sample] at one antenna, which knows each link's linear MMSE estimate and its mean error."""
    mean_heard = 1 + np.bincount(pilot, pilot_snr)[pilot]
    unknown = snr @ (1 - pilot_snr / mean_heard)
    known = snr * pilot_snr / mean_heard**2  # a link's estimated power, per unit heard on its pilot
    others = np.bincount(pilot, known * (np.arange(len(pilot)) != link))
    power = abs(heard) ** 2
    return known[link] * power[pilot[link]] / (1 + unknown + others @ power)
