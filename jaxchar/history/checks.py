"""Where a fit is weak: its index through time, and the faults of shape that some methods have."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Float

from jaxchar.history.fires import LEAST_PROBABILITY, Fires, runs_above
from jaxchar.notes import Note, warning
from jaxchar.records import Record

LEAST_SIGNAL_TO_NOISE = 3.0

_LONG_FIRE_YEARS, _LONG_FIRE_SAMPLES = 200.0, 6
_SUNK_SHARE, _SUNK_YEARS, _FLOOR_SAMPLES = 0.25, 300.0, 31
_MOST_NAMED = 4


class SignalIndex(NamedTuple):
    """The signal-to-noise index at each sample, and the window in which a method found it."""

    values: Float[np.ndarray, " sample"]
    window_years: float


def named_stretches(top: np.ndarray, bottom: np.ndarray) -> str:
    """Oldest first. Of many, the longest are named."""
    longest = np.sort(np.argsort(top - bottom, kind="stable")[:_MOST_NAMED])[::-1]
    spans = ", ".join(f"{bottom[i]:z,.0f} to {top[i]:z,.0f}" for i in longest)
    return f"{spans} cal yr BP{' and elsewhere' if len(top) > _MOST_NAMED else ''}"


def _stretches(record: Record, is_so: Bool[np.ndarray, " sample"], least_years: float) -> str:
    runs = runs_above(is_so[None], record.section)
    top, bottom = record.age_top[runs.youngest], record.age_bot[runs.oldest]
    is_long = bottom - top >= least_years
    return named_stretches(top[is_long], bottom[is_long]) if is_long.any() else ""


def long_fire_notes(record: Record, fires: Fires) -> list[Note]:
    years = record.age_bot[fires.oldest] - record.age_top[fires.youngest]
    is_long = (years > _LONG_FIRE_YEARS) & (fires.oldest - fires.youngest >= _LONG_FIRE_SAMPLES)
    is_usual = fires.only(is_long).covering(len(record)).mean(axis=0) >= LEAST_PROBABILITY
    if not (where := _stretches(record, is_usual, 0)):
        return []
    text = (
        f"one episode spans centuries, at {where}. It may hold several fires, or be a "
        "rise in the background, so the interval between episodes may run long."
    )
    return [warning("long-episode", text)]


def sunk_background_notes(record: Record, samples: pd.DataFrame) -> list[Note]:
    """Sunk: far under even the lower quarter of the samples about it."""
    rate: Float[np.ndarray, " sample"] = record.count / samples["exposure"].to_numpy()
    floor = scipy.ndimage.percentile_filter(rate, 25, min(_FLOOR_SAMPLES, len(rate)), mode="mirror")
    is_sunk = samples["background"].to_numpy() < _SUNK_SHARE * floor
    if not (where := _stretches(record, is_sunk, _SUNK_YEARS)):
        return []
    text = (
        f"the background has sunk far below the charcoal, at {where}. Steady charcoal is "
        "taken for peaks there: check those episodes against another --model."
    )
    return [warning("sunk-background", text)]
