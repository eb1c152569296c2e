"""Intervals between fires, and the posterior of their mean: for a lake, and pooled over lakes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float, Int
from scipy import special

from jaxchar.history.draws import ratio
from jaxchar.history.fires import Chronology, Fires, at_samples, sample_at, time_span
from jaxchar.records import Record

FRI_COLUMNS = ["mean_fri", "fri_lower", "fri_upper"]
LEAST_SHARE_WITH_INTERVALS = 0.5
# The shape and scale of an inverse gamma. The default is flat in the rate of fire, so that the
# posterior mean is the mean of the intervals, however short they are.
FLAT_FRI_PRIOR, WEAK_FRI_PRIOR = (1.0, 0.0), (1.1, 50.0)

LEAST_FRI, SIGMA_BOUNDS = 10.0, (0.0, 2.0)  # Of the priors on the regional FRI and its spread.
_LOG_STEP, _SIGMA_CELLS = 0.05, 25
_MARGIN = 4.0  # How far, in logs, a lake's FRI may lie beyond the bounds of α*.
_DRAWS_PER_BLOCK = 100
_POOLING_STREAM = 2


class Intervals(NamedTuple):
    """Every return interval of every draw."""

    draws: int
    draw: Int[np.ndarray, " interval"]
    years: Float[np.ndarray, " interval"]
    middle: Float[np.ndarray, " interval"]

    def totals(self) -> tuple[Int[np.ndarray, " draw"], Float[np.ndarray, " draw"]]:
        """Each draw's number of intervals, and their sum."""
        return (
            np.bincount(self.draw, minlength=self.draws),
            np.bincount(self.draw, self.years, minlength=self.draws),
        )

    def mean(self) -> float:
        return float(self.years.mean()) if len(self.years) else np.nan

    def between(self, youngest: float, oldest: float) -> "Intervals":
        inside = (self.middle >= youngest) & (self.middle < oldest)
        return Intervals(self.draws, self.draw[inside], self.years[inside], self.middle[inside])


class Returns(NamedTuple):
    """The intervals that a mean FRI rests on: the `listed` ones, if given, or else the draws'."""

    drawn: Intervals
    listed: Intervals | None = None

    def totals(self) -> tuple[Int[np.ndarray, " draw"], Float[np.ndarray, " draw"]]:
        """Each draw stretches the listed intervals by its own mean over that of all the draws."""
        number, years = self.drawn.totals()
        if self.listed is None:
            return number, years
        mean = ratio(years, number)
        stretch = np.nan_to_num(mean / np.nanmean(mean), nan=1) if number.any() else 1 + 0 * years
        return np.full_like(number, len(self.listed.years)), self.listed.years.sum() * stretch

    def between(self, youngest: float, oldest: float) -> "Returns":
        listed = self.listed and self.listed.between(youngest, oldest)
        return Returns(self.drawn.between(youngest, oldest), listed)

    def emptied(self) -> "Returns":
        return self.between(0, 0)


def between_ages(record: Record, ages: Float[np.ndarray, " fire"]) -> Intervals:
    """Of one list of fires, at the middles of their samples."""
    fires = at_samples(np.ones((1, len(ages)), bool), sample_at(record, ages))
    return intervals_between(fires, Chronology(record, is_exact=True))


def intervals_between(fires: Fires, chronology: Chronology) -> Intervals:
    """None is measured across a long gap."""
    dates, section = chronology.dates(fires), chronology.record.section[fires.sample]
    pair = (np.diff(fires.draw) == 0) & (np.diff(section) == 0)
    middle = (dates[1:] + dates[:-1]) / 2
    return Intervals(fires.draws, fires.draw[1:][pair], np.diff(dates)[pair], middle[pair])


def interval_table(record: Record, listed: Intervals, zones: pd.DataFrame) -> pd.DataFrame:
    """An interval belongs to the zone in which its middle lies."""
    zone = np.searchsorted(zones["age_top"].to_numpy()[1:], listed.middle, "right") + 1
    younger, older = (
        record.midpoint[sample_at(record, listed.middle + half * listed.years)]
        for half in (-0.5, 0.5)
    )
    return pd.DataFrame(
        {"age_younger": younger, "age_older": older, "years": listed.years, "zone": zone}
    )


def draw_mean_fri(
    rng: np.random.Generator, number: np.ndarray, years: np.ndarray, prior: tuple[float, float]
) -> np.ndarray:
    """α ~ InvGamma(a + number of intervals, b + their sum); NaN where there is no interval."""
    drawn = (prior[1] + years) / rng.gamma(prior[0] + number)
    return np.where(number > 0, drawn, np.nan)


