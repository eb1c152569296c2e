"""The threshold method as a user meets it: its settings, its files and its ensemble."""

import dataclasses
import re
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxchar
from jaxchar import InputError, Record
from jaxchar import model as jm
from jaxchar.methods import named
from jaxchar.methods.base import Detection
from jaxchar.methods.peaks import analyses
from jaxchar.methods.peaks.char_results import COLUMNS
from jaxchar.methods.peaks.options import read_params
from jaxchar.output import figures, methods_text
from jaxchar.output.peaks import steps_of
from jaxchar.simulation import Scenario, simulate, simulate_network
from tests.conftest import matches, run, run_apart
from tests.test_output import SAVED, contents
from tests.unrendered import blank_figures

STATED = {
    "zoneDiv": [-50, 600, 1200, *[-9999] * 5],
    "yrInterpolate": [12],
    "transform": [2],
    "method": [2],
    "yr": [400],
    "cPeak": [1],
    "threshType": [2],
    "threshMethod": [3],
    "threshValues": [0.9, 0.95, 0.999, 0.975],
    "minCountP": [0.1],
    "peakFrequ": [800],
    "Cbackground sensitivity": [0],
}
MEANT = {
    "age_range": (-50, 1200),
    "zones": (600,),
    "step": 12,
    "transform": "ln",
    "window": 800,
    "smoother": "robust-lowess",
    "background_years": 400,
    "peak_series": "residual",
    "threshold_type": "local",
    "noise": "mixture",
    "percentile": 0.975,
    "min_count_p": 0.1,
    "other_thresholds": (0.9, 0.95, 0.999),
    "threshold_value": None,
}


def sheet(**changes):
    rows = [
        ("", "" if place else name, value, "" if place or name == "zoneDiv" else "index")
        for name, values in (STATED | changes).items()
        for place, value in enumerate(values)
    ]
    return pd.DataFrame(rows, columns=["Stage", "Variable", "Parameters", "Units"], dtype=object)


@pytest.fixture
def params(tmp_path):
    def write(frame, **form):
        frame.to_csv(path := tmp_path / "lake_charParams.csv", index=False, **form)
        return path

    return write


@pytest.fixture(scope="module")
def lake():
    return simulate(Scenario(years=3000, fri=120), seed=1, name="lake")


@pytest.fixture(scope="module")
def default(lake):
    return jaxchar.fit(lake.record, model="peaks", zones=[1000])


@pytest.mark.parametrize("core", ["CO", "RA07", "CH10", "UR15", "BB15"])
def test_a_published_table_comes_out_to_its_printed_digits(data, core):
    files = {kind: data / f"charanalysis/{core}_char{kind}.csv" for kind in ("Params", "Results")}
    record = jaxchar.read_record(data / f"charanalysis/{core}_charData.csv")
    # BB15's table was made with this window, though its parameters say 200.
    window = {"background_years": 250} if core == "BB15" else {}
    result = jaxchar.fit(
        record, model="peaks", params=files["Params"], charanalysis=files["Results"], **window
    )
    theirs = pd.read_csv(files["Results"], skipinitialspace=True)
    theirs = theirs.drop(columns=["lake", "coreDepthBot", "ageBot"], errors="ignore")
    if theirs.shape[1] == 33:
        assert list(theirs) == list(COLUMNS.values())
    for name, column in zip(COLUMNS, theirs, strict=False):
        values = pd.to_numeric(theirs[column], errors="coerce")
        if not name.endswith("CI") and values.notna().any():
            ours = steps_of(result, None)[name]
            least = 1e-5 if core == "UR15" else 2e-7  # One of its cells has only three digits.
            np.testing.assert_allclose(ours, values, rtol=6e-5, atol=least, err_msg=name)
    assert len(result.fires) == theirs.iloc[:, 18].sum()
    assert result.tables["agreement"]["agreed"].all()
    assert "another lake" not in repr(result)


def test_code_lake_s_workbook_holds_both_its_samples_and_its_parameters(data):
    path = data / "forms/COchar.xls"
    assert read_params(path)["age_range"] == (-53, 7500)
    result = jaxchar.fit(jaxchar.read_record(path), model="peaks", params=path)
    assert result.tables["zones"]["age_bot"][0] == 5500


