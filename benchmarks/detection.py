"""The spline model in the paper's simulation study, and from one seed to the next."""

import numpy as np
import pandas as pd

import jaxchar
from benchmarks.common import YUKON
from benchmarks.scoring import matches
from jaxchar.simulation import Scenario, simulate

_STUDY_REPLICATES = 20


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
            row[f"matched_{metres}"] = matches(ages, result.fires["age"], made.record)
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
