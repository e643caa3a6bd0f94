"""The page in headless Chromium. Without one these skip, except where CI is "true"."""

import os
import shutil

import pytest
from studies.report.tools import NASTY

import bernbench as bb

pytestmark = pytest.mark.slow

BROWSERS = "chromium", "chromium-browser", "google-chrome"
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@pytest.fixture(scope="module")
def browser():
    give_up = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
    if (path := next(filter(None, map(shutil.which, BROWSERS)), None)) is None:
        give_up(f"None of {', '.join(BROWSERS)} is on PATH.")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        give_up("Playwright is not installed.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture
def page(browser, awkward, tmp_path):
    """The page, away from its folder. Any script error or request fails the test."""
    address = (tmp_path / "report.html").as_uri()
    shutil.copy(awkward / "report.html", tmp_path)
    trouble = []
    page = browser.new_page(offline=True)
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: trouble.append(message.text))
    page.on("request", lambda r: r.url.startswith(("data:", address)) or trouble.append(r.url))
    page.goto(address)
    yield page
    page.close()
    assert not trouble


@pytest.fixture
def table(awkward):
    return bb.load_results(awkward)


def shown(page):
    return list(map(int, page.locator("#rows tbody button").all_text_contents()))


def test_every_figure_shows_and_every_menu_entry_leads_somewhere(page):
    widths = page.evaluate("[...document.images].map((image) => image.naturalWidth)")
    assert len(widths) > 5 and min(widths) > 0
    assert page.evaluate(
        "[...document.querySelectorAll('nav a')].every((a) => document.querySelector(a.hash))"
    )


def test_names_and_messages_stay_text(page, table):
    row = table.row[table.backend == "t:raises"].iloc[0]
    page.get_by_role("button", name=str(row), exact=True).click()
    assert NASTY in page.locator("#rows .detail").text_content()
    assert page.locator("h1").text_content().startswith(NASTY)
    assert page.evaluate("[window.hacked, document.querySelector('img[src=x]')]") == [None, None]


def test_filters_combine_and_clear(page, table):
    page.select_option("[name=verdict]", label="failed")
    assert shown(page) == list(table.row[table.verdict == "failed"])
    page.select_option("[name=degree]", label="4")
    assert shown(page) == list(table.row[(table.verdict == "failed") & (table.degree == 4)])
    page.fill("[name=search]", "osqp")
    assert page.locator("#count").text_content() == "No attempt matches."
    page.get_by_role("button", name="Clear").click()
    page.fill("[name=search]", "runtimeERROR raises")
    assert shown(page) == list(table.row[table.backend == "t:raises"])


def test_sorting_is_numeric_and_leaves_empty_cells_last(page, table):
    relative = (table.distance / table.scale).map("{:.4g}".format).astype(float)
    for ascending in (True, False):
        page.get_by_role("button", name="distance").click()
        first = shown(page)
        page.get_by_role("button", name="Next").click()
        order = relative.sort_values(ascending=ascending, kind="stable").index
        assert first + shown(page) == list(table.row[order])
        assert page.get_by_role("button", name="Next").is_disabled()


def test_a_cell_of_the_map_leads_to_its_attempts(page, table):
    page.click("tr[data-route='direct:osqp'] [data-degree='5']")
    assert shown(page) == list(table.row[(table.backend == "direct:osqp") & (table.degree == 5)])


def test_nothing_sticks_out_on_a_phone(page):
    page.set_viewport_size({"width": 340, "height": 700})
    page.evaluate("document.querySelectorAll('details').forEach((group) => (group.open = true))")
    assert page.evaluate("document.documentElement.scrollWidth") == 340
