"""The layouts of drive tests, simulators' traces and metrics logs give the right gains."""

import io
import json
import resource

import pytest

from tests.support.importing import (
    INPUTS,
    MATRIX,
    gains,
    ids,
    imported,
    left_out,
    refused,
    serving,
)

RSRP = {"value": "rsrp", "unit": "rsrp_dbm", "reference_dbm": 15}
SCAN = RSRP | {"transmitter": "device", "receiver": "pci"}
TWO_CARRIERS = INPUTS / "two_column_cell.tsv"
BY_PCI = RSRP | {
    "transmitter": "UE",
    "receiver": ["PCI", "N1_PCI", "N2_PCI"],
    "value": ["RSRP", "N1_RSRP", "N2_RSRP"],
}
BY_CARRIER = BY_PCI | {"receiver": [f"{n}PCI+{n}EARFCN" for n in ("", "N1_", "N2_")]}


@pytest.mark.parametrize("carrier", [{"cells": "*/1300"}, {"where": "PCI+EARFCN=*/1300"}])
def test_an_id_from_two_columns_keeps_one_pci_on_two_carriers_apart(carrier):
    request = imported(TWO_CARRIERS, BY_CARRIER, serving="PCI+EARFCN", **carrier)
    assert request["network"]["gains"]["cu_to_bs"] == [[-115, -127], [-125, -110]]
    assert (serving(request), request.warnings) == ({"u1": "10/1300", "u2": "20/1300"}, [])


def test_carriers_that_are_mixed_are_warned_of():
    assert "row 2: the receiver '10' has two levels" in imported(TWO_CARRIERS, BY_PCI).warnings[0]
    assert "as with --cells '*/1300'" in imported(TWO_CARRIERS, BY_CARRIER).warnings[0]
    a_row_each = "ue,cell,nrarfcn,level\na,1,632628,-90\na,1,428000,-80\na,2,-1,-99\n"
    assert "on the carriers '428000', '632628'." in imported(a_row_each).warnings[0]
    assert imported(a_row_each, where="nrarfcn=632628").warnings == []


def test_a_joined_id_with_a_part_missing_is_no_id_and_a_heading_may_have_a_plus():
    text = "ue,enb,cell,level\na,7,1,-90\na,7,,-95\na,-1,2,-99\n"
    assert gains(imported(text, receiver="enb+cell", missing=-1)) == {("a", "7/1"): -90}
    assert ids(imported("ue,a+b,level\na,x,-90\n", receiver="a+b"), "cells") == ["x"]
    assert "has no column 'cel'" in refused(text, receiver="enb+cel")


def test_each_row_or_each_file_may_be_a_user():
    phones = [INPUTS / "phone1.csv", INPUTS / "phone2.csv"]
    layout = RSRP | {"receiver": ["pci", "pci_neigh"], "value": ["rsrp", "rsrp_neigh"]}
    by_file = imported(phones, layout, transmitter="@file", serving="pci")
    assert (serving(by_file), by_file.warnings) == ({"phone1": "1", "phone2": "2"}, [])
    assert ids(imported(phones[0], layout, transmitter="@row")) == ["3", "4"]
    assert ids(imported(phones, layout, transmitter="@row")) == ["phone1/3", "phone1/4", "phone2/2"]


def test_a_spreadsheets_row_of_means_is_not_made_a_user():
    text = "time,cell,level\n1,10,-90\n2,20,-100\nAverage,15,-95\n"
    assert ids(imported(text, transmitter="@row")) == ["2", "3"]


def test_files_may_share_a_name_differ_in_form_and_outnumber_what_a_process_may_open(tmp_path):
    paths = [tmp_path / str(n) / "log.csv" for n in range(300)]
    for n, path in enumerate(paths):
        path.parent.mkdir()
        path.write_text("cell,level\nx,-90\n" if n % 2 else "level;cell\n-90,0;x\n")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        request = imported(paths, transmitter="@file", coherence_samples=400)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert gains(request) == {(str(path), "x"): -90 for path in paths}


def test_a_later_file_settles_the_order_of_day_and_month_for_an_earlier_one():
    rows = ("02/03/2026,a,x,-80\n01/04/2026,a,x,-90\n", "13/01/2026,a,x,-70\n")
    files = [io.BytesIO(f"t,ue,cell,level\n{each}".encode()) for each in rows]
    assert gains(imported(files, latest="t")) == {("a", "x"): -90}


