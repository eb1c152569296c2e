"""The report in a real browser, offline."""

import re
import shutil
from urllib.parse import unquote

import pytest
from playwright.sync_api import sync_playwright

import jaxchar
from jaxchar.history.findings import combine
from jaxchar.output import report
from jaxchar.output.sections import chance
from jaxchar.results import storage
from tests.conftest import ROOT
from tests.test_output import AWKWARD, renamed

NAMES = ["</script><script>window.ran = 1</script>", AWKWARD[0], "South"]


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    page, faults = browser.new_context(offline=True).new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("requestfailed", lambda request: faults.extend(re.findall("^http.*", request.url)))
    yield page
    assert not faults


@pytest.fixture(scope="module")
def pulses_fit(small):
    return jaxchar.fit(small.record, model="pulses")


@pytest.fixture(scope="module")
def one_lake(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lake")
    result = jaxchar.fit(small.record, model="pulses", zones=[600], chains=4, out=folder)
    return result, (folder / "report.html").as_uri()


@pytest.fixture(scope="module")
def many_lakes(pulses_fit, tmp_path_factory):
    """Too many to embed their figures. South has a warning."""
    folder = tmp_path_factory.mktemp("lakes")
    both = combine([renamed(pulses_fit, name) for name in NAMES])
    both.run["records"]["South"] = both.run["records"]["South"] | {"notes": ["Warning: mind."]}
    both.tables["summary"]["n_fires"] = [100, 9, 20]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report, "_MOST_EMBEDDED", 2)
        storage.save(both, folder, overwrite=False)
    return folder


def axis(page, name="xaxis"):
    return page.evaluate(f"document.querySelector('.chart').layout.{name}")


def test_the_first_screen_has_the_verdict_the_headline_and_the_chart(one_lake, page):
    page.goto(one_lake[1])
    page.locator(".chart .point").first.wait_for(state="attached")
    tops = [
        page.locator(part).first.bounding_box()["y"]
        for part in (".verdict", ".warning", ".lead", ".chart")
    ]
    assert tops == sorted(tops)
    assert tops[-1] < 300
    assert {"Depth (cm)", "Zone 1", "Zone 2"} <= set(
        page.locator(".chart text").all_text_contents()
    )


def test_readers_can_point_at_a_peak_zoom_and_take_logs(one_lake, page):
    result, address = one_lake
    page.goto(address)
    fire = result.fires.iloc[2]
    number = int((result.intervals["age_bot"] < fire["age"]).sum())
    sample = result.intervals.iloc[number]
    peak = page.locator(".chart .xy .trace").last.locator(".point").nth(number).bounding_box()
    x, y = peak["x"] + peak["width"] / 2, peak["y"] + peak["height"] / 2
    page.mouse.move(x, y)
    said = page.locator(".hovertext").text_content()
    assert f"Age: {fire['age']:,.0f} cal yr BPDepth: {fire['depth']:g} cm" in said
    assert (
        f"CHAR: {sample['char']:.4g} pieces cm⁻² yr⁻¹In the sample: {sample['count']} pieces"
        in said
    )
    assert said.endswith(chance(fire["probability"]))

    page.mouse.move(x - 60, y + 5)
    page.mouse.down()
    page.mouse.move(x + 60, y + 5, steps=4)
    page.mouse.up()
    page.wait_for_function("document.querySelector('.chart').layout.xaxis.range[0] < 1100")
    page.get_by_label("Log axis").check()
    oldest, youngest = axis(page)["range"]
    assert youngest < fire["age"] < oldest < youngest + 250
    assert axis(page, "yaxis")["type"] == "log"
    page.get_by_text("Show all").click()
    assert axis(page)["range"][0] > 1100


