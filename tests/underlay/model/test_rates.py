"""The SINRs that are reported, those that the solver sees, and the paper's are all the same."""

from dataclasses import replace

import numpy as np
import pytest

from testbed.networks import drop, wild
from tests.support.columns import to_arrays
from underlay import Network
from underlay.model.paper import PaperModel
from underlay.model.rates import both_sinrs
from underlay.model.seam import PairSinr, PilotPower
from underlay.model.sinr import closed_form_sinr


@pytest.mark.parametrize("processing", ["mr", "zf"])
def test_both_ways_agree_to_twelve_digits_at_any_snr(processing):
    random = np.random.default_rng(0)
    for network in [drop(), *(wild(seed, span_db=185) for seed in range(40))]:
        system, terms = to_arrays(Network.model_validate(network))
        system = replace(system, processing=processing)
        data_mw, pilot_mw = terms.max_mw * 10 ** random.uniform(-4, 0, (2, system.links))
        found = both_sinrs(system, data_mw, pilot_mw)
        for sinr, pairs in zip(found, (PairSinr.APPROXIMATE, PairSinr.EXACT), strict=True):
            model = PaperModel(system, PilotPower.FIXED, pilot_mw, pairs)
            model.evaluate(np.log(data_mw))
            np.testing.assert_allclose(sinr, np.exp(-model.cost), rtol=1e-12)


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("with_offsets", [False, True])
def test_both_kernels_compute_the_papers_equations(processing, with_offsets):
    random = np.random.default_rng(0)
    for network in [drop(), *(wild(seed, span_db=70) for seed in range(20))]:
        system, terms = to_arrays(Network.model_validate(network))
        system = replace(system, processing=processing)
        if with_offsets:
            system = replace(system, sinr_offset=10 ** random.uniform(-2, 2, system.links))
        data_mw, pilot_mw = terms.max_mw * 10 ** random.uniform(-4, 0, (2, system.links))
        expected = closed_form_sinr(system, data_mw, pilot_mw)
        closed_form, reported = both_sinrs(system, data_mw, pilot_mw)
        np.testing.assert_allclose(closed_form, expected, rtol=1e-10)

        model = PaperModel(system, PilotPower.FIXED, pilot_mw, PairSinr.BOTH)
        model.evaluate(np.log(data_mw))
        expected = np.concatenate((expected, reported[system.users :]))
        np.testing.assert_allclose(np.exp(-model.cost), expected, rtol=1e-10)
