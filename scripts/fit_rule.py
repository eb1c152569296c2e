"""Fit the rule for fire episodes to our simulator, and store it.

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

from jaxchar.history.crests import char_of
from jaxchar.methods import pulses as method
from jaxchar.methods.peaks.analyses import ensemble_peaks
from jaxchar.methods.pulses import rule
from jaxchar.methods.pulses.arrivals import find_pulses
from jaxchar.methods.pulses.filtering import filter_records
from jaxchar.sampling import Executor
from jaxchar.simulation import field_scenario, simulate

LAKES = 800
FRI_YEARS, MOST_SAMPLE_YEARS = (20, 4000), 30
_DRAWS, _LEAST_PIECES = 200, 5


class Lake(NamedTuple):
    terms: dict
    is_fire: np.ndarray


def seeds(first=0):
    """Of lakes that burn, with fires of real shapes, and samples thin enough for peak analysis."""
    for seed in itertools.count(first):
        scenario = field_scenario(seed)
        is_fine = (
            scenario.sample_years <= MOST_SAMPLE_YEARS
            and FRI_YEARS[0] <= scenario.fri <= FRI_YEARS[1]
        )
        if scenario.local_fires and scenario.lobes and is_fine:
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


def measured(seed):
    made = simulate(field_scenario(seed), seed=seed)
    if (record := made.record).count.sum() < _LEAST_PIECES:
        return None
    [filtered] = filter_records([record], Executor("cpu"), _DRAWS, seed)
    pulses = find_pulses(filtered, char_of(record))
    terms = rule.measure(filtered, pulses, ensemble_peaks(record)).terms()
    is_fire = local_pulses(pulses.age, pulses.size, made.true_fires["age"], record)
    return Lake(terms, is_fire)


def fitted(lakes):
    designs = [np.column_stack(list(lake.terms.values())) for lake in lakes]
    design, is_fire = np.vstack(designs), np.concatenate([lake.is_fire for lake in lakes])

    def loss(weights):
        log_odds = design @ weights
        slope = (special.expit(log_odds) - is_fire) @ design / len(design)
        return np.mean(np.logaddexp(0, log_odds) - is_fire * log_odds), slope

    weights = optimize.minimize(loss, np.zeros(design.shape[1]), jac=True, tol=1e-8).x.round(2)
    return {
        "weights": dict(zip(lakes[0].terms, weights.tolist(), strict=True)),
        "records": len(lakes),
    }


def main():
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        lakes = pool.map(measured, itertools.islice(seeds(), LAKES), chunksize=10)
        text = json.dumps(fitted(list(filter(None, lakes))), indent=2)
    Path(method.__file__).with_name("rule.json").write_text(text + "\n", encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
