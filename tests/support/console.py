"""Using the console as a person does."""

import json
from importlib.resources import files

from playwright.sync_api import expect


def example(name):
    return json.loads((files("service.console") / f"static/example-{name}.json").read_text())


def choose_file(page, content, name="request.json"):
    """Load bytes, or a request as JSON, through the file chooser."""
    body = content if isinstance(content, bytes) else json.dumps(content).encode()
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose a file").click()
    chooser.value.set_files({"name": name, "mimeType": "application/json", "buffer": body})
    expect(page.locator("#source")).to_contain_text(name)


def solve(page):
    """Press Solve and return the region that holds the outcome, once it does."""
    page.get_by_role("button", name="Solve").click()
    outcome = page.get_by_role("region", name="Result")
    expect(outcome).to_be_focused()
    return outcome


def column(page, heading):
    """The shown cells of one column of the table of links."""
    table = page.get_by_role("table", name="Links")
    headings = table.locator("th span").all_text_contents()
    return table.locator(f"td:nth-child({headings.index(heading) + 1})").all_text_contents()


def downloaded(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Download result").click()
    return json.loads(download.value.path().read_bytes())
