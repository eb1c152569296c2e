"""What a network's draws of fires give together: the pooled FRI and the regional syntheses.

It is drawn by quadrature on a fine grid, so that every draw is independent of the last.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.history.curves import summarise
from jaxchar.history.findings import Findings, Fitted, combine, draws_tree
from jaxchar.history.fires import Episodes
from jaxchar.history.regime import zone_edges
from jaxchar.history.return_intervals import intervals_between
from jaxchar.options import CommonOptions
from jaxchar.records import Record, Site
from jaxchar.region import periods, synthesis
from jaxchar.region.lakes import Lakes, shared_changes, through_time, window_years

LEAST_FRI = 10.0
SIGMA_BOUNDS = (0.0, 2.0)
_LOG_STEP = 0.05
_SIGMA_CELLS = 25
_MARGIN = 4.0  # How far, in logs, a lake's FRI may lie beyond the bounds of α*.
_DRAWS_PER_BLOCK = 100

_POOLING_STREAM, _SYNTHESIS_STREAM = 2, 3

Totals = tuple[np.ndarray, np.ndarray]


class PooledFri(NamedTuple):
    regional: Float[np.ndarray, " draw"]
    sigma: Float[np.ndarray, " draw"]
    lakes: Float[np.ndarray, "draw lake"]


def describe(longest: float) -> dict[str, list[float]]:
    return {"regional_fri_bounds": [LEAST_FRI, longest], "sigma_fri_bounds": list(SIGMA_BOUNDS)}


def _pick(rng: np.random.Generator, weights: np.ndarray) -> np.ndarray:
    cumulative = np.cumsum(weights, axis=-1, dtype=float)
    return (cumulative < rng.random((*weights.shape[:-1], 1)) * cumulative[..., -1:]).sum(axis=-1)


def pool(
    rng: np.random.Generator,
    number: Float[np.ndarray, "draw lake"],
    years: Float[np.ndarray, "draw lake"],
    longest: float,
) -> PooledFri:
    """From each lake's number of intervals and their sum, with α* ~ Unif(10, `longest`)."""
    cells = int(np.ceil(np.log(longest / LEAST_FRI) / _LOG_STEP))
    step = np.log(longest / LEAST_FRI) / cells
    margin = int(_MARGIN / step)
    log_fri = np.log(LEAST_FRI) + step * (np.arange(-margin, cells + margin) + 0.5)
    log_mean = log_fri[margin:-margin]
    sigma_step = SIGMA_BOUNDS[1] / _SIGMA_CELLS
    sigma = sigma_step * (np.arange(_SIGMA_CELLS) + 0.5)
    prior = np.exp(-0.5 * np.square((log_fri - log_mean[:, None, None]) / sigma[:, None]))
    prior = (prior / prior.sum(axis=-1, keepdims=True)).reshape(-1, len(log_fri))
    prior = np.where(prior > 1e-18, prior, 0).astype(np.float32)  # Subnormals are slow.

    picked, lakes = [], []
    for start in range(0, len(number), _DRAWS_PER_BLOCK):
        block = slice(start, start + _DRAWS_PER_BLOCK)
        log_fit = -number[block, :, None] * log_fri - years[block, :, None] * np.exp(-log_fri)
        fit = np.exp(np.maximum(log_fit - log_fit.max(axis=-1, keepdims=True), -40)).astype(
            np.float32
        )
        log_weight = np.repeat(log_mean, _SIGMA_CELLS) + sum(
            np.log(lake @ prior.T) for lake in fit.swapaxes(0, 1)
        )
        cell = _pick(rng, np.exp(log_weight - log_weight.max(axis=-1, keepdims=True)))
        picked.append(cell)
        lakes.append(log_fri[_pick(rng, fit * prior[cell][:, None])])
    mean_cell, sigma_cell = np.divmod(np.concatenate(picked), _SIGMA_CELLS)

    def anywhere_in_cell(middles: np.ndarray, width: float) -> np.ndarray:
        return middles + width * rng.uniform(-0.5, 0.5, middles.shape)

    return PooledFri(
        np.exp(anywhere_in_cell(log_mean[mean_cell], step)),
        anywhere_in_cell(sigma[sigma_cell], sigma_step),
        np.exp(anywhere_in_cell(np.concatenate(lakes), step)),
    )


"""A lake's number of intervals in each draw, and their sum."""


def longest_fri(records: Sequence[Record]) -> float:
    """The upper bound of the regional FRI's prior."""
    span = max(r.age_bot[-1] for r in records) - min(r.age_top[0] for r in records)
    return max(float(span), 10 * LEAST_FRI)


def pooled_fri(seed: int, totals: Sequence[Totals], records: Sequence[Record]) -> PooledFri:
    number, years = np.transpose(totals, (1, 2, 0))
    rng = np.random.default_rng([seed, _POOLING_STREAM])
    return pool(rng, number, years, longest_fri(records))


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
        window = window_years(lakes, self._window)
        tables = through_time(lakes, window)
        tables["regional_changes"], smallest = shared_changes(self._rng, lakes)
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
            pooled = PooledFri(*(np.full_like(values, np.nan) for values in pooled))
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
            lakes.run | {"network": {**about, **said, **describe(longest_fri(records))}},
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
