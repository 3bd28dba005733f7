import numpy as np
import pytest
from scipy.optimize import approx_fprime

from testbed.box import EIGHT, box_problem, objective_db
from testbed.cases import load_case

pytest.importorskip("casadi", reason="the peers need the bench extra")

from benchmarks.peers import PEERS
from benchmarks.peers.model import model_of

CASE = load_case("uneven")
PROBLEMS = {name: box_problem(CASE["network"], name) for name in EIGHT}


@pytest.mark.parametrize(
    ("peer", "name"),
    [
        pytest.param(peer, name, id=f"{peer.name}-{name}")
        for peer in PEERS
        for name in EIGHT
        if peer.handles(PROBLEMS[name])
    ],
)
def test_peer_stops_near_the_optimum(peer, name):
    reached = objective_db(PROBLEMS[name], peer.solve(PROBLEMS[name], 30))
    assert reached == pytest.approx(CASE["optimum_db"][name], abs=0.002)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("peer", PEERS, ids=lambda peer: peer.name)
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
