"""Fit the rule for fire episodes, and the local FRI's line, to our simulator; and store them.

Usage: python -m scripts.fit_rule

It reads no real core, published FRI or mapped fire, and takes a few minutes.
"""

import itertools
import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from jaxchar.history.return_intervals import WEAK_FRI_PRIOR
from jaxchar.methods import pulses as method
from jaxchar.methods.peaks.ensemble import ensemble_peaks
from jaxchar.methods.pulses import LISTED_PROBABILITY, local, rule
from jaxchar.methods.pulses.arrivals import find_pulses
from jaxchar.methods.pulses.filtering import filter_record
from jaxchar.sampling import Executor
from jaxchar.simulation import field_scenario, simulate

LAKES = 800
FRI_YEARS, MOST_SAMPLE_YEARS = (20, 4000), 30
FOREST_FRI_YEARS = (60, 600)
_DRAWS, _LEAST_PIECES, _ENOUGH_FIRES = 200, 5, 10


class Lake(NamedTuple):
    terms: dict
    is_fire: np.ndarray
    sizes: np.ndarray
    years: float
    local_fri: float
    is_disturbed: bool


def seeds(first=0):
    """Of lakes that burn, with fires of real shapes, and samples thin enough for peak analysis."""
    for seed in itertools.count(first):
        one = field_scenario(seed)
        is_fine = one.sample_years <= MOST_SAMPLE_YEARS and FRI_YEARS[0] <= one.fri <= FRI_YEARS[1]
        if one.local_fires and one.lobes and is_fine:
            yield seed


def local_pulses(ages, sizes, fires, record):
    """Largest first, each pulse takes the nearest fire left within 25 years or two samples."""
    tolerance, left = max(25, 2 * np.median(record.duration)), np.array(fires, float)
    is_local = np.zeros(len(ages), bool)
    for pulse in np.argsort(-sizes):
        apart = np.abs(left - ages[pulse])
        if apart.min(initial=np.inf) <= tolerance:
            is_local[pulse], left = True, np.delete(left, apart.argmin())
    return is_local


def true_fri(made):
    """The years for each local fire or, with few of them, the regime's own."""
    scenario, fires = made.scenario, len(made.true_fires)
    if fires >= _ENOUGH_FIRES:
        return made.record.duration.sum() / fires
    ages, fris = np.array([(0, scenario.fri), *scenario.changes]).T
    return scenario.years / (np.diff(ages, append=scenario.years) / fris).sum()


def measured(seed):
    made = simulate(field_scenario(seed), seed=seed)
    if (record := made.record).count.sum() < _LEAST_PIECES:
        return None
    filtered = filter_record(record, Executor("cpu"), _DRAWS, seed)
    pulses = find_pulses(filtered)
    terms = rule.measure(filtered, pulses, ensemble_peaks(record)).terms()
    is_fire = local_pulses(pulses.age, pulses.size, made.true_fires["age"], record)
    is_disturbed = bool(made.scenario.washed_in or made.scenario.diluted_share)
    return Lake(terms, is_fire, pulses.size, record.duration.sum(), true_fri(made), is_disturbed)


def fitted(lakes):
    designs = [np.column_stack(list(lake.terms.values())) for lake in lakes]
    design, is_fire = np.vstack(designs), np.concatenate([lake.is_fire for lake in lakes])

    def loss(weights):
        log_odds = design @ weights
        slope = (special.expit(log_odds) - is_fire) @ design / len(design)
        return np.mean(np.logaddexp(0, log_odds) - is_fire * log_odds), slope

    weights = optimize.minimize(loss, np.zeros(design.shape[1]), jac=True, tol=1e-8).x.round(2)
    episodes = np.array([(special.expit(d @ weights) >= LISTED_PROBABILITY).sum() for d in designs])
    return {
        "weights": dict(zip(lakes[0].terms, weights.tolist(), strict=True)),
        "local_fri": local_line(lakes, episodes),
        "records": len(lakes),
    }


def local_line(lakes, episodes):
    """From the lakes with no washed-in charcoal or slumps. Its sd is that among their forests."""
    is_undisturbed = np.array([not lake.is_disturbed for lake in lakes])
    lakes, episodes = list(itertools.compress(lakes, is_undisturbed)), episodes[is_undisturbed]
    terms = [
        local.terms(lake.years, number, lake.sizes, WEAK_FRI_PRIOR)
        for lake, number in zip(lakes, episodes, strict=True)
    ]
    design, true = np.array([[*t.values()] for t in terms]), np.log([k.local_fri for k in lakes])
    weights = np.linalg.lstsq(design, true)[0]
    line = dict(zip(terms[0], weights, strict=True))
    # Counting adds its own error to each lake's, so that part is taken out here.
    excess = (true - design @ weights) ** 2 - line["interval"] ** 2 / (WEAK_FRI_PRIOR[0] + episodes)
    least, most = FOREST_FRI_YEARS
    is_forest = [least <= lake.local_fri <= most for lake in lakes]
    line["sd"] = np.sqrt(excess[is_forest].mean())
    return {name: round(float(value), 2) for name, value in line.items()}


def main():
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        lakes = pool.map(measured, itertools.islice(seeds(), LAKES), chunksize=10)
        text = json.dumps(fitted(list(filter(None, lakes))), indent=2)
    Path(method.__file__).with_name("rule.json").write_text(text + "\n", encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
