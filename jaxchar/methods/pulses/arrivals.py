"""From draws of arriving charcoal to one list of pulses, each with a size in every draw."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxchar.backend import blurred, maxima, namespace, places, totals
from jaxchar.history.crests import summits
from jaxchar.history.fires import Chronology, Fires, capped
from jaxchar.history.runs import clear_dips, first_greatest
from jaxchar.methods.pulses.filtering import Filtered
from jaxchar.model.arrays import gaussian_sums, overlaps
from jaxchar.model.pulse_filter import PulseDraws
from jaxchar.records import Record

NEARBY_YEARS = 300.0
ADDED_PIECES = 10
_JOINED_YEARS = 12.0
_JOINED_SAMPLES = 0.75  # Where samples are thick, a pulse straddles two of them.
_LEAST_SHARE_OF_CREST = 0.25  # A sample with less of a pulse's charcoal is not counted as in it.
_DATE_DRAWS = 400
_GRID_YEARS, _BLUR_YEARS = 2.0, 6.0
_LEAST_PROMINENCE = 0.1  # As a share of the height. Shallower dips change with the seed.
_LONGEST_YEARS = 200.0  # Longer samples and gaps are shortened on the grid, to bound its size.

BySample = Float[Any, " sample"]


class Pulses(NamedTuple):
    """Youngest first. Sizes are in years of the mean charcoal nearby.

    Attributes:
        age, sample: The crest of the peak of CHAR that it lies on.
        share: Each sample's share of the pulse's charcoal.
        sizes: The charcoal that arrived about the peak, in each draw.
        magnitudes: The same as an amount, for each unit of exposure in a year.
        pieces, background_pieces: In its samples: all that were found, and the background's.
    """

    age: Float[np.ndarray, " pulse"]
    sample: Int[np.ndarray, " pulse"]
    share: sparse.csr_array
    sizes: Float[np.ndarray, "pulse draw"]
    magnitudes: Float[np.ndarray, "pulse draw"]
    pieces: Float[np.ndarray, " pulse"]
    background_pieces: Float[np.ndarray, " pulse"]

    @property
    def size(self) -> Float[np.ndarray, " pulse"]:
        return self.sizes.mean(axis=1, dtype=float)


def sample_halves(record: Record) -> Float[np.ndarray, "2 half"]:
    """The two ends of each half of each sample, in years from the top."""
    gap = np.clip(np.r_[0, record.age_top[1:] - record.age_bot[:-1]], 0, _LONGEST_YEARS)
    length = np.minimum(record.duration, _LONGEST_YEARS)
    top = np.cumsum(gap + length) - length
    starts = np.column_stack([top, top + length / 2]).ravel()
    return np.array([starts, starts + np.repeat(length / 2, 2)])


class PulsesBySample(NamedTuple):
    """As `Pulses`, with a row for each sample. Only those that `is_pulse` marks mean anything.

    Each entry of `parts` is a pulse, one of its samples, and the charcoal there. Those that are
    `held` are its own samples.
    """

    is_pulse: Bool[Any, " sample"]
    sizes: Float[Any, "sample draw"]
    magnitudes: Float[Any, "sample draw"]
    parts: tuple[Any, Any, Any]
    held: Bool[Any, " part"]

    def over_own_samples(self, values: BySample) -> BySample:
        pulse, sample, _ = self.parts
        return totals(pulse, namespace(values).where(self.held, values[sample], 0), len(values))


def pulses_by_sample(
    record: Record,
    amount: BySample,
    char: BySample,
    exposure: BySample,
    piece_size: float,
    draws: PulseDraws,
) -> PulsesBySample:
    """A pulse is a peak in the posterior mean rate at which charcoal arrives. In NumPy or JAX."""
    xp, samples, halves = namespace(amount), len(record), sample_halves(record)
    is_late = draws.place > 0.5
    arrived = xp.stack([xp.where(side, draws.arrived, 0) for side in (is_late, ~is_late)], axis=1)
    arrived = arrived.reshape(2 * samples, -1)
    near, seen = gaussian_sums(record.midpoint, xp.stack([capped(amount), exposure]), NEARBY_YEARS)
    # Each window gets a few more pieces, or in a barren stretch any piece is large.
    per_year = xp.repeat(seen / (near + ADDED_PIECES * piece_size), 2)
    mean = arrived.mean(axis=1, dtype=float) * per_year
    peak, half, share = overlaps(halves, _cores(halves, mean))
    sample, charcoal = half // 2, share * (mean[half] + 1e-9)
    most = 2 * samples

    # Pulses on the flanks of one peak of CHAR cannot be told apart.
    own_char = xp.where(_is_held(peak, sample, charcoal, most), char[sample], -1)
    pulse = summits(char, record.section)[sample[first_greatest(peak, own_char, most)]][peak]
    inside = share.astype(arrived.dtype)[:, None] * arrived[half]
    return PulsesBySample(
        totals(pulse, share, samples) > 0,
        totals(pulse, inside * per_year[half].astype(inside.dtype)[:, None], samples),
        totals(pulse, inside, samples),
        (pulse, sample, charcoal),
        _is_held(pulse, sample, charcoal, most),
    )


def _is_held(pulse: Any, sample: Any, charcoal: Any, most: int) -> Bool[Any, " part"]:
    """One entry for each of a pulse's own samples. Both numbers rise, so their sum names a pair."""
    xp, pair = namespace(charcoal), pulse.astype(sample.dtype) + sample
    in_sample = totals(pair, charcoal, 2 * most)[pair]
    is_own = in_sample >= _LEAST_SHARE_OF_CREST * maxima(pulse, in_sample, most, 0)[pulse]
    is_first = first_greatest(pair, charcoal, 2 * most)[pair] == xp.arange(len(pair))
    return is_own & is_first & (charcoal > 0)


