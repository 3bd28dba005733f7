import numpy as np
import pytest

import underlay
from underlay.errors import SolverFailed
from underlay.scenarios import study
from underlay.scenarios.claims import share_helped
from underlay.scenarios.drops import Setup, draw_network
from underlay.scenarios.study import Answer, Run, Table, record, solve_drop


def test_mr_power_control_helps_the_share_of_users_that_the_paper_reports(monkeypatch):
    controls = ["full_power", "max_min_data", "max_product_data"]
    monkeypatch.setattr(study, "RUNS", [Run("mr", control) for control in controls])
    table = Table(100)
    for number in range(100):
        table.put(number, solve_drop(underlay.solve, 0, number))
    assert share_helped(table, "mr", "max_min_data") == pytest.approx(0.40, abs=0.04)
    assert share_helped(table, "mr", "max_product_data") == pytest.approx(0.80, abs=0.04)


def test_helped_compares_quantiles_and_not_users():
    def answer(se):
        return Answer("optimal", [], np.tile(se, (4, 1)).T)

    se = np.arange(45.0)
    table = Table(1)
    table.put(0, {Run("mr", "full_power"): answer(se), Run("mr", "flipped"): answer(se[::-1] + 1)})
    assert share_helped(table, "mr", "flipped") == 1


def test_the_runs_of_a_drop_share_their_users():
    setups = [Setup(), Setup(pairs=0), Setup(pair_distance_m=100)]
    base, alone, far = (draw_network(setup, (0, 5))["gains"]["cu_to_bs"] for setup in setups)
    assert base == alone == far


@pytest.mark.parametrize(("solved", "lines"), [(0, 1), (1, 731)])
def test_a_study_cut_short_loses_no_rows(tmp_path, solved, lines):
    def drops():
        yield from (solve_drop(underlay.solve, 0, number) for number in range(solved))
        raise SolverFailed

    (tmp_path / "links.csv").write_text("an earlier study\n")
    with pytest.raises(SolverFailed):
        record(drops(), 5, tmp_path)
    assert len((tmp_path / "links.csv").read_text().splitlines()) == lines
