"""Simulated lakes in bulk. Burning a landscape is the slow part, so many lakes share each one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxchar.methods.pulses.filtering import smoothed_samples
from jaxchar.model.rule_inputs import RuleInputs, make_rule_inputs
from jaxchar.records import Record
from jaxchar.simulation import Scenario, field_scenario, influx, landscape, plume, sediment

LAKES_PER_LANDSCAPE = 24
_HISTORY_FIRES, _MOST_HISTORY_YEARS = 120, 190_000
_DISTANT_CELLS_PER_FIRE = 40
_SHARE_OF_AMOUNTS, _PIECE_SIZE_ERROR = 0.1, 0.5


class Lake(NamedTuple):
    """On the record's own age scale. `frequency` is some ages, and the relative frequency there."""

    record: Record
    scenario: Scenario
    fires: np.ndarray
    changes: np.ndarray
    frequency: tuple[np.ndarray, np.ndarray]


class Example(NamedTuple):
    inputs: RuleInputs
    fires: np.ndarray
    burns: bool
    is_noise: bool


def _history(rng, scenario):
    """A long steady history at one lake, with the distant fires gathered into short cells."""
    years = int(min(_HISTORY_FIRES * scenario.fri, _MOST_HISTORY_YEARS))
    steady = replace(scenario, changes=(), activity_sd=0)
    place = np.zeros((1, 2))
    fires = landscape.burn(rng, steady, place, years)
    shapes = None if steady.has_plain_discs else plume.draw_shapes(rng, fires, place, steady)
    fallen = influx.fallout(rng, fires, shapes, place[0], steady)
    is_near = fallen.distance < plume.MAPPED_METRES
    distant, cell = fallen.only(~is_near), scenario.fri / _DISTANT_CELLS_PER_FIRE
    charcoal = np.bincount((distant.age / cell).astype(int), distant.airborne)
    age = cell * (np.arange(len(charcoal)) + rng.random(len(charcoal))) % years
    gathered = influx.Fallout(age, np.full(len(age), np.inf), charcoal, np.zeros(len(age)))
    return influx.Fallout(*map(np.hstack, zip(fallen.only(is_near), gathered, strict=True))), years


def _stretch_of(rng, history, period, scenario):
    """Part of the history, taken as a ring, with its clock set to this lake's regimes."""
    years = int(scenario.years + influx.SPIN_UP_YEARS)
    frequency = landscape.relative_frequency(scenario, years)
    clock = np.r_[0, np.cumsum(frequency * sediment.slow_wander(rng, years, scenario.activity_sd))]
    clock *= frequency.sum() / clock[-1]
    turns = np.arange(np.ceil(clock[-1] / period))
    time = np.add.outer(period * turns, (history.age + rng.uniform(0, period)) % period)
    is_inside = time < clock[-1]
    fallen = history.only(np.nonzero(is_inside)[1])
    age = np.interp(time[is_inside], clock, np.arange(years + 1))
    fuel = landscape.fuel(scenario, frequency, age)
    charcoal = fuel * fallen.airborne, fuel * fallen.on_slopes
    return influx.Fallout(age, fallen.distance, *charcoal), np.diff(clock)


def lakes(seed, number=LAKES_PER_LANDSCAPE):
    """Lakes of `field_scenario(seed, lake)`, each with its own part of one history."""
    rng = np.random.default_rng([seed, 4])
    history, period = _history(rng, field_scenario(seed))
    for lake in range(number):
        scenario = field_scenario(seed, lake)
        fallen, frequency = _stretch_of(rng, history, period, scenario)
        regional = influx.regional_input(rng, scenario)
        runoff = sediment.yearly_runoff(rng, len(regional), scenario.storms)
        yearly = influx.yearly_influx(rng, scenario, fallen, regional, runoff)
        frame, stated = sediment.core(rng, yearly, scenario), sediment.age_model(rng, scenario)
        columns = {name: frame[name].to_numpy(float) for name in frame}
        columns |= {name: stated(columns[name]) for name in ("age_top", "age_bot")}
        is_local = (fallen.distance <= scenario.local_metres) & (fallen.age < scenario.years)
        decades = np.arange(0, int(scenario.years), 10)
        yield Lake(
            Record(f"{seed}-{lake}", **columns),
            scenario,
            np.sort(stated(fallen.age[is_local])),
            stated(np.array([age for age, _ in scenario.changes])),
            (stated(decades), frequency[decades]),
        )


def example(rng, lake):
    record = lake.record
    pieces = record.count
    if rng.random() < _SHARE_OF_AMOUNTS:  # Areas or concentrations, whose pieces are inferred.
        cv2 = rng.choice([0.2, 1.5])
        pieces = rng.gamma(pieces / cv2, cv2) * rng.lognormal(0, _PIECE_SIZE_ERROR)
    features, years, ends = make_rule_inputs(pieces, *smoothed_samples(record)[:2])
    sample = np.minimum(np.searchsorted(record.age_bot, lake.fires), len(record) - 1)
    return Example(
        RuleInputs(features.astype(np.float16), years.astype(np.float32), ends.astype(np.int16)),
        np.bincount(sample, minlength=len(record)).astype(np.int16),
        lake.scenario.local_fires,
        lake.scenario.peak_years == 0,
    )


def examples(seed):
    rng = np.random.default_rng([seed, 5])
    return [example(rng, lake) for lake in lakes(seed)]
