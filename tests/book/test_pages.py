"""Every page of the built book, as a reader's browser shows it."""

import json
import re
import zipfile
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urldefrag

import pytest

import trilevel
from trilevel import benchmark
from trilevel.cli import build_parser

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))
NOISE = {
    "a warning or an error": r"\w+Warning: |Traceback \(most recent",
    "a solver's log": r"Running HiGHS|SCIP Status|presolving:|Gurobi Optimizer|Restricted license",
    "a progress bar": r"\d+%\||\dit/s",
    "a raw object": r"array\(\[|<xarray\.|dtype[:=]|np\.float64|<Figure size| at 0x[0-9a-f]+|<Axes",
    "a machine's path": r"/(tmp|home|work|Users|usr|opt)/|site-packages|[A-Z]:\\",
    "a missing number": r"\b(nan|NaN)\b",
    "a number in a program's form": r"\de[-+]\d\d\b",
    "a source's code name": r"gas_[co]c|wind_o[nf]",
}

# Text that sticks out of the screen, unless a box of its own scrolls it.
OVERFLOWING = """() => {
  const width = document.documentElement.clientWidth;
  const scrolls = (x) => x && !x.matches("article") &&
    (["auto", "scroll"].includes(getComputedStyle(x).overflowX) || scrolls(x.parentElement));
  const wide = [...document.querySelectorAll("article *")].filter((x) =>
    x.getBoundingClientRect().right > width + 1 &&
    !x.closest("mjx-assistive-mml") && !scrolls(x.parentElement));
  if (document.documentElement.scrollWidth > width) wide.push(document.documentElement);
  return wide.slice(0, 3).map((x) => x.outerHTML.slice(0, 150));
}"""
# Boxes of the given kinds that hide part of their width.
CUT_OFF = """(kinds) => [...document.querySelectorAll(`article :is(${kinds})`)]
  .filter((x) => x.scrollWidth > x.clientWidth + 1 && getComputedStyle(x).overflowX != "visible")
  .map((x) => x.textContent.slice(0, 150))"""
# Boxes that scroll sideways and do not say so.
SILENT = """() => [...document.querySelectorAll("article *")].filter((x) =>
  ["auto", "scroll"].includes(getComputedStyle(x).overflowX) && x.scrollWidth > x.clientWidth + 1 &&
  !getComputedStyle(x, "::before").content.includes("Scroll")
).map((x) => x.outerHTML.slice(0, 150))"""
# Equations with a glyph that stands out of a box that clips it.
CLIPPED = """() => [...document.querySelectorAll("article div.math")].filter((equation) => {
  const boxes = [equation, equation.querySelector("mjx-container")]
    .filter((x) => getComputedStyle(x).overflowY != "visible")
    .map((x) => x.getBoundingClientRect());
  return [...equation.querySelectorAll("mjx-math :is(mjx-mi, mjx-mo, mjx-mn) > mjx-c")]
    .map((x) => x.getBoundingClientRect())
    .some((c) => c.width && boxes.some((box) => c.top < box.top + 1 || c.bottom > box.bottom - 1));
}).map((x) => x.textContent)"""
UNCAPTIONED = """() => [...document.querySelectorAll("article table")]
  .filter((x) => !x.closest(".trilevel-explorer"))
  .filter((x) => !x.closest(".captioned-table")?.querySelector(".caption-number"))
  .map((x) => x.innerText.slice(0, 80))"""
