"""Every page of the built book, opened from file:// as a reader with no network would."""

import functools
import re
from urllib.parse import unquote, urlsplit

import pytest
from axe_playwright_python.sync_playwright import Axe
from bs4 import BeautifulSoup
from PIL import Image

from tools import ROOT

PAGES = [
    f"{folder}/{path.stem}.html"
    for folder in ("book", "exercises", "solutions")
    for path in sorted((ROOT / folder).iterdir())
    if path.suffix in (".md", ".ipynb")
]
each_page = pytest.mark.parametrize("name", PAGES)

OPEN_DROP_DOWNS = """() => {
    for (const box of document.querySelectorAll('.bd-article details')) box.open = true;
    for (const button of document.querySelectorAll('.toggle-hidden .toggle-button')) button.click();
}"""
PROSE = """() => {
    const article = document.querySelector('.bd-article').cloneNode(true);
    for (const node of article.querySelectorAll('mjx-container, pre, code, script')) node.remove();
    return article.textContent;
}"""
# MathJax shows a syntax error in an merror, and an unknown command in red.
FAILED_MATHS = """() => [...document.querySelectorAll('mjx-assistive-mml')]
    .filter(maths => maths.querySelector('merror, [mathcolor=red]'))
    .map(maths => maths.textContent)"""
FIGURES = """() => [...document.querySelectorAll('.bd-article img:not([hidden])')].map(img => ({
    alt: img.alt,
    scale: img.getBoundingClientRect().width / img.naturalWidth,
    filter: getComputedStyle(img).filter,
}))"""
# The style's smallest type is 10 points at 120 dots an inch.
SMALLEST_TYPE = 10 * 120 / 72


@functools.cache
def parse(path):
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


@functools.cache
def anchors(path):
    return set(re.findall(r'\bid="([^"]+)"', path.read_text(encoding="utf-8")))


def visit(page, path):
    """Open a page, and return the list in which its failures collect."""
    failures = []
    page.context.set_offline(True)
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or failures.append(r.url))
    page.on("requestfailed", lambda request: failures.append(f"could not load {request.url}"))
    # sphinx-thebe, which Jupyter Book always loads, declares this constant twice.
    page.on("pageerror", lambda e: "THEBE_JS_URL" in str(e) or failures.append(str(e)))
    page.goto(path.as_uri())
    page.evaluate("async () => { await window.MathJax?.startup?.promise }")
    return failures


def accessibility(page, **options):
    # Formulas are thousands of nodes, and their MathML is MathJax's work.
    context = {"include": [".bd-article"], "exclude": ["mjx-math", "mjx-assistive-mml"]}
    options |= {"resultTypes": ["violations"], "preload": False}  # file:// forbids its preloading
    found = Axe().run(page, context, options).response
    return [
        f"{rule['id']} ({len(rule['nodes'])}): {node['html'][:200]} {node['failureSummary']}"
        for rule in found["violations"]
        if rule["impact"] in ("serious", "critical")
        for node in rule["nodes"][:3]
    ]


def illegible_figures(page):
    return [
        f"illegible figure: {figure}"
        for figure in page.evaluate(FIGURES)
        if not (figure["filter"] == "none" and figure["scale"] * SMALLEST_TYPE >= 7)
    ]


def dead_explorers(page):
    for explorer in page.locator(".explorer").all():
        slider, picture = explorer.get_by_role("slider"), explorer.locator("img:visible")
        slider.press("Home")
        for _ in range(int(slider.get_attribute("max"))):
            before = picture.get_attribute("src")
            slider.press("ArrowRight")
            value = slider.get_attribute("aria-valuetext")
            if picture.get_attribute("src") == before or value not in picture.get_attribute("alt"):
                yield f"an explorer did not change its picture at {value}"


@each_page
def test_on_a_phone_in_both_themes(page, site, name):
    """One test for all of it, since typesetting the page takes longer than any check."""
    page.set_viewport_size({"width": 390, "height": 844})
    problems = visit(page, site / name)
    page.add_style_tag(content="* { transition: none !important; animation: none !important }")
    page.evaluate(OPEN_DROP_DOWNS)

    raw = re.findall(r".{0,30}(?:\$|\\[(\[a-zA-Z]|:::|\{[\w:]+\}`).{0,30}", page.evaluate(PROSE))
    problems += [f"raw markup: {text}" for text in raw]
    problems += [f"failed maths: {text}" for text in page.evaluate(FAILED_MATHS)]
    if (width := page.evaluate("document.documentElement.scrollWidth")) > 390:
        problems.append(f"the page is {width} px wide")
    if re.match(r"book/\d", name) and not page.locator(".explorer").count():
        problems.append("no explorer")
    problems += dead_explorers(page)
    problems += illegible_figures(page) + accessibility(page)

    page.emulate_media(color_scheme="dark")
    page.wait_for_selector("html[data-theme=dark]")
    problems += illegible_figures(page)
    problems += accessibility(page, runOnly=["color-contrast", "link-in-text-block"])
    assert not problems, "\n".join(problems)


@each_page
def test_no_link_is_broken(site, name):
    path = site / name
    for tag in parse(path).select("a[href], link[href], [src]"):
        address = urlsplit(tag.get("href") or tag.get("src") or "")
        if not address.scheme:
            target = (path.parent / unquote(address.path)).resolve() if address.path else path
            assert target.is_file(), tag
            assert not address.fragment or unquote(address.fragment) in anchors(target), tag


@each_page
def test_no_page_weighs_over_3_mb(site, name):
    path = site / name
    images = [tag["src"] for tag in parse(path).select("img") if not tag["src"].startswith("data:")]
    assert sum(file.stat().st_size for file in [path, *map(path.parent.joinpath, images)]) <= 3e6


def test_figures_bring_their_own_background(site):
    figures = list(site.glob("_images/*"))
    assert figures
    for path in figures:
        with Image.open(path) as figure:
            assert figure.convert("RGBA").getpixel((0, 0)) == (255, 255, 255, 255), path


def test_search_finds_antithetic(page, site):
    problems = visit(page, site / "search.html")
    page.locator("main input[name=q]").fill("antithetic")
    page.keyboard.press("Enter")
    page.locator("main ul.search a[href*='04_antithetic']").first.click()
    page.wait_for_url("**/04_antithetic.html*")
    assert "Antithetic" in page.title()
    assert not [problem for problem in problems if "http" in problem]


def test_the_sidebar_opens_on_a_phone(page, site):
    page.set_viewport_size({"width": 390, "height": 844})
    visit(page, site / "book/index.html")
    page.locator("button.primary-toggle:visible").click()
    page.locator(".bd-sidebar-primary a[href*='01_monte_carlo']").click()
    page.wait_for_url("**/01_monte_carlo.html")
    assert "Monte Carlo" in page.title()
