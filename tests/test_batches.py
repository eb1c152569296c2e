"""Many records in one run: side by side, written as they finish, and with less saved."""

import dataclasses
import gc
import shutil
import subprocess
import sys
import time
import weakref

import numpy as np
import pandas as pd
import pytest

import jaxchar
from jaxchar.methods.pulses import PulsesMethod
from jaxchar.output import pages
from jaxchar.sampling import Executor
from tests.conftest import command, run, run_apart
from tests.test_output import contents
from tests.unrendered import unrendered  # noqa: F401

OPTIONS = {"model": "pulses", "report": False}


@pytest.fixture(scope="module")
def records(small):
    return [
        dataclasses.replace(small.record, name=name, count=small.record.count + more)
        for more, name in enumerate(["a", "A", "c"])
    ]


def test_a_record_s_result_does_not_depend_on_its_batch(records):
    together, alone = jaxchar.fit(records, **OPTIONS), jaxchar.fit(records[1], **OPTIONS)
    fires = together.fires[together.fires["record"] == "A"].reset_index(drop=True)
    pd.testing.assert_frame_equal(fires, alone.fires, check_exact=True)
    assert list(together.draws) == ["a", "A", "c"]


def test_finished_records_outlive_an_interruption_and_are_not_fitted_again(
    records, tmp_path, monkeypatch
):
    fit, fitted = PulsesMethod.fit, []

    def dying(method, record, *others):
        fitted.append(record.name)
        if len(fitted) == 3:
            raise KeyboardInterrupt
        return fit(method, record, *others)

    jaxchar.fit(records, out=tmp_path / "unbroken", **OPTIONS)
    monkeypatch.setattr(PulsesMethod, "fit", dying)
    monkeypatch.setattr(Executor, "concurrent_jobs", 1)
    with pytest.raises(KeyboardInterrupt):
        jaxchar.fit(records, out=(out := tmp_path / "broken"), **OPTIONS)
    waiting = [jaxchar.load(folder) for folder in (out / "records-so-far").iterdir()]
    assert {name for result in waiting for name in result.draws} == {"a", "A"}
    with pytest.raises(jaxchar.InputError, match="--resume"):
        jaxchar.fit(records, out=out, **OPTIONS)
    resumed = jaxchar.fit(records, out=out, resume=True, hold_draws=False, **OPTIONS)
    assert fitted == ["a", "A", "c", "c"]
    assert not resumed.draws
    assert contents(out) == contents(tmp_path / "unbroken")
    assert len(jaxchar.load(out).draws) == 3


def test_a_saved_batch_keeps_no_finished_record_and_writes_the_same_tables(
    records, tmp_path, monkeypatch
):
    noise = np.random.default_rng(0).poisson(20, len(records[0])).astype(float)
    batch = [dataclasses.replace(records[0], name='=odd, "one"', count=noise), *records]
    fit, earlier = PulsesMethod.fit, []

    def watched(method, *arguments):
        gc.collect()
        assert not any(table() is not None for table in earlier)
        findings = fit(method, *arguments)
        earlier.extend(map(weakref.ref, findings.tables.values()))
        return findings

    in_memory = jaxchar.fit(batch, **OPTIONS)
    monkeypatch.setattr(PulsesMethod, "fit", watched)
    monkeypatch.setattr(Executor, "concurrent_jobs", 1)
    saved = jaxchar.fit(batch, out=tmp_path, hold_draws=False, **OPTIONS)
    assert list(saved.tables) == list(in_memory.tables)
    for name, table in in_memory.tables.items():
        for copy in (saved, jaxchar.load(tmp_path, draws=False)):
            pd.testing.assert_frame_equal(
                copy.tables[name], table, check_dtype=False, check_index_type=False, obj=name
            )


def test_a_long_batch_is_told_in_a_line_for_each_record(records, monkeypatch):
    result = jaxchar.fit(records, **OPTIONS)
    assert "Years between them" not in repr(result)
    monkeypatch.setattr(pages, "_MOST_DESCRIBED", 2)
    *_, heading, first, _, _, _ = repr(result).splitlines()
    assert heading.endswith("Years between them")
    row = result.summary.iloc[0]
    assert first.split()[:3] == ["a", str(row["n_fires"]), f"{row['mean_fri']:.0f}"]


@pytest.mark.slow
def test_a_killed_batch_of_splines_resumes_to_the_same_files(small_file, tmp_path):
    files = [shutil.copy(small_file, tmp_path / f"lake{number}.csv") for number in range(5)]
    arguments = ("fit", *files, "--quiet", "--no-report", "--resume", "--out")
    with subprocess.Popen(command(*arguments, killed := tmp_path / "killed")) as process:
        while not any(killed.glob("records-so-far/*/run.json")) and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    assert not (killed / "run.json").exists()
    for out in (killed, tmp_path / "whole"):
        assert run_apart(*arguments, out).returncode == 0
    assert contents(killed) == contents(tmp_path / "whole")


@pytest.mark.slow
def test_a_script_with_its_own_detector_needs_no_main_guard(small_file, tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import dataclasses, multiprocessing, sys, jaxchar\n"
        "multiprocessing.set_start_method('spawn')\n"
        "print('began')\n"
        "lake = jaxchar.read_record(sys.argv[1])\n"
        "lakes = [dataclasses.replace(lake, name=name) for name in 'abc']\n"
        "own = jaxchar.Detector('own', lambda r, _: (r.count > 3 * r.count.mean(), 0 * r.count))\n"
        "print(len(jaxchar.fit(lakes, model=own, out=sys.argv[2], report=False).summary))\n"
    )
    arguments = [sys.executable, script, small_file, tmp_path / "out"]
    assert subprocess.check_output(arguments, text=True).split() == ["began", "3"]


@pytest.mark.usefixtures("unrendered")
def test_draws_and_the_report_can_be_left_out_and_the_report_added(small_file, tmp_path):
    arguments = ("fit", small_file, "--model", "pulses", "--out", tmp_path, "--quiet")
    assert run(*arguments, "--no-report", "--no-draws").returncode == 0
    assert {path.suffix for path in tmp_path.iterdir()} == {".csv", ".json"}
    assert not jaxchar.load(tmp_path).draws
    assert run("report", tmp_path).returncode == 0
    assert (tmp_path / "figures/small.history.pdf").exists()
    assert run(*arguments, "--no-report", "--overwrite").returncode == 0
    assert not [*tmp_path.glob("figures/*"), *tmp_path.glob("*.html")]
    assert list(jaxchar.load(tmp_path).draws) == ["small"]
