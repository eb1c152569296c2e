"""The fire regime as CharAnalysis users know it: through time, by zone, and as a Weibull.

Zones and windows have few intervals, so neither a preset's FRI prior nor the user's reaches them.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxchar.history.draws import bounded, bounded_names, summarise
from jaxchar.history.fires import Chronology, Fires, time_span
from jaxchar.history.return_intervals import (
    FLAT_FRI_PRIOR,
    FRI_COLUMNS,
    LEAST_SHARE_WITH_INTERVALS,
    WEAK_FRI_PRIOR,
    Intervals,
    Returns,
    draw_mean_fri,
    exact_fri,
)
from jaxchar.notes import Note
from jaxchar.options import CommonOptions, idle_option

_USUAL_WINDOW = 1000.0
POINTS = 150
DIFFERENT_FACTOR = 1.5
_JEFFREYS = 0.5
_WEIBULL_SHAPES = np.geomspace(0.2, 12, 80)
_WEIBULL_DRAWS = 1000
_LEAST_WEIBULL_INTERVALS = 3


def tables(
    rng: np.random.Generator,
    fires: Fires,
    returns: Returns,
    mean_fri: np.ndarray,
    stated: Sequence[float],
    chronology: Chronology,
    settings: CommonOptions,
) -> dict[str, pd.DataFrame]:
    """`stated` is the mean and the bounds of the draws `mean_fri`."""
    span, intervals = time_span([chronology.record]), returns.drawn
    zones, comparisons = by_zone(rng, returns, zone_edges(*span, settings.zones))
    years = chronology.observed_years(1, *zones[["age_top", "age_bot"]].to_numpy().T)[0]
    zones["expected_fires"] = years / zones["mean_fri"]
    fitted, survival = _distributions(rng, intervals, mean_fri)
    fitted.loc[fitted["distribution"] == "exponential", ["mean", "lower", "upper"]] = stated
    window = window_years(*span, settings.window)
    return {
        "frequency": through_time(rng, fires, intervals, chronology, window),
        "zones": zones,
        "zone_comparisons": comparisons,
        "distributions": fitted,
        "survival": survival,
    }


def window_years(top: float, bottom: float, wanted: float | None) -> float:
    return float(wanted or min(_USUAL_WINDOW, (bottom - top) / 2))


def window_sums(
    draw: np.ndarray,
    age: np.ndarray,
    values: np.ndarray | None,
    draws: int,
    starts: np.ndarray,
    ends: np.ndarray,
) -> np.ndarray:
    """Each draw's sum of the values, or else their number, whose ages lie in each window."""

    def before(edges: np.ndarray) -> np.ndarray:
        cells = draw * (len(edges) + 1) + np.searchsorted(edges, age, "right")
        sums = np.bincount(cells, values, draws * (len(edges) + 1))
        return np.cumsum(sums.reshape(draws, -1), axis=1)[:, :-1]

    return before(ends) - before(starts)


def through_time(
    rng: np.random.Generator,
    fires: Fires,
    intervals: Intervals,
    chronology: Chronology,
    window: float,
) -> pd.DataFrame:
    """Fires per 1,000 observed years, and the mean FRI, in a moving window.

    The frequency is NaN in a window that is hardly observed.
    """
    ages = np.linspace(*time_span([chronology.record]), POINTS)
    edges = (fires.draws, ages - window / 2, ages + window / 2)
    count = window_sums(fires.draw, chronology.dates(fires), None, *edges)
    observed = chronology.observed_years(*edges)
    frequency = 1000 * rng.gamma(count + _JEFFREYS) / np.maximum(observed, 1e-9)
    frequency[:, summarise(observed)[1] < min(window, observed.max()) / 10] = np.nan
    number, years = (
        window_sums(intervals.draw, intervals.middle, values, *edges)
        for values in (None, intervals.years)
    )
    fri = summarise(draw_mean_fri(rng, number, years, WEAK_FRI_PRIOR), skip_unknown=True)
    columns = bounded("frequency", summarise(frequency)) | bounded("mean_fri", fri, "fri")
    return pd.DataFrame({"age": ages} | columns)


def zone_edges(top: float, bottom: float, divisions: Sequence[float] | None) -> list[float]:
    """Divisions outside the record are left out."""
    return [top, *sorted({age for age in divisions or () if top < age < bottom}), bottom]


def idle_zones(
    divisions: Sequence[float] | None, spans: Sequence[tuple[float, float]]
) -> list[Note]:
    """A warning of any that divide none of these spans."""
    idle = [
        f"{age:g}"
        for age in divisions or ()
        if not any(top < age < bottom for top, bottom in spans)
    ]
    if not idle:
        return []
    return [idle_option(f"--zones {' '.join(idle)}", "that lies outside the ages in use")]


