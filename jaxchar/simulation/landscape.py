"""Fires on a plane, and the charcoal that each sends to a lake.

A plain fire is a disc. One with lobes, unburned islands or a wind is summed over points on rings
around the lake.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from scipy import special

from jaxchar.errors import InputError
from jaxchar.simulation.scenario import Scenario
from jaxchar.simulation.sediment import slow_wander

_DISPERSAL_LOG_SD = 1.2
_FAR_METRES = (10_000.0, 40_000.0)
# Of the reburn time: a later fire is often local all the same, on ground that the last one missed.
_BLOCKED_SHARE = 0.1
_MOST_FIRES = 20_000_000
_REACH_IN_RADII = 8  # Fires centred farther from every lake are part of the regional input.
_DISC_RINGS = 64
MAPPED_METRES = 5000.0
_CATCHMENT_METRES = 150.0
_RINGS, _BEARINGS = 24, 24
_HARMONICS = np.arange(2, 6)
_WAVES, _ISLAND_METRES = 4, 800.0
_POINTS_IN_A_FAR_FIRE = 6
_FIRES_AT_ONCE = 2000


class LandscapeFires(NamedTuple):
    age: Float[np.ndarray, " fire"]
    centre: Float[np.ndarray, "fire 2"]
    radius: Float[np.ndarray, " fire"]
    severity: Float[np.ndarray, " fire"]


class Fallout(NamedTuple):
    """Each fire's nearest burned point, in metres, and its charcoal, in years of regional input."""

    age: Float[np.ndarray, " fire"]
    distance: Float[np.ndarray, " fire"]
    airborne: Float[np.ndarray, " fire"]
    on_slopes: Float[np.ndarray, " fire"]

    def only(self, chosen: np.ndarray) -> "Fallout":
        return Fallout(*(values[chosen] for values in self))


def _relative_frequency(scenario: Scenario, years: int) -> Float[np.ndarray, " year"]:
    """Of the regime's fires in each year BP, over the youngest regime's."""
    frequency = np.ones(years)
    for age, fri in scenario.changes:
        frequency[round(age) :] = scenario.fri / fri
    return frequency


def burn(
    rng: np.random.Generator, scenario: Scenario, lakes: Float[np.ndarray, "lake 2"], oldest: float
) -> LandscapeFires:
    """A Poisson process in space and time, dense enough to give each lake the scenario's FRI."""
    median, near = scenario.fire_radius_metres, scenario.local_metres
    mean, square = (median**k * np.exp(k**2 * scenario.fire_radius_sd**2 / 2) for k in (1, 2))
    between = scenario.fri - _BLOCKED_SHARE * scenario.reburn_years
    density = 1 / (between * np.pi * (square + 2 * mean * near + near**2))
    margin = max(_REACH_IN_RADII * median + near, _FAR_METRES[1] * (scenario.far_share > 0))
    low, high = lakes.min(axis=0) - margin, lakes.max(axis=0) + margin
    frequency = _relative_frequency(scenario, int(oldest))
    count = rng.poisson(density * np.prod(high - low) * oldest * frequency.mean())
    if count > _MOST_FIRES:
        raise InputError(
            f"This landscape needs {count:,} fires, more than the limit of {_MOST_FIRES:,}. "
            "Use fewer years, or larger fires."
        )
    age = np.sort(rng.uniform(0, oldest, count))
    if scenario.activity_sd or scenario.changes:
        activity = frequency * slow_wander(rng, int(oldest), scenario.activity_sd)
        burned = np.r_[0, np.cumsum(activity)]
        age = np.interp(age, burned * oldest / burned[-1], np.arange(len(burned)))
    # Frequent fires find less to burn.
    fuel = frequency[np.minimum(age.astype(int), len(frequency) - 1)] ** -scenario.fuel_limit
    return LandscapeFires(
        age,
        rng.uniform(low, high, (count, 2)),
        median * rng.lognormal(0, scenario.fire_radius_sd, count),
        rng.lognormal(0, scenario.severity_sd, count) * fuel,
    )


