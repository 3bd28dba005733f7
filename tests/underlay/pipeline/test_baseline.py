"""The baseline is what a prediction at the open loop's own powers gives."""

from itertools import product

import numpy as np
import pytest

import underlay
from testbed.networks import column, drop, links_of, powers_dbm, predict, request, solve
from tests.support.requests import GONE, scheduled
from underlay.formats.reading import checked
from underlay.model.rates import both_sinrs
from underlay.network.nr_power_control import ALPHAS, open_loop_dbm
from underlay.pipeline.build_problem import problem_of
from underlay.solvers.objectives import objective_value
from underlay.solvers.problem import Powers

N = "/network"
LOSS_DB = np.array([88.3, 99.1, 107.6, 116.2, 91.7, 102.4, 114.8, 84.9])
GRANT = 51 * np.array([0.6, 0.6, 0.5, 0.3, 0.8, 0.7, 0.5, 0.2])


def baseline(edits=None):
    return underlay.solve(scheduled(edits)).baseline


def by_38_213(p0_dbm, alpha, grant=GRANT, max_dbm=23):
    return np.minimum(max_dbm, p0_dbm + 10 * np.log10(2 * grant) + alpha * LOSS_DB)


def test_open_loop_follows_each_links_path_loss_grant_and_maximum():
    ue1, ue2 = f"{N}/cellular_users/0", f"{N}/cellular_users/1"
    found = baseline({f"{ue1}/resource_blocks": 51, f"{ue2}/max_power_dbm": 10})
    expected_dbm = by_38_213(-84, 0.8, np.array([51, *GRANT[1:]]), [23, 10, *[23] * 6])
    assert 1 < np.isin(expected_dbm, [10, 23]).sum() < 8
    assert powers_dbm(found) == (pytest.approx(expected_dbm),) * 2
    assert (found.p0_dbm, found.alpha) == (-84, 0.8)


def test_its_vectors_and_figures_are_those_of_a_prediction_at_its_powers():
    found = baseline()
    predicted = predict(scheduled()["network"], "mmse", *powers_dbm(found))
    for name in ("sinr_db", "se", "throughput_mbps"):
        assert column(found, name) == pytest.approx(column(predicted, name))
    figures = found.summary.model_dump() | {"objective_db": None}
    assert figures == pytest.approx(predicted.summary.model_dump())


@pytest.mark.parametrize("common", ["full_power", {"p0_dbm": -90, "alpha": 0.9}])
def test_a_cells_own_open_loop_holds_for_its_users_alone(common):
    found = baseline({"/baseline": common, f"{N}/cells/1/baseline": {"p0_dbm": -70, "alpha": 0.6}})
    others_dbm = 23 if common == "full_power" else by_38_213(found.p0_dbm, found.alpha)
    in_south = np.isin(range(8), [4, 5, 6])
    expected_dbm = np.where(in_south, by_38_213(-70, 0.6), others_dbm)
    assert column(found, "data_power_dbm") == pytest.approx(expected_dbm)


def test_full_power_needs_no_carrier_and_serves_the_links_that_admission_drops():
    result = solve(drop() | {"min_se": 3}, admission=True, baseline="full_power")
    assert result.dropped
    assert column(result.baseline, "se") == pytest.approx(column(solve(drop(), "mr", "none"), "se"))
    assert (result.baseline.p0_dbm, result.baseline.alpha) == (None, None)


def test_a_pin_holds_under_the_baseline_unless_it_is_what_is_compared():
    pinned = {f"{N}/d2d_pairs/0/data_power_dbm": 5, "/baseline": "full_power"}
    assert baseline(pinned).d2d_pairs.data_power_dbm == [5]
    predicting = pinned | {"/objective": "none", "/optimize": GONE}
    assert baseline(predicting).d2d_pairs.data_power_dbm == [23]


@pytest.mark.parametrize(
    ("objective", "processing", "setup"),
    [
        ("harmonic_mean", "mmse", {"layers": 4, "antennas": 16}),
        ("max_min", "zf", {"layers": 2}),
        ("proportional_fair", "mr", {}),
    ],
)
def test_tuning_finds_the_best_of_all_p0_and_alpha(objective, processing, setup):
    network = drop(5, cells=4, users=12, pairs=0, shadowing_db=8, strongest_cell=True, **setup)
    network["carrier"] = {"resource_blocks": 48, "subcarrier_khz": 30}
    body = request(network, processing, objective, "tied", baseline="tuned")
    result, columns = underlay.solve(body), checked(body)
    problem = problem_of(columns)

    def value(setting):
        sent_mw = 10 ** (open_loop_dbm(columns.network, *setting) / 10)
        powers = Powers(sent_mw, sent_mw)
        return objective_value(problem, powers, both_sinrs(problem.system, *powers))

    best = max(product(range(-120, 25), ALPHAS), key=value)
    assert (result.baseline.p0_dbm, result.baseline.alpha) == best
    assert result.summary.objective_db > result.baseline.summary.objective_db


def test_pairs_are_tuned_apart_and_the_choice_can_be_given_back():
    tuned = baseline({"/baseline": "tuned"})
    pairs = tuned.pairs.model_dump()
    assert column(tuned, "data_power_dbm") == pytest.approx(
        [*by_38_213(tuned.p0_dbm, tuned.alpha)[:7], by_38_213(**pairs)[7]]
    )
    common = {"p0_dbm": tuned.p0_dbm, "alpha": tuned.alpha}
    given_back = baseline({"/baseline": common | {"pairs": pairs}})
    assert given_back.summary.objective_db == pytest.approx(tuned.summary.objective_db)
    assert baseline({"/baseline": common}).summary.objective_db < tuned.summary.objective_db - 0.5


def test_tuned_for_least_power_it_meets_the_floors_and_a_db_less_would_not():
    floored = {"/objective": "min_power", f"{N}/min_throughput_mbps": 1}
    tuned = baseline(floored | {"/baseline": "tuned"})
    chosen = tuned.model_dump(include={"alpha", "pairs"})
    lower = baseline(floored | {"/baseline": chosen | {"p0_dbm": tuned.p0_dbm - 1}})
    assert column(lower, "throughput_mbps").min() < 1 <= column(tuned, "throughput_mbps").min()


def test_with_every_link_idle_there_is_nothing_to_tune_or_to_sum_up():
    body = scheduled({"/baseline": "tuned"})
    for link in links_of(body["network"]):
        link["share"] = 0
    result = underlay.solve(body)
    assert (result.status, result.baseline.p0_dbm) == ("optimal", None)
    for summary in result.summary, result.baseline.summary:
        assert summary.model_dump(exclude_none=True) == {"sum_se": 0}


def test_tuning_stops_at_the_time_limit_and_says_so():
    asked = request(drop(layers=4, antennas=16), "mmse", "harmonic_mean", "tied", baseline="tuned")
    whole, cut = underlay.solve(asked), underlay.solve(asked | {"time_limit_s": 1e-9})
    assert (whole.warnings, cut.baseline.alpha, cut.baseline.pairs) == ([], 0.8, None)
    assert "fully tuned" in cut.warnings[-1]
    assert cut.baseline.summary.objective_db < whole.baseline.summary.objective_db
