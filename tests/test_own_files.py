"""What a user has edited or saved is kept, and what they pass on names none of their folders."""

import dataclasses
import hashlib
import importlib.util
import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import jaxchar
from jaxchar import InputError
from jaxchar.errors import without_folders
from jaxchar.results.checkpoints import CheckpointFolder
from tests.conftest import QUICK, ROOT, run
from tests.test_output import SAVED, contents
from tests.unrendered import blank_figures, unrendered  # noqa: F401

SECRET = "my private folder"
PEAKS = ("--model", "peaks", "--quiet")
LEAN = """import sys
for name in "blackjax plotly h5netcdf h5py openpyxl xlsxwriter python_calamine".split():
    sys.modules[name] = None
from jaxchar.cli import main
sys.exit(main(sys.argv[1:]))"""


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs") / SECRET
    assert run("example", "--out", folder).returncode == 0
    (folder / "bad.csv").write_text("nothing here\n")
    return folder


@pytest.fixture(scope="module")
def reported(inputs, tmp_path_factory):
    """With every kind of input that a fit takes, and two that cannot be read."""
    out = tmp_path_factory.mktemp("reported")
    files = [inputs / name for name in ("Heron.xlsx", "bad.csv", "absent.csv")]
    others = {
        "--age-model": inputs / "Heron_ages.txt",
        "--known-fires": inputs / "Heron_fires.csv",
        "--proxy": inputs / "Heron_proxies.csv",
        "--charanalysis": shutil.copy(SAVED / "format2-peaks/simulated_charResults.csv", inputs),
    }
    flags = [word for pair in others.items() for word in pair]
    with blank_figures():
        done = run("fit", *files, *flags, "--model", "pulses", "--quiet", "--out", out)
    assert str(files[1]) in done.stderr
    return out


@pytest.fixture
def copy(reported, tmp_path):
    return shutil.copytree(reported, tmp_path / "copy")


