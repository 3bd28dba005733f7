from urllib.parse import quote

import httpx
import pytest
from playwright.sync_api import expect

from testbed.stack import Serve
from tests.support.console import choose_file, column, example, solve

KEY = "console-key"
# Many seconds of work for the paper's own algorithm.
SLOW = example("paper") | {"processing": "zf", "solver": "reference", "tolerance_db": 1e-6}


@pytest.fixture(scope="module")
def serve(browser, tmp_path_factory):
    """A service with a key and one worker, whose queue holds only these tests' jobs."""
    with Serve(tmp_path_factory.mktemp("keyed"), api_keys=KEY, workers=1) as serve:
        yield serve


@pytest.fixture
def http(serve):
    headers = {"Authorization": f"Bearer {KEY}"}
    with httpx.Client(base_url=serve.url, headers=headers, timeout=90, trust_env=False) as client:
        yield client


def enter_key(page, key):
    expect(page.get_by_label("API key")).to_be_focused()
    page.keyboard.type(f"{key}\n")


@pytest.fixture
def page(tab, serve):
    tab.goto(serve.url)
    enter_key(tab, KEY)
    return tab


def test_key_is_asked_for_until_it_is_right_and_kept_until_it_is_forgotten(tab, serve):
    tab.goto(serve.url)
    enter_key(tab, "wrong")
    expect(tab.get_by_role("alert")).to_have_text("The service refused that key.")
    enter_key(tab, KEY)
    tab.reload()
    expect(solve(tab)).to_contain_text("Least SE")

    tab.get_by_role("button", name="Forget key").click()
    expect(tab.get_by_label("API key")).to_be_visible()


def test_jobs_are_listed_counted_cancelled_and_opened(page, http):
    page.get_by_role("link", name="Jobs").click()
    slow, quick = (http.post("/solve", json=body).json()["id"] for body in (SLOW, example("small")))
    rows = {job: page.get_by_role("row").filter(has_text=job[:8]) for job in (slow, quick)}
    expect(rows[slow]).to_contain_text("running")
    expect(rows[quick]).to_contain_text("queued")
    expect(page.get_by_role("banner")).to_contain_text("1 queued, 1 running")

    rows[slow].get_by_role("button", name="Cancel").click()
    expect(rows[slow]).to_contain_text("cancelled")
    assert http.get(f"/jobs/{slow}").json()["status"] == "cancelled"

    rows[quick].get_by_role("link").click()
    expect(page.get_by_role("region", name="Job")).to_contain_text("Least SE")
    assert column(page, "Link") == ["ue1", "ue2", "pair1"]

    page.get_by_label("Status").select_option("cancelled")
    expect(rows[quick]).to_have_count(0)
    expect(rows[slow]).to_be_visible()


def test_own_solve_can_be_cancelled(page):
    choose_file(page, SLOW)
    page.get_by_role("button", name="Solve").click()
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("region", name="Result")).to_contain_text("The job was cancelled")


def test_allocation_follows_pairs_joining_and_leaving(page, http):
    name, pair = "<b>Süd #1?", "<i>new"
    path = f"/networks/{quote(name)}"
    http.put(f"{path}?wait=60", json=example("small")).raise_for_status()
    page.get_by_role("link", name="Networks").click()
    page.get_by_role("link", name=name).click()
    allocation = page.get_by_role("region", name="Allocation")
    expect(allocation).to_contain_text(f"{name} v1")
    heading = page.get_by_role("button", name="Link")
    heading.click()

    gains = {"unit": "db", "d2d_to_d2d": {pair: {pair: -80}}, "d2d_to_bs": {"north": {pair: -117}}}
    join = {"join": {"d2d_pairs": [{"id": pair}]}, "gains": gains}
    http.post(f"{path}/changes", json=join).raise_for_status()
    expect(allocation).to_contain_text(f"{pair} joined")
    http.post(f"{path}/changes", json={"leave": {"d2d_pairs": ["pair1"]}}).raise_for_status()
    expect(allocation).to_contain_text("pair1 left")

    assert column(page, "Link") == [pair, "ue1", "ue2"]
    expect(heading).to_be_focused()
    expect(page.locator("b, i")).to_have_count(0)

    everyone = {"d2d_pairs": [pair], "cellular_users": ["ue1", "ue2"]}
    http.post(f"{path}/changes", json={"leave": everyone}).raise_for_status()
    expect(allocation).to_contain_text("No links")
    http.delete(path).raise_for_status()
    expect(allocation.get_by_role("alert")).to_be_visible()


def test_reports_are_shown_against_their_predictions_and_settings_beside_the_powers(page, http):
    request = example("small") | {"nr": {"resource_blocks": 51, "subcarrier_khz": 30}}
    result = http.put("/networks/field?wait=60", json=request).json()["result"]
    page.get_by_role("link", name="Networks").click()
    page.get_by_role("link", name="field").click()
    expect(page.get_by_role("region", name="Allocation")).to_contain_text("field v1")
    assert column(page, "P0 offset")[0] == str(result["nr"]["cellular_users"]["p0_offset_db"][0])
    panel = page.get_by_role("region", name="Predicted and measured")
    expect(panel).to_be_hidden()

    first, second = result["cellular_users"]["se"]
    reports = [{"id": "ue1", "se": first}, {"id": "ue2", "se": second / 2}]
    http.post("/networks/field/changes", json={"measured": {"cellular_users": reports}})
    expect(panel).to_contain_text(f"{second / 2:.3f} bit/s/Hz{min(first, second):.3f} predicted")
    expect(panel).to_contain_text("1 of 2")
    expect(panel).to_contain_text("Furthest below the prediction: user ue2")
    expect(panel.get_by_role("img").locator(".report")).to_have_count(2)


def test_outage_is_shown_and_the_page_recovers_by_itself(page):
    page.get_by_role("link", name="Jobs").click()
    readiness = page.get_by_role("banner").get_by_role("status")
    expect(readiness).to_have_text("Ready")

    page.context.set_offline(True)
    expect(readiness).to_have_text("No answer")
    expect(page.get_by_role("alert")).to_contain_text("The service does not answer")
    page.context.set_offline(False)
    expect(readiness).to_have_text("Ready")
    expect(page.get_by_role("alert")).to_have_count(0)
