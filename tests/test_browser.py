"""The report in a real browser, offline."""

import contextlib
import re
import shutil
from urllib.parse import unquote

import numpy as np
import pytest
from matplotlib.image import imsave
from playwright.sync_api import sync_playwright

import jaxchar
from jaxchar.history.findings import combine
from jaxchar.notes import warning
from jaxchar.output import report
from jaxchar.output.sentences import chance
from jaxchar.results import storage
from tests.conftest import ROOT
from tests.test_output import AWKWARD, renamed
from tests.unrendered import blank_figures

NAMES = ["</script><script>window.ran = 1</script>", AWKWARD[0], "South"]
LAYOUT = "document.querySelector('.chart').layout"
HEIGHT = "document.documentElement.scrollHeight"
# Every wait is for a condition. This only ends one that will never hold, however busy the machine.
PATIENCE_MS = 300_000


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, timeout=PATIENCE_MS)


@contextlib.contextmanager
def opened(browser, file, **options):
    """A page that must raise no error, and ask for nothing from the network."""
    with browser.new_context(offline=True, **options) as context:
        context.set_default_timeout(PATIENCE_MS)
        page, faults = context.new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("requestfailed", lambda request: faults.extend(re.findall("^http.*", request.url)))
        page.goto(file.as_uri())
        yield page
        assert not faults


@pytest.fixture(scope="module")
def fit(small):
    return jaxchar.fit(small.record, model="pulses", zones=[600], chains=4)


@pytest.fixture(scope="module")
def one_lake(fit, tmp_path_factory):
    with blank_figures():
        fit.save(folder := tmp_path_factory.mktemp("lake"), draws=False)
    return folder / "report.html"


@pytest.fixture(scope="module")
def charted(browser, one_lake):
    """Shared, since unpacking Plotly is most of a test's time."""
    with opened(browser, one_lake) as page:
        page.locator(".drawn .chart .point").first.wait_for(state="attached")
        yield page


@pytest.fixture(scope="module")
def many_lakes(fit, tmp_path_factory):
    """Too many to embed their figures. South has a warning."""
    folder, lakes = tmp_path_factory.mktemp("lakes"), combine([renamed(fit, n) for n in NAMES])
    lakes.run["records"]["South"]["notes"] = [warning("mind", "mind.")]
    lakes.tables["summary"]["n_fires"] = [100, 9, 20]
    with pytest.MonkeyPatch.context() as patch, blank_figures():
        patch.setattr(report, "_MOST_EMBEDDED", 2)
        storage.save(lakes, folder, overwrite=False, draws=False)
    for picture in folder.glob("figures/*.png"):
        # A printout shows by their widths which pictures it got.
        imsave(picture, np.eye(40 if picture.name.endswith(".char.png") else 50))
    return folder / "report.html"


def wait_until_at_the_top(page, part):
    is_there = "part => (top => 0 <= top && top < 400)(part.getBoundingClientRect().top)"
    page.wait_for_function(is_there, arg=part.element_handle())


def test_the_first_screen_has_the_verdict_the_headline_and_the_chart(charted):
    parts = (".verdict", ".warning", ".lead", ".chart")
    tops = [charted.locator(part).first.evaluate("part => part.offsetTop") for part in parts]
    assert tops == sorted(tops)
    assert tops[-1] < 300
    for words in ("Depth (cm)", "Zone 1", "Zone 2"):
        charted.locator(".chart text").get_by_text(words, exact=True).wait_for()


def test_readers_can_point_at_a_peak_zoom_and_take_logs(fit, charted):
    page, fire = charted, fit.fires.iloc[2]
    number = int((fit.intervals["age_bot"] < fire["age"]).sum())
    sample = fit.intervals.iloc[number]
    peak = page.locator(".chart .xy .trace").last.locator(".point").nth(number).bounding_box()
    x, y = peak["x"] + peak["width"] / 2, peak["y"] + peak["height"] / 2
    page.mouse.move(x, y)
    label = page.locator(".hovertext").text_content()
    assert f"Age: {fire['age']:,.0f} cal yr BPDepth: {fire['depth']:g} cm" in label
    assert f"CHAR: {sample['char']:.4g} pieces cm⁻² yr⁻¹" in label
    assert f"In the sample: {sample['count']} pieces" in label
    assert label.endswith(chance(fire["probability"]))

    page.mouse.move(x - 60, y + 5)
    page.mouse.down()
    page.mouse.move(x + 60, y + 5, steps=4)
    page.mouse.up()
    page.wait_for_function(f"{LAYOUT}.xaxis.range[0] < 1100")
    page.get_by_label("Log axis").check()
    page.wait_for_function(f"{LAYOUT}.yaxis.type === 'log'")
    oldest, youngest = page.evaluate(f"{LAYOUT}.xaxis.range")
    assert youngest < fire["age"] < oldest < youngest + 250
    page.get_by_text("Show all").click()
    page.wait_for_function(f"{LAYOUT}.xaxis.range[0] > 1100")


