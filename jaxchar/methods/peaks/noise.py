"""The noise in a peak series, the thresholds above it, and how far the signal stands clear."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import Bool, Float

from jaxchar import backend
from jaxchar.backend import Places, Rows, Series, dot, floats, namespace, round_half_up
from jaxchar.methods.peaks.smoothers import Windows, lowess

Inside = Bool[Any, "place neighbour"]
_LEAST_FOR_MIXTURE = 4
_ADDED_VARIANCE, _LEAST_GAIN_IN_LN_N, _MOST_PASSES = 1e-5, 0.03, 500
_GLOBAL_LEVELS = 251


class Noise(NamedTuple):
    """The normal distribution of the noise about each step.

    Attributes:
        mean, sd: In the unit of the peak series.
    """

    mean: Series
    sd: Series


def fit_noise(
    peak_series: Series, window_steps: float | None, mixture: bool = True, neutral: float = 0.0
) -> Noise:
    """The lower of two normals, or else a normal about `neutral` that mirrors the values below it.

    Args:
        mixture: Fit two normals by EM. It is static under `jit`.
        neutral: The peak series where CHAR equals its background: 0, or 1 for ratios. Missing
            steps count as this.
    """
    xp, [series] = namespace(peak_series), floats(peak_series)
    apart = xp.where(xp.isnan(series), 0, series - neutral)

    def fit(_: Places, values: Windows, inside: Inside) -> Rows:
        is_below = inside & (values <= 0)
        below, number = xp.where(is_below, values, 0), is_below.sum(axis=1).astype(values.dtype)
        mirrored = xp.sqrt(2 * dot(below, below) / xp.maximum(2 * number - 1, 1))
        if not mixture:
            return xp.zeros_like(mirrored), mirrored
        mean, sd = _lower_of_two_normals(values, inside)
        can_fit = (inside & (values != 0)).sum(axis=1) >= _LEAST_FOR_MIXTURE
        return xp.where(can_fit, mean, 0), xp.where(can_fit, sd, mirrored)

    mean, sd = in_windows(fit, apart, window_steps)
    return Noise(mean + neutral, sd)


def in_windows(
    function: Callable[[Places, Windows, Inside], Rows], series: Series, window_steps: float | None
) -> Rows:
    """`function` of the values about each step, or with no window of all of them at once.

    A window that is cut short repeats the end value, which is not `inside`.
    """
    xp, steps = namespace(series), len(series)
    if window_steps is None:
        of_all = function(xp.arange(1), series[None], xp.ones((1, steps), bool))
        return tuple(xp.repeat(row, steps, axis=0) for row in of_all)
    reach = min(round_half_up(window_steps / 2), steps - 1)

    def about(places: Places) -> Rows:
        near = places[:, None] + xp.arange(-reach, reach + 1)[None]
        held = xp.clip(near, 0, steps - 1)
        return function(places, series[held], held == near)

    return backend.at_every_step(about, series, 2 * reach + 1)


def _lower_of_two_normals(values: Windows, inside: Inside) -> Rows:
    """Its mean and sd. The fit stops early, so the published results depend on its start."""
    xp = namespace(values)
    weight = inside.astype(values.dtype)
    number = weight.sum(axis=1)
    centre = dot(weight, values) / number
    apart = values - centre[:, None]
    spread = xp.sqrt(dot(weight * apart, apart) / number)
    scores = apart / xp.where(spread > 0, spread, 1)[:, None]

    means = xp.stack([scores[:, 0], scores[:, -1]], axis=1)
    start = (means, xp.full_like(means, 1 + _ADDED_VARIANCE), xp.full_like(means, 0.5))
    state, given = (*start, xp.full_like(number, -xp.inf)), (scores, weight, number)
    means, variances, _, _ = backend.until_settled(_em_pass, state, given, _MOST_PASSES)
    is_first = means[:, 0] <= means[:, 1]
    mean, variance = (xp.where(is_first, both[:, 0], both[:, 1]) for both in (means, variances))
    return centre + spread * mean, spread * xp.sqrt(variance)


def _em_pass(state: Rows, given: Rows) -> tuple[Rows, Any]:
    (means, variances, shares, before), (scores, weight, number) = state, given
    xp = namespace(scores)
    apart = scores[:, None] - means[..., None]
    squares = apart * apart
    heights = xp.log(shares) - xp.log(variances) / 2
    logs = heights[..., None] - squares * (0.5 / variances)[..., None]
    greater = xp.maximum(logs[:, 0], logs[:, 1])
    # Subnormal numbers are slow, and so small a density changes nothing.
    densities = xp.exp(xp.maximum(logs - greater[:, None], -60))
    both = densities[:, 0] + densities[:, 1]
    log_likelihood = dot(weight, greater + xp.log(both))
    belongs = densities * (weight / both)[:, None]
    members = belongs.sum(axis=2)
    shift = dot(belongs, apart) / members
    variances = xp.maximum(dot(belongs, squares) / members - shift**2, 0) + _ADDED_VARIANCE
    is_settled = ~(log_likelihood - before > _LEAST_GAIN_IN_LN_N * xp.log(number))
    return (means + shift, variances, members / number[:, None], log_likelihood), is_settled


def noise_percentile(noise: Noise, percentile: Float[Any, "*level"]) -> Float[Any, "step *level"]:
    """Before any smoothing."""
    mean, sd, percentile = floats(*noise, percentile)
    score, across = backend.special(namespace(mean)).ndtri(percentile), (1,) * percentile.ndim
    return mean.reshape(-1, *across) + sd.reshape(-1, *across) * score[None]


def peak_threshold(
    peak_series: Series, noise: Noise, percentile: Float[Any, "*level"], window_steps: float | None
) -> Float[Any, "step *level"]:
    """A percentile of the noise: smoothed if it is local, and rounded up if it is global.

    Args:
        noise: From `fit_noise`, with the same window.
        percentile: Such as 0.99; or several, each of which gets a column.
    """
    raw = noise_percentile(noise, percentile)
    if window_steps is None:
        return raised(peak_series, raw)
    return lowess(raw, round_half_up(window_steps))


def raised(peak_series: Series, threshold: Any) -> Any:
    """To the next of 251 even values, from the series' least to its greatest."""
    series, threshold = floats(peak_series, threshold)
    xp = namespace(series)
    levels = xp.linspace(xp.nanmin(series), xp.nanmax(series), _GLOBAL_LEVELS, dtype=series.dtype)
    above = xp.minimum(xp.searchsorted(levels, threshold), _GLOBAL_LEVELS - 1)
    return xp.maximum(levels[above], threshold)


