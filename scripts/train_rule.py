"""Learn the rule for local fires from our simulator, and store it in the package.

Usage: python -m scripts.train_rule. It reads no real core and no other simulation.
"""

import dataclasses
import functools
import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import jax
import numpy as np

from jaxchar import model
from jaxchar.analysis import pulses
from scripts.training import calibration, examples, network

TRAINING_SEEDS, STEPS = range(1500), 9000
CALIBRATION_SEEDS = range(100_000, 100_400)
WEIGHTS, NUMBERS = Path(model.__file__).with_name("rule.npz"), Path(pulses.__file__).with_name("rule.json")


def gathered(function, seeds):
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return [one for part in pool.map(function, seeds, chunksize=5) for one in part]


def store(trained, rule):
    np.savez(WEIGHTS, *jax.tree.leaves(trained))
    NUMBERS.write_text(json.dumps(dataclasses.asdict(rule), indent=2) + "\n", encoding="utf-8")


def main():
    lakes = gathered(examples.examples, TRAINING_SEEDS)
    trained = network.train(lakes, STEPS)
    cases = gathered(functools.partial(calibration.cases, trained), CALIBRATION_SEEDS)
    store(trained, calibration.calibrate(cases, len(lakes)))


if __name__ == "__main__":
    main()
