"""Results saved by every release open whole. Never change the files in saved/, only add to them."""

import dataclasses
import functools
import html
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure

import jaxchar
from jaxchar import InputError, output
from jaxchar.errors import without_folders
from jaxchar.output import earlier
from jaxchar.output.sections import MOST_ROWS
from tests.conftest import run

SAVED = Path(__file__).parent / "saved"
STUDY = "format2-study"
FOLDERS = sorted({path.name for path in SAVED.glob("format*")} - {STUDY})

# The public plots, less their prefix, by what they need.
PLAIN = {"counts", "intensities", "probability", "magnitudes", "survival", "history"}
PLAIN |= {"thresholds", "penalties", "fires_by_lake"}
OF_EPISODES = {"frequency", "fri_by_lake"}
OF_SYNTHESES = {"burning", "composite", "synchrony"}
OF_BACKGROUNDS = {"regional_background", "record_count"}
EVERY_PLOT = {name.removeprefix("plot_") for name in output.__all__}
OF_PULSES = {"pulses", "fri_against_line"}


@functools.cache
def tables_of(folder):
    return jaxchar.load(SAVED / folder, draws=False)


def page_in(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("folder", FOLDERS)
def test_results_open_whole_and_are_saved_again_with_their_page(folder, tmp_path):
    saved, result = SAVED / folder, jaxchar.load(SAVED / folder)
    files = sorted(path.name for path in saved.glob("*.csv"))
    assert set(result.tables) == {re.sub(r".*_(?=charResults)|\.csv", "", name) for name in files}
    assert set(result.draws) == {path.stem for path in saved.glob("*.nc")} - {"network"}
    assert (result.network_draws is not None) == (saved / "network.nc").exists()
    for name, draws in result.draws.items():
        means = draws.posterior["p_fire"].mean(["chain", "draw"])
        p_fire = result.intervals["p_fire"][result.intervals["record"] == name]
        np.testing.assert_allclose(p_fire, means, atol=1e-5)

    result.save(tmp_path, draws=False)
    assert sorted(path.name for path in tmp_path.glob("*.csv")) == files
    again = jaxchar.load(tmp_path)
    assert again.run == result.run
    for name, table in result.tables.items():
        assert table.equals(again.tables[name]), name

    page = page_in(tmp_path)
    assert earlier.MEANING in html.unescape(page)
    assert page.count("<table") == sum(len(table) > 0 for table in result.tables.values())
    assert re.findall('<a href="(.*?)"', page) == ["results.xlsx", "run.json"]
    assert not (tmp_path / "figures").exists()
    with pd.ExcelFile(tmp_path / "results.xlsx", "calamine") as book:
        assert book.sheet_names == list(result.tables)
        assert book.parse(0).shape == next(iter(result.tables.values())).shape


@pytest.mark.parametrize("folder", ["format1-network", "format2-pulses"])
def test_draws_are_saved_again_as_they_were(folder, tmp_path):
    result = jaxchar.load(SAVED / folder)
    result.save(tmp_path, report=False)
    again = jaxchar.load(tmp_path)
    assert (again.network_draws is None) == (result.network_draws is None)
    for name, draws in result.draws.items():
        xr.testing.assert_equal(again.draws[name], draws)


def test_a_study_is_no_result_and_says_where_its_table_is():
    with pytest.raises(InputError, match=r"simulation study.*study\.csv"):
        jaxchar.load(SAVED / STUDY)


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("format1-events", "a fit by the events model, saved by jaxchar 0.1.0 in format 1."),
        ("format2-events", "a fit by the events model, saved by jaxchar 0.3.0 in format 2."),
        ("format1-28642ff-detector-named-peaks", "a detector of your own, peaks,"),
        ("format1-pulses", "except under the pulses model, where it meant fires within 500 m"),
        ("format2-comparison", "tables of a comparison,"),
        ("format2-preset", "Warning: counts are more scattered"),
        ("format1-network", "lake2: Warning: not converged"),
    ],
)
def test_the_page_the_terminal_and_a_notebook_say_what_the_results_are(folder, words, tmp_path):
    result = tables_of(folder)
    result.save(tmp_path)
    for text in (page_in(tmp_path), repr(result), result._repr_html_()):
        assert words in text
        assert ("detector" in text) == ("detector" in folder)
        assert "Ages are taken as exact" not in text  # A note that is no warning.