def exact_fri(
    number: np.ndarray, years: np.ndarray, prior: tuple[float, float], *, bounds: bool = True
) -> tuple[float, float, float]:
    """The mean and bounds that `draw_mean_fri` tends to, from the mixture of inverse gammas."""
    known = number > 0
    if known.mean() < LEAST_SHARE_WITH_INTERVALS:
        return np.nan, np.nan, np.nan
    shape, scale = prior[0] + number[known], prior[1] + years[known]
    mean = float(np.mean(scale / (shape - 1)))
    # Fires are dated to samples, so many draws share one term.
    terms, repeats = np.unique(shape + 1j * scale, return_counts=True)

    def quantile(level: float) -> float:
        def excess(log_fri: float) -> float:
            below = special.gammaincc(terms.real, terms.imag * np.exp(-log_fri))
            return float(below @ repeats / len(shape) - level)

        logs = np.log(scale / shape)
        root = scipy.optimize.brentq(excess, logs.min() - 3, logs.max() + 5, xtol=1e-7)
        return float(np.exp(root))

    return (mean, quantile(0.025), quantile(0.975)) if bounds else (mean, np.nan, np.nan)


class PooledFri(NamedTuple):
    regional: Float[np.ndarray, " draw"]
    sigma: Float[np.ndarray, " draw"]
    lakes: Float[np.ndarray, "draw lake"]


def _pick(rng: np.random.Generator, weights: np.ndarray) -> np.ndarray:
    cumulative = np.cumsum(weights, axis=-1, dtype=float)
    return (cumulative < rng.random((*weights.shape[:-1], 1)) * cumulative[..., -1:]).sum(axis=-1)


def pool(
    rng: np.random.Generator,
    number: Float[np.ndarray, "draw lake"],
    years: Float[np.ndarray, "draw lake"],
    longest: float,
) -> PooledFri:
    """From each lake's number of intervals and their sum, with α* ~ Unif(10, `longest`).

    It is drawn by quadrature on a fine grid, so that every draw is independent of the last.
    """
    cells = int(np.ceil(np.log(longest / LEAST_FRI) / _LOG_STEP))
    step = np.log(longest / LEAST_FRI) / cells
    margin = int(_MARGIN / step)
    log_fri = np.log(LEAST_FRI) + step * (np.arange(-margin, cells + margin) + 0.5)
    log_mean = log_fri[margin:-margin]
    sigma_step = SIGMA_BOUNDS[1] / _SIGMA_CELLS
    sigma = sigma_step * (np.arange(_SIGMA_CELLS) + 0.5)
    prior = np.exp(-0.5 * np.square((log_fri - log_mean[:, None, None]) / sigma[:, None]))
    prior = (prior / prior.sum(axis=-1, keepdims=True)).reshape(-1, len(log_fri))
    prior = np.where(prior > 1e-18, prior, 0).astype(np.float32)  # Subnormals are slow.

    picked, lakes = [], []
    for start in range(0, len(number), _DRAWS_PER_BLOCK):
        block = slice(start, start + _DRAWS_PER_BLOCK)
        log_fit = -number[block, :, None] * log_fri - years[block, :, None] * np.exp(-log_fri)
        log_fit -= log_fit.max(axis=-1, keepdims=True)
        fit = np.exp(np.maximum(log_fit, -40)).astype(np.float32)
        log_weight = np.repeat(log_mean, _SIGMA_CELLS) + sum(
            np.log(lake @ prior.T) for lake in fit.swapaxes(0, 1)
        )
        cell = _pick(rng, np.exp(log_weight - log_weight.max(axis=-1, keepdims=True)))
        picked.append(cell)
        lakes.append(log_fri[_pick(rng, fit * prior[cell][:, None])])
    mean_cell, sigma_cell = np.divmod(np.concatenate(picked), _SIGMA_CELLS)

    def anywhere_in_cell(middles: np.ndarray, width: float) -> np.ndarray:
        return middles + width * rng.uniform(-0.5, 0.5, middles.shape)

    return PooledFri(
        np.exp(anywhere_in_cell(log_mean[mean_cell], step)),
        anywhere_in_cell(sigma[sigma_cell], sigma_step),
        np.exp(anywhere_in_cell(np.concatenate(lakes), step)),
    )


def longest_fri(records: Sequence[Record]) -> float:
    """The upper bound of the regional FRI's prior."""
    top, bottom = time_span(records)
    return max(bottom - top, 10 * LEAST_FRI)


def pooled_fri(seed: int, lakes: Sequence[Returns], records: Sequence[Record]) -> PooledFri:
    number, years = np.transpose([returns.totals() for returns in lakes], (1, 2, 0))
    return pool(np.random.default_rng([seed, _POOLING_STREAM]), number, years, longest_fri(records))
