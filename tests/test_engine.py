"""The one fit: its search, its sizes, and the same stages in every place."""

import dataclasses
from types import SimpleNamespace

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import jaxchar
from jaxchar import model as jm
from jaxchar import study
from jaxchar.methods.spline import SplineMethod, penalties
from jaxchar.methods.spline.design import SIZES, make_design
from jaxchar.methods.spline.lake import first_task
from jaxchar.sampling import Executor, Ladder, engine, init, lake_kernel, make_ladder, search
from jaxchar.sampling import session as sessions
from jaxchar.sampling.runtime import devices, slots
from jaxchar.sampling.runtime.alone import Alone
from jaxchar.sampling.runtime.driver import Schedule, Stage, Task
from jaxchar.sampling.session import Session
from tests.exactness import LIMIT
from tests.test_driver import PASSING, STICKY, STUCK


@settings(max_examples=25)
@given(st.integers(20, 1500), st.sampled_from([1, 4, 10, 17, 18, 25, 300]))
def test_every_record_of_up_to_1500_samples_has_one_of_four_sizes(samples, years):
    assert len(SIZES) == 4
    assert make_design(study.make_slicing(samples * years, years), SplineMethod()).size in SIZES


def test_the_yukon_lakes_have_three_sizes(data):
    sites = jaxchar.read_sites(data / "yukon/sites.csv")
    assert len({make_design(site.record, SplineMethod()).size for site in sites}) == 3


def as_table(scores, **grid):
    return penalties.as_table({**grid, **jax.device_get(scores._asdict())}).astype(
        {"wild_share": float}
    )


def test_one_wild_draw_does_not_decide_the_search():
    count, is_held = np.full(50, 5, "float32"), np.ones(50, bool)
    good, poor = (np.full((50, 4, 200), mean, "float32") for mean in (5, 8))
    good[0, 0, 0] = 1e8
    losses = [search.squared_loss(*jax.device_put((count, is_held, m, m))) for m in (good, poor)]
    scores = search.by_squared_loss(*map(jax.numpy.stack, zip(*losses, strict=True)))
    cells = as_table(scores, sigma2_b=[1, 2], sigma2_f=[9, 9])
    assert cells["loss"][0] > cells["loss"][1] == 50 * (9 + 8)
    assert cells["chosen"].tolist() == [True, False]
    assert "wild-draw" in [note.code for note in penalties.search_notes(cells)]


@pytest.mark.parametrize(("gain", "winner"), [(0.01, 2), (0.3, 4)])
def test_the_search_leaves_the_middle_only_on_evidence_and_notes_an_edge(gain, winner):
    noise = np.random.default_rng(0).normal(0, 0.3, (5, 100, 1))
    masses = noise - noise.mean(axis=1, keepdims=True) + gain * np.arange(5)[:, None, None]
    distance = np.square(np.arange(5.0) - 2)
    grid = search.Search(np.ones((6, 2)), distance, np.ones(100, bool), "log_score")
    scores = jax.jit(search.by_log_score)(grid, np.tile(masses, 4))
    cells = as_table(scores, sigma2_b=np.ones(5), sigma2_f=3.0 ** np.arange(1, 6))
    assert cells["loss"].idxmin() == 4
    assert cells["chosen"].idxmax() == winner
    assert cells["loss"][4] == pytest.approx(-100 * 4 * gain, rel=1e-4)
    assert bool(search.is_settled(grid, scores)) == (winner == 2)
    assert any("grid's edge" in note for note in penalties.search_notes(cells)) == (winner == 4)


