"""From reports to cells, users, pairs and pilots."""

import io
import json
import pickle

import pytest

import underlay
from tests.support.importing import (
    EXAMPLES,
    MATRIX,
    gains,
    ids,
    imported,
    left_out,
    refused,
    serving,
)

EXAMPLE = EXAMPLES / "reports.csv"
NEIGHBOURS = {
    "transmitter": "ue",
    "receiver": ["serving", "neighbour_1", "neighbour_2"],
    "value": ["rsrp", "rsrp_1", "rsrp_2"],
    "unit": "rsrp_dbm",
    "reference_dbm": 15,
}
SURVEY = EXAMPLES / "survey.csv"
LOSSES = {"rows": "transmitters", "unit": "path_loss_db", "cells": "mast"}


def pairs(*rows):
    return io.BytesIO("\n".join(["id,transmitter,receiver", *rows]).encode())


def test_repeated_reports_are_averaged_in_linear_units():
    request = imported("ue,cell,level\na,b,-90\na,b,-100\na,b,-\n")
    assert 10 ** (gains(request)["a", "b"] / 10) == pytest.approx(5.5e-10, rel=1e-9, abs=0)


def test_latest_keeps_all_rows_of_the_newest_report_and_no_stale_neighbour():
    text = "t,ue,cell,level\n2,a,x,-91\n1,a,x,-80\n1,a,z,-70\n2,a,y,-99\n1,b,z,-85\n"
    request = imported(text, latest="t")
    assert gains(request) == {("a", "x"): -91, ("a", "y"): -99, ("b", "z"): -85}
    assert left_out(request) == [
        "2 values older than the transmitter's newest report",
        "1 gain that only those older reports have",
    ]


def test_a_user_is_served_by_its_strongest_cell_unless_a_column_names_another():
    assert serving(imported(EXAMPLE, NEIGHBOURS))["007"] == "north/n1"
    named = imported(EXAMPLE, NEIGHBOURS, serving="serving", latest="time")
    assert serving(named)["007"] == serving(named)["van-2"] == "north/n78"


def test_without_latest_the_cell_named_most_often_serves_with_a_warning():
    request = imported("ue,cell,level\na,x,-80\na,y,-90\na,y,-91\n", serving="cell")
    assert serving(request) == {"a": "y"}
    assert "changes among the reports of 'a'" in request.warnings[0]


@pytest.mark.parametrize("band", [{"cells": "*/n78"}, {"where": {"serving": "*/n78"}}])
def test_one_band_is_taken_and_the_other_bands_users_are_counted(band):
    request = imported(EXAMPLE, NEIGHBOURS, serving="serving", latest="time", **band)
    assert ids(request, "cells") == ["north/n78", "south/n78"]
    assert [each.ids for each in request.left_out if each.kind == "user"] == [("meter",)]
    assert request.warnings == []


def test_patterns_of_one_column_are_alternatives_and_each_column_must_match():
    where = ["ue=007", "ue=van-?", "time=*:00"]
    request = imported(EXAMPLE, NEIGHBOURS, where=where, cells="north/n78")
    assert gains(request) == {("007", "north/n78"): -99.5, ("van-2", "north/n78"): -119.5}
    assert "The column 'ue' begins with '007'" in refused(EXAMPLE, NEIGHBOURS, where="ue=7")


def test_mixed_bands_and_ids_that_look_alike_are_warned_of():
    assert "as with --cells '*/n78'" in imported(EXAMPLE, NEIGHBOURS).warnings[0]
    (warning,) = imported("ue,cell,level\na,101,-90\na,101.0,-99\n").warnings
    assert "'101' and '101.0' are read as two nodes" in warning


@pytest.mark.parametrize("decorated", ["\x1b[32mvan\x1b[0m", "<b>van</b>", '"van\n(spare)"'])
def test_an_id_that_is_once_decorated_is_warned_of(decorated):
    (warning,) = imported(f"ue,cell,level\nvan,x,-90\n{decorated},x,-91\n").warnings
    assert "are read as two nodes" in warning