def _cores(
    halves: Float[np.ndarray, "2 half"], amount: Float[Any, " half"]
) -> Float[Any, "2 peak"]:
    """The stretch about each peak of the blurred rate, as far as its reach or the next dip."""
    xp, edges = (
        namespace(amount),
        np.arange(-_GRID_YEARS, halves[1, -1] + 3 * _GRID_YEARS, _GRID_YEARS),
    )
    step, half, share = overlaps(halves, np.array([edges[:-1], edges[1:]]))
    rate = totals(step, share * amount[half], len(edges) - 1)
    log_rate = xp.log(xp.pad(blurred(rate, _BLUR_YEARS / _GRID_YEARS), 1) + 1e-30)
    # A peak has this prominence just when the rate falls by as much on both sides of it.
    is_crest = clear_dips(-log_rate, 1 / (1 - _LEAST_PROMINENCE))[1:-1]
    is_crest = is_crest | ((xp.arange(len(rate)) == 1) & ~is_crest.any())  # No draw has a pulse.
    # Blurring adds no peak, so there is at most one for each half.
    crest, is_real = places(is_crest, len(amount))
    after = xp.cumsum(is_crest.astype("int32"))
    middle = edges[:-1] + _GRID_YEARS / 2
    dips = xp.asarray(middle)[first_greatest(after, -log_rate[1:-1], len(crest) + 1)]
    in_half = np.minimum(np.searchsorted(halves[1], middle), len(amount) - 1)
    reach = np.maximum(_JOINED_YEARS, 2 * _JOINED_SAMPLES * (halves[1] - halves[0]))[in_half]
    start, end = (xp.asarray(middle + side * reach)[crest] for side in (-1, 1))
    number = xp.arange(len(crest), dtype=after.dtype)
    start = xp.where(number > 0, xp.maximum(start, dips[:-1]), start)
    end = xp.where(number + 1 < after[-1], xp.minimum(end, dips[1:]), end)
    return xp.where(is_real[None], xp.stack([start, end]), float(edges[-1]))


def find_pulses(filtered: Filtered, char: Float[np.ndarray, " sample"]) -> Pulses:
    record, exposure = filtered.record, filtered.sliced.of_samples("exposure")
    found = pulses_by_sample(
        record, record.count, char, exposure, filtered.piece_size, filtered.draws
    )
    sample, (pulse, part, charcoal) = np.flatnonzero(found.is_pulse), found.parts
    shares = charcoal / totals(pulse, charcoal, len(record))[pulse]
    background = np.asarray(filtered.draws.background).mean(axis=1, dtype=float) * exposure
    return Pulses(
        record.midpoint[sample],
        sample,
        sparse.csr_array((shares, (pulse, part)), shape=(len(record),) * 2)[sample],
        found.sizes[sample],
        found.magnitudes[sample],
        found.over_own_samples(filtered.pieces)[sample],
        found.over_own_samples(background)[sample] / filtered.piece_size,
    )


def possible_dates(
    rng: np.random.Generator, pulses: Pulses, chronology: Chronology
) -> Float[np.ndarray, "pulse date"]:
    """In proportion to where each pulse's charcoal arrived, with the age model's error."""
    share, number = pulses.share, len(pulses.age)
    wanted = np.arange(number)[:, None] + rng.random((number, _DATE_DRAWS))
    entry = np.searchsorted(np.cumsum(share.data), wanted)
    entry = np.clip(entry, share.indptr[:-1, None], share.indptr[1:, None] - 1)
    sample, draw = share.indices[entry].ravel(), np.tile(np.arange(_DATE_DRAWS), number)
    placed = Fires(_DATE_DRAWS, draw, sample, sample, sample)
    return chronology.possible_dates(rng, placed).reshape(number, _DATE_DRAWS)
