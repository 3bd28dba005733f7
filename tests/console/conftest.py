import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]

expect.set_options(timeout=60_000)


# Not for the session: Playwright's event loop would be in the way of tests that run their own.
@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        pytest.skip("the console's tests need chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=FLAGS)


@pytest.fixture(scope="module")
def window(browser):
    return browser.new_context(viewport={"width": 1280, "height": 900})


@pytest.fixture
def tab(window):
    """A blank tab. The test fails if a script throws or breaks the content security policy."""
    page = window.new_page()
    messages, errors = [], []
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", errors.append)
    yield page
    page.close()
    assert not errors
    assert not [message for message in messages if "Content Security Policy" in message]


@pytest.fixture
def page(tab, service_url):
    """The console, with its first example loaded."""
    tab.goto(service_url)
    expect(tab.locator("#source")).to_contain_text("example-scheduled.json")
    return tab
