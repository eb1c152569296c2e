"""A record as the rule for local fires reads it: each sample against its surroundings."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage

from jaxchar.model.arrays import AnyArray, pad_rows
from jaxchar.model.windows import gaussian_sums

FEATURES = 12
WINDOW_YEARS = (-1600.0, -400.0, 400.0, 1600.0)
_MEAN_YEARS = (120.0, 500.0, 2500.0)
_MEDIAN_SAMPLES, _FLOOR_SAMPLES, _FLOOR_PERCENTILE = 15, 41, 20
_LONGEST_SAMPLE_YEARS = 500.0


class RuleInputs(NamedTuple):
    """Padding has no `years`. Each sample's windows run from it to the row in `window_end`.

    Attributes:
        features: What the rule reads of each sample.
    """

    features: Float[AnyArray, "*record sample feature"]
    years: Float[AnyArray, "*record sample"]
    window_end: Int[AnyArray, "*record sample window"]


def make_rule_inputs(
    pieces: Float[np.ndarray, " sample"],
    exposure: Float[np.ndarray, " sample"],
    years: Float[np.ndarray, " sample"],
    *,
    size: int | None = None,
) -> RuleInputs:
    """Samples run from youngest to oldest. `size` pads them, so that records can be stacked.

    `exposure` is anything in proportion to the pieces expected under a steady influx.
    """
    years = np.minimum(years, _LONGEST_SAMPLE_YEARS)
    age, rate = np.cumsum(years) - years / 2, pieces / exposure
    # Half a piece in each window keeps a barren stretch finite.
    near, usual, far = (
        exposure * (count + 0.5) / exposed
        for count, exposed in (
            gaussian_sums(age, np.array([pieces, exposure]), sd) for sd in _MEAN_YEARS
        )
    )
    whole = exposure * (pieces.sum() + 0.5) / exposure.sum()
    median = exposure * ndimage.median_filter(rate, _MEDIAN_SAMPLES, mode="reflect")
    floor = exposure * ndimage.percentile_filter(
        rate, _FLOOR_PERCENTILE, _FLOOR_SAMPLES, mode="reflect"
    )
    features = [
        np.log((pieces + 0.5) / (median + 0.5)),
        np.log((pieces + 0.5) / (usual + 0.5)),
        np.log((floor + 0.5) / (usual + 0.5)),
        np.minimum(pieces / (usual + 0.2), 8) / 3,
        np.log1p(pieces / (far + 0.05) * years / 30),
        2 * np.log(near / usual),
        2 * np.log(usual / far),
        2 * np.log(far / whole),
        np.log(np.minimum(pieces, 1e4) + 0.5) / 2 - 1,
        np.log(np.minimum(usual, 3e3) + 0.05) / 2 - 1,
        np.arcsinh((pieces - median) / np.sqrt(median + 0.5)) / 2,
        np.log(np.maximum(years, 0.5) / 10),
    ]
    ends = np.searchsorted(age, np.add.outer(age, np.array(WINDOW_YEARS)))
    columns = (np.clip(np.column_stack(features), -6, 6), years, ends.astype(np.int32))
    return RuleInputs(*(pad_rows(column, size or len(pieces)) for column in columns))
