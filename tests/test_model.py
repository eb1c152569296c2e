import json

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.interpolate import CubicSpline

from jaxchar import model as jm
from jaxchar.model.arrays import padded_size
from jaxchar.model.components import to_intensity
from jaxchar.sampling import init, lake_kernel, make_ladder

pytestmark = pytest.mark.usefixtures("x64")
TIMES = np.cumsum(np.random.default_rng(0).uniform(0.2, 2, 37))
COUNT = np.random.default_rng(1).poisson(3, 37)


def lake(pad):
    return jm.LakeModel(
        jm.make_counts(COUNT, np.gradient(TIMES), pad=pad),
        jm.make_component(TIMES, 6, 30.0, pad=pad),
        jm.make_component(TIMES, 13, 1e6, level=-2.0, level_sd=10.0, pad=pad),
        fire_cost=np.gradient(TIMES) / 30,
    )


def in_terms_of_knot_values(points, knots):
    basis = jm.spline_basis(points, knots)
    change = np.linalg.inv(jm.spline_basis(knots, knots).design_matrix().toarray())
    return basis.design_matrix() @ change, change.T @ basis.penalty_matrix() @ change


def test_basis_and_penalty_equal_mgcv(data):
    reference = {
        k: np.array(v)
        for k, v in json.loads((data / "reference/mgcv_cr_basis.json").read_text()).items()
    }
    design, penalty = in_terms_of_knot_values(reference["x"], reference["knots"])
    np.testing.assert_allclose(design, reference["basis"], rtol=0, atol=1e-10)
    np.testing.assert_allclose(penalty, reference["penalty"], rtol=0, atol=1e-10)


@given(st.lists(st.floats(0.05, 5), min_size=3, max_size=12))
def test_basis_is_the_natural_cubic_spline(gaps):
    knots = np.r_[0, np.cumsum(gaps)]
    points, values = np.linspace(0, knots[-1], 50), np.sin(3 * np.arange(len(knots)))
    spline = CubicSpline(knots, values, bc_type="natural")
    design, penalty = in_terms_of_knot_values(points, knots)
    a, b = spline(knots[:-1], 2), spline(knots[1:], 2)
    np.testing.assert_allclose(design @ values, spline(points), atol=1e-8)
    assert values @ penalty @ values == pytest.approx((gaps * (a * a + a * b + b * b)).sum() / 3)


def test_basis_can_be_built_under_jit_and_vmap():
    points, knots = np.linspace(0, 1, 9), np.array([[0, 0.2, 0.5, 0.6, 1], [0, 0.1, 0.3, 0.9, 1]])
    traced = jax.jit(jax.vmap(jm.spline_basis, in_axes=(None, 0)))(points, knots)
    plain = jm.spline_basis(points, knots[1])
    np.testing.assert_allclose(traced.weights[1], plain.weights, atol=1e-12)
    np.testing.assert_allclose(traced.penalty_root[1], plain.penalty_root, atol=1e-10)


def test_densities_equal_their_dense_forms():
    model, rng = lake(pad=False), np.random.default_rng(2)
    position = jm.Coefficients(rng.normal(size=6), rng.normal(size=13))
    parts = (model.background, model.foreground)
    logs = [part.basis.design_matrix() @ c for part, c in zip(parts, position, strict=True)]
    mean = np.exp(logs).sum(axis=0) * np.gradient(TIMES)
    likelihood = (stats.poisson.logpmf(COUNT, mean) - stats.poisson.logpmf(COUNT, COUNT)).sum()
    prior = -np.square(position.foreground + 2).sum() / 200 - sum(
        c @ part.basis.penalty_matrix() @ c / (2 * part.penalty) + log.mean() ** 2 / 2e7
        for part, c, log in zip(parts, position, logs, strict=True)
    )
    share = np.exp(logs[1]) / np.exp(logs).sum(axis=0)
    prior -= np.gradient(TIMES) @ share / 30
    functions = (jm.log_likelihood, jm.log_posterior, jm.probability_of_fire)
    fit, posterior, p_fire = jax.jit(lambda *at: [f(*at) for f in functions])(model, position)
    assert fit == pytest.approx(likelihood, rel=1e-12)
    assert posterior == pytest.approx(likelihood + prior, rel=1e-12)
    np.testing.assert_allclose(p_fire, share)


def test_lanes_equal_vmap():
    model, rng = lake(pad=False), np.random.default_rng(3)
    position = jm.Coefficients(rng.normal(size=(6, 4)), rng.normal(size=(13, 4)))
    by_lanes = jax.jit(jm.log_posterior)(model, position)
    by_vmap = jax.jit(jax.vmap(jm.log_posterior, (None, -1)))(model, position)
    np.testing.assert_allclose(by_lanes, by_vmap)


def test_padding_changes_neither_density_nor_gradient():
    rng = np.random.default_rng(4)
    padded = jm.Coefficients(rng.normal(size=8), rng.normal(size=16))
    plain = jm.Coefficients(padded.background[:6], padded.foreground[:13])
    evaluate = jax.jit(jax.value_and_grad(jm.log_posterior, 1))
    value, gradient = evaluate(lake(pad=False), plain)
    padded_value, padded_gradient = evaluate(lake(pad=True), padded)
    assert float(padded_value) == pytest.approx(float(value), rel=1e-13)
    for short, long in zip(gradient, padded_gradient, strict=True):
        np.testing.assert_allclose(
            long, np.pad(np.asarray(short), (0, len(long) - len(short))), atol=1e-10
        )


@pytest.mark.slow
def test_kernel_never_moves_padding():
    model, rng = lake(pad=True), np.random.default_rng(5)
    start = lake_kernel.scattered_start(rng, model, 8)
    proposals = lake_kernel.learn_proposals(rng, model, start, make_ladder(2))
    end = jax.jit(lake_kernel.step)(jax.random.key(0), init(start), model, proposals)[0].position
    assert not end.background[6:].any()
    assert not end.foreground[13:].any()
    assert (end.foreground[:13] != start.foreground[:13]).any(axis=1).all()


def test_wild_intensity_at_a_held_out_sample_adds_nothing():
    counts = jm.Counts(np.array([2.0, 9]), np.ones(2), np.array([True, False]))
    terms = jax.jit(lambda logs: counts.log_likelihood_terms(to_intensity(logs)))
    np.testing.assert_allclose(terms(np.array([np.log(2), 500.0])), 0, atol=1e-12)


def test_sizes_are_few_and_close():
    sizes = np.arange(64, 4097)
    padded = np.array([padded_size(int(size)) for size in sizes])
    assert (padded >= sizes).all()
    assert (padded <= 1.25 * sizes).all()
    assert len(set(padded)) == 25
