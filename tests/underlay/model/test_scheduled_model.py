"""The scheduled model against the paper's, its own equations, and cases worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from testbed.networks import drop, small_drop, wild
from testbed.scheduled import scheduled_sinr, with_random_schedule
from tests.support.columns import to_arrays
from underlay import Network
from underlay.model.rates import both_sinrs, log_se, sinr_for, spectral_efficiency
from underlay.model.system import ANY_PILOT, LinkAdaptation, Schedule, SparseGains, System
from underlay.planning.subsets import without_others


def system_of(network, processing):
    return replace(to_arrays(Network.model_validate(network))[0], processing=processing)


def powers_for(system):
    return 200 * 10 ** np.random.default_rng(0).uniform(-3, 0, (2, system.links))


def at_shares(system, share):
    return replace(system, schedule=Schedule(share, np.ones(system.links), 0 * system.antennas))


@pytest.mark.parametrize("processing", ["mr", "zf"])
def test_with_every_share_1_it_is_the_papers_model(processing):
    for network in [drop(), *(wild(seed, span_db=90) for seed in range(20))]:
        system = system_of(network, processing)
        found = both_sinrs(at_shares(system, np.ones(system.links)), *powers_for(system))
        np.testing.assert_allclose(found, both_sinrs(system, *powers_for(system)), rtol=1e-8)


@pytest.mark.parametrize("processing", ["mr", "zf", "mmse"])
def test_an_idle_link_disturbs_nobody(processing):
    system = system_of(drop(), processing)
    sends, powers = system.pilot % 3 > 0, powers_for(system)
    with_idle = np.array(both_sinrs(at_shares(system, 1.0 * sends), *powers))
    alone = both_sinrs(without_others(system, np.flatnonzero(sends)), *powers[:, sends])
    np.testing.assert_allclose(with_idle[:, sends], alone, rtol=1e-8)


@pytest.mark.parametrize("processing", ["mr", "zf", "mmse"])
def test_the_kernels_compute_the_equations(processing):
    for seed, network in enumerate([small_drop(), *(wild(seed, span_db=60) for seed in range(8))]):
        system = with_random_schedule(system_of(network, processing), seed)
        expected = scheduled_sinr(system, *powers_for(system))
        np.testing.assert_allclose(both_sinrs(system, *powers_for(system))[0], expected, rtol=1e-8)


def one_cell(snr, antennas, layers, pilots):
    """Users who share the cell's layers equally, at an SNR per mW each."""
    users = len(snr)
    gains = SparseGains(np.array([0, users]), np.arange(users, dtype=np.uint32), np.array(snr))
    schedule = Schedule(np.full(users, layers / users), np.ones(users), np.array([layers]))
    arrays = np.zeros(users, int), np.full(users, ANY_PILOT), np.array([antennas])
    return System(gains, *arrays, users, pilots, 0, 10 * pilots, None, "mmse", schedule)


def test_with_one_antenna_and_one_layer_mmse_is_the_plain_receiver():
    system = one_cell([1.0, 30.0, 1000.0], antennas=1, layers=1, pilots=10**5)
    assert both_sinrs(system, np.ones(3), np.ones(3))[0] == pytest.approx([1, 30, 1000], rel=1e-4)


@pytest.mark.parametrize("users", [4, 5, 40])
def test_a_user_of_four_layers_is_disturbed_by_three_others(users):
    system = replace(one_cell([10.0] * users, 16, layers=4, pilots=10**5), processing="mr")
    sinr = both_sinrs(system, np.ones(users), np.ones(users))[0]
    assert sinr == pytest.approx(16 * 10 / (1 + 10 + 3 * 10), rel=1e-4)


@pytest.mark.parametrize(
    ("share", "neighbour_snr"), [(0.1, 100), (0.25, 10), (0.25, 100), (0.5, 1), (0.5, 10)]
)
def test_a_pair_gets_about_the_mean_of_its_rates_with_a_neighbour_and_without(share, neighbour_snr):
    links = np.array([0, 1, 1], np.uint32)
    gains = SparseGains(np.array([0, 2, 3]), links, np.array([100.0, neighbour_snr, 1]))
    system = System(gains, np.arange(2), np.arange(2), np.empty(0, int), 0, 0, 2, 100)

    def rates(neighbours_share):
        scheduled = at_shares(system, np.array([1.0, neighbours_share]))
        return np.log1p(both_sinrs(scheduled, np.ones(2), np.full(2, 1e6)))[:, 0]

    assert rates(share) == pytest.approx(share * rates(1) + (1 - share) * rates(0), rel=0.08)


def test_link_adaptation_scales_shifts_and_caps_the_se():
    system = replace(one_cell([1.0], 1, 1, 20), link_adaptation=LinkAdaptation(0.75, 2.0, 4.0))
    sinr = np.array([2.0, 30.0, 1e6])
    assert spectral_efficiency(system, sinr) == pytest.approx([0.675, 2.7, 4.0])
    assert sinr_for(system, np.array([0.675, 2.7])) == pytest.approx(sinr[:2])

    x, step = np.linspace(-8, 12, 41), 1e-4
    (value, rise, flattening), above, below = (log_se(system, x + d) for d in (0, step, -step))
    assert rise == pytest.approx((above[0] - below[0]) / 2 / step, abs=1e-7)
    assert flattening == pytest.approx((below[1] - above[1]) / 2 / step, abs=1e-7)
    rounded_off = np.exp(value) / spectral_efficiency(system, np.exp(x))
    assert 0.917 < rounded_off.min() < rounded_off.max() < 1 + 1e-12
