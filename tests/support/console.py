"""Using the console as a person does."""

import json
from importlib.resources import files

from playwright.sync_api import expect


def example(name):
    return json.loads((files("service.console") / f"static/example-{name}.json").read_text())


def choose_example(page, name):
    page.get_by_label("Example").select_option(f"example-{name}.json")
    expect(page.locator("#source")).to_contain_text(f"example-{name}.json")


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


def column(page, heading, table="Links"):
    """The shown cells of one column, read at one instant."""
    return page.get_by_role("table", name=table).evaluate(
        """(table, heading) => {
            const headings = [...table.querySelectorAll("th span")].map(span => span.textContent);
            const at = headings.indexOf(heading);
            return [...table.tBodies[0].rows].map(row => row.cells[at].textContent);
        }""",
        heading,
    )


def figure(page, name):
    """One of the figures of a summary, with its remarks."""
    return page.locator(".figures > div").filter(has=page.get_by_text(name, exact=True))


def is_green(region):
    """Whether a result's status has the colour of all being well."""
    return region.evaluate(
        """region => {
            const style = getComputedStyle(region.querySelector("h2 .badge"));
            return style.getPropertyValue("--tone") === style.getPropertyValue("--good");
        }"""
    )


def saved(page, kind):
    with page.expect_download() as download:
        page.get_by_role("button", name=f"Download {kind}").click()
    return download.value.path().read_text()


def downloaded(page):
    return json.loads(saved(page, "JSON"))


def of_links(result, field):
    """One vector of the users, followed by that of the pairs."""
    return result["cellular_users"][field] + result["d2d_pairs"][field]


def result_of(http, request):
    body = request if isinstance(request, bytes) else json.dumps(request)
    return http.post("/solve?wait=60", content=body).raise_for_status().json()["result"]
