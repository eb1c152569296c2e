"""How many scans each part of a model gets in one sweep of the whole."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

_MOST_SCANS = 16


def next_scans(
    scans: Sequence[float], ess: Float[np.ndarray, " part"], enough: float
) -> list[float]:
    """Work goes to the parts with the least ESS, and the easiest quarter get one scan.

    The square root damps it: an ESS is noisy, and remembers the earlier scans.
    """
    if not len(ess):
        return []
    wanted = np.asarray(scans or 1.0) / np.sqrt(np.maximum(np.nan_to_num(ess), 1))
    # Without this floor, parts with more than enough would raise the others' scans.
    wanted = np.maximum(wanted, enough**-0.5)
    return np.clip(wanted / np.quantile(wanted, 0.25), 1, _MOST_SCANS).tolist()
