import pytest

from benchmarks.solver.other_objectives import lead_db
from testbed.networks import TOLERANCE, drop


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("optimize", ["data", "joint"])
def test_on_shadowed_drops_max_sum_se_equals_or_beats_wmmse_and_lbfgsb(processing, optimize):
    leads_db = [lead_db(drop(seed, shadowing_db=8), processing, optimize) for seed in range(30)]
    assert min(leads_db) > -TOLERANCE
    assert max(leads_db) > 0.02
