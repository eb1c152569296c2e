"""Saving a result: its files, its names, and what it may not replace."""

import dataclasses
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure

import jaxchar
from jaxchar import InputError, output
from jaxchar.history.findings import LAKE_TABLES, combine
from jaxchar.output.sentences import times
from jaxchar.output.text import csv_text, file_stems, read_csv, write_csv
from jaxchar.results import folders, storage
from tests.conftest import run
from tests.unrendered import blank_figures, unrendered  # noqa: F401

SAVED = Path(__file__).parent / "saved"
AWKWARD = ["<b>x", "=1+1", "$a$", "../x", "Åsjön", "NA", "$\\frac$"]

pytestmark = pytest.mark.usefixtures("unrendered")


def renamed(result, name):
    tables = {key: table.assign(record=name) for key, table in result.tables.items()}
    run = result.run | {"records": {name: result.run["records"]["small"] | {"title": name}}}
    return dataclasses.replace(result, tables=tables, draws={name: result.draws["small"]}, run=run)


def contents(folder):
    return {name: (folder / name).read_bytes() for name in folders.files_in(folder)}


@pytest.fixture(scope="module")
def saved(small_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    with blank_figures():
        small_fit.save(folder)
    return folder


@pytest.fixture
def copy(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "copy")


def test_saved_results_open_whole(small_fit, saved):
    loaded = jaxchar.load(saved)
    assert tuple(loaded.tables) == LAKE_TABLES
    assert loaded.run == small_fit.run
    for name, table in small_fit.tables.items():
        pd.testing.assert_frame_equal(
            loaded.tables[name], table, check_dtype=False, check_index_type=False, check_exact=True
        )
    xr.testing.assert_equal(loaded.draws["small"], small_fit.draws["small"])


@pytest.mark.parametrize("kind", ["format1", "format1-pulses"])
def test_arviz_summarises_the_draws_and_loading_restores_them(kind, tmp_path):
    released = jaxchar.load(SAVED / kind)
    released.save(tmp_path, report=False)
    opened, before = arviz.from_netcdf(tmp_path / "example.nc"), released.draws["example"].posterior
    summary = arviz.summary(opened, kind="stats", round_to="none")
    assert summary.loc["n_fires", "mean"] == pytest.approx(float(before["n_fires"].mean()))
    assert opened.posterior["p_fire"].dims == ("chain", "draw", "sample")
    assert opened.posterior["age"].values.tolist() == before["age"].values.tolist()
    # What ArviZ 1 needs, whichever version is installed.
    assert set(opened.posterior.coords) <= set(opened.posterior.dims)
    assert not any(draws.dtype == bool for draws in opened.posterior.data_vars.values())
    after = jaxchar.load(tmp_path).draws["example"].posterior
    xr.testing.assert_identical(after, before)
    assert after.dataset.dtypes == before.dataset.dtypes


def test_arviz_summarises_draws_in_memory_which_keep_their_own_form(small):
    draws = jaxchar.fit(small.record, model="pulses").draws["small"]
    is_old = arviz.__version__.startswith("0.")
    given = arviz.from_datatree(draws) if is_old else draws
    summary = arviz.summary(given, kind="stats", round_to="none")
    assert summary.loc["n_fires", "mean"] == pytest.approx(float(draws.posterior["n_fires"].mean()))
    assert draws.posterior.to_dataset()["p_fire"]["age"].dims == ("sample",)
    assert draws.posterior["is_local"].dtype == bool


def test_newer_or_damaged_results_get_a_message(copy):
    (copy / "small.nc").write_bytes(b"cut short")
    with pytest.raises(InputError, match=r"small\.nc"):
        jaxchar.load(copy)
    (copy / "run.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        jaxchar.load(copy)


def test_names_stay_text(small_fit, tmp_path):
    folder = tmp_path / "inner"
    storage.save(combine([renamed(small_fit, name) for name in AWKWARD]), folder, overwrite=False)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<b>x" not in page
    assert "&lt;b&gt;x" in page
    assert "Åsjön" in page
    assert "\n'=1+1," in (folder / "summary.csv").read_text(encoding="utf-8")
    assert list(tmp_path.iterdir()) == [folder]
    assert len(list(folder.glob("*.nc"))) == len(AWKWARD)
    loaded = jaxchar.load(folder)
    assert loaded.summary["record"].tolist() == AWKWARD
    assert "<b>x" not in loaded._repr_html_()


@given(
    st.sets(
        st.text(max_size=50) | st.sampled_from(["a", "A", "network", "CON", "a b", "a_b"]),
        max_size=5,
    )
)
def test_file_stems_are_safe_and_distinct(names):
    stems = file_stems(names).values()
    assert len({stem.casefold() for stem in stems} - {"network", "con"}) == len(names)
    assert all(re.fullmatch(r"\w[\w-]*", stem) for stem in stems)


def test_results_are_not_overwritten_unasked(small_fit, copy):
    (copy / "mine.txt").write_text("kept")
    with pytest.raises(InputError, match="--overwrite"):
        small_fit.save(copy)
    renamed(small_fit, "other").save(copy, overwrite=True)
    assert (copy / "mine.txt").exists()
    assert [p.name for p in copy.glob("*.nc")] == ["other.nc"]


@pytest.mark.parametrize("overwrite", [(), ("--overwrite",)])
@pytest.mark.parametrize("name", ["intervals.csv", "known_fires.csv", "records-so-far/mine.txt"])
def test_a_users_file_is_never_replaced(small_file, tmp_path, name, overwrite):
    mine = tmp_path / name
    mine.parent.mkdir(exist_ok=True)
    shutil.copy(small_file, mine)
    record = mine if name == "intervals.csv" else small_file
    done = run("fit", record, "--model", "pulses", "--out", tmp_path, *overwrite)
    assert done.returncode == 2
    assert Path(name).parts[0] in done.stderr
    assert "--overwrite" not in done.stderr
    assert mine.read_bytes() == small_file.read_bytes()


def test_our_own_table_is_kept_once_it_is_edited_or_an_input(small, tmp_path):
    options = {"model": "pulses", "out": tmp_path, "report": False, "overwrite": True}
    jaxchar.fit(small.record, known_fires=[300.0], **options)
    jaxchar.fit(small.record, known_fires=[400.0], **options)
    table = tmp_path / "known_fires.csv"
    with pytest.raises(InputError, match=r"known_fires\.csv"):
        jaxchar.fit(small.record, known_fires=table, **options)
    table.write_text("age\n500\n")
    with pytest.raises(InputError, match=r"known_fires\.csv"):
        jaxchar.fit(small.record, **options)
    jaxchar.load(SAVED / "format1").save(tmp_path, overwrite=True, report=False)
    assert table.read_text() == "age\n500\n"
    assert not (tmp_path / "pulses.csv").exists()


def test_simulating_replaces_only_an_earlier_simulation(tmp_path):
    arguments = ("simulate", "--years", 600, "--out", tmp_path, "--overwrite")
    assert run(*arguments).returncode == run(*arguments, "--seed", 1).returncode == 0
    (tmp_path / "sites.csv").write_text("mine")
    assert "sites.csv" in run(*arguments, "--lakes", 2).stderr
    assert (tmp_path / "sites.csv").read_text() == "mine"


@pytest.mark.parametrize(
    "name", ["counts", "intensities", "probability", "frequency", "fri_through_time", "magnitudes"]
)
def test_plots_take_and_return_axes_with_the_past_on_the_left(small_fit, name):
    ax = Figure().subplots()
    assert getattr(output, f"plot_{name}")(small_fit, ax=ax) is ax
    assert ax.xaxis_inverted()
    assert "BP" in ax.get_xlabel()
    assert ax.lines


def test_result_plot_has_three_panels(small_fit):
    pyplot.close(figure := small_fit.plot())
    assert len(figure.axes) == 3


def test_report_is_self_contained(saved):
    page = saved / "report.html"
    assert not re.search(r'(src|<link[^>]* href)="(?!data:)', page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("model", ["spline", "pulses", "peaks"])
def test_a_page_links_only_to_files_that_were_written(small, saved, tmp_path, model):
    folder = saved if model == "spline" else tmp_path
    if model != "spline":
        result = jaxchar.fit(small.record, model=model, out=folder, draws=False)
        assert "penalties" in result.run["tables_not_made"]
    links = re.findall(r'<a href="([^":#]+)"', (folder / "report.html").read_text(encoding="utf-8"))
    assert "fires.csv" in links
    assert [name for name in links if not (folder / name).is_file()] == []


def test_the_libraries_of_a_report_load_only_when_one_is_written():
    code = "import sys, jaxchar.output.report; "
    code += "print(*{'jinja2', 'matplotlib', 'plotly', 'xlsxwriter'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


def test_an_empty_text_is_read_as_it_was_written(tmp_path):
    table = pd.DataFrame({"method": ["'a", "NA"], "reason": ["", ""], "n_fires": [np.nan, 2.0]})
    write_csv(table, tmp_path / "methods.csv")
    pd.testing.assert_frame_equal(read_csv(tmp_path / "methods.csv"), table)


def test_the_table_of_several_spline_fits_says_which_converged(small_fit, tmp_path):
    lakes = combine([renamed(small_fit, name) for name in ("North", "South")])
    lakes.tables["summary"]["converged"] = [True, False]
    storage.save(lakes, tmp_path, overwrite=False, draws=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<th>R-hat</th><th>ESS</th><th>Converged</th>" in page
    assert re.findall(r"<td>(?:<strong>)?(yes|NO)\b", page) == ["yes", "NO"]


@pytest.mark.parametrize("rows", [0, 1, 500])
def test_a_table_is_written_with_pandas_s_own_digits(rows):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=500) * 10.0 ** rng.integers(-20, 20, 500)
    numbers[1:6] = np.nan, np.inf, -0.0, 1e16, 1e-4
    table = pd.DataFrame(
        {
            "double": numbers,
            "single": numbers.astype(np.float32),
            "whole": rng.integers(-9, 2**62, 500),
            "words": np.resize(['a, "b"', None, "é\n"], 500),
            "flag": numbers > 0,
            "gappy": pd.array(np.resize([1, None], 500), "Int64"),
        }
    )[:rows]
    plain = table.assign(flag=table["flag"].astype(str).str.lower())
    assert csv_text(table) == plain.to_csv(index=False, lineterminator="\n")


def test_a_ratio_of_too_few_lakes_for_bounds_is_told_without_them():
    assert times(0.5, float("nan"), float("nan"), "charcoal") == "2.0 times less charcoal"
