"""Where a curve dips clearly between two peaks."""

import numpy as np
from jaxtyping import Bool, Float


def clear_dips(
    log_curves: Float[np.ndarray, "draw sample"], factor: float
) -> Bool[np.ndarray, "draw sample"]:
    """The lowest sample of each trough that lies this many times below the peaks on both sides."""
    curves, depth = np.ascontiguousarray(log_curves.T), float(np.log(factor))
    is_dip, draws = np.zeros(curves.shape, bool), curves.shape[1]
    # While a curve falls, it is followed upside down: `extreme` is always the greatest so far.
    sign, extreme, where = np.ones(draws, curves.dtype), curves[0].copy(), np.zeros(draws, int)
    for sample, values in enumerate(curves):
        signed = sign * values
        where[signed > extreme] = sample
        np.maximum(extreme, signed, out=extreme)
        turns = np.flatnonzero(signed <= extreme - depth)
        rises = turns[sign[turns] < 0]
        is_dip[where[rises], rises] = True
        sign[turns], extreme[turns], where[turns] = -sign[turns], -signed[turns], sample
    return is_dip.T
