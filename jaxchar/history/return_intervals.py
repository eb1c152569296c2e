"""Intervals between fires, and the posterior of their mean: for a lake, and pooled over lakes."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxchar.backend import Rows, dot, floats, namespace, special, until_settled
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
_MOST_PASSES = 40

ByDraw = Float[Any, " draw"]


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
        if self.listed is None:
            return self.drawn.totals()
        return stretched(self.drawn.totals(), len(self.listed.years), self.listed.years.sum())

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


def dated_totals(
    is_dated: Bool[Any, "draw sample"], ages: Float[np.ndarray, "age_draw sample"], record: Record
) -> tuple[ByDraw, ByDraw]:
    """As `Intervals.totals`, from a mark for each fire. Age draws go in rotation."""
    xp, number, years = namespace(is_dated), 0, 0
    table, row = xp.asarray(ages - ages[0, 0]), np.arange(len(is_dated)) % len(ages)
    starts = np.flatnonzero(np.diff(record.section, prepend=-1))
    for start, end in itertools.pairwise([*starts.tolist(), len(record)]):
        marks = is_dated[:, start:end]
        fires = marks.sum(axis=1)
        first, last = start + marks.argmax(axis=1), end - 1 - marks[:, ::-1].argmax(axis=1)
        number += xp.maximum(fires - 1, 0).astype(table.dtype)
        years += xp.where(fires > 1, table[row, last] - table[row, first], 0)
    return number, years


def stretched(drawn: tuple[ByDraw, ByDraw], number: Any, years: Any) -> tuple[ByDraw, ByDraw]:
    """Each draw stretches the listed intervals' totals by its own mean over that of all draws."""
    xp, is_known = namespace(*drawn), drawn[0] > 0
    mean = xp.where(is_known, drawn[1] / xp.maximum(drawn[0], 1), 0)
    usual = mean.sum() / xp.maximum(is_known.astype(mean.dtype).sum(), 1)
    stretch = xp.where(is_known, mean / xp.maximum(usual, 1e-9), 1)
    return xp.full_like(drawn[0], number), years * stretch


class FriPosterior(NamedTuple):
    """Of the mean interval between episodes. All are NaN if most draws have no interval.

    Attributes:
        mean, lower, upper: Its mean and its 95% interval, in years.
        cv: Its coefficient of variation.
    """

    mean: Any
    lower: Any
    upper: Any
    cv: Any

    def where(self, is_known: Any) -> "FriPosterior":
        """Itself, or else NaN.

        Args:
            is_known: Which.
        """
        return FriPosterior(*(namespace(v).where(is_known, v, np.nan)[()] for v in self))


def exact_fri(
    number: ByDraw, years: ByDraw, prior: Sequence[float], *, bounds: bool = True
) -> FriPosterior:
    """What `draw_mean_fri` tends to: a mixture of inverse gammas, one for each draw."""
    xp, (number, years) = namespace(number, years), floats(number, years)
    is_known = number > 0
    has_fri = is_known.astype(years.dtype).mean() >= LEAST_SHARE_WITH_INTERVALS
    weight = is_known.astype(years.dtype) / xp.maximum(is_known.astype(years.dtype).sum(), 1)
    shape, scale = xp.where(is_known, prior[0] + number, 3), xp.where(is_known, prior[1] + years, 1)
    means = scale / (shape - 1)
    mean = dot(weight, means)
    variance = dot(weight, means**2 / xp.maximum(shape - 2, 1e-9) + (means - mean) ** 2)
    cv = xp.where((shape <= 2).any(), np.inf, xp.sqrt(variance) / xp.maximum(mean, 1e-9))
    lower, upper = _bounds(weight, shape, scale) if bounds else (np.nan * mean,) * 2
    return FriPosterior(mean, lower, upper, cv).where(has_fri)


def _bounds(weight: ByDraw, shape: ByDraw, scale: ByDraw) -> Any:
    """By Newton's method in the log, which halves a bracket wherever a step would leave it."""
    xp = namespace(weight)
    if xp is np:  # Fires are dated to samples, so many draws share one term.
        terms, which = np.unique(shape + 1j * scale, return_inverse=True)
        weight, shape, scale = np.bincount(which, weight), terms.real, terms.imag
    functions, logs = special(xp), xp.log(scale / shape)
    tolerance = float(xp.finfo(logs.dtype).eps) ** 0.5

    def improve(state: Rows, given: Rows) -> tuple[Rows, Any]:
        (at, low, high), [level] = state, given
        rate = scale[None] * xp.exp(-at)[:, None]
        excess = dot(functions.gammaincc(shape[None], rate), weight[None]) - level
        log_density = shape[None] * xp.log(rate) - rate - functions.gammaln(shape)[None]
        moved = at - excess / (dot(xp.exp(log_density), weight[None]) + 1e-30)
        low, high = xp.where(excess < 0, at, low), xp.where(excess < 0, high, at)
        moved = xp.where((moved >= low) & (moved <= high), moved, (low + high) / 2)
        return (moved, low, high), xp.abs(moved - at) < tolerance

    centre = dot(weight, logs)
    spread = xp.sqrt(dot(weight, (logs - centre) ** 2 + 1 / shape))
    start = centre + spread * xp.asarray([-2, 2], logs.dtype)
    ends = xp.minimum(start, logs.min() - 3), xp.maximum(start, logs.max() + 5)
    levels = xp.asarray([0.025, 0.975], logs.dtype)
    return xp.exp(until_settled(improve, (start, *ends), (levels,), _MOST_PASSES)[0])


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
