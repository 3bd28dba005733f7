"""Getting a request into the console, setting its options, and finding what is wrong with it."""

import gzip
import io
import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.console import (
    choose_example,
    choose_file,
    column,
    downloaded,
    example,
    of_links,
    result_of,
    solve,
)

SMALL = json.dumps(example("small")).encode()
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
REFUSED = {
    "repeated-option": SMALL[:-1] + b', "processing": "mr"}',
    "repeated-field": SMALL.replace(b'"antennas": 64', b'"antennas": 64, "antennas": 8'),
    "not-a-number": SMALL.replace(b"null", b"NaN"),
    "cut-off": SMALL[:200],
    "latin-1": SMALL.replace(b"ue1", b"\xfce1"),
    "empty": b"",
    "cut-off-npz": b"PK\x03\x04" + b"request.npy" * 9,
}


def edited(page):
    return json.loads(page.get_by_label("Request JSON").input_value())


def around_the_caret(page):
    """The editor's text before, in and after its selection."""
    return page.get_by_label("Request JSON").evaluate(
        """({value, selectionStart: from, selectionEnd: to}) =>
            [value.slice(0, from), value.slice(from, to), value.slice(to)]"""
    )


def choice(page, label):
    return page.get_by_role("combobox", name=label).locator(":checked")


def test_editing_an_option_changes_nothing_else_in_any_encoding(page, http):
    assert "-Infinity" in AWKWARD
    wanted = AWKWARD.replace('"zf"', '"mr"')[:-1] + ', "baseline": "full_power"}'
    for name, body in ENCODED.items():
        choose_file(page, body, f"{name}.json")
        expect(choice(page, "Objective")).to_have_text("Max-min")
        page.get_by_label("Processing").select_option(label="Maximum ratio")
        assert page.get_by_label("Request JSON").input_value() == wanted

    solve(page)
    result = downloaded(page)
    assert of_links(result, "se") == pytest.approx(of_links(result_of(http, wanted.encode()), "se"))
    assert result["d2d_pairs"]["id"] == [LONG_ID]
    assert column(page, "Link") == ["ue1", 'üe"}2📡', str(LONG_ID)]


def test_files_that_the_service_refuses_are_not_mended_on_the_way(page, http):
    for name, body in REFUSED.items():
        choose_file(page, body, f"{name}.json")
        if page.get_by_label("Processing").is_enabled():
            page.get_by_label("Processing").select_option(label="Maximum ratio")
        cause = http.post("/solve", content=body).json()["errors"][0]["detail"]
        expect(solve(page).get_by_role("alert")).to_contain_text(cause.replace("`", ""))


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


def test_options_in_camel_case_or_in_lists_of_one_are_shown_and_edited_where_they_stand(page):
    request = example("small") | {"AssignPilots": "D2D", "timeLimitS": "20", "admission": [True]}
    request["Network"] = request.pop("network") | {"minSe": 0.25}
    choose_file(page, request)
    expect(choice(page, re.compile("^Pilots"))).to_have_text("Reassign D2D")
    expect(choice(page, "Admission")).to_have_text("Drop links")
    expect(page.get_by_label("Time limit")).to_have_value("20")
    expect(page.get_by_label("SE floor")).to_have_value("0.25")

    page.get_by_label("SE floor").fill("0.5")
    expect(solve(page)).to_contain_text("Least SE")
    assert edited(page)["Network"] == request["Network"] | {"minSe": 0.5}


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_options_of_an_npz_are_shown_and_edited_around_its_arrays(page, http, save):
    request, archive = example("small"), io.BytesIO()
    block = np.array(request["network"]["gains"].pop("cu_to_bs"))
    save(archive, request=np.frombuffer(json.dumps(request).encode(), np.uint8), cu_to_bs=block)
    choose_file(page, archive.getvalue(), "request.npz")
    expect(page.locator("#source")).not_to_contain_text("does not read")
    expect(choice(page, "Processing")).to_have_text("Zero forcing")

    page.get_by_label("Processing").select_option(label="Maximum ratio")
    solve(page)
    wanted = result_of(http, example("small") | {"processing": "mr"})
    assert of_links(downloaded(page), "se") == pytest.approx(of_links(wanted, "se"))


def test_predicting_puts_aside_the_options_that_it_rules_out_and_gives_them_back(page):
    request = example("small") | {"admission": True, "nr": {"alpha": 0.8}, "baseline": "tuned"}
    request["network"] |= {"min_se": 1, "carrier": {"resource_blocks": 51, "subcarrier_khz": 30}}
    choose_file(page, request)
    page.get_by_label("Objective").select_option(label="None: predict")
    expect(solve(page)).to_contain_text("evaluated")

    page.get_by_label("Objective").select_option(label="Max-min")
    assert edited(page) == request