def test_the_command_reports_again_and_again_and_tells_of_an_edit(tmp_path):
    folder = shutil.copytree(SAVED / "format2-pulses", tmp_path / "saved")
    assert run("report", folder).returncode == 0
    assert "have been changed" not in page_in(folder)
    with (folder / "fires.csv").open("a") as fires:
        fires.write("\n")
    assert run("report", folder).returncode == 0
    assert "changed since jaxchar wrote them: fires.csv" in page_in(folder)


@pytest.mark.parametrize(
    "place",
    [
        "/home/ada/secret cores/",
        "/home/ada.l/secret, 2024/v1.2 b/",
        "C:\\Users\\ada\\secret cores\\",
        "D:/ada/secret/",
        "\\\\server\\ada\\secret cores\\",
        "~/ada/secret/",
        "../ada/secret/",
    ],
)
def test_no_folder_is_left_in_a_message(place):
    for message in (
        "{}a b.csv, site 'N/S': 'pieces/cm2' is 3 / 4 of cm/yr.",
        "the proxy is outside the span that {}ages.txt covers.",
        "Warning: no proxy was tested. {}pollen.csv, row 3: is empty.",
        "Warning: they seem to be another lake's: in {}x.xls, CHAR is 0.5 pieces/cm2.",
    ):
        assert without_folders(message.format(place)) == message.format("")


def test_the_page_and_the_workbook_show_no_folder_and_keep_names_as_text(tmp_path):
    folder = shutil.copytree(SAVED / "format2-composite", tmp_path / "saved")
    about = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    about["failures"] = ["/home/ada/secret cores/lost.csv: is empty."]
    about["records"]["Alder"]["source"] = "/home/ada/secret cores/archive.csv"
    about["records"]["Alder"]["notes"] += ["Warning: see C:\\secret cores\\ages.txt, <b>row 2."]
    (folder / "run.json").write_text(json.dumps(about), encoding="utf-8")
    (folder / "left_out.csv").write_text("record,reason\n<b>x,/home/ada/secret/bad.csv: is bad.\n")
    assert run("report", folder).returncode == 0
    page = page_in(folder)
    for kept in ("Not fitted: lost.csv: is empty.", "see ages.txt, &lt;b&gt;", ">bad.csv: is bad."):
        assert kept in page
    assert "secret" not in page
    assert "<b>" not in page
    sheet = pd.read_excel(folder / "results.xlsx", "left_out", engine="calamine")
    assert sheet["reason"].tolist() == ["bad.csv: is bad."]


def test_the_page_holds_only_the_first_rows_of_a_long_table(tmp_path):
    long = pd.DataFrame({"age": np.arange(2**20)})
    dataclasses.replace(tables_of("format1"), tables={"intervals": long}).save(tmp_path)
    page = page_in(tmp_path)
    assert page.count("<td>") == MOST_ROWS
    assert f"the first {MOST_ROWS} of 1,048,576 rows" in page


@pytest.mark.parametrize(
    "folder", ["format1", "format1-pulses", "format2-peaks", "format2-comparison"]
)
def test_a_result_plots_itself(folder):
    pyplot.close(figure := tables_of(folder).plot())
    assert len(figure.axes) == 3


def test_a_composite_plots_its_curve_whichever_record_is_named():
    pyplot.close(figure := tables_of("format2-composite").plot("Alder"))
    assert figure.axes[0].get_ylabel() == "Charcoal\n(z-score)"


@pytest.mark.parametrize(
    ("folder", "expected"),
    [
        ("format2-spline-network", EVERY_PLOT - OF_PULSES),
        ("format2-pulses-network", EVERY_PLOT - OF_BACKGROUNDS),
        ("format2-events", PLAIN | {"char"}),
        ("format1-events", PLAIN),
        ("format1-network", PLAIN | OF_EPISODES | OF_BACKGROUNDS | {"sites"}),
        ("format1-pulses-network", PLAIN | OF_SYNTHESES | {"pulses"}),
        ("format1-28642ff-pulses-network", PLAIN | OF_SYNTHESES | {"pulses", "char"}),
        ("format1-28642ff-spline", PLAIN | OF_EPISODES | {"char"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_plot_is_drawn_if_its_tables_and_labels_allow_and_is_otherwise_refused(folder, expected):
    drawn = set()
    for name in EVERY_PLOT:
        where = {"axes": Figure().subplots(3)} if name == "history" else {"ax": Figure().subplots()}
        try:
            getattr(output, f"plot_{name}")(tables_of(folder), **where)
        except InputError:
            continue
        drawn.add(name)
    assert drawn == expected
