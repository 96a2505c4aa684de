"""Tests that need the packages of .ci/system-packages. `make system-test` runs them."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.common import HOST, SECRET
from tests.support.process import Process

VIEWER = f'\n[[client]]\nid = "viewer"\nsecret = "{SECRET}"\n'
expect.set_options(timeout=20_000)


@pytest.fixture(scope="session")
def browser():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium")
    assert path, "there is no Chromium; run .ci/system-packages, or set CHROMIUM to its path"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def start(tmp_path):
    """`start(toml)` runs a gateway that also has the read-only client `viewer`."""
    process = Process(tmp_path)
    yield lambda toml="": process.configure(toml + VIEWER) or process.start()
    process.kill()


@pytest.fixture
def visit(browser):
    """`visit(process, "trays")` logs in. A script error, or a request to another host, fails the test."""
    contexts, faults = [], []

    def open_page(process, place="", client="ops", locale="en-GB", width=1440):
        base = f"http://{HOST}:{process.ports['api']}/"
        contexts.append(browser.new_context(locale=locale, viewport={"width": width, "height": 900}))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", lambda request: request.url.startswith(base) or faults.append(request.url))
        page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
        page.goto(f"{base}#/{place}")
        if client:
            page.fill("[name=client]", client)
            page.fill("[name=secret]", SECRET)
            page.keyboard.press("Enter")
            expect(page.locator(".brand")).to_have_text("edge-1")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