def test_every_file_has_one_checksum(reported):
    files = contents(reported)
    recorded = json.loads(files.pop("run.json"))["files"]["sha256"]
    assert recorded == {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
    assert {"Heron.nc", "figures/Heron.char.pdf", "report.html"} <= recorded.keys()


def test_no_result_names_a_folder(reported):
    files = contents(reported)
    assert [name for name, data in files.items() if SECRET.encode() in data] == []
    about = json.loads(files["run.json"])
    assert about["records"]["Heron"]["source"].startswith("Heron.xlsx")
    assert [why.split(":")[0] for why in about["failures"]] == ["bad.csv", "absent.csv"]


def test_no_composite_or_shard_names_a_folder(inputs, tmp_path):
    files = [inputs / name for name in ("archive.csv", "bad.csv", "Plover.csv")]
    run("composite", *files, "--no-report", "--out", tmp_path / "curve")
    run("fit", *files[1:], *PEAKS, "--shard", "1/1", "--no-report", "--out", tmp_path / "shard")
    files = contents(tmp_path)
    assert b"bad.csv" in files["curve/left_out.csv"]
    assert b"bad.csv" in files["shard/run.json"]
    assert [name for name, data in files.items() if SECRET.encode() in data] == []


@pytest.mark.parametrize(
    "folder", ["/mnt/ann/my lakes/", "grant/my lakes/", "../a.b/", "C:\\Users\\Ann O'Neil\\", "~/"]
)
def test_a_folder_is_known_by_its_form_and_a_unit_is_none(folder):
    units = "'count /cm2/yr' is in pieces / cm3, or mm2/g: see I/N"
    message = f"{folder}sites.csv, row 2: {folder}O'Hare b.csv: {units}"
    assert without_folders(message) == f"sites.csv, row 2: O'Hare b.csv: {units}"
    assert without_folders(f"{folder}lake: cannot be read") == "lake: cannot be read"


@pytest.mark.parametrize("name", ["figures/Heron.char.pdf", "report.html"])
@pytest.mark.usefixtures("unrendered")
def test_an_edited_figure_is_never_replaced(copy, inputs, name):
    (copy / name).write_bytes(b"my edit")
    before = contents(copy)
    again = ("fit", inputs / "Plover.csv", *PEAKS, "--out", copy, "--overwrite")
    for done in (run("report", copy), run(*again)):
        assert done.returncode == 2
        assert name in done.stderr
    assert contents(copy) == before


@pytest.mark.usefixtures("unrendered")
def test_figures_saved_with_no_checksum_are_kept(small_file, tmp_path):
    folder = shutil.copytree(SAVED / "format2-peaks", tmp_path / "old")
    about = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    (folder / "figures").mkdir()
    for name in ("report.html", "figures/simulated.char.pdf"):
        (folder / name).write_bytes(b"my edit")
        about["files"]["all"].append(name)
    (folder / "run.json").write_text(json.dumps(about))
    assert run("report", folder).returncode == 0
    assert (folder / "earlier-report.html").read_bytes() == b"my edit"
    again = run("fit", small_file, *PEAKS, "--no-report", "--out", folder, "--overwrite")
    assert again.returncode == 0
    assert list(contents(folder).values()).count(b"my edit") == 2


def test_saving_what_was_opened_without_its_draws_keeps_them(copy):
    draws = (copy / "Heron.nc").read_bytes()
    opened = jaxchar.load(copy, draws=False)
    for title in ("Heron", "Heron Lake"):
        opened.run["records"]["Heron"]["title"] = title
        opened.save(copy, overwrite=True, report=False)
    assert (copy / "Heron.nc").read_bytes() == draws
    assert list(jaxchar.load(copy).draws) == ["Heron"]


def test_another_result_does_not_take_over_those_draws(copy, small):
    other = jaxchar.fit(dataclasses.replace(small.record, name="Heron"), model="peaks", draws=False)
    other.save(copy, overwrite=True, report=False)
    assert not (copy / "Heron.nc").exists()


@pytest.fixture(params=["this format", "format 2"])
def shards(request, tmp_path):
    folders = [tmp_path / f"shard-{number}" for number in (1, 2)]
    for number, folder in enumerate(folders, 1):
        shutil.copytree(SAVED / f"format2-shard-{number}", folder)
        if request.param == "this format":  # Saving gives each file its checksum.
            jaxchar.load(folder).save(folder, overwrite=True, report=False)
    return folders


@pytest.mark.parametrize("damage", ["truncated", "another lake's", "missing"])
def test_merge_refuses_damaged_draws(shards, damage, tmp_path):
    draws = next(shards[0].glob("*.nc"))
    if damage == "truncated":
        draws.write_bytes(draws.read_bytes()[:-1000])
    elif damage == "missing":
        draws.unlink()
    else:
        shutil.copyfile(next(shards[1].glob("*.nc")), draws)
    with pytest.raises(InputError, match=draws.name):
        jaxchar.merge(shards, out=tmp_path / "all", report=False)


def test_whole_shards_merge(shards, tmp_path):
    merged = jaxchar.merge(shards, out=tmp_path / "all", report=False)
    pd.testing.assert_frame_equal(merged.fires, jaxchar.load(SAVED / "format2-batch").fires)


def test_resuming_after_a_kill_in_the_last_save_leaves_only_results(inputs, tmp_path, monkeypatch):
    arguments = ("fit", inputs / "archive.csv", *PEAKS, "--no-report", "--no-draws")
    arguments += ("--age-range", 0, 1000, "--out", tmp_path)
    remove = CheckpointFolder.remove

    def die_once_saved(folder):
        if (tmp_path / "run.json").exists():
            raise KeyboardInterrupt
        remove(folder)

    with monkeypatch.context() as patch:
        patch.setattr(CheckpointFolder, "remove", die_once_saved)
        run(*arguments)
    assert (tmp_path / "records-so-far").exists()
    run(*arguments, "--resume")
    assert [path.name for path in tmp_path.iterdir() if path.is_dir()] == []


def test_a_user_s_file_among_the_finished_records_is_kept(small, tmp_path):
    records = [dataclasses.replace(small.record, name=name) for name in "abcdefghi"]
    options = {"model": "peaks", "out": tmp_path, "report": False, "draws": False}
    jaxchar.fit(records, max_minutes=1e-9, **options)
    mine = next((tmp_path / "records-so-far").iterdir()) / "my notes.txt"
    mine.write_text("mine")
    assert jaxchar.fit(records, resume=True, max_minutes=float("inf"), **options).converged
    assert list((tmp_path / "records-so-far").iterdir()) == [mine.parent]
    with pytest.raises(InputError, match="records-so-far"):
        jaxchar.fit(records, overwrite=True, **options)
    assert mine.read_text() == "mine"


def test_a_table_that_is_not_made_is_not_written(small, tmp_path):
    fitted = jaxchar.fit(small.record, model="pulses", threshold=1, out=tmp_path, report=False)
    opened = jaxchar.load(tmp_path)
    assert pd.read_csv(tmp_path / "fires.csv").empty
    for name in ("penalties", "thresholds", "known_fires"):
        assert not (tmp_path / f"{name}.csv").exists()
        assert opened.tables[name].empty
        assert list(opened.tables[name]) == list(fitted.tables[name])


def test_a_fit_runs_without_the_packages_that_only_draw_or_save(small_file, tmp_path):
    arguments = ["fit", small_file, *QUICK, "--no-report", "--no-draws", "--out", tmp_path]
    subprocess.run([sys.executable, "-c", LEAN, *arguments], check=True, cwd=ROOT)
    assert jaxchar.load(tmp_path).converged


@pytest.mark.parametrize(("package", "flag"), [("plotly", "--no-report"), ("h5py", "--no-draws")])
def test_a_missing_package_is_named_at_once(small_file, tmp_path, monkeypatch, package, flag):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda n, *a: n != package and find(n, *a))
    monkeypatch.delattr(jaxchar.methods.PeaksMethod, "fit")
    done = run("fit", small_file, *PEAKS, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert f"needs {package}" in done.stderr
    assert flag in done.stderr
