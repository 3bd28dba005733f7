import pytest

from benchmarks.solver.against_peers import SAME_DB
from benchmarks.solver.other_objectives import lead_db
from testbed.networks import TOLERANCE, drop


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("optimize", ["data", "joint"])
def test_on_eight_shadowed_drops_max_sum_se_equals_or_beats_wmmse_and_lbfgsb(processing, optimize):
    """With free pilots, equal is as the benchmark has it: near-ties go either way."""
    leads_db = [lead_db(drop(seed, shadowing_db=8), processing, optimize) for seed in range(8)]
    assert min(leads_db) > -(TOLERANCE if optimize == "data" else SAME_DB)
    assert max(leads_db) > 0.02
