"""Stopping, restarting and bookkeeping, on toy kernels."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxchar import InputError
from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.lake import unconverged_note
from jaxchar.sampling import Executor, Info, chunks, diagnostics
from jaxchar.sampling.runtime import driver
from jaxchar.sampling.runtime.alone import Alone
from jaxchar.sampling.runtime.driver import next_scans
from jaxchar.sampling.session import Session
from jaxchar.sampling.state import Recipe

RARE = 0.1
PASSING, STUCK = diagnostics.Diagnostics(1.0, 1e4), diagnostics.Diagnostics(2.0, 5.0)


class Proposals(NamedTuple):
    ladder: Any


def toy(start, move):
    def step(key, state, model, proposals):
        moved = state._replace(position=move(key, state.position), sweep=state.sweep + 1)
        return moved, Info(*[0 * state.step_size] * 3)

    return Recipe(start, lambda *a: Proposals(a[4]), step, is_traceable=False)


# A position is its lane's first number, and the sweeps that it has had.
CLOCK = toy(
    lambda rng, model, lanes: np.array([np.arange(lanes), np.zeros(lanes)]),
    lambda key, position: position.at[1].add(1.0),
)


def flip(key, position):
    leaves = jnp.where(position > 0, 1 - RARE, RARE) / 150
    return jnp.where(jax.random.uniform(key, position.shape) < leaves, 1 - position, position)


STICKY = toy(lambda rng, model, lanes: 1.0 * (rng.random((1, lanes)) < RARE), flip)


def alone(recipe, schedule, diagnose=lambda _: PASSING, seed=0, p_fire=None, model=()):
    return Alone(Executor(), driver.Task("toy", recipe, model, schedule, seed, diagnose, p_fire))


def finish(recipe, schedule, diagnose, seed=0):
    running = alone(recipe, schedule, diagnose, seed)
    while not running.run.finished:
        running.advance()
    return running, running.run


def finish_resuming(*arguments, **options):
    """Each chunk is taken by a new driver, from the last one's checkpoint."""
    running = alone(*arguments, **options)
    while not running.run.finished:
        running.advance()
        saved, running = running.to_arrays(), alone(*arguments, **options)
        running.from_arrays(saved)
    return running.run


def test_a_first_pass_is_confirmed_over_as_long_again():
    verdicts = iter(
        [STUCK._replace(rhat_max=1.08), PASSING, STUCK._replace(rhat_max=1.08), PASSING]
    )
    lengths = []

    def diagnose(draws):
        lengths.append(4 * draws.log_likelihood.shape[1])
        return next(verdicts)

    finish(CLOCK, driver.Schedule(4, 2, 10**5), diagnose)
    assert lengths == [400, 600, 1200, 1600]


@pytest.mark.slow
def test_stopping_does_not_under_weight_a_sticky_mode(monkeypatch):
    schedule = driver.Schedule(4, 1, 10**6, warm_up=(1,), patience=10**6)

    def diagnose(draws):
        return diagnostics.diagnose(np.moveaxis(draws.position, 0, -1), [])

    def mean_when_stopped(seed):
        """The driver needs no device, so the chains are NumPy's: those of `STICKY`."""
        running = driver.Driver(Executor(), driver.Task("", STICKY, (), schedule, 0, diagnose))
        rng, sweeps = np.random.default_rng(seed), 200_000
        first, turns = rng.random((4, 1)) < RARE, np.arange(200)[None] % 2 == 1
        stays = rng.geometric(np.where(first ^ turns, 1 - RARE, RARE) / 150)
        modes = [np.repeat(*chain) for chain in zip(first ^ turns, stays, strict=True)]
        position = np.array([[np.resize(mode, sweeps) for mode in modes]], float)
        while not running.run.finished:
            chunk = position[..., running.run.sweeps :][..., : chunks.SWEEPS]
            running.took(driver.Stage.SWEEP, chunks.Draws(chunk, chunk[0]))
        return running.run.draws.position.mean()

    def shortfall():
        means = list(map(mean_when_stopped, range(300)))
        return (RARE - np.mean(means)) / stats.sem(means)

    confirmed = shortfall()
    check = driver.Driver._check

    def stop_at_the_first_pass(self):
        self.run.passed_at = 1
        check(self)

    monkeypatch.setattr(driver.Driver, "_check", stop_at_the_first_pass)
    assert shortfall() > confirmed + 2


