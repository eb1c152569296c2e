"""The approximation by which the manual says what the real data make of the range."""

import numpy as np

from jaxchar import model as jm
from scripts import range_gaussian


def test_a_likelihood_taken_from_draws_gives_the_posterior_under_another_prior():
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 120)
    component = jm.make_component(times, 40, 3000.0, level=1.0, level_sd=3.0)
    design, data = component.basis.design_matrix().toarray(), rng.normal(np.sin(9 * times), 0.5)
    precision = component.local_precision().toarray() + design.T @ design / 0.25
    mean = np.linalg.solve(precision, design.T @ data / 0.25 + 1 / 9)
    draws = rng.multivariate_normal(mean, np.linalg.inv(precision), 200_000)
    rows, observed = range_gaussian.lake_likelihood(component, draws)

    prior = jm.make_component(times, 40, 100.0, level_sd=0.5).local_precision().toarray()

    def posterior(rows, observed):
        covariance = np.linalg.inv(prior + rows.T @ rows)
        return covariance @ rows.T @ observed, np.sqrt(np.diag(covariance))

    (ours, sd), (exact, exact_sd) = (
        posterior(rows @ design, observed),
        posterior(2 * design, 2 * data),
    )
    assert np.abs((ours - exact) / exact_sd).max() < 0.2
    assert np.abs((mean - exact) / exact_sd).mean() > 0.2
    np.testing.assert_allclose(sd, exact_sd, rtol=0.02)
