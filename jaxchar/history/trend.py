"""The trend in CHAR, with its band: what any record can give, whatever its verdict."""

import numpy as np
import pandas as pd

from jaxchar.history.draws import bounded
from jaxchar.history.verdict import as_pieces
from jaxchar.records import Record

_POINTS = 100
_WINDOWS_IN_RECORD, _LEAST_SAMPLES_IN_WINDOW = 15, 3  # The window is the kernel's sd.
_MOST_CORRELATION = 0.9


def trend_table(record: Record) -> pd.DataFrame:
    """A Gaussian-weighted mean. Its band is from the scatter nearby, and how that persists."""
    (pieces, exposure), middle = as_pieces(record), record.midpoint
    window = max(np.ptp(middle) / _WINDOWS_IN_RECORD, _LEAST_SAMPLES_IN_WINDOW * record.resolution)
    age = np.linspace(middle[0], middle[-1], _POINTS)
    squares = np.square((age[:, None] - middle) / window)
    weight = np.exp(-0.5 * (squares - squares.min(axis=1, keepdims=True)))
    total, seen = weight @ pieces, weight @ exposure
    fitted = np.interp(middle, age, total / seen) * exposure
    residual = pieces - fitted
    correlation = residual[1:] @ residual[:-1] / max(residual @ residual, 1e-30)
    correlation = np.clip(correlation, 0, _MOST_CORRELATION)
    variance = np.maximum(weight**2 @ residual**2, weight**2 @ fitted)
    variance *= (1 + correlation) / (1 - correlation)
    # On the scale of the root, so that a barren stretch has a band too.
    root, reach = np.sqrt(total), 0.98 * np.sqrt((variance + 1) / (total + 1))
    band = np.square([root, np.maximum(root - reach, 0), root + reach]) / seen
    return pd.DataFrame({"age": age, **bounded("char", band)})
