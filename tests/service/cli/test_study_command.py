import csv
import sys
from collections import Counter

import pytest
from click.testing import CliRunner

import underlay
from service.cli import main
from underlay.scenarios.drops import Setup, draw_network

TABLES = ["claims.csv", "links.csv", "pair_distance.csv"]


def study(out, *options):
    return CliRunner().invoke(main, ["study", "--drops=2", "--seed=3", f"--out={out}", *options])


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    out = tmp_path_factory.mktemp("study") / "new"
    run = study(out)
    assert run.exit_code == 0, run.output
    return out


def test_links_csv_has_every_link_under_every_control(local):
    links = rows(local / "links.csv")
    assert list(links[0])[:5] == ["drop", "processing", "control", "kind", "se"]
    with_pairs = ["full_power", "max_min_data", "max_min_joint"]
    with_pairs += ["max_product_data", "max_product_joint"]
    counts = {(control, "d2d_pair"): 10 for control in with_pairs}
    for control in [*with_pairs, "max_min_cu_only", "max_product_cu_only"]:
        counts[control, "cellular_user"] = 45
    assert Counter(tuple(row.values())[:4] for row in links) == {
        (drop, processing, *key): count
        for drop in "01"
        for processing in ("mr", "zf")
        for key, count in counts.items()
    }


def test_a_pairs_se_is_the_exact_one(local):
    request = {"processing": "zf", "objective": "max_min", "optimize": "joint"}
    pairs = underlay.solve({"network": draw_network(Setup(), (3, 1)), **request}).d2d_pairs
    written = [
        float(row["se"])
        for row in rows(local / "links.csv")
        if tuple(row.values())[:4] == ("1", "zf", "max_min_joint", "d2d_pair")
    ]
    assert written == pytest.approx(pairs.se)
    assert written != pytest.approx(pairs.se_approx)


def test_every_figure_is_drawn(local):
    image = pytest.importorskip("matplotlib.image", reason="the figures need the plot extra")
    figures = list(local.glob("*.png"))
    assert len(figures) == 7
    assert all(image.imread(figure).std() > 0.05 for figure in figures)


def test_a_service_gives_the_same_tables_and_they_need_no_matplotlib(
    local, service_url, tmp_path, monkeypatch
):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    run = study(tmp_path, "--url", service_url)
    assert run.exit_code == 0, run.output
    assert "`plot` extra" in run.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == TABLES
    for name in TABLES:
        assert rows(tmp_path / name) == rows(local / name)


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    run = study(tmp_path / "file/out")
    assert run.exit_code == 1
    assert f"Cannot write the study to {tmp_path}" in run.stderr
