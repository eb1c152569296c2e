"""The fast algebra behind the proposals, and the likelihoods, against plain dense forms."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxchar import model as jm
from jaxchar.model.arrays import inverse_cholesky
from jaxchar.model.likelihoods import LIKELIHOODS
from jaxchar.sampling import lake_kernel, precision
from jaxchar.sampling.moves import clusters
from tests.exactness import LIMIT

pytestmark = pytest.mark.usefixtures("x64")
TIMES = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 44))
COMPONENT = jm.make_component(TIMES, 13, 1e3, level_sd=3.0, pad=True)
WEIGHTS = np.random.default_rng(1).random((48, 3))


def dense_precision(weights):
    design = COMPONENT.basis.design_matrix().toarray()
    return COMPONENT.local_precision().toarray() + design.T @ (weights[:, None] * design)


def test_banded_precision_and_its_solver_equal_dense_ones():
    right = np.random.default_rng(2).normal(size=(16, 3))
    bands = np.asarray(jax.jit(precision.posterior_bands)(COMPONENT, WEIGHTS))
    solved = np.asarray(jax.jit(precision.solve)(bands, right))
    for case in range(3):
        dense = dense_precision(WEIGHTS[:, case])
        np.testing.assert_allclose(jax.jit(precision.to_dense)(bands[..., case]), dense, atol=1e-10)
        np.testing.assert_allclose(solved[:, case], np.linalg.solve(dense, right[:, case]))


def test_inverse_cholesky_equals_lapack_s():
    matrices = np.stack([dense_precision(weights) for weights in WEIGHTS.T])
    ours = jax.jit(inverse_cholesky)(np.moveaxis(matrices, 0, -1))
    expected = np.linalg.inv(np.linalg.cholesky(matrices))
    np.testing.assert_allclose(np.moveaxis(ours, -1, 0), expected, atol=1e-12)


def test_the_metric_whitens_the_posterior_and_leaves_the_padding():
    modes = np.asarray(jax.jit(precision.component_metric)(COMPONENT, WEIGHTS[:, 0]).modes)
    covariance = np.linalg.inv(dense_precision(WEIGHTS[:, 0])[:13, :13])
    np.testing.assert_allclose(modes @ modes.T, np.pad(covariance, (0, 3)), atol=1e-6)


def test_a_rare_peak_pattern_gets_a_component_of_its_own():
    features = np.random.default_rng(0).normal(0, 0.01, (1, 6, 200))
    features[0, 2, [17, 90]] += 1
    unlike_groups = jax.jit(clusters.unlike_groups, static_argnums=(2, 3))
    [groups] = unlike_groups(jax.random.key(0), features, 12, 8).tolist()
    rare = [set(group) for group in groups if set(group) & {17, 90}]
    assert rare
    assert all(group <= {17, 90} for group in rare)


def test_starts_range_from_broad_peaks_to_narrow_ones():
    component = jm.make_component(TIMES, 23, 1e5)
    log_peaks = np.tile(np.sin(TIMES / 2)[:, None], 50)
    scattered = jax.jit(lake_kernel.scattered_peaks)(jax.random.key(0), component, log_peaks)
    width = (component.basis.design_matrix() @ np.asarray(scattered) > 0).mean(axis=0)
    assert width.max() > 0.9 * (log_peaks > 0).mean()
    assert width.min() < 0.3 * (log_peaks > 0).mean()


COUNT, MEAN = np.array([0.0, 1, 5, 300, 7]), np.array([0.4, 3, 5, 210, 1e9])
COUNTS = jm.Counts(COUNT, np.ones(5), np.arange(5) < 4)
YEARS = np.array([0.5, 4, 10, 30, 10])


@pytest.mark.parametrize("parameter", [-6.0, 0.0, 3.0])
def test_negbin_equals_scipy_s(parameter):
    size = np.maximum((4 + 10 * np.exp(1.2 * parameter)) * YEARS / 10, 1)
    mass = stats.nbinom.logpmf(COUNT, size, size / (size + MEAN))
    mass -= stats.poisson.logpmf(COUNT, COUNT)
    log_likelihood = jax.jit(jm.Likelihood.log_likelihood)
    ours = log_likelihood(jm.NegativeBinomial(YEARS), COUNTS, MEAN, np.array([parameter]))
    assert ours == pytest.approx(mass[:4].sum(), abs=1e-4)


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_scores_equal_autodiff_and_draws_agree_with_the_information(name):
    likelihood = LIKELIHOODS[name].for_samples(YEARS)
    parameters, mean = np.zeros((len(likelihood.names), 1)), MEAN[:, None]
    at_mean = jm.Counts(MEAN, np.ones(5), np.ones(5, bool))

    @jax.jit
    def slopes(mean, parameters):
        return (
            likelihood.score(COUNTS, mean, parameters),
            jm.Likelihood.score(likelihood, COUNTS, mean, parameters),
            likelihood.information(at_mean, mean, parameters),
        )

    score, by_autodiff, information = jax.device_get(slopes(mean, parameters))
    np.testing.assert_allclose(score, by_autodiff, atol=1e-10)
    many = np.tile(mean, 20_000), np.tile(parameters, 20_000)
    for drawn in (
        np.asarray(jax.jit(type(likelihood).draw)(likelihood, jax.random.key(0), *many)),
        likelihood.draw_in_numpy(np.random.default_rng(0), *many),
    ):
        errors = ((drawn - mean) / np.sqrt(mean**2 / information))[:4]
        for values in (errors, errors**2 - 1):
            assert (np.abs(values.mean(axis=1)) < LIMIT * stats.sem(values, axis=1)).all()


def test_a_likelihood_s_parameters_cannot_be_left_out():
    spline = jm.make_component(np.arange(5.0), 4, 1.0)
    model = jm.LakeModel(COUNTS, spline, spline, jm.NegativeBinomial(YEARS))
    with pytest.raises(ValueError, match="LakePosition"):
        jax.jit(jm.log_likelihood)(model, jm.Coefficients(np.zeros(4), np.zeros(4)))
