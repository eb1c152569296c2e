"""Learn the rule for local fires from our simulator, and store it in the package.

Usage: python -m scripts.train_rule [FOLDER]

FOLDER holds real cores as *_charData.csv; docs/detection.md names those that taught the stored
rule. Only their counts are read. Every second one teaches, so that the rest can test.
"""

import dataclasses
import functools
import json
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import jax
import numpy as np

from jaxchar import model, read_record
from jaxchar.methods import pulses
from scripts.training import calibration, copies, examples, network

TRAINING_SEEDS, STEPS, PAIRS = range(1400), 9000, 4000
STEPS_WITH_COPIES = 1500
CALIBRATION_SEEDS = range(100_000, 100_300)
WEIGHTS = Path(model.__file__).with_name("rule.npz")
NUMBERS = Path(pulses.__file__).with_name("rule.json")


def gathered(function, seeds):
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return [one for part in pool.map(function, seeds, chunksize=5) for one in part]


def teachers(folder):
    records = map(read_record, sorted(Path(folder).glob("*_charData.csv")))
    return list(filter(copies.can_teach, records))[::2]


def pairs_of(records):
    rng = np.random.default_rng(0)
    return [copies.pair(rng, records[number % len(records)]) for number in range(PAIRS)]


def store(trained, rule):
    np.savez(WEIGHTS, *jax.tree.leaves(trained))
    NUMBERS.write_text(json.dumps(dataclasses.asdict(rule), indent=2) + "\n", encoding="utf-8")


def main(folder=None):
    real = teachers(folder) if folder else []
    if folder and not real:
        sys.exit(f"{folder} has no *_charData.csv of counts that is long and fine enough to teach.")
    print("Real cores that teach:", ", ".join(record.name for record in real) or "none")
    lakes = gathered(examples.examples, TRAINING_SEEDS)
    trained = network.train(lakes, STEPS)
    if real:
        trained = network.train(lakes, STEPS_WITH_COPIES, trained, pairs_of(real), seed=1)
    cases = gathered(functools.partial(calibration.cases, trained), CALIBRATION_SEEDS)
    store(trained, calibration.calibrate(cases, len(lakes)))


if __name__ == "__main__":
    main(*sys.argv[1:2])
