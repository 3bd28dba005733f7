"""Watching a live network: its links, their reports, and its history."""

import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.support.console import column, example, figure, is_green, of_links

NR = {"resource_blocks": 51, "subcarrier_khz": 30}


class Watched:
    """A live network, as its controller drives it and as the console shows it."""

    def __init__(self, page, http, name):
        self.page, self.http, self.name = page, http, name
        self.path = f"/networks/{quote(name)}"
        self.shown = page.get_by_role("region", name="Allocation")

    def put(self, request):
        return self._solved(self.http.put(f"{self.path}?wait=60", json=request))

    def change(self, **parts):
        return self._solved(self.http.post(f"{self.path}/changes?wait=60", json=parts))

    def report(self, **se_by_id):
        reports = {"cellular_users": [], "d2d_pairs": []}
        for link, se in se_by_id.items():
            reports["d2d_pairs" if "pair" in link else "cellular_users"] += [{"id": link, "se": se}]
        return self.change(measured=reports)

    def _solved(self, response):
        job = response.raise_for_status().json()
        self.version = job["network"]["version"]
        return job["result"]

    def open(self):
        self.page.goto(f"{self.http.base_url}/#networks/{quote(self.name)}")
        self.await_newest()

    def await_newest(self):
        title = re.compile(rf"{re.escape(self.name)} v{self.version}\b")
        expect(self.shown.get_by_role("heading", level=2)).to_contain_text(title)


@pytest.fixture
def live(tab, http, request):
    watched = Watched(tab, http, f"<b>Süd #1? {request.node.name[5:40]}")
    yield watched
    http.delete(watched.path)


def joining(pair):
    gains = {"unit": "db", "d2d_to_d2d": {pair: {pair: -80}}, "d2d_to_bs": {"north": {pair: -117}}}
    return {"join": {"d2d_pairs": [{"id": pair}]}, "gains": gains}


def test_allocation_follows_pairs_joining_and_leaving(live, tab, service_url):
    pair = "<i>new"
    live.put(example("small"))
    tab.goto(f"{service_url}/#networks")
    tab.get_by_label("Search networks").fill(live.name[:20])
    tab.get_by_role("link", name=live.name).click()
    live.await_newest()
    heading = tab.get_by_role("button", name="Link", exact=True)
    heading.click()

    live.change(**joining(pair))
    live.change(leave={"d2d_pairs": ["pair1"]})
    live.await_newest()
    assert column(tab, "Link") == [pair, "ue1", "ue2"]
    expect(heading).to_be_focused()
    expect(tab.locator("b, i")).to_have_count(0)

    live.change(leave={"d2d_pairs": [pair], "cellular_users": ["ue1", "ue2"]})
    expect(live.shown).to_contain_text("No links")
    live.http.delete(live.path).raise_for_status()
    expect(live.shown.get_by_role("alert")).to_contain_text("No network has this name")
    expect(live.shown.get_by_role("heading", level=2)).to_have_count(0)


def test_an_address_with_a_bare_percent_sign_opens_its_network(tab, http, service_url):
    live = Watched(tab, http, "50% load & 1+1")
    live.put(example("small"))
    tab.goto(f"{service_url}/#networks/{live.name}")
    live.await_newest()
    http.delete(live.path)


def test_links_measured_under_their_floor_are_counted_named_and_filtered(live, tab):
    request = example("small") | {"objective": "min_power", "nr": NR}
    request["network"]["min_se"] = 3
    request["network"]["d2d_pairs"][0]["min_se"] = 2
    result = live.put(request)
    live.open()
    assert column(tab, "Floor") == ["3.000", "3.000", "2.000"]
    assert column(tab, "P0 offset")[0] == str(result["nr"]["cellular_users"]["p0_offset_db"][0])

    live.report(ue1=2.85, ue2=2.5, pair1=2.85)
    live.await_newest()
    alarm = live.shown.locator(".notice.bad")
    expect(alarm).to_contain_text("2 links measured under the floor")
    expect(alarm.locator(".name")).to_have_text(["ue2", "ue1"])
    expect(live.shown).not_to_contain_text("floor holds")
    assert not is_green(live.shown)

    tab.get_by_role("combobox", name="Show only").select_option(label="measured under its floor: 2")
    assert column(tab, "Measured SE") == ["2.850", "2.500"]
    assert all(re.fullmatch(r"\d+ s", age) for age in column(tab, "Report's age"))
    note = tab.get_by_role("cell", name="under its floor").first.bounding_box()
    assert note["x"] + note["width"] < 1280 / 2


def test_a_link_whose_reports_are_not_believed_is_named_with_the_reason(live, tab):
    live.put(example("small"))
    result = live.change(measured={"cellular_users": [{"id": "ue2", "sinr_db": 150}]})
    (suspect,) = result["suspect"]
    live.open()
    alarm = live.shown.locator(".notice").filter(has_text="1 link with suspect reports")
    expect(alarm).to_contain_text(f"user ue2 – {suspect['reason'].replace('`', '')}")
    alarm.get_by_role("button", name="Show in the table").click()
    assert column(tab, "Link") == ["ue2"]


