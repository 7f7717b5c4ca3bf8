"""The manual's site, built as `make docs` does and read in headless Chromium."""

import os
import re
import shutil
from urllib.parse import unquote

import pytest
from launch import ROOT, python

import chemotaxis_fenicsx as cf

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
# What sticks out of the page, other than inside a box that scrolls.
OVERFLOW = """() => {
    const isBoxed = ({parentElement: box}) =>
        box && (getComputedStyle(box).overflowX == "auto" || isBoxed(box));
    return [...document.querySelectorAll("article *")]
        .filter((e) => e.getBoundingClientRect().right > innerWidth + 1 && !isBoxed(e))
        .map((e) => e.outerHTML.slice(0, 80));
}"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    for module in ("sphinx", "myst_parser", "furo", "latex2mathml"):
        pytest.importorskip(module, reason="The site was not built: it needs the extra `docs`.")
    folder = tmp_path_factory.mktemp("manual")
    python("-m", "sphinx", "--fail-on-warning", "--quiet", ROOT / "docs", folder)
    return folder


@pytest.fixture(scope="module")
def page():
    """It must ask for nothing from the network, and no script may fail."""
    give_up = pytest.fail if os.environ.get("CHEMOTAXIS_REQUIRE_BROWSER") else pytest.skip
    if not (program := next(filter(None, map(shutil.which, BROWSERS)), None)):
        give_up("The site was not tested in a browser: Chromium is not installed.")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program, timeout=300_000).new_page()
        page.set_default_timeout(120_000)
        troubles = []
        page.on("pageerror", troubles.append)
        page.on("request", lambda it: it.url.startswith("file:") or troubles.append(it.url))
        yield page
    assert troubles == []


def test_the_reference_has_every_public_name(site):
    text = (site / "reference.html").read_text()
    names = [*cf.__all__, *(f"presets.{name}" for name in cf.presets.__all__)]
    assert [n for n in names if not re.search(rf'id="(module-)?{cf.__name__}\.{n}"', text)] == []
    assert "`" not in text and 'class="problematic"' not in text


def test_every_displayed_formula_is_typeset(site):
    for source in (ROOT / "docs").glob("*.md"):
        text = (site / f"{source.stem}.html").read_text()
        assert text.count('display="block"') == len(re.findall(r"^\$\$.", source.read_text(), re.M))
        assert not re.search(r"<m[io][^>]*>\\\w", text), f"{source.name} has an unknown command"


def test_links_stay_in_the_site_and_lead_somewhere(site):
    for file in site.glob("*.html"):
        for link in re.findall(r'(?:href|src)="(?!http)([^"#?]+)', file.read_text()):
            target = (site / unquote(link)).resolve()
            assert target.is_relative_to(site) and target.exists(), f"{file.name} links to {link}"


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("Dirichlet", "boundaries"),
        ("Neumann", "boundaries"),
        ("Robin", "boundaries"),
        ("Jacobian", "method"),
        ("IMEX", "method"),
        ("D_β", "method"),
    ],
)
def test_a_search_for_a_standard_term_leads_to_its_page(site, page, term, expected):
    page.goto((site / "index.html").as_uri())
    page.fill(".sidebar-search", term)
    page.press(".sidebar-search", "Enter")
    assert page.locator("ul.search a").first.get_attribute("href").startswith(f"{expected}.html")


@pytest.mark.parametrize("width", [1280, 375])
def test_nothing_overflows_a_page(site, page, width):
    page.set_viewport_size({"width": width, "height": 800})
    for file in site.glob("*.html"):
        page.goto(file.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width, file.name
        assert page.evaluate(OVERFLOW) == [], file.name
