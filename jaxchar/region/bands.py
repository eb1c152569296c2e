"""Bands from resampling the records."""

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxchar.history.curves import bounds


def resampled(rng: np.random.Generator, records: int, times: int) -> Int[np.ndarray, "record time"]:
    """How often each record is drawn."""
    return rng.multinomial(records, np.full(records, 1 / records), times).T


def band(
    centre: Float[np.ndarray, " age"],
    resamples: Float[np.ndarray, "resample age"],
    records: Int[np.ndarray, " age"],
    least_records: int,
) -> tuple[np.ndarray, np.ndarray]:
    """95% bounds, or NaN where too few records remain.

    Plain percentiles are too narrow with few records, so they are moved outwards as far as
    Student's t would ask. Unlike t's own bounds, they never leave the range of the records.
    """
    number, known = np.maximum(records, 2), np.isfinite(resamples).sum(axis=0)
    tail = special.ndtr(np.sqrt(number / (number - 1)) * special.stdtrit(number - 1, 0.025))
    lower, upper = bounds(resamples, known, tail)
    blank = np.where((records >= least_records) & (known >= len(resamples) / 2), 0.0, np.nan)
    return np.minimum(lower, centre) + blank, np.maximum(upper, centre) + blank