# Text with less than the contrast that WCAG 2 asks for.
FAINT = """() => {
  const channels = (colour) => colour.match(/[\\d.]+/g).map(Number);
  const light = (colour) => [0.2126, 0.7152, 0.0722].reduce(
    (sum, share, k) => sum + share * ((channels(colour)[k] / 255 + 0.055) / 1.055) ** 2.4, 0.05);
  const ground = (x) => {
    const colour = getComputedStyle(x).backgroundColor;
    return (channels(colour)[3] ?? 1) > 0.5 ? colour : ground(x.parentElement);
  };
  return [...document.querySelectorAll("article :is(p, td, th, .cell_output pre)")].filter((x) => {
    if (!x.checkVisibility()) return false;
    const ratio = light(getComputedStyle(x).color) / light(ground(x));
    return Math.max(ratio, 1 / ratio) < 4.5;
  }).slice(0, 3).map((x) => x.outerHTML.slice(0, 150));
}"""
# Figures that the theme tints, or whose own ground is not opaque and light.
DIM_FIGURES = """() => [...document.querySelectorAll("article .cell_output img")].filter((x) => {
  const pen = new OffscreenCanvas(1, 1).getContext("2d");
  pen.drawImage(x, 0, 0);
  const corner = pen.getImageData(0, 0, 1, 1).data;
  return getComputedStyle(x).filter != "none" || Math.min(...corner) < 200;
}).map((x) => x.alt)"""
PROSE = """() => {
  const copy = document.querySelector("article").cloneNode(true);
  copy.querySelectorAll("pre, code, .sig, script, style, mjx-container").forEach((x) => x.remove());
  return copy.textContent;
}"""


@cache
def anchors(path):
    return set(re.findall(r'\bid="([^"]+)"', path.read_text(encoding="utf-8")))


def check_maths(page):
    formulas = page.locator("article .math")
    assert formulas.count() == formulas.filter(has=page.locator("mjx-container")).count()
    # MathJax sets an unknown command in red, and goes on.
    assert page.locator("mjx-merror, mtext[mathcolor=red]").all_text_contents() == []
    assert re.findall(r".{0,30}(?:\$|\\[a-z]{2,}|\]\(|\*\*\w).{0,30}", page.evaluate(PROSE)) == []


def check_fit(page, whole):
    """Nothing is lost at this width. Boxes of the kinds in `whole` need no scrolling either."""
    assert page.evaluate(OVERFLOWING) == []
    assert page.evaluate(CLIPPED) == []
    assert page.evaluate(CUT_OFF, whole) == []
    for _ in range(50):  # the page marks its boxes a moment after they change
        if not page.evaluate(SILENT):
            break
        page.wait_for_timeout(100)
    assert page.evaluate(SILENT) == []


def check_links(page, site, built):
    for link in set(page.eval_on_selector_all("a[href]", "all => all.map((a) => a.href)")):
        if link.startswith(site):
            address, anchor = map(unquote, urldefrag(link))
            target = built / address.removeprefix(site)
            assert target.is_file(), link
            assert not anchor or anchor in anchors(target), link
        else:
            assert link.startswith("https://"), link
    assert page.locator("article .xref.myst").all_text_contents() == []


def check_figures(page):
    assert page.evaluate("[...document.images].filter((x) => !x.naturalWidth).length") == 0
    for image in page.locator("article img").all():
        assert len(image.get_attribute("alt").split()) >= 5
        assert image.evaluate("x => x.closest('figure')?.querySelector('.caption-text')?.innerHTML")


def check_outputs(page):
    assert page.locator(".output.stderr, .output.traceback").count() == 0
    outputs = page.locator(".cell_output > :not(:has(script, .highlight-python))")
    text = "\n".join(outputs.all_text_contents())
    assert {kind: found[0] for kind, x in NOISE.items() if (found := re.search(x, text))} == {}


def check_dark_theme(page):
    """Figures are dark ink on a light card. Captions and tables stand out from their ground."""
    page.emulate_media(color_scheme="dark")
    page.wait_for_selector("html[data-theme=dark]")
    assert page.evaluate(DIM_FIGURES) == []
    assert page.evaluate(FAINT) == []


@pytest.mark.parametrize("name", PAGES)
def test_page(name, visit, site, built):
    page = visit(f"{name}.html")
    check_maths(page)
    check_links(page, site, built)
    check_figures(page)
    check_outputs(page)

    page.evaluate("document.querySelectorAll('article details').forEach((x) => (x.open = true))")
    assert page.evaluate(UNCAPTIONED) == []
    check_fit(page, whole="div.math, mjx-container, pre")
    check_dark_theme(page)
    page.set_viewport_size({"width": 390, "height": 740})
    check_fit(page, whole="div.math, mjx-container, .pst-scrollable-table-container")


