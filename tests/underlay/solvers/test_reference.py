import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from testbed.box import EIGHT, box_problem, objective_db
from testbed.cases import CASES, load_case
from underlay.errors import SolveCancelled, SolverFailed
from underlay.pipeline.build_problem import DB_PER_LN
from underlay.scenarios.drops import Setup, draw_network
from underlay.solvers import reference
from underlay.solvers.deadline import Deadline
from underlay.solvers.problem import Outcome, Powers, Range
from underlay.solvers.reference import backends, isolation
from underlay.solvers.reference.sinr_terms import Channels


def solved_db(problem):
    solution = reference.solve(problem, Deadline(120))
    assert (solution.outcome, solution.bound) == (Outcome.CONVERGED, None)
    return objective_db(problem, solution.powers)


def uneven(name):
    return box_problem(load_case("uneven")["network"], name)


@pytest.fixture
def children(monkeypatch):
    """The processes that the reference starts."""
    started = []

    def start(*arguments, **options):
        started.append(subprocess.Popen(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(isolation, "Popen", start)
    return started


class Countdown(Deadline):
    """Time that runs out after so many looks at the clock."""

    def __init__(self, looks):
        self.looks = looks

    def remaining(self):
        self.looks -= 1
        return 60.0 if self.looks >= 0 else 0.0


@pytest.mark.parametrize("name", EIGHT)
@pytest.mark.parametrize("case", CASES)
def test_reference_reaches_the_known_optimum(case, name):
    case = load_case(case)
    reached = solved_db(box_problem(case["network"], name))
    assert reached == pytest.approx(case["optimum_db"][name], abs=0.001)


@pytest.mark.parametrize(
    "setup",
    [
        Setup(cells=1, users=1, pairs=0),
        Setup(cells=1, users=0, pairs=1),
        Setup(cells=2, users=0, pairs=4, d2d_pilots=2),
        Setup(cells=2, users=2, pairs=2, heard_by=1),
        Setup(cells=2, users=1, pairs=2, d2d_pilots=1, shadowing_db=25),
    ],
    ids=["one user", "one pair", "sidelink only", "no coupling", "wide gains"],
)
def test_joint_is_never_worse_than_data_only_on_odd_networks(setup):
    network = draw_network(setup, 0)
    for data_only, joint in zip(EIGHT[::2], EIGHT[1::2], strict=True):
        assert solved_db(box_problem(network, joint)) >= solved_db(box_problem(network, data_only))


def test_with_every_power_pinned_there_is_nothing_to_solve():
    problem = uneven("zf/max_min/data")
    solution = reference.solve(replace(problem, data=problem.pilot), Deadline(60))
    assert (solution.outcome, solution.iterations) == (Outcome.CONVERGED, 0)
    assert (solution.powers.data_mw == problem.data.high_mw).all()


@pytest.mark.parametrize("name", ["mr/max_product/joint", "zf/max_product/joint"])
def test_pilots_are_optimised_around_pinned_data_powers(name):
    problem = uneven(name)
    full = Powers(problem.data.high_mw, problem.pilot.high_mw)
    problem = replace(problem, data=Range(full.data_mw, full.data_mw))
    assert solved_db(problem) > objective_db(problem, full) + 0.01


def test_estimation_error_of_a_very_strong_link_keeps_its_precision():
    problem = box_problem(draw_network(Setup(1, 0, 1, 1), 0), "mr/max_min/data")
    snr = 1e16
    power = snr / problem.system.gains.value[-1:]
    assert DB_PER_LN * np.log(Channels(problem).sinr(Powers(power, power))) == pytest.approx(
        10 * np.log10(snr / 2)
    )


def test_running_out_of_time_returns_the_best_powers_so_far():
    problem = uneven("zf/max_min/joint")
    solutions = [reference.solve(problem, Countdown(looks)) for looks in (0, 12, 36)]
    assert {solution.outcome for solution in solutions} == {Outcome.OUT_OF_TIME}
    at_once, early, late = (objective_db(problem, solution.powers) for solution in solutions)
    assert at_once < early < late


@pytest.mark.parametrize("name", ["mr/max_min/data", "mr/max_product/data"])
def test_the_time_limit_reaches_the_solver_itself(name):
    deadline = Deadline(60)
    deadline.remaining = lambda: 1e-9
    assert reference.solve(uneven(name), deadline).outcome is Outcome.OUT_OF_TIME


def test_a_cancelled_solve_raises():
    with pytest.raises(SolveCancelled):
        reference.solve(uneven("mr/max_min/data"), Deadline(60, lambda: True))


def test_a_failure_of_the_cone_solver_is_raised_with_its_status(monkeypatch):
    monkeypatch.setattr(backends, "CLARABEL_STEPS", [{"max_iter": 1}])
    with pytest.raises(SolverFailed, match=r"Clarabel.*MaxIterations"):
        reference.solve(uneven("mr/max_product/data"), Deadline(60))


def test_the_cone_solver_gets_another_try_with_other_steps(monkeypatch):
    monkeypatch.setattr(backends, "CLARABEL_STEPS", [{"max_iter": 1}, *backends.CLARABEL_STEPS[2:]])
    name = "mr/max_product/data"
    assert solved_db(uneven(name)) == pytest.approx(
        load_case("uneven")["optimum_db"][name], abs=0.001
    )


@pytest.mark.parametrize(
    ("name", "peak_mib"),
    [("mr/max_product/data", 246), ("mr/max_product/joint", 272), ("zf/max_product/joint", 759)],
)
def test_memory_estimate_covers_the_peak_measured_at_300_links(name, peak_mib):
    problem = box_problem(draw_network(Setup(25, 10, 50, 10), 0), name)
    needed = reference.memory_needed(problem.system, "joint" in name, problem.system.zero_forcing)
    assert peak_mib < needed / 2**20 < 1.5 * peak_mib


def test_a_large_problem_is_solved_apart_to_the_same_powers(monkeypatch):
    problem = uneven("zf/max_product/joint")
    here = reference.solve(problem, Deadline(120))
    monkeypatch.setattr(reference, "MOST_MONOMIALS_HERE", 0)
    monkeypatch.setitem(sys.modules, "underlay.solvers.reference.methods", None)
    apart = reference.solve(problem, Deadline(120))
    assert (apart.outcome, apart.iterations) == (here.outcome, here.iterations)
    assert np.array(apart.powers) == pytest.approx(np.array(here.powers))


def test_a_large_problem_is_stopped_by_its_deadline_or_a_cancel(children):
    problem = box_problem(draw_network(Setup(25, 10, 50, 10), 0), "zf/max_min/joint")
    solution = reference.solve(problem, Deadline(0.2))
    assert solution.outcome is Outcome.OUT_OF_TIME
    assert np.isfinite(objective_db(problem, solution.powers))
    with pytest.raises(SolveCancelled):
        reference.solve(problem, Deadline(120, lambda: bool(children[1:])))
    assert [child.returncode for child in children] == [-signal.SIGKILL] * 2


def test_the_death_of_a_large_problems_process_is_a_failure(children, monkeypatch):
    def kill_it():
        for child in children:
            child.kill()
        return False

    monkeypatch.setattr(reference, "MOST_MONOMIALS_HERE", 0)
    with pytest.raises(SolverFailed, match="process ended"):
        reference.solve(uneven("mr/max_min/data"), Deadline(120, kill_it))


def test_importing_the_reference_does_not_import_cvxpy():
    code = "import sys, underlay.solvers.reference; print('cvxpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
