"""Intervals between fires, and the conjugate posterior of their mean."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float, Int
from scipy import special

from jaxchar.history.curves import bounds as bounds_of
from jaxchar.history.fires import Chronology, Fires

LEAST_SHARE_WITH_INTERVALS = 0.5
WEAK_FRI_PRIOR = (1.1, 50.0)  # The shape and scale of an inverse gamma.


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

    def between(self, youngest: float, oldest: float) -> "Intervals":
        inside = (self.middle >= youngest) & (self.middle < oldest)
        return Intervals(self.draws, self.draw[inside], self.years[inside], self.middle[inside])


def intervals_between(fires: Fires, chronology: Chronology) -> Intervals:
    """None is measured across a long gap."""
    dates, section = chronology.dates(fires), chronology.record.section[fires.sample]
    pair = (np.diff(fires.draw) == 0) & (np.diff(section) == 0)
    middle = (dates[1:] + dates[:-1]) / 2
    return Intervals(fires.draws, fires.draw[1:][pair], np.diff(dates)[pair], middle[pair])


def between_listed_fires(
    fires: pd.DataFrame, samples: pd.DataFrame, zones: pd.DataFrame
) -> pd.DataFrame:
    """From one record's tables. An interval belongs to the zone in which its middle lies."""
    ages = np.sort(fires["age"].to_numpy(float))
    sample = np.minimum(np.searchsorted(samples["age_bot"], ages), len(samples) - 1)
    is_whole = np.diff(samples["section"].to_numpy()[sample]) == 0
    younger, older = ages[:-1][is_whole], ages[1:][is_whole]
    zone = np.searchsorted(zones["age_top"].to_numpy()[1:], (younger + older) / 2, "right") + 1
    return pd.DataFrame(
        {"age_younger": younger, "age_older": older, "years": older - younger, "zone": zone}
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
    """What `summarise_fri` estimates from `draw_mean_fri`, from the mixture of inverse gammas."""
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


def summarise_fri(draws: Float[np.ndarray, "draw *other"]) -> tuple[Any, Any, Any]:
    """Mean and 95% interval of the draws that have an interval, or NaN if most have none."""
    is_known = np.isfinite(draws)
    known = is_known.sum(axis=0)
    blank = np.where(known < LEAST_SHARE_WITH_INTERVALS * len(draws), np.nan, 0.0)
    lower, upper = bounds_of(np.where(is_known, draws, np.nan), known)
    mean = np.where(is_known, draws, 0).sum(axis=0, dtype=float) / np.maximum(known, 1)
    return mean + blank, lower + blank, upper + blank
