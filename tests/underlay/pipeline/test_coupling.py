"""`solve_coupling`, held to textbook answers and to SciPy's SLSQP on the same arrays."""

import doctest

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize

from underlay import InvalidRequest, solve_coupling
from underlay.pipeline import coupling as module

LINKS = 8


def arrays(seed=0, links=LINKS):
    random = np.random.default_rng(seed)
    coupling = 10 ** random.uniform(-3, -1, (links, links)) * (random.random((links, links)) < 0.7)
    return {
        "signal": random.uniform(0.5, 4, links),
        "coupling": coupling,
        "noise": random.uniform(0.01, 0.1, links),
        "max_power": random.uniform(1, 3, links),
    }


def sinr_at(given, power):
    return given["signal"] * power / (given["coupling"] @ power + given["noise"])


def test_the_docstrings_example_runs():
    assert doctest.testmod(module) == (0, 3)


def test_it_gives_the_8_over_7_of_cvxpys_example():
    answer = solve_coupling(0.6, 0.1 * (1 - np.eye(5)), 0.1, 0.8)
    assert answer.sinr == pytest.approx(8 / 7)


FORMULAS = {
    "max_product": lambda sinr, w, _: np.average(np.log(sinr), weights=w),
    "proportional_fair": lambda sinr, w, _: np.average(np.log(np.log2(1 + sinr)), weights=w),
    "harmonic_mean": lambda sinr, w, _: -np.log(np.average(1 / np.log2(1 + sinr), weights=w)),
    "max_sum_se": lambda sinr, w, _: np.log(w @ np.log2(1 + sinr)),
    "min_power": lambda sinr, w, power: -np.log(power.sum()),
    "max_min": lambda sinr, w, _: np.log((sinr / w).min()),
}


@pytest.mark.parametrize("objective", FORMULAS)
@pytest.mark.parametrize("floors", [False, True])
def test_every_objective_is_as_good_as_slsqps(objective, floors):
    given, weight = arrays(), 1 + np.arange(LINKS) % 3 * (objective != "min_power")
    floor = np.zeros(LINKS)
    if floors:
        floor[::3] = 1.3 * solve_coupling(**given).sinr.min()
    answer = solve_coupling(
        **given, objective=objective, min_sinr=floor, weight=weight, min_power=0.01
    )
    assert answer.status == ("locally_optimal" if objective == "max_sum_se" else "optimal")
    assert answer.sinr == pytest.approx(sinr_at(given, answer.power))
    assert (answer.sinr >= floor).all()
    assert ((answer.power >= 0.01) & (answer.power <= given["max_power"])).all()

    def in_db(power):
        return 10 / np.log(10) * FORMULAS[objective](sinr_at(given, power), weight, power)

    def margins(z):  # The last variable is a floor under the objective, or under each link's level.
        sinr = sinr_at(given, np.exp(z[:-1]))
        value = 10 * np.log10(sinr / weight) if objective == "max_min" else in_db(np.exp(z[:-1]))
        return np.append(value - z[-1], sinr - floor)

    high = np.log(given["max_power"])
    peer = minimize(
        lambda z: -z[-1],
        np.append(high, -20),
        method="SLSQP",
        bounds=[*((np.log(0.01), most) for most in high), (None, None)],
        constraints={"type": "ineq", "fun": margins},
        options={"ftol": 1e-9, "maxiter": 500},
    )
    assert margins(peer.x).min() > -1e-6
    assert answer.objective_db == pytest.approx(in_db(answer.power))
    assert answer.objective_db >= -peer.fun - 0.001
    if answer.gap_db is not None:
        assert answer.objective_db + answer.gap_db >= -peer.fun - 1e-5


def test_the_least_power_is_the_linear_solve():
    given = arrays()
    matrix = np.diag(given["signal"] / 2) - given["coupling"]
    answer = solve_coupling(**given, objective="min_power", min_sinr=2)
    assert answer.power == pytest.approx(np.linalg.solve(matrix, given["noise"]), rel=1e-3)


def test_a_maximum_that_stands_for_no_limit_does_not_raise_the_least_power():
    answer = solve_coupling(1, 0.1 * (1 - np.eye(3)), 1, 1e20, "min_power", min_sinr=1)
    assert answer.power == pytest.approx(1.25, rel=1e-3)


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.coo_array, np.ndarray.tolist])
def test_sparse_matrices_lists_and_any_unit_give_the_same_answer(form):
    given = arrays()
    scaled = given | {"noise": 1e-13 * given["noise"], "max_power": 1e-13 * given["max_power"]}
    answer = solve_coupling(**scaled | {"coupling": form(given["coupling"])})
    assert answer.power == pytest.approx(1e-13 * solve_coupling(**given).power, rel=1e-3, abs=0)


@pytest.mark.parametrize("links", [LINKS, 400])
def test_floors_that_cannot_all_hold_are_proven_so_and_most_are_kept(links):
    given = arrays(links=links)
    floor = 1.1 * solve_coupling(**given).sinr.min()
    answer = solve_coupling(**given, objective="harmonic_mean", min_sinr=floor)
    assert (answer.status, answer.gap_db) == ("infeasible", None)
    assert 0.7 * links <= np.count_nonzero(answer.sinr >= floor) < links


@pytest.mark.parametrize(
    ("mistake", "place", "words"),
    [
        ({"coupling": np.ones((LINKS, 3))}, "coupling", "square"),
        ({"coupling": 0.1}, "coupling", "square"),
        ({"coupling": [[0, 1], [1]]}, "coupling", "one length"),
        ({"coupling": 1j * np.eye(LINKS)}, "coupling", "|h|²"),
        ({"coupling": -sparse.eye_array(LINKS, k=7)}, "coupling[0, 7]", "at least 0"),
        ({"coupling": np.diag([0, np.nan, *[0] * 6])}, "coupling[1, 1]", "nan"),
        ({"signal": np.ones(3)}, "signal", "8 links"),
        ({"signal": "strong"}, "signal", "real numbers"),
        ({"noise": -94}, "noise", "not in dB"),
        ({"noise": 1e-40}, "noise[0]", "units"),
        ({"max_power": [1] * 7 + [np.inf]}, "max_power[7]", "finite"),
        ({"min_power": 5}, "min_power[0]", "above its max_power"),
        ({"min_sinr": None}, "min_sinr", "nan"),
        ({"weight": 0}, "weight", "above 0"),
        ({"weight": range(1, 9), "objective": "min_power"}, "weight", "Leave them out"),
        ({"weight": [1e-160] + [1e160] * 7}, "weight", "300 dB"),
        ({"objective": "max_mean"}, "objective", "max_min"),
        ({"tolerance_db": 0}, "tolerance_db", "above 0"),
    ],
)
def test_a_bad_argument_is_refused_by_name(mistake, place, words):
    with pytest.raises(InvalidRequest) as refusal:
        solve_coupling(**arrays() | mistake)
    assert refusal.value.faults[0].pointer == place
    assert words in refusal.value.faults[0].detail
