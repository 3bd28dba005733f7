"""Every peer solves the same problem as the native solver, so their times can be compared."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from benchmarks.peers import (
    COMPILED_FIXED_POINT,
    FIXED_POINT,
    OTHER_PEERS,
    PEERS,
    cone,
    least_power,
)
from benchmarks.peers.model import model_of
from benchmarks.solver.harness import network
from benchmarks.solver.other_objectives import TWELVE, guaranteed, judged_db
from testbed.box import EIGHT, box_problem, objective_db
from testbed.cases import load_case
from testbed.networks import request, small_drop
from testbed.oracle import Oracle
from underlay.formats.reading import checked
from underlay.pipeline.build_problem import problem_of

EVERY_PEER = [*PEERS, COMPILED_FIXED_POINT]
CASE = load_case("uneven")
PROBLEMS = {name: box_problem(CASE["network"], name) for name in EIGHT}


@pytest.mark.parametrize(
    ("peer", "name"),
    [
        pytest.param(peer, name, id=f"{peer.name}-{name}")
        for peer in EVERY_PEER
        for name in EIGHT
        if peer.handles(PROBLEMS[name])
    ],
)
def test_peer_stops_near_the_optimum(peer, name):
    reached = objective_db(PROBLEMS[name], peer.solve(PROBLEMS[name], 30))
    assert reached == pytest.approx(CASE["optimum_db"][name], abs=0.002)


@pytest.mark.parametrize("peer", EVERY_PEER, ids=lambda peer: peer.name)
def test_peer_raises_when_its_time_is_up(peer):
    with pytest.raises((RuntimeError, TimeoutError), match=r"(?i)time|limit"):
        peer.solve(next(filter(peer.handles, PROBLEMS.values())), 1e-9)


@pytest.mark.parametrize("name", [name for name in EIGHT if "max_product" in name])
def test_peer_derivatives_match_finite_differences(name):
    model = model_of(PROBLEMS[name])
    z = np.random.default_rng(0).uniform(-3, 0, model.size)
    jacobian = approx_fprime(z, model.costs, 1e-6)
    assert model.jacobian(z) == pytest.approx(jacobian, abs=1e-5)
    assert model.total(z)[1] == pytest.approx(jacobian.sum(axis=0), abs=1e-4)


@pytest.mark.parametrize("name", ["mr/max_min/data", "zf/max_min/data"])
def test_the_compiled_fixed_point_finds_the_powers_of_the_numpy_one(name):
    problem = box_problem(network(55, 0), name)
    in_numpy, compiled = (peer.solve(problem, 30) for peer in (FIXED_POINT, COMPILED_FIXED_POINT))
    assert compiled.data_mw == pytest.approx(in_numpy.data_mw, rel=0.01)


def test_cvxpy_solves_a_drop_on_which_clarabels_default_steps_stall():
    problem = box_problem(network(55, 0), "mr/max_min/data")
    optimum_db = objective_db(problem, FIXED_POINT.solve(problem, 30))
    assert objective_db(problem, cone.solve(problem, 30)) == pytest.approx(optimum_db, abs=0.002)


def test_cvxpy_names_the_status_of_each_attempt_when_all_fail(monkeypatch):
    monkeypatch.setattr(cone, "CLARABEL_STEPS", ({"max_iter": 1}, {"max_iter": 2}))
    with pytest.raises(RuntimeError, match="MaxIterations, then MaxIterations"):
        cone.solve(PROBLEMS["mr/max_min/data"], 30)


OTHERS = {
    name: request(guaranteed(small_drop(), name[1]), *name) for name in TWELVE if name[0] == "zf"
}


@pytest.mark.parametrize(
    ("peer", "name"),
    [
        pytest.param(peer, name, id=f"{peer.name}-{'/'.join(name)}")
        for peer in OTHER_PEERS
        for name in OTHERS
        if peer.handles(problem_of(checked(OTHERS[name])))
    ],
)
def test_a_peer_of_another_objective_stops_near_the_optimum(peer, name):
    problem = problem_of(checked(OTHERS[name]))
    reached_db = judged_db(problem, peer.solve(problem, 30))
    assert reached_db == pytest.approx(Oracle(OTHERS[name]).optimum_db(), abs=0.005)


@pytest.mark.parametrize(
    "name", [n for n in OTHERS if n[1:] != ("min_power", "data")], ids="/".join
)
def test_the_other_objectives_derivatives_match_finite_differences(name):
    model = model_of(problem_of(checked(OTHERS[name])))
    z = np.random.default_rng(0).uniform(-3, 0, model.size)
    if name[1] != "min_power":
        slopes = approx_fprime(z, lambda z: model.total(z)[0], 1e-6)
        assert model.total(z)[1] == pytest.approx(slopes, abs=1e-4)
    else:
        jacobian = approx_fprime(z, lambda z: least_power.reported_costs(model, z), 1e-6)
        assert least_power.reported_jacobian(model, z) == pytest.approx(jacobian, abs=1e-4)
