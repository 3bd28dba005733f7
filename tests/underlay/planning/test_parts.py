import pytest

from testbed.networks import (
    TOLERANCE,
    column,
    drop,
    gain_rows,
    links_of,
    small_drop,
    solve,
    without,
)
from underlay.planning import plan, sizes


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("optimize", ["data", "joint"])
def test_parts_that_share_no_gain_each_reach_their_own_level(processing, optimize):
    network = without(small_drop(1, cells=2, pairs=0, d2d_pilots=0), [])
    cell_of = {user["id"]: user["cell"] for user in network["cellular_users"]}
    for cell, row in network["gains"]["cu_to_bs"].items():
        for user in [user for user in row if cell_of[user] != cell]:
            del row[user]
    # A base station that serves nobody joins nobody.
    network["cells"].append({"id": "idle", "antennas": 100})
    network["gains"]["cu_to_bs"]["idle"] = dict.fromkeys(cell_of, -100)

    whole, levels = solve(network, processing, optimize=optimize), []
    sinr_db = dict(zip(column(whole, "id"), column(whole, "sinr_db"), strict=True))
    for cell in set(cell_of.values()):
        others = {user for user, its in cell_of.items() if its != cell}
        levels.append(
            solve(without(network, others), processing, optimize=optimize).summary.objective_db
        )
        assert min(sinr_db[u] for u in cell_of.keys() - others) == pytest.approx(
            levels[-1], abs=0.001
        )
    assert abs(levels[0] - levels[1]) > 0.5
    assert whole.summary.objective_db == pytest.approx(min(levels), abs=0.001)


def test_zero_forcing_spends_antennas_on_the_pilots_of_other_parts():
    network = without(drop(2, cells=1, pairs=3, d2d_pilots=3, antennas=10), [])
    network["gains"].update(d2d_to_bs={}, cu_to_d2d={})
    assert all(gain_rows(network))
    result = solve(network, "zf")
    assert result.status == "optimal"
    users = result.cellular_users.sinr_db
    assert max(users) - min(users) <= 0.001
    assert len(links_of(network)) == len(column(result, "se"))


@pytest.fixture
def solves(monkeypatch):
    """Grows by one with each part that gets a solve of its own."""
    calls, solve_part = [], plan._solve
    monkeypatch.setattr(plan, "_solve", lambda *call: calls.append(call) or solve_part(*call))
    return calls


@pytest.mark.parametrize("optimize", ["data", "tied"])
@pytest.mark.parametrize("limits", [{}, {"min_power_dbm": 5}, {"min_se": 0.05}], ids=str)
def test_many_parts_reach_their_own_levels_with_few_solves(optimize, limits, solves, monkeypatch):
    network = drop(shadowing_db=8, cells=36, pairs=20, heard_by=1) | limits
    at_once = solve(network, "zf", optimize=optimize)
    assert len(solves) < 15
    monkeypatch.setattr(sizes, "FEW_PARTS", 100)
    in_turn = solve(network, "zf", optimize=optimize)
    assert len(solves) > 50
    assert (at_once.status, at_once.unmet) == (in_turn.status, in_turn.unmet)
    assert at_once.summary.bottleneck == in_turn.summary.bottleneck
    least_db = [
        column(result, "sinr_db")[:180].reshape(36, 5).min(1) for result in (at_once, in_turn)
    ]
    assert least_db[0] == pytest.approx(least_db[1], abs=TOLERANCE)


@pytest.mark.parametrize("options", [{"optimize": "joint"}, {"power_step_db": 2}], ids=str)
def test_parts_that_the_time_limit_leaves_unsolved_get_powers_that_can_be_sent(options, solves):
    network = drop(cells=36, pairs=0, d2d_pilots=0, heard_by=1)
    result = solve(network, time_limit_s=1e-9, **options)
    assert (result.status, len(solves)) == ("time_limit", 1)
    assert set(column(result, "data_power_dbm")) == {
        22 if "power_step_db" in options else network["max_power_dbm"]
    }
