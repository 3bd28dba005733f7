import inspect
import json
import os
import pty
import shlex
import subprocess
import sys
from contextlib import suppress
from dataclasses import fields

import pytest
from click.testing import CliRunner

import underlay
from service.cli import main
from testbed.cases import shared_file
from tests.support.importing import EXAMPLES, INPUTS, gains, ids, serving
from underlay.importing.options import ImportOptions

REPORTS = "--transmitter ue --receiver cell --value db --unit dB --noise-dbm -94 --max-power-dbm 23"


def run(*arguments, **options):
    return CliRunner().invoke(main, ["import", *map(str, arguments)], **options)


def test_the_request_goes_to_standard_output_and_the_account_to_standard_error():
    outcome = run("-", *REPORTS.split(), input="ue,cell,db\n007,x,-90\n\x1b[2J,x,N/A\n")
    assert gains(json.loads(outcome.stdout)) == {("007", "x"): -90}
    assert "(commas, UTF-8): 2 rows\n" in outcome.stderr
    assert "left out    1 user with no measured gain to any cell: '\\x1b[2J'\n" in outcome.stderr


def test_a_refusal_prints_no_request_and_no_control_character(tmp_path):
    outcome = run("-", *REPORTS.split(), input="ue,cell,db\na,x,\x1b[2J\n")
    assert (outcome.exit_code, outcome.stdout) == (1, "")
    assert "row 2, column 'db': '\\x1b[2J' is not a number" in outcome.stderr
    assert "No such file" in run(tmp_path / "absent.csv").stderr


def test_the_command_and_the_function_have_the_same_options():
    flags = {each.name for each in main.commands["import"].params}
    arguments = set(inspect.signature(underlay.import_file).parameters)
    assert (
        flags
        == arguments - {"progress"}
        == {"file", *(each.name for each in fields(ImportOptions))}
    )


def test_an_option_with_two_values_is_refused_and_one_said_twice_is_not():
    def again(*option):
        return run("-", *REPORTS.split(), *option, input="ue,cell,db,id\na,x,-90,b\n")

    for option, value in (("--transmitter", "id"), ("--noise-dbm", -100)):
        outcome = again(option, value)
        assert (outcome.exit_code, outcome.stdout) == (2, "")
        assert f"{option} is given more than once" in outcome.stderr
    assert again("--transmitter", "ue").exit_code == 0


def proposal(names):
    """The arguments of the command that is printed for some files, and the whole message."""
    folders = {"data": lambda name: shared_file(f"data/{name}"), "examples": EXAMPLES.joinpath}
    parts = (name.rpartition("/") for name in names.split())
    outcome = run(*(folders.get(folder, INPUTS.joinpath)(name) for folder, _, name in parts))
    assert (outcome.exit_code, outcome.stdout) == (1, "")
    (command,) = (line for line in outcome.stderr.splitlines() if "underlay import" in line)
    return command.split(maxsplit=2)[2], outcome.stderr


RIGHT_GUESSES = {  # each user's gains, its own cell's first
    "two_column_cell.tsv": {
        "u1": {"10/1300": -115, "20/1300": -125},
        "u2": {"20/1300": -110, "10/1300": -127},
    },
    "reference_per_cell.csv": {
        "u1": {"pico": -90, "macro": -103},
        "u2": {"macro": -98, "pico": -115},
    },
    "json_list.jsonl": {"101": {"1": -95}, "102": {"1": -110}, "103": {"1": -125}},
    "serving_flag.csv": {"u1": {"10": -111, "20": -109}, "u2": {"20": -100, "10": -123}},
    "filler_id.csv": {"4601": {"7": -100}, "4602": {"7": -105}},
    "extra_columns.csv": {"u1": {"site1": -95, "site2": -118}, "u2": {"site2": -99, "site1": -121}},
    "distance_column.csv": {
        "p1": {"siteA": -98, "siteB": -121},
        "p2": {"siteB": -102, "siteA": -119},
    },
    "phone1.csv phone2.csv": {"phone1": {"1": -97, "2": -116}, "phone2": {"2": -105, "1": -122}},
    "parquet.parquet": {"u1": {"east": -95, "west": -120}, "u2": {"west": -105}},
    "data/ns3_UlPathlossTrace.txt": {"1": {"1": -69.6836}},
}


@pytest.mark.parametrize(("names", "users"), RIGHT_GUESSES.items(), ids=RIGHT_GUESSES)
def test_the_best_guess_run_as_printed_gives_the_right_network(names, users):
    request = json.loads(run(*shlex.split(proposal(names)[0])).stdout)
    assert gains(request) == {(user, cell): x for user in users for cell, x in users[user].items()}
    assert serving(request) == {user: next(iter(users[user])) for user in users}
    assert set(ids(request, "cells")) == {cell for user in users for cell in users[user]}


GUESSES = {
    "examples/reports.csv": "neighbour_2 --value rsrp_2 --serving serving --unit rsrp_dbm",
    "data/oran_ue_reports.csv": "--transmitter ue-id --receiver nrCellIdentity --value rsrp ",
}


@pytest.mark.parametrize("name", GUESSES)
def test_the_best_guess_for_reports_on_several_bands_takes_one(name):
    arguments, _ = proposal(name)
    assert GUESSES[name] in arguments
    cells = ids(json.loads(run(*shlex.split(arguments)).stdout), "cells")
    assert len({cell.partition("/")[2] for cell in cells}) == 1 < len(cells)


