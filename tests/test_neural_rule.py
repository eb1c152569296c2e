"""The frozen network that reads local fires, as a modeller imports it."""

import jax
import numpy as np
import pytest

from jaxchar import model
from jaxchar.methods.pulses.filtering import smoothed_samples
from jaxchar.simulation import Scenario, simulate
from jaxchar.superseded.neural_rule.inputs import WINDOW_YEARS

RELEASED = [9.56291, 2.22174, 0.27078, 8.75675, -11.28323]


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


def test_it_reads_a_record_as_it_did_at_its_release():
    count, years = 3 + 90.0 * (np.arange(200) % 23 == 5), np.full(200, 10.0)
    found = model.read_fires(model.stored_fire_rule(), model.make_rule_inputs(count, years, years))
    np.testing.assert_allclose([found.fires.sum(), *found[1:]], RELEASED, rtol=1e-3)
