"""Reports in a real Chromium. Without one on the PATH these tests are skipped, unless OPTMAINT_NEEDS_BROWSER is set."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

import optmaint as om

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]


@pytest.fixture(scope="package")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not path:
        (pytest.fail if os.environ.get("OPTMAINT_NEEDS_BROWSER") else pytest.skip)("there is no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="package")
def report(tmp_path_factory):
    """Runs a study, with a table as `t.csv`, and gives its result."""

    def run(study, table=""):
        folder = tmp_path_factory.mktemp("report")
        (folder / "study.toml").write_text(study, encoding="utf-8")
        (folder / "t.csv").write_text(table, encoding="utf-8")
        return om.run_study(folder / "study.toml", folder / "out")

    return run


@pytest.fixture
def visit(browser):
    """Opens a result's page. An error in a script, a dialog or a request for any other file fails the test."""
    troubles, pages = [], []

    def open_page(result, width=1200, **options):
        address = (result.folder / "report.html").as_uri()
        pages.append(page := browser.new_page(viewport={"width": width, "height": 1400}, offline=True, **options))
        page.set_default_timeout(20_000)
        for event in ("pageerror", "console", "dialog"):
            page.on(event, lambda trouble: troubles.append(trouble))
        page.on("request", lambda request: request.url.startswith((address, "data:")) or troubles.append(request.url))
        page.goto(address)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert troubles == []