def test_a_decimal_comma_is_read_and_what_is_no_number_gets_a_hint(page):
    floor = page.get_by_label("SE floor")
    floor.fill("0,5")
    floor.blur()
    expect(floor).to_have_value("0.5")

    floor.fill("half")
    floor.blur()
    assert floor.evaluate("box => box.validationMessage") == "Write a number, such as 0.5."
    assert not page.locator("#request-form").evaluate("form => form.checkValidity()")
    assert edited(page)["network"]["min_se"] == 0.5


def test_form_gives_a_network_its_carrier_an_open_loop_baseline_and_nr_settings(page):
    choose_example(page, "small")
    expect(page.get_by_label("Its P0")).to_be_hidden()
    page.get_by_label("Compare with").select_option(label="Given open loop")
    page.get_by_label("NR settings").select_option(label="For each cell")
    typed = {"Resource blocks": "51", "Subcarrier": "30", "Its P0": "-90", "Rate floor": "2"}
    for label, text in typed.items():
        page.get_by_label(label).fill(text)
        page.get_by_label(label).blur()

    wanted = example("small") | {"baseline": {"p0_dbm": -90, "alpha": 0.8}, "nr": {"per": "cell"}}
    carrier = {"resource_blocks": 51, "subcarrier_khz": 30}
    wanted["network"] |= {"carrier": carrier, "min_throughput_mbps": 2}
    assert edited(page) == wanted


def test_refusal_leads_to_its_place_and_goes_once_that_is_edited(page, http):
    request = example("small")
    request["network"]["cellular_users"][1]["cell"] = "nowhere"
    (fault,) = http.post("/solve", json=request).json()["errors"]
    choose_file(page, request)
    expect(solve(page).get_by_role("alert")).to_contain_text("No cell has the id 'nowhere'")

    page.get_by_role("button", name=fault["pointer"]).click()
    assert around_the_caret(page)[1] == '"cell": "nowhere"'
    page.keyboard.type('"cell": "south"')
    expect(page.get_by_role("region", name="Result")).not_to_contain_text("nowhere")
    expect(solve(page)).to_contain_text("Least SE")


def test_the_place_of_a_missing_comma_can_be_clicked(page):
    text = json.dumps(example("small"), indent=2).replace("\n", "\r\n")
    choose_file(page, text.replace('"id": "ue2",', '"id": "📡"').encode())
    solve(page).get_by_role("button", name=re.compile(r"^line \d+$")).click()
    before, selected, after = around_the_caret(page)
    assert (before.split()[-1], selected, after.split()[0]) == ('"📡"', "", '"cell":')


def test_faults_in_a_request_too_large_to_edit_are_shown_with_their_ids_and_lines(page):
    request = example("small")
    request["network"]["cellular_users"][1]["weight"] = -1
    request["network"]["gains"]["cu_to_bs"][1][0] = "weak"
    text = json.dumps(request, indent=2) + " " * 3_600_000
    line = text[: text.index('"weight"')].count("\n") + 1
    choose_file(page, text.encode())
    refusal = solve(page).get_by_role("alert")
    expect(refusal).to_contain_text(f"/network/cellular_users/1/weight user ue2, line {line}")
    expect(refusal).to_contain_text("/cu_to_bs/1/0 from user ue1 to cell south")

    choose_file(page, text.replace('"antennas": 64', '"antennas" 64').encode(), "broken.json")
    expect(solve(page).get_by_role("alert")).to_contain_text('"antennas" ▸64')


def test_the_place_of_a_missing_field_is_its_box_and_never_a_selection_to_type_over(page):
    request = example("small") | {"objective": "min_power"}
    choose_file(page, request)
    solve(page).get_by_role("button", name="/network/min_se").click()
    expect(page.get_by_label("SE floor")).to_be_focused()

    del request["network"]["noise_dbm"]
    choose_file(page, request, "noiseless.json")
    solve(page).get_by_role("button", name="/network/noise_dbm").click()
    _, selected, after = around_the_caret(page)
    assert (selected, after.split()[0]) == ("", '"network":')


def test_backticks_in_a_message_become_code(page):
    nr = {"resource_blocks": 51, "subcarrier_khz": 30}
    choose_file(page, example("small") | {"nr": nr, "power_step_db": 1})
    refusal = solve(page).get_by_role("alert")
    expect(refusal.locator("p code")).to_have_text(["nr"])
    expect(refusal).not_to_contain_text("`")
