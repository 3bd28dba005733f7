"""What the console shows of a result."""

import csv
import io
import json
import subprocess

import pytest
from playwright.sync_api import expect

from testbed.stack import UNDERLAY
from tests.support.console import (
    choose_example,
    choose_file,
    column,
    downloaded,
    example,
    figure,
    of_links,
    result_of,
    saved,
    solve,
)
from underlay.scenarios.drops import Setup, draw_network

SMALL = json.dumps(example("small")).encode()
IMPORT = """--transmitter ue --receiver cell --value rsrp --unit rsrp_dbm --reference-dbm 15
    --antennas 64 --coherence-samples 200 --noise-dbm -94 --max-power-dbm 23"""


def test_page_shows_the_services_answer_its_baseline_and_what_made_it_from_one_job(page, http):
    posts = []
    page.on("request", lambda request: request.method == "POST" and posts.append(request))
    choose_example(page, "paper")
    page.get_by_label("Processing").select_option(label="Zero forcing")
    page.get_by_label("Powers").select_option(label="Data only")
    outcome = solve(page)

    request = example("paper") | {"processing": "zf", "optimize": "data"}
    result, full_power = result_of(http, request), result_of(http, request | {"objective": "none"})
    summary, file = result["summary"], downloaded(page)
    assert of_links(file, "se") == pytest.approx(of_links(result, "se"))
    for heading, solved in (("Predicted SE", result), ("Baseline SE", full_power)):
        assert column(page, heading) == [f"{se:.3f}" for se in of_links(solved, "se")[:25]]
    expect(figure(page, "Level")).to_contain_text(f"{summary['objective_db']:.3f} dB")
    expect(outcome).to_contain_text("a proven bound")
    expect(outcome.locator(".bottleneck")).to_contain_text(str(summary["bottleneck"][0]["id"]))
    expect(outcome.get_by_role("img").locator(".line")).to_have_count(4)

    made_by = ["Max-min", "Zero forcing", "Data only"]
    expect(outcome.locator(".made-by .badge")).to_have_text(made_by)
    expect(outcome.locator(".made-by")).to_contain_text("example-paper.json, job")
    assert (file["options"]["processing"], file["options"]["optimize"]) == ("zf", "data")
    assert len(posts) == 1


def test_first_example_is_scheduled_and_shows_throughput_against_tuned_open_loop(page):
    page.get_by_label("NR settings").select_option(label="For each user")
    outcome = solve(page)

    result = downloaded(page)
    summary, baseline, cells = result["summary"], result["baseline"], result["nr"]["cells"]
    edge, mean = (
        summary[f] / baseline["summary"][f] - 1 for f in ("p5_mbps", "geometric_mean_mbps")
    )
    assert min(edge, mean) > 0
    expect(outcome.locator(".verdict")).to_have_text(
        f"Predicted against tuned open loop (P0 {baseline['p0_dbm']:g} dBm, "
        f"alpha {baseline['alpha']:g}; pairs {baseline['pairs']['p0_dbm']:g} dBm, "
        f"{baseline['pairs']['alpha']:g}): edge {edge:+.0%}, mean {mean:+.0%}."
    )
    expect(outcome.locator(".made-by")).to_contain_text("Harmonic mean")
    expect(figure(page, "Edge")).to_contain_text(f"{summary['p5_mbps']:.3f} Mbit/s")
    for heading, solved in (("Predicted rate", result), ("Baseline rate", baseline)):
        rates = of_links(solved, "throughput_mbps")
        assert column(page, heading) == [f"{rate:.2f}" for rate in rates[:25]]
    assert column(page, "Nominal P0", "Cells") == [*map(str, cells["p0_nominal_dbm"])]
    assert column(page, "Alpha", "Cells") == [f"{alpha:.1f}" for alpha in cells["alpha"]]


def test_a_result_that_gains_nothing_over_its_baseline_says_so(page):
    request = example("small")
    request["network"]["min_power_dbm"] = request["network"]["max_power_dbm"]
    choose_file(page, request)
    expect(solve(page).locator(".verdict")).to_contain_text("Control gains on neither")


