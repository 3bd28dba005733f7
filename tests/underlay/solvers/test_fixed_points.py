"""The accelerated fixed points finish by themselves, and agree with the methods behind them."""

from dataclasses import replace

import numpy as np
import pytest

from testbed.box import box_problem
from testbed.networks import drop
from tests.support.methods import prefer, without_shortcuts
from underlay.model.rates import both_sinrs
from underlay.model.seam import PilotPower
from underlay.solvers import dispatch
from underlay.solvers.deadline import Deadline
from underlay.solvers.methods.interior_point import method as interior_point
from underlay.solvers.numerics import anderson
from underlay.solvers.objectives import objective_value
from underlay.solvers.problem import Outcome, Range
from underlay.solvers.shortcuts import power_method

processings = pytest.mark.parametrize("processing", ["mr", "zf"])


def variants(name):
    """A drop as it is, with weights and SINR offsets, and with minimum powers that bind."""
    random, problem = np.random.default_rng(0), box_problem(drop(0), name)
    weight, offset = random.uniform(0.5, 2, (2, problem.system.links))
    data, pilot = (
        Range(np.maximum(low, high / 30), high) for low, high in (problem.data, problem.pilot)
    )
    return [
        problem,
        replace(problem, weight=weight, system=replace(problem.system, sinr_offset=offset)),
        replace(problem, data=data, pilot=pilot),
    ]


def solved(problem):
    solution = dispatch.solve(problem, Deadline(60))
    assert solution.outcome is Outcome.CONVERGED
    sinrs = both_sinrs(problem.system, *solution.powers)
    assert solution.objective == pytest.approx(objective_value(problem, solution.powers, sinrs))
    return solution


def assert_agree(problem, solution, expected):
    assert solution.objective == pytest.approx(expected.objective, abs=problem.tolerance)
    assert (solution.bound is None) == (expected.bound is None)
    if solution.bound is not None:
        assert expected.objective - 1e-12 <= solution.bound
        assert solution.bound <= solution.objective + problem.tolerance


def test_anderson_acceleration_solves_a_linear_iteration_that_would_diverge():
    random, size = np.random.default_rng(0), 4
    matrix, constant = 2 * random.normal(size=(size, size)), random.normal(size=size)
    point, history = np.zeros(size), anderson.no_history(size, size)
    for count in range(3 * size):
        updated = matrix @ point + constant
        further = anderson.correction(history, count, updated, updated - point, np.ones(size))
        point = updated + further
    assert point == pytest.approx(np.linalg.solve(np.eye(size) - matrix, constant))


@processings
def test_the_power_method_finds_the_perron_vector_and_its_bottleneck(monkeypatch, processing):
    problems = variants(f"{processing}/max_min/data")
    low, high = (limit.copy() for limit in problems[0].data)
    low[3] = high[3] = high[3] / 10
    for problem in (*problems, replace(problems[0], data=Range(low, high))):
        assert power_method.solve(problem, None).outcome is Outcome.CONVERGED
        solution = solved(problem)
        with monkeypatch.context() as patch:
            without_shortcuts(patch)
            expected = solved(problem)
        assert_agree(problem, solution, expected)
        assert solution.powers.data_mw == pytest.approx(expected.powers.data_mw, rel=0.01)
        assert solution.price == pytest.approx(expected.price, abs=0.02)


def test_the_perron_method_continues_where_the_power_method_runs_out(monkeypatch):
    problem = box_problem(drop(0), "mr/max_min/data")
    monkeypatch.setattr(power_method, "_GAP", -1.0)
    monkeypatch.setattr(interior_point, "iterates", None)
    assert power_method.solve(problem, None).outcome is Outcome.STALLED
    solution = solved(problem)
    assert solution.bound - solution.objective <= problem.tolerance


@processings
def test_the_price_iteration_needs_no_interior_point_and_agrees_with_it(monkeypatch, processing):
    problems = variants(f"{processing}/max_min/joint")
    for problem in (*problems, replace(problems[0], exact_d2d=True)):
        with monkeypatch.context() as patch:
            prefer(patch, floors=False, pilots=[PilotPower.FREE])
            expected = solved(problem)
        with monkeypatch.context() as patch:
            patch.setattr(interior_point, "_iterates", None)
            solution = solved(problem)
        assert_agree(problem, solution, expected)
        assert solution.price == pytest.approx(expected.price, abs=0.02)


@processings
@pytest.mark.parametrize("problem", ["max_product/data", "max_product/joint"])
def test_sweeps_need_no_newton_step_and_agree_with_them(monkeypatch, processing, problem):
    for variant in variants(f"{processing}/{problem}"):
        with monkeypatch.context() as patch:
            without_shortcuts(patch)
            expected = solved(variant)
        solution = solved(variant)
        assert (solution.method, expected.method) == ("sweeps", "projected_newton")
        assert_agree(variant, solution, expected)


@processings
def test_tied_max_min_is_proven_and_agrees_with_interior_points(monkeypatch, processing):
    for variant in variants(f"{processing}/max_min/data"):
        problem = replace(variant, tied=True)
        with monkeypatch.context() as patch:
            prefer(patch, floors=False)
            expected = solved(problem)
        solution = solved(problem)
        assert (solution.method, expected.method) == ("perron", "interior_point")
        assert solution.objective == pytest.approx(expected.objective, abs=problem.tolerance)
        assert expected.objective <= solution.bound <= solution.objective + problem.tolerance
