import gzip
import json

import pytest
from playwright.sync_api import expect

from tests.support.console import choose_file, column, downloaded, example, solve
from underlay.scenarios.drops import Setup, draw_network


def result_of(http, request):
    body = request if isinstance(request, bytes) else json.dumps(request)
    return http.post("/solve?wait=60", content=body).raise_for_status().json()["result"]


def ses(result):
    return result["cellular_users"]["se"] + result["d2d_pairs"]["se"]


def test_page_shows_the_services_answer_to_the_chosen_options(page, http):
    page.get_by_label("Processing").select_option(label="Zero forcing")
    page.get_by_label("Powers").select_option(label="Data only")
    outcome = solve(page)

    request = example("paper") | {"processing": "zf", "optimize": "data"}
    result, full_power = result_of(http, request), result_of(http, request | {"objective": "none"})
    summary = result["summary"]
    assert ses(downloaded(page)) == pytest.approx(ses(result))
    assert column(page, "SE") == [f"{se:.3f}" for se in ses(result)[:25]]
    assert column(page, "At full power") == [f"{se:.3f}" for se in ses(full_power)[:25]]
    expect(outcome).to_contain_text(f"{summary['objective_db']:.3f} dB")
    expect(outcome).to_contain_text("a proven bound")
    expect(outcome.locator(".bottleneck")).to_contain_text(str(summary["bottleneck"][0]["id"]))
    expect(outcome.get_by_role("img").locator(".line")).to_have_count(4)


def test_dropped_links_and_warnings_are_shown(page):
    request = example("admission")
    request["network"]["d2d_pairs"][0]["max_power_dbm"] = 40
    choose_file(page, request)
    outcome = solve(page)

    result = downloaded(page)
    expect(outcome).to_contain_text(result["warnings"][0])
    assert outcome.inner_text().index(result["warnings"][0]) < outcome.inner_text().index(
        "Least SE"
    )
    expect(outcome).to_contain_text(result["dropped"][0]["reason"])
    page.get_by_label("Filter links").fill("dropped")
    assert sorted(column(page, "Link")) == sorted(str(link["id"]) for link in result["dropped"])
    assert set(column(page, "Data power")) == {"–"}


def test_floors_that_cannot_hold_are_shown(page):
    page.get_by_label("SE floor").fill("15")
    outcome = solve(page)
    expect(outcome).to_contain_text("infeasible")
    expect(outcome).to_contain_text(downloaded(page)["unmet"][0]["reason"])


def test_predicting_clears_the_options_that_it_would_be_refused_with(page):
    page.get_by_label("Example").select_option("example-admission.json")
    expect(page.get_by_role("combobox", name="Admission")).to_have_value("true")
    page.get_by_label("Objective").select_option(label="None: predict")
    expect(solve(page)).to_contain_text("evaluated")


def test_refusal_gives_the_fix_and_leads_to_its_place(page, http):
    request = example("small")
    request["network"]["cellular_users"][1]["cell"] = "nowhere"
    (fault,) = http.post("/solve", json=request).json()["errors"]
    choose_file(page, request)
    expect(solve(page).get_by_role("alert")).to_contain_text(fault["detail"])

    page.get_by_role("button", name=fault["pointer"]).click()
    selected = "area => area.value.slice(area.selectionStart, area.selectionEnd)"
    assert page.get_by_label("Request JSON").evaluate(selected) == '"cell": "nowhere"'
    page.keyboard.type('"cell": "south"')
    expect(solve(page)).to_contain_text("Least SE")


LONG_ID = 2**63 - 1
AWKWARD = (
    json.dumps(example("small") | {"objective": "Max-Min"})
    .replace('"ue2"', '"üe\\"}2📡"')
    .replace('"id": "pair1"', f'"id": {LONG_ID}')
    .replace('"pair1"', f'"{LONG_ID}"')
    .replace("null", "-Infinity")
)
ENCODED = {
    name: AWKWARD.encode(name)
    for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-be")
} | {"gzip": gzip.compress(AWKWARD.encode("utf-16-le"))}


def test_editing_an_option_changes_nothing_else_in_any_encoding(page, http):
    assert "-Infinity" in AWKWARD
    edited = AWKWARD.replace('"zf"', '"mr"')
    for name, body in ENCODED.items():
        choose_file(page, body, f"{name}.json")
        expect(page.get_by_label("Objective")).to_have_value('"max_min"')
        page.get_by_label("Processing").select_option(label="Maximum ratio")
        assert page.get_by_label("Request JSON").input_value() == edited

    solve(page)
    result = downloaded(page)
    assert ses(result) == pytest.approx(ses(result_of(http, edited.encode())))
    assert result["d2d_pairs"]["id"] == [LONG_ID]
    assert column(page, "Link") == ["ue1", 'üe"}2📡', str(LONG_ID)]


SMALL = json.dumps(example("small")).encode()
REFUSED = {
    "repeated-option": SMALL[:-1] + b', "processing": "mr"}',
    "repeated-field": SMALL.replace(b'"antennas": 64', b'"antennas": 64, "antennas": 8'),
    "not-a-number": SMALL.replace(b"null", b"NaN"),
    "cut-off": SMALL[:200],
    "latin-1": SMALL.replace(b"ue1", b"\xfce1"),
    "empty": b"",
}


def test_files_that_the_service_refuses_are_not_mended_on_the_way(page, http):
    for name, body in REFUSED.items():
        choose_file(page, body, f"{name}.json")
        if page.get_by_label("Processing").is_enabled():
            page.get_by_label("Processing").select_option(label="Maximum ratio")
        problem = http.post("/solve", content=body).json()
        cause = problem["errors"][0]["detail"] if "errors" in problem else problem["detail"]
        expect(solve(page).get_by_role("alert")).to_contain_text(cause)


def test_file_dropped_on_the_page_is_loaded(page):
    dragged = page.evaluate_handle(
        """text => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([text], "dropped.json"));
            return transfer;
        }""",
        SMALL.decode(),
    )
    page.dispatch_event("main", "drop", {"dataTransfer": dragged})
    solve(page)
    assert column(page, "Link") == ["ue1", "ue2", "pair1"]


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
    tab_to(page, page.get_by_label("Objective"))
    page.keyboard.press("ArrowDown")
    tab_to(page, page.get_by_role("button", name="Solve"))
    page.keyboard.press("Enter")
    expect(page.get_by_role("region", name="Result")).to_be_focused()

    tab_to(page, page.get_by_role("button", name="SINR"))
    page.keyboard.press("Enter")
    page.keyboard.press("Enter")
    sinrs = [float(cell) for cell in column(page, "SINR")]
    tab_to(page, page.get_by_role("button", name="Next"))
    page.keyboard.press("Space")
    sinrs += [float(cell) for cell in column(page, "SINR")]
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

    page.get_by_role("button", name="SE bit/s/Hz").click()
    assert column(page, "SE") == [f"{se:.3f}" for se in sorted(ses(downloaded(page)))[:25]]
    last = str(network["d2d_pairs"][-1]["id"])
    page.get_by_label("Filter links").fill(last)
    assert last in column(page, "Link")
    assert page.locator("*").count() < 2_000
