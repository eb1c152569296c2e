"""A region's episodes and charcoal, through time and by period, with bands from resampling.

Each lake has its own level, times a history that all share. So nothing jumps where the record of
a fiery lake, or of one rich in charcoal, begins. Every ratio is of the younger over the older.
"""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import special

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.history import changes, regime
from jaxchar.history.draws import bounded, bounds, mean_of_known, ratio, summarise
from jaxchar.history.fires import Chronology, EpisodeDraws, Fires, by_bin, deposited, time_span
from jaxchar.history.return_intervals import WEAK_FRI_PRIOR, draw_mean_fri, intervals_between
from jaxchar.options import LEAST_RECORDS_FOR_BAND
from jaxchar.records import Record

_DRAWS = 1000
_ROUNDS = 50
_PRIOR_EPISODES = 1.0  # At the region's rate, so that a lake with none has a level too.
_PRIOR_IN_WINDOW = 0.5  # Likewise, so that a window with none has bounds.
_POINTS_IN_WINDOW, _MOST_POINTS = 5, 2000
# Only short intervals have their middle in a short period at a record's end.
_LEAST_ROTATIONS_FOR_FRI = 2.0
_LEAST_EARLIER_STRETCHES = 2
ZONE_TABLES = ("regional_zones", "regional_zone_comparisons")

Windows = Float[np.ndarray, "draw window"]


def resampled(rng: np.random.Generator, records: int, times: int) -> Int[np.ndarray, "record time"]:
    """How often each record is drawn."""
    return rng.multinomial(records, np.full(records, 1 / records), times).T


def band(
    centre: Float[np.ndarray, " age"],
    resamples: Float[np.ndarray, "resample age"],
    records: Int[np.ndarray, " age"],
    least_records: int,
) -> tuple[np.ndarray, np.ndarray]:
    """95% bounds, or NaN where too few records remain.

    Plain percentiles are too narrow with few records, so they are moved outwards as far as
    Student's t would ask. Unlike t's own bounds, they never leave the range of the records.
    """
    number, known = np.maximum(records, 2), np.isfinite(resamples).sum(axis=0)
    tail = special.ndtr(np.sqrt(number / (number - 1)) * special.stdtrit(number - 1, 0.025))
    lower, upper = bounds(resamples, tail)
    blank = np.where((records >= least_records) & (known >= len(resamples) / 2), 0.0, np.nan)
    return np.minimum(lower, centre) + blank, np.maximum(upper, centre) + blank


class RelativeCharcoal(NamedTuple):
    """CHAR over each lake's usual: by draw of the ages, and with the lakes resampled too."""

    by_age_draw: Windows
    resampled: Windows


def _levels(
    amount: Float[np.ndarray, "lake bin"], years: Float[np.ndarray, "lake bin"], prior: float
) -> Float[np.ndarray, " lake"]:
    """Each lake's rate over that of a usual lake in the same years, by proportional fitting."""
    level, usual = np.ones(len(years)), max(amount.sum(), 1) / years.sum()
    for _ in range(_ROUNDS):
        shared = (amount.sum(axis=0) + 0.01) / (level @ years + 0.01 / usual)
        level = (amount.sum(axis=1) + prior) / (years @ shared + prior)
        level /= np.exp(np.log(level).mean())
    return level


def _dispersion(episodes: np.ndarray, years: np.ndarray) -> float:
    """Lakes that share their fires say less than as many strangers. Neighbouring bins show it."""
    both, span = episodes[1:] + episodes[:-1], np.maximum(years[1:] + years[:-1], 1e-9)
    share = years[1:] / span
    expected = (both * share * (1 - share)).sum()
    scatter = ((episodes[1:] - both * share) ** 2).sum() / max(expected, 1)
    return max(float(scatter), changes.EPISODE_DISPERSION)


