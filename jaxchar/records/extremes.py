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
    """One far over all the others: in its CHAR, or in its amount if no volume explains that.

    It is cut down to its richer neighbour, since any great peak hides the small ones near it.
    """
    char = count / exposure
    for values in (char, count):
        second, first = np.argsort(values)[-2:]
        beside = np.r_[0, char, 0][[first, first + 2]].max()
        is_lone = values[first] > _ABSURD_FACTOR * values[second] > 0
        is_many = not is_pieces or count[first] > _LEAST_ABSURD_PIECES
        if is_lone and is_many and char[first] > _ABSURD_FACTOR * beside:
            stand_in = beside * exposure[first]
            return Absurd(int(first), float(round(stand_in) if is_pieces else stand_in))
    return None