def fallout_of_discs(
    fires: LandscapeFires, lake: Float[np.ndarray, " 2"], scenario: Scenario
) -> Fallout:
    """The charcoal is in proportion to the burned share of the area that the lake collects from."""
    distance = np.linalg.norm(fires.centre - lake, axis=1)
    quantiles = special.ndtri((np.arange(_DISC_RINGS) + 0.5) / _DISC_RINGS)
    burned = np.zeros(len(distance))
    for ring in scenario.dispersal_metres * np.exp(_DISPERSAL_LOG_SD * quantiles):
        cosine = (ring**2 + distance**2 - fires.radius**2) / (2 * ring * distance)
        burned += np.arccos(np.clip(cosine, -1, 1)) / (np.pi * _DISC_RINGS)
    airborne = scenario.peak_years * burned * fires.severity
    return Fallout(fires.age, np.maximum(distance - fires.radius, 0), airborne, 0 * airborne)


class Shapes(NamedTuple):
    """Of the fires that may come within `MAPPED_METRES` of a lake. Places are x + iy.

    The log radius is a sum of harmonics, and islands are where a sum of plane waves is high.
    `wind` is for every fire.
    """

    fire: Int[np.ndarray, " near"]
    lobes: Complex[np.ndarray, "near harmonic"]
    waves: Complex[np.ndarray, "near wave"]
    phases: Float[np.ndarray, "near wave"]
    fuel_years: Float[np.ndarray, " near"]
    wind: Float[np.ndarray, " fire"]


def _complex(points: Float[np.ndarray, "*point 2"]) -> Complex[np.ndarray, "*point"]:
    return points[..., 0] + 1j * points[..., 1]


def _mapped_metres(scenario: Scenario) -> float:
    return max(MAPPED_METRES, 2 * scenario.local_metres)


def _may_reach(
    fires: LandscapeFires, lake: np.ndarray, scenario: Scenario
) -> Bool[np.ndarray, " fire"]:
    widest = fires.radius * np.exp(3 * scenario.lobes)
    return np.abs(_complex(fires.centre) - _complex(lake)) < widest + _mapped_metres(scenario)


def draw_shapes(
    rng: np.random.Generator,
    fires: LandscapeFires,
    lakes: Float[np.ndarray, "lake 2"],
    scenario: Scenario,
) -> Shapes:
    near = np.zeros(len(fires.age), bool)
    for lake in lakes:
        near |= _may_reach(fires, lake, scenario)
    count = near.sum()
    amplitude = scenario.lobes / _HARMONICS / np.linalg.norm(1 / _HARMONICS)
    return Shapes(
        np.flatnonzero(near),
        amplitude * _complex(rng.normal(size=(count, len(_HARMONICS), 2))),
        _complex(rng.normal(size=(count, _WAVES, 2))) * np.pi / _ISLAND_METRES,
        rng.uniform(0, 2 * np.pi, (count, _WAVES)),
        scenario.reburn_years * rng.gamma(4, 1 / 4, count),
        rng.uniform(0, 2 * np.pi, len(near)),
    )


def _share_within(metres: np.ndarray, scenario: Scenario) -> np.ndarray:
    """Of the charcoal that an evenly burning landscape would send to the lake."""
    near = special.ndtr(np.log(metres / scenario.dispersal_metres) / _DISPERSAL_LOG_SD)
    far = np.clip(np.log(metres / _FAR_METRES[0]) / np.log(_FAR_METRES[1] / _FAR_METRES[0]), 0, 1)
    return (1 - scenario.far_share) * near + scenario.far_share * far


def _downwind(angle: np.ndarray, scenario: Scenario) -> np.ndarray:
    """A factor with a mean of 1 over all directions."""
    return np.exp(scenario.wind * np.cos(angle)) / special.i0(scenario.wind)


def _ring_edges(scenario: Scenario) -> Float[np.ndarray, " edge"]:
    """Evenly in the log, and with a ring's middle just inside the local distance."""
    outermost = _mapped_metres(scenario)
    step = np.log(outermost / min(30.0, scenario.local_metres / 2)) / _RINGS
    outside = np.floor(np.log(outermost / scenario.local_metres) / step - 0.5)
    return (
        0.999 * scenario.local_metres * np.exp(step * (outside + 0.5 - np.arange(_RINGS, -1, -1)))
    )