def test_a_value_with_no_cell_id_is_counted():
    request = imported("ue,cell,level\na,x,-90\na,2147483647,-80\na,,-70\n")
    assert (ids(request, "cells"), left_out(request)) == (["x"], ["2 values with no receiver's id"])


def test_user_1_and_cell_1_are_different_nodes():
    request = imported("ue,1,2\n1,-90,-99\n2,-100,-80\n", MATRIX, cells="1")
    assert gains(request) == {("1", "1"): -90, ("2", "1"): -100}


@pytest.mark.parametrize("options", [{"latest": "t"}, {"where": "t=2"}])
def test_a_matrix_may_begin_with_a_column_that_an_option_names(options):
    request = imported("t,ue,x,y\n1,a,-70,-75\n2,a,-90,-99\n", MATRIX, **options)
    assert gains(request) == {("a", "x"): -90, ("a", "y"): -99}


def test_a_pattern_for_the_serving_cell_keeps_the_gains_to_pairs():
    text = "ue,own,cell,level\na,x1,x1,-90\na,x1,y,-95\na,x1,r,-100\nt,x1,r,-70\n"
    request = imported(text, serving="own", where="own=x?", pairs=pairs("p,t,r"))
    assert (ids(request, "cells"), gains(request, "cu_to_d2d")) == (["x1"], {("a", "p"): -100})


def test_rows_may_be_receivers():
    request = imported("bs,a,b\nx,-90,-99\ny,-100,-80\n", MATRIX, rows="receivers")
    assert gains(request) == {("a", "x"): -90, ("b", "x"): -99, ("a", "y"): -100, ("b", "y"): -80}


@pytest.mark.parametrize("diagonal", ["", "0"])
def test_pairs_take_their_four_blocks_from_a_survey_of_devices(diagonal):
    survey = SURVEY.read_text().replace("mast,,", f"mast,{diagonal},")
    request = imported(survey, LOSSES, pairs=EXAMPLES / "pairs.csv")
    assert gains(request) == {("phone-1", "mast"): -98.1, ("phone-2", "mast"): -108.3}
    assert gains(request, "d2d_to_bs") == {("video", "mast"): -111, ("control", "mast"): -104.9}
    assert gains(request, "cu_to_d2d")["phone-2", "video"] == -127.4
    assert gains(request, "d2d_to_d2d") == {
        ("video", "video"): -78.6,
        ("video", "control"): -120.9,
        ("control", "video"): -125.1,
        ("control", "control"): -83.4,
    }
    assert underlay.solve(request).status == "optimal"


def test_nodes_that_cannot_be_used_are_named():
    request = imported(SURVEY, LOSSES, users="phone-1", pairs=pairs("p,screen,dock"))
    assert left_out(request)[1:] == [
        "3 transmitters not in --users: 'phone-2', 'camera', 'robot'",
        "1 pair whose own gain was not measured: 'p'",
    ]


