"""Job arrays: shards of a batch or a study, and their merging."""

import dataclasses
import json
import shutil

import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxchar
from jaxchar.results.shards import as_shard
from tests.conftest import run

OPTIONS = {"model": "pulses", "report": False}


@pytest.fixture(scope="module")
def records(small):
    return [
        dataclasses.replace(small.record, name=name, count=small.record.count + more)
        for more, name in enumerate(["z", "a", "A", "=1+1", "007"])
    ]


@pytest.fixture(scope="module")
def made(records, tmp_path_factory):
    folder = tmp_path_factory.mktemp("shards")
    for number in (1, 2):
        jaxchar.fit(records, out=folder / str(number), shard=f"{number}/2", **OPTIONS)
    return folder


@pytest.fixture
def shards(made, tmp_path):
    return [shutil.copytree(made / name, tmp_path / name) for name in "12"]


def assert_same_files(one, other):
    names = sorted(path.relative_to(one) for path in one.rglob("*") if path.is_file())
    assert names == sorted(path.relative_to(other) for path in other.rglob("*") if path.is_file())
    for name in (name for name in names if name.suffix == ".csv"):
        assert (one / name).read_text() == (other / name).read_text(), name
    runs = [json.loads((folder / "run.json").read_text()) for folder in (one, other)]
    for own in runs:
        own["files"]["sha256"].pop("results.xlsx", None)  # It holds the time of writing.
    assert runs[0] == runs[1]


@given(st.integers(1, 30), st.integers(0, 30), st.booleans())
def test_an_array_s_tasks_take_each_item_once(total, spare, from_zero):
    items = range(total + spare)
    shares = [as_shard(f"{n + 1 - from_zero}/{total}").items_of(items, "") for n in range(total)]
    assert sorted(item for share in shares for item in share) == list(items)
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


@pytest.mark.parametrize("text", ["3/2", "0/0", "-1/2", "1", "1/2/3", "one/two", "", "1.5/2"])
def test_a_bad_shard_is_refused(text, small):
    with pytest.raises(jaxchar.InputError, match="--shard must be I/N"):
        jaxchar.fit(small.record, shard=text, **OPTIONS)


def test_merged_shards_are_the_files_of_one_run(records, shards, tmp_path):
    whole = jaxchar.fit(records, out=tmp_path / "whole", **OPTIONS)
    assert list(jaxchar.load(shards[1]).summary["record"]) == ["a", "=1+1"]
    jaxchar.merge(shards[::-1], out=tmp_path / "merged", report=False)
    assert_same_files(tmp_path / "merged", tmp_path / "whole")
    for name, draws in jaxchar.load(tmp_path / "merged").draws.items():
        xr.testing.assert_equal(draws.posterior.dataset, whole.draws[name].posterior.dataset)


@pytest.mark.slow
def test_the_commands_merge_a_report_though_a_whole_shard_failed(small, small_file, tmp_path):
    frame = small.record.to_frame()
    frame.assign(age_top=frame["age_top"] + 9000, age_bot=frame["age_bot"] + 9000).to_csv(
        old := tmp_path / "old.csv", index=False
    )
    files = [small_file, old, tmp_path / "absent.csv", shutil.copy(small_file, tmp_path / "b.csv")]
    fit = ("fit", *files, "--model", "peaks", "--age-range", "0", "1000", "--quiet", "--out")
    assert run(*fit, tmp_path / "whole").returncode == 2
    for number in range(3):
        run(*fit, tmp_path / f"shard{number}", "--shard", f"{number}/3", "--no-report")
    done = run("merge", *tmp_path.glob("shard*"), "--out", tmp_path / "merged")
    assert (done.returncode, done.stderr.count("not fitted")) == (2, 2)
    assert_same_files(tmp_path / "merged", tmp_path / "whole")
    assert (tmp_path / "merged/report.html").exists()


def refusal(folders, out):
    done = run("merge", *folders, "--out", out)
    assert done.returncode == 2
    return done.stderr


def test_shards_that_overlap_or_are_missing_are_refused(shards, tmp_path):
    out = tmp_path / "merged"
    assert "overlap: both are shard 1/2" in refusal([*shards, shards[0]], out)
    assert "missing: 1/2" in refusal(shards[1:], out)
    assert "holds no saved results" in refusal([*shards, tmp_path / "absent"], out)
    assert "this is one of the shards" in refusal(shards, shards[0])
    assert not out.exists()


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"seed": 1}, "They differ in: seed."),
        ({"draws": False}, "They differ in: draws."),
        ({"shard": "2/3"}, "not divided alike"),
        ({"shard": None}, "is no shard"),
        ({"order": [0, 1, 2, 3]}, "They differ in: input records."),
        ({"order": [1, 0, 2, 3, 4]}, "the order of the records"),
    ],
)
def test_shards_of_another_run_are_refused(records, shards, tmp_path, change, said):
    options = OPTIONS | {"shard": "2/2", "order": range(5)} | change
    jaxchar.fit([records[i] for i in options.pop("order")], out=tmp_path / "other", **options)
    assert said in refusal([shards[0], tmp_path / "other"], tmp_path / "merged")


def test_an_edited_or_unfinished_shard_is_refused_and_no_file_is_lost(records, shards, tmp_path):
    (out := tmp_path / "merged").mkdir()
    (out / "fires.csv").write_text("mine")
    assert "would replace this file" in refusal([*shards, "--overwrite", "--no-report"], out)
    assert (out / "fires.csv").read_text() == "mine"
    with pytest.raises(jaxchar.InputError, match="cannot resume"):
        jaxchar.fit(records, out=shards[0], shard="2/2", resume=True, **OPTIONS)
    next(shards[1].glob("*.nc")).unlink()
    assert ".nc: is missing" in refusal(shards, out)
    with (shards[0] / "summary.csv").open("a") as file:
        file.write("\n")
    assert "summary.csv: is missing, or is not as jaxchar wrote it" in refusal(shards, out)
    jaxchar.fit(records, out=tmp_path / "short", shard="1/2", max_minutes=1e-9, **OPTIONS)
    assert "unfinished" in refusal([tmp_path / "short", shards[1]], out)


def test_more_shards_than_records_are_refused(records):
    with pytest.raises(jaxchar.InputError, match="more shards than the 5 records"):
        jaxchar.fit(records, shard="1/6", **OPTIONS)


@pytest.mark.slow
def test_a_study_s_shards_merge_into_the_whole_study(shards, tmp_path):
    study = ("study", "--lakes", 5, "--years", 1500, "--pieces", 40, 2, "--fri", 100, "--out")
    assert "recall" in run(*study, tmp_path / "whole").stdout
    parts = [tmp_path / f"study{number}" for number in (1, 2)]
    for number, part in enumerate(parts, 1):
        assert run(*study, part, "--shard", f"{number}/2").returncode == 0
    assert run("merge", *parts, "--out", tmp_path / "merged").returncode == 0
    assert_same_files(tmp_path / "merged", tmp_path / "whole")
    few, many = (own for _, own in pd.read_csv(tmp_path / "whole/study.csv").groupby("pieces"))
    assert list(few["fires"]) == list(many["fires"])
    assert few["matched"].sum() < many["matched"].sum()
    assert "not shards of one run" in refusal([parts[0], shards[1]], tmp_path / "mixed")
    assert "already holds results" in run(*study, parts[0]).stderr
    assert "holds a simulation study" in run("report", parts[0]).stderr
