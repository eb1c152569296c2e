"""The approximation by which the manual says what the real data make of the range."""

import numpy as np

from jaxchar import model as jm
from scripts import range_gaussian


def test_a_gaussian_likelihood_is_recovered_from_its_posterior_s_draws():
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 120)
    component = jm.make_component(times, 40, 3000.0, level=1.0, level_sd=3.0)
    design, data = component.basis.design_matrix().toarray(), rng.normal(np.sin(9 * times), 0.5)
    precision = component.local_precision().toarray() + design.T @ design / 0.25
    mean = np.linalg.solve(precision, design.T @ data / 0.25 + 1 / 9)
    draws = rng.multivariate_normal(mean, np.linalg.inv(precision), 200_000)
    rows, observed = range_gaussian.lake_likelihood(component, draws)

    curves = design @ draws[:300].T
    exact = -np.square(curves - data[:, None]).sum(axis=0) / 0.5
    approximate = -np.square(rows @ curves - observed[:, None]).sum(axis=0) / 2
    assert (approximate - exact).std() < 0.15 * exact.std()
