"""Fit the rule for which pulses are local to our simulator, and store it in the package.

Usage: python scripts/calibrate_rule.py [RECORDS]. It reads no real core and no other simulation.
"""

import dataclasses
import json
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from jaxchar.analysis.network.shared_line import own_offset
from jaxchar.analysis.pulses import checks, line, rule
from jaxchar.analysis.pulses.filtering import filter_record
from jaxchar.analysis.pulses.known import no_evidence
from jaxchar.analysis.pulses.peaks import find_pulses
from jaxchar.sampling import Executor
from jaxchar.simulation import random_scenario, simulate

RECORDS, DRAWS = 1500, 200
FAMILIAR_QUANTILES = (0.005, 0.995)
PULSE_TERMS = ["constant", "size", "sharpness", "before", "level", "typical", "evenness"]
BURNING_TERMS = ["constant", "large"]
LANDSCAPE = (
    *("fri", "local_fires", "peak_years", "fire_radius_metres", "fire_radius_sd", "severity_sd"),
    *("dispersal_metres", "far_share", "wind", "lobes", "unburned_share", "reburn_years"),
)
STORED = Path(rule.__file__).with_name("rule.json")


class Example(NamedTuple):
    terms: pd.DataFrame
    is_local: np.ndarray
    traits: dict
    fires: int
    burns: bool
    fri: float
    years: float
    sample_years: float


def local_pulses(ages, sizes, fires, record):
    """Largest first, each pulse takes the nearest fire left within 25 years or two samples."""
    tolerance, left = max(25, 2 * np.median(record.duration)), np.array(fires, float)
    is_local = np.zeros(len(ages), bool)
    for pulse in np.argsort(-sizes):
        apart = np.abs(left - ages[pulse])
        if apart.min(initial=np.inf) <= tolerance:
            is_local[pulse], left = True, np.delete(left, apart.argmin())
    return is_local


def describe(filtered, fires, scenario):
    record, pulses = filtered.record, find_pulses(filtered)
    terms = rule.rule_terms(filtered, pulses)
    return Example(
        terms,
        local_pulses(pulses.age, pulses.size, fires, record),
        checks.traits(filtered, terms),
        len(fires),
        scenario.local_fires,
        scenario.fri,
        record.duration.sum(),
        np.median(record.duration),
    )


def example(seed, **changes):
    made = simulate(dataclasses.replace(random_scenario(seed), **changes), seed=seed)
    filtered = filter_record(made.record, Executor("cpu"), DRAWS, seed)
    return describe(filtered, made.true_fires["age"], made.scenario)


def neighbour(seed):
    """Another lake, with the fire regime of `example(seed)`."""
    regime = {name: getattr(random_scenario(seed), name) for name in LANDSCAPE}
    return example(seed + 10**6, **regime)


def fit_weights(examples):
    """Logistic regression with a normal offset for each record, summed out by quadrature."""
    terms = pd.concat([e.terms[PULSE_TERMS] for e in examples])
    design, is_local = terms.to_numpy(), np.concatenate([e.is_local for e in examples])[:, None]
    sizes = [len(e.terms) for e in examples]
    starts, offsets = np.cumsum(sizes) - sizes, line.OFFSETS[::2]

    def loss(values):
        log_odds = (design @ values[:-1])[:, None] + values[-1] * offsets
        joint = np.add.reduceat(is_local * log_odds - np.logaddexp(0, log_odds), starts)
        joint -= offsets**2 / 2
        error = is_local - special.expit(log_odds)
        error *= np.repeat(special.softmax(joint, axis=1), sizes, axis=0)
        gradient = np.r_[error.sum(axis=1) @ design, error.sum(axis=0) @ offsets]
        return -special.logsumexp(joint, axis=1).mean(), -gradient / len(sizes)

    found = optimize.minimize(loss, np.r_[np.zeros(design.shape[1]), 1], jac=True).x.round(3)
    return dict(zip(terms.columns, found[:-1].tolist(), strict=True)), abs(float(found[-1]))


