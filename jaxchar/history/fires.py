"""Fires in each draw, their dates, and the list of fires that most draws agree on."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy import special

from jaxchar.backend import namespace
from jaxchar.history.draws import Curves, bounded_names, summarise
from jaxchar.history.runs import run_crests, run_ends
from jaxchar.notes import Note, info
from jaxchar.records import Record

FIRE_COLUMNS = [*bounded_names("age"), "probability", *bounded_names("magnitude")]
FIRE_COLUMNS += ["age_top", "age_bot"]
LEAST_PROBABILITY = 0.5
TIE_BREAK = 0.02  # As a share of the draws.
_MOST_AGE_DRAWS, _LEAST_STRETCH = 1000, 0.2
_CAPPED_QUANTILE = 0.99


class Fires(NamedTuple):
    """Every fire of every draw, by draw and then youngest first.

    A fire is dated at `sample`. It is the same fire as another draw's if their stretches, from
    `youngest` to `oldest`, share a sample.
    """

    draws: int
    draw: Int[np.ndarray, " fire"]
    sample: Int[np.ndarray, " fire"]
    youngest: Int[np.ndarray, " fire"]
    oldest: Int[np.ndarray, " fire"]

    def per_draw(self) -> Int[np.ndarray, " draw"]:
        return np.bincount(self.draw, minlength=self.draws)

    def covering(self, samples: int) -> Bool[np.ndarray, "draw sample"]:
        """Whether each sample lies in one of the draw's fires."""
        edges = np.zeros((self.draws, samples + 1), np.int16)
        np.add.at(edges, (self.draw, self.youngest), 1)
        np.add.at(edges, (self.draw, self.oldest + 1), -1)
        return np.cumsum(edges[:, :-1], axis=1, dtype=np.int16) > 0

    def usual_sample(self, group: Int[np.ndarray, " member"]) -> int:
        """The median of the samples at which these fires are dated."""
        return int(np.sort(self.sample[group])[len(group) // 2])

    def usual_stretch(self, group: Int[np.ndarray, " member"]) -> tuple[int, int]:
        """The medians of their youngest samples and of their oldest."""
        youngest, oldest = (np.sort(ends[group])[len(group) // 2] for ends in self[-2:])
        return int(youngest), int(oldest)

    def only(self, is_kept: Bool[np.ndarray, " fire"]) -> "Fires":
        return Fires(self.draws, *(values[is_kept] for values in self[1:]))

    def chosen(self, draws: Int[np.ndarray, " new_draw"]) -> tuple["Fires", np.ndarray]:
        """These draws in this order, repeated or not; and which old fire each new one is."""
        counts = self.per_draw()
        number, first = counts[draws], (np.cumsum(counts) - counts)[draws]
        which = np.arange(number.sum()) + np.repeat(first - (np.cumsum(number) - number), number)
        draw = np.repeat(np.arange(len(draws)), number)
        places = (self.sample, self.youngest, self.oldest)
        return Fires(len(draws), draw, *(place[which] for place in places)), which


def at_samples(has_fire: Bool[np.ndarray, "draw fire"], sample: Int[np.ndarray, " fire"]) -> Fires:
    """Fires of one sample each, whose samples rise."""
    draw, fire = np.nonzero(has_fire)
    return Fires(len(has_fire), draw, sample[fire], sample[fire], sample[fire])


def where_marked(is_dated: Bool[np.ndarray, "draw sample"]) -> Fires:
    sample = np.flatnonzero(is_dated.any(axis=0))
    return at_samples(is_dated[:, sample], sample)


def runs_above(
    above: Bool[np.ndarray, "draw sample"],
    section: Int[np.ndarray, " sample"],
    height: Float[np.ndarray, "draw sample"] | None = None,
    dips: Bool[np.ndarray, "draw sample"] | None = None,
) -> Fires:
    """One fire for each run of samples above the threshold.

    It is dated where `height` is greatest, since mixing puts charcoal below a fire. Without
    `height`, it is dated at its oldest sample. A run also ends at each of the `dips`.
    """
    first, last = run_ends(above, section, dips)
    draw, oldest = np.divmod(np.flatnonzero(last), above.shape[1])
    dated = last if height is None else run_crests(above, first, height)
    youngest, sample = (np.flatnonzero(marks) % above.shape[1] for marks in (first, dated))
    return Fires(len(above), draw, sample, youngest, oldest)


class Chronology:
    """Dates fires. Posterior draw d is paired with age draw d, in rotation.

    `with_bounds`, an age model that has only bounds gives draws too: each moves the whole core to
    one quantile of its ages.
    """

    def __init__(
        self,
        record: Record,
        is_exact: bool = False,
        *,
        with_bounds: bool = False,
        most_draws: int = _MOST_AGE_DRAWS,
    ) -> None:
        self.record = record
        self._depth = (record.depth_top + record.depth_bot) / 2
        self._shift = np.zeros((1, len(record)))
        self._duration = record.duration[None]
        if (model := record.age_model) is None or is_exact:
            return
        if model.draws is not None:
            errors = model.draws[:: -(-len(model.draws) // most_draws)] - model.age
        elif with_bounds and model.lower is not None and model.upper is not None:
            # In an order of its own, or the records' errors would go together.
            order = np.random.default_rng(int(record.fingerprint(), 16)).permutation(most_draws)
            z = special.ndtri((order[:, None] + 0.5) / most_draws) / 1.96
            errors = z * np.where(z < 0, model.age - model.lower, model.upper - model.age)
        else:
            return
        top, bot = (
            np.array([model.interpolate(error, depth, is_top) for error in errors])
            for depth, is_top in ((record.depth_top, True), (record.depth_bot, False))
        )
        self._shift = (top + bot) / 2
        self._duration = record.duration + (bot - top)
        if model.draws is None:  # Bounds may widen faster than the ages rise.
            self._duration = np.maximum(self._duration, _LEAST_STRETCH * record.duration)

    @property
    def age_draws(self) -> int:
        return len(self._shift)

    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Each one's middle age and its years, in each draw of the ages."""
        return self.record.midpoint + self._shift, self._duration

    def dates(self, fires: Fires) -> Float[np.ndarray, " fire"]:
        shift = self._shift[fires.draw % len(self._shift), fires.sample]
        return self.record.midpoint[fires.sample] + shift

    def moved(self, ages: Float[np.ndarray, " age"]) -> Float[np.ndarray, "age_draw age"]:
        """Rising ages on the record's best scale, under each draw of the age model."""
        shifts = np.array([np.interp(ages, self.record.midpoint, row) for row in self._shift])
        return np.maximum.accumulate(ages + shifts, axis=1)

    def observed_years(
        self, draws: int, starts: np.ndarray, ends: np.ndarray
    ) -> Float[np.ndarray, "draw window"]:
        """The time that samples cover within each window."""
        return self.totals(None, draws, starts, ends)

    def totals(
        self, values: np.ndarray | None, draws: int, starts: np.ndarray, ends: np.ndarray
    ) -> Float[np.ndarray, "draw window"]:
        """Of each sample's value, or else its years, as far as it lies within each window."""
        sums, middles = [], self.record.midpoint + self._shift
        for middle, duration in zip(middles[:draws], self._duration, strict=False):
            edges = np.column_stack([middle - duration / 2, middle + duration / 2])
            edges = np.maximum.accumulate(edges.ravel())
            amounts = duration if values is None else values
            total = np.cumsum(np.column_stack([0 * duration, amounts]))
            sums.append(np.interp(ends, edges, total) - np.interp(starts, edges, total))
        return np.resize(sums, (draws, len(starts)))

    def possible_dates(self, rng: np.random.Generator, fires: Fires) -> Float[np.ndarray, " fire"]:
        """Dates anywhere within the sample, widened by an age summary's bounds if that is all."""
        model = self.record.age_model
        duration = self._duration[fires.draw % len(self._duration), fires.sample]
        within = rng.uniform(-0.5, 0.5, len(fires.draw)) * duration
        if model is None or model.draws is not None or model.lower is None or model.upper is None:
            return self.dates(fires) + within
        z = rng.normal(size=len(within)) / 1.96
        below = model.interpolate(model.age - model.lower, self._depth)[fires.sample]
        above = model.interpolate(model.upper - model.age, self._depth)[fires.sample]
        return self.dates(fires) + within + z * np.where(z < 0, below, above)

    def note(self) -> Note:
        model = self.record.age_model
        if model is not None and model.draws is not None:
            text = "Age uncertainty is carried into fire dates, the FRI and the fire frequency."
        elif model is not None and model.lower is not None:
            text = "Fire dates are widened by the age model's bounds; the FRI omits age error."
        else:
            text = "Ages are taken as exact: fire dates and the FRI omit age error."
        return info("age-error", text)


class EpisodeDraws(NamedTuple):
    """The little of a `History` that syntheses and proxies need."""

    chronology: Chronology
    fires: Fires
    exposure: Float[np.ndarray, " sample"]


class History(NamedTuple):
    """One lake's draws of fires: what a method yields, and all that the common tables need.

    Intensities are in `intensity_unit`, and times `exposure` give a sample's charcoal.

    Attributes:
        least_share: A fire is listed if this share of the draws have it.
        listed: The method's own list, if it makes one. It has then allowed for noise.
        magnitude: Of each fire, where the method marks all of each peak's samples itself.
        mean_fri: Its draws, where an analysis is repeated as it was published.
    """

    chronology: Chronology
    exposure: Float[np.ndarray, " sample"]
    intensity_unit: str
    background: Curves
    foreground: Curves
    p_fire: Curves
    fires: Fires
    fri_prior: tuple[float, float]
    least_share: float = LEAST_PROBABILITY
    listed: pd.DataFrame | None = None
    magnitude: Float[np.ndarray, " fire"] | None = None
    mean_fri: Float[np.ndarray, "chain draw"] | None = None

    @property
    def episodes(self) -> EpisodeDraws:
        return EpisodeDraws(self.chronology, self.fires, self.exposure)


def char_unit(record: Record) -> str:
    if np.isnan(record.volume).any():
        return f"{record.unit} / yr"
    return f"{record.unit} / {'cm³' if np.isnan(record.depth_top).any() else 'cm²'} / yr"


def time_span(records: Sequence[Record]) -> tuple[float, float]:
    """The youngest top and the oldest bottom."""
    return float(min(r.age_top[0] for r in records)), float(max(r.age_bot[-1] for r in records))


def sample_at(record: Record, ages: np.ndarray) -> Int[np.ndarray, " age"]:
    """The sample that holds each age, or else the next older one, or else the last."""
    return np.minimum(np.searchsorted(record.age_bot, ages), len(record) - 1)


def by_bin(record: Record, values: np.ndarray | None, edges: np.ndarray) -> np.ndarray:
    """The total of each sample's value, or else its years, between edges at the best ages."""
    return Chronology(record, is_exact=True).totals(values, 1, edges[:-1], edges[1:])[0]


def deposited(record: Record) -> Float[np.ndarray, " sample"]:
    """Each sample's CHAR times its years."""
    return record.count / record.exposure * record.duration


def capped(amount: Float[Any, " sample"]) -> Float[Any, " sample"]:
    """With the very greatest cut down, so that one absurd sample cannot set a mean."""
    xp = namespace(amount)
    some = xp.where(amount > 0, amount, xp.nan)
    return xp.fmin(amount, xp.nanquantile(some, _CAPPED_QUANTILE, method="lower"))


def charcoal_in(
    fires: Fires, foreground: Float[np.ndarray, "draw sample"], record: Record
) -> Float[np.ndarray, " fire"]:
    charcoal = np.pad(foreground * record.duration.astype(foreground.dtype), ((0, 0), (0, 1)))
    ends = np.column_stack([fires.youngest, fires.oldest + 1])
    ends = ends + fires.draw[:, None] * charcoal.shape[1]
    return np.add.reduceat(charcoal.ravel(), ends.ravel())[::2]


def agreed_fires(
    fires: Fires, weight: Float[np.ndarray, " sample"], least_share: float = LEAST_PROBABILITY
) -> list[np.ndarray]:
    """Groups of fires, at most one from each draw, that at least this share of the draws have.

    Takes the sample that most draws' unclaimed fires cover, again and again. `weight`, from 0 to
    1, breaks ties.
    """
    samples = len(weight)
    order = np.argsort(fires.youngest, kind="stable")
    starts, widest = fires.youngest[order], int((fires.oldest - fires.youngest).max(initial=0))
    unclaimed = np.ones(len(fires.draw), bool)

    def coverage(which: np.ndarray) -> np.ndarray:
        opens = np.bincount(fires.youngest[which], minlength=samples + 1)
        return np.cumsum(opens - np.bincount(fires.oldest[which] + 1, minlength=samples + 1))[:-1]

    covered, groups = coverage(order), []
    needed = max(least_share * fires.draws - 1e-9, 1)
    while covered.max() >= needed:
        anchor = np.argmax(covered + TIE_BREAK * fires.draws * weight * (covered >= needed))
        near = order[slice(*np.searchsorted(starts, [anchor - widest, anchor + 1]))]
        near = near[unclaimed[near] & (fires.oldest[near] >= anchor)]
        near = near[np.argsort(np.abs(fires.sample[near] - anchor), kind="stable")]
        group = near[np.unique(fires.draw[near], return_index=True)[1]]
        if len(group) >= needed:
            groups.append(group)
            unclaimed[group] = False
            covered -= coverage(group)
        else:  # The cover came from several fires in each of too few draws.
            covered[anchor] = 0
    return groups


def fire_table(
    rng: np.random.Generator, history: History, weight: Float[np.ndarray, " sample"]
) -> pd.DataFrame:
    fires, record = history.fires, history.chronology.record
    dates, rows = history.chronology.possible_dates(rng, fires), []
    magnitude = np.full(len(dates), np.nan) if history.magnitude is None else history.magnitude
    for group in agreed_fires(fires, weight, history.least_share):
        best = record.midpoint[fires.usual_sample(group)]
        (_, lower, upper), (youngest, oldest) = summarise(dates[group]), fires.usual_stretch(group)
        bounds = min(float(lower), best), max(float(upper), best)
        ends = record.age_top[youngest], record.age_bot[oldest]
        rows.append((best, *bounds, len(group) / fires.draws, *summarise(magnitude[group]), *ends))
    table = pd.DataFrame(rows, columns=FIRE_COLUMNS, dtype=float)
    return table.sort_values("age", ignore_index=True)
