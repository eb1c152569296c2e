"""Whether a record suits the pulses model and its rule."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxchar.analysis.pulses.filtering import Filtered
from jaxchar.analysis.pulses.rule import Rule

_COARSE_YEARS = 30.0
_COARSE_SHARE_OF_FRI = 0.25
# Each trait's words, and the factors by which it may fall below or exceed the simulated range.
_TRAITS = {
    "count": ("its mean count is {} pieces", 1, 1),
    "patch_mm": ("the scatter of its counts, patch_mm, is {}", 1, 1),
    "typical": ("its typical pulse is {} times the usual size", 1, 1),
    "pulse_share": ("the share of its charcoal that pulses bring is {}", 1, 1),
    "sample_years": ("a sample spans {} years", 2, math.inf),
    "years": ("it covers {} years", 2, math.inf),
}


def traits(filtered: Filtered, terms: pd.DataFrame) -> dict[str, float]:
    """What is compared with the simulations."""
    record, exposure = filtered.record, filtered.sliced.of_samples("exposure")
    background, foreground = (curve.mean(axis=1) @ exposure for curve in filtered.draws[:2])
    return {
        "count": float(filtered.pieces.mean()),
        "patch_mm": float(np.asarray(filtered.parameters.patch_mm)),
        "typical": float(np.exp(terms["typical"].mean())),
        "pulse_share": float(foreground / (background + foreground)),
        "sample_years": float(np.median(record.duration)),
        "years": float(record.duration.sum()),
    }


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def suitability_notes(measured: Mapping[str, float], rule: Rule, fri: float) -> list[str]:
    notes, unlike = [], []
    if (years := measured["sample_years"]) > min(_COARSE_YEARS, _COARSE_SHARE_OF_FRI * fri):
        notes.append(
            f"Warning: samples of {years:,.0f} years are too coarse to tell close fires apart. "
            "Some fires share a pulse, and the FRI leans on the allowance made for them."
        )
    for name, (words, below, above) in _TRAITS.items():
        low, high = rule.familiar[name]
        if not low / below <= measured[name] <= high * above:
            usual = f"{_rounded(low)} to {_rounded(high)}"
            unlike.append(f"{words.format(_rounded(measured[name]))} (simulated: {usual})")
    if unlike:
        notes.append(
            "Warning: this record is unlike those on which the rule for local fires was "
            f"calibrated: {'; '.join(unlike)}. Its probabilities and FRI may be less sure than "
            "stated."
        )
    return notes
