"""A region's episodes and charcoal through time, with bands from resampling its lakes.

Each lake has its own level, times a history that all share. So nothing jumps where the record of
a fiery lake, or of one rich in charcoal, begins.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import special

from jaxchar.history import changes, regime
from jaxchar.history.draws import bounds, mean_of_known, ratio, summarise
from jaxchar.history.fires import Chronology, EpisodeDraws, Fires, deposited
from jaxchar.options import LEAST_RECORDS_FOR_BAND

DRAWS = 1000
_ROUNDS = 50
_PRIOR_EPISODES = 1.0  # At the region's rate, so that a lake with none has a level too.
_PRIOR_IN_WINDOW = 0.5  # Likewise, so that a window with none has bounds.

Windows = Float[np.ndarray, "draw window"]

_POINTS_IN_WINDOW, _MOST_POINTS = 5, 2000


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
    found = ((episodes[1:] - both * share) ** 2).sum() / max(expected, 1)
    return max(float(found), changes.EPISODE_DISPERSION)


class Lakes:
    """Without `fires`, only the charcoal can be asked for. Windows come youngest first."""

    def __init__(
        self,
        rng: np.random.Generator,
        chronologies: Sequence[Chronology],
        fires: Sequence[Fires] = (),
        draws: int = DRAWS,
    ) -> None:
        self.chronologies, self.draws, self._rng = chronologies, draws, rng
        self.fires = [own.chosen(np.arange(draws) * own.draws // draws)[0] for own in fires]
        self.records = records = [chronology.record for chronology in chronologies]
        self.top = float(min(record.age_top[0] for record in records))
        self.bottom = float(max(record.age_bot[-1] for record in records))
        self.resolution = float(np.median([record.resolution for record in records]))
        self.edges = changes.bin_edges(self.top, self.bottom, self.resolution)
        self._years = self.years(self.edges[:-1], self.edges[1:])
        self._resampled = resampled(rng, len(records), draws)

    @classmethod
    def of(cls, rng: np.random.Generator, episodes: Mapping[str, EpisodeDraws]) -> "Lakes":
        each = [episodes[name] for name in sorted(episodes)]
        return cls(rng, [one.chronology for one in each], [one.fires for one in each])

    def years(self, starts: np.ndarray, ends: np.ndarray) -> Float[np.ndarray, "lake window"]:
        """That samples cover, at the best ages."""
        exact = (Chronology(record, is_exact=True) for record in self.records)
        return np.array([one.observed_years(1, starts, ends)[0] for one in exact])

    def recording(self, starts: np.ndarray, ends: np.ndarray) -> Int[np.ndarray, " window"]:
        return (self.years(starts, ends) > 1e-6).sum(axis=0)

    @functools.cached_property
    def _episodes_by_bin(self) -> Float[np.ndarray, "lake bin"]:
        each = zip(self.records, self.fires, strict=True)
        return np.array([changes.counted(*lake, self.edges).episodes for lake in each])

    @functools.cached_property
    def fire_level(self) -> Float[np.ndarray, " lake"]:
        return _levels(self._episodes_by_bin, self._years, _PRIOR_EPISODES)

    @functools.cached_property
    def counted(self) -> changes.Counted:
        together = self._episodes_by_bin.sum(axis=0), self.fire_level @ self._years
        return changes.Counted(self.edges, *together, _dispersion(*together))

    @property
    def usual_frequency(self) -> float:
        """Episodes for each 1,000 years; NaN if there are none."""
        return float(1000 * self.counted.episodes.sum() / self.counted.years.sum()) or np.nan

    def episodes(self, starts: np.ndarray, ends: np.ndarray) -> tuple[Windows, Windows]:
        """Their number, and the years in which a usual lake would have had as many."""
        count, years = np.zeros((2, self.draws, len(starts)))
        spans = (self.draws, starts, ends)
        for chronology, fires, level in zip(
            self.chronologies, self.fires, self.fire_level, strict=True
        ):
            count += regime.window_sums(fires.draw, chronology.dates(fires), None, *spans)
            years += level * chronology.observed_years(*spans)
        return count, years

    def frequency(self, starts: np.ndarray, ends: np.ndarray) -> Windows:
        """For each 1,000 years. Its prior is centred on the usual, so few lakes do not lift it."""
        (count, years), spread = self.episodes(starts, ends), max(self.counted.dispersion, 1)
        drawn = spread * self._rng.gamma((count + _PRIOR_IN_WINDOW) / spread)
        found = drawn / (years / 1000 + _PRIOR_IN_WINDOW / self.usual_frequency)
        return np.where(self.recording(starts, ends) > 0, found, np.nan)

    @functools.cached_property
    def _charcoal_level(self) -> Float[np.ndarray, " lake"]:
        """Such that the mean over all the lakes' years is 1."""
        mean = np.array([deposited(one).sum() / one.duration.sum() for one in self.records])
        bins = (1, self.edges[:-1], self.edges[1:])
        amount = np.array(
            [Chronology(r, is_exact=True).totals(deposited(r), *bins)[0] for r in self.records]
        )
        level = mean * _levels(amount / mean[:, None], self._years, 1e-9)
        return level * (amount.sum(axis=1) / level).sum() / self._years.sum()

    def charcoal(self, starts: np.ndarray, ends: np.ndarray) -> RelativeCharcoal:
        sums, spans = np.zeros((2, 2, self.draws, len(starts))), (self.draws, starts, ends)
        for one, level, times in zip(
            self.chronologies, self._charcoal_level, self._resampled, strict=True
        ):
            own = np.array([one.totals(v, *spans) for v in (deposited(one.record) / level, None)])
            sums[0] += own
            sums[1] += own * times[:, None]
        return RelativeCharcoal(ratio(*sums[0]), ratio(*sums[1]))