@pytest.mark.parametrize("criterion", ["log_score", "squared_loss"])
def test_the_cells_losses_are_those_of_plain_predictions(small, criterion, x64):
    design, rng = make_design(small.record, SplineMethod()), np.random.default_rng(0)
    model = design.model((50.0, 1e7))
    grid = penalties.make_search(design, 0, design.size.samples)
    grid = dataclasses.replace(grid, criterion=criterion)
    lanes = (len(grid.distance), 4, 6)
    position = jm.LakePosition(
        *(
            rng.normal(part.level.max(), 0.3, (part.basis.size, *lanes))
            for part in (model.background, model.foreground)
        ),
        rng.normal(size=(1, *lanes)),
    )
    loss = np.asarray(jax.jit(search.score_cells)(grid, model, position).loss)

    held, columns = (
        grid.is_held,
        (model.counts.count, model.counts.exposure, model.likelihood.years),
    )
    count, exposure, years = (column[held, None, None, None] for column in columns)
    mean = np.add(*map(np.asarray, jm.intensities(model, position)))[held] * exposure
    size = np.maximum(model.likelihood.values(position.parameters) * years / 10, 1)
    counts = stats.nbinom(size, size / (size + mean))
    if criterion == "log_score":
        plain = -special.logsumexp(counts.logpmf(count), axis=(2, 3)).sum(axis=0)
        np.testing.assert_allclose(loss - loss[0], plain - plain[0], atol=0.01)
    else:
        drawn = counts.rvs((200, *mean.shape), random_state=rng)
        plain = np.square(drawn - count).sum(axis=1).mean(axis=(2, 3))
        assert (np.abs(plain.mean(axis=0) - loss) < LIMIT * stats.sem(plain)).all()


@pytest.mark.slow
def test_a_lane_with_its_own_penalties_moves_as_it_would_in_that_model(small, x64):
    model, rng = study.spline_model(small.record, small.record.count), np.random.default_rng(0)
    start = lake_kernel.scattered_start(rng, model, 8)
    proposals = lake_kernel.learn_proposals(rng, model, start, make_ladder(2))
    cold = dataclasses.replace(proposals, ladder=Ladder(np.ones(2)))
    usual = np.array([model.background.penalty, model.foreground.penalty])

    @jax.jit
    def moved(factor):
        at = jm.with_penalties(model, usual[0] * factor, usual[1] / factor)
        return lake_kernel.step(jax.random.key(0), init(start, 0.05), at, cold)[0].position

    mixed = moved(np.resize([1.0, 9.0], 8))
    for first, factor in enumerate((1.0, 9.0)):
        lanes = jax.tree.map(lambda a, at=first: a[:, at::2], (mixed, moved(np.asarray(factor))))
        assert eqx.tree_equal(*lanes, rtol=1e-9, atol=1e-9)
    assert not eqx.tree_equal(mixed, moved(np.asarray(1.0)), rtol=1e-3)


def test_the_seed_changes_the_draws_and_not_the_search(small):
    first, second = (jaxchar.fit(small.record, seed=seed) for seed in (1, 2))
    pd.testing.assert_frame_equal(*(fit.tables["penalties"] for fit in (first, second)))
    assert not first.intervals["p_fire"].equals(second.intervals["p_fire"])
    other = jaxchar.fit(small.record, seed=1, search_seed=5).tables["penalties"]
    assert not other["loss"].equals(first.tables["penalties"]["loss"])


