"""Before the kernels are compiled, Python runs their source, to the same answers."""

import subprocess
import sys
from itertools import product
from math import ceil, exp, inf, log, sqrt

import numpy as np
import orjson
import pytest

from testbed.networks import LISTS, TOLERANCE, drop, request, small_drop, wild
from underlay.model.kernels.compilation import kernel, uncompiled, working_time
from underlay.model.kernels.compilation.as_python import as_numpy_floats, as_python
from underlay.solvers.objectives import OBJECTIVES

# Run in a process of its own, in which no kernel has been loaded.
SOLVE = """
import sys, warnings, orjson
from underlay.formats.reading import checked
from underlay.live.changes import apply_change
from underlay.model.kernels.compilation import background, dispatcher, uncompiled
from underlay.pipeline.build_result import result_json
from underlay.pipeline.solving import solve_version
from underlay.planning import sizes
from underlay.solvers.methods.interior_point import method

def solve_all():
    for asked in cases:
        method.CORE, sizes.EXACT_CHECKS = (4, 4) if "large" in asked else usual
        first = checked({name: value for name, value in asked.items() if name != "large"})
        with uncompiled.uncompiled_if_sooner():
            result, start = solve_version(first, None)
            again, _ = solve_version(apply_change(first, join).request, start)
        yield [orjson.loads(result_json(each)) for each in (result, again)]

usual = method.CORE, sizes.EXACT_CHECKS
cases = orjson.loads(sys.stdin.buffer.read())
gains = {"unit": "db", "d2d_to_d2d": {"new": {"new": -80}}}
join = {"join": {"d2d_pairs": [{"id": "new"}]}, "gains": gains}
warnings.simplefilter("error")
background.compile_meanwhile, background.told_to_wait = lambda: True, lambda: False
uncompiled.PATIENCE_S = float("inf")
calls, real = set(), dispatcher.Kernel.needs_compiling
dispatcher.Kernel.needs_compiling = lambda *call: not calls.add(call)
as_python = list(solve_all())
assert calls and not any(kernel.overloads for kernel, _ in calls)

dispatcher.Kernel.needs_compiling, background.told_to_wait = real, lambda: True
compiled = list(solve_all())
# So a solve can change form between two calls, and needs no further compiling for that.
assert all(types in kernel.overloads for kernel, types in calls if kernel.overloads)
sys.stdout.buffer.write(orjson.dumps([as_python, compiled]))
"""

EXTRAS = [
    {},
    {"admission": True, "power_step_db": 1},
    {"d2d_model": "exact"},
    {"assign_pilots": "all"},
    {"large": True},  # by the methods for large networks
]


def cases():
    networks = [small_drop(), wild(1), small_drop(1) | {"min_se": 1.5}]
    for i, (objective, optimize) in enumerate(product(OBJECTIVES, ["data", "joint", "tied"])):
        extra = EXTRAS[i % len(EXTRAS)]
        needs_floors = objective == "min_power" or "admission" in extra
        network = ({"min_se": 0.5} if needs_floors else {}) | networks[(i + i // 3) % 3]
        yield request(network, ["mr", "zf"][i % 2], objective, optimize, **extra)
    yield request(small_drop(), "zf", "max_min", "joint", large=True)
    crowded = small_drop() | {"min_se": 4}
    yield request(crowded, "zf", "max_product", "joint", admission=True, large=True)
    yield request(crowded, "mr", "max_product", admission=True)
    yield request(drop(), "zf", "max_sum_se")
    yield request(small_drop(), "zf", "max_product", "joint", power_step_db=1)
    carrier = {"resource_blocks": 10, "subcarrier_khz": 30}
    yield request(small_drop(), "zf", "max_min", "tied", nr=carrier)


def solve_both_ways(requests, folder):
    body = orjson.dumps(requests)
    run = subprocess.run([sys.executable, "-c", SOLVE], input=body, cwd=folder, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
    return orjson.loads(run.stdout)


def test_every_objective_and_option_gives_the_same_answer_in_both_forms(pytestconfig):
    requests = list(cases())
    as_python, compiled = solve_both_ways(requests, pytestconfig.rootpath)
    for asked, ours, theirs in zip(requests, as_python, compiled, strict=True):
        for result, expected in zip(ours, theirs, strict=True):
            which = {name: value for name, value in asked.items() if name != "network"}
            assert result["status"] == expected["status"], which
            assert result["warnings"] == expected["warnings"], which
            for kind in LISTS:  # Not the pilots: rounding may break a tie between them either way.
                se = pytest.approx(expected[kind]["se"], abs=TOLERANCE)
                assert result[kind]["se"] == se, which


LEAST = 0.0


def edges(zero):
    total = 0.0
    return 1 / total, 1 / LEAST, -1 / zero, log(zero), exp(1e3), sqrt(-1.0), (zero - 1) ** 0.5


def test_arithmetic_that_python_refuses_gives_what_machine_code_gives():
    with np.errstate(all="ignore"):
        found = as_python(edges, callee=None)(*as_numpy_floats((0.0,)))
        steps = as_python(lambda x: (ceil(x), ceil(inf)), callee=None)(2.5)
    np.testing.assert_equal(found, (inf, inf, -inf, -inf, inf, np.nan, np.nan))
    assert steps[0] == 3
    assert {type(each) for each in steps} == {int}


@kernel
def clock_readings():
    return working_time(), working_time()


def test_an_uncompiled_kernel_uses_none_of_the_time_limit():
    first, second = uncompiled._run(clock_readings)
    assert first == second < working_time()
