"""The compiled starts of the sum of SE take the paths of the methods that they stand for."""

import numpy as np
import pytest
from scipy.optimize import Bounds, minimize

from testbed.box import box_problem
from testbed.networks import MODES, drop, varied_drop
from underlay.model.kernels.sinr_state import evaluate
from underlay.model.rates import both_sinrs
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.standard_form import mean_gradient, value
from underlay.solvers.sum_rate.coupling import allocation_at, coupling_of, weighted_rates
from underlay.solvers.sum_rate.quasi_newton import descend, path_from
from underlay.solvers.sum_rate.water_filling import wmmse


def coupled(network, processing):
    log_problem = LogProblem(box_problem(network, f"{processing}/max_sum_se/data"))
    return log_problem.problem, coupling_of(log_problem)


@pytest.mark.parametrize(("processing", "optimize"), MODES)
def test_the_quasi_newton_steps_are_those_of_scipy(processing, optimize):
    bisecting = drop(123)  # Under MR with free pilots, its seventh line search must bisect.
    for network in (varied_drop(), bisecting, *(drop(seed, shadowing_db=8) for seed in range(3))):
        log_problem = LogProblem(box_problem(network, f"{processing}/max_sum_se/{optimize}"))
        state, form = log_problem.state, log_problem.form

        def loss(z, state=state, form=form):
            evaluate(state, z)
            total = form.links * np.exp(form.constant - value(form, state))
            return -total, total * mean_gradient(form, state)

        how = {"bounds": Bounds(form.low, form.high), "options": {"maxiter": 12, "ftol": 0}}
        theirs = minimize(loss, form.high, jac=True, method="L-BFGS-B", **how)
        coupling = coupling_of(log_problem) if optimize == "data" else None
        path = path_from(form.high, 10)
        for steps in (5, 7):  # It can be resumed.
            descend(state, form, coupling, path, steps, 0.0)
        assert path.z == pytest.approx(theirs.x, abs=0.01)


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("network", [varied_drop(), drop(cells=16, heard_by=6)])
def test_the_coupling_gives_the_model_s_sinrs(processing, network):
    problem, coupling = coupled(network, processing)
    power_mw = problem.data.high_mw * np.random.default_rng(0).uniform(size=problem.system.links)
    sinr = both_sinrs(problem.system, power_mw, problem.pilot.high_mw)[0]
    assert allocation_at(coupling, power_mw).sinr == pytest.approx(sinr, rel=1e-10)


def test_every_single_round_of_wmmse_raises_the_sum():
    coupling = coupled(drop(shadowing_db=8), "mr")[1]
    allocation, sums = allocation_at(coupling, coupling.high_mw), []
    for _ in range(50):
        sums.append(weighted_rates(coupling, allocation).sum())
        wmmse(coupling, allocation, 1)
    assert (np.diff(sums) > 0).all()
