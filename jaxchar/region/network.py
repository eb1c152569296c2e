"""What a network's draws of fires give together: the pooled FRI and the regional syntheses."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxchar.history.curves import summarise
from jaxchar.history.findings import Findings, Fitted, combine, draws_tree
from jaxchar.history.fires import Episodes
from jaxchar.history.regime import zone_edges
from jaxchar.history.return_intervals import intervals_between
from jaxchar.options import CommonOptions
from jaxchar.records import Record, Site
from jaxchar.region import frequency, periods, pooling, synthesis
from jaxchar.region.lakes import Lakes

_POOLING_STREAM, _SYNTHESIS_STREAM = 2, 3

Totals = tuple[np.ndarray, np.ndarray]
"""A lake's number of intervals in each draw, and their sum."""


def longest_fri(records: Sequence[Record]) -> float:
    """The upper bound of the regional FRI's prior."""
    span = max(r.age_bot[-1] for r in records) - min(r.age_top[0] for r in records)
    return max(float(span), 10 * pooling.LEAST_FRI)


def pooled_fri(seed: int, totals: Sequence[Totals], records: Sequence[Record]) -> pooling.PooledFri:
    number, years = np.transpose(totals, (1, 2, 0))
    rng = np.random.default_rng([seed, _POOLING_STREAM])
    return pooling.pool(rng, number, years, longest_fri(records))


def region_table(scalars: Mapping[str, np.ndarray]) -> pd.DataFrame:
    rows = [(name, *map(float, summarise(values.ravel()))) for name, values in scalars.items()]
    return pd.DataFrame(rows, columns=["quantity", "mean", "lower", "upper"])


class Region:
    """Takes the lakes one by one, and keeps only their fires, so that memory stays small."""

    def __init__(self, settings: CommonOptions) -> None:
        self._seed, self._window, self._zones = settings.seed, settings.window, settings.zones
        self._rng = np.random.default_rng([self._seed, _SYNTHESIS_STREAM])
        self._episodes: dict[str, Episodes] = {}
        self._lakes: dict[str, tuple[Site, synthesis.DatedFires]] = {}
        self._totals: list[Totals] = []

    def add(self, site: Site, episodes: Episodes, chains: int) -> None:
        dated = synthesis.dated_fires(self._rng, episodes)
        self._lakes[site.record.name], self._shape = (site, dated), (chains, -1)
        self._episodes[site.record.name] = episodes
        self._totals.append(intervals_between(episodes.fires, episodes.chronology).totals())

    def _history(self) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
        """Through time and by zone; and what run.json says of it."""
        lakes = Lakes.of(self._rng, self._episodes)
        window = frequency.window_years(lakes, self._window)
        tables = frequency.through_time(lakes, window)
        tables["regional_changes"], smallest = frequency.shared_changes(self._rng, lakes)
        if len(edges := zone_edges(lakes.top, lakes.bottom, self._zones or ())) > 2:
            tables |= periods.by_zone(self._rng, lakes, edges)
        return tables, {
            "window": window,
            "smallest_change": None if np.isnan(smallest) else smallest,
        }

    def findings(
        self,
        lakes: Findings,
        about: Mapping[str, Any],
        scalars: Mapping[str, np.ndarray] | None = None,
        others: Mapping[str, Any] | None = None,
        log_likelihood: np.ndarray | None = None,
    ) -> Fitted:
        """`scalars` are the method's own regional quantities, and `others` its draws to save."""
        names, shape, summary = list(self._lakes), self._shape, lakes.tables["summary"]
        records = [dated.chronology.record for _, dated in self._lakes.values()]
        pooled = pooled_fri(self._seed, self._totals, records)
        if summary["mean_fri"].isna().all():  # Only the prior would be left.
            pooled = pooling.PooledFri(*(np.full_like(values, np.nan) for values in pooled))
        sites, dated = zip(*(self._lakes[name] for name in sorted(names)), strict=True)
        tables, rotation = synthesis.tables(self._rng, sites, dated)
        history, said = self._history()
        scalars = {
            "regional_mean_fri": pooled.regional.reshape(shape),
            "sigma_fri": pooled.sigma.reshape(shape),
            "fire_rotation": rotation.reshape(shape),
            **(scalars or {}),
        }
        columns = ("pooled_fri", "pooled_fri_lower", "pooled_fri_upper")
        each = pd.DataFrame(dict(zip(columns, summarise(pooled.lakes), strict=True)), names)
        tables |= {"summary": summary.join(each, "record"), "region": region_table(scalars)}
        posterior: dict[str, Any] = {name: ((), values) for name, values in scalars.items()}
        posterior |= {
            "pooled_fri": (("lake",), pooled.lakes.reshape(*shape, len(names))),
            **(others or {}),
        }
        return Fitted(
            lakes.tables | tables | history,
            lakes.draws,
            lakes.run | {"network": {**about, **said, **pooling.describe(longest_fri(records))}},
            draws_tree(posterior, log_likelihood, {"lake": names}),
            self._episodes,
        )


def pooled_lakes(sites: Sequence[Site], lakes: Sequence[Fitted], settings: CommonOptions) -> Fitted:
    """From each one's own fit."""
    region = Region(settings)
    for site, lake in zip(sites, lakes, strict=True):
        region.add(
            site, lake.episodes[site.record.name], lake.run["records"][site.record.name]["chains"]
        )
    return region.findings(combine(lakes), {})
