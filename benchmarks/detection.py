"""Accuracy: fires found, the FRI's bias and coverage, and the reliability of probabilities."""

import importlib.util
import re
import subprocess
import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxchar
from benchmarks.common import RESULTS, SHARED, YUKON, fit_quality, timed
from jaxchar.simulation import Scenario, simulate

_SIMULATED, _SCORER = SHARED / "data" / "simulated", SHARED / "tools" / "score_fires.py"
_FRIS, _REPLICATES, _STUDY_REPLICATES = (80, 150, 250, 400), 8, 20


def _scores(detections):
    lines = subprocess.run(
        [sys.executable, _SCORER, _SIMULATED, detections],
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    rows = re.findall(r"(\w+) +true +\d+ found +(\d+).* F1 (\S+)", lines)
    return {name: int(found) if name == "nofire" else float(f1) for name, found, f1 in rows}


def _matches(true, found, record):
    specification = importlib.util.spec_from_file_location("scorer", _SCORER)
    scorer = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(scorer)
    return scorer.count_matches(list(true), list(found), max(25, 2 * np.median(record.duration)))


def _shared_set(model, device):
    records = [jaxchar.read_record(path) for path in sorted(_SIMULATED.glob("*_charData.csv"))]
    result, seconds = timed(jaxchar.fit, records, model=model, device=device)
    result.fires.to_csv(RESULTS / f"{model}_fires.csv", index=False)
    theirs = _scores(_SIMULATED / "charanalysis_detections.csv")
    return fit_quality(result, seconds) | {
        "scores": _scores(RESULTS / f"{model}_fires.csv"),
        "charanalysis": theirs,
    }


def detection_events(device):
    """F1 by scenario; for `nofire`, the number of fires."""
    return _shared_set("events", device)


def detection_spline(device):
    return _shared_set("spline", device)


def red_noise(device):
    record = jaxchar.read_record(SHARED / "data/forms/redNoise_charData.csv")
    result, seconds = timed(jaxchar.fit, record, model="events", device=device)
    return fit_quality(result, seconds) | {"fires": len(result.fires)}


def calibration(device):
    """The events model on records of 4,400 years, against the FRI that the simulator was given."""
    rows, samples = [], []
    for fri in _FRIS:
        for replicate in range(_REPLICATES):
            made = simulate(Scenario(years=4400, fri=fri), seed=1000 * fri + replicate)
            result = jaxchar.fit(made.record, model="events", device=device)
            rows.append(result.summary.assign(fri=fri, realised=4400 / len(made.true_fires)))
            burned = np.isin(
                np.arange(len(made.record)),
                np.searchsorted(made.record.age_bot, made.true_fires["age"]),
            )
            samples.append(pd.DataFrame({"p_fire": result.intervals["p_fire"], "burned": burned}))
    runs, samples = pd.concat(rows), pd.concat(samples)
    runs["ratio"], runs["realised_ratio"] = (
        runs["mean_fri"] / runs["fri"],
        runs["mean_fri"] / runs["realised"],
    )
    covered = (runs["fri_lower"] <= runs["fri"]) & (runs["fri"] <= runs["fri_upper"])
    _plot_reliability(samples)
    return {
        "bias": runs["ratio"].mean() - 1,
        "bias_se": runs["ratio"].sem(),
        "bias_by_fri": (runs.groupby("fri")["ratio"].mean() - 1).to_dict(),
        "bias_against_realised": (runs.groupby("fri")["realised_ratio"].mean() - 1).to_dict(),
        "coverage": covered.mean(),
        "converged": int(runs["converged"].sum()),
        "records": len(runs),
    }


def _plot_reliability(samples):
    bins = samples.groupby(
        pd.cut(samples["p_fire"], [-1, 0.02, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 1]), observed=True
    )
    figure = Figure((4.5, 4.2), layout="constrained")
    ax = figure.subplots()
    ax.plot([0, 1], [0, 1], color="#B0B0B0", linestyle="--")
    ax.errorbar(
        bins["p_fire"].mean(),
        bins["burned"].mean(),
        2 * bins["burned"].sem(),
        fmt="o-",
        color="#0072B2",
    )
    ax.set(
        xlabel="Probability of fire (events model)",
        ylabel="Share of samples with a true fire (± 2 SE)",
    )
    figure.savefig(RESULTS / "reliability.png", dpi=110)


def paper_study(device):
    """The paper's simulation study, on our simulator, with the preset at the middle of its grid.

    As in the paper, a true fire is identified if its sample is above the threshold, and a run of
    such samples is false if it holds no true fire. `matched` pairs fires one to one.
    """
    scenario, rows = (
        Scenario(years=4760, sample_years=20, fri=116, local_metres=100, sedimentation_sd=0),
        [],
    )
    for seed in range(_STUDY_REPLICATES):
        made = simulate(scenario, seed=seed)
        result = jaxchar.fit(made.record, preset="itter2017", penalties=(300, 3e8), device=device)
        above = (result.intervals["p_fire"] > result.summary["threshold"][0]).to_numpy()
        runs = np.cumsum(np.diff(above, prepend=False) & above) * above
        row = (
            result.summary[["n_fires", "mean_fri", "fri_lower", "fri_upper", "converged"]]
            .iloc[0]
            .to_dict()
        )
        for metres in (100, 1000):
            ages = made.fires["age"][made.fires["distance_m"] <= metres]
            hit = runs[np.searchsorted(made.record.age_bot, ages)]
            row[f"true_{metres}"], row[f"identified_{metres}"] = len(ages), np.count_nonzero(hit)
            row[f"false_{metres}"] = runs.max() - len(set(hit) - {0})
            row[f"matched_{metres}"] = _matches(ages, result.fires["age"], made.record)
        rows.append(row)
    return pd.DataFrame(rows).astype(float).mean().to_dict() | {"records": len(rows)}


def seeds(device):
    """Default fits with two seeds."""
    measured = {}
    for code in ("CP", "LT", "RE"):
        record = jaxchar.read_record(YUKON / f"{code}_charData.csv")
        first, second = (jaxchar.fit(record, seed=seed, device=device) for seed in (1, 2))
        measured[code] = {
            "converged": first.converged and second.converged,
            "fri_change": abs(first.summary["mean_fri"][0] / second.summary["mean_fri"][0] - 1),
            "p_fire_change": (first.intervals["p_fire"] - second.intervals["p_fire"]).abs().mean(),
        }
    return measured