def test_files_that_cannot_be_joined_are_refused_by_name():
    scan = INPUTS / "serving_flag.csv"
    assert "phone1.csv has no column 'device'" in refused([scan, INPUTS / "phone1.csv"], SCAN)
    assert "paths.mat holds arrays" in refused([scan, INPUTS / "paths.mat"], SCAN)


MIXED_CELLS = INPUTS / "reference_per_cell.csv"
NO_REFERENCE = {"transmitter": "ue", "receiver": "cell", "value": "rsrp", "unit": "rsrp_dbm"}


@pytest.mark.parametrize(
    "reference",
    [
        {"reference": "ssb_power_dbm"},
        {"reference_dbm": {"macro": 18, "pico": -5}},
        {"reference_dbm": [18, "p*=-5"]},
        {"reference_dbm": ["*o=18", "pico=-5"]},
    ],
    ids=str,
)
def test_each_cell_has_its_own_reference(reference):
    request = imported(MIXED_CELLS, NO_REFERENCE, **reference)
    assert request["network"]["gains"]["cu_to_bs"] == [[-103, -98], [-90, -115]]
    assert serving(request) == {"u1": "pico", "u2": "macro"}


def test_each_neighbour_and_each_row_of_a_matrix_has_a_reference_column():
    text = "ue,c,rsrp,p,c1,rsrp1,p1\na,x,-80,18,y,-90,-5\nb,x,-70,18,,,\n"
    columns = {"receiver": ["c", "c1"], "value": ["rsrp", "rsrp1"]}
    expected = {("a", "x"): -98, ("a", "y"): -85, ("b", "x"): -88}
    assert gains(imported(text, NO_REFERENCE | columns, reference=["p", "p1"])) == expected
    assert "1 of --reference, and it takes 2" in refused(
        text, NO_REFERENCE | columns, reference="p"
    )
    matrix = {"rows": "receivers", "unit": "rsrp_dbm", "reference": "p"}
    assert gains(imported("bs,p,a,b\nx,18,-80,-70\ny,-5,-90,\n", matrix)) == expected


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ({"reference_dbm": "macro=18"}, "gives no power for 'pico'"),
        ({"reference_dbm": [18, "piko=-5"]}, "'piko' matches none of 'macro', 'pico'"),
        ({"reference_dbm": [18, -5]}, "is given twice"),
        ({"reference_dbm": "pico=low"}, "give a power in dBm"),
        ({"reference": "rsrp"}, "row 2, column 'rsrp': '-85' is not a power in dBm"),
        ({"reference": "ssb_power_dbm", "reference_dbm": 15}, "say the same"),
    ],
)
def test_a_reference_in_doubt_is_refused(reference, message):
    assert message in refused(MIXED_CELLS, NO_REFERENCE, **reference)


@pytest.mark.parametrize(("unit", "strongest_db"), [("rsrp_w", -105), ("rsrp_mw", -135)])
def test_rsrp_may_be_linear(unit, strongest_db):
    columns = {"transmitter": "IMSI", "receiver": "cellId", "value": "rsrp"}
    request = imported(INPUTS / "rsrp_watts.txt", columns, unit=unit, reference_dbm=5)
    assert list(gains(request).values()) == [strongest_db, strongest_db - 10, strongest_db - 20]
    assert "is not an RSRP of 0 to 1 mW" in refused(MIXED_CELLS, RSRP | NO_REFERENCE, unit=unit)


@pytest.mark.parametrize("last_row", ["", "2026-05-04T10:00:09Z,2,u1,,\n"])
def test_latest_keeps_a_whole_scan_and_passes_over_a_row_with_no_level(last_row):
    text = (INPUTS / "latest_split_scan.csv").read_text() + last_row
    request = imported(text, SCAN, latest="time")
    assert request["network"]["gains"]["cu_to_bs"] == [[-95, -125], [-120, -100], [-130, None]]
    assert serving(request) == {"u1": "10", "u2": "20"}


def test_a_flag_names_the_serving_cell_of_the_newest_scan():
    text = "t,ue,cell,level,own\n1,a,x,-80,1\n1,a,y,-99,0\n2,a,x,-90,\n2.001,a,y,-92,TRUE\n"
    assert serving(imported(text, serving_flag="own", latest="t")) == {"a": "y"}
    assert "row 2, column 'cell': 'x' is not true" in refused(text, serving_flag="cell")


