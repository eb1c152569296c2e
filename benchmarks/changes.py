"""Changes in episodes and in charcoal: their sign, their dates, and whether probabilities hold."""

import dataclasses
import itertools

import numpy as np
import pandas as pd

import jaxchar
from benchmarks import scoring
from benchmarks.common import RESULTS, SHARED
from benchmarks.scoring import FOLDERS, fitted
from jaxchar.history.changes import LIKELY
from jaxchar.simulation import field_scenario, simulate
from scripts import fit_rule

FINDINGS = ("changes", "charcoal_changes")
_FRESH_SEED, _LAKES = 300_000, 400


def _of(table, record, least=LIKELY):
    return table[(table["record"] == record) & (table["probability"] >= least)]


def _holding(changes, age, is_rise):
    """Those of the right direction whose bounds hold the age."""
    inside = (changes["age_lower"] <= age) & (age <= changes["age_upper"])
    return inside & ((changes["ratio"] > 1) == is_rise)


def changes_simulated(device):
    tables = fitted(scoring.records("changes"), "pulses", device).tables
    truth = pd.read_csv(FOLDERS["changes"] / "regimes.csv")
    is_steady, placed, signs = truth["intended_ratio"] == 1, [], []
    for row in truth[~is_steady].itertuples():
        is_rise, curve = row.fri_500m_older > row.fri_500m_younger, tables["frequency"]
        held = [_holding(_of(tables[t], row.record), row.shift_age, is_rise) for t in FINDINGS]
        placed.append([*map(any, held), any(map(any, held))])
        curve = curve[curve["record"] == row.record]
        older, younger = curve["frequency"].groupby(curve["age"] < row.shift_age).mean()
        signs.append((younger > older) == is_rise)
    tables["frequency"].to_csv(frequency := RESULTS / "changes_frequency.csv", index=False)
    long = fitted([jaxchar.read_record(SHARED / "data/hard/long130k.csv")], "pulses", device)
    return scoring.tool("score_changes").score(FOLDERS["changes"], frequency) | {
        "right_sign": int(np.sum(signs)),
        "placed": dict(zip((*FINDINGS, "either"), np.sum(placed, axis=0).tolist(), strict=True)),
        "steady_with_one": {
            name: sum(len(_of(tables[name], lake)) > 0 for lake in truth["record"][is_steady])
            for name in FINDINGS
        },
        "long130k": {name: len(_of(long.tables[name], "long130k")) for name in FINDINGS},
    }


def changes_periods(device):
    """Each step in the log FRI from one published period to the next, ours against the authors'."""
    periods, steps = pd.read_csv(FOLDERS["published"] / "periods.csv"), {}
    for name, theirs in periods.groupby("record"):
        record = jaxchar.read_record(FOLDERS["published"] / f"{name}_charData.csv")
        zones = fitted([record], "pulses", device, zones=list(theirs["age_young"][1:])).tables[
            "zones"
        ]
        both = np.diff(np.log([theirs["fri"], zones["mean_fri"]]))
        steps |= {f"{name} {number}": list(pair) for number, pair in enumerate(both.T, 1)}
    right = {
        lake: sum(int(a * b > 0) for name, (a, b) in steps.items() if name.startswith(lake))
        for lake in ("CO", "LITTLE")
    }
    return right | {"steps": steps}


def _reliability(changes):
    spans = pd.cut(changes["probability"], [0, 0.35, 0.5, 0.8, 1])
    return {
        str(span): {"changes": len(g), "stated": g["probability"].mean(), "true": g["true"].mean()}
        for span, g in changes.groupby(spans, observed=True)
    }


def fresh_lakes():
    """Each with its changes of regime; and again, steady but for steps that we put in its CHAR."""
    for seed in itertools.islice(fit_rule.seeds(_FRESH_SEED), _LAKES):
        scenario, rng = field_scenario(seed), np.random.default_rng(seed)
        if scenario.fri > 1000 or scenario.years < 2000:
            continue
        scenario = dataclasses.replace(scenario, age_error=0)
        ages, fris = np.array([(0, scenario.fri), *scenario.changes]).T
        burning = simulate(scenario, seed=seed, name=str(seed)).record
        yield "changes", burning, list(zip(ages[1:], np.diff(fris) > 0, strict=True))
        steady = dataclasses.replace(scenario, changes=(), steps=0, sedimentation_steps=0)
        record = simulate(steady, seed=seed, name=str(seed)).record
        factors = np.exp(rng.normal(0, 1, len(ages) - 1))
        volume = record.volume * np.prod(factors ** (record.midpoint[:, None] > ages[1:]), axis=1)
        stepped = dataclasses.replace(record, volume=volume)
        yield "charcoal_changes", stepped, list(zip(ages[1:], factors > 1, strict=True))


def changes_calibration(device):
    """A stated change is true if a real one of its direction lies within its 95% bounds.

    That should happen 0.95 times as often as its probability.
    """
    lakes, measured = list(fresh_lakes()), {}
    for finding, model in zip(FINDINGS, ("pulses", "peaks"), strict=True):
        chosen = [lake[1:] for lake in lakes if lake[0] == finding]
        table = fitted([record for record, _ in chosen], model, device).tables[finding]
        table["true"] = False
        for record, steps in chosen:
            for age, is_rise in steps:
                table["true"] |= (table["record"] == record.name) & _holding(table, age, is_rise)
        measured[finding] = _reliability(table) | {"lakes": len(chosen)}
    return measured
