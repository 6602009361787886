"""The page as headless Chromium shows it."""

import os
import shutil

import pytest

import jaxgeo
from tests.saved import COMMANDS, altered, hostile, saved

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
pytestmark = pytest.mark.skipif(not (CHROMIUM or os.environ.get("CI")), reason="needs Chromium")


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    """A page of every kind of result, with hostile text throughout, and what it asked for."""
    from playwright.sync_api import sync_playwright

    assert CHROMIUM, "CI must install Chromium"
    results = [saved("cv"), *(altered(command, hostile) for command in COMMANDS)]
    path = jaxgeo.write_report(results, tmp_path_factory.mktemp("page"))
    with sync_playwright() as driver:
        flags = ["--disable-gpu", "--disable-quic"]
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=flags)
        # With the page's own policy off, only its escaping is left to keep the text inert.
        page, requests = browser.new_page(bypass_csp=True, offline=True), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri(), timeout=120_000)
        yield page, requests
        browser.close()


def test_it_asks_for_nothing_but_itself(shown):
    page, requests = shown
    assert [url for url in requests if not url.startswith("data:")] == [page.url]


def test_every_plot_is_drawn_and_described(shown):
    drawn = shown[0].evaluate("[...document.images].map(i => i.naturalWidth > 100 && !!i.alt)")
    assert len(drawn) > 30
    assert all(drawn)


def test_hostile_text_is_shown_and_inert(shown):
    page = shown[0]
    assert page.evaluate("window.ran") is None
    assert page.locator("script, [onerror]").count() == 0
    warnings = page.locator("aside").all_inner_texts()
    assert sum("<script>window.ran=1</script>" in each for each in warnings) == len(COMMANDS)


@pytest.mark.parametrize("width", [320, 390, 1280])
def test_nothing_overflows_and_the_verdict_is_on_the_first_screen(shown, width):
    page = shown[0]
    page.set_viewport_size({"width": width, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    verdict = page.locator(".verdict").first
    assert verdict.inner_text() == saved("cv")["verdict"]
    assert verdict.bounding_box()["y"] < 300