def signal_to_noise_index(
    peak_series: Series, threshold: Series, window_steps: float | None, neutral: float = 0.0
) -> Series:
    """Of Kelly et al. (2011). Zero with no signal, and NaN where the noise does not vary.

    `threshold` is each window's own, before smoothing.
    """
    series, threshold = floats(peak_series, threshold)
    xp = namespace(series)

    def index_of(places: Places, values: Windows, inside: Inside) -> Rows:
        is_over = values > threshold[places][:, None]
        signal, noise = ((inside & side).astype(values.dtype) for side in (is_over, ~is_over))
        signals, v = signal.sum(axis=1), xp.maximum(noise.sum(axis=1), 1)
        apart = values - (dot(noise, values) / v)[:, None]
        sd = xp.sqrt(dot(noise * apart, apart) / xp.maximum(v - 1, 1))
        gap = dot(signal, apart) / xp.maximum(signals, 1)
        varies = sd > math.sqrt(xp.finfo(values.dtype).eps) * gap
        index = xp.where(varies, gap / xp.where(varies, sd, 1) * (v - 2) / v, xp.nan)
        return (xp.where(signals > 0, index, 0),)

    [raw] = in_windows(index_of, xp.where(xp.isnan(series), neutral, series), window_steps)
    if window_steps is None:
        return raw
    is_known = ~xp.isnan(raw)
    trust = is_known.astype(raw.dtype)
    smooth = lowess(xp.where(is_known, raw, 0), round_half_up(window_steps), trust)
    return xp.where(is_known, xp.maximum(smooth, 0), xp.nan)
