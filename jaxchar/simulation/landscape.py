"""Fires on a plane, and the charcoal that a circular one sends through the air to a lake."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxchar.errors import InputError
from jaxchar.simulation.scenario import Scenario
from jaxchar.simulation.sediment import slow_wander

DISPERSAL_LOG_SD = 1.2
FAR_METRES = (10_000.0, 40_000.0)
# Of the reburn time: a later fire is often local all the same, on ground that the last one missed.
_BLOCKED_SHARE = 0.1
_MOST_FIRES = 20_000_000
_REACH_IN_RADII = 8  # Fires centred farther from every lake are part of the regional input.
_RINGS = 64


class Fires(NamedTuple):
    age: Float[np.ndarray, " fire"]
    centre: Float[np.ndarray, "fire 2"]
    radius: Float[np.ndarray, " fire"]
    severity: Float[np.ndarray, " fire"]


def relative_frequency(scenario: Scenario, years: int) -> Float[np.ndarray, " year"]:
    """Of the regime's fires in each year BP, over the youngest regime's."""
    frequency = np.ones(years)
    for age, fri in scenario.changes:
        frequency[round(age) :] = scenario.fri / fri
    return frequency


def fuel(
    scenario: Scenario, frequency: Float[np.ndarray, " year"], age: Float[np.ndarray, " fire"]
) -> Float[np.ndarray, " fire"]:
    """A factor on each fire's charcoal: frequent fires find less to burn."""
    return frequency[np.minimum(age.astype(int), len(frequency) - 1)] ** -scenario.fuel_limit


def burn(
    rng: np.random.Generator, scenario: Scenario, lakes: Float[np.ndarray, "lake 2"], oldest: float
) -> Fires:
    """A Poisson process in space and time, dense enough to give each lake the scenario's FRI."""
    median, near = scenario.fire_radius_metres, scenario.local_metres
    mean, square = (median**k * np.exp(k**2 * scenario.fire_radius_sd**2 / 2) for k in (1, 2))
    between = scenario.fri - _BLOCKED_SHARE * scenario.reburn_years
    density = 1 / (between * np.pi * (square + 2 * mean * near + near**2))
    margin = max(_REACH_IN_RADII * median + near, FAR_METRES[1] * (scenario.far_share > 0))
    low, high = lakes.min(axis=0) - margin, lakes.max(axis=0) + margin
    frequency = relative_frequency(scenario, int(oldest))
    count = rng.poisson(density * np.prod(high - low) * oldest * frequency.mean())
    if count > _MOST_FIRES:
        raise InputError(
            f"This landscape needs {count:,} fires, more than the limit of {_MOST_FIRES:,}. "
            "Use fewer years, or larger fires."
        )
    age = np.sort(rng.uniform(0, oldest, count))
    if scenario.activity_sd or scenario.changes:
        burned = np.r_[
            0, np.cumsum(frequency * slow_wander(rng, int(oldest), scenario.activity_sd))
        ]
        age = np.interp(age, burned * oldest / burned[-1], np.arange(len(burned)))
    return Fires(
        age,
        rng.uniform(low, high, (count, 2)),
        median * rng.lognormal(0, scenario.fire_radius_sd, count),
        rng.lognormal(0, scenario.severity_sd, count) * fuel(scenario, frequency, age),
    )


def fallout(
    fires: Fires, lake: Float[np.ndarray, " 2"], scenario: Scenario
) -> tuple[Float[np.ndarray, " fire"], Float[np.ndarray, " fire"]]:
    """Each fire's nearest approach in metres, and its charcoal in years of regional input.

    The charcoal is in proportion to the burned share of the area from which the lake collects.
    """
    distance = np.linalg.norm(fires.centre - lake, axis=1)
    quantiles = special.ndtri((np.arange(_RINGS) + 0.5) / _RINGS)
    burned = np.zeros(len(distance))
    for ring in scenario.dispersal_metres * np.exp(DISPERSAL_LOG_SD * quantiles):
        cosine = (ring**2 + distance**2 - fires.radius**2) / (2 * ring * distance)
        burned += np.arccos(np.clip(cosine, -1, 1)) / (np.pi * _RINGS)
    return np.maximum(distance - fires.radius, 0), scenario.peak_years * burned * fires.severity
