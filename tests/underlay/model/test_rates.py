"""The SINRs that are reported, summed receiver by receiver, are those that the solver sees."""

import numpy as np
import pytest

from testbed.networks import drop, wild
from tests.support.columns import to_arrays
from underlay import Network
from underlay.model.kernels.sinr_state import Pairs, evaluate, prepare
from underlay.model.rates import both_sinrs


@pytest.mark.parametrize("zero_forcing", [False, True], ids=["mr", "zf"])
def test_both_ways_agree_to_twelve_digits_at_any_snr(zero_forcing):
    random = np.random.default_rng(0)
    for network in [drop(), *(wild(seed, span_db=185) for seed in range(40))]:
        system, terms = to_arrays(Network.model_validate(network))
        data_mw, pilot_mw = terms.max_mw * 10 ** random.uniform(-4, 0, (2, system.links))
        found = both_sinrs(system, zero_forcing, data_mw, pilot_mw)
        for sinr, pairs in zip(found, (Pairs.APPROXIMATE, Pairs.EXACT), strict=True):
            signals = prepare(system, zero_forcing, pilot_mw, pairs=pairs)
            evaluate(signals, np.log(data_mw))
            np.testing.assert_allclose(sinr, np.exp(-signals.loss), rtol=1e-12)