def test_what_import_prints_is_compared_though_its_users_have_no_pilots(page):
    table = "ue,cell,rsrp\nu1,a,-80\nu1,b,-100\nu2,a,-105\nu2,b,-90\nu3,a,-95\nu3,b,-110\n"
    command = [*UNDERLAY, "import", "-", *IMPORT.split()]
    printed = subprocess.run(command, input=table.encode(), capture_output=True, check=True).stdout
    assert b'"pilot"' not in printed
    choose_file(page, printed)
    expect(solve(page).locator(".verdict")).to_contain_text("Predicted against full power: edge")


def test_dropped_links_and_warnings_are_shown(page):
    request = example("admission")
    request["network"]["d2d_pairs"][0]["max_power_dbm"] = 40
    choose_file(page, request)
    outcome = solve(page)

    result, text = downloaded(page), outcome.inner_text()
    assert text.index(result["warnings"][0].replace("`", "")) < text.index("Least SE")
    expect(outcome).to_contain_text(result["dropped"][0]["reason"])
    page.get_by_label("Filter links").fill("dropped")
    assert sorted(column(page, "Link")) == sorted(str(link["id"]) for link in result["dropped"])
    assert set(column(page, "Data power")) == {"–"}


def test_floors_that_cannot_hold_are_shown(page):
    choose_example(page, "paper")
    page.get_by_label("SE floor").fill("15")
    outcome = solve(page)
    expect(outcome).to_contain_text("infeasible")
    expect(outcome).to_contain_text(downloaded(page)["unmet"][0]["reason"])


def test_links_that_the_sum_of_se_silences_are_marked_as_off(page):
    choose_example(page, "paper")
    page.get_by_label("Objective").select_option(label="Max sum SE")
    solve(page)

    result = downloaded(page)
    links = zip(of_links(result, "id"), of_links(result, "data_power_dbm"), strict=True)
    off = [link for link, dbm in links if dbm < -100]
    assert off
    expect(figure(page, "Links served")).to_contain_text(f"{55 - len(off)} of 55{len(off)} off")
    page.get_by_role("button", name="Show in the table").click()
    assert (column(page, "Link"), set(column(page, "Note"))) == (off, {"off"})


def test_the_worst_of_1_200_links_is_named_and_the_bottleneck_explained(page):
    network = draw_network(Setup(cells=100, users=10, pairs=200, d2d_pilots=20, heard_by=6), seed=1)
    choose_file(page, {"network": network, "processing": "mr", "objective": "max_min"})
    outcome = solve(page)

    result = downloaded(page)
    _, worst = min(zip(of_links(result, "se"), of_links(result, "id"), strict=True))
    named = figure(page, "Least SE").locator(".name").text_content()
    se_of = dict(zip(of_links(result, "id"), of_links(result, "se"), strict=True))
    assert se_of[named] == se_of[worst]
    expect(outcome.locator(".bottleneck")).to_contain_text("Their own SE need not be the least")


def test_least_power_shows_the_total_power(page):
    choose_file(page, example("small") | {"objective": "min_power"})
    page.get_by_label("SE floor").fill("2")
    solve(page)
    total_mw = sum(10 ** (dbm / 10) for dbm in of_links(downloaded(page), "data_power_dbm"))
    expect(figure(page, "Total data power")).to_contain_text(f"{total_mw:#.4g} mW")


def test_moved_pilots_are_named_with_the_ones_that_they_had(page):
    request = example("paper") | {"assign_pilots": "d2d", "objective": "proportional_fair"}
    request["network"]["pilots"] = {"d2d": list(range(5))}
    for pair in request["network"]["d2d_pairs"]:
        pair["pilot"] = 0
    choose_file(page, request)
    outcome = solve(page)

    moved = downloaded(page)["moved"]["d2d_pairs"]
    expect(outcome).to_contain_text(f"{len(moved['id'])} links moved to another pilot")
    page.get_by_role("combobox", name="Show only").select_option("moved")
    assert column(page, "Link") == moved["id"]
    assert column(page, "Pilot") == [*map(str, moved["pilot"])]
    assert set(column(page, "Previous pilot")) == {"0"}


