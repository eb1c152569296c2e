"""The threshold method's arithmetic, against plain loops, and under JAX."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from jaxchar import backend
from jaxchar import model as jm
from jaxchar.methods.peaks import noise, smoothers
from jaxchar.methods.peaks.char_results import kolmogorov_p
from jaxchar.methods.peaks.options import SMOOTHERS
from jaxchar.methods.peaks.steps import without_gaps


def half_up(value):
    return math.floor(value + 0.5)


def spiky(steps=90, seed=0):
    rng = np.random.default_rng(seed)
    return rng.gamma(4, size=steps) + 30 * rng.random(steps) * (rng.random(steps) < 0.12)


def plain_lowess(y, span, passes=0):
    k, trust = min(int(span) | 1, len(y)), np.ones(len(y))
    for _ in range(passes + 1):
        usable, smooth = np.flatnonzero(trust), []
        for i in range(len(y)):
            near = usable[np.argsort(np.abs(usable - i))[:k]]
            weight = (1 - (np.abs(near - i) / np.abs(near - i).max()) ** 3) ** 3 * trust[near]
            smooth.append(np.polyfit(near - i, y[near], 1, w=np.sqrt(weight))[1])
        scaled = (y - smooth) / (6 * np.median(np.abs(y - smooth)))
        trust = np.where(np.abs(scaled) < 1, (1 - scaled**2) ** 2, 0)
    return np.array(smooth)


def plain_mode(window):
    held, edges = np.histogram(window, 100)
    return np.median(((edges[1:] + edges[:-1]) / 2)[held == held.max()])


def plain_moving(statistic, y, span):
    n, half, values = len(y), half_up(span / 2), []
    for i in range(1, n + 1):
        first, last = half_up(i - span / 2), half_up(i + span / 2)
        if i <= half:
            first, last = 1, half_up(span)
        elif i >= n - half:
            first, last = n - half_up(span), n
        values.append(statistic(y[first - 1 : last]))
    return plain_lowess(np.array(values), span)


def plain_mean(y, span):
    reaches = (min(i, len(y) - 1 - i, (int(span) - 1) // 2) for i in range(len(y)))
    return np.array([y[i - reach : i + reach + 1].mean() for i, reach in enumerate(reaches)])


PLAIN = {
    "lowess": plain_lowess,
    "robust-lowess": lambda y, span: plain_lowess(y, span, 5),
    "mean": plain_mean,
    "median": lambda y, span: plain_moving(np.median, y, span),
    "mode": lambda y, span: plain_moving(plain_mode, y, span),
}


def plain_mixture(x):
    mean, variance, share = x[[0, -1]], np.full(2, x.var() * (1 + 1e-5)), np.full(2, 0.5)
    before = -np.inf
    while True:
        logs = np.log(share) + stats.norm.logpdf(x[:, None], mean, np.sqrt(variance))
        if (now := special.logsumexp(logs, axis=1).sum()) - before <= 0.03 * np.log(len(x)):
            return mean.min(), np.sqrt(variance[mean.argmin()])
        belongs, before = special.softmax(logs, axis=1), now
        share, mean = belongs.mean(axis=0), x @ belongs / belongs.sum(axis=0)
        variance = np.average((x[:, None] - mean) ** 2, 0, belongs) + 1e-5 * x.var()


def windows(series, reach):
    return [series[max(i - reach, 0) : i + reach + 1] for i in range(len(series))]


def test_the_flag_offers_every_smoother_in_charanalysis_s_order():
    assert tuple(smoothers.SMOOTHERS) == SMOOTHERS == tuple(PLAIN)


@pytest.mark.parametrize("span", [9, 20, 33.3])
@pytest.mark.parametrize("smoother", PLAIN)
def test_a_smoother_equals_its_plain_loop(smoother, span, monkeypatch):
    monkeypatch.setattr(backend, "_CELLS_PER_BLOCK", 500)
    ours = jm.smooth_background(spiky(), span, smoother)
    np.testing.assert_allclose(ours, PLAIN[smoother](spiky(), span), rtol=1e-8)


@given(st.sampled_from(list(PLAIN)), st.integers(5, 40), st.floats(5, 80), st.floats(0, 1e6))
def test_a_constant_record_is_its_own_background_and_has_no_peak(smoother, steps, span, level):
    even = jm.EvenSteps(*np.full((4, steps), level + 1e-3))
    ours = jm.threshold_analysis(even, 10, 10 * span, smoother=smoother)
    np.testing.assert_allclose(ours.background, even.char)
    assert not ours.is_peak.any()


@given(st.integers(0, 1000), st.floats(0.7, 40))
def test_steps_weigh_each_sample_by_its_overlap(seed, step):
    rng = np.random.default_rng(seed)
    edges = np.cumsum(rng.uniform(0.5, 20, 31))
    top, bot = np.delete([edges[:-1], edges[1:] + 0.3], [10, 11], axis=1)
    count, volume, rate = rng.uniform(1, 9, (3, len(top)))
    starts = -3 + step * np.arange(int(edges[-1] / step))[:, None]
    weight = np.maximum(np.minimum(bot, starts + step) - np.maximum(top, starts), 0) / step
    weight[weight.sum(axis=1) == 0] = np.nan
    even = jm.interpolate_char(top, bot, count, volume, rate, -3, step, len(starts))
    np.testing.assert_allclose(even.count, weight @ count, atol=1e-4)
    np.testing.assert_allclose(even.char, (weight @ (count / volume)) * (weight @ rate), atol=1e-4)


def test_missing_steps_lie_on_the_line_through_their_neighbours():
    filled = without_gaps(np.array([np.nan, 1, 2, np.nan, np.nan, 8, 7, np.nan]))
    np.testing.assert_allclose(filled, [0, 1, 2, 4, 6, 8, 7, 6])


def test_the_noise_equals_a_plain_fit_to_each_window():
    series = spiky() - 4
    ours = np.transpose(jm.fit_noise(series, 25))
    np.testing.assert_allclose(ours, [plain_mixture(x) for x in windows(series, 13)], rtol=1e-7)
    whole = np.transpose(jm.fit_noise(series, None))
    np.testing.assert_allclose(whole, [plain_mixture(series)] * len(series), rtol=1e-7)
    mirrored = [np.std([x[x <= 0], -x[x <= 0]], ddof=1) for x in windows(series, 13)]
    gaussian = jm.fit_noise(series + 1, 25, mixture=False, neutral=1)
    np.testing.assert_allclose(gaussian, [np.ones(len(series)), mirrored])


def test_the_gaussian_stands_in_where_under_four_values_are_not_neutral():
    series = np.r_[np.zeros(20), -1, 5, np.nan, 2]
    np.testing.assert_array_equal(jm.fit_noise(series, None), jm.fit_noise(series, None, False))


def test_the_index_equals_kelly_s_plain_loop():
    series, expected = np.random.default_rng(0).gamma(2, size=120), []
    for window in windows(series, 10):
        signal, rest = window[window > 5], window[window <= 5]
        z = (signal - rest.mean()) / rest.std(ddof=1) * (len(rest) - 2) / len(rest)
        expected.append(z.mean() if len(signal) else 0)
    assert 0 in expected
    ours = noise.signal_to_noise_index(series, np.full(120, 5.0), 20)
    np.testing.assert_allclose(ours, np.maximum(plain_lowess(np.array(expected), 20), 0))


def test_the_minimum_count_test_looks_no_further_than_the_next_flag():
    count = np.array([90, 2, 9, 30.5, 12, 8, 20, 0, 0.0])
    volume, flags = np.array([1, 1, 1, 2, 1, 3, 1, 1, 1.0]), np.isin(np.arange(9), [1, 4, 6])
    p = jm.minimum_count_p(flags, count, volume, step=30)
    d = (abs(8 - 39 * 0.6) - 0.5) / np.sqrt(39 * 0.6 * 0.4)
    assert p[4] == pytest.approx(stats.norm.sf(d))
    assert np.isnan(p[~flags]).all()
    assert jm.minimum_count_p(np.arange(9) == 8, count, volume, 30)[8] == 0


def test_the_goodness_of_fit_equals_scipy_s():
    rng = np.random.default_rng(0)
    number = np.r_[rng.integers(2, 141, 300), rng.integers(141, 900, 30)]
    gap = np.clip(rng.uniform(0.3, 4.5, 330) / np.sqrt(number), 0.51 / number, 0.99)
    error = np.abs(kolmogorov_p(gap, number) - stats.kstwo.sf(gap, number))
    assert error[:300].max() < 1e-9
    assert error[300:].max() < 3e-4


@pytest.mark.parametrize("smoother", ["median", "robust-lowess", "mean"])
def test_a_very_wide_window_is_near_the_exact_one(smoother, monkeypatch):
    char = np.repeat(spiky(150), 8)
    even = jm.EvenSteps(100 * char, char**0, char, char)
    exact = jm.threshold_analysis(even, 1, 440, smoother=smoother)
    monkeypatch.setattr(backend, "WIDEST_EXACT_WINDOW", 400)
    quick = jm.threshold_analysis(even, 1, 440, smoother=smoother)
    np.testing.assert_allclose(quick.background, exact.background, rtol=0.01)
    np.testing.assert_allclose(quick.threshold, exact.threshold, rtol=0.03)
    assert not np.array_equal(quick.threshold, exact.threshold)


CHOICES = [
    {"smoother": "lowess", "transform": "ln", "mixture": False},
    {"smoother": "robust-lowess", "local": False},
    {"smoother": "mean", "ratio": True},
    {"smoother": "median", "transform": "log10"},
    {"smoother": "mode"},
]


def compiled(function):
    """Unoptimised, since it runs only once."""
    return jax.jit(jax.vmap(function), compiler_options={"xla_backend_optimization_level": 0})


def from_counts(count, percentile, **choices):
    edges, ones = 9.0 * np.arange(len(count) + 1), np.ones(len(count))
    even = jm.interpolate_char(edges[:-1], edges[1:], count, ones, ones, -10.0, 10.0, 82)
    return jm.threshold_analysis(even, 10.0, 250.0, percentile, **choices)


def check_against_numpy(choices, dtype, tolerance):
    counts = np.round([3 * spiky(seed=seed) for seed in range(3)])
    levels = np.array([0.95, 0.99, 0.999])
    study = compiled(lambda count, level: from_counts(count, level, **choices))
    stacked = study(jnp.asarray(counts, dtype), jnp.asarray(levels, dtype))
    assert stacked.threshold.dtype == dtype
    for lake, given_ in enumerate(zip(counts, levels, strict=True)):
        expected = from_counts(*given_, **choices)
        assert expected.is_peak.sum() >= 2
        for ours, theirs in zip(stacked, expected, strict=True):
            np.testing.assert_allclose(ours[lake], theirs, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("choices", CHOICES, ids=lambda choices: choices["smoother"])
def test_jit_and_vmap_give_numpy_s_answer(choices, x64):
    check_against_numpy(choices, np.float64, 1e-7)


def test_float32_is_enough():
    check_against_numpy({}, np.float32, 2e-3)