def test_parameters_are_read_as_people_save_them(params, tmp_path):
    blank_zones = sheet(zoneDiv=[-50, 600, 1200, *[""] * 5])
    unnamed = sheet().replace({"Variable": {"yrInterpolate": "", "yr": ""}})
    shorter = sheet(zoneDiv=[-50, 600, 1200]).replace({"Variable": {"yrInterpolate": ""}})
    commas = sheet().assign(Parameters=[str(v).replace(".", ",") for v in sheet()["Parameters"]])
    shouted = (
        sheet().assign(Variable=sheet()["Variable"].str.upper(), Log=7).rename(columns=str.upper)
    )
    spaced = pd.concat([unnamed[:3], sheet()[:1].map(lambda _: ""), unnamed[3:]])
    for frame in (sheet(), spaced, blank_zones, unnamed, shorter, shouted):
        assert read_params(params(frame)) == MEANT
    assert read_params(params(commas, sep=";", encoding="utf-16")) == MEANT
    with pd.ExcelWriter(book := tmp_path / "lake.xlsx") as writer:
        pd.DataFrame({"cmTop": [1]}).to_excel(writer, sheet_name="charData")
        blank_zones.to_excel(writer, sheet_name="CharParams", index=False, startrow=2)
    assert read_params(book) == MEANT


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": [6]}, "row 12: method: 6 is wrong"),
        ({"method": [2.5]}, "row 12: method: 2.5 is wrong"),
        ({"yr": ["five"]}, "row 13: yr: 'five' is not a number"),
        ({"yr": [""]}, "row 13: yr: the value is missing"),
        ({"yr": []}, "row 13: yr is missing"),
        ({"yrInterpolate": []}, "row 10: yrInterpolate is missing"),
        ({"yrInterpolate": [-9999]}, "row 10: yrInterpolate: the value is missing"),
        ({"threshValues": [0.9, 95, 0.99, 0.99]}, "row 18: threshValues: 95 is wrong"),
        ({"threshValues": [0.9, 0.95, 0.99]}, "row 20: threshValues takes 4 values, and has 3"),
        ({"threshValues": [0.9, 0.95, 0.99, ""]}, "row 20: threshValues"),
        ({"threshMethod": [1]}, "row 16: threshMethod: 1, a value of your own, needs"),
        ({"minCountP": [5]}, "row 21: minCountP: 5 is wrong"),
        ({"zoneDiv": ["", 600, 900]}, "row 2: zoneDiv: the value is missing"),
        ({"zoneDiv": [-50, 900, 600]}, "row 4: zoneDiv needs two or more ages"),
    ],
)
def test_a_wrong_parameter_is_refused_by_its_row_and_name(params, changes, message):
    with pytest.raises(InputError, match=f"lake_charParams.csv, {re.escape(message)}"):
        read_params(params(sheet(**changes)))


def test_flags_repeat_a_file_and_override_it(params, small_file, tmp_path):
    fit = ("fit", small_file, "--model", "peaks", "--no-report", "--quiet", "--out")
    flags = "--age-range -50 1200 --zones 600 --step 12 --transform ln --smoother 2 --window 800 "
    flags += "--background-years 400 --percentile 0.975 --other-thresholds 0.9 0.95 0.999"
    assert run(*fit, tmp_path / "a", *flags.split(), "--min-count-p", 0.1).returncode == 0
    path = params(sheet(minCountP=[1e-9]))
    assert run(*fit, tmp_path / "b", "--params", path, "--min-count-p", 0.1).returncode == 0
    a, b = ((tmp_path / out / "small_charResults.csv").read_text() for out in "ab")
    assert a == b
    assert jaxchar.Settings(model="peaks", params=path, threshold_value=2).percentile is None


@pytest.mark.parametrize(
    "choices",
    [
        {"smoother": "mode", "transform": "log10", "noise": "gaussian"},
        {"smoother": "mean", "peak_series": "ratio", "threshold_type": "global"},
    ],
)
def test_one_analysis_equals_the_public_functions(lake, choices):
    result = jaxchar.fit(lake.record, model="peaks", step=15, **choices)
    steps = steps_of(result, None)
    even = jm.EvenSteps(*(steps[name].to_numpy() for name in jm.EvenSteps._fields))
    analysis = jm.threshold_analysis(
        even,
        15,
        smoother=choices["smoother"],
        ratio="peak_series" in choices,
        local="threshold_type" not in choices,
        mixture="noise" not in choices,
    )
    np.testing.assert_allclose(steps["threshold"], analysis.threshold)
    np.testing.assert_array_equal(steps["peaks"], analysis.is_peak)
    assert len(result.fires) == analysis.is_peak.sum() > 5


