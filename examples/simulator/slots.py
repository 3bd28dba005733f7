"""A scheduled uplink, slot by slot: who sends where, at what SINR, and what is decoded.

No formula of Underlay's model is used. As in NR, power control fixes a device's power on each
resource block, and the scheduler grants it no more blocks than it has the power for.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .link_adaptation import LinkAdaptation, McsTable
from .receivers import Channels

# Blocks are granted in groups, each of which fades on its own.
RESOURCE_BLOCKS, GROUP_BLOCKS, SUBCARRIER_KHZ = 48, 4, 30
GROUPS = RESOURCE_BLOCKS // GROUP_BLOCKS
BANDWIDTH_MHZ = RESOURCE_BLOCKS * 12 * SUBCARRIER_KHZ / 1000
BLOCK_SYMBOLS, PILOT_SYMBOLS = 168, 24  # in one block of one slot, with two DM-RS symbols
NOISE_DBM, MAX_POWER_DBM, MIN_POWER_DBM = -94.6, 23, -40  # each over the whole carrier

PAIR_GROUPS = 3  # A pair picks so many at random in every slot, and no scheduler knows of it.
FADE_SLOTS = 10  # The fading stands still for so long, and so does who is idle.
SETTLING_SLOTS, COUNTED_SLOTS = 40, 120
FAIRNESS_SLOTS = 30  # the memory of the proportional fair scheduler


class Figures(NamedTuple):
    """Of the links' throughputs, in Mbit/s."""

    mean: float  # geometric
    edge: float  # the 5th percentile


class Period(NamedTuple):
    """What a gNB's counters show of each link."""

    throughput_mbps: np.ndarray
    share: np.ndarray  # of the carrier's time and frequency
    resource_blocks: np.ndarray  # in its mean grant
    sinr_db: np.ndarray  # the SINR that gives its mean log(1 + SINR)

    def figures(self) -> Figures:
        mbps = self.throughput_mbps
        return Figures(float(np.prod(mbps ** (1 / len(mbps)))), float(np.percentile(mbps, 5)))


