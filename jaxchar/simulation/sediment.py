"""From charcoal falling on a lake to counts in slices of its sediment."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import ndimage, signal

from jaxchar.simulation.scenario import Scenario

_THICKNESS_CM = 0.5
_VOLUME_CM3 = 2.0
_LAYERS_PER_SAMPLE = 10
_TREND_YEARS = 300.0


def slow_wander(rng: np.random.Generator, years: int, sd: float) -> Float[np.ndarray, " year"]:
    """exp of a Gaussian process that changes over centuries."""
    kernel = signal.windows.gaussian(int(8 * _TREND_YEARS) + 1, _TREND_YEARS)
    noise = rng.normal(size=years + len(kernel) - 1)
    return np.exp(sd * signal.fftconvolve(noise, kernel / np.linalg.norm(kernel), "valid"))


def deposit(
    age: Float[np.ndarray, " fire"],
    charcoal: Float[np.ndarray, " fire"],
    years: int,
    scenario: Scenario,
) -> Float[np.ndarray, " year"]:
    """Fires' charcoal arriving in each year BP: at once through the air, and later by runoff."""
    primary = np.bincount(age.astype(int), charcoal, years)
    kept = np.exp(-1 / scenario.secondary_years)
    washed_in = signal.lfilter([1 - kept], [1, -kept], primary[::-1])[::-1]
    return (1 - scenario.secondary_share) * primary + scenario.secondary_share * washed_in


def core(
    rng: np.random.Generator, influx: Float[np.ndarray, " year"], scenario: Scenario
) -> pd.DataFrame:
    """Bury, mix, slice and count. `influx` is in years of mean regional input."""
    years = np.arange(len(influx) + 1)
    depth = np.r_[0, np.cumsum(slow_wander(rng, len(influx), scenario.sedimentation_sd))]
    depth *= scenario.samples / np.interp(scenario.years, years, depth)  # In samples.
    edges = np.arange(int(depth[-1] * _LAYERS_PER_SAMPLE) + 1) / _LAYERS_PER_SAMPLE
    layers = np.diff(np.interp(edges, depth, np.r_[0, np.cumsum(influx)]))
    if scenario.mixing:
        layers = ndimage.gaussian_filter1d(layers, scenario.mixing * _LAYERS_PER_SAMPLE)
    sliced = (
        layers[: scenario.samples * _LAYERS_PER_SAMPLE].reshape(scenario.samples, -1).sum(axis=1)
    )
    scatter = rng.lognormal(-(scenario.noise**2) / 2, scenario.noise, scenario.samples)
    expected = sliced * scatter * scenario.background_count / scenario.sample_years
    cuts = np.arange(scenario.samples + 1)
    ages = np.round(np.interp(cuts, depth, years), 2)
    return pd.DataFrame(
        {
            "depth_top": _THICKNESS_CM * cuts[:-1],
            "depth_bot": _THICKNESS_CM * cuts[1:],
            "age_top": ages[:-1],
            "age_bot": ages[1:],
            "volume": _VOLUME_CM3,
            "count": rng.poisson(expected),
        }
    )
