import csv
import gzip
import json

import pytest
from click.testing import CliRunner

import underlay
from service.cli import main
from tests.support.manual import ROOT
from tests.support.requests import EXAMPLE_FILE, example


def run(*arguments, body=None, **options):
    sent = json.dumps(body) if isinstance(body, dict) else body
    return CliRunner().invoke(main, ["solve", *map(str, arguments)], input=sent, **options)


def test_the_table_has_a_row_for_each_link_and_the_summary():
    result, lines = underlay.solve(example()), run(EXAMPLE_FILE).stdout.splitlines()
    rows = {line.split()[0]: line.split()[1:] for line in lines if line}
    pairs = result.d2d_pairs
    figures = pairs.data_power_dbm[1], pairs.pilot_power_dbm[1], pairs.sinr_db[1], pairs.se[1]
    assert rows["pair2"] == ["1", *(f"{figure:.2f}" for figure in figures)]
    assert {"ue1", "ue2", "ue3", "ue4", "pair1", "bottleneck"} < rows.keys()
    assert rows["status"] == ["optimal"]


def test_the_table_shows_dropped_links_and_no_control_characters():
    pair = {"id": "\x1b[2J", "pilot": 0, "min_se": 90}
    text = run("-", body=example({"/admission": True, "/network/d2d_pairs/0": pair})).stdout
    assert "dropped     pair \\x1b[2J: " in text
    assert "\x1b" not in text


@pytest.fixture(params=["here", "on a service"])
def where(request):
    return [] if request.param == "here" else ["--url", request.getfixturevalue("service_url")]


def test_json_output_is_the_result_even_from_zipped_utf16_on_standard_input(where):
    outcome = run(
        "-", "--json", *where, body=gzip.compress(EXAMPLE_FILE.read_text().encode("utf-16"))
    )
    result = underlay.Result.model_validate_json(outcome.stdout)
    assert result.cellular_users.se == pytest.approx(underlay.solve(example()).cellular_users.se)


@pytest.mark.parametrize("strict", [[], ["--strict"]])
def test_it_solves_the_archive_that_scenario_writes(where, strict):
    archive, text = (
        CliRunner().invoke(main, ["scenario", "--heard-by", "8", *form]).stdout_bytes
        for form in (["--npz"], [])
    )
    outcome = run("-", "--json", *where, *strict, body=archive)
    result = underlay.Result.model_validate_json(outcome.stdout)
    assert result.d2d_pairs.se == pytest.approx(underlay.solve(text).d2d_pairs.se)


def test_a_refusal_goes_to_standard_error_with_its_place(where):
    outcome = run("-", "--json", *where, body=example({"/processing": "lmmse"}))
    assert (outcome.exit_code, outcome.stdout) == (1, "")
    assert outcome.stderr == "Error: /processing: is 'lmmse': write 'mr', 'zf' or 'mmse'.\n"


LOUD = {"/network/max_power_dbm": 40}


@pytest.mark.parametrize("form", [[], ["--json"], ["--csv"]], ids=str)
def test_warnings_go_to_standard_error(form):
    outcome = run("-", *form, body=example(LOUD))
    assert outcome.exit_code == 0
    assert "warning     A power above 33 dBm" in outcome.stderr
    assert ("above 33 dBm" in outcome.stdout) == (form == ["--json"])


def test_strict_refuses_what_would_get_a_warning_and_nothing_else(where):
    outcome = run("-", "--strict", *where, body=example(LOUD | {"/strict": False}))
    assert (outcome.exit_code, outcome.stdout) == (1, "")
    assert "A power above 33 dBm" in outcome.stderr
    assert "optimal" in run(EXAMPLE_FILE, "--strict", *where).stdout


def test_csv_has_a_row_for_each_link_with_the_results_own_figures():
    body = example({"/admission": True, "/network/d2d_pairs/0/min_se": 90})
    outcome, result = run("-", "--csv", body=body), underlay.solve(body)
    *users, dropped, pair = csv.DictReader(outcome.stdout.splitlines())
    assert [float(user["se"]) for user in users] == result.cellular_users.se
    assert (pair["kind"], pair["id"]) == ("d2d_pair", "pair2")
    assert float(pair["se_approx"]) == result.d2d_pairs.se_approx[1]
    assert (dropped["data_power_dbm"], dropped["note"][:8]) == ("", "dropped:")
    assert outcome.stderr == f"status      {result.status}\n"
    assert run(EXAMPLE_FILE, "--csv", "--json").exit_code == 2


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        *((name, f"'{name}") for name in ("=1+1", "+49", "-x", "@A1", " =1", -5)),
        ("a;=1+1;", "a;'=1+1;"),
        ('=A1,"@b"', "'=A1,'\"@b\""),
        ("\t=1\n=2\x1b[2J\0", r"\t=1\n=2\x1b[2J\x00"),
        ("süd-1;a", "süd-1;a"),
    ],
)
def test_an_id_stays_text_wherever_a_spreadsheet_splits_the_row(name, cell):
    text = run("-", "--csv", body=example({"/network/cellular_users/0/id": name})).stdout
    rows = csv.DictReader(text.splitlines(keepends=True))
    assert [row["id"] for row in rows][:2] == [cell, "ue2"]


def test_the_table_and_the_csv_show_nr_settings():
    nr = {"resource_blocks": 51, "subcarrier_khz": 30, "alpha": 0.8}
    body = example({"/nr": nr, "/optimize": "tied"})
    settings = underlay.solve(body).nr
    cells, users, pairs = settings.cells, settings.cellular_users, settings.d2d_pairs
    lines = run("-", body=body).stdout.splitlines()
    rows = {line.split()[0]: line.split()[-2:] for line in lines if line}
    assert rows[cells.id[1]] == [str(cells.p0_nominal_dbm[1]), "0.8"]
    assert rows["ue2"] == [str(users.p0_offset_db[1]), str(users.closed_loop_db[1])]
    assert rows["pair2"] == [str(pairs.p0_dbm[1]), str(pairs.alpha[1])]
    outcome = run("-", "--csv", body=body)
    user, *_, pair = csv.DictReader(outcome.stdout.splitlines())
    assert (int(user["p0_offset_db"]), int(pair["p0_dbm"])) == (
        users.p0_offset_db[0],
        pairs.p0_dbm[1],
    )
    assert f"{cells.id[1]}: P0 nominal {cells.p0_nominal_dbm[1]} dBm, alpha 0.8" in outcome.stderr


def test_the_table_leads_with_the_cells_and_the_gain_and_shows_throughput():
    body = json.loads((ROOT / "examples/scheduled.json").read_text()) | {"nr": {"per": "cell"}}
    result = underlay.solve(body)
    tables = run("-", body=body).stdout.split("\n\n")
    cells, gains, users = ([line.split() for line in table.splitlines()] for table in tables[:3])
    settings = result.nr.cells
    assert cells[1] == ["north", str(settings.p0_nominal_dbm[0]), str(settings.alpha[0])]
    old, new = result.baseline.summary.geometric_mean_mbps, result.summary.geometric_mean_mbps
    assert gains[1][-3:] == [f"{old:.2f}", f"{new:.2f}", f"{new / old - 1:+.1%}"]
    assert users[0][-1] == "Mbit/s"
    assert users[1][-1] == f"{result.cellular_users.throughput_mbps[0]:.2f}"


def test_limits_are_set_as_for_the_service():
    assert "limit of 5" in run(EXAMPLE_FILE, env={"UNDERLAY_MAX_LINKS": "5"}).stderr
    assert "limit of 99 bytes" in run(EXAMPLE_FILE, "--max-body-bytes", 99).stderr
