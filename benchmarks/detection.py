"""The spline model in the paper's simulation study, and from one seed to the next."""

import numpy as np

import jaxchar
from benchmarks.common import SHARED
from scripts.paper_simulations import simulation_study


def paper_study(device):
    lakes = simulation_study(device=device)
    return lakes.astype(float).mean().to_dict() | {"records": len(lakes)}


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
