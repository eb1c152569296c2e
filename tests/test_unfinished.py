"""Runs that end without an answer: rival modes, hopeless chains, and time limits."""

import dataclasses
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest

import jaxchar
from jaxchar.methods.spline import lake
from jaxchar.sampling import Executor
from jaxchar.sampling.runtime import driver
from jaxchar.sampling.session import Session
from tests.conftest import PENALTIES, QUICK, run
from tests.test_driver import CLOCK, STUCK, alone, finish, finish_resuming, toy
from tests.test_output import contents


def fading(sweeps):
    """The first chain holds a second mode for so many sweeps. A position is that, and its age."""
    return toy(
        lambda rng, model, lanes: np.array([1.0 * (np.arange(lanes) == 0), np.zeros(lanes)]),
        lambda key, at: jnp.stack([jnp.where(at[1] < sweeps, at[0], 0), at[1] + 1]),
    )


def in_second_mode(draws):
    return [draws.position[0][..., None]]


def watched(recipe, resumed=False, **options):
    schedule = driver.Schedule(4, 1, 10**5, **options)
    if resumed:
        return finish_resuming(recipe, schedule, p_fire=in_second_mode)
    running = alone(recipe, schedule, p_fire=in_second_mode)
    while not running.run.finished:
        running.advance()
    return running.run


@pytest.mark.parametrize("resumed", [False, True])
def test_a_mode_that_only_warm_up_saw_is_bridged_before_the_run_may_pass(resumed):
    taught = []

    def bridged(rng, model, proposals, rivals):
        taught.append((rivals.position[0].max(), rivals.disputed[0]))
        return proposals

    run = watched(dataclasses.replace(fading(600), bridged=bridged), resumed)
    assert run.restarts == 1
    assert run.has_converged(100, 1.05)
    assert {seen for seen, _ in taught} == {1}
    assert min(disputed for _, disputed in taught) > 0
    assert watched(fading(100)).restarts == 0, "the first round is only a transit"


def test_a_mode_that_nothing_has_weighed_fails_the_run():
    run = watched(fading(600), most_restarts=0)
    assert run.diagnostics.meets()
    assert not run.has_converged(100, 1.05)
    assert run.overlooked == [0]
    assert "the draws lack" in lake.unconverged_note(run, "")


def test_chains_that_keep_apart_give_up_long_before_the_cap():
    run = finish(CLOCK, driver.Schedule(8, 4, 250_000), lambda _: STUCK)[1]
    assert run.gave_up
    assert run.sweeps < 25_000
    assert run.kept


@pytest.mark.parametrize(("other_fri", "words"), [(102, "hardly depends"), (180, "FRI depends")])
def test_the_ages_in_doubt_are_named_with_their_effect_on_the_fri(small, other_fri, words):
    rng, record = np.random.default_rng(0), small.record
    p_fire = rng.uniform(0, 0.2, (4, 500, len(record)))
    p_fire[0, :, 30:33] += 0.5
    resolved = lake.is_resolved(p_fire, [90])
    assert np.flatnonzero(~resolved).tolist() == [30, 31, 32, 90]
    fri = rng.normal([[other_fri], [100], [100], [100]], 20, (4, 500))
    [note] = lake.unresolved_notes(record, resolved, fri)
    assert f"{record.age_top[30]:.0f} to {record.age_bot[32]:.0f}" in note
    assert words in note


def test_chains_still_apart_are_marked_in_the_table_and_the_figure(small, small_fit):
    for result in (jaxchar.fit(small.record, penalties=PENALTIES, max_sweeps=12), small_fit):
        labels = result.plot().axes[2].get_legend_handles_labels()[1]
        assert result.intervals["resolved"].all() == result.converged == (result is small_fit)
        assert ("Not resolved" in labels) != result.converged


def test_a_tied_cell_stands_in_for_a_winner_that_will_not_converge(small, monkeypatch):
    cells = {"sigma2_b": [20.0, 30, 50], "sigma2_f": [1e7] * 3, "loss": [1.0, 2, 3]}
    cells |= {"tied": [True, False, True], "chosen": [True, False, False]}
    sample = Session.sample

    def stuck_at_first(session, task):
        return (
            SimpleNamespace(gave_up=True, cells=cells) if task.searching else sample(session, task)
        )

    monkeypatch.setattr(Session, "sample", stuck_at_first)
    result = jaxchar.fit(small.record)
    about, table = result.run["records"]["small"], result.tables["penalties"]
    assert result.converged
    assert about["background"]["penalty"] == 50
    assert table["chosen"][2]
    assert table["passed_over"][0]
    assert "stand-in-cell" in [note.code for note in about["notes"]]


def test_a_run_out_of_time_writes_what_it_has_and_resumes_to_the_same_files(small_file, tmp_path):
    arguments = ("fit", small_file, *QUICK, "--no-report", "--out")
    assert run(*arguments, tmp_path / "whole").returncode == 0
    for _ in range(2):
        done = run(*arguments, tmp_path / "cut", "--max-minutes", 1e-9, "--resume")
        assert done.returncode == 3
        assert "--resume" in done.stdout
    partial = jaxchar.load(tmp_path / "cut")
    assert partial.run["records"]["small"]["sweeps"] == 100
    assert not partial.converged
    assert run(*arguments, tmp_path / "cut", "--resume").returncode == 0
    assert contents(tmp_path / "cut") == contents(tmp_path / "whole")
    assert jaxchar.load(tmp_path / "cut").intervals["resolved"].all()


@pytest.mark.parametrize("options", [{"model": "pulses"}, {"penalties": PENALTIES}])
def test_a_batch_out_of_time_lists_what_it_did_not_begin(small, tmp_path, options, monkeypatch):
    monkeypatch.setattr(Executor, "concurrent_jobs", 1)
    records = [dataclasses.replace(small.record, name=name) for name in "ab"]
    options = options | {"out": tmp_path, "resume": True, "report": False}
    cut = jaxchar.fit(records, max_minutes=1e-9, **options)
    assert cut.run["not_begun"] == ["b"]
    assert not cut.converged
    assert "time ran out" in repr(cut)
    whole = jaxchar.fit(records, **options)
    assert whole.converged
    assert len(whole.summary) == 2
    assert not (tmp_path / ".checkpoint").exists()


@pytest.mark.parametrize("minutes", [0, -1, float("nan"), "5"])
def test_a_time_limit_must_be_positive(small, minutes):
    with pytest.raises(jaxchar.InputError, match="max_minutes must be"):
        jaxchar.fit(small.record, max_minutes=minutes)