@dataclass(frozen=True)
class Uplink:
    channels: Channels
    mcs_table: McsTable
    layers: int = 4
    bursty: bool = False  # Half of the users are idle, and then the other half.
    seed: int = 0

    def run(self, block_power_dbm: np.ndarray) -> Period:
        """One period, from the power [link] that each device is told to send on a block."""
        power_mw, most_groups = within_limits(block_power_dbm)
        snr = self.channels.gain * power_mw * RESOURCE_BLOCKS / 10 ** (NOISE_DBM / 10)
        users, links = len(self.channels.cell), len(power_mw)
        random = np.random.default_rng(self.seed)
        scheduler = Scheduler(self.channels, self.layers)
        adaptation = LinkAdaptation(self.mcs_table, links)

        slots = SETTLING_SLOTS + COUNTED_SLOTS
        granted, decoded, capacity = np.zeros((3, slots, links))
        for slot, busy in enumerate(self._busy(slots, random)):
            rate = adaptation.se[adaptation.mcs()]
            grants = scheduler.grant(rate[:users], most_groups[:users] * busy, random)
            pairs = random.random((links - users, GROUPS)).argsort() < PAIR_GROUPS
            pairs &= pairs.cumsum(1) <= most_groups[users:, None]
            sinr = slot_sinr(self.channels, snr, grants, pairs, slot)

            granted[slot], capacity[slot] = np.count_nonzero(sinr, 1), np.log2(1 + sinr).sum(1)
            sent = np.flatnonzero(granted[slot])
            effective_db = sinr_db_for(capacity[slot, sent] / granted[slot, sent])
            decoded[slot, sent] = granted[slot, sent] * adaptation.decode(sent, effective_db)

        granted, decoded, capacity = (a[SETTLING_SLOTS:] for a in (granted, decoded, capacity))
        data_mhz = BANDWIDTH_MHZ * (1 - PILOT_SYMBOLS / BLOCK_SYMBOLS)
        return Period(
            throughput_mbps=decoded.mean(0) / GROUPS * data_mhz,
            share=granted.mean(0) / GROUPS,
            resource_blocks=GROUP_BLOCKS * granted.sum(0) / np.count_nonzero(granted, 0),
            sinr_db=sinr_db_for(capacity.sum(0) / granted.sum(0)),
        )

    def _busy(self, slots: int, random: np.random.Generator) -> np.ndarray:
        """[slot, user] whether it has data to send."""
        users = len(self.channels.cell)
        if not self.bursty:
            return np.ones((slots, users), bool)
        first_half = random.random((slots // FADE_SLOTS // 2, users)).argsort() < users / 2
        in_turn = np.stack([first_half, ~first_half], axis=1).reshape(-1, users)
        return in_turn.repeat(FADE_SLOTS, axis=0)


def within_limits(block_power_dbm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[link] the power on a block in mW, and the most groups that its headroom allows."""
    max_mw, min_mw = 10 ** (MAX_POWER_DBM / 10), 10 ** (MIN_POWER_DBM / 10)
    power_mw = np.clip(10 ** (block_power_dbm / 10), min_mw / GROUP_BLOCKS, max_mw / GROUP_BLOCKS)
    return power_mw, np.floor(max_mw / (power_mw * GROUP_BLOCKS) + 1e-6)


def sinr_db_for(capacity: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.expm1(capacity * np.log(2)))


class Scheduler:
    """Proportional fair: each group goes to the users with the highest rate over their average."""

    def __init__(self, channels: Channels, layers: int) -> None:
        cells, self.layers = len(channels.to_cells), layers
        # [cell, place] its users, and then -1. That index finds a last entry, which is nobody's.
        self.users = places_of(channels.cell == np.arange(cells)[:, None], layers)
        self.average, self.slots = np.full(self.users.shape, 1e-9), 0

    def grant(
        self, rate: np.ndarray, most_groups: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """[cell, group, layer] who sends there in the next slot, or -1."""
        rate, left = (np.append(values, 0)[self.users] for values in (rate, most_groups))
        self.slots += 1
        weight = 1 / min(self.slots + 1, FAIRNESS_SLOTS)
        self.average[left > 0] *= 1 - weight
        cell = np.arange(len(self.users))[:, None]
        grants = np.empty((len(cell), GROUPS, self.layers), int)
        for group in range(GROUPS):
            best = cell, np.argsort(-rate / self.average * (left > 0))[:, : self.layers]
            grants[:, group] = np.where(left[best] > 0, self.users[best], -1)
            self.average[best] += weight * rate[best] * (left[best] > 0)
            left[best] -= 1
        return grants[cell, random.random((len(cell), GROUPS)).argsort()]  # frequency hopping


def places_of(chosen: np.ndarray, at_least: int = 0) -> np.ndarray:
    """For each row, the indices at which it is true, filled up with -1 to a common length."""
    place = chosen.cumsum(1) - 1
    places = np.full((len(chosen), max(chosen.sum(1).max(), at_least)), -1)
    row, index = np.nonzero(chosen)
    places[row, place[chosen]] = index
    return places


def slot_sinr(
    channels: Channels, snr: np.ndarray, grants: np.ndarray, pairs: np.ndarray, slot: int
) -> np.ndarray:
    """[link, group], and 0 where it does not send. `pairs` is [pair, group]: whether it sends."""
    cells, _, layers = grants.shape
    users, links = len(channels.cell), snr.shape[1]
    sample = slot // FADE_SLOTS * GROUPS + np.arange(GROUPS)
    sending = np.zeros((links + 1, GROUPS), bool)  # The last row takes the grants to nobody.
    sending[grants, np.arange(GROUPS)[:, None]], sending[users:links] = True, pairs
    sinr = np.zeros(sending.shape)

    senders = places_of(sending[:links].T)
    random, antennas = np.random.default_rng(slot), channels.to_cells.shape[-1]
    pilot_noise, leak = (despread(random, layers, n) for n in (antennas, senders.shape[1]))
    for cell, fading in enumerate(channels.to_cells):
        amplitude = np.sqrt(np.append(snr[cell], 0), dtype=np.float32)
        own = fading[sample[:, None], grants[cell]] * amplitude[grants[cell], None]
        amplitude[:users][channels.cell == cell] = 0
        others = fading[sample[:, None], senders] * amplitude[senders, None]
        estimate = (own + leak @ others + pilot_noise) * (grants[cell, ..., None] >= 0)
        sinr[grants[cell], np.arange(GROUPS)[:, None]] = irc_sinr(own, estimate, others)

    heard = snr[cells:, :, None] * abs(channels.to_pairs[:, :, sample]) ** 2 * sending[:links]
    signal = heard[np.arange(links - users), np.arange(users, links)]
    sinr[users:links] = signal / (1 + heard.sum(1) - signal)
    return sinr[:links]


def despread(random: np.random.Generator, layers: int, count: int) -> np.ndarray:
    """[group, layer, count] how much of something foreign ends up in a channel estimate.

    A cell's own pilots are orthogonal. Those of other devices are scrambled, so they look like
    noise, and despreading leaves 1 / PILOT_SYMBOLS of the power of either.
    """
    parts = random.standard_normal((count, GROUPS, layers, 2), np.float32)
    return parts.view(np.complex64)[..., 0].transpose(1, 2, 0).copy() / (2 * PILOT_SYMBOLS) ** 0.5


def irc_sinr(own: np.ndarray, estimate: np.ndarray, others: np.ndarray) -> np.ndarray:
    """[group, layer] after MMSE-IRC, from channels [group, sender, antenna] over the noise.

    The receiver has estimates of its own users' channels, and the covariance of all the rest.
    """
    rest = (others.mT @ others.conj()).astype(complex) + np.eye(own.shape[-1])
    columns = estimate.mT.astype(complex)
    combiners = np.linalg.solve(rest + columns @ columns.conj().mT, columns)
    through = abs(own.conj() @ combiners) ** 2  # [group, sender, layer]
    signal = through.diagonal(axis1=1, axis2=2)
    disturbance = through.sum(1) - signal + np.vecdot(combiners, rest @ combiners, axis=1).real
    return np.divide(signal, disturbance, out=np.zeros_like(signal), where=signal > 0)
