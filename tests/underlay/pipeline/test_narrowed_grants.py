"""With `grant_step`, a scheduler grants no more blocks than a device has the power for."""

import numpy as np
import pytest

import underlay
from testbed.networks import column, drop, links_of, solve
from tests.support.requests import refusal, scheduled

N, BLOCKS, STEP = "/network", 51, 4
WEAK = 3  # ue4, in the cell of the first four users
NARROWING = {
    f"{N}/carrier/grant_step": STEP,
    f"{N}/gains/cu_to_bs/0/{WEAK}": -132,
    f"{N}/gains/cu_to_bs/1/{WEAK}": -140,
    f"{N}/cellular_users/{WEAK}/share": 0.5,
    f"{N}/cellular_users/0/share": 0.4,
}
FULL = np.array([28, 32, 28, 28, 44, 36, 36, 12])  # the given or the equal share, in whole steps


def solved(edits=None):
    return underlay.solve(scheduled(NARROWING | (edits or {})))


def shares(answer):
    return column(answer, "throughput_mbps") / column(answer, "se") / (BLOCKS * 12 * 0.03)


def block_dbm(p0_dbm, alpha):
    gains = scheduled(NARROWING)["network"]["gains"]
    own_db = [*np.choose([0] * 4 + [1] * 3, gains["cu_to_bs"]), gains["d2d_to_d2d"][0][0]]
    return p0_dbm + 10 * np.log10(2) - alpha * np.array(own_db)


def block_dbm_of(result):
    cell, (cells, users, pairs) = [0] * 4 + [1] * 3, vars(result.nr).values()
    p0_dbm = np.take(cells.p0_nominal_dbm, cell) + users.p0_offset_db + users.closed_loop_db
    alpha = np.append(np.take(cells.alpha, cell), pairs.alpha)
    return block_dbm(np.append(p0_dbm, pairs.p0_dbm), alpha)