def test_a_lenient_analysis_lists_peaks_of_little_support(lake, default):
    fires = jaxchar.fit(lake.record, model="peaks", percentile=0.6, min_count_p=1).fires
    is_listed = fires["age"].isin(default.fires["age"])
    assert fires["support"][is_listed].min() >= 0.4
    assert fires["support"][~is_listed].median() < 0.1


def test_a_threshold_of_one_s_own_is_global_and_every_figure_is_drawn(lake):
    result = jaxchar.fit(lake.record, model="peaks", threshold_value=0.5)
    steps = steps_of(result, None)
    assert 0.5 <= steps["threshold"].min() == steps["threshold"].max()
    assert steps["threshold"].max() < 0.5 + np.ptp(steps["series"].dropna()) / 250
    assert "global threshold was set at 0.5" in methods_text.paragraphs(result)[0]
    exhibits = {exhibit.kind: exhibit for exhibit in figures.exhibits(result, "lake")}
    assert {"smoothers", "noise", "sensitivity"} < set(exhibits)
    for kind, exhibit in exhibits.items():
        exhibit.fill(figure := Figure())
        assert any(ax.has_data() for ax in figure.axes), kind


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 0.001}, "limit of 200,000"),
        ({"step": 200, "background_years": 500}, "holds under 5 steps"),
        ({"percentile": 99}, "percentile must be"),
        ({"step": 10, "threshold": 0.99}, "use --percentile"),
        ({"threshold_value": 1, "threshold_type": "local"}, "one global threshold"),
        ({"other_thresholds": [0.9, 0.95]}, "must be three"),
        ({"knots": 10}, "knots applies to the spline"),
    ],
)
def test_settings_that_cannot_work_are_refused(lake, options, message):
    with pytest.raises(InputError, match=message):
        jaxchar.fit(lake.record, model="peaks", **options)


def test_a_ratio_to_no_background_is_refused(lake):
    sparse = dataclasses.replace(lake.record, count=1.0 * (lake.record.count > 40))
    with pytest.raises(InputError, match="background is not above zero"):
        jaxchar.fit(sparse, model="peaks", peak_series="ratio")


def test_the_ensemble_lists_true_fires_by_their_support(lake, default):
    fires, members = default.fires, default.tables["analyses"]
    assert 2 * matches(lake.true_fires["age"], fires["age"], lake.record) > 0.6 * (
        len(fires) + len(lake.true_fires)
    )
    candidates = default.tables["candidates"]
    assert fires["age"].tolist() == candidates["age"][candidates["support"] >= 0.4].tolist()
    np.testing.assert_allclose(48 * fires["support"], np.round(48 * fires["support"]))
    assert default.summary["mean_n_fires"][0] == pytest.approx(members["n_peaks"].mean())
    strict = jaxchar.fit(lake.record, model="peaks", threshold=1)
    assert strict.fires["age"].tolist() == fires["age"][fires["support"] == 1].tolist()


def test_the_member_that_is_written_out_can_be_run_alone_and_is_narrower(lake, default):
    member = default.tables["analyses"].query("shown").iloc[0]
    settings = member[["step", "smoother", "background_years"]].to_dict()
    alone = jaxchar.fit(
        lake.record, model="peaks", percentile=member["level"], zones=[1000], **settings
    )
    pd.testing.assert_frame_equal(alone.tables["charResults"], default.tables["charResults"])
    single, ensemble = (
        r.summary["fri_upper"][0] / r.summary["fri_lower"][0] for r in (alone, default)
    )
    assert single < ensemble


@pytest.mark.parametrize(("years", "sample_years"), [(60, 1), (2000, 1), (30_000, 200)])
def test_the_ensemble_follows_a_record_s_slicing_and_length(years, sample_years):
    edges = np.arange(0, years + 1, sample_years)
    count = np.random.default_rng(0).poisson(5 + 200 * (np.arange(len(edges) - 1) % 40 == 20))
    frame = pd.DataFrame({"age_top": edges[:-1], "age_bot": edges[1:], "count": count})
    members = analyses.members(record := Record.from_frame(frame))
    assert len(set(members)) == 48
    assert all(20 < member.span < 110 for member in members)
    assert all(years / member.step > 50 for member in members)
    assert set(record.midpoint[count > 100]) <= set(jaxchar.fit(record, model="peaks").fires["age"])


@pytest.mark.parametrize("measure", ["area", "concentration", "influx"])
def test_other_measures_say_that_the_count_test_cannot_apply(lake, measure):
    record = Record.from_frame(
        lake.record.to_frame().eval("count = count * 0.0137"), measure=measure
    )
    result = jaxchar.fit(record, model="peaks", step=10)
    assert "minimum-count test cannot apply" in repr(result)
    assert "minimum-count" in [note.code for note in result.run["records"][record.name]["notes"]]
    assert steps_of(result, None)["peaks"].any()
    assert not steps_of(result, None)["dropped"].any()


