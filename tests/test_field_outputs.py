"""What the field looks for first: CHAR, depths, intervals, the figures and the words."""

import dataclasses
import re
import zlib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxchar
from jaxchar import InputError, Record, Site, output
from jaxchar.history.findings import combine
from jaxchar.methods.peaks import signal_index
from jaxchar.output import drawing, figures, methods_text
from jaxchar.results import storage
from jaxchar.simulation import Scenario, simulate
from tests.conftest import PENALTIES, QUICK, run
from tests.test_output import AWKWARD, renamed
from tests.test_records import clean
from tests.unrendered import unrendered  # noqa: F401


@pytest.fixture(scope="module")
def gapped():
    frame = simulate(Scenario(years=3000, fri=80), seed=1).record.to_frame()
    frame["volume"] = np.resize([1.0, 2.0, 1.5], len(frame))
    return Record.from_frame(frame.drop(range(140, 160)), name="small")


@pytest.fixture(scope="module")
def fit(gapped):
    return jaxchar.fit(gapped, model="pulses", zones=[1000], known_fires=[300])


@pytest.fixture(scope="module")
def network(small):
    lakes = [dataclasses.replace(small.record, name=name, title=name) for name in ("West", "East")]
    sites = [Site(lake, 66.0, -146.0 + place / 10) for place, lake in enumerate(lakes)]
    return jaxchar.fit_network(sites, model="pulses")


def test_char_and_depths_follow_their_definitions(gapped, fit):
    table, fires = fit.intervals, fit.fires
    thickness = gapped.depth_bot - gapped.depth_top
    char = gapped.count / gapped.volume * thickness / gapped.duration
    np.testing.assert_allclose(table["char"], char)
    sample = table.iloc[np.searchsorted(table["age_bot"], fires["age"])].reset_index()
    share = (fires["age"] - sample["age_top"]) / (sample["age_bot"] - sample["age_top"])
    depth = sample["depth_top"] + share * (sample["depth_bot"] - sample["depth_top"])
    np.testing.assert_allclose(fires["depth"], depth)
    assert (fires["magnitude_lower"] > 0).all()


def test_a_preset_s_background_is_drawn_as_char(small):
    table = jaxchar.fit(
        small.record, preset="itter2017", penalties=PENALTIES, max_sweeps=200
    ).intervals
    seen = table[table["count"] > 0]
    share = seen["background"] * seen["exposure"] / seen["count"]
    np.testing.assert_allclose(seen["char_background"] / seen["char"], share)


def test_no_return_interval_spans_the_gap_and_each_zone_has_its_weibull(gapped, fit):
    returns, ages = fit.tables["return_intervals"], fit.fires["age"].to_numpy()
    gap = gapped.age_bot[139]
    assert returns["age_younger"].tolist() == np.delete(ages[:-1], (ages < gap).sum() - 1).tolist()
    assert (
        returns["zone"].tolist()
        == (1 + (returns["age_younger"] + returns["years"] / 2 > 1000)).tolist()
    )
    for zone in fit.tables["zone_fits"].itertuples():
        years = returns["years"][returns["zone"] == zone.zone]
        shape, _, scale = stats.weibull_min.fit(years, floc=0)
        assert zone.n_intervals == len(years)
        assert zone.shape_lower < shape < zone.shape_upper
        assert zone.scale == pytest.approx(scale, rel=0.15)


def with_char(record, char):
    return dataclasses.replace(record, count=char * record.exposure)


def test_the_index_rises_only_where_peaks_are():
    record = Record.from_frame(clean(600))
    char = np.random.default_rng(0).normal(10, 1, 600)
    char[300::15] += 12
    index = signal_index.through_time(with_char(record, char))
    assert np.median(index[:240]) < 3.5  # A mixture takes the top of pure noise for signal.
    assert np.median(index[360:]) > 7


def test_frequent_peaks_do_not_hide_under_the_index_s_threshold():
    rng, is_peak = np.random.default_rng(0), np.arange(600) % 5 < 2
    count = rng.normal(100, 10, 600) + rng.uniform(40, 100, 600) * is_peak
    record = with_char(Record.from_frame(clean(600)), count)
    assert signal_index.through_time(record).min() > 1