def through_time(lakes: Lakes, window: float) -> dict[str, pd.DataFrame]:
    points = np.ceil(_POINTS_IN_WINDOW * (lakes.bottom - lakes.top) / window) + 1
    ages = np.linspace(lakes.top, lakes.bottom, int(np.clip(points, regime.POINTS, _MOST_POINTS)))
    windows = ages - window / 2, ages + window / 2
    frequency, charcoal = lakes.frequency(*windows), lakes.charcoal(*windows)
    records = sum((ages >= r.age_top[0]) & (ages <= r.age_bot[-1]) for r in lakes.records)
    records = np.minimum(records, lakes.recording(*windows))
    mean, lower, upper = summarise(frequency)
    curve = pd.DataFrame(
        {"age": ages, "frequency": mean, "frequency_lower": lower, "frequency_upper": upper}
    ).assign(mean_fri=1000 / mean, fri_lower=1000 / upper, fri_upper=1000 / lower, records=records)

    amount, each = mean_of_known(charcoal.by_age_draw), {"age": ages, "records": records}
    for name, centre, drawn in (
        ("charcoal", amount, charcoal.resampled),
        (
            "charcoal_per_episode",
            amount * lakes.usual_frequency / mean,
            charcoal.resampled * lakes.usual_frequency / np.maximum(frequency, 1e-9),
        ),
    ):
        lower, upper = band(centre, drawn, records, LEAST_RECORDS_FOR_BAND)
        each |= {name: centre, f"{name}_lower": lower, f"{name}_upper": upper}
    return {"regional_frequency": curve, "regional_charcoal": pd.DataFrame(each)}


def shared_changes(rng: np.random.Generator, lakes: Lakes) -> tuple[pd.DataFrame, float]:
    """And the smallest that the lakes would show."""
    edges, bins = lakes.edges, lakes.counted
    # The lakes' age errors are independent, so the region's are their mean in each draw.
    moved = [np.resize(one.moved(edges), (lakes.draws, len(edges))) for one in lakes.chronologies]
    shared = changes.in_episodes(rng, bins, np.mean(moved, axis=0))
    place = np.clip(np.searchsorted(edges, shared["age"]) - 1, 0, len(edges) - 2)
    shared["records"] = lakes.recording(edges[:-1], edges[1:])[place]
    return shared[: None if bins.episodes.any() else 0], changes.smallest_change(bins)
