"""What every objective must provide, and what the solver says while it works."""

import logging
import re
from dataclasses import replace

import numpy as np
import pytest

from testbed.box import box_problem
from testbed.networks import small_drop, solve
from tests.support.manual import ROOT
from underlay.model.rates import both_sinrs
from underlay.solvers import choice, dispatch, reference
from underlay.solvers.deadline import Deadline
from underlay.solvers.log_problem import LogProblem
from underlay.solvers.objectives import OBJECTIVES, objective_value


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("exact_d2d", [False, True])
def test_the_methods_minimise_the_objectives_own_value(name, exact_d2d):
    random = np.random.default_rng(0)
    problem = replace(box_problem(small_drop(), "zf/max_min/joint"), objective=name)
    weight = random.uniform(0.5, 2, problem.system.links)
    problem = replace(problem, weight=weight, exact_d2d=exact_d2d)
    log_problem = LogProblem(problem)
    z = log_problem.high - random.uniform(0, 3, 2 * problem.system.links)
    powers = log_problem.powers(z)
    expected = objective_value(problem, powers, both_sinrs(problem.system, *powers))
    assert -log_problem.value_at(z) == pytest.approx(expected)


@pytest.mark.parametrize("solver", [dispatch, reference], ids=["native", "reference"])
def test_an_unknown_objective_is_refused_by_name(solver):
    problem = replace(box_problem(small_drop(), "mr/max_min/data"), objective="max_mean")
    with pytest.raises(ValueError, match="'max_mean'") as refusal:
        solver.solve(problem, Deadline(60))
    assert "max_product" in str(refusal.value)


def test_the_manual_names_every_method():
    methods = {row.method for row in choice.TABLE} | set(choice.SHORTCUTS.values())
    table = (ROOT / "docs/model.md").read_text().split("| `solver.method` |")[1].split("\n\n")[0]
    assert set(re.findall(r"`(\w+)`", table)) == {each.__module__.split(".")[3] for each in methods}


def test_each_step_is_logged_at_debug_level_only(caplog):
    with caplog.at_level(logging.INFO, "underlay"):
        solve(small_drop(), optimize="joint")
    assert not caplog.messages
    with caplog.at_level(logging.DEBUG, "underlay"):
        result = solve(small_drop(), optimize="joint")
    last_step = {message.split()[0]: int(message.split()[2][:-1]) for message in caplog.messages}
    assert list(last_step) == ["power_method", "price_iteration"]
    assert sum(last_step.values()) == result.solver.iterations
