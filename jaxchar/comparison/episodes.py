"""Each episode once, with the evidence for it, and the rule that calls it robust."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxchar.comparison.copies import KINDS
from jaxchar.comparison.runs import PEAKS, PULSES, THEIRS, Rerun
from jaxchar.history.agreement import partners
from jaxchar.history.checks import LEAST_SIGNAL_TO_NOISE
from jaxchar.history.findings import Fitted
from jaxchar.records import Record

RULE = {"probability": 0.75, "kept": 0.8, "sni": LEAST_SIGNAL_TO_NOISE}

Ages = Float[np.ndarray, " episode"]


def _joined(lists: Mapping[str, Ages], tolerance: float) -> tuple[Ages, dict[str, np.ndarray]]:
    """Every episode, dated by the first method that lists it; and its row in each list, or −1."""
    ages, rows = np.empty(0), {}
    for method, own in lists.items():
        row = partners(np.abs(ages[:, None] - own), tolerance)
        new = np.setdiff1d(np.arange(len(own)), row)
        ages, rows[method] = np.r_[ages, own[new]], np.r_[row, new]
    order = np.argsort(ages, kind="stable")
    padded = {m: np.pad(r, (0, len(ages) - len(r)), constant_values=-1) for m, r in rows.items()}
    return ages[order], {method: row[order] for method, row in padded.items()}


def _nearest(ages: Ages, others: np.ndarray, tolerance: float) -> np.ndarray:
    """The episode that each of the others belongs to, or the number of episodes for none."""
    place = np.searchsorted((ages[1:] + ages[:-1]) / 2, others)
    return np.where(np.abs(np.r_[ages, np.inf][place] - others) <= tolerance, place, len(ages))


def _probability(found: Fitted, ages: Ages, row: np.ndarray, tolerance: float) -> Ages:
    """That of the method's list or, where it lists none, what it gives to a fire thereabouts."""
    unlisted = np.zeros(len(ages) + 1)
    if "pulses" in found.tables:
        pulses = found.tables["pulses"]
        pulses = pulses[~pulses["age"].isin(found.tables["fires"]["age"])]
        np.maximum.at(
            unlisted, _nearest(ages, pulses["age"].to_numpy(), tolerance), pulses["p_local"]
        )
    else:
        [(chronology, fires, _)] = found.episodes.values()
        place = _nearest(ages, chronology.record.midpoint[fires.sample], tolerance)
        has_it = np.zeros((fires.draws, len(unlisted)), bool)
        has_it[fires.draw, place] = True
        unlisted = has_it.mean(axis=0)
    listed = np.r_[found.tables["fires"]["probability"].to_numpy(float), np.nan]
    return np.where(row >= 0, listed[row], unlisted[:-1])


def is_asked(rerun: Rerun, ages: np.ndarray) -> Bool[np.ndarray, " age"]:
    return (ages >= rerun.copy.youngest) & (ages <= rerun.copy.oldest)


def is_kept(rerun: Rerun, ages: Ages, tolerance: float) -> Ages:
    """1 or 0; NaN where the copy does not reach."""
    found = partners(np.abs(ages[:, None] - rerun.ages), tolerance) >= 0
    return np.where(is_asked(rerun, ages), found, np.nan)


def episode_table(
    record: Record,
    fits: Mapping[str, Fitted],
    theirs: Ages | None,
    reruns: Sequence[Rerun],
    samples: pd.DataFrame,
    tolerance: float,
    has_signal: bool,
) -> pd.DataFrame:
    lists = {method: found.tables["fires"]["age"].to_numpy(float) for method, found in fits.items()}
    ages, rows = _joined(lists | ({} if theirs is None else {THEIRS: theirs}), tolerance)
    sample = np.minimum(np.searchsorted(record.age_bot, ages), len(record) - 1)
    kept = pd.DataFrame(
        [is_kept(one, ages, tolerance) for one in reruns], columns=range(len(ages)), dtype=float
    )
    kinds = np.array([one.copy.kind for one in reruns], object)
    table = pd.DataFrame(
        {
            "age": ages,
            "depth": ((record.depth_top + record.depth_bot) / 2)[sample],
            "robust": False,
            "listed_by": ["; ".join(m for m in rows if rows[m][n] >= 0) for n in range(len(ages))],
            **{f"p_{m}": _probability(fits[m], ages, rows[m], tolerance) for m in fits},
            **({} if theirs is None else {f"p_{THEIRS}": 1.0 * (rows[THEIRS] >= 0)}),
            "kept": kept.mean().to_numpy(),
            **{f"kept_{kind}": kept[kinds == kind].mean().to_numpy() for kind in KINDS},
            "sni": samples["sni"].to_numpy()[sample],
        }
    )
    if has_signal and {PULSES, PEAKS} <= fits.keys():
        is_in_both = (rows[PULSES] >= 0) & (rows[PEAKS] >= 0)
        is_sure = (table[f"p_{PULSES}"] >= RULE["probability"]) & (table["kept"] >= RULE["kept"])
        table["robust"] = is_in_both & is_sure & ~(table["sni"] < RULE["sni"])
    return table