def test_the_checks_notice_a_clipped_glyph_and_a_silent_scroller(visit):
    page = visit("notebooks/04-dual-qp.html", "phone")
    theme = "div.math mjx-container { overflow: auto !important; }"
    page.add_style_tag(content=f"{theme} .scrolls::before {{ content: none !important; }}")
    assert page.evaluate(CLIPPED) and page.evaluate(SILENT) and page.evaluate(CUT_OFF, "pre")


@pytest.mark.parametrize("name", [name for name in PAGES if name.startswith("notebooks/")])
def test_chapter_offers_its_notebook(name, built):
    html = (built / f"{name}.html").read_text(encoding="utf-8")
    assert f'href="../_sources/{name}.ipynb"' in html
    notebook = json.loads((built / "_sources" / f"{name}.ipynb").read_bytes())
    assert notebook["metadata"]["kernelspec"]["name"] == "python3"
    assert "pip install" in notebook["cells"][0]["source"]
    text = "\n".join(cell["source"] for cell in notebook["cells"])
    assert re.findall(r"\]\((?!https://)\S+\.(?:md|ipynb)", text) == []


@pytest.mark.parametrize("screen", ["desktop", "phone"])
def test_first_screen_has_the_question_the_answer_and_the_map(screen, visit):
    page = visit("book/index.html", screen)
    tax = trilevel.solve(trilevel.load_case("nordic"), weight=0.4)["tax"].item()
    question, answer = page.get_by_text("How high should"), page.get_by_text(f"{tax:.2f} €/t")
    for element in (question, answer, page.locator("#start-map img")):
        box = element.bounding_box()
        assert box["y"] + box["height"] <= page.viewport_size["height"]


def test_nordic_chapter_answers_on_a_phones_first_screen_and_its_table_fits(visit):
    page = visit("notebooks/02-nordic.html", "phone")
    box = page.locator("article p", has_text="22.64 €/t").first.bounding_box()
    assert box["y"] + box["height"] <= page.viewport_size["height"]
    table = page.locator("#the-best-tax table").bounding_box()
    assert table["x"] + table["width"] <= page.viewport_size["width"]


def test_figure_opens_at_full_size_on_a_phone_and_closes_in_the_dark(visit):
    page = visit("book/index.html", "phone")
    page.emulate_media(color_scheme="dark")
    page.wait_for_selector("html[data-theme=dark]")
    page.locator("article figure img").first.tap()
    page.add_style_tag(content="dialog.enlarged img { min-height: 100vh; }")  # as a tall one is
    enlarged = page.locator("dialog[open] img")
    assert enlarged.bounding_box()["width"] > 2 * page.viewport_size["width"]
    page.get_by_role("button", name="Close").tap()
    assert enlarged.count() == 0


def test_contents_drawer_closes_after_a_tap(visit):
    page = visit("notebooks/01-first-lesson.html", "phone")
    page.locator("button.secondary-toggle:visible").tap()
    page.locator("dialog[open]").get_by_role("link", name="The regulator").tap()
    page.wait_for_url("**#the-regulator")
    assert page.locator("dialog[open]").count() == 0


def test_root_leads_to_the_start_page(visit, site):
    page = visit("book/notation.html")
    page.goto(site, wait_until="commit")
    page.wait_for_url("**/book/index.html")


def test_published_addresses_lead_to_their_chapters(visit, site):
    titles = {
        "08-tax-path": "The tax path",
        "09-benchmark": "The benchmark",
        "10-policy": "Policy",
        "11-ramping": "Water",
        "12-own-grid": "Your own grid",
        "13-paper-and-book": "The paper and this book",
    }
    page = visit("book/bibliography.html")
    for address, title in titles.items():
        page.goto(f"{site}notebooks/{address}.html", wait_until="commit")
        page.locator("article h1", has_text=title).wait_for()
        page.wait_for_load_state()


