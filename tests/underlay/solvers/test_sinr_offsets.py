"""SINR offsets, against the same problems written without them."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from testbed.networks import CONVEX, EIGHT, drop, request, small_drop, wild
from underlay.formats.reading import checked
from underlay.model.rates import both_sinrs
from underlay.pipeline.build_problem import problem_of
from underlay.planning.admission.selection import Reason
from underlay.planning.pilots.reassignment import Trials, reassign
from underlay.planning.plan import allocate
from underlay.solvers import reference
from underlay.solvers.deadline import Deadline
from underlay.solvers.objectives import objective_value
from underlay.solvers.problem import PowerGrid

MODES = list(product(["mr", "zf"], ["data", "joint", "tied"]))
modes = pytest.mark.parametrize(("processing", "optimize"), MODES)
ONE_DB = float(np.log(10) / 10)


def problem_for(*arguments, **options):
    return problem_of(checked(request(*arguments, **options)))


def offsets(problem, low_db=-6, high_db=6):
    return 10 ** (np.random.default_rng(1).uniform(low_db, high_db, problem.system.links) / 10)


def with_offsets(problem, offset):
    return replace(problem, system=replace(problem.system, sinr_offset=offset))


def planned(problem, admission=False, step=None):
    grid = step and PowerGrid(step, np.zeros(problem.system.links), False)
    return allocate(replace(problem, grid=grid), admission, Deadline(60))


def reached(plan):
    return objective_value(plan.problem, plan.solution.powers, plan.sinrs())


def test_an_offset_multiplies_both_sinrs_of_its_own_link_alone():
    problem = problem_for(small_drop())
    offset, full = offsets(problem), problem.data.high_mw
    plain = both_sinrs(problem.system, full, full)
    shifted = both_sinrs(with_offsets(problem, offset).system, full, full)
    np.testing.assert_allclose(shifted, np.array(plain) * offset)


@pytest.mark.parametrize("options", EIGHT, ids="-".join)
def test_offsets_of_one_change_nothing(options):
    problem = problem_for(small_drop() | {"min_se": 1}, *options)
    plain, ones = planned(problem), planned(with_offsets(problem, np.ones(problem.system.links)))
    np.testing.assert_array_equal(plain.solution.powers, ones.solution.powers)
    assert plain.solution.iterations == ones.solution.iterations


@modes
@pytest.mark.parametrize("d2d_model", ["approx", "exact"])
@pytest.mark.parametrize("step", [None, ONE_DB], ids=["free", "rounded"])
def test_under_max_min_an_offset_divides_the_weight(processing, optimize, d2d_model, step):
    problem = problem_for(drop(1), processing, "max_min", optimize, d2d_model=d2d_model)
    offset = offsets(problem)
    found = planned(with_offsets(problem, offset), step=step)
    expected = planned(replace(problem, weight=problem.weight / offset), step=step)
    assert reached(found) == pytest.approx(reached(expected), abs=problem.tolerance)


def test_each_part_of_a_network_keeps_its_own_links_offsets():
    problem = problem_for(drop(0, heard_by=1))
    assert len(problem.system.gains.value) == problem.system.links  # Each cell is a part.
    offset = offsets(problem)
    found = planned(with_offsets(problem, offset))
    expected = planned(replace(problem, weight=problem.weight / offset))
    np.testing.assert_allclose(found.solution.powers, expected.solution.powers, rtol=1e-6)


@modes
@pytest.mark.parametrize(
    "choices", [{}, {"admission": True}, {"admission": True, "step": ONE_DB}], ids=str
)
def test_an_offset_divides_the_floor(processing, optimize, choices):
    network = drop(1, shadowing_db=8) | {"min_se": 0.7}
    problem = problem_for(network, processing, "max_product", optimize)
    offset = offsets(problem)
    found = planned(with_offsets(problem, offset), **choices)
    expected = planned(replace(problem, floor=problem.floor / offset), **choices)
    assert found.given_up == expected.given_up != {}
    assert found.impossible == expected.impossible
    shift = np.log(offset[found.served]).mean()
    assert reached(found) == pytest.approx(reached(expected) + shift, abs=problem.tolerance)
    kept = ~np.isin(found.served, list(found.given_up))
    assert (found.sinrs()[1] >= found.problem.floor)[kept].all()


@pytest.mark.parametrize("link", [0, -1], ids=["user", "pair"])
def test_an_offset_decides_whether_a_link_is_too_weak_even_alone(link):
    problem = problem_for(small_drop() | {"min_se": 0.1})
    link, offset = link % problem.system.links, np.ones(problem.system.links)
    assert not planned(problem).given_up
    offset[link] = 1e-6
    plan = planned(with_offsets(problem, offset))
    assert (plan.given_up, plan.impossible) == ({link: Reason.TOO_WEAK}, True)
    # A floor that the link could not reach without its offset.
    problem.floor[link], offset[link] = 1e6 * problem.floor[link], 1e6
    assert planned(problem).given_up == {link: Reason.TOO_WEAK}
    assert not planned(with_offsets(problem, offset)).given_up


@pytest.mark.parametrize("options", [*CONVEX, ("mr", "max_min", "tied")], ids="-".join)
@pytest.mark.parametrize("span_db", [(-60, -40), (-20, 20), (40, 60)], ids=str)
def test_the_proof_brackets_the_optimum(options, span_db):
    for network in (small_drop(), wild(1), wild(3)):
        problem = problem_for(network, *options, tolerance_db=1e-5)
        problem = with_offsets(problem, offsets(problem, *span_db))
        fine = planned(problem)
        assert -1e-9 <= fine.solution.bound - reached(fine) <= problem.tolerance
        for tolerance in (3 * ONE_DB, 0.1 * ONE_DB):
            assert planned(replace(problem, tolerance=tolerance)).solution.bound >= (
                reached(fine) - 1e-9
            )


@pytest.mark.parametrize("options", [*EIGHT, ("mr", "max_min", "tied")], ids="-".join)
def test_native_agrees_with_reference(options):
    problem = problem_for(small_drop(1, cells=2, pairs=2), *options)
    problem = with_offsets(problem, offsets(problem))
    native = planned(problem)
    checked = replace(native, solution=reference.solve(problem, Deadline(60)))
    assert reached(native) == pytest.approx(reached(checked), abs=problem.tolerance)


def test_pilots_are_chosen_for_the_sinrs_with_their_offsets():
    problem = problem_for(drop(0, pairs=20), "zf")
    offset = offsets(problem, -15, 15)
    found, expected, plain = (
        reassign(Trials(variant, False, False, Deadline(60))).plan
        for variant in (
            with_offsets(problem, offset),
            replace(problem, weight=problem.weight / offset),
            problem,
        )
    )
    assert found.pilot.tolist() == expected.pilot.tolist() != plain.pilot.tolist()
