"""A warmed worker compiles nothing more, and a solve stays within its stated memory."""

import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import orjson
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from testbed.networks import drop, request
from underlay import solve
from underlay.formats.reading import checked, read_request
from underlay.pipeline import warm_up
from underlay.pipeline.memory import memory_needed

EVERY_PATH = """
from itertools import product
from underlay.model.kernels.compilation.clock import PAUSES
from underlay.pipeline import warm_up
from underlay.pipeline.solving import solve_version, with_missing_pilots
from underlay.live.changes import apply_change
from underlay.live.apply_edits import apply_edits
from underlay.formats.stored_request import pack, pack_edit, unpack, unpack_edit
from underlay.formats.reading import checked
from underlay.solvers.objectives import OBJECTIVES
from testbed.networks import drop, request, wild

warm_up()
paused = PAUSES.seconds
assert paused > 0
networks = [wild(1), drop(shadowing_db=8) | {"min_se": 0.5}, drop(cells=36, heard_by=9)]
networks.append(drop(cells=25, shadowing_db=8, heard_by=9) | {"min_se": 0.3})
extras = [{}, dict(admission=True, power_step_db=1), dict(d2d_model="exact", assign_pilots="all")]
problems = product(["mr", "zf"], OBJECTIVES, ["data", "joint", "tied"])
for i, problem in enumerate(problems):
    network = ({"min_se": 0.2} if "min_power" in problem else {}) | networks[i % 4]
    asked = checked(request(network, *problem, **extras[(i + i // 4) % 3]))
    stored = unpack(pack(asked))
    _, start = solve_version(stored, None)
    gains = {"unit": "db", "d2d_to_d2d": {"new": {"new": -80}}}
    changed = apply_change(stored, {"join": {"d2d_pairs": [{"id": "new"}]}, "gains": gains})
    _, edit = with_missing_pilots(changed)
    solve_version(apply_edits(stored, [unpack_edit(pack_edit(edit))]), start)
assert PAUSES.seconds == paused

# Our own compiler decides which references are counted, so see that every array is freed, once.
import gc
from numba.core.runtime import _nrt_python, rtsys
gc.collect()
_nrt_python.memsys_enable_stats()
warm_up()
gc.collect()
counts = rtsys.get_allocation_stats()
assert counts.mi_alloc == counts.mi_free > 0, counts
"""


def test_warming_up_loads_every_kernel_and_none_leaks(pytestconfig):
    done = subprocess.run(
        [sys.executable, "-c", EVERY_PATH],
        cwd=pytestconfig.rootpath,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_concurrent_solves_agree_and_leave_the_blas_threads_as_they_were():
    asked = request(drop(), optimize="joint")
    expected = solve(asked).summary
    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = threadpool_info()
        assert [result.summary for result in pool.map(solve, [asked] * 12)] == [expected] * 12
        assert threadpool_info() == before


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "none"},
        {"processing": "zf", "optimize": "joint"},
        {
            "objective": "max_product",
            "d2d_model": "exact",
            "power_step_db": 1,
            "assign_pilots": "d2d",
        },
    ],
    ids=["none", "joint", "options"],
)
def test_a_sparse_city_needs_no_dense_array_and_fits_its_estimate(options):
    warm_up()
    links, receivers = 6000, 2000
    network = drop(cells=1000, users=5, pairs=1000, heard_by=4)
    body = orjson.dumps(request(network, **options))
    tracemalloc.start()
    try:
        result = solve(asked := read_request(body))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.status in ("evaluated", "locally_optimal", "feasible")
    assert peak < memory_needed(checked(asked))
    assert peak < 4 * links * receivers


@pytest.mark.parametrize(
    ("unit", "own", "weak", "negligible"),
    [("db", -80, -300, -999), ("path_loss_db", 80, 300, 999), ("linear", 1e-8, 1e-30, 0)],
)
def test_the_estimate_counts_just_the_gains_that_the_solver_keeps(unit, own, weak, negligible):
    def needed(between):
        gains = {"unit": unit, "d2d_to_d2d": [[own, between], [None, own]]}
        return memory_needed(checked(request(drop(users=0, pairs=2) | {"gains": gains})))

    assert needed(None) == needed(negligible) < needed(weak)