def test_a_phone_can_read_the_figures_and_swipe_past_the_chart(one_lake, browser):
    size = {"width": 390, "height": 760}
    page = browser.new_context(viewport=size, has_touch=True, is_mobile=True).new_page()
    page.goto(one_lake[1])
    page.locator(".chart .point").first.wait_for(state="attached")
    before, touch = axis(page)["range"], page.context.new_cdp_session(page)
    top = page.locator(".chart").bounding_box()["y"] + 200
    for kind, points in [
        ("touchStart", [0]),
        *(("touchMove", [n]) for n in range(20, 160, 20)),
        ("touchEnd", []),
    ]:
        touched = [{"x": 200 + n / 4, "y": top - n} for n in points]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touched})
    page.wait_for_function("scrollY > 50")
    assert axis(page)["range"] == before
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator("details img").first.bounding_box()["width"] > 700


def test_every_figure_and_table_links_to_a_file_that_is_there(many_lakes, page):
    page.goto((many_lakes / "report.html").as_uri())
    links = page.evaluate("[...document.links].map((link) => link.getAttribute('href'))")
    files = [unquote(link) for link in links if not link.startswith(("#", "https://doi.org/"))]
    assert [name for name in files if not (many_lakes / name).is_file()] == []
    assert sum(name.endswith(".pdf") for name in files) == page.locator("figure").count()
    assert (
        page.locator(".scroll:has(table) + p a[href$='.csv']").count()
        == page.locator("table").count()
    )
    assert "https://doi.org/10.1002/env.2450" in links


def test_a_table_sorts_and_leads_to_each_lake_and_back(many_lakes, page):
    page.goto((many_lakes / "report.html").as_uri())
    page.wait_for_function("window.Plotly")
    table, last = page.locator("table").first, page.locator("section").last
    assert table.bounding_box()["y"] < 400
    assert page.locator(".chart").count() == 0
    table.get_by_role("button", name="Episodes").click()
    assert table.locator("td:nth-child(4)").all_text_contents() == ["9", "20", "100"]
    table.get_by_text("South").click()
    last.locator(".chart").wait_for()
    last.get_by_text("The checks, and the fit").click()
    picture = last.locator("details details img").first
    picture.scroll_into_view_if_needed()
    page.wait_for_function("image => image.naturalWidth > 0", arg=picture.element_handle())
    last.get_by_text("Back to all").last.click()
    assert 0 <= table.bounding_box()["y"] < 400
    assert page.locator("section h2").all_text_contents() == NAMES
    assert page.evaluate("window.ran") is None


def test_printing_shows_each_lake_and_leaves_the_page_as_it_was(many_lakes, page):
    page.goto((many_lakes / "report.html").as_uri())
    height = page.evaluate("document.documentElement.scrollHeight")
    # A printer does not wait, so each picture that it gets has come with the page.
    widths = "images => images.map((image) => image.naturalWidth)"
    assert min(page.locator(".record .live img").evaluate_all(widths)) > 0
    assert page.pdf().count(b"/Subtype /Image") >= 1 + len(NAMES)
    assert page.evaluate("document.documentElement.scrollHeight") == height
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 1000})
    page.evaluate("document.querySelectorAll('details').forEach((part) => (part.open = true))")
    assert page.evaluate("document.documentElement.scrollWidth") <= 700
    assert page.locator("table:not(:has(thead))").count() == 0


@pytest.mark.slow
def test_the_manual_draws_its_equations_and_finds_its_pages(page):
    if not (site := ROOT / "build/site").exists():
        pytest.skip("the manual is not built")
    page.goto((site / "model.html").as_uri())
    assert page.locator("math[display=block] mfrac").first.bounding_box()["height"] > 20
    assert "\\" not in "".join(page.locator("math").all_text_contents())
    for words, file in (
        ("equations", "model"),
        ("Windows", "install"),
        ("not converged", "warnings"),
    ):
        page.goto(f"{(site / 'search.html').as_uri()}?q={words}")
        assert page.locator("ul.search a").first.get_attribute("href").startswith(f"{file}.html")