def by_zone(
    rng: np.random.Generator, returns: Returns, edges: Sequence[float]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each zone's FRI, and each pair's comparison. An interval belongs where its middle lies."""
    limits = [-np.inf, *edges[1:-1], np.inf]
    prior = WEAK_FRI_PRIOR if returns.listed is None else FLAT_FRI_PRIOR
    totals = [returns.between(*pair).totals() for pair in itertools.pairwise(limits)]
    fri = [draw_mean_fri(rng, *total, prior) for total in totals]
    zones = [
        (
            zone + 1,
            *edges[zone : zone + 2],
            number.mean(),
            *exact_fri(number, years, prior)[:3],
        )
        for zone, (number, years) in enumerate(totals)
    ]
    pairs = []
    for a, b in itertools.combinations(range(len(fri)), 2):
        log_ratio, values = np.log(fri[a] / fri[b]), np.full(5, np.nan)
        if np.isfinite(log_ratio).mean() >= LEAST_SHARE_WITH_INTERVALS:
            log_ratio = log_ratio[np.isfinite(log_ratio)]
            differ = np.abs(log_ratio) > np.log(DIFFERENT_FACTOR)
            values = np.r_[differ.mean(), (log_ratio > 0).mean(), np.exp(summarise(log_ratio))]
        pairs.append((a + 1, b + 1, *values))
    zone_columns = ["zone", "age_top", "age_bot", "n_intervals", *FRI_COLUMNS]
    pair_columns = ["zone_a", "zone_b", "probability_differ", "probability_a_longer"]
    pair_columns += bounded_names("ratio")
    return pd.DataFrame(zones, columns=zone_columns), pd.DataFrame(pairs, columns=pair_columns)


def draw_weibull(
    rng: np.random.Generator, intervals: Intervals, repeats: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """A shape and a scale, or `repeats` of them, for each draw with three intervals or more.

    The log shape is N(0, 1), on a grid; the log scale is flat, and integrates out exactly.
    """
    number, years = intervals.totals()
    usable = np.flatnonzero(number >= _LEAST_WEIBULL_INTERVALS)
    if len(usable) < intervals.draws / 2:
        return np.empty(0), np.empty(0)
    usable = usable[:: -(-len(usable) // _WEIBULL_DRAWS)]
    kept = np.isin(intervals.draw, usable)
    owner = np.searchsorted(usable, intervals.draw[kept])
    number, unit = number[usable], years[usable] / number[usable]
    log_x = np.log(np.maximum(intervals.years[kept] / unit[owner], 1e-6))
    shapes = _WEIBULL_SHAPES[:, None]
    distinct, which = np.unique(log_x, return_inverse=True)  # Draws share most of their intervals.
    sums = np.array([np.bincount(owner, np.exp(shape * distinct)[which]) for shape in shapes])
    log_posterior = (number - 1) * np.log(shapes) + shapes * np.bincount(owner, log_x)
    log_posterior -= number * np.log(sums) + 0.5 * np.log(shapes) ** 2
    draw = np.repeat(np.arange(len(usable)), repeats)
    picked = np.argmax(log_posterior[:, draw] + rng.gumbel(size=(len(shapes), len(draw))), axis=0)
    shape = _WEIBULL_SHAPES[picked]
    return shape, unit[draw] * (sums[picked, draw] / rng.gamma(number[draw])) ** (1 / shape)


def _distributions(
    rng: np.random.Generator, intervals: Intervals, mean_fri: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The fitted parameters, and the share of intervals longer than each length."""
    parameters = pd.DataFrame(columns=["distribution", "parameter", "mean", "lower", "upper"])
    shape, scale = draw_weibull(rng, intervals)
    if not len(shape):
        return parameters, pd.DataFrame(columns=["years", "observed"])
    mean_fri = mean_fri[np.isfinite(mean_fri)]
    rows = [
        ("exponential", "mean_fri", *summarise(mean_fri)),
        ("weibull", "shape", *summarise(shape)),
        ("weibull", "scale", *summarise(scale)),
        ("weibull", "median_fri", *summarise(scale * np.log(2) ** (1 / shape))),
    ]
    years = np.linspace(0, 1.2 * np.quantile(intervals.years, 0.995), POINTS // 2)
    survival = {
        "years": years,
        "observed": 1 - np.searchsorted(np.sort(intervals.years), years) / len(intervals.years),
        **bounded("exponential", summarise(np.exp(-years / mean_fri[:, None]))),
        **bounded("weibull", summarise(np.exp(-((years / scale[:, None]) ** shape[:, None])))),
    }
    return pd.DataFrame(rows, columns=parameters.columns), pd.DataFrame(survival)


def zone_fits(rng: np.random.Generator, returns: pd.DataFrame, zones: pd.DataFrame) -> pd.DataFrame:
    """A Weibull for each zone's intervals between listed fires, if it has three."""
    rows = []
    for zone in zones["zone"]:
        years = returns["years"].to_numpy()[returns["zone"].to_numpy() == zone]
        intervals = Intervals(1, np.zeros(len(years), int), years, years)
        shape, scale = draw_weibull(rng, intervals, _WEIBULL_DRAWS)
        fit = np.full(9, np.nan)
        if len(shape):
            median = scale * np.log(2) ** (1 / shape)
            fit = np.ravel([summarise(draws) for draws in (shape, scale, median)])
        rows.append((zone, len(years), years.mean() if len(years) else np.nan, *fit))
    fitted = [column for name in ("shape", "scale", "median") for column in bounded_names(name)]
    return pd.DataFrame(rows, columns=["zone", "n_intervals", "mean_interval", *fitted])