@pytest.mark.parametrize(("least_chains", "chains"), [(4, 4), (8, 8)])
def test_chains_that_disagree_are_tuned_again_and_then_heated(least_chains, chains):
    schedule = driver.Schedule(
        8, 4, 10**5, most_replicas=8, least_chains=least_chains, patience=400
    )
    verdicts = iter([STUCK] * 4)
    running, run = finish(CLOCK, schedule, lambda _: next(verdicts, PASSING))
    assert (run.restarts, run.chains, run.replicas) == (2, chains, 8)
    first_lanes, sweeps = run.draws.position
    assert sweeps.min() == run.sweeps - run.kept_sweeps + run.thinning > 2500
    # No old chain feeds two new ones, so they stay independent.
    sources = running.chains().state.position[0].reshape(chains, -1) // 4
    assert sum(len(set(row)) for row in sources) == 8
    assert len(np.unique(first_lanes)) == chains


def test_two_replicas_double_at_no_cost_in_chains():
    schedule = driver.Schedule(8, 2, 10**5, most_replicas=8, patience=400, first_heated=1)
    verdicts = iter([STUCK])
    run = finish(CLOCK, schedule, lambda _: next(verdicts, PASSING))[1]
    assert (run.restarts, run.chains, run.replicas) == (1, 8, 4)


def test_more_sweeps_are_advised_only_where_they_can_help():
    def advice(verdict, max_sweeps):
        schedule = driver.Schedule(8, 4, max_sweeps, patience=400)
        return unconverged_note(finish(CLOCK, schedule, lambda _: verdict)[1], "")

    assert advice(STUCK, 1500).endswith("raise --max-sweeps.")
    assert advice(diagnostics.Diagnostics(1.07, 60), 6000).endswith("raise --max-sweeps.")
    assert "--search-seed" in (stuck := advice(STUCK, 6000))
    assert "--max-sweeps" not in stuck


def test_the_parts_that_lag_take_more_turns_and_give_them_back():
    lagging = next_scans([], np.array([900.0, 300, 250, 12]), 200)
    assert np.rint(lagging).tolist() == [1, 1, 1, 4]
    assert next_scans(lagging, np.array([20.0, 20, 20, 200]), 200)[-1] < 1.5
    assert next_scans(lagging, np.array([900.0, 900, 900, 3000]), 200)[-1] < 1.5


def test_memory_stops_growing_with_sweeps():
    _, run = finish(CLOCK, driver.Schedule(8, 2, 50_000, patience=10**6), lambda _: STUCK)
    sweeps = run.draws.position[1, 0]
    assert run.sweeps >= 50_000
    assert len(sweeps) <= 500
    assert np.ptp(np.diff(sweeps)) == 0


def test_tuning_recalls_earlier_rounds_but_not_the_starts():
    running = alone(CLOCK, driver.Schedule(16, 4, 10**5))
    while not running.is_warm:
        running.advance()
    training = chunks.in_groups(running.chains().training, running.problem.layout.lanes)
    (lanes, sweeps), power = chunks.for_tuning(training)
    assert 0 < sweeps.min() <= 450 < sweeps.max()
    assert len(set(lanes)) == 64
    assert len(power) == 32 * chunks.MEMORIES
    assert ((power == 1) == (lanes % 4 == 0)).all()


def test_a_run_resumed_at_any_chunk_is_the_same():
    schedule = driver.Schedule(8, 2, 4000, most_replicas=4, patience=400)
    expected = finish(STICKY, schedule, lambda _: STUCK)[1]
    run = finish_resuming(STICKY, schedule, lambda _: STUCK)
    assert run.replicas == 4
    np.testing.assert_array_equal(run.draws.position, expected.draws.position)


def test_a_checkpoint_of_another_layout_is_refused_in_words():
    class Older:
        def load(self, name):
            return {"kept_chunks": np.asarray(0)}

    session = Session(SplineMethod())
    session.checkpoints = Older()
    with pytest.raises(InputError, match=r"another version.*--overwrite"):
        session.sample(alone(CLOCK, driver.Schedule(4, 1, 100)).task)
