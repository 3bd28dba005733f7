import pytest

from benchmarks.solver.other_objectives import lead_db
from testbed.networks import drop


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("optimize", ["data", "joint"])
def test_on_shadowed_drops_max_sum_se_beats_wmmse_and_lbfgsb_on_average(processing, optimize):
    leads_db = [lead_db(drop(seed, shadowing_db=8), processing, optimize) for seed in range(30)]
    assert min(leads_db) > -0.02  # Each climb may end at another local optimum.
    assert sum(leads_db) > 0
    assert max(leads_db) > 0.02
