"""Our fires beside the peaks that CharAnalysis found in the same record."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import optimize

from jaxchar.history.findings import Findings
from jaxchar.history.summary import labelled

_LEAST_TOLERANCE_YEARS, _TOLERANCE_SAMPLES = 25.0, 1.5


def with_agreement(found: Findings, peaks: Mapping[str, Float[np.ndarray, " peak"]]) -> Findings:
    """Adds the table `agreement`, with a row for each fire that either method lists."""
    parts, records = [], dict(found.run["records"])
    for name, theirs in peaks.items():
        if name not in records:
            continue
        fires, samples = (
            found.tables[table][found.tables[table]["record"] == name]
            for table in ("fires", "intervals")
        )
        years = float((samples["age_bot"] - samples["age_top"]).median())
        tolerance = max(_LEAST_TOLERANCE_YEARS, _TOLERANCE_SAMPLES * years)
        is_fitted = (theirs >= samples["age_top"].min()) & (theirs <= samples["age_bot"].max())
        parts.append(labelled(_paired(fires, theirs[is_fitted], tolerance), name))
        records[name] = records[name] | {"agreement_years": tolerance}
    if not parts:
        return found
    tables = found.tables | {"agreement": pd.concat(parts, ignore_index=True)}
    return dataclasses.replace(found, tables=tables, run=found.run | {"records": records})


def _paired(
    fires: pd.DataFrame, theirs: Float[np.ndarray, " peak"], tolerance: float
) -> pd.DataFrame:
    """One to one: as many pairs as can be, and then the closest."""
    apart = np.abs(np.subtract.outer(fires["age"].to_numpy(float), theirs))
    too_far = tolerance * (len(theirs) + 1)
    ours, other = optimize.linear_sum_assignment(np.where(apart <= tolerance, apart, too_far))
    is_near = apart[ours, other] <= tolerance
    partner = np.full(len(fires), np.nan)
    partner[ours[is_near]] = theirs[other[is_near]]
    alone = np.delete(theirs, other[is_near])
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
