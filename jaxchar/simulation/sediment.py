"""From charcoal falling on a lake to counts in slices of its sediment."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import ndimage, signal

from jaxchar.simulation.scenario import Scenario

_VOLUME_CM3 = 2.0
_LAYERS_PER_SAMPLE = 10
_TREND_YEARS = 300.0
_DILUTION_LOG = 0.7
_STEP_LOG_SD, _SEDIMENTATION_STEP_LOG_SD = 0.9, 0.5


def slow_wander(rng: np.random.Generator, years: int, sd: float) -> Float[np.ndarray, " year"]:
    """exp of a Gaussian process that changes over centuries."""
    kernel = signal.windows.gaussian(int(8 * _TREND_YEARS) + 1, _TREND_YEARS)
    noise = rng.normal(size=years + len(kernel) - 1)
    return np.exp(sd * signal.fftconvolve(noise, kernel / np.linalg.norm(kernel), "valid"))


def red_noise(
    rng: np.random.Generator, years: int, sd: float, memory_years: float
) -> Float[np.ndarray, " year"]:
    """exp of a first-order autoregression, with a mean of 1."""
    kept, shocks = np.exp(-1 / memory_years), rng.normal(size=years)
    shocks[1:] *= np.sqrt(1 - kept**2)
    return np.exp(sd * signal.lfilter([1], [1, -kept], shocks) - sd**2 / 2)


def abrupt_steps(
    rng: np.random.Generator, years: int, steps: float, sd: float = _STEP_LOG_SD
) -> Float[np.ndarray, " year"]:
    """A lognormal factor that is drawn afresh `steps` times in 1,000 years."""
    if not steps:
        return np.ones(years)
    stretch = np.cumsum(rng.random(years) < steps / 1000)
    return rng.lognormal(-(sd**2) / 2, sd, stretch[-1] + 1)[stretch]


def yearly_runoff(
    rng: np.random.Generator, years: int, storms: float
) -> Float[np.ndarray, " year"]:
    return rng.gamma(storms**-2, storms**2, years) if storms else np.ones(years)


def delayed(
    stored: Float[np.ndarray, " year"],
    mean_years: float,
    runoff: Float[np.ndarray, " year"] | float,
) -> Float[np.ndarray, " year"]:
    """What a store releases in each year BP, given what it gains. Storms empty it faster."""
    shares = np.broadcast_to(-np.expm1(-runoff / mean_years), stored.shape)
    held, released = 0.0, []
    for gained, share in zip(stored[::-1].tolist(), shares[::-1].tolist(), strict=True):
        released.append((held + gained) * share)
        held += gained - released[-1]
    return np.array(released[::-1])


def deposit(
    age: Float[np.ndarray, " fire"],
    charcoal: Float[np.ndarray, " fire"],
    years: int,
    scenario: Scenario,
    runoff: Float[np.ndarray, " year"] | float = 1.0,
) -> Float[np.ndarray, " year"]:
    """Airborne charcoal reaching the lake's centre in each year BP: at once, or by the shallows."""
    primary = np.bincount(age.astype(int), charcoal, years)
    redeposited = delayed(primary, scenario.secondary_years, runoff)
    return (1 - scenario.secondary_share) * primary + scenario.secondary_share * redeposited


def core(
    rng: np.random.Generator, influx: Float[np.ndarray, " year"], scenario: Scenario
) -> pd.DataFrame:
    """Bury, mix, slice and count. `influx` is in years of mean regional input."""
    years = np.arange(len(influx) + 1)
    rate = slow_wander(rng, len(influx), scenario.sedimentation_sd)
    rate *= abrupt_steps(rng, len(rate), scenario.sedimentation_steps, _SEDIMENTATION_STEP_LOG_SD)
    depth = np.r_[0, np.cumsum(rate)]
    depth *= scenario.samples / np.interp(scenario.years, years, depth)  # In samples.
    edges = np.arange(int(depth[-1] * _LAYERS_PER_SAMPLE) + 1) / _LAYERS_PER_SAMPLE
    layers = np.diff(np.interp(edges, depth, np.r_[0, np.cumsum(influx)]))
    if mixing := np.hypot(scenario.mixing, scenario.mixing_mm / scenario.sample_mm):
        layers = ndimage.gaussian_filter1d(layers, mixing * _LAYERS_PER_SAMPLE)
    if scenario.sinking_mm:
        passed = np.exp(-scenario.sample_mm / (scenario.sinking_mm * _LAYERS_PER_SAMPLE))
        layers = signal.lfilter([1 - passed], [1, -passed], layers)
    sliced = (
        layers[: scenario.samples * _LAYERS_PER_SAMPLE].reshape(scenario.samples, -1).sum(axis=1)
    )
    scatter = rng.lognormal(-(scenario.noise**2) / 2, scenario.noise, scenario.samples)
    if scenario.diluted_share:
        is_diluted = rng.random(scenario.samples) < scenario.diluted_share
        scatter *= np.exp(-is_diluted.astype(float) * rng.exponential(_DILUTION_LOG, len(scatter)))
    expected = sliced * scatter * scenario.background_count / scenario.sample_years
    cuts = np.arange(scenario.samples + 1)
    ages = np.round(np.interp(cuts, depth, years), 2)
    count = rng.poisson(expected / (1 + scenario.fragments))
    if scenario.fragments:
        count += rng.poisson(scenario.fragments * count)
    return pd.DataFrame(
        {
            "depth_top": scenario.sample_mm / 10 * cuts[:-1],
            "depth_bot": scenario.sample_mm / 10 * cuts[1:],
            "age_top": ages[:-1],
            "age_bot": ages[1:],
            "volume": _VOLUME_CM3,
            "count": count,
        }
    )


def age_model(
    rng: np.random.Generator, scenario: Scenario
) -> Callable[[Float[np.ndarray, " age"]], Float[np.ndarray, " age"]]:
    """True ages to stated ones, which are right at both ends of the core and stray in between."""
    if not scenario.age_error:
        return np.asarray
    stated = np.r_[0, np.cumsum(slow_wander(rng, int(scenario.years), scenario.age_error))]
    true = np.linspace(0, scenario.years, len(stated))
    return lambda ages: np.interp(ages, true, stated * scenario.years / stated[-1]).round(2)