def test_a_phone_can_read_the_figures_and_swipe_past_the_chart(browser, one_lake):
    phone = {"viewport": {"width": 390, "height": 760}, "has_touch": True, "is_mobile": True}
    with opened(browser, one_lake, **phone) as page:
        page.locator(".drawn .chart .point").first.wait_for(state="attached")
        before = page.evaluate(f"{LAYOUT}.xaxis.range")
        top, touch = page.locator(".chart").bounding_box()["y"], page.context.new_cdp_session(page)
        # A busy machine may hold up any step, and the page still scrolls.
        steps = [("touchStart", [0]), *(("touchMove", [n]) for n in range(20, 160, 20))]
        for kind, points in [*steps, ("touchEnd", [])]:
            touched = [{"x": 200 + n / 4, "y": top + 200 - n} for n in points]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touched})
        page.wait_for_function("scrollY > 50")
        assert page.evaluate(f"{LAYOUT}.xaxis.range") == before
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.locator("details img").first.bounding_box()["width"] > 700


def test_every_figure_and_table_links_to_a_file_that_is_there(browser, many_lakes):
    with opened(browser, many_lakes, java_script_enabled=False) as page:
        links = page.evaluate("[...document.links].map((link) => link.getAttribute('href'))")
        files = [unquote(link) for link in links if not link.startswith(("#", "https://doi.org/"))]
        assert [name for name in files if not (many_lakes.parent / name).is_file()] == []
        assert sum(name.endswith(".pdf") for name in files) == page.locator("figure").count()
        linked_tables = page.locator(".scroll:has(table) + p a[href$='.csv']")
        assert linked_tables.count() == page.locator("table").count()
        assert "https://doi.org/10.1002/env.2450" in links


def test_a_table_sorts_and_leads_to_each_lake_and_back(browser, many_lakes):
    with opened(browser, many_lakes) as page:
        page.wait_for_function("'Plotly' in window")
        table, last = page.locator("table").first, page.locator("section").last
        assert table.bounding_box()["y"] < 400
        assert page.locator(".chart").count() == 0
        table.get_by_role("button", name="Episodes").click()
        assert table.locator("td:nth-child(4)").all_text_contents() == ["9", "20", "100"]
        table.get_by_text("South").click()
        last.locator(".drawn .chart").wait_for()
        last.get_by_text("The checks, and the fit").click()
        picture = last.locator("details details img").first
        page.wait_for_function("image => image.naturalWidth > 0", arg=picture.element_handle())
        last.get_by_text("Back to all").last.click()
        wait_until_at_the_top(page, table)
        assert page.locator("section h2").all_text_contents() == NAMES
        assert page.evaluate("window.ran") is None


def test_printing_shows_each_lake_and_leaves_the_page_as_it_was(browser, many_lakes):
    def first_figures_printed():
        return len(re.findall(rb"/Subtype /Image\s+/Width 40\s", page.pdf()))

    with opened(browser, many_lakes) as page:
        height = page.evaluate(HEIGHT)
        # A printer does not wait, so each picture that it gets has come with the page.
        widths = "images => images.map((image) => image.naturalWidth)"
        assert page.locator(".record .live img").evaluate_all(widths) == [40] * len(NAMES)
        assert first_figures_printed() == len(NAMES)
        page.wait_for_function(f"{HEIGHT} === {height}")

        page.locator("table").first.get_by_text("South").click()
        page.locator("section").last.locator(".drawn img").wait_for(state="attached")
        assert page.locator("section").last.locator(".drawn img").is_hidden()
        assert first_figures_printed() == len(NAMES)

        page.emulate_media(media="print")
        page.set_viewport_size({"width": 700, "height": 1000})
        page.evaluate("document.querySelectorAll('details').forEach((part) => (part.open = true))")
        page.wait_for_function("innerWidth === 700")
        assert page.evaluate("document.documentElement.scrollWidth") <= 700
        assert page.locator("table:not(:has(thead))").count() == 0


@pytest.mark.slow
def test_the_manual_draws_its_equations_and_finds_its_pages(browser):
    if not (site := ROOT / "build/site").exists():
        pytest.skip("the manual is not built")
    with opened(browser, site / "model.html") as page:
        assert page.locator("math[display=block] mfrac").first.bounding_box()["height"] > 20
        assert "\\" not in "".join(page.locator("math").all_text_contents())
        for words, file in (
            ("equations", "model"),
            ("Windows", "install"),
            ("not converged", "warnings"),
        ):
            page.goto(f"{(site / 'search.html').as_uri()}?q={words}")
            first = page.locator("ul.search a").first
            assert first.get_attribute("href").startswith(f"{file}.html")
