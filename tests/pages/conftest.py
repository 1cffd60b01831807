"""One real browser for all the tests of the pages."""

import os
import shutil
from urllib.parse import urlsplit

import pytest

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="package")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        refuse = pytest.fail if os.environ.get("OWCLINK_REQUIRE_CHROMIUM") else pytest.skip
        refuse("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def visit(browser):
    """Opens pages. Afterwards none may have logged an error or asked anything of another place."""
    context, complaints = browser.new_context(), []
    context.set_default_timeout(60_000)

    def opened(url, width=1400, *, may_lose_server=False):
        def on_console(message):
            is_lost = may_lose_server and message.text.startswith("Failed to load resource")
            if message.type in ("error", "warning") and not is_lost:
                complaints.append(message.text)

        def on_request(request):
            is_own = url.startswith("http") and urlsplit(request.url)[:2] == urlsplit(url)[:2]
            if not (is_own or request.url == url or request.url.startswith("data:")):
                complaints.append(request.url)

        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 1100})
        page.on("console", on_console)
        page.on("request", on_request)
        page.on("pageerror", lambda error: complaints.append(error.stack))
        page.goto(url)
        page.wait_for_selector("body[data-ready]")
        return page

    yield opened
    context.close()
    assert complaints == []