def fit_burning(examples):
    """Logistic regression of whether a record has any local fires."""
    design = np.array([e.terms[BURNING_TERMS].mean() for e in examples])
    sign = np.where([e.burns for e in examples], 1, -1)
    found = optimize.minimize(
        lambda weights: np.logaddexp(0, -sign * (design @ weights)).sum(), np.zeros(design.shape[1])
    )
    return dict(zip(BURNING_TERMS, found.x.round(3).tolist(), strict=True))


def fit_hidden_fires(draft, examples):
    """Binomial regression of the fires that made a pulse of their own."""
    found, fires, years, sample_years = np.array(
        [(e.is_local.sum(), e.fires, e.years, e.sample_years) for e in examples]
    ).T
    # By the rule's count: the true count is in the response too.
    prior = special.softmax(-(line.OFFSETS**2) / 2)
    rate = [(prior @ draft.p_local(draft.log_odds(e.terms))).sum() for e in examples] / years
    names = ("alone_share", "hidden_years", "hidden_samples")

    def with_values(values):
        return dataclasses.replace(draft, **dict(zip(names, map(float, values), strict=True)))

    def loss(values):
        share = with_values(values).found_share(rate, sample_years)
        return -np.sum(found * np.log(share) + (fires - found) * np.log1p(-share))

    bounds = [(0.5, 0.97), (0, 100), (0, 10)]
    best = optimize.minimize(loss, (0.9, 10, 1), method="Nelder-Mead", bounds=bounds)
    return with_values(best.x.round(3))


def fit_fri_factor(draft, examples):
    def log_error(one, factor):
        evidence = no_evidence(draft.p_local(draft.log_odds(one.terms)))
        share = draft.found_share(evidence.p_local.sum(axis=1) / one.years, one.sample_years)
        given_line = line.log_fri_given_line(evidence, one.years, factor * share)
        return np.log(line.line_posterior(evidence, given_line, 0).fri()[0] / one.fri)

    factor = 1.0
    for _ in range(2):  # The estimate is nearly in proportion to it.
        factor /= np.exp(np.mean([log_error(one, factor) for one in examples]))
    return dataclasses.replace(draft, fri_factor=round(float(factor), 3))


def fit_shared_share(draft, examples, neighbours):
    """By maximum likelihood, over pairs of lakes whose fires are of the same kind."""

    def log_likelihood(one):
        p = draft.p_local(draft.log_odds(one.terms))
        return np.log(np.where(one.is_local, p, 1 - p)).sum(axis=1)

    pairs = [pair for pair in zip(examples, neighbours, strict=False) if pair[0].burns]
    by_line = np.array([[log_likelihood(one) for one in pair] for pair in pairs])

    def loss(share):
        by_shared = special.logsumexp(by_line[:, :, None] + own_offset(share), axis=-1).sum(axis=1)
        return -special.logsumexp(by_shared - line.OFFSETS[::2] ** 2 / 2, axis=1).sum()

    best = optimize.minimize_scalar(loss, bounds=(0.05, 0.95))
    return dataclasses.replace(draft, shared_share=round(float(best.x), 2))


def calibrate(examples, neighbours):
    burning = [e for e in examples if e.burns]
    traits = pd.DataFrame([e.traits for e in burning]).quantile(FAMILIAR_QUANTILES)
    familiar = {name: [float(f"{v:.3g}") for v in traits[name]] for name in traits}
    fitted = *fit_weights(burning), fit_burning(examples)
    draft = rule.Rule(*fitted, 1, 0, 0, 1, 0, familiar, len(examples))
    draft = fit_fri_factor(fit_hidden_fires(draft, burning), burning)
    return fit_shared_share(draft, examples, neighbours)


def main(records=RECORDS):
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        examples = list(pool.map(example, range(int(records)), chunksize=10))
        neighbours = list(pool.map(neighbour, range(int(records) // 5), chunksize=10))
    text = json.dumps(
        dataclasses.asdict(calibrate(examples, neighbours)), indent=2, ensure_ascii=False
    )
    STORED.write_text(text + "\n", encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main(*sys.argv[1:])
