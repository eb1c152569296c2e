"""The spline model in the paper's simulation study, and from one seed to the next."""

import numpy as np
import pandas as pd

import jaxchar
from benchmarks.common import SHARED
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
    """Default fits with three seeds, each used for the penalty search too."""
    measured = {}
    for code in ("CP", "LT", "RE"):
        record = jaxchar.read_record(SHARED / f"data/cores/{code}_charData.csv")
        fits = [jaxchar.fit(record, seed=s, search_seed=s, device=device) for s in (1, 2, 3)]
        fri = np.array([fit.summary["mean_fri"][0] for fit in fits])
        measured[code] = {
            "converged": all(fit.converged for fit in fits),
            "fri_spread": fri.max() / fri.min() - 1,
            "p_fire_spread": np.ptp([fit.intervals["p_fire"] for fit in fits], axis=0).mean(),
        }
    return measured
