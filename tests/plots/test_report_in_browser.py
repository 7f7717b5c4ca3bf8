"""report.html as a reader uses it, in headless Chromium."""

import os
import shutil

import pytest
from reports import MARKUP, TUBE

from chemotaxis_fenicsx import AccuracyWarning, read_sweep, sweep, write_report

NAMES = ("chromium", "chromium-browser", "google-chrome")
COMMENT = f"# {MARKUP}"


@pytest.fixture(scope="module")
def browser():
    give_up = pytest.fail if os.environ.get("CHEMOTAXIS_REQUIRE_BROWSER") else pytest.skip
    if not (program := next(filter(None, map(shutil.which, NAMES)), None)):
        give_up("report.html was not tested in a browser: Chromium is not installed.")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        give_up("report.html was not tested in a browser: playwright is not installed.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, timeout=300_000)


@pytest.fixture(scope="module")
def swept(browser, tmp_path_factory):
    """Two of its six runs fail, since their chi is no formula. The first has a report too."""
    home = tmp_path_factory.mktemp("report")
    (home / "tube.toml").write_text(TUBE)
    vary = {"solver.time_order": [1, 2], "parameters.chi": [4, 1, MARKUP]}
    with pytest.warns(AccuracyWarning, match="unused|too coarse"):
        sweep(home / "tube.toml", vary, folder := home / "<i id=intruder>", jobs=1, progress=False)
    with (folder / "run-001/case.toml").open("a") as case:
        case.write(COMMENT)
    write_report(folder)
    write_report(folder / "run-001")
    return folder


@pytest.fixture
def visit(browser):
    """Opens a report. It must ask for no other file, and its script must not fail."""
    page, troubles = browser.new_page(), []
    page.set_default_timeout(120_000)
    page.on("pageerror", troubles.append)
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("request", lambda it: it.url.endswith("report.html") or troubles.append(it.url))

    def open_report(folder):
        page.goto((folder / "report.html").as_uri())
        return page

    yield open_report
    page.close()
    assert troubles == []


def picture(page):
    page.evaluate("document.getElementById('frame').decode()")
    return page.locator("#frame").screenshot()


def test_the_slider_changes_the_picture(visit, swept):
    page = visit(swept / "run-001")
    last, slider = picture(page), page.locator("#slider")
    assert page.inner_text("#time") == "t = 0.04"
    slider.click(position={"x": 2, "y": 16})
    assert page.inner_text("#time") == "t = 0"
    first = picture(page)
    slider.press("ArrowRight")
    assert page.inner_text("#time") == "t = 0.01"
    assert len({first, picture(page), last}) == 3


def test_play_shows_each_frame_in_turn_and_can_be_paused(visit, swept):
    page = visit(swept / "run-001")
    page.clock.install(time=0)
    page.clock.pause_at(1000)
    page.click("#play")
    seen = []
    for _ in range(7):
        seen.append(page.inner_text("#time").removeprefix("t = "))
        page.clock.run_for(400)
    assert seen == ["0", "0.01", "0.02", "0.03", "0.04", "0.04", "0.04"]
    assert page.inner_text("#play") == "Play"
    for _ in ("play", "pause"):
        page.press("#slider", "Space")
        page.clock.run_for(800)
        assert page.inner_text("#time") == "t = 0.02"


def test_the_chart_shows_the_result_that_the_reader_chooses(visit, swept):
    page, rows = visit(swept), read_sweep(swept)
    assert page.input_value("#result") == "cells_at_gate"
    page.select_option("#key", "parameters.chi")
    assert page.locator("#chart .tick.across").all_text_contents()[:2] == ["4", "1"]
    assert page.locator("#legend li").all_inner_texts()[:2] == [
        f"solver.time_order = {order}" for order in (1, 2)
    ]
    for result in ("cells_max", "food_mass"):
        page.select_option("#result", result)
        ticks = page.locator("#chart .tick.up").all()
        (a, low), (b, high) = (
            (float(tick.get_attribute("y")) - 4, float(tick.text_content())) for tick in ticks[:2]
        )
        heights = [float(dot.get_attribute("cy")) for dot in page.locator("#chart .point").all()]
        read_off = [low + (high - low) * (y - a) / (b - a) for y in heights]
        assert read_off == pytest.approx([row[result] for row in rows if row[result] is not None])
    assert page.locator("#chart .cross").count() == 2
    assert page.locator("#pictures img").count() == 4
    cause = rows[2]["message"].partition("tube.toml: ")[2]
    failures = f"run-003 (1, {MARKUP}), run-006 (2, {MARKUP})tube.toml: {cause}"
    assert page.locator("#failures li").all_text_contents() == [failures]
    assert "run-001, run-002, run-004, run-005\ntube.toml: [" in page.inner_text("#warnings")


@pytest.mark.parametrize("part", ["", "run-001"])
def test_markup_stays_text_and_the_page_fits_a_phone(visit, swept, part):
    page = visit(swept / part)
    assert page.locator("#intruder").count() == 0
    assert page.inner_text("h1") == page.title() == (swept / part).name
    assert COMMENT in page.inner_text("#case")
    assert MARKUP in page.inner_text(".equations")
    assert MARKUP in page.inner_text("#diagnostics" if part else "#legend")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