@pytest.mark.parametrize("screen", ["desktop", "phone"])
def test_slider_changes_the_map(screen, visit):
    explorer = visit("notebooks/02-nordic.html", screen).locator(".trilevel-explorer")
    slider, winter = (
        explorer.get_by_role("slider", name="Carbon tax"),
        explorer.locator(".map").first,
    )
    slider.press("Home")
    untaxed = winter.screenshot()
    assert winter.get_attribute("aria-label").endswith("At their limit: SE-BA.")
    if screen == "phone":
        box = slider.bounding_box()
        slider.tap(position={"x": box["width"] / 2, "y": box["height"] / 2})
    else:
        slider.press("End")
    assert winter.get_attribute("aria-label").endswith("At their limit: FI-BA, SE-BA.")
    assert winter.screenshot() != untaxed


def test_menu_opens_on_a_phone(visit):
    page = visit("book/index.html", "phone")
    page.locator("button.primary-toggle:visible").tap()
    page.locator("dialog[open]").get_by_role("link", name="Notation").tap()
    page.wait_for_url("**/book/notation.html")


def test_solution_unfolds(visit):
    solution = visit("notebooks/01-first-lesson.html").locator(".tag_hide-cell").first
    parts = solution.locator(".cell_output"), solution.get_by_text("Each euro lowers")
    assert not any(part.is_visible() for part in parts)
    solution.get_by_text("Show solution").click()
    assert all(part.is_visible() for part in parts)


def test_print_is_light_and_whole_and_leaves_the_page_as_it_was(visit):
    page = visit("notebooks/01-first-lesson.html")
    page.emulate_media(color_scheme="dark", media="print")
    page.wait_for_selector("html[data-theme=dark]")
    page.set_viewport_size({"width": 718, "height": 1000})  # A4, less its margins
    solution = page.get_by_text("Each euro lowers")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert solution.is_visible() and page.locator("html[data-theme=light]").count()
    assert page.evaluate("document.querySelector('article').getAnimations({subtree: true})") == []
    assert page.evaluate(OVERFLOWING) == page.evaluate(CUT_OFF, "div.math, pre, .text_html") == []
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert not solution.is_visible() and page.locator("html[data-theme=dark]").count()


def test_start_page_offers_the_source(built):
    assert 'href="../trilevel.zip"' in (built / "book" / "index.html").read_text(encoding="utf-8")
    with zipfile.ZipFile(built / "trilevel.zip") as archive:
        packed = {name.removeprefix("trilevel-source/") for name in archive.namelist()}
    needed = [
        *ROOT.glob("trilevel/**/*.py"),
        *ROOT.glob("data/*/*"),
        *ROOT.glob("notebooks/*.ipynb"),
    ]
    names = {path.relative_to(ROOT).as_posix() for path in needed if path.is_file()}
    assert {*names, "pyproject.toml", "README.md", "LICENSE"} <= packed


def test_search_finds_the_papers_figure(visit):
    page = visit("search.html?q=Figure+3")
    page.locator("#search-results a[href*='paper-index']").first.wait_for()


def test_search_shows_prose(visit):
    page = visit("search.html?q=complementarity")
    page.get_by_text("Search finished").wait_for()
    page.wait_for_load_state("networkidle")
    snippets = page.locator("#search-results .context").all_inner_texts()
    assert len(snippets) > 3
    assert (
        re.findall(r"\\[a-z(\[]|(?:Show|Hide) (?:code|solution)|\b(?:np|pd)\.", " ".join(snippets))
        == []
    )


def test_every_public_name_is_documented(built):
    names = {f"trilevel.{name}" for name in set(trilevel.__all__) - {"plot", "__version__"}}
    names |= {f"trilevel.plot.{name}" for name in trilevel.plot.__all__}
    names |= {f"trilevel.benchmark.{name}" for name in benchmark.__all__}
    assert names - anchors(built / "book" / "api.html") == set()


def test_every_option_is_documented(visit):
    page = visit("book/command-line.html")
    for name, command in build_parser()._subparsers._group_actions[0].choices.items():
        terms = page.locator(f"#trilevel-{name} td:first-child").all_inner_texts()
        flags = set(re.findall(r"--[\w-]+", command.format_usage()))
        assert flags - {term.split()[0] for term in terms} == set()
