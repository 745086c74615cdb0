"""Runs the program, and opens its pages in a headless Chromium that has no network."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[2]
BROWSERS = ["chromium", "chromium-browser", "google-chrome"]


@pytest.fixture(scope="session")
def browser():
    found = [path for path in map(shutil.which, BROWSERS) if path]
    assert found, "install Chromium"
    with sync_playwright() as playwright:
        # Chromium's sandbox does not start for root.
        yield playwright.chromium.launch(executable_path=found[0], chromium_sandbox=os.geteuid() != 0)


@pytest.fixture
def run(tmp_path):
    program = Path(os.environ["PALOMA_GPU"]).resolve()
    (tmp_path / "models").symlink_to(ROOT / "models")

    def run(line, *more):
        done = subprocess.run(
            [program, *line.split(), *more], cwd=tmp_path, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture
def report(browser, run, tmp_path):
    """Opens a command's page. The test fails if a page logs, throws, asks or fetches anything."""
    context = browser.new_context(offline=True, viewport={"width": 1200, "height": 1000})
    context.set_default_timeout(20_000)
    address, trouble = (tmp_path / "page.html").as_uri(), []

    def report(line, *more):
        run(line, *more, "-o", "page.html")
        page = context.new_page()
        for event in ["console", "pageerror", "dialog", "websocket"]:
            page.on(event, lambda what: trouble.append(repr(what)))
        page.on("request", lambda request: request.url == address or trouble.append(request.url))
        page.goto(address)
        return page

    yield report
    context.close()
    assert trouble == []