def granted(dbm):
    return np.clip(STEP * (10 ** ((23 - dbm) / 10) // STEP), STEP, FULL)


def test_a_weak_user_gets_more_on_fewer_blocks():
    result, wide = solved(), solved({f"{N}/carrier": {"resource_blocks": 51, "subcarrier_khz": 30}})
    blocks, share = column(result, "resource_blocks"), shares(result)
    assert blocks[WEAK] == STEP
    assert blocks[[0, 1, 4, 5, 7]].tolist() == FULL[[0, 1, 4, 5, 7]].tolist()
    assert share[WEAK] == pytest.approx(0.5 * STEP / FULL[WEAK])
    assert (share * BLOCKS <= blocks).all()
    mbps, wide_mbps = (column(answer, "throughput_mbps") for answer in (result, wide))
    assert mbps[WEAK] > 1.5 * wide_mbps[WEAK]
    assert wide.cellular_users.resource_blocks is None
    assert result.warnings == []


@pytest.mark.parametrize("objective", ["harmonic_mean", "max_min", "max_sum_se", "min_power"])
def test_each_users_settings_lead_to_the_grant_that_is_predicted(objective):
    options = {"/nr": {"alpha": 0.8}, "/objective": objective, f"{N}/min_throughput_mbps": 0.1}
    result = solved(options)
    blocks, dbm = column(result, "resource_blocks"), block_dbm_of(result)
    assert granted(dbm).tolist() == blocks.tolist()
    assert column(result, "data_power_dbm") == pytest.approx(dbm + 10 * np.log10(blocks))
    assert column(result, "throughput_mbps").min() >= 0.1


def test_a_baseline_and_cells_settings_are_predicted_on_the_grants_that_they_lead_to():
    result = solved({"/nr": {"per": "cell"}, "/baseline": {"p0_dbm": -70, "alpha": 0.8}})
    assert (granted(block_dbm(-70, 0.8)) < FULL).sum() > 2
    for answer, dbm in (result, block_dbm_of(result)), (result.baseline, block_dbm(-70, 0.8)):
        assert column(answer, "resource_blocks").tolist() == granted(dbm).tolist()
        sent_dbm = np.minimum(dbm + 10 * np.log10(granted(dbm)), 23)
        assert column(answer, "data_power_dbm") == pytest.approx(sent_dbm)


def test_full_power_keeps_the_planned_grants():
    result = solved({"/baseline": "full_power"})
    assert result.baseline.cellular_users.resource_blocks == result.cellular_users.resource_blocks


def test_the_searches_for_p0_and_alpha_gain_by_knowing_what_narrowing_costs():
    network = drop(1, cells=4, users=12, pairs=0, d2d_pilots=0, layers=4, antennas=16)
    network["noise_dbm"] += 10
    problem, options = ("mmse", "proportional_fair", "tied"), {"nr": {"per": "cell"}}
    blind = solve(network, *problem, baseline="tuned", **options)
    network["carrier"]["grant_step"] = 1
    aware = solve(network, *problem, baseline="tuned", **options)

    def mean_under(p0_dbm, alpha):
        for cell, *own in np.broadcast(np.array(network["cells"]), p0_dbm, alpha):
            cell["baseline"] = dict(zip(("p0_dbm", "alpha"), own, strict=True))
        return solve(network, *problem, baseline="full_power").baseline.summary.geometric_mean_mbps

    cells, common = blind.nr.cells, blind.baseline
    assert aware.summary.geometric_mean_mbps > 1.05 * mean_under(cells.p0_nominal_dbm, cells.alpha)
    assert aware.baseline.summary.geometric_mean_mbps > 1.05 * mean_under(
        common.p0_dbm, common.alpha
    )


def test_a_small_measured_share_does_not_narrow_the_next_grant():
    first = solved()
    measured = {f"{N}/cellular_users/{k}/share": s / 2 for k, s in enumerate(shares(first)[:4])}
    again = solved(measured).cellular_users.resource_blocks
    assert again[2:4] == first.cellular_users.resource_blocks[2:4]


def test_a_grant_that_follows_its_share_is_not_narrowed_and_a_given_one_is():
    weak_pair = {f"{N}/gains/d2d_to_d2d/0/0": -132}
    assert solved(weak_pair).d2d_pairs.resource_blocks == [12]
    assert solved(
        weak_pair | {f"{N}/d2d_pairs/0/resource_blocks": 12}
    ).d2d_pairs.resource_blocks == [4]


def test_a_grant_is_narrowed_until_a_floor_on_the_se_can_hold():
    middling = {f"{N}/gains/cu_to_bs/0/{WEAK}": -119, "/admission": True}
    result = solved(middling | {f"{N}/cellular_users/{WEAK}/min_se": 2})
    assert solved(middling).cellular_users.se[WEAK] < 2 <= result.cellular_users.se[WEAK]


def test_pins_that_are_only_evaluated_leave_the_baseline_alone():
    evaluated = {"/objective": "none", "/optimize": "data", "/baseline/p0_dbm": -70}
    pins = {f"{N}/cellular_users/{k}/data_power_dbm": 10 for k in range(7)}
    assert solved(evaluated | pins).baseline == solved(evaluated).baseline


def test_a_pinned_link_keeps_its_grant():
    result = solved({f"{N}/cellular_users/{WEAK}/data_power_dbm": 23})
    assert result.cellular_users.resource_blocks[WEAK] == FULL[WEAK]


def test_a_user_with_a_throughput_floor_yields_no_blocks_to_its_cell_mates():
    middling = {f"{N}/gains/cu_to_bs/0/{WEAK}": -118, "/nr": {}}
    owed = solved(middling | {f"{N}/cellular_users/{WEAK}/min_throughput_mbps": 1})
    assert solved(middling).cellular_users.resource_blocks[WEAK] < FULL[WEAK]
    assert owed.cellular_users.resource_blocks[WEAK] == FULL[WEAK]


@pytest.mark.parametrize("per", ["user", "cell"])
def test_floors_hold_beside_idle_and_dropped_links(per):
    network = drop(3, layers=2, antennas=8, shadowing_db=8) | {"min_throughput_mbps": 2}
    network["noise_dbm"] += 15
    network["carrier"]["grant_step"], links_of(network)[0]["share"] = 2, 0
    result = solve(network, "mmse", "harmonic_mean", "tied", admission=True, nr={"per": per})
    dropped = np.isin(column(result, "id"), [note.id for note in result.dropped])
    assert 0 < dropped.sum() < 45
    assert result.unmet == []
    assert column(result, "throughput_mbps")[~dropped][1:].min() >= 2
    assert (column(result, "resource_blocks") == 0).tolist() == dropped.tolist()


@pytest.mark.parametrize("gain_db", [None, 1e6])
def test_a_faulty_gain_is_refused_as_it_is_without_a_step(gain_db):
    faulty = NARROWING | {f"{N}/gains/cu_to_bs/0/0": gain_db}
    plain = scheduled(faulty)
    del plain["network"]["carrier"]["grant_step"]
    assert (
        refusal(underlay.solve, scheduled(faulty)).faults == refusal(underlay.solve, plain).faults
    )
