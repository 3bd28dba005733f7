"""Jobs and outages, on a service that these tests may stall and break."""

import json
import re

import httpx
import pytest
from playwright.sync_api import expect

from testbed.jobs import await_job, endless, submit
from testbed.stack import RedisServer, Serve, frozen
from tests.support.console import choose_file, column, example, is_green, solve
from workers.worker_store import Failure, WorkerStore

KEY = "console-key"
RUNNING = re.compile(r"running for [1-9]\d* s")


@pytest.fixture(scope="module")
def store(browser, tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("store")) as store:
        yield store.await_answer()


@pytest.fixture(scope="module")
def serve(store, tmp_path_factory):
    """A service with a key and one worker, whose queue holds only these tests' jobs."""
    settings = {"api_keys": KEY, "workers": 1, "redis_url": store.url}
    with Serve(tmp_path_factory.mktemp("keyed"), **settings) as serve:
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


def row_of(page, job):
    return page.get_by_role("row").filter(has_text=job[:8])


def test_jobs_are_listed_counted_cancelled_and_opened(page, http):
    page.get_by_role("link", name="Jobs").click()
    slow, quick = submit(http, endless()), submit(http, example("small"))
    expect(row_of(page, slow)).to_contain_text("running")
    expect(row_of(page, slow).locator("time")).to_have_text(re.compile(r"[1-9]\d* s"))
    expect(row_of(page, quick)).to_contain_text("queued")
    expect(page.get_by_role("banner")).to_contain_text("1 queued, 1 running")

    row_of(page, slow).get_by_role("button", name="Cancel").click()
    expect(row_of(page, slow)).to_contain_text("cancelled")
    assert http.get(f"/jobs/{slow}").json()["status"] == "cancelled"

    row_of(page, quick).get_by_role("link").click()
    expect(page.get_by_role("region", name="Job")).to_contain_text("Least SE")
    assert column(page, "Link") == ["ue1", "ue2", "pair1"]

    page.get_by_label("Status").select_option("cancelled")
    expect(row_of(page, quick)).to_have_count(0)
    expect(row_of(page, slow)).to_be_visible()


def test_the_job_that_is_pointed_at_is_the_one_cancelled_though_newer_ones_arrive(page, http):
    slow = submit(http, endless())
    page.get_by_role("link", name="Jobs").click()
    row_of(page, slow).get_by_role("button", name="Cancel").hover()
    newer = [submit(http, example("small")) for _ in range(16)]  # They push it off the first page.
    expect(page.get_by_text("Rows stay put")).to_be_visible()
    page.mouse.down()
    page.mouse.up()
    expect(row_of(page, slow)).to_contain_text("cancelled")

    page.mouse.move(0, 0)
    expect(row_of(page, newer[-1])).to_contain_text("succeeded")
    assert {http.get(f"/jobs/{job}").json()["status"] for job in newer} == {"succeeded"}


def test_own_solve_shows_its_time_and_can_be_cancelled(page, http):
    choose_file(page, endless())
    page.get_by_role("button", name="Solve").click()
    expect(page.locator("#progress")).to_have_text(RUNNING)
    page.get_by_role("button", name="Cancel").click()
    job = http.get("/jobs").json()["items"][0]["id"]
    expect(page.get_by_role("region", name="Result")).to_contain_text(f"{job[:8]} was cancelled")


def test_a_job_is_found_by_its_network_or_its_eight_characters(page, serve, http):
    job = http.put("/networks/sought?wait=60", json=example("small")).json()["id"]
    submit(http, example("small"))
    page.goto(f"{serve.url}/#jobs/{job[:8]}")
    expect(page.get_by_role("region", name="Job")).to_contain_text("Least SE")
    for typed in ("sought", job[:8]):
        page.get_by_label("Search jobs").fill("nothing of the kind")
        expect(page.get_by_text("No such jobs")).to_be_visible()
        page.get_by_label("Search jobs").fill(typed)
        expect(page.get_by_role("table", name="Jobs").get_by_role("link")).to_have_text([job[:8]])

    page.goto(f"{serve.url}/#jobs/unheard")
    expect(page.get_by_role("alert")).to_contain_text("Job unheard. Not found")


def test_a_failed_version_is_shown_for_a_network_beyond_the_first_page(page, serve, store, http):
    for number in range(16):
        http.put(f"/networks/net{number:02}", json=example("small")).raise_for_status()
    page.goto(f"{serve.url}/#networks/net15")
    allocation = page.get_by_role("region", name="Allocation")
    expect(allocation).to_contain_text("net15 v1")
    assert is_green(allocation)

    busy = submit(
        http, endless()
    )  # keeps the worker off the next job, so that this test can fail it
    await_job(http, busy, "running", within=120)
    job = http.put("/networks/net15", json=example("small")).json()["id"]
    worker = WorkerStore(store.url, "failing", lease_s=60)
    assert worker.finish(worker.claim(), Failure("solver-failed", "It broke."))
    http.delete(f"/jobs/{busy}")
    warning = f"Version 2 failed in job {job[:8]}, so the allocation of version 1 stands"
    expect(allocation.get_by_role("alert")).to_contain_text(warning)
    assert not is_green(allocation)

    cancelled = http.put("/networks/net15", json=endless()).json()["id"]
    http.delete(f"/jobs/{cancelled}")
    expect(allocation.get_by_role("alert")).to_contain_text("Version 3 was cancelled")

    page.goto(f"{serve.url}/#jobs/{job}")
    expect(page.get_by_role("alert")).to_contain_text(f"Job {job[:8]} failed")


def test_a_frozen_service_is_not_called_ready_nor_its_allocation_live(page, serve, http):
    http.put("/networks/frozen?wait=60", json=example("small")).raise_for_status()
    page.goto(f"{serve.url}/#networks/frozen")
    readiness = page.get_by_role("banner").get_by_role("status")
    expect(page.get_by_role("region", name="Allocation")).to_contain_text("frozen v1")
    expect(readiness).to_have_text("Ready")
    with frozen(serve):
        expect(readiness).to_have_text("No answer", timeout=25_000)  # It takes at most 7 s.
        expect(page.get_by_role("region", name="Allocation")).to_contain_text("is not live")
    expect(readiness).to_have_text("Ready")
    expect(page.get_by_role("alert")).to_have_count(0)


def test_a_solve_that_got_no_answer_stops_saying_so_once_the_service_is_back(page):
    expect(page.locator("#source")).to_contain_text("example")
    page.context.set_offline(True)
    try:
        expect(solve(page).get_by_role("alert")).to_contain_text("The service does not answer")
    finally:
        page.context.set_offline(False)
    expect(page.get_by_role("region", name="Result")).to_contain_text("The service is ready again")
    expect(page.get_by_role("alert")).to_have_count(0)


def test_a_network_put_again_on_an_emptied_store_replaces_the_old_one(page, serve, store, http):
    first = json.dumps(example("small"))
    http.put("/networks/again?wait=60", content=first).raise_for_status()
    page.goto(f"{serve.url}/#networks/again")
    allocation = page.get_by_role("region", name="Allocation")
    expect(allocation.get_by_role("table")).to_contain_text("pair1")

    page.context.set_offline(True)  # so that the page never sees the store without the network
    try:
        store.client.flushall()
        again = http.put("/networks/again?wait=60", content=first.replace("pair1", "pair2"))
    finally:
        page.context.set_offline(False)
    assert again.json()["network"]["version"] == 1
    expect(allocation.get_by_role("table")).to_contain_text("pair2")