def test_a_run_killed_about_its_search_resumes_to_the_same(small, monkeypatch):
    def run_from(saved=None):
        session = Session(SplineMethod(max_sweeps=450))
        session.checkpoints = SimpleNamespace(
            load=lambda _: saved, save=lambda _, at: every.append(at)
        )
        return session.sample(first_task(small.record, session))

    monkeypatch.setattr(sessions, "_LEAST_SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(sessions, "_WORK_PER_SAVE", 0)
    every = []
    whole = run_from()
    assert [saved["sweeps"] for saved in every[3:5]] == [200, 300]
    for saved in every[3:5]:
        resumed = run_from(saved)
        assert eqx.tree_equal((resumed.cells, resumed.draws), (whole.cells, whole.draws))
    assert len(whole.visited) == 2


def test_the_held_out_samples_come_back_with_the_winner(small):
    session = Session(SplineMethod())
    problem = Alone(session.executor, first_task(small.record, session)).problem
    warming, chosen = problem.model_at(search.UNCHOSEN), problem.model_at(3)
    assert warming.counts.observed.sum() == 0.75 * len(small.record)
    assert chosen.counts.observed.sum() == len(small.record)
    assert warming.foreground.penalty == problem.search.penalties[12, 1]
    assert chosen.foreground.penalty == problem.search.penalties[3, 1]


@pytest.mark.slow
def test_traced_stages_give_what_the_host_s_give(small, x64):
    session = Session(SplineMethod(precision="float64"))
    model = study.spline_model(small.record, small.record.count)
    grid = penalties.make_search(make_design(small.record, session.settings), 0, len(small.record))
    running = Alone(session.executor, first_task(small.record, session))
    problem, order = running.problem._replace(model=model, search=grid), running.order(Stage.START)

    def stages(on, problem, order):
        chains = engine.start(on, problem, order)
        tuned = engine.tune(on, problem, chains, order)
        chains, draws = engine.sweep(on, problem.layout, chains, tuned, order)
        searched = engine.search(on, problem, chains, tuned, order)
        return draws.log_likelihood[:, :5], searched.scores.loss

    draws, loss = jax.jit(lambda *a: stages(engine.Traced(), *a))(problem, order)
    host_draws, host_loss = stages(running.on, jax.device_get(problem), order)
    np.testing.assert_allclose(draws, host_draws, rtol=1e-6)
    np.testing.assert_allclose(loss, host_loss, rtol=0.05)


def toy_task(number, verdict=PASSING):
    """Each takes its own length, so that they leave their slots at different times."""
    recipe = dataclasses.replace(STICKY, start=traced_start, tune=traced_tune, is_traceable=True)
    schedule = Schedule(4, 2, 10**4, warm_up=(50, 100), least_sweeps=200 * (1 + number % 3))
    return Task(f"toy {number}", recipe, np.zeros(1), schedule, number, lambda _: verdict)


def traced_start(key, model, lanes):
    return jax.random.bernoulli(key, 0.1, (1, lanes)).astype(model.dtype)


def traced_tune(key, model, draws, power, ladder, rate):
    return STICKY.tune(key, model, draws, power, ladder, rate)


@pytest.fixture
def as_an_accelerator(monkeypatch):
    """One CPU device that takes stacked groups, as a GPU does, with three slots."""
    monkeypatch.setattr(slots, "MOST_SLOTS", 3)
    session = Session(SplineMethod())
    session.executor = Executor("cpu")
    session.executor.is_threaded = False
    return session


def test_slots_are_refilled_and_each_lake_gets_what_it_would_alone(as_an_accelerator, monkeypatch):
    tasks = [toy_task(number, STUCK if number == 1 else PASSING) for number in range(8)]
    session, widths, sharded = as_an_accelerator, [], devices.sharded
    monkeypatch.setattr(devices, "sharded", lambda *a: widths.append(a[0]) or sharded(*a))
    left = dict(session.sample_together([lambda task=task: task for task in tasks]))
    assert len(widths) == 3, "the start, the tuning and the chunk are each compiled once"
    assert list(left) != sorted(left) == list(range(8))
    for number, task in enumerate(tasks):
        session.ahead = left[number]
        assert session.ahead[task.name].is_finished == (number != 1)
        run, expected = session.sample(task), Session(SplineMethod()).sample(task)
        assert (run.sweeps, run.restarts) == (expected.sweeps, expected.restarts)
        np.testing.assert_array_equal(run.draws.position, expected.draws.position)


def test_one_lake_s_fault_does_not_end_the_others_in_their_slots(as_an_accelerator):
    tasks = [toy_task(0)._replace(diagnose=lambda _: 1 / 0), toy_task(1)]
    left = dict(as_an_accelerator.sample_together([lambda task=task: task for task in tasks]))
    assert not left[0]
    assert left[1]["toy 1"].is_finished


def test_slots_take_no_new_lake_once_time_is_up(as_an_accelerator):
    makers = {number: lambda n=number: toy_task(n) for number in range(8)}
    left = dict(slots.run_in_slots(as_an_accelerator.executor, makers, lambda: True))
    assert sorted(left) == list(range(8))
    assert sorted(number for number, ahead in left.items() if ahead) == [0, 1, 2]
