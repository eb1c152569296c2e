"""Changes of fire regime: their size, their dates, and whether the probabilities hold."""

from dataclasses import replace

import numpy as np
import pandas as pd

import jaxchar
from benchmarks import scoring
from benchmarks.common import RESULTS
from benchmarks.field import fitted
from benchmarks.scoring import FOLDERS
from jaxchar.methods.pulses import LIKELY_CHANGE as LIKELY
from jaxchar.simulation import random_scenario, simulate_network
from scripts.training.examples import lakes

SURE = 0.8
_FRESH_SEEDS = range(200_000, 200_150)  # Neither the network nor its calibration saw them.
_NETWORKS, _LAKES, _YEARS, _FACTOR = 12, 8, 5000, 2.0


def _of(table, record, least=LIKELY):
    return table[(table["record"] == record) & (table["probability"] >= least)]


def _holding(changes, age, is_rise):
    """Those of the right direction whose bounds hold the age."""
    inside = (changes["age_lower"] <= age) & (age <= changes["age_upper"])
    return inside & ((changes["fri_older"] > changes["fri_younger"]) == is_rise)


def changes_simulated(device):
    changes = fitted("changes", device).tables["changes"]
    truth = pd.read_csv(FOLDERS["changes"] / "regimes.csv")
    is_steady = truth["intended_ratio"] == 1
    placed = [
        _holding(_of(changes, row.record), row.shift_age, row.fri_500m_older > row.fri_500m_younger)
        for row in truth[~is_steady].itertuples()
    ]
    likely = changes[changes["probability"] >= LIKELY]
    frequency = RESULTS / "changes_pulses_frequency.csv"
    return scoring.tool("score_changes").score(FOLDERS["changes"], frequency) | {
        "placed": sum(int(one.any()) for one in placed),
        "steady_with_one": int(truth["record"][is_steady].isin(likely["record"]).sum()),
        "bounds_years": (likely["age_upper"] - likely["age_lower"]).median(),
    }


def changes_periods(device):
    """Each step in the log FRI from one published period to the next, ours against the authors'."""
    periods, steps = pd.read_csv(FOLDERS["published"] / "periods.csv"), {}
    for name, own in periods.groupby("record"):
        record = jaxchar.read_record(FOLDERS["published"] / f"{name}_charData.csv")
        result = jaxchar.fit(
            record, model="pulses", zones=list(own["age_young"][1:]), device=device
        )
        both = np.diff(np.log([own["fri"], result.tables["zones"]["mean_fri"]]))
        steps |= {f"{name} {number}": list(pair) for number, pair in enumerate(both.T, 1)}
    theirs, ours = np.array(list(steps.values())).T
    return {"slope": np.polyfit(theirs, ours, 1)[0], "steps": steps}


def changes_merged(device):
    """Kept: the merged core has a likely change of the same direction, and their bounds overlap."""
    records = scoring.records("published")
    whole, merged = (
        jaxchar.fit(some, model="pulses", device=device, draws=False).tables["changes"]
        for some in (records, list(map(scoring.merged, records)))
    )
    lost = []
    for change in (sure := whole[whole["probability"] > SURE]).itertuples():
        own = _of(merged, change.record)
        overlap = (own["age_lower"] <= change.age_upper) & (own["age_upper"] >= change.age_lower)
        if not (overlap & ((own["ratio"] > 1) == (change.ratio > 1))).any():
            lost.append(f"{change.record} {change.age:.0f}")
    return {"sure": len(sure), "lost": len(lost), "which": ", ".join(lost)}


def changes_calibration(device):
    """On fresh lakes of our simulator, whose fires cluster and whose delivery has steps.

    A stated change is true if a true one of its direction lies within its 95% bounds, which should
    happen 0.95 times as often as its probability. It is real if one lies within 1,000 years.
    """
    made = [one for seed in _FRESH_SEEDS for one in lakes(seed, 3) if one.scenario.local_fires]
    tables = jaxchar.fit(
        [one.record for one in made], model="pulses", device=device, draws=False
    ).tables
    verdict, parts, ratios = tables["summary"].set_index("record")["verdict"], [], []
    halves = tables["zone_comparisons"].set_index("record")
    for lake in (one for one in made if verdict[one.record.name] == "fires"):
        own = _of(tables["changes"], lake.record.name, 0).assign(true=False, real=False)
        fris = [lake.scenario.fri, *(fri for _, fri in lake.scenario.changes)]
        for age, is_rise in zip(lake.changes, np.diff(fris) > 0, strict=True):
            own["true"] |= _holding(own, age, is_rise)
            own["real"] |= ((own["age"] - age).abs() < 1000) & ((own["ratio"] > 1) == is_rise)
        parts.append(own)
        young, old = (part.mean() for part in np.array_split(lake.frequency[1], 2))
        row = halves.loc[lake.record.name]
        ratios.append(
            (
                np.log(old / young),
                np.log(row["ratio"]),
                row["ratio_lower"] <= old / young <= row["ratio_upper"],
            )
        )
    changes, (true, ours, covered) = pd.concat(parts), np.array(ratios, float).T
    groups = changes.groupby(
        pd.cut(changes["probability"], [0, 0.35, 0.5, 0.65, 0.8, 0.95, 1]), observed=True
    )
    return {
        "records": len(parts),
        "by_probability": {
            str(span): {
                "changes": len(g),
                "stated": g["probability"].mean(),
                "true": g["true"].mean(),
            }
            for span, g in groups
        },
        "bounds_coverage": changes["true"][
            changes["real"] & (changes["probability"] >= LIKELY)
        ].mean(),
        "halves": {"ratio_coverage": covered.mean(), "slope": np.polyfit(true, ours, 1)[0]},
    }


def changes_network(device):
    """Eight lakes on one landscape, with a twofold change midway and with none."""
    found = {"shared": [], "single": [], "steady_shared": []}
    seeds = [seed for seed in range(30_000, 30_050) if random_scenario(seed).local_fires]
    for seed in seeds[:_NETWORKS]:
        steady = replace(
            random_scenario(seed), years=_YEARS, sample_years=12, fri=200, peak_years=200
        )
        for changes in (((_YEARS / 2, _FACTOR * steady.fri),), ()):
            sites = simulate_network(_LAKES, replace(steady, changes=changes), seed=seed).sites
            tables = jaxchar.fit_network(sites, model="pulses", device=device).tables
            shared, single = (
                tables[name][tables[name]["probability"] >= LIKELY]
                for name in ("regional_changes", "changes")
            )
            if changes:
                found["shared"].append(_holding(shared, _YEARS / 2, True).any())
                found["single"].append(_holding(single, _YEARS / 2, True).sum() / _LAKES)
            else:
                found["steady_shared"].append(len(shared) > 0)
    return {name: float(np.mean(values)) for name, values in found.items()} | {
        "networks": _NETWORKS
    }