@pytest.mark.parametrize("filler", ["-1", "65535"])
def test_a_filler_for_an_id_is_warned_of_and_can_be_left_out(filler):
    text = (INPUTS / "filler_id.csv").read_text().replace("-1,", f"{filler},")
    assert f"add --missing={filler}." in imported(text, SCAN, transmitter="rnti").warnings[0]
    request = imported(text + f"4601,{filler},-70\n", SCAN, transmitter="rnti", missing=filler)
    assert gains(request) == {("4601", "7"): -100, ("4602", "7"): -105}
    assert left_out(request) == ["1 row whose id is --missing", "1 value with no receiver's id"]


@pytest.mark.parametrize(
    ("unit", "mark", "level"), [("db", 0, -90), ("rsrp_dbm", 0, -90), ("rsrp_lte_code", 97, 50)]
)
def test_a_mark_for_values_leaves_the_user_and_the_pci_of_that_number(unit, mark, level):
    text = f"ue,cell,level\n{mark},{mark},{level}\n{mark},1,{mark}\n1,1,{level}\n"
    request = imported(text, missing=mark, unit=unit, reference_dbm=None if unit == "db" else 0)
    assert set(gains(request)) == {(f"{mark}", f"{mark}"), ("1", "1")}


def test_a_column_of_sinr_that_is_named_as_gains_is_warned_of():
    columns = {"transmitter": "rnti", "receiver": "cellId", "value": "SINR(dB)", "unit": "db"}
    request = imported(INPUTS / "sinr_as_gain.txt", columns, noise_dbm=0)
    assert "not a gain" in request.warnings[0]


def test_neighbour_lists_do_not_weight_the_mean_of_the_serving_level():
    def report(db, *neighbours):
        near = [{"pci": pci, "db": -110} for pci in neighbours]
        return json.dumps({"ues": [{"id": "a", "pci": 1, "db": db, "near": near}]}) + "\n"

    columns = {
        "transmitter": "ues.*.id",
        "receiver": ["ues.*.pci", "ues.*.near.*.pci"],
        "value": ["ues.*.db", "ues.*.near.*.db"],
    }
    text = report(-90, 2, 3, 4) + report(-100)
    request = imported(text, **columns)
    assert gains(request) == pytest.approx(
        {("a", "1"): -92.596373} | {("a", pci): -110 for pci in "234"}
    )
    assert "row 3, column 'ues.*.db': 'weak'" in refused(text + report("weak"), **columns)


def test_lists_side_by_side_advance_together():
    text = '{"pci": [1, 2], "db": [-90, -99]}\n{"pci": [2], "db": [-80]}\n'
    request = imported(text, transmitter="@row", receiver="pci.*", value="db.*")
    assert gains(request) == {("1", "1"): -90, ("1", "2"): -99, ("2", "2"): -80}


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        (INPUTS / "bare_matrix.csv", "db"),
        ("95 118 104\n121 99 112\n", "path_loss_db"),
        ("ue0,ue1,ue2\n-95,-118,-104\n-121,-99,-112\n", "db"),
    ],
)
def test_a_matrix_without_ids_is_numbered_as_an_array_is(content, unit):
    request = imported(content, MATRIX, rows="receivers", unit=unit)
    assert request["network"]["gains"]["cu_to_bs"] == [[-95, -118, -104], [-121, -99, -112]]
    assert serving(request) == {"ue0": "bs0", "ue1": "bs1", "ue2": "bs0"}


def test_the_first_rows_of_a_bare_matrix_may_be_narrow():
    request = imported("Gains\n-90,,,\n,-91,,\n-99,,,-92\n,-99,,-93\n,,-99,-94\n", MATRIX)
    assert list(serving(request).values()) == ["bs0", "bs1", "bs3", "bs3", "bs3"]


def test_a_matrix_may_name_its_column_of_ids_and_have_anything_outside_its_cells():
    text = "x,n,,note,site1\n612.5,7,3,1st floor,-95\n"
    assert gains(imported(text, MATRIX, transmitter="n", cells="site*")) == {("7", "site1"): -95}
    assert ids(imported(text, MATRIX, transmitter="@row", cells="site*")) == ["2"]
