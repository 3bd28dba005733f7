"""The import guide's commands and code run, and say what it shows."""

import re
import shlex

import pytest
from click.testing import CliRunner

from service.cli import main
from tests.support.manual import ROOT, blocks

PAGE = "docs/import.md"


@pytest.fixture(autouse=True)
def in_the_checkout(monkeypatch):
    monkeypatch.chdir(ROOT)


def printed(pipeline):
    """What a terminal would show. It runs in this process, where the solver is already loaded."""
    shown, piped = "", ""
    for command in pipeline.replace("\\\n", "").split("|"):
        program, *arguments = shlex.split(command)
        assert program == "underlay"
        outcome = CliRunner().invoke(main, arguments, input=piped, catch_exceptions=False)
        shown, piped = shown + outcome.stderr, outcome.stdout
    return shown + piped


def test_the_commands_run_and_print_what_is_shown():
    bare, reports, matrix, array = (printed(each) for each in blocks(PAGE, "sh"))
    (shown,) = blocks(PAGE, "text")
    assert "Best guess:" in bare
    assert set(shown.splitlines()) < set(reports.splitlines())
    assert "cellular_user,007," in reports
    assert re.search(r"^video .*^status +optimal", matrix, re.M | re.S)
    assert re.search(r"^ue5 .*^status +optimal", array, re.M | re.S)
    assert "warning" not in reports + matrix + array


def test_the_code_runs_and_prints_what_its_comment_says(capsys):
    (code,), names = blocks(PAGE, "python"), {}
    exec(code, names)
    assert f"the last is: {capsys.readouterr().out.splitlines()[-1]}\n" in code
    assert names["result"].d2d_pairs.id == ["video", "control"]


def test_every_option_is_on_the_page():
    options = {each.opts[0] for each in main.commands["import"].params} - {"file"}
    assert options <= set(re.findall(r"--[a-z0-9-]+", (ROOT / PAGE).read_text()))
