import pytest

from testbed.networks import column, drop, gain_rows, links_of, small_drop, solve, without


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
