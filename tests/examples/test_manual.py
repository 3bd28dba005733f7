"""The README's and the guides' examples run, and their links lead somewhere."""

import json
import re
import shutil

import numpy as np
import pytest

from tests.support.manual import ROOT, blocks, shell

PAGES = ["README.md", *(f"docs/{page.name}" for page in sorted((ROOT / "docs").glob("*.md")))]


def shortened(real, shown):
    """The parts of a real answer that are shown, to two decimals."""
    if isinstance(real, dict):
        return {name: shortened(real[name], part) for name, part in shown.items()}
    if isinstance(real, list):
        return [shortened(value, None) for value in real]
    return round(real, 2) if isinstance(real, float) else real


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_readme_shows_the_real_answer(service_url):
    _, curl, command, pipe = blocks("README.md", "sh", service_url)
    (shown,) = map(json.loads, blocks("README.md", "json"))
    assert shortened(json.loads(shell(curl))["result"], shown) == shown
    assert f"{shown['cellular_users']['data_power_dbm'][0]:.2f}" in shell(command)
    assert pipe in blocks("docs/gnb.md", "sh")  # where its output is checked


def test_the_controller_guide_predicts_a_gain_and_follows_its_network(service_url):
    names = {}
    exec("\n".join(blocks("docs/controller.md", "python", service_url)), names)
    assert names["result"].warnings == []
    assert names["edge_gain"] > 0
    assert names["corrected"].cellular_users.throughput_mbps[1] == pytest.approx(9, rel=0.2)
    assert sorted(names["commanded_dbm"]) == ["ue2", "ue3", "ue4", "ue5"]


def test_the_drive_test_gives_the_settings_and_gains_that_are_shown():
    printed = shell(blocks("docs/gnb.md", "sh")[0])
    shown = blocks("docs/gnb.md", "text")[0]
    assert printed.splitlines()[0] == shown.splitlines()[0]
    real, stated = (re.findall(r"Mbit/s +([\d.]+) +([\d.]+)", text) for text in (printed, shown))
    assert np.array(real, float) == pytest.approx(np.array(stated, float), rel=0.03)


def test_the_documented_report_applies_to_the_example(http):
    (change,) = map(json.loads, blocks("docs/feedback.md", "json"))
    http.put("/networks/feedback?wait=60", content=(ROOT / "examples/request.json").read_bytes())
    assert http.post("/networks/feedback/changes?wait=60", json=change).json()["result"]
    assert http.get("/networks/feedback/measured").json()["d2d_pairs"]["se"] == [pytest.approx(5.1)]


def test_the_papers_commands_run(tmp_path):
    study, scenarios = blocks("docs/paper.md", "sh")
    shell(study.replace("--drops 20", "--drops 2 --jobs 1"), tmp_path)
    assert (tmp_path / "study/links.csv").stat().st_size
    assert "locally_optimal" in shell(scenarios, tmp_path)
    assert len(json.loads((tmp_path / "town.json").read_text())["network"]["d2d_pairs"]) == 200


@pytest.mark.parametrize("page", PAGES)
def test_every_link_and_make_target_exists(page):
    text = (ROOT / page).read_text()
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M)
    assert set(re.findall(r"(?:`|^)make ([a-z-]+)", text, re.M)) <= set(targets)
