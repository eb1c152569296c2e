"""The network that reads local fires, as a modeller imports it, and the script that trains it."""

from importlib import resources

import jax
import numpy as np
import pytest
from scipy import special

from jaxchar import model
from jaxchar.methods.pulses import peak_count
from jaxchar.methods.pulses.filtering import smoothed_samples
from jaxchar.methods.pulses.rule import rule_terms, stored_rule
from jaxchar.superseded.neural_rule.inputs import WINDOW_YEARS
from jaxchar.simulation import Scenario, simulate
from scripts.training import calibration, copies, examples, network


def inputs(record, size=None):
    return model.make_rule_inputs(record.count, *smoothed_samples(record)[:2], size=size)


def read(record):
    return jax.device_get(jax.jit(model.read_fires)(model.stored_fire_rule(), inputs(record)))


@pytest.fixture(scope="module")
def records():
    return [simulate(Scenario(years=years), seed=years).record for years in (1200, 2500, 4000)]


def test_a_padded_batch_equals_its_records_read_singly(records):
    stacked = jax.tree.map(lambda *parts: np.stack(parts), *(inputs(r, 512) for r in records))
    batch = jax.jit(jax.vmap(model.read_fires, (None, 0)))(model.stored_fire_rule(), stacked)
    for row, record in enumerate(records):
        single = read(record)
        np.testing.assert_allclose(batch.fires[row, : len(record)], single.fires, atol=1e-4)
        assert not batch.fires[row, len(record) :].any()
        np.testing.assert_allclose([part[row] for part in batch[1:]], single[1:], atol=1e-3)


def test_the_context_equals_one_from_dense_windows(records):
    given, context = inputs(records[2]), model.stored_fire_rule().contexts[0]
    state = np.random.default_rng(0).normal(size=(len(given.years), 32)).astype(np.float32)

    def dense(layer, values):
        return values @ layer.weight + layer.bias

    summary = np.maximum(dense(context.summarise, state), 0)
    mean, age = np.average(summary, 0, given.years), np.cumsum(given.years) - given.years / 2
    ahead, windows = age[None] - age[:, None], []
    for years in WINDOW_YEARS:
        inside = (min(years, 0) <= ahead) & (ahead < max(years, 0)) & (ahead != 0)
        weight = (inside + np.eye(len(age)) / 2) * given.years
        total = weight @ (summary - mean)[:, :12]
        windows.append(3 * total / (weight.sum(axis=1, keepdims=True) + abs(years) / 5))
    hidden = dense(context.from_windows, np.hstack(windows)) + dense(context.from_record, mean)
    expected = dense(context.back, np.maximum(hidden, 0))
    np.testing.assert_allclose(context(jax.numpy.asarray(state), given), expected, atol=2e-3)


def test_the_rule_is_small():
    assert len(resources.files(model).joinpath("rule.npz").read_bytes()) < 1e6


@pytest.mark.slow
def test_the_rule_s_doubt_is_calibrated_on_lakes_that_it_has_not_seen():
    """One lake from each landscape, so that the errors are independent."""
    lakes = [next(examples.lakes(seed, 1)) for seed in range(300_000, 300_120)]
    stacked = jax.tree.map(lambda *parts: np.stack(parts), *(inputs(k.record, 1024) for k in lakes))
    found = jax.jit(jax.vmap(model.read_fires, (None, 0)))(model.stored_fire_rule(), stacked)
    found, burns = jax.device_get(found), np.array([k.scenario.local_fires for k in lakes])
    true = np.log([len(lake.fires) + 0.5 for lake in lakes])[burns]
    error = true - found.log_fires[burns]
    score = error / found.log_fires_sd[burns]
    assert abs(score.mean()) < 3 / np.sqrt(len(score))
    assert abs(score.var() - 1) < 3 * np.std(score**2) / np.sqrt(len(score))
    assert error.std() < 0.6 * true.std()
    chance = special.expit(found.log_odds_of_burning)
    assert abs((burns - chance).sum()) < 3 * np.sqrt((chance * (1 - chance)).sum())


def test_a_copy_holds_the_same_charcoal_in_the_same_years(records):
    record, rng = records[2], np.random.default_rng(0)
    merged, thinned = copies.merged(record), copies.thinned(rng, record, 0.5)
    assert (len(merged), merged.count.sum()) == (len(record) // 2, record.count.sum())
    assert abs(thinned.count.sum() - record.count.sum() / 2) < 3 * np.sqrt(record.count.sum() / 4)
    for _ in range(6):
        np.testing.assert_allclose(*copies.pair(rng, record).years.sum(axis=1), rtol=0.01)


@pytest.mark.slow
def test_the_script_learns_a_rule_of_the_stored_form():
    rng = np.random.default_rng(0)
    lakes = [lake for seed in range(30) for lake in examples.lakes(seed, 8)]
    lakes = [lake for lake in lakes if 272 < len(lake.record) <= 384]  # One length compiles once.
    pairs = [copies.pair(rng, lake.record) for lake in lakes if copies.can_teach(lake.record)]
    taught = [examples.example(rng, lake) for lake in lakes]
    trained = network.train(taught, 80, report=lambda text: None)
    trained = network.train(taught, 10, trained, pairs, report=lambda text: None)
    batch = next(network.batches(rng, taught))
    before, after = (
        jax.jit(jax.vmap(network.losses, (None, 0, 0, 0, 0)))(one, *batch)["sample"].mean()
        for one in (model.FireRule(), trained)
    )
    assert after < 0.8 * before

    cases = [c for seed in range(15) for c in calibration.cases(model.stored_fire_rule(), seed)]
    rebuilt, stored = calibration.calibrate(cases, 0), stored_rule()
    for part in ("weights", "regimes", "familiar"):
        assert getattr(rebuilt, part).keys() == getattr(stored, part).keys()
    terms = [rule_terms(case.filtered, case.pulses, case.reading) for case in cases]
    apart = [
        np.subtract(*(special.expit(rule.log_odds(own)) for rule in (rebuilt, stored)))
        for own in terms
    ]
    assert np.abs(np.concatenate(apart)).mean() < 0.03


def test_the_second_opinion_moves_the_count_half_way_and_widens_it():
    """Ten certain pulses fill a tenth of the record, against the network's forty fires."""
    peaks = peak_count.PeakTerms(np.tile([1.0, 0, 0], (10, 1)), 0.01)
    reading = model.FireReading(np.zeros(5), *map(np.array, (np.log(42), 0.3, 0.0, 0.0)))
    both = peak_count.averaged(reading, peaks, peak_count.PeakCount([50, 0, 0], -0.2, 2, 1))
    assert np.exp(both.log_fires) == pytest.approx(21, rel=1e-5)
    assert both.log_fires_sd == pytest.approx(np.hypot(0.3, np.log(2)), rel=1e-5)