def test_devices_with_no_role_are_both_cells_and_users_with_a_warning():
    request = imported(SURVEY, LOSSES, cells=None, pairs=EXAMPLES / "pairs.csv")
    assert ids(request) == ids(request, "cells") == ["mast", "phone-1", "phone-2"]
    assert "both a cell and a user" in request.warnings[0]
    alone = imported(SURVEY, LOSSES, cells="", pairs=EXAMPLES / "pairs.csv")
    assert (ids(alone), underlay.solve(alone).d2d_pairs.id) == ([], ["video", "control"])


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (["p,camra,screen"], {}, "row 2: the file has no transmitter 'camra'. Did you mean"),
        (["p,camera,screen", "q,camera,dock"], {}, "row 3, column 'transmitter': 'camera' is in"),
        (["p,camera,screen", "q,screen,dock"], {}, "'screen' would both send and receive"),
        (["p,camera,"], {}, "row 2, column 'receiver': the cell is blank"),
        (["p,camera,mast"], {}, "--cells: 'mast' is in a pair too"),
        (["p,camera,screen"], {"d2d_pilots": 0}, "--d2d-pilots is 0"),
        (["p,camera,screen"], {"d2d_pilots": 199}, "leave none of the 200 samples"),
        ([], {"cells": "tower"}, "--cells: the file has no receiver 'tower'"),
        ([], {"users": ""}, "no link to solve for"),
        ([], {"processing": "zf", "antennas": 2}, "--antennas is 2, but zero-forcing"),
        ([], {"objective": "best"}, "--objective is 'best'"),
        ([], {"noise_dbm": 500}, "--noise-dbm is 500"),
        ([], {"cellular_pilots": -1}, "--cellular-pilots is -1"),
        ([], {"unit": "watt"}, "--unit is 'watt'"),
        ([], {"reference_dbm": 15}, "--reference-dbm is for RSRP"),
        ([], {"transmitter": "mast"}, "--transmitter is for a table of reports"),
        ([], {"axes": "bs,user"}, "--axes is for arrays"),
        ([], {"sheet": "a"}, "--sheet is for workbooks"),
        ([], {"where": "mast"}, "write COLUMN=PATTERN"),
        ([], {"encoding": "klingon"}, "--encoding: 'klingon' is unknown"),
    ],
)
def test_pairs_and_options_that_cannot_hold_are_refused_by_name(rows, options, message):
    assert message in refused(SURVEY, LOSSES, pairs=pairs(*rows), **options)


def test_a_cell_with_more_users_than_pilots_is_told_the_ways_out():
    message = refused(SURVEY, LOSSES, cellular_pilots=4)
    assert "Cell 'mast' has 6 users" in message
    assert "with --users or --where, or raise --cellular-pilots to 6." in message
    assert "raise --coherence-samples above 6." in refused(SURVEY, LOSSES, coherence_samples=6)
    assert len(ids(imported(SURVEY, LOSSES, cellular_pilots=6, coherence_samples=7))) == 6


@pytest.mark.parametrize("objective", ["max_product", "None"])
def test_each_cells_users_are_solved_on_different_pilots_of_the_pool(objective):
    request = imported(EXAMPLE, NEIGHBOURS, cells="*/n78", cellular_pilots=4, objective=objective)
    pilots = underlay.solve(request).cellular_users.pilot
    assert request["network"]["pilots"]["cellular"] == [0, 1, 2, 3]
    assert len(set(zip(serving(request).values(), pilots, strict=True))) == len(pilots) == 5


def test_the_solver_chooses_the_pilots_and_does_better_than_the_files_order():
    # In order, the two users at the border between the cells would share pilot 0.
    text = "ue,x,y\na,-100,-102\nb,-90,-130\nc,-102,-100\nd,-130,-90\n"
    chosen, in_order = imported(text, MATRIX), imported(text, MATRIX, objective="none")
    assert all("pilot" not in user for user in chosen["network"]["cellular_users"])
    assert [user["pilot"] for user in in_order["network"]["cellular_users"]] == [0, 1, 0, 1]
    plain = underlay.solve(in_order | {"objective": "max_min"})
    assert underlay.solve(chosen).summary.objective_db > plain.summary.objective_db + 1


def test_defaults_and_the_requests_own_warnings_are_stated():
    request = imported(SURVEY, LOSSES, antennas=None, coherence_samples=None, max_power_dbm=40)
    assert request["network"]["cells"] == [{"id": "mast", "antennas": 100}]
    for part in ("above 33 dBm", "No --antennas", "No --coherence-samples"):
        assert part in " ".join(request.warnings)


def test_an_imported_request_can_be_edited_saved_and_sent_to_another_process():
    request = imported(SURVEY, LOSSES, min_se=50)
    request["admission"] = True
    assert len(underlay.solve(json.dumps(request).encode()).dropped) == 6
    assert pickle.loads(pickle.dumps(request)).left_out == request.left_out


def test_a_column_that_cells_leaves_out_still_shows_that_users_are_numbered_apart():
    text = ",1,2,3\n1,,-100,-107\n2,-103,-72,-85\n"
    assert serving(imported(text, MATRIX, cells="1,3")) == {"1": "3", "2": "3"}
