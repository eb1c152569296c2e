"""One absurd count or volume: it is named, and the methods are kept from following it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

# In some 70 real cores, no sample's CHAR is over three times the next greatest.
_ABSURD_FACTOR = 5.0
_LEAST_ABSURD_PIECES = 50.0  # Where charcoal is scarce, one real fire can dwarf all else.
_NEIGHBOURS = 5  # On each side.

BySample = Float[np.ndarray, " sample"]


class Absurd(NamedTuple):
    """A sample, and the value that stands in for its own."""

    sample: int
    stand_in: float


def absurd_volume(count: BySample, volume: BySample) -> Absurd | None:
    """One far from all the others, whose count suits its neighbours' volume better than its own."""
    order = np.argsort(volume)
    for sample, nearest in (order[:2], order[:-3:-1]):
        if not abs(np.log(volume[sample] / volume[nearest])) > np.log(_ABSURD_FACTOR):
            continue
        near = slice(max(sample - _NEIGHBOURS, 0), sample + _NEIGHBOURS + 1)
        usual, concentration = np.median(volume[near]), np.median((count / volume)[near])
        slight = count.mean() / 10  # So that an empty sample has a log.
        expected = concentration * np.array([usual, volume[sample]])
        misfit = np.abs(np.log((count[sample] + slight) / (expected + slight)))
        if misfit[0] <= misfit[1]:
            return Absurd(int(sample), float(usual))
    return None


def absurd_count(count: BySample, exposure: BySample, is_pieces: bool) -> Absurd | None:
    """One whose CHAR is far over all the others. It is cut down to the next greatest."""
    char = count / exposure
    second, first = np.argsort(char)[-2:]
    least = _LEAST_ABSURD_PIECES if is_pieces else 0.0
    if not (char[first] > _ABSURD_FACTOR * char[second] > 0 and count[first] > least):
        return None
    stand_in = float(char[second] * exposure[first])
    return Absurd(int(first), max(np.ceil(stand_in), least) if is_pieces else stand_in)
