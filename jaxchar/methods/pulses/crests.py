"""A curve's crests, as `scipy.signal.find_peaks` gives them. That takes a second to import."""

import numpy as np
from jaxtyping import Float, Int


def crests(
    rate: Float[np.ndarray, " step"],
) -> tuple[Int[np.ndarray, " crest"], Float[np.ndarray, " crest"]]:
    """Each one's place and prominence. The rate is zero beyond its ends."""
    padded = np.pad(rate, 1)
    changes = np.flatnonzero(np.diff(padded))
    rises = np.diff(padded)[changes] > 0
    turns = np.flatnonzero(rises[:-1] & ~rises[1:])
    place = (changes[turns] + 1 + changes[turns + 1]) // 2
    height, troughs = padded[place], np.minimum.reduceat(padded, np.r_[0, place])
    before, after = _bases(height, troughs), _bases(height[::-1], troughs[::-1])[::-1]
    return place - 1, height - np.maximum(before, after)


def _bases(height: np.ndarray, troughs: np.ndarray) -> np.ndarray:
    """The lowest trough between each crest and the last higher one."""
    higher: list[int] = []
    base = troughs[:-1].copy()
    for crest, own in enumerate(height):
        while higher and height[higher[-1]] <= own:
            base[crest] = min(base[crest], base[higher.pop()])
        higher.append(crest)
    return base
