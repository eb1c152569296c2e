"""From draws of arriving charcoal to one list of pulses, each with a size in every draw."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage, sparse

from jaxchar.history.crests import summits
from jaxchar.history.fires import Chronology, Fires, capped
from jaxchar.methods.pulses.filtering import Filtered
from jaxchar.model.arrays import gaussian_sums, shares_within
from jaxchar.records import Record

NEARBY_YEARS = 300.0
ADDED_PIECES = 10
_JOINED_YEARS = 12.0
_JOINED_SAMPLES = 0.75  # Where samples are thick, a pulse straddles two of them.
LEAST_SHARE_OF_CREST = 0.25  # A sample with less of a pulse's charcoal is not counted as in it.
_DATE_DRAWS = 400
GRID_YEARS, BLUR_YEARS = 2.0, 6.0
LEAST_PROMINENCE = 0.1  # As a share of the height. Shallower dips change with the seed.
_LONGEST_YEARS = 200.0  # Longer samples and gaps are shortened on the grid, to bound its size.


def crests(
    rate: Float[np.ndarray, " step"],
) -> tuple[Int[np.ndarray, " crest"], Float[np.ndarray, " crest"]]:
    """Each one's place and prominence. The rate is zero beyond its ends."""
    # As scipy.signal.find_peaks, whose import would make a fit much slower.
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
    for crest, top in enumerate(height):
        while higher and height[higher[-1]] <= top:
            base[crest] = min(base[crest], base[higher.pop()])
        higher.append(crest)
    return base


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


def _mean_charcoal_nearby(filtered: Filtered) -> Float[np.ndarray, " sample"]:
    """A rate. Each window gets a few more pieces, or in a barren stretch any piece is large."""
    record = filtered.record
    counted = np.array([capped(record.count), filtered.sliced.of_samples("exposure")])
    count, exposure = gaussian_sums(record.midpoint, counted, NEARBY_YEARS)
    return (count + ADDED_PIECES * filtered.piece_size) / exposure


def sample_halves(record: Record) -> Float[np.ndarray, "2 half"]:
    """The two ends of each half of each sample, in years from the top."""
    gap = np.clip(np.r_[0, record.age_top[1:] - record.age_bot[:-1]], 0, _LONGEST_YEARS)
    length = np.minimum(record.duration, _LONGEST_YEARS)
    top = np.cumsum(gap + length) - length
    starts = np.column_stack([top, top + length / 2]).ravel()
    return np.array([starts, starts + np.repeat(length / 2, 2)])


def joined_years(halves: Float[np.ndarray, "2 half"]) -> Float[np.ndarray, " half"]:
    """How far a pulse reaches from its peak."""
    return np.maximum(_JOINED_YEARS, 2 * _JOINED_SAMPLES * (halves[1] - halves[0]))


def grid_edges(halves: Float[np.ndarray, "2 half"]) -> Float[np.ndarray, " edge"]:
    return np.arange(-GRID_YEARS, halves[1, -1] + 3 * GRID_YEARS, GRID_YEARS)


def find_pulses(filtered: Filtered, char: Float[np.ndarray, " sample"]) -> Pulses:
    """A pulse is a peak in the posterior mean rate at which charcoal arrives."""
    record, draws, halves = filtered.record, filtered.draws, sample_halves(filtered.record)
    is_late = draws.place > 0.5
    arrived = np.stack([draws.arrived * is_late, draws.arrived * ~is_late], axis=1)
    arrived = arrived.reshape(2 * len(record), -1)
    nearby = _mean_charcoal_nearby(filtered)
    per_year = np.repeat(1 / nearby, 2)
    mean = arrived.mean(axis=1, dtype=float) * per_year

    position, dips = _peaks(halves, mean)
    half = np.minimum(np.searchsorted(halves[1], position), len(mean) - 1)
    reach = joined_years(halves)[half]
    ends = np.maximum(position - reach, dips[:-1]), np.minimum(position + reach, dips[1:])
    core = shares_within(halves, np.array(ends))
    exposure = filtered.sliced.of_samples("exposure")
    held = _held(_shares(core, mean)).multiply(char + 1e-30).tocsr()
    # Pulses on the flanks of one peak of CHAR cannot be told apart.
    crest = summits(char, record.section)[held.argmax(axis=1)]
    sample, which = np.unique(crest, return_inverse=True)
    joining = sparse.csr_array((np.ones(len(which), np.float32), (which, np.arange(len(which)))))
    core = joining @ core
    share = _shares(core, mean)
    background = np.asarray(draws.background).mean(axis=1, dtype=float) * exposure
    return Pulses(
        record.midpoint[sample],
        sample,
        share,
        (core @ sparse.diags_array(per_year.astype(np.float32))) @ arrived,
        core @ arrived,
        _held(share) @ filtered.pieces,
        _held(share) @ background / filtered.piece_size,
    )


def _shares(core: sparse.csr_array, arrived: Float[np.ndarray, " half"]) -> sparse.csr_array:
    weighted = (core @ sparse.diags_array(arrived + 1e-9)).tocsr()
    by_sample = weighted[:, ::2] + weighted[:, 1::2]
    return (sparse.diags_array(1 / by_sample.sum(axis=1)) @ by_sample).tocsr()


def _held(share: sparse.csr_array) -> sparse.csr_array:
    """1 for each of a pulse's own samples."""
    crest = np.repeat(np.maximum.reduceat(share.data, share.indptr[:-1]), np.diff(share.indptr))
    held = share.copy()
    held.data = 1.0 * (share.data >= LEAST_SHARE_OF_CREST * crest)
    return held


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


def _peaks(
    cells: Float[np.ndarray, "2 cell"], amount: Float[np.ndarray, " cell"]
) -> tuple[Float[np.ndarray, " peak"], Float[np.ndarray, " peak+1"]]:
    """The places of the blurred rate's peaks, and the dips that part them."""
    edges = grid_edges(cells)
    total = np.cumsum(np.column_stack([0 * amount, amount]).ravel())
    rate = np.diff(np.interp(edges, cells.T.ravel(), total)) / GRID_YEARS
    rate = ndimage.gaussian_filter1d(rate, BLUR_YEARS / GRID_YEARS, mode="constant")
    places, prominence = crests(rate)
    places = places[prominence >= LEAST_PROMINENCE * rate[places]]
    if not len(places):  # No draw has any pulse.
        places = np.array([1])
    lowest = [a + np.argmin(rate[a:b]) for a, b in itertools.pairwise(places)]
    middle = edges[:-1] + GRID_YEARS / 2
    return middle[places], np.r_[edges[0], middle[np.array(lowest, int)], edges[-1]]
