"""Two tests of a proxy beside fire: a rank correlation, and superposed epochs.

For the correlation, each series is a sum of cosines, whose coefficients are nearly independent for
any red noise, and even for a trend. If the two are unrelated, each product of coefficients is as
likely to be negative as positive. So the null gives each a random sign.

For the epochs, the null moves the events to random dates in blocks, so that clusters stay clusters.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float, Int

from jaxchar.history.draws import bounds, mean_of_known, ratio, summarise
from jaxchar.methods.peaks.smoothers import robust_lowess
from jaxchar.region.proxy_series import Series

SURROGATES = 9999
_SURROGATE_CELLS = 2**22
LEAST_EVENTS = 3
USUAL_LAGS, USUAL_TREND_STEPS, LEAST_TREND_STEPS = (10, 15), 100, 5
_LONGEST_BRIDGE = 5  # In steps, or in the proxy's usual spacing.
_BLOCKS, _CELLS_PER_BLOCK = 20, 2**21


class Correlation(NamedTuple):
    """Bounds are over the draws. Chance passes `r_by_chance`, either way, 1 time in 20."""

    r: float
    r_lower: float
    r_upper: float
    r_by_chance: float
    p_value: float


def _coefficients(values: Float[np.ndarray, "draw step"]) -> Float[np.ndarray, "draw wave"]:
    """Of unit length, less the mean; all 0 for a series that does not vary."""
    ranks = pd.DataFrame(values.T).rank()
    waves = scipy.fft.dct(ranks.fillna(ranks.mean()).fillna(0).to_numpy().T, norm="ortho")[:, 1:]
    length = np.linalg.norm(waves, axis=1, keepdims=True)
    return waves / np.where(length > 1e-6, length, np.inf)


def correlate(
    rng: np.random.Generator,
    proxy: Float[np.ndarray, " step"],
    fire: Float[np.ndarray, "draw step"],
    surrogates: int = SURROGATES,
) -> Correlation | None:
    """The mean over draws of the fires and ages is what is tested. None if `fire` is flat."""
    products = _coefficients(proxy[None]) * _coefficients(fire)
    if not products.any():
        return None
    r, lower, upper = map(float, summarise(products.sum(axis=1)))
    mean, null = products.mean(axis=0), []
    for block in np.array_split(range(surrogates), surrogates * len(mean) // _SURROGATE_CELLS + 1):
        is_kept = rng.integers(2, size=(len(block), len(mean)), dtype=bool)
        null.append(np.abs(2 * (is_kept @ mean) - r))
    by_chance = np.concatenate(null)
    p_value = (1 + np.sum(by_chance >= abs(r) - 1e-12)) / (1 + surrogates)
    return Correlation(r, lower, upper, float(np.quantile(by_chance, 0.95)), float(p_value))


class Events(NamedTuple):
    """Every event of every draw."""

    draws: int
    draw: Int[np.ndarray, " event"]
    age: Float[np.ndarray, " event"]


class Epochs(NamedTuple):
    """`p_value` is that of the greatest departure at any lag."""

    table: pd.DataFrame
    events: float
    p_value: float


def anomalies(series: Series, trend_years: float) -> tuple[np.ndarray, np.ndarray]:
    """On even steps, less a robust lowess; NaN within a long gap."""
    (ages, means), step = series.on_steps(), series.step
    is_dense = np.bincount(np.round((series.age - ages[0]) / step).astype(int), None, len(ages)) > 1
    values = np.where(is_dense[: len(ages)], means, np.nan)
    values = np.where(np.isnan(values), np.interp(ages, series.age, series.value), values)
    trend = robust_lowess(values, trend_years / step) if trend_years else values.mean()
    after = np.clip(np.searchsorted(series.age, ages), 1, len(series.age) - 1)
    longest = _LONGEST_BRIDGE * max(step, np.median(np.diff(series.age)))
    is_gap = np.isnan(means) & (series.age[after] - series.age[after - 1] > longest)
    return ages, np.where(is_gap, np.nan, values - trend)


def superpose(
    rng: np.random.Generator,
    ages: Float[np.ndarray, " step"],
    anomaly: Float[np.ndarray, " step"],
    events: Events,
    lags: Int[np.ndarray, " lag"],
    surrogates: int = SURROGATES,
) -> Epochs | None:
    """`lags` are in steps, and positive after the event. None with too few events."""
    step, steps = ages[1] - ages[0], len(ages)
    place = np.round((events.age - ages[0]) / step).astype(int)
    is_inside = (place >= 0) & (place < steps)
    cells = (events.draw * steps + place)[is_inside]
    in_step = np.bincount(cells, minlength=events.draws * steps).reshape(events.draws, steps)
    weight = in_step.mean(axis=0)
    if weight.sum() < LEAST_EVENTS:
        return None
    at = np.arange(steps)[:, None] - lags
    lagged = np.where((at >= 0) & (at < steps), anomaly[np.clip(at, 0, steps - 1)], np.nan)
    both = np.hstack([np.nan_to_num(lagged), np.isfinite(lagged)])

    def responses(weights: np.ndarray) -> np.ndarray:
        return ratio(*np.hsplit(weights @ both, 2))

    [response], by_draw = responses(weight[None]), responses(in_step)
    blocks = np.array_split(range(surrogates), surrogates * steps // _CELLS_PER_BLOCK + 1)
    null = np.vstack([responses(_shuffled(rng, weight, len(part), len(lags))) for part in blocks])
    centre = mean_of_known(null)
    spread = np.sqrt(mean_of_known((null - centre) ** 2))
    if not (spread > 1e-9 * np.nanmax(np.abs(anomaly)) + 1e-300).any():
        return None
    scores = np.abs(np.vstack([response, null]) - centre) / np.maximum(spread, 1e-300)
    seen, *by_chance = np.fmax.reduce(scores, axis=1, initial=0)
    reach = np.quantile(by_chance, 0.95) * spread
    table = pd.DataFrame({"lag": np.round(lags * step, 9), "response": response})
    for name, (lower, upper) in (
        ("response", bounds(by_draw)),
        ("pointwise", bounds(null)),
        ("simultaneous", (centre - reach, centre + reach)),
    ):
        table[f"{name}_lower"], table[f"{name}_upper"] = lower, upper
    table["n_events"] = weight @ np.isfinite(lagged)
    p_value = (1 + np.sum(np.array(by_chance) >= seen - 1e-9)) / (1 + surrogates)
    return Epochs(table, float(weight.sum()), float(p_value))


def _shuffled(
    rng: np.random.Generator, weight: Float[np.ndarray, " step"], times: int, lags: int
) -> Float[np.ndarray, "time step"]:
    """Joined into a ring, cut into blocks from a random place, reordered and turned."""
    steps = len(weight)
    length = min(max(steps // _BLOCKS, lags), max(steps // 4, 1))
    blocks = steps // length
    order = rng.permuted(np.tile(np.arange(blocks), (times, 1)), axis=1)
    inner = (length * order[:, :, None] + np.arange(length)).reshape(times, -1)
    index = np.hstack([inner, np.tile(np.arange(blocks * length, steps), (times, 1))])
    cut, turn = rng.integers(steps, size=(2, times))
    rings = np.tile(np.tile(weight, 2)[index + cut[:, None]], 2)
    return np.lib.stride_tricks.sliding_window_view(rings, steps, axis=1)[np.arange(times), turn]