def test_areas_are_screened_by_their_pieces_where_those_were_counted(lake):
    record = dataclasses.replace(
        lake.record, count=lake.record.count / 900, measure="area", pieces=lake.record.count
    )
    areas, counts = (jaxchar.fit(r, model="peaks", step=10) for r in (record, lake.record))
    assert areas.fires["age"].tolist() == counts.fires["age"].tolist()
    assert "cannot apply" not in repr(areas)


def test_a_row_with_no_count_is_filled_in_and_a_slump_makes_no_peak():
    edges, depth = 1 + np.r_[0:310:10, 300:600:10], np.r_[0:31, 50:80]
    frame = pd.DataFrame({"depth_top": depth[:-1], "depth_bot": depth[1:], "volume": 1.0})
    frame = frame.assign(age_top=edges[:-1], age_bot=edges[1:], count=20.0)
    frame.loc[10, "count"] = np.nan
    steps = steps_of(jaxchar.fit(Record.from_frame(frame), model="peaks", step=10), None)
    np.testing.assert_allclose(steps["char"][:-2], 2)


def test_a_batch_saves_a_table_for_each_record_and_keeps_a_user_s_own(lake, small, tmp_path):
    records = [lake.record, dataclasses.replace(small.record, name="=a/b")]
    result = jaxchar.fit(records, model="peaks", out=tmp_path, report=False)
    assert [pd.read_csv(path).shape[1] for path in tmp_path.glob("*charResults.csv")] == [33, 33]
    pd.testing.assert_frame_equal(
        jaxchar.load(tmp_path).tables["charResults"], result.tables["charResults"]
    )
    (mine := tmp_path / "own").mkdir()
    (mine / "lake_charResults.csv").write_text("mine")
    with pytest.raises(InputError, match=r"lake_charResults\.csv: the results would replace"):
        jaxchar.fit(lake.record, model="peaks", out=mine, overwrite=True)
    assert contents(mine) == {"lake_charResults.csv": b"mine"}


@blank_figures()
def test_the_report_has_the_method_s_own_sheets_and_citations(default, tmp_path):
    default.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("analysed in 48 ways", "10.1071/WF09134", "five smoothers", "<th>Support</th>"):
        assert words in page
    assert "analyses" in openpyxl.load_workbook(tmp_path / "results.xlsx").sheetnames


def test_a_network_is_pooled():
    sites = simulate_network(3, Scenario(years=2000, fri=150)).sites
    result = jaxchar.fit_network(sites, model="peaks")
    lakes = result.summary["mean_fri"]
    assert 0.7 * lakes.min() < result.region["mean"][0] < 2 * lakes.max()
    assert result.tables["burning"]["share_burned"].between(0, 1).all()


@pytest.mark.slow
def test_the_command_imports_no_jax_and_its_helpers_change_nothing(small_file, tmp_path):
    (other := tmp_path / "other.csv").write_bytes(small_file.read_bytes())
    fit = ["fit", small_file, other, "--model", "peaks", "--no-report", "--quiet", "--out"]
    code = "import sys, jaxchar.cli as c; sys.exit(c.main(sys.argv[1:]) or 'jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, *fit, tmp_path / "alone"], check=True)
    assert run_apart(*fit, tmp_path / "helped").returncode == 0
    assert contents(tmp_path / "alone") == contents(tmp_path / "helped")


def test_another_lake_s_results_get_a_warning(lake, small, default, tmp_path):
    default.save(tmp_path, report=False, draws=False)
    given = {"model": "peaks", "charanalysis": tmp_path / "lake_charResults.csv"}
    redated = dataclasses.replace(
        lake.record, age_top=1.3 * lake.record.age_top, age_bot=1.3 * lake.record.age_bot
    )
    assert "another lake's" in repr(jaxchar.fit(small.record, **given))
    assert "another lake's" not in repr(jaxchar.fit(redated, **given))


def test_a_detector_may_still_be_called_peaks(small):
    mine = jaxchar.Detector("peaks", lambda record, _: (record.count > 40, 0 * record.count))
    result = jaxchar.fit(small.record, model=mine)
    assert "a detector of the authors' own" in methods_text.paragraphs(result)[0]
    saved = jaxchar.load(SAVED / "format1-28642ff-detector-named-peaks")
    assert named(saved.run["settings"]) is Detection
