"""The default fit on real cores and on simulated lakes."""

from collections import Counter

import numpy as np
import pandas as pd

import jaxchar
from benchmarks import episodes, scoring
from benchmarks.scoring import FOLDERS, fitted

SEEDS = (0, 1, 2)


def _notes(result):
    """How many records get each kind of note."""
    records = result.run["records"].values()
    return Counter(code for about in records for code in {note.code for note in about["notes"]})


def _longest_fire(intervals):
    """The most years together for which P(fire) is over a half."""
    burns, years = intervals["p_fire"] > 0.5, intervals["age_bot"] - intervals["age_top"]
    return (years * burns).groupby((~burns).cumsum()).sum().max()


def _by_seed(name, device):
    results = [fitted(scoring.records(name), "spline", device, seed=seed) for seed in SEEDS]
    summary = pd.concat(result.summary for result in results)
    by_lake = [lake for result in results for _, lake in result.intervals.groupby("record")]
    fri = summary.groupby("record")["mean_fri"]
    return results, {
        "unconverged": int((~summary["converged"]).sum()),
        "longest_fire": max(map(_longest_fire, by_lake)),
        "fri_spread": (fri.max() / fri.min() - 1).describe()[["50%", "max"]].to_dict(),
        "verdicts": Counter(results[0].summary["verdict"]),
        "notes": _notes(results[0]),
    }


def cores_spline(device):
    (result, *_), measured = _by_seed("cores", device)
    return measured | {"f1": scoring.published_f1(result.fires)}


def biomes_spline(device):
    return _by_seed("biomes", device)[1]


def steadiness_spline(device):
    return episodes.steadiness("spline", device)


def published_spline(device):
    return episodes.published("spline", device) | episodes.hard("spline", device)


def measures_spline(device):
    """The factor between each FRI and the published one. `constant` is the best single answer's."""
    theirs = np.log(pd.read_csv(FOLDERS["measures"] / "regimes.csv", index_col="record")["fri"])
    measured = {"constant": np.exp((theirs - theirs.median()).abs().median())}
    for model in ("spline", "peaks", "pulses"):
        summary = fitted(scoring.records("measures"), model, device).summary.set_index("record")
        factor = np.exp((np.log(summary["mean_fri"]) - theirs).abs()).fillna(np.inf)
        measured[model] = {"median": factor.median(), "most": factor.max()}
    return measured


def chopper_spline(device):
    """The paper's own lake by default, with three seeds."""
    record, seeds = jaxchar.read_record(FOLDERS["yukon"] / "CP_charData.csv"), []
    for seed in SEEDS:
        result = jaxchar.fit(record, seed=seed, device=device)
        seeds.append((len(result.fires), (result.fires["age"] - 802).abs().min(), result.converged))
    fires, apart, converged = np.transpose(seeds)
    return {
        "least": fires.min(),
        "most": fires.max(),
        "apart": apart.max(),
        "converged": converged.sum(),
    }


def _plume(name, device):
    result = fitted(scoring.records(name), "spline", device)
    return {
        "unconverged": int((~result.summary["converged"]).sum()),
        "scores": scoring.fire_scores(name, result.fires),
        "fri": scoring.fri_scores(name, result.summary),
    }


def typical_spline(device):
    return _plume("typical", device)


def wide_spline(device):
    return _plume("wide", device)