def test_csv_has_each_link_unrounded_with_its_baseline_and_options_and_no_formula(page):
    choose_file(page, SMALL.replace(b"ue1", rb"=1,\"a;+2\u001b"))
    solve(page)
    result, rows = downloaded(page), list(csv.DictReader(io.StringIO(saved(page, "CSV"))))
    assert [row["id"] for row in rows] == [r"""'=1,"a;'+2\x1b""", "ue2", "pair1"]
    assert [float(row["se"]) for row in rows] == of_links(result, "se")
    assert [float(row["baseline_se"]) for row in rows] == of_links(result["baseline"], "se")
    assert {(row["objective"], row["processing"]) for row in rows} == {("max_min", "zf")}


def test_markup_in_ids_stays_text(page):
    markup = "<img src=x onerror=alert(1)>"
    choose_file(page, SMALL.replace(b"pair1", markup.encode()))
    outcome = solve(page)
    assert markup in column(page, "Link")
    expect(outcome.locator("img")).to_have_count(0)

    choose_file(page, SMALL.replace(b'"cell": "south"', f'"cell": "{markup}"'.encode()), "bad.json")
    expect(solve(page).get_by_role("alert")).to_contain_text(markup)
    expect(outcome.locator("img")).to_have_count(0)


def tab_to(page, target):
    for _ in range(40):
        page.keyboard.press("Tab")
        if target.evaluate("node => node === document.activeElement"):
            return
    pytest.fail(f"Tab never reaches {target}")


def test_keyboard_alone_chooses_solves_sorts_and_pages(page):
    choose_example(page, "paper")
    tab_to(page, page.get_by_label("Objective"))
    page.keyboard.press("ArrowDown")
    tab_to(page, page.get_by_role("button", name="Solve"))
    page.keyboard.press("Enter")
    expect(page.get_by_role("region", name="Result")).to_be_focused()

    tab_to(page, page.get_by_role("button", name="SINR"))
    page.keyboard.press("Enter")
    page.keyboard.press("Enter")
    sinrs = [float(cell) for cell in column(page, "Predicted SINR")]
    tab_to(page, page.get_by_role("button", name="Next"))
    page.keyboard.press("Space")
    sinrs += [float(cell) for cell in column(page, "Predicted SINR")]
    assert len(set(sinrs)) > 25  # Max-min would have made them all alike.
    assert sinrs == sorted(sinrs, reverse=True)


def test_nothing_spills_off_a_narrow_screen(page):
    page.set_viewport_size({"width": 320, "height": 640})
    choose_file(page, SMALL.replace(b"ue1", b"u" * 60))
    expect(solve(page).get_by_role("heading", name="Result")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") == 320

    page.get_by_role("link", name="Jobs").click()
    expect(page.get_by_role("table", name="Jobs")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_12_000_links_are_charted_sorted_and_searched(page):
    setup = Setup(cells=1024, users=10, pairs=1760, d2d_pilots=20, heard_by=4)
    network = draw_network(setup, seed=1)
    choose_file(page, {"network": network, "processing": "mr", "objective": "max_product"})
    outcome = solve(page)
    expect(outcome).to_contain_text("1–25 of 12,000")
    expect(outcome.get_by_role("img").locator(".line")).to_have_count(4)

    page.get_by_role("button", name="Predicted SE").click()
    assert column(page, "Predicted SE") == [
        f"{se:.3f}" for se in sorted(of_links(downloaded(page), "se"))[:25]
    ]
    last = str(network["d2d_pairs"][-1]["id"])
    page.get_by_label("Filter links").fill(last)
    assert last in column(page, "Link")
    assert page.locator("*").count() < 2_000
