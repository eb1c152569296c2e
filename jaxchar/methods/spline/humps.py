"""The default rule for episodes: a hump of the foreground, with enough charcoal in it.

A hump is a run of samples whose mean P(fire) passes the threshold, parted where the mean foreground
dips. Its excess is the charcoal by which its samples lie over the mean background. It is an episode
if that is at least `LEAST_PIECES`, and `LEAST_YEARS` of the mean charcoal nearby.

It takes NumPy's arrays or JAX's.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxchar.backend import maxima, namespace, places, totals
from jaxchar.history.crests import summits
from jaxchar.history.fires import LEAST_PROBABILITY, capped
from jaxchar.history.runs import clear_dips, first_greatest, run_ends
from jaxchar.model.arrays import gaussian_sums
from jaxchar.records import Record

LEAST_PIECES, LEAST_YEARS = 7.0, 20.0
NEARBY_YEARS = 750.0  # The sd of a Gaussian window.

BySample = Float[Any, " sample"]
ByDraw = Float[Any, "draw sample"]


def describe() -> dict[str, float]:
    return {"pieces": LEAST_PIECES, "years": LEAST_YEARS, "nearby_years": NEARBY_YEARS}


class Charcoal(NamedTuple):
    """What the rule needs of a record. `least` is the excess that an episode needs."""

    record: Record
    pieces: BySample
    exposure: BySample
    char: BySample
    least: BySample
    is_noise: Any


def weigh_charcoal(
    record: Record, pieces: BySample, exposure: BySample, char: BySample, is_noise: Any
) -> Charcoal:
    xp = namespace(pieces)
    total, seen = gaussian_sums(record.midpoint, xp.stack([capped(pieces), exposure]), NEARBY_YEARS)
    least = xp.maximum(LEAST_PIECES, LEAST_YEARS * total / seen * exposure / record.duration)
    return Charcoal(record, pieces, exposure, char, least, is_noise)


def is_listed(in_draws: Bool[Any, "draw sample"]) -> Bool[Any, " sample"]:
    return in_draws.sum(axis=0) >= int(np.ceil(LEAST_PROBABILITY * len(in_draws)))


class Humps:
    """What the rule needs of the draws, whatever its threshold."""

    def __init__(
        self, charcoal: Charcoal, dip: float, background: ByDraw, foreground: ByDraw, p_fire: ByDraw
    ) -> None:
        xp, exposure = namespace(foreground), charcoal.exposure
        self._charcoal, self._share = charcoal, p_fire.mean(axis=0, dtype=float)
        self._foreground = (foreground * exposure.astype(foreground.dtype)[None]).T.copy()
        self._dips = clear_dips(xp.log(foreground.mean(axis=0, dtype=float) + 1e-30), dip)
        usual = background.mean(axis=0, dtype=float) * exposure
        self._excess = xp.maximum(charcoal.pieces - usual, 0)

    def episodes(self, threshold: Any) -> Bool[Any, "draw sample"]:
        """Whether each draw has one, at the crest of CHAR that its hump lies on.

        Each draw moves the excess by its own foreground less the median draw's. The foreground
        itself would not do: the likelihood takes part of a sharp peak for scatter.
        """
        record, _, _, char, least, is_noise = self._charcoal
        xp, samples = namespace(self._share), len(record)
        is_over = (self._share > threshold) & xp.logical_not(is_noise)
        youngest, _ = run_ends(is_over, record.section, self._dips)
        _, is_hump = places(youngest, samples)
        number = len(is_hump)
        hump = xp.where(is_over, xp.cumsum(youngest.astype("int32")) - 1, number)

        def summed(values: Any) -> Any:
            return totals(hump, values, number + 1)[:-1]

        crest = summits(char, record.section)[first_greatest(hump, char, number + 1)[:-1]]
        excess, drawn = summed(self._excess), summed(self._foreground)
        if record.pieces is not None:  # So that one large piece is no fire.
            excess = xp.where(summed(record.pieces) >= LEAST_PIECES, excess, 0)
        usual = xp.median(drawn, axis=1, keepdims=True)
        passes = (drawn - usual >= (least[crest] - excess)[:, None]) & is_hump[:, None]
        return maxima(crest, passes, samples, False).T