def test_the_index_follows_charanalysis_s_on_code_lake(data):
    record = jaxchar.read_record(path := data / "forms/COchar.xls")
    sheet = pd.read_excel(path, "CharResults", header=None, engine="calamine")
    ages, theirs = (sheet.iloc[1:505, column].to_numpy(float) for column in (1, 13))
    index = signal_index.through_time(record)
    ours = np.interp(ages, record.midpoint, index)
    error, constant = (np.median(np.abs(x / theirs - 1)) for x in (ours, np.median(theirs)))
    assert stats.spearmanr(ours, theirs)[0] > 0.7
    assert error < constant
    assert np.mean((ours > 3) == (theirs > 3)) > np.mean(theirs > 3) + 0.05


def test_the_first_figure_marks_every_fire_zone_and_depth(gapped, fit):
    ax = output.plot_char(fit, ax=Figure().subplots())
    marked = {line.get_label(): line.get_xdata() for line in ax.lines}
    fires = np.concatenate([ages for label, ages in marked.items() if label.startswith("Fire")])
    assert sorted(fires) == fit.fires["age"].tolist()
    assert list(marked["Known fire"]) == [300]
    assert [text.get_text() for text in ax.texts] == ["Zone 1", "Zone 2"]
    assert ax.get_ylim()[1] > fit.intervals["char"].max()
    for tick in ax.child_axes[0].get_xticklabels():
        age = np.interp(float(tick.get_text()), gapped.depth_top, gapped.age_top)
        assert tick.get_position()[0] == pytest.approx(age, abs=1)


def test_no_pulse_or_band_is_clipped(fit):
    pulses = fit.tables["pulses"].copy()
    pulses.loc[0, "size"], pulses["line_lower"] = 0.5, 0.8
    result = dataclasses.replace(fit, tables=fit.tables | {"pulses": pulses})
    least, most = output.plot_pulses(result, ax=Figure().subplots()).get_ylim()
    assert least < 0.5
    assert most > pulses[["size", "line_upper"]].max().max()


@pytest.mark.parametrize("ends", [(80, 130), (35, 240), (2, 400), (0.01, 1e9)])
def test_a_log_axis_has_ticks_enough(ends):
    assert 4 <= len(drawing.log_ticks(*ends)) <= 8


def test_the_penalties_axis_reads_as_the_flag_is_typed(fit):
    cells = {"record": "small", "sigma2_b": 1.0, "sigma2_f": np.geomspace(3e8, 2.5e10, 5)}
    penalties = pd.DataFrame(cells | {"mean_fri": 100.0, "chosen": np.arange(5) == 2})
    result = dataclasses.replace(fit, tables=fit.tables | {"penalties": penalties})
    labels = output.plot_penalties(result, ax=Figure().subplots()).get_xticklabels()
    assert [label.get_text() for label in labels] == ["3e8", "1e9", "3e9", "1e10", "3e10"]


@pytest.mark.parametrize("model", ["pulses", "spline"])
def test_figures_fit_a_page_and_keep_their_text(fit, small_fit, model):
    exhibits = list(figures.exhibits(fit if model == "pulses" else small_fit, "small"))
    assert [exhibit.kind for exhibit in exhibits] == ["char", "history", "intervals", "regime"]
    for exhibit in exhibits:
        [pdf] = exhibit.files("pdf").values()
        assert b"/Type3" not in pdf
        assert pdf.count(b"/FontFile2") == 1
        assert float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) / 72 * 25.4 < 183.1
        assert not joined_letters(pdf)


def joined_letters(pdf):
    """The glyphs that stand for two letters, such as the f and i of "fire"."""
    streams = [zlib.decompress(s) for s in re.findall(rb"stream\n(x.*?)\nendstream", pdf, re.S)]
    [letters] = [stream for stream in streams if b"beginbfrange" in stream]
    return re.findall(rb"<0066[0-9a-f]{4}>|<fb0[0-4]>", letters)


def test_a_pdf_keeps_the_letters_of_fire_apart():
    def fill(figure):
        figure.subplots().set_xlabel("fire flux")

    assert not joined_letters(drawing.Exhibit("word", "", 1, fill).files("pdf")["word.pdf"])


def titled(result, name):
    """The title that the record's figure gets, once it is drawn."""

    def fill(figure):
        drawing.set_title(result, name, ax := figure.subplots())
        titles.append(ax.get_title("left"))

    titles = []
    assert all(drawing.Exhibit("name", "", 1, fill, 2).files("png", "pdf").values())
    return titles[0]


