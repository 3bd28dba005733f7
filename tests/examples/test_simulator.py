"""The simulator's baseline and receivers, on which the field figures rest."""

import itertools
from dataclasses import replace

import pytest

from examples.simulator.ran import Ran
from examples.simulator.receivers import Frame, delivered_se
from examples.simulator.town import town


@pytest.fixture(scope="module")
def cellular():
    """The town without its pairs, on few samples."""
    full = town(1)
    users, cells = len(full.cell), len(full.to_cells)
    channels = replace(
        full,
        to_cells=full.to_cells[:, :24, :users],
        to_pairs=full.to_pairs[:0],
        gain=full.gain[:cells, :users],
    )
    return Ran(channels, Frame(cellular_pilots=4, d2d_pilots=0))


def test_no_point_of_a_wide_grid_beats_tuned_open_loop(cellular):
    network = cellular.open_loop()
    grid = [network.se(point) for point in itertools.product(range(-20, 61, 4), range(0, 53, 4))]
    assert network.se(network.tuned_for_least()).min() >= 0.995 * max(map(min, grid))


def test_zf_beats_mr(cellular):
    network = cellular.open_loop()
    sent = network.transmission(network.usual)
    mr, zf = (delivered_se(cellular.channels, cellular.frame, sent, name) for name in ("mr", "zf"))
    assert zf.mean() > mr.mean()
