"""A region's periods side by side. Every ratio is of the younger over the older."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.history.draws import mean_of_known, ratio, summarise
from jaxchar.history.return_intervals import (
    WEAK_FRI_PRIOR,
    draw_mean_fri,
    intervals_between,
)
from jaxchar.options import LEAST_RECORDS_FOR_BAND
from jaxchar.records import Record
from jaxchar.region.lakes import Lakes, Windows, band

# Only short intervals have their middle in a short period at a record's end.
_LEAST_ROTATIONS_FOR_FRI = 2.0
_LEAST_EARLIER_STRETCHES = 2
ZONE_TABLES = ("regional_zones", "regional_zone_comparisons")


class Estimate(NamedTuple):
    """A value for each period. With `records`, its draws are resamples of so many."""

    centre: np.ndarray
    draws: Windows
    records: np.ndarray | None = None

    def columns(self, name: str, stem: str | None = None) -> dict[str, Any]:
        if self.records is None:
            _, lower, upper = summarise(self.draws)
        else:
            lower, upper = band(self.centre, self.draws, self.records, LEAST_RECORDS_FOR_BAND)
        return {name: self.centre, f"{stem or name}_lower": lower, f"{stem or name}_upper": upper}

    def over(self, a: Sequence[int], b: Sequence[int]) -> "Estimate":
        fewer = None if self.records is None else np.minimum(self.records[a], self.records[b])
        centre, draws = (ratio(v[..., a], v[..., b]) for v in (self.centre, self.draws))
        return Estimate(centre, draws, fewer)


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
    found = _estimates(lakes, starts, ends)
    zones: dict[str, Any] = {"zone": np.arange(len(starts)) + 1, "age_top": starts, "age_bot": ends}
    zones |= {"records": lakes.recording(starts, ends), "years": lakes.years(starts, ends).sum(0)}
    if lakes.fires:
        zones["episodes"] = lakes.episodes(starts, ends)[0].mean(axis=0)
        rotation = Estimate(1000 / found["frequency"].centre, 1000 / found["frequency"].draws)
        is_long = ends - starts >= _LEAST_ROTATIONS_FOR_FRI * rotation.centre
        fri = np.where(is_long, _mean_intervals(rng, lakes, edges), np.nan)
        found = {"fri": Estimate(fri.mean(axis=0), fri), "rotation": rotation} | found
    a, b = (side.tolist() for side in np.triu_indices(len(starts), 1))
    pairs: dict[str, Any] = {"zone_a": np.add(a, 1), "zone_b": np.add(b, 1)}
    for name, estimate in found.items():
        zones |= estimate.columns("mean_fri" if name == "fri" else name, name)
        pairs |= estimate.over(a, b).columns(f"{name}_ratio")
    return dict(zip(ZONE_TABLES, map(pd.DataFrame, (zones, pairs)), strict=True))


def _mean_intervals(rng: np.random.Generator, lakes: Lakes, edges: Sequence[float]) -> Windows:
    """Of a usual lake. An interval belongs where its middle lies."""
    periods = list(itertools.pairwise(edges))
    number, years = np.zeros((2, lakes.draws, len(periods)))
    for fires, chronology, level in zip(
        lakes.fires, lakes.chronologies, lakes.fire_level, strict=True
    ):
        intervals = intervals_between(fires, chronology)
        own = np.transpose([intervals.between(*period).totals() for period in periods], (1, 2, 0))
        number, years = number + own[0], years + level * own[1]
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
        rows.append(
            {"quantity": name, "age_top": edges[0], "age_middle": edges[1], "age_bot": edges[-1]}
            | {"stretches": len(earlier), "recent": last}
            | {"earlier_least": np.fmin.reduce(earlier), "earlier_most": np.fmax.reduce(earlier)}
            | {key: one.item() for key, one in both[name].over([0], [1]).columns("ratio").items()}
            | {"probability_above": np.sum(draws[:, 0] > most) / max(len(draws), 1)}
            | {"probability_below": np.sum(draws[:, 0] < least) / max(len(draws), 1)}
        )
    return pd.DataFrame(rows)
