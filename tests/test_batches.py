"""Many records in one run: side by side, written as they finish, and with less saved."""

import dataclasses

import pandas as pd
import pytest

import jaxchar
from jaxchar.methods.pulses import PulsesMethod
from jaxchar.sampling import Executor
from tests.conftest import run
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
