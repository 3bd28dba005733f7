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
from tests.support.importing import EXAMPLES, gains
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


GUESSES = {
    "reports.csv": "--receiver neighbour_2 --value rsrp_2 --serving serving --unit rsrp_dbm",
    "survey.csv": "--rows transmitters --unit path_loss_db",
    "gains.mat": "--variable beta --axes user,cell,bs --unit linear",
    "data/oran_ue_reports.csv": "--transmitter ue-id --receiver nrCellIdentity --value rsrp ",
    "data/ns3_UlPathlossTrace.txt": "IMSI --receiver CellId --value 'pathLoss(dB)' --unit db",
    "data/cf_data_5_6_50.mat": "drop,bs,user --drop 0 --unit linear --antennas 100 --noise-dbm 0",
    "data/mercator_strasbourg_rssi_dbm.csv": "--rows transmitters --unit db",
}


@pytest.mark.parametrize("name", GUESSES)
def test_with_no_options_nothing_is_imported_and_the_best_guess_is_a_command_that_runs(name):
    outcome = run(shared_file(name) if name.startswith("data/") else EXAMPLES / name)
    assert (outcome.exit_code, outcome.stdout) == (1, "")
    (command,) = (line for line in outcome.stderr.splitlines() if "underlay import" in line)
    assert GUESSES[name] in command
    assert json.loads(run(*shlex.split(command)[2:]).stdout)["network"]["cellular_users"]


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
    "options", ["", "--rows receivers", "--value b", "--receiver a --receiver b"]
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
