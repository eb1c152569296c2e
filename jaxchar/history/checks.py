"""How far to trust a fit: whether its peaks stand out, and whether its shape is sound."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Float

from jaxchar.backend import namespace
from jaxchar.history.fires import LEAST_PROBABILITY, Fires, runs_above
from jaxchar.notes import Note, warning
from jaxchar.records import Record

LEAST_SIGNAL_TO_NOISE = 3.0
_RUNNING_SAMPLES = 51
_SIGNAL_SDS = 1.645
_MAD_TO_SD = 1.4826

_LONG_FIRE_YEARS, _LONG_FIRE_SAMPLES = 200.0, 6
_SUNK_SHARE, _SUNK_YEARS, _FLOOR_SAMPLES = 0.25, 300.0, 31
_MOST_NAMED = 4


class SignalIndex(NamedTuple):
    """The signal-to-noise index at each sample, and the window in which a method found it."""

    values: Float[np.ndarray, " sample"]
    window_years: float


def signal_to_noise(count: Float[Any, " sample"], exposure: Float[Any, " sample"]) -> Any:
    """How many noise sds the peaks lie above the noise, in the manner of Kelly et al. (2011).

    It uses no fit. Residuals from a running median are scaled by the root of the expected count;
    those above the noise's 95th percentile are signal. Gaussian noise scores about 2.4.
    """
    xp = namespace(count, exposure)
    expected = _running_median((count + 0.5) / exposure) * exposure
    residual = (count + 0.5 - expected) / xp.sqrt(expected)
    # Counting error alone gives an sd of one.
    spread = xp.maximum(_MAD_TO_SD * xp.median(xp.abs(residual)), 1.0)
    is_signal = residual > _SIGNAL_SDS * spread
    if xp is np and not is_signal.any():
        return 0.0
    gap = residual.mean(where=is_signal) - residual.mean(where=~is_signal)
    ratio = gap / xp.maximum(residual.std(where=~is_signal), 0.9)
    return float(ratio) if xp is np else xp.where(is_signal.any(), ratio, 0)


def _running_median(values: Float[Any, " sample"]) -> Float[Any, " sample"]:
    xp, width = namespace(values), min(_RUNNING_SAMPLES, len(values))
    if xp is np:
        return scipy.ndimage.median_filter(values, width, mode="mirror")
    near = np.arange(len(values))[:, None] + np.arange(width)
    return xp.sort(xp.pad(values, width // 2, mode="reflect")[near], axis=1)[:, width // 2]


def signal_notes(signal: float) -> list[Note]:
    if signal >= LEAST_SIGNAL_TO_NOISE:
        return []
    shown = np.floor(10 * signal) / 10
    text = (
        f"peaks do not stand out from noise (signal-to-noise {shown:.1f}, below "
        f"{LEAST_SIGNAL_TO_NOISE:g}). This record may not suit peak analysis: report its CHAR, and "
        "single fires only with other evidence."
    )
    return [warning("low-signal", text)]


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
    long = Fires(fires.draws, *(values[is_long] for values in fires[1:]))
    is_usual = long.covering(len(record)).mean(axis=0) >= LEAST_PROBABILITY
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
