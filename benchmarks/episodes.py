"""Fire episodes on real cores and on simulated lakes: by pulses, and by the ensemble."""

import dataclasses
import itertools

import numpy as np
import pandas as pd

import jaxchar
from benchmarks import scoring
from benchmarks.common import SHARED
from benchmarks.scoring import FOLDERS, fitted
from jaxchar.simulation import field_scenario, simulate
from scripts import fit_rule

_KEPT_SHARE, _CLEAR_OF_CUT, _CLEAR_OF_SAMPLE, _ABSURD = 0.6, 300, 500, 100
_FRESH_SEED = 100_000  # The rule's lakes have far lower ones.
_STEADY_LAKES, _PIECES, _YEARS_IN_PIECE = 24, 5, 3000


def _same(whole, altered, records, is_clear):
    """The share of the two lists' episodes that are in both, where `is_clear` says to compare."""
    lists, both, every = [scoring.ages_by_record(r.fires) for r in (whole, altered)], 0, 0
    for record in records:
        pair = [[age for age in ages[record.name] if is_clear(record, age)] for ages in lists]
        both, every = both + 2 * scoring.matches(*pair, record), every + sum(map(len, pair))
    return both / every


def _absurd(record):
    count = record.count.copy()
    count[count.argmax()] *= _ABSURD
    return dataclasses.replace(record, count=count)


def steadiness(model, device):
    """A constant answer would be perfectly steady, so `spread` is the FRIs' own sd in the log."""
    cores = scoring.records("cores")
    whole, kept = fitted(cores, model, device), [_KEPT_SHARE * np.ptp(r.midpoint) for r in cores]
    pairs, fri = list(zip(cores, kept, strict=True)), whole.summary["mean_fri"]
    alterations = {
        "top_alone": (
            [r.between(-np.inf, r.midpoint[0] + years) for r, years in pairs],
            lambda r, age: age < r.midpoint[-1] - _CLEAR_OF_CUT,
        ),
        "bottom_alone": (
            [r.between(r.midpoint[-1] - years, np.inf) for r, years in pairs],
            lambda r, age: age > r.midpoint[0] + _CLEAR_OF_CUT,
        ),
        "absurd": (
            list(map(_absurd, cores)),
            lambda r, age: abs(age - r.midpoint[r.count.argmax()]) > _CLEAR_OF_SAMPLE,
        ),
    }
    measured = {
        name: _same(whole, fitted(records, model, device), records, is_clear)
        for name, (records, is_clear) in alterations.items()
    }
    for alter in (scoring.thinned, scoring.merged):
        after = fitted(list(map(alter, cores)), model, device).summary["mean_fri"]
        change = (after / fri - 1).abs().mask(after.isna() != fri.isna(), np.inf)
        change.index = whole.summary["record"]
        measured[alter.__name__] = {
            "median": change.median(),
            "most": change.max(),
            "over_60": change[change > 0.6].to_dict(),
        }
    return measured | {
        "spread": np.log(fri).std(),
        "mapped": scoring.mapped_scores(whole.fires),
        "f1": scoring.published_f1(whole.fires),
    }


def published(model, device):
    """`constant_rms` is what the best single answer for every core would score."""
    result = fitted(scoring.records("published"), model, device)
    ours = result.summary.set_index("record")
    theirs = pd.read_csv(FOLDERS["published"] / "regimes.csv", index_col="record")
    logs, forests = np.log(ours["mean_fri"]), np.log(theirs["fri"][theirs["fri"] < 600])
    regions = np.exp(logs.groupby(theirs["region"]).agg(["mean", "median"]))
    catchment = pd.read_csv(SHARED / "data/proxies/CH10_catchment_fires.csv")["age_bp"]
    chickaree = scoring.ages_by_record(result.fires)["CH10"]
    return scoring.fri_scores("published", result.summary) | {
        "constant_rms": np.log(theirs["fri"]).std(ddof=0),
        "forest_correlation": forests.corr(logs),
        "colorado_over_yukon": (regions.loc["Colorado"] / regions.loc["Yukon Flats"]).to_dict(),
        "width": (ours["fri_upper"] / ours["fri_lower"])[ours["n_fires"] >= 15].median(),
        "listed_over_mean": (ours["n_fires"] / ours["mean_n_fires"]).median(),
        "called_noise": int((ours["verdict"] == "noise").sum()),
        "with_fri": int(ours["mean_fri"].notna().sum()),
        "unconverged": list(ours.index[~ours["converged"]]),
        "at_perch": int(ours["n_fires"]["PERCH"]),
        "catchment_fires": scoring.tool("score_fires").count_matches([*catchment], chickaree, 25),
    }


def hard(model, device):
    files = [f"charanalysis/{name}_charData" for name in ("BB15", "UR15")] + ["hard/varves"]
    records = [jaxchar.read_record(SHARED / f"data/{name}.csv") for name in files]
    ages, varves = scoring.ages_by_record(fitted(records, model, device).fires), records[-1]
    peaks = varves.midpoint[np.argsort(-varves.count)[:20]]
    return {
        **{name: int(any(abs(age + 41) <= 20 for age in ages[name])) for name in ("BB15", "UR15")},
        "varves": scoring.tool("score_fires").count_matches(list(peaks), ages["varves"], 3),
        "varves_listed": len(ages["varves"]),
    }


def episodes_real(device):
    return (
        steadiness("pulses", device)
        | {"published": published("pulses", device)}
        | hard("pulses", device)
    )


def episodes_real_peaks(device):
    return (
        steadiness("peaks", device)
        | {"published": published("peaks", device)}
        | hard("peaks", device)
    )


def episodes_simulated(device):
    """F1, and the episodes listed where every fire is distant."""
    measured = {}
    for name in ("typical", "wide", "simulated", "regimes"):
        result = fitted(scoring.records(name), "pulses", device)
        scores = scoring.fire_scores(name, result.fires)
        measured[name] = {"f1": scores["pooled"], "distant_only": scores.get("nofire")}
    return measured


def episodes_coverage(device):
    """How often a piece's interval holds the mean interval of the rest of a long, steady record."""
    held = []
    for seed in itertools.islice(fit_rule.seeds(_FRESH_SEED), 4 * _STEADY_LAKES):
        scenario = field_scenario(seed)
        if not 60 <= scenario.fri <= 600 or scenario.sample_years < 5:
            continue
        years = (_PIECES + 5) * _YEARS_IN_PIECE
        record = simulate(dataclasses.replace(scenario, years=years, changes=()), seed=seed).record
        long_run = fitted([record], "pulses", device).summary["mean_fri"][0]
        pieces = [
            dataclasses.replace(record.between(top, top + _YEARS_IN_PIECE), name=str(top))
            for top in range(0, 2 * _PIECES * _YEARS_IN_PIECE, 2 * _YEARS_IN_PIECE)
        ]
        bounded = fitted(pieces, "pulses", device).summary.dropna(subset="mean_fri")
        held += list((bounded["fri_lower"] <= long_run) & (long_run <= bounded["fri_upper"]))
        if len(held) >= _STEADY_LAKES * _PIECES:
            break
    return {"steady": np.mean(held), "pieces": len(held)}