def _is_inside(
    fires: LandscapeFires, shapes: Shapes, rows: np.ndarray, points: np.ndarray, scenario: Scenario
) -> Bool[np.ndarray, "near point"]:
    fire = shapes.fire[rows]
    offset = (points[None] - _complex(fires.centre[fire])[:, None]).astype(np.complex64)
    distance = np.abs(offset)
    bearing = offset / np.maximum(distance, 1e-3)
    series = np.zeros_like(offset)
    for lobe in shapes.lobes[rows].T[::-1].astype(np.complex64):
        series = series * bearing + lobe[:, None]
    # Less lobes², so that the mean area is the disc's.
    log_radius = (series * bearing ** _HARMONICS[0]).real - np.float32(scenario.lobes**2)
    inside = distance < fires.radius[fire, None] * np.exp(log_radius)
    if scenario.unburned_share:
        row, _ = np.nonzero(inside)
        phase = (shapes.waves[rows][row] * offset[inside][:, None]).real + shapes.phases[rows][row]
        height = np.cos(phase.astype(np.float32)).sum(axis=1) / np.sqrt(_WAVES / 2)
        inside[inside] = height > special.ndtri(scenario.unburned_share)
    return inside


def _from_afar(
    rng: np.random.Generator,
    fires: LandscapeFires,
    lake: np.ndarray,
    beyond: float,
    scenario: Scenario,
) -> Float[np.ndarray, " fire"]:
    """Each fire's burned share of the source area outside the rings, from random points in it."""
    distance, total = np.abs(_complex(fires.centre) - _complex(lake)), np.zeros(len(fires.age))
    for _ in range(_POINTS_IN_A_FAR_FIRE):
        out = fires.radius * np.sqrt(rng.random(len(total)))
        square = distance**2 + out**2 + 2 * distance * out * np.cos(np.pi * rng.random(len(total)))
        metres = np.sqrt(np.maximum(square, 1))
        share = _share_within(1.01 * metres, scenario) - _share_within(0.99 * metres, scenario)
        total += (metres > beyond) * share * fires.radius**2 / (0.04 * metres**2)
    return total * (1 - scenario.unburned_share) / _POINTS_IN_A_FAR_FIRE


def fallout_of_shapes(
    rng: np.random.Generator,
    fires: LandscapeFires,
    shapes: Shapes,
    lake: Float[np.ndarray, " 2"],
    scenario: Scenario,
) -> Fallout:
    """The distance is infinite beyond the rings."""
    edges = _ring_edges(scenario)
    metres = np.repeat(np.sqrt(edges[1:] * edges[:-1]), _BEARINGS)
    turn = np.tile(np.arange(_BEARINGS), _RINGS) + np.repeat(np.arange(_RINGS) % 2 / 2, _BEARINGS)
    bearing = 2 * np.pi * turn / _BEARINGS
    points = _complex(lake) + metres * np.exp(1j * bearing)
    weight = np.repeat(np.diff(np.r_[0, _share_within(edges[1:], scenario)]), _BEARINGS) / _BEARINGS
    slopes = metres**2 * (metres <= _CATCHMENT_METRES)

    towards = np.angle(_complex(fires.centre) - _complex(lake))
    airborne = _from_afar(rng, fires, lake, edges[-1], scenario)
    airborne *= _downwind(towards - shapes.wind, scenario)
    nearest, on_slopes = np.full(len(airborne), np.inf), np.zeros(len(airborne))
    last_burned = np.full(len(points), np.inf)
    oldest_first = np.flatnonzero(_may_reach(fires, lake, scenario)[shapes.fire])[::-1]
    for start in range(0, len(oldest_first), _FIRES_AT_ONCE):
        rows = oldest_first[start : start + _FIRES_AT_ONCE]
        inside = _is_inside(fires, shapes, rows, points, scenario)
        touches = inside.any(axis=1)
        rows, burned = rows[touches], inside[touches]
        fire = shapes.fire[rows]
        for row, age, fuel in zip(burned, fires.age[fire], shapes.fuel_years[rows], strict=True):
            row &= last_burned - age >= fuel
            last_burned[row] = age
        nearest[fire] = np.where(burned, metres, np.inf).min(axis=1)
        airborne[fire] += (burned * _downwind(bearing - shapes.wind[fire, None], scenario)) @ weight
        on_slopes[fire] = burned @ slopes / slopes.sum()
    made = scenario.peak_years * fires.severity
    eroded = rng.lognormal(-(scenario.slope_wash_sd**2) / 2, scenario.slope_wash_sd, len(made))
    washed = scenario.slope_wash * eroded * made * on_slopes
    return Fallout(fires.age, nearest, made * airborne, washed)
