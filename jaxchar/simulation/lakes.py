"""Simulated records, for one lake or for several on one landscape."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.notes import info
from jaxchar.records import Record, Site
from jaxchar.simulation import landscape, sediment
from jaxchar.simulation.scenario import Scenario

_METRES_PER_DEGREE = 111_195.0
_LATITUDE, _LONGITUDE = 60.0, -120.0
_LAKE_SPACING_METRES = 6000.0
_SPIN_UP_YEARS = 500


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated sites, and every fire that came within 5 km of one.

    `fires` has the columns `record, age, distance_m, local`. Ages are on each record's own scale,
    which differs from the true one if the scenario has `age_error`.

    Attributes:
        sites: Each lake's record and place.
    """

    sites: list[Site]
    fires: pd.DataFrame
    scenario: Scenario

    @property
    def record(self) -> Record:
        """The first lake's record."""
        return self.sites[0].record

    @property
    def true_fires(self) -> pd.DataFrame:
        """The local fires: `record, age, distance_m`."""
        return self.fires[self.fires["local"]].drop(columns="local").reset_index(drop=True)


def simulate(
    scenario: Scenario | None = None, *, seed: int = 0, name: str = "simulated"
) -> Simulation:
    """One lake's record, with the fires that made it.

    Args:
        name: The record's.
    """
    return _simulate(_generator(seed), scenario or Scenario(), np.zeros((1, 2)), [name])


def simulate_network(lakes: int, scenario: Scenario | None = None, *, seed: int = 0) -> Simulation:
    """Lakes about 6 km apart that share their fires and part of their regional input.

    Args:
        lakes: How many.
    """
    if not 2 <= lakes <= limits.MAX_LAKES:
        raise InputError(f"A network needs 2 to {limits.MAX_LAKES} lakes, not {lakes}.")
    rng = _generator(seed)
    places = rng.uniform(0, _LAKE_SPACING_METRES * np.sqrt(lakes), (lakes, 2))
    names = [f"lake{number:0{len(str(lakes))}}" for number in range(1, lakes + 1)]
    return _simulate(rng, scenario or Scenario(), places, names)


def _generator(seed: int) -> np.random.Generator:
    if seed < 0:
        raise InputError(f"seed must not be negative, but is {seed}.")
    return np.random.default_rng(seed)


def _simulate(
    rng: np.random.Generator,
    scenario: Scenario,
    places: Float[np.ndarray, "lake 2"],
    names: list[str],
) -> Simulation:
    years = int(scenario.years + _SPIN_UP_YEARS)
    fires = landscape.burn(rng, scenario, places, years)
    regional = _regional_input(rng, scenario)
    shapes = None
    if not scenario.has_plain_discs:
        shapes = landscape.draw_shapes(rng, fires, places, scenario)
    runoff = sediment.yearly_runoff(rng, years, scenario.storms)
    sites, listed = [], []
    for name, place in zip(names, places, strict=True):
        if shapes is None:
            fallen = landscape.fallout_of_discs(fires, place, scenario)
        else:
            fallen = landscape.fallout_of_shapes(rng, fires, shapes, place, scenario)
        fallen = fallen.only(scenario.local_fires | (fallen.distance > 2 * scenario.local_metres))
        influx = _yearly_influx(rng, scenario, fallen, regional, runoff)
        frame, stated = sediment.core(rng, influx, scenario), sediment.age_model(rng, scenario)
        frame = frame.assign(age_top=stated(frame["age_top"]), age_bot=stated(frame["age_bot"]))
        record = Record.from_frame(frame, name=name, age_unit="bp")
        record = replace(record, source="", notes=(info("simulated", "This record is simulated."),))
        east, north = place / _METRES_PER_DEGREE
        sites.append(
            Site(record, _LATITUDE + north, _LONGITUDE + east / np.cos(np.radians(_LATITUDE)))
        )
        near = fallen.distance <= max(landscape.MAPPED_METRES, scenario.local_metres)
        shown = fallen.only(near & (fallen.age < scenario.years))
        columns = {"age": stated(shown.age).round(1), "distance_m": shown.distance.round()}
        local = shown.distance <= scenario.local_metres
        listed.append(pd.DataFrame({"record": name, **columns, "local": local}))
    return Simulation(sites, pd.concat(listed, ignore_index=True), scenario)


def _regional_input(rng: np.random.Generator, scenario: Scenario) -> Float[np.ndarray, " year"]:
    """Half of the background's variance: a lake has one such factor of its own, and shares one."""
    years = int(scenario.years + _SPIN_UP_YEARS)
    return sediment.slow_wander(rng, years, scenario.background_sd / np.sqrt(2))


def _yearly_influx(
    rng: np.random.Generator,
    scenario: Scenario,
    fallen: landscape.Fallout,
    regional: Float[np.ndarray, " year"],
    runoff: Float[np.ndarray, " year"],
) -> Float[np.ndarray, " year"]:
    years = len(regional)
    from_fires = sediment.deposit(fallen.age, fallen.airborne, years, scenario, runoff)
    on_slopes = np.bincount(fallen.age.astype(int), fallen.on_slopes, years)
    from_fires += sediment.delayed(on_slopes, scenario.slope_wash_years, runoff)
    influx = regional * _regional_input(rng, scenario)
    influx *= scenario.steady_input + from_fires
    if scenario.washed_in:
        washed = sediment.red_noise(rng, years, scenario.washed_in_sd, scenario.washed_in_years)
        influx += scenario.washed_in * influx.mean() * washed
    if scenario.delivery_sd:
        influx *= sediment.red_noise(rng, years, scenario.delivery_sd, scenario.delivery_years)
    return influx * sediment.abrupt_steps(rng, years, scenario.steps)