def test_a_scheduled_network_shows_rates_idle_links_and_a_rate_floor_as_its_se(live, tab):
    request = example("scheduled")
    users = request["network"]["cellular_users"]
    users[0] |= {"share": 0.5, "min_throughput_mbps": 9.18}  # 1 bit/s/Hz on half of 18.36 MHz
    users[1] |= {"share": 0, "min_se": 1}
    live.put(request)
    live.change(measured={"cellular_users": [{"id": "ue0", "throughput_mbps": 4.59}]})
    live.open()
    assert column(tab, "Floor")[:2] == ["1.000", "–"]
    assert column(tab, "Measured rate")[0] == "4.59"
    assert column(tab, "Note")[:2] == ["measured under its floor", "idle"]
    expect(figure(tab, "Links served")).to_contain_text("75 of 761 idle")
    expect(tab.get_by_role("region", name="Over time")).to_contain_text("percentile), Mbit/s")


def test_the_least_measured_link_is_shown_beside_its_own_prediction(live, tab):
    predicted = live.put(example("small") | {"objective": "max_product"})
    se_of = dict(zip(of_links(predicted, "id"), of_links(predicted, "se"), strict=True))
    best = max(se_of, key=se_of.get)
    live.open()
    panel = tab.get_by_role("region", name="Predicted and measured")
    expect(panel).to_be_hidden()

    least = 0.9 * min(se_of.values())
    live.report(**se_of | {best: least})
    shown = f"{least:.3f} bit/s/Hz{se_of[best]:.3f} predicted"
    expect(figure(tab, "Least measured SE")).to_contain_text(shown)
    expect(figure(tab, "Least measured SE").locator(".name")).to_have_text(best)
    expect(figure(tab, "Within 15%")).to_contain_text("2 of 3")
    expect(panel.get_by_role("img").locator(".report")).to_have_count(3)


def test_a_failed_request_for_measurements_is_shown_and_repeated(live, tab):
    live.put(example("small"))
    live.report(ue1=2)
    tab.route("**/measured", lambda route: route.abort())
    live.open()
    expect(live.shown.get_by_role("alert")).to_contain_text("does not answer")
    tab.unroute("**/measured")
    expect(figure(tab, "Least measured SE")).to_contain_text("2.000")
    expect(live.shown.get_by_role("alert")).to_have_count(0)


def test_a_new_version_between_press_and_release_does_not_swallow_a_download(live, tab):
    live.put(example("small"))
    live.open()
    tab.get_by_role("button", name="Download JSON").hover()
    tab.mouse.down()
    live.change(**joining("pair2"))
    expect(tab.get_by_role("table", name="Links")).to_contain_text("pair2")
    with tab.expect_download():
        tab.mouse.up()
    live.await_newest()


def test_history_draws_three_lines_and_lists_every_change_after_a_reload(live, tab):
    request = example("small") | {"baseline": "full_power", "admission": True}
    request["network"] |= {"min_se": 0.1, "pilots": {"cellular": [0, 1], "d2d": [0, 1]}}
    live.put(request)
    live.open()
    tab.route("**/history*", lambda route: route.abort())  # so that it falls over a page behind
    for number in range(2, 24):
        live.change(**joining(f"pair{number}"), leave={"d2d_pairs": [f"pair{number - 1}"]})
    tab.unroute("**/history*")
    live.change(update={"cellular_users": [{"id": "ue2", "cell": "north", "pilot": 1}]})
    live.change(update={"d2d_pairs": [{"id": "pair23", "min_se": 50}]})
    live.report(ue1=4, ue2=1)
    newest = live.http.get(f"{live.path}/history").json()["items"][0]

    over_time = tab.get_by_role("region", name="Over time")
    changes = over_time.get_by_role("list", name="Changes")
    wanted = ["pair pair23 dropped", "user ue2 handed over"]
    wanted += [f"pair pair{n} joined. pair pair{n - 1} left" for n in range(23, 1, -1)]
    parts = ("measured", "summary", "baseline")
    now = [f"now {newest[part][f]:.3f}" for f in ("p5_se", "geometric_mean_se") for part in parts]
    for look in (live.await_newest, tab.reload):
        look()
        expect(over_time.locator(".legend .quiet")).to_have_text(now)
        expect(changes.get_by_role("listitem")).to_contain_text(wanted)
        line = over_time.get_by_role("img").locator(".predicted").first.get_attribute("d")
        assert len(re.findall("[ML]", line)) == 26

    gain = newest["measured"]["p5_se"] / newest["baseline"]["p5_se"] - 1
    expect(over_time.locator(".verdict")).to_contain_text(f"edge {gain:+.0%}".replace("-", "−"))
    changes.evaluate("list => list.scrollTo(0, 40)")
    live.change(leave={"d2d_pairs": ["pair23"]})
    expect(changes).to_contain_text("pair23 left")
    assert changes.evaluate("list => list.scrollTop") == 40