LEFT_OPEN = {
    "rsrp_watts.txt": "--unit rsrp_w/rsrp_mw",
    "bare_matrix.csv": "--rows transmitters/receivers --unit db",
    "phone1.csv": "--transmitter @row/@file",
    "array_axes.npy": "--axes AXES --unit linear",
    "paths.mat": "--axes AXES --unit UNIT",
    "examples/survey.csv": "--rows transmitters --unit path_loss_db --cells LIST",
    "examples/gains.mat": "--variable beta --axes AXES --unit linear",
    "data/cf_data_5_6_50.mat": "--axes AXES --unit linear --antennas 100 --noise-dbm 0",
    "data/mercator_strasbourg_rssi_dbm.csv": "--rows transmitters --unit db --cells LIST",
}


@pytest.mark.parametrize("name", LEFT_OPEN)
def test_what_a_file_does_not_show_is_left_open_in_a_command_that_does_not_run(name):
    arguments, message = proposal(name)
    assert LEFT_OPEN[name] in arguments
    assert "the file leaves that open" in message
    outcome = run(*shlex.split(arguments))
    assert (outcome.exit_code > 0, outcome.stdout) == (True, "")


@pytest.mark.parametrize(
    ("text", "left_open"),
    [
        ("rnti,pci,rsrp\n1,10,-80\n1,20,-90\n", "--transmitter rnti/pci+rnti"),
        ("ue,enb,cellid,rsrp\na,100,1,-80\n", "--receiver COL"),
        ("ue,pci,ss_rsrp,csi_rsrp\na,1,-80,-85\n", "--value COL"),
        ("ue,pci,earfcn,rsrp,pci_1,rsrp_1\na,1,100,-80,,\nb,1,200,-85,,\n", "--where COL"),
        ("tx,rx,pathloss\nbs1,ue1,90\n", "--receiver COL"),
        ("ue,cell,serving,rsrp\na,0,1,-80\na,1,1,-85\n", "--serving-flag COL"),
        ("ue,lon,north\na,-73.9,-95\n", "--cells LIST"),
        ("ue,cell_load,rsrp\na,30,-80\n", "--receiver COL"),
        ("ue,num_cells,rsrp\na,3,-80\n", "--receiver COL"),
        ("ue,pci,srs_rsrp\na,3,-100\n", "--unit UNIT"),
        ("ue,pci,loss\na,3,0.001\n", "--unit UNIT"),
    ],
)
def test_headings_with_two_meanings_are_not_guessed(text, left_open):
    assert left_open in run("-", input=text).stderr


def test_a_proposal_spells_out_no_default_that_layers_would_change():
    message = run(INPUTS / "serving_flag.csv", "--noise-dbm", -94, "--max-power-dbm", 23).stderr
    assert "Best guess" in message
    assert "--objective" not in message


def test_sinr_is_not_taken_for_a_gain():
    message = run(INPUTS / "sinr_as_gain.txt").stderr
    assert "It has no gains" in message
    assert "belongs in the reports" in message
    assert "underlay import" not in message


def test_repeated_headings_are_guessed_by_their_numbers():
    text = run("-", input="IMSI;PCI;RSRP;PCI;RSRP\n001;7;61;8;40\n").stderr
    assert "--receiver '#4' --value '#5' --serving '#2' --unit rsrp_nr_code" in text


def test_the_listing_has_shapes_and_the_guess_keeps_what_was_given():
    text = run(EXAMPLES / "gains.mat", "--axes", "user,bs,cell", "--noise-dbm", -101).stderr
    assert "needs --variable, --unit, --max-power-dbm." in text
    assert "'beta'      3 × 2 × 2  double" in text
    assert "--axes user,bs,cell" in text
    assert "--noise-dbm -101" in text


@pytest.mark.parametrize(
    "text",
    ["a,b\nx,y\n", "a,b\n", "a,b,c\nx,y,-90\n", ",\n1,2\n", "rsrp,pci\n-90,1\n", "a;a;b\n1;2;x\n"],
)
@pytest.mark.parametrize(
    "options", ["", "--rows receivers", "--value b", "--value #1", "--receiver a --receiver b"]
)
def test_any_table_with_options_missing_gets_a_message(text, options):
    outcome = run("-", *options.split(), input=text)
    assert (outcome.exit_code, outcome.stderr[:6]) == (1, "Error:")


def test_a_terminal_gets_a_progress_bar_and_a_pipe_does_not():
    text = "ue,cell,db\n" + "a,x,-90\n" * 30_000
    assert "Reading" not in run("-", *REPORTS.split(), input=text).stderr
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "service", "import", "-", *REPORTS.split()]
    subprocess.run(
        command, input=text.encode(), stdout=subprocess.DEVNULL, stderr=terminal, check=True
    )
    os.close(terminal)
    shown = b""
    with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as reader:
        while piece := reader.read(4096):
            shown += piece
    assert b"Reading" in shown
    assert b"100%" in shown


def test_help_loads_nothing_heavy():
    code = "import sys, service.cli; print({'numpy', 'pydantic', 'openpyxl'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