@pytest.mark.filterwarnings("error:Glyph")
def test_a_name_in_chinese_is_never_boxes(fit, monkeypatch):
    both = combine([renamed(fit, "Tarn"), renamed(fit, "青海湖")])
    assert titled(both, "青海湖") in ("青海湖", "")  # It depends on this machine's fonts.
    monkeypatch.setattr(drawing, "_FALLBACK_FONTS", ("No such font",))
    assert titled(both, "青海湖") == ""
    labels = output.plot_fri_by_lake(both, Figure().subplots()).get_xticklabels()
    assert [label.get_text() for label in labels] == ["Tarn", "Record 2"]


@pytest.mark.filterwarnings("error:Glyph")
def test_a_letter_that_the_usual_font_lacks_comes_from_the_next(fit, monkeypatch):
    name = "Tarn の"
    monkeypatch.setattr(drawing, "_FALLBACK_FONTS", ())
    assert titled(renamed(fit, name), name) == ""
    monkeypatch.setattr(drawing, "_FALLBACK_FONTS", ("STIXGeneral",))  # Matplotlib ships it.
    assert titled(renamed(fit, name), name) == name


@pytest.mark.filterwarnings("error:Glyph")
def test_names_are_drawn_as_they_are_written(fit):
    lakes = combine([renamed(fit, name) for name in AWKWARD])
    assert titled(lakes, "$\\frac$") == "$\\frac$"
    assert figures.first_figure(lakes, None).files("png")["fri_by_lake.png"].startswith(b"\x89PNG")


def test_the_lake_s_name_is_found_in_the_file(read):
    assert read(clean().assign(**{"Code Lake": ""})).title == "Code Lake"
    assert read(clean().assign(Site="Tarn")).title == "Tarn"
    assert read(clean().assign(Notes="")).title == "lake"


@pytest.mark.usefixtures("unrendered")
def test_the_workbook_has_units_and_keeps_text_and_edits(fit, tmp_path):
    names = [*AWKWARD[1:2], "Åsjön\x07"]
    storage.save(combine([renamed(fit, name) for name in names]), tmp_path, overwrite=False)
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    assert (book["summary"]["A2"].value, book["summary"]["A2"].data_type) == ("=1+1", "s")
    assert book["summary"]["A3"].value.startswith("Åsjön")
    columns = {column[0]: column[1:] for column in zip(*book["intervals"].values, strict=True)}
    np.testing.assert_allclose(
        columns["char (pieces cm⁻² yr⁻¹)"], np.tile(fit.intervals["char"], 2)
    )
    book.save(tmp_path / "results.xlsx")
    with pytest.raises(InputError, match=r"results\.xlsx"):
        storage.redraw(tmp_path)


def test_the_methods_say_what_a_reviewer_asks(fit):
    [text] = methods_text.paragraphs(fit)
    for words in ("within 500 m", "exact", "logit p = ", "divided at 1,000", "window", "Weibull"):
        assert words in text
    assert "seed" not in text.lower().split()
    assert "Seed 0" in methods_text.computing(fit)
    assert len(methods_text.references(fit, [text])) == 4


def test_the_methods_of_a_network_say_what_a_reviewer_asks(network):
    _, region = methods_text.paragraphs(network)
    for words in ("rotation", "base period", "Synchrony"):
        assert words in region


def test_every_figure_of_a_network_is_drawn(network):
    drawn = {}
    for exhibit in figures.exhibits(network, None):
        drawn |= exhibit.files("png")
    assert {"fri_by_lake.png", "sites.png", "regional_history.png"} < drawn.keys()
    assert all(picture.startswith(b"\x89PNG") for picture in drawn.values())


def test_the_terminal_warns_first_and_advises_no_other_model(tmp_path):
    clean(100)[::4].to_csv(path := tmp_path / "thin.csv", index=False)
    arguments = ("fit", path, "--name", "Tarn", "--no-report", "--overwrite", "--out", tmp_path)
    printed = run(*arguments, *QUICK, "--max-sweeps", 200).stdout
    assert printed.startswith("Warning")
    assert "\nTarn: " in printed
    assert "--model" not in printed