class Lakes:
    """Without `fires`, only the charcoal can be asked for. Windows come youngest first."""

    def __init__(
        self,
        rng: np.random.Generator,
        chronologies: Sequence[Chronology],
        fires: Sequence[Fires] = (),
        draws: int = _DRAWS,
    ) -> None:
        self.chronologies, self.draws, self._rng = chronologies, draws, rng
        self.fires = [lake.chosen(np.arange(draws) * lake.draws // draws)[0] for lake in fires]
        self.records = records = [chronology.record for chronology in chronologies]
        self.top, self.bottom = time_span(records)
        resolution = float(np.median([record.resolution for record in records]))
        self.edges = changes.bin_edges(self.top, self.bottom, resolution)
        self._years = self.years(self.edges[:-1], self.edges[1:])
        self._resampled = resampled(rng, len(records), draws)

    @classmethod
    def of(cls, rng: np.random.Generator, episodes: Mapping[str, EpisodeDraws]) -> "Lakes":
        each = [episodes[name] for name in sorted(episodes)]
        return cls(rng, [lake.chronology for lake in each], [lake.fires for lake in each])

    def years(self, starts: np.ndarray, ends: np.ndarray) -> Float[np.ndarray, "lake window"]:
        """That samples cover, at the best ages."""
        exact = (Chronology(record, is_exact=True) for record in self.records)
        return np.array([dating.observed_years(1, starts, ends)[0] for dating in exact])

    def recording(self, starts: np.ndarray, ends: np.ndarray) -> Int[np.ndarray, " window"]:
        return (self.years(starts, ends) > 1e-6).sum(axis=0)

    @functools.cached_property
    def _episodes_by_bin(self) -> Float[np.ndarray, "lake bin"]:
        each = zip(self.records, self.fires, strict=True)
        return np.array([changes.counted(*lake, self.edges).episodes for lake in each])

    @functools.cached_property
    def _fire_level(self) -> Float[np.ndarray, " lake"]:
        return _levels(self._episodes_by_bin, self._years, _PRIOR_EPISODES)

    def each(self) -> Iterator[tuple[Chronology, Fires, float]]:
        return zip(self.chronologies, self.fires, self._fire_level, strict=True)

    @functools.cached_property
    def counted(self) -> changes.Counted:
        together = self._episodes_by_bin.sum(axis=0), self._fire_level @ self._years
        return changes.Counted(self.edges, *together, _dispersion(*together))

    @property
    def usual_frequency(self) -> float:
        """Episodes for each 1,000 years; NaN if there are none."""
        return float(1000 * self.counted.episodes.sum() / self.counted.years.sum()) or np.nan

    def episodes(self, starts: np.ndarray, ends: np.ndarray) -> tuple[Windows, Windows]:
        """Their number, and the years in which a usual lake would have had as many."""
        count, years = np.zeros((2, self.draws, len(starts)))
        spans = (self.draws, starts, ends)
        for chronology, fires, level in self.each():
            count += regime.window_sums(fires.draw, chronology.dates(fires), None, *spans)
            years += level * chronology.observed_years(*spans)
        return count, years

    def frequency(self, starts: np.ndarray, ends: np.ndarray) -> Windows:
        """For each 1,000 years. Its prior is centred on the usual, so few lakes do not lift it."""
        (count, years), spread = self.episodes(starts, ends), max(self.counted.dispersion, 1)
        drawn = spread * self._rng.gamma((count + _PRIOR_IN_WINDOW) / spread)
        rate = drawn / (years / 1000 + _PRIOR_IN_WINDOW / self.usual_frequency)
        return np.where(self.recording(starts, ends) > 0, rate, np.nan)

    @functools.cached_property
    def _charcoal_level(self) -> Float[np.ndarray, " lake"]:
        """Such that the mean over all the lakes' years is 1."""
        mean = np.array([deposited(r).sum() / r.duration.sum() for r in self.records])
        amount = np.array([by_bin(r, deposited(r), self.edges) for r in self.records])
        level = mean * _levels(amount / mean[:, None], self._years, 1e-9)
        return level * (amount.sum(axis=1) / level).sum() / self._years.sum()

    def charcoal(self, starts: np.ndarray, ends: np.ndarray) -> RelativeCharcoal:
        sums, spans = np.zeros((2, 2, self.draws, len(starts))), (self.draws, starts, ends)
        each = zip(self.chronologies, self._charcoal_level, self._resampled, strict=True)
        for dating, level, times in each:
            amount = deposited(dating.record) / level
            totals = np.array([dating.totals(values, *spans) for values in (amount, None)])
            sums[0] += totals
            sums[1] += totals * times[:, None]
        return RelativeCharcoal(ratio(*sums[0]), ratio(*sums[1]))


class Estimate(NamedTuple):
    """A value for each period. With `records`, its draws are resamples of so many."""

    centre: np.ndarray
    draws: Windows
    records: np.ndarray | None = None

    def columns(self, name: str, stem: str | None = None) -> dict[str, Any]:
        if self.records is None:
            return bounded(name, (self.centre, *summarise(self.draws)[1:]), stem)
        ends = band(self.centre, self.draws, self.records, LEAST_RECORDS_FOR_BAND)
        return bounded(name, (self.centre, *ends), stem)

    def over(self, a: Sequence[int], b: Sequence[int]) -> "Estimate":
        fewer = None if self.records is None else np.minimum(self.records[a], self.records[b])
        centre, draws = (ratio(v[..., a], v[..., b]) for v in (self.centre, self.draws))
        return Estimate(centre, draws, fewer)


def through_time(lakes: Lakes, window: float) -> dict[str, pd.DataFrame]:
    points = np.ceil(_POINTS_IN_WINDOW * (lakes.bottom - lakes.top) / window) + 1
    ages = np.linspace(lakes.top, lakes.bottom, int(np.clip(points, regime.POINTS, _MOST_POINTS)))
    windows = ages - window / 2, ages + window / 2
    frequency, charcoal = lakes.frequency(*windows), lakes.charcoal(*windows)
    records = sum((ages >= r.age_top[0]) & (ages <= r.age_bot[-1]) for r in lakes.records)
    records = np.minimum(records, lakes.recording(*windows))
    mean, lower, upper = summarise(frequency)
    curve = {"age": ages, **bounded("frequency", (mean, lower, upper))}
    curve |= bounded("mean_fri", (1000 / mean, 1000 / upper, 1000 / lower), "fri")
    amount, usual = mean_of_known(charcoal.by_age_draw), lakes.usual_frequency
    per_episode = charcoal.resampled * usual / np.maximum(frequency, 1e-9)
    columns = Estimate(amount, charcoal.resampled, records).columns("charcoal")
    columns |= Estimate(amount * usual / mean, per_episode, records).columns("charcoal_per_episode")
    return {
        "regional_frequency": pd.DataFrame(curve | {"records": records}),
        "regional_charcoal": pd.DataFrame({"age": ages, "records": records} | columns),
    }


def shared_changes(rng: np.random.Generator, lakes: Lakes) -> tuple[pd.DataFrame, float]:
    """And the smallest that the lakes would show."""
    edges, bins = lakes.edges, lakes.counted
    # The lakes' age errors are independent, so the region's are their mean in each draw.
    moved = [np.resize(c.moved(edges), (lakes.draws, len(edges))) for c in lakes.chronologies]
    shared = changes.in_episodes(rng, bins, np.mean(moved, axis=0))
    place = np.clip(np.searchsorted(edges, shared["age"]) - 1, 0, len(edges) - 2)
    shared["records"] = lakes.recording(edges[:-1], edges[1:])[place]
    return shared[: None if bins.episodes.any() else 0], changes.smallest_change(bins)


def _estimates(lakes: Lakes, starts: np.ndarray, ends: np.ndarray) -> dict[str, Estimate]:
    charcoal, records = lakes.charcoal(starts, ends), lakes.recording(starts, ends)
    amount = Estimate(mean_of_known(charcoal.by_age_draw), charcoal.resampled, records)
    if not lakes.fires:
        return {"charcoal": amount}
    drawn = np.maximum(lakes.frequency(starts, ends), 1e-6)
    frequency, usual = Estimate(drawn.mean(axis=0), drawn), lakes.usual_frequency
    each = Estimate(usual * amount.centre / frequency.centre, usual * amount.draws / drawn, records)
    return {"frequency": frequency, "charcoal": amount, "charcoal_per_episode": each}


def by_zone(
    rng: np.random.Generator, lakes: Lakes, edges: Sequence[float]
) -> dict[str, pd.DataFrame]:
    starts, ends = np.array(edges[:-1]), np.array(edges[1:])
    rates = _estimates(lakes, starts, ends)
    zones: dict[str, Any] = {"zone": np.arange(len(starts)) + 1, "age_top": starts, "age_bot": ends}
    zones |= {"records": lakes.recording(starts, ends), "years": lakes.years(starts, ends).sum(0)}
    if lakes.fires:
        zones["episodes"] = lakes.episodes(starts, ends)[0].mean(axis=0)
        rotation = Estimate(1000 / rates["frequency"].centre, 1000 / rates["frequency"].draws)
        is_long = ends - starts >= _LEAST_ROTATIONS_FOR_FRI * rotation.centre
        fri = np.where(is_long, _mean_intervals(rng, lakes, edges), np.nan)
        rates = {"fri": Estimate(fri.mean(axis=0), fri), "rotation": rotation} | rates
    a, b = (side.tolist() for side in np.triu_indices(len(starts), 1))
    pairs: dict[str, Any] = {"zone_a": np.add(a, 1), "zone_b": np.add(b, 1)}
    for name, estimate in rates.items():
        zones |= estimate.columns("mean_fri" if name == "fri" else name, name)
        pairs |= estimate.over(a, b).columns(f"{name}_ratio")
    return dict(zip(ZONE_TABLES, map(pd.DataFrame, (zones, pairs)), strict=True))


def _mean_intervals(rng: np.random.Generator, lakes: Lakes, edges: Sequence[float]) -> Windows:
    """Of a usual lake. An interval belongs where its middle lies."""
    periods = list(itertools.pairwise(edges))
    number, years = np.zeros((2, lakes.draws, len(periods)))
    for chronology, fires, level in lakes.each():
        intervals = intervals_between(fires, chronology)
        totals = np.transpose([intervals.between(*ends).totals() for ends in periods], (1, 2, 0))
        number, years = number + totals[0], years + level * totals[1]
    drawn = draw_mean_fri(rng, np.maximum(number, 1e-9), years, WEAK_FRI_PRIOR)
    return np.where(number.mean(axis=0) >= 1, drawn, np.nan)


def recent_edges(records: Sequence[Record], years: float, before: float) -> np.ndarray:
    """Of the last `years`, from the top of the usual record, and of as long stretches before."""
    top = float(np.median([record.age_top[0] for record in records]))
    bottom = max(record.age_bot[-1] for record in records)
    earlier = int(min(before, bottom - top - years) / years + 1e-9)
    if not _LEAST_EARLIER_STRETCHES <= earlier <= limits.MAX_BINS:
        raise InputError(
            f"--recent {years:g} {before:g} leaves {max(earlier, 0):,} earlier stretches within "
            f"the records, from {bottom:,.0f} to {top:,.0f} cal yr BP. There must be from "
            f"{_LEAST_EARLIER_STRETCHES} to {limits.MAX_BINS:,}."
        )
    return top + years * np.arange(earlier + 2)


def recent(lakes: Lakes, years: float, before: float) -> pd.DataFrame:
    """Whether the first stretch lies outside the range of the others."""
    edges = recent_edges(lakes.records, years, before)
    starts, ends = edges[:-1], edges[1:]
    covered = lakes.years(starts, ends).sum(axis=0)
    is_kept = covered >= covered[0] / 2  # Fewer lakes vary more, and would widen the range.
    is_kept[: 1 + _LEAST_EARLIER_STRETCHES] = True
    both = _estimates(lakes, edges[:2], edges[[1, -1]])
    charcoal = lakes.charcoal(starts[is_kept], ends[is_kept])
    drawn = {"charcoal": (charcoal.by_age_draw, charcoal.resampled)}
    if lakes.fires:
        frequency = 1000 * ratio(*lakes.episodes(starts[is_kept], ends[is_kept]))
        drawn = {"frequency": (frequency, frequency)} | drawn
    rows = []
    for name, (values, draws) in drawn.items():
        (last, *earlier), draws = mean_of_known(values), draws[np.isfinite(draws[:, 0])]
        least, most = (extreme.reduce(draws[:, 1:], axis=1) for extreme in (np.fmin, np.fmax))
        row = {"quantity": name, "age_top": edges[0], "age_middle": edges[1], "age_bot": edges[-1]}
        row |= {"stretches": len(earlier), "recent": last}
        row |= {"earlier_least": np.fmin.reduce(earlier), "earlier_most": np.fmax.reduce(earlier)}
        row |= {
            key: cell.item() for key, cell in both[name].over([0], [1]).columns("ratio").items()
        }
        row["probability_above"] = np.sum(draws[:, 0] > most) / max(len(draws), 1)
        row["probability_below"] = np.sum(draws[:, 0] < least) / max(len(draws), 1)
        rows.append(row)
    return pd.DataFrame(rows)
