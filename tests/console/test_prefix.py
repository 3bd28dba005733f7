"""The console behind a proxy that serves it under a path of its own."""

import pytest
from playwright.sync_api import expect

from tests.support.console import solve


@pytest.mark.parametrize(
    ("address", "headers"), [("/power/", {}), ("/power", {"X-Forwarded-Prefix": "/power"})]
)
def test_console_solves_and_asks_for_nothing_outside_its_prefix(tab, service_url, address, headers):
    outside = []

    def proxy(route):
        path = route.request.url.removeprefix(service_url)
        if not path.startswith("/power"):
            outside.append(path)
            return route.abort()
        url = service_url + (path.removeprefix("/power") or "/")
        return route.fulfill(response=route.fetch(url=url, headers=route.request.headers | headers))

    tab.route("**", proxy)
    tab.goto(service_url + address)
    expect(tab.locator("#source")).to_contain_text("example-scheduled.json")
    expect(solve(tab).get_by_role("table", name="Links")).to_be_visible()
    tab.unroute_all(behavior="ignoreErrors")
    assert outside == []
