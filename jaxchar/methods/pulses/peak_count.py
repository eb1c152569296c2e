"""A second opinion on the number of local fires, from each pulse's size and pieces alone.

The network reads the look of a whole record, and real cores look unlike simulated ones in ways
that mislead it. This count is blunter on simulations, but hard to mislead.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxchar.methods.pulses.filtering import Filtered
from jaxchar.methods.pulses.peaks import Pulses, log_size, mean_charcoal_nearby
from jaxchar.model.rule import FireReading

_PEAK_YEARS = 10.0  # A peak spans this much more than one sample.
_MOST_CROWDED = 0.5


class PeakTerms(NamedTuple):
    """`terms` are 1, the log size and 1 / √(pieces + 1). `width` is a share of the record."""

    terms: Float[np.ndarray, "pulse 3"]
    width: float

    def p_local(self, weights: list[float]) -> Float[np.ndarray, " pulse"]:
        return special.expit(self.terms @ np.array(weights))


class PeakCount(NamedTuple):
    """Fitted to simulations. `doubt` scales the sd so that 95% intervals cover 95% of them."""

    weights: list[float]
    shift: float
    crowding: float
    doubt: float


def peak_terms(filtered: Filtered, pulses: Pulses) -> PeakTerms:
    exposure, years = (filtered.sliced.of_samples(name) for name in ("exposure", "years"))
    yearly_pieces = mean_charcoal_nearby(filtered) * exposure / years / filtered.piece_size
    pieces, duration = pulses.size * yearly_pieces[pulses.sample], filtered.record.duration
    return PeakTerms(
        np.column_stack([np.ones_like(pieces), log_size(pulses.size), (pieces + 1) ** -0.5]),
        float((np.median(duration) + _PEAK_YEARS) / duration.sum()),
    )


def counted(peaks: PeakTerms, weights: list[float]) -> tuple[float, float]:
    """log(n + ½) for the n pulses expected to be local, and the share of time that they fill."""
    local = peaks.p_local(weights).sum()
    return float(np.log(local + 0.5)), min(float(local * peaks.width), _MOST_CROWDED)


def averaged(reading: FireReading, peaks: PeakTerms, fitted: PeakCount) -> FireReading:
    """Midway between the two log numbers of fires. Where they differ, the doubt grows."""
    log_local, filled = counted(peaks, fitted.weights)
    half_way = (log_local + fitted.shift + fitted.crowding * filled - reading.log_fires) / 2
    return reading._replace(
        log_fires=reading.log_fires + half_way,
        log_fires_sd=fitted.doubt * np.hypot(reading.log_fires_sd, half_way),
    )


def fires_by_sample(
    reading: FireReading, p_local: Float[np.ndarray, " pulse"], pulses: Pulses
) -> Float[np.ndarray, " sample"]:
    """Where the fires lie in time: half by the network, and half by the peaks' `p_local`."""
    fires, by_peaks = np.asarray(reading.fires, float), p_local @ pulses.share
    # With few peaks to go by, the network's own fires stand in for the rest.
    return (fires + (by_peaks + fires / fires.sum()) * fires.sum() / (by_peaks.sum() + 1)) / 2
