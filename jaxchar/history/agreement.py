"""Our fires beside the peaks that CharAnalysis found in the same record."""

import dataclasses
from collections.abc import Mapping
from os.path import basename

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float, Int

from jaxchar.history.findings import Fitted
from jaxchar.history.summary import labelled
from jaxchar.notes import Note, warning
from jaxchar.records.charanalysis import TheirResults

_LEAST_TOLERANCE_YEARS, _TOLERANCE_SAMPLES = 25.0, 1.5
_LEAST_SHARED_STEPS, _TREND_STEPS, _LEAST_LIKENESS = 20, 21, 0.6


def same_fire_years(durations: Float[np.ndarray, " sample"]) -> float:
    """Two dates so near may be of one fire."""
    return max(_LEAST_TOLERANCE_YEARS, _TOLERANCE_SAMPLES * float(np.median(durations)))


def partners(apart: Float[np.ndarray, "row column"], tolerance: float) -> Int[np.ndarray, " row"]:
    """Each row's column, or −1. One to one: as many pairs as can be, and then the closest."""
    is_near, partner = apart <= tolerance, np.full(len(apart), -1)
    too_far = tolerance * (apart.shape[1] + 1)
    rows, columns = scipy.optimize.linear_sum_assignment(np.where(is_near, apart, too_far))
    partner[rows] = np.where(is_near[rows, columns], columns, -1)
    return partner


def with_agreement(lake: Fitted, results: Mapping[str, TheirResults]) -> Fitted:
    """If `results` name the lake, adds `agreement`: a row for each fire that either lists."""
    [(name, about)] = lake.run["records"].items()
    if (theirs := results.get(name)) is None:
        return lake
    fires, samples, ages = lake.tables["fires"], lake.tables["intervals"], theirs.peaks
    tolerance = same_fire_years((samples["age_bot"] - samples["age_top"]).to_numpy())
    is_fitted = (ages >= samples["age_top"].min()) & (ages <= samples["age_bot"].max())
    paired = _paired(fires, ages[is_fitted], tolerance, theirs.peak_reaches[is_fitted])
    notes = [*about["notes"], *other_lake_notes(samples, theirs)]
    records = {name: about | {"agreement_years": tolerance, "notes": notes}}
    tables = lake.tables | {"agreement": labelled(paired, name).reset_index(drop=True)}
    return dataclasses.replace(lake, tables=tables, run=lake.run | {"records": records})


def _likeness(samples: pd.DataFrame, theirs: TheirResults) -> float:
    """The rank correlation of their CHAR with ours, each less its trend; NaN if none can be had.

    It is taken by age and by depth, since the age model may have changed, and the better counts.
    """
    correlations = []
    for axis, places in (("age", theirs.age), ("depth", theirs.depth)):
        tops, bottoms = (samples[f"{axis}_{end}"].to_numpy(float) for end in ("top", "bot"))
        shared = (places >= tops[0]) & (places <= bottoms[-1]) & np.isfinite(theirs.char)
        if shared.sum() >= _LEAST_SHARED_STEPS:
            places, lengths = places[shared], bottoms - tops
            total = np.r_[0, np.cumsum(samples["char"] * lengths)]
            reach = np.maximum(np.gradient(places) / 2, 1e-6)
            above, below = (
                np.interp(places + side * reach, np.r_[tops, bottoms[-1]], total)
                for side in (-1, 1)
            )
            ranks = pd.DataFrame(np.c_[(below - above) / reach, theirs.char[shared]]).rank()
            ranks -= ranks.rolling(_TREND_STEPS, center=True, min_periods=1).mean()
            correlations.append(ranks.corr().iloc[0, 1])
    return float(pd.Series(correlations, dtype=float).max())


def other_lake_notes(samples: pd.DataFrame, theirs: TheirResults) -> list[Note]:
    alike = _likeness(samples, theirs)
    top, bottom = samples["age_top"].min(), samples["age_bot"].max()
    is_apart = theirs.age.min() > bottom or theirs.age.max() < top
    if not (is_apart or alike < _LEAST_LIKENESS):
        return []
    why = f"its CHAR does not follow this record's (a rank correlation of {alike:z.2f})"
    text = (
        f"CharAnalysis's results seem to be another lake's: in {basename(theirs.source)}, "
        f"{'no age lies within this record' if is_apart else why}. Check that --charanalysis gives "
        "the files in the order of the records."
    )
    return [warning("another-lake", text)]


def _paired(
    fires: pd.DataFrame,
    theirs: Float[np.ndarray, " peak"],
    tolerance: float,
    reaches: np.ndarray | float = np.inf,
) -> pd.DataFrame:
    """Any step of a peak counts."""
    ages = fires["age"].to_numpy(float)[:, None]
    apart = np.abs(ages - np.clip(ages, np.minimum(reaches, theirs), theirs))
    other = partners(apart, tolerance)
    partner, alone = np.r_[theirs, np.nan][other], np.delete(theirs, other[other >= 0])
    blank = np.full(len(alone), np.nan)
    table = pd.DataFrame(
        {
            "age": np.r_[fires["age"].to_numpy(float), blank],
            "probability": np.r_[fires["probability"].to_numpy(float), blank],
            "charanalysis_age": np.r_[partner, alone],
        }
    )
    table["agreed"] = table.notna().all(axis=1)
    return table.iloc[np.argsort(table["age"].fillna(table["charanalysis_age"]))]
