"""The formulas against real channels: draw them, send pilots, estimate, combine."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import dft

from underlay.model import rates
from underlay.model.system import SparseGains, System

# Pilots 0-2 are cellular and 3-5 are D2D. 0 and 3 are shared, and 2 and 5 are idle.
# Cell 1 has nobody on pilot 1, and cell 2 has nobody at all.
PILOT = np.array([0, 1, 0, 3, 3, 4])
RECEIVER = np.array([0, 0, 1, 3, 4, 5])
ANTENNAS = np.array([9, 12, 4])
USERS, PILOT_LENGTH = 3, 6
GAIN = np.array(
    [
        [1.0, 0.4, 0.3, 0.2, 0.1, 0.3],
        [0.5, 0.2, 0.9, 0.0, 0.4, 0.1],
        [0.1, 0.1, 0.1, 0.1, 0.1, 0.1],
        [0.3, 0.0, 0.2, 6.0, 1.5, 0.4],
        [0.1, 0.6, 0.3, 0.8, 2.0, 0.0],
        [0.4, 0.2, 0.5, 0.3, 0.6, 9.0],
    ]
)
DATA_MW = np.array([1.0, 2.0, 0.7, 1.5, 0.8, 1.2])
PILOT_MW = np.array([0.6, 0.3, 1.1, 0.2, 0.9, 0.1])


@pytest.fixture(scope="module")
def system():
    rows = sparse.csr_array(GAIN)
    gains = SparseGains(rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data)
    return System(gains, RECEIVER, PILOT, ANTENNAS, USERS, 3, 3, coherence_samples=30)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def train(receiver, draws, antennas):
    """Channels [draw, antenna, link], and what arrives on each pilot [draw, antenna, pilot]."""
    rng = np.random.default_rng(receiver)
    channels = gaussian(rng, draws * antennas, len(PILOT)) * np.sqrt(GAIN[receiver])
    sequences = dft(PILOT_LENGTH)  # orthogonal, with samples of unit power
    sent = np.sqrt(PILOT_MW)[:, None] * sequences[PILOT]
    received = channels @ sent + gaussian(rng, draws * antennas, PILOT_LENGTH)
    despread = received @ sequences.conj().T
    return channels.reshape(draws, antennas, -1), despread.reshape(draws, antennas, -1)


def estimate(channels, despread):
    """The MMSE estimates, by regression: no formula of the model is used."""
    heard = despread[..., PILOT]
    return heard * (channels * heard.conj()).mean((0, 1)) / (abs(heard) ** 2).mean((0, 1))


def simulated_user_sinr(user, zero_forcing):
    cell = RECEIVER[user]
    channels, despread = train(cell, 40_000, ANTENNAS[cell])
    if zero_forcing:
        in_use = np.unique(PILOT)
        directions = despread[..., in_use]
        combiners = directions @ np.linalg.inv(directions.conj().mT @ directions)
        combiner = combiners[..., np.searchsorted(in_use, PILOT[user])]
    else:
        combiner = estimate(channels, despread)[..., user]
    # Only the mean gain counts as signal; all else that comes out of the combiner is noise.
    through = np.einsum("da,dal->dl", combiner.conj(), channels)
    signal = DATA_MW[user] * abs(through[:, user].mean()) ** 2
    output = (abs(through) ** 2).mean(0) @ DATA_MW + (abs(combiner) ** 2).sum(1).mean()
    return signal / (output - signal)


def simulated_pair(link):
    """Signal and disturbance in each draw, at a receiver that knows its estimates."""
    channels, despread = train(RECEIVER[link], 400_000, antennas=1)
    estimates = estimate(channels, despread)
    known = abs(estimates[:, 0]) ** 2 * DATA_MW
    unknown = (abs(channels - estimates) ** 2).mean((0, 1)) @ DATA_MW
    return known[:, link], 1 + unknown + np.delete(known, link, axis=1).sum(1)


@pytest.mark.parametrize("zero_forcing", [False, True], ids=["mr", "zf"])
def test_cellular_closed_form_matches_simulated_channels(system, zero_forcing):
    simulated = [simulated_user_sinr(user, zero_forcing) for user in range(USERS)]
    system = replace(system, processing="zf" if zero_forcing else "mr")
    predicted = rates.both_sinrs(system, DATA_MW, PILOT_MW)[0]
    assert predicted[:USERS] == pytest.approx(simulated, rel=0.02)


@pytest.mark.parametrize("link", [3, 4, 5])
def test_d2d_closed_form_and_exact_bound_match_simulated_channels(system, link):
    signal, disturbance = simulated_pair(link)
    closed_form, reported = rates.both_sinrs(system, DATA_MW, PILOT_MW)
    assert closed_form[link] == pytest.approx(signal.mean() / disturbance.mean(), rel=0.01)

    simulated_se = (1 - PILOT_LENGTH / 30) * np.log2(1 + signal / disturbance).mean()
    exact = reported[system.users :]
    assert rates.spectral_efficiency(system, exact)[link - USERS] == pytest.approx(
        simulated_se, abs=0.005
    )
    # The simulation is sharp enough to tell the two apart.
    assert rates.spectral_efficiency(system, closed_form)[link] > simulated_se + 0.02
