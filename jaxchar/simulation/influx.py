"""From a landscape's fires to the charcoal that reaches one lake's centre in each year."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxchar.simulation import landscape, plume, sediment
from jaxchar.simulation.scenario import Scenario

SPIN_UP_YEARS = 500


class Fallout(NamedTuple):
    """Each fire as one lake meets it. Charcoal is in years of regional input."""

    age: Float[np.ndarray, " fire"]
    distance: Float[np.ndarray, " fire"]
    airborne: Float[np.ndarray, " fire"]
    on_slopes: Float[np.ndarray, " fire"]

    def only(self, chosen: np.ndarray) -> "Fallout":
        return Fallout(*(values[chosen] for values in self))


def fallout(
    rng: np.random.Generator,
    fires: landscape.Fires,
    shapes: plume.Shapes | None,
    lake: Float[np.ndarray, " 2"],
    scenario: Scenario,
) -> Fallout:
    if shapes is None:
        distance, airborne = landscape.fallout(fires, lake, scenario)
        fallen = Fallout(fires.age, distance, airborne, np.zeros_like(airborne))
    else:
        fallen = Fallout(fires.age, *plume.fallout(rng, fires, shapes, lake, scenario))
    return fallen.only(scenario.local_fires | (fallen.distance > 2 * scenario.local_metres))


def regional_input(rng: np.random.Generator, scenario: Scenario) -> Float[np.ndarray, " year"]:
    """Half of the background's variance: a lake has one such factor of its own, and shares one."""
    years = int(scenario.years + SPIN_UP_YEARS)
    return sediment.slow_wander(rng, years, scenario.background_sd / np.sqrt(2))


def yearly_influx(
    rng: np.random.Generator,
    scenario: Scenario,
    fallen: Fallout,
    regional: Float[np.ndarray, " year"],
    runoff: Float[np.ndarray, " year"],
) -> Float[np.ndarray, " year"]:
    years = len(regional)
    from_fires = sediment.deposit(fallen.age, fallen.airborne, years, scenario, runoff)
    on_slopes = np.bincount(fallen.age.astype(int), fallen.on_slopes, years)
    from_fires += sediment.delayed(on_slopes, scenario.slope_wash_years, runoff)
    influx = regional * regional_input(rng, scenario)
    influx *= scenario.steady_input + from_fires
    if scenario.washed_in:
        washed = sediment.red_noise(rng, years, scenario.washed_in_sd, scenario.washed_in_years)
        influx += scenario.washed_in * influx.mean() * washed
    if scenario.delivery_sd:
        influx *= sediment.red_noise(rng, years, scenario.delivery_sd, scenario.delivery_years)
    return influx * sediment.abrupt_steps(rng, years, scenario.steps)
