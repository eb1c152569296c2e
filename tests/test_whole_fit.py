"""A whole fit as a pure function, under the caller's `jit` and `vmap`."""

import jax
import numpy as np
import pytest

from jaxchar import model as jm
from jaxchar.sampling import diagnostics, sample_lake
from tests.exactness import LIMIT, with_counts
from tests.lake_problem import draw_counts, draw_prior


def test_traced_diagnostics_are_blackjax_s():
    """From chains that alternate to chains that never mix, with ties, and with some set apart."""
    theirs = pytest.importorskip("blackjax").diagnostics
    draws = 61
    values = np.random.default_rng(0).normal(size=(4, draws, 400)).astype("float32")
    for draw in range(1, draws):
        values[:, draw] += np.linspace(-0.5, 0.99, 400) * values[:, draw - 1]
    values[0, :, ::3] += 2
    halves = np.concatenate([values[:, : draws // 2], values[:, -(draws // 2) :]])
    tied = values[:, : draws // 2 * 2, -1].round()

    @jax.jit
    def both(values, halves, tied):
        ess = diagnostics.effective_size(values)
        ours = (diagnostics.split_rhat(values), diagnostics.rank_rhat(tied), ess)
        with jax.numpy_rank_promotion("allow"):
            rhat, ess = (
                theirs.potential_scale_reduction(halves),
                theirs.effective_sample_size(halves),
            )
            return ours, (rhat, theirs.rhat(tied), ess)

    with jax.numpy_dtype_promotion("standard"):
        (*ours, ess), (*expected, their_ess) = both(values, halves, tied)
    for rhat, their_rhat in zip(ours, expected, strict=True):
        np.testing.assert_allclose(rhat, their_rhat, rtol=1e-4)
    np.testing.assert_allclose(ess, diagnostics.effective_size(values), rtol=1e-3)
    # Theirs sums the correlations for half a pair longer.
    assert np.median(np.abs(ess / their_ess - 1)) < 0.03


@pytest.mark.slow
def test_vmapped_fits_of_records_from_the_prior_cover_the_truth():
    ages, records = 10.0 * np.arange(60), 40
    template = jm.LakeModel(
        jm.make_counts(np.zeros(60), np.ones(60)),
        jm.make_component(ages, 6, 10.0, level=1.5, level_sd=0.5),
        jm.make_component(ages, 21, 3e5, level=-1.0, level_sd=2.0),
    )
    truth = draw_prior(template, np.random.default_rng(0), records)

    def fit(key, truth):
        count_key, key = jax.random.split(key)
        count = draw_counts(count_key, template, jax.tree.map(lambda a: a[..., None], truth))
        options = {"draws": 80, "chains": 2, "replicas": 2, "warm_up": (50, 100), "thinning": 3}
        return sample_lake(key, with_counts(template, count), **options)

    keys = jax.random.split(jax.random.key(0), records)
    fits = jax.device_get(jax.jit(jax.vmap(fit, (0, -1)))(keys, truth))
    true = np.asarray(jm.probability_of_fire(template, truth)).T
    ranks = (fits.p_fire < true[..., None, None]).mean(axis=(2, 3))
    for level in (0.5, 0.95):
        covered = (np.abs(ranks - 0.5) < level / 2).mean(axis=1)
        assert abs(covered.mean() - level) < LIMIT * covered.std() / np.sqrt(records) < 0.15

    for i in range(5):
        same = diagnostics.diagnose(np.moveaxis(fits.p_fire[i], 0, -1), [fits.log_likelihood[i]])
        assert fits.rhat_max[i] == pytest.approx(same.rhat_max, abs=1e-3)
        assert fits.ess_min[i] == pytest.approx(same.ess_min, rel=1e-3)
