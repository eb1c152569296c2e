"""What regional studies report: the share of lakes burned, a composite, and synchrony.

Each counts only the lakes that are recording at the time, in each draw of their ages.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float, Int

from jaxchar.history.draws import ratio
from jaxchar.history.fires import Chronology, EpisodeDraws, time_span
from jaxchar.records import Site
from jaxchar.records.sites import great_circle_km
from jaxchar.region.lakes import resampled

_CENTURY, _SAME_FIRE_YEARS = 100.0, 25.0
LEAST_BASE_CENTURIES = 5
_SYNCHRONY_DRAWS, _CELL_YEARS, _MOST_CELLS = 200, 5.0, 20_000
_MOST_CENTURIES = 2000


class DatedFires(NamedTuple):
    """One lake's fires in every draw. Draws of the same number go together across lakes."""

    chronology: Chronology
    exposure: Float[np.ndarray, " sample"]
    draws: int
    draw: Int[np.ndarray, " fire"]
    age: Float[np.ndarray, " fire"]


def dated_fires(rng: np.random.Generator, episodes: EpisodeDraws) -> DatedFires:
    chronology, fires, exposure = episodes
    ages = chronology.possible_dates(rng, fires)
    return DatedFires(chronology, exposure, fires.draws, fires.draw, ages)


def tables(
    rng: np.random.Generator, sites: Sequence[Site], lakes: Sequence[DatedFires]
) -> dict[str, pd.DataFrame]:
    """Those of every lake, whatever its verdict. `lakes` are in order of name."""
    rows = sorted((site.record.name, site.latitude, site.longitude) for site in sites)
    places = pd.DataFrame(rows, columns=["record", "latitude", "longitude"])
    distance = great_circle_km(places["latitude"].to_numpy(), places["longitude"].to_numpy())
    return {
        "coordinates": places,
        "composite": composite(rng, lakes),
        "synchrony": synchrony(rng, lakes, distance),
    }


def _edges(lakes: Sequence[DatedFires], step: float, most: int) -> Float[np.ndarray, " edge"]:
    top, bottom = time_span([lake.chronology.record for lake in lakes])
    step *= np.ceil((bottom - top) / step / most)
    return step * np.arange(np.floor(top / step), np.ceil(bottom / step) + 1)


def _fires_in(lake: DatedFires, edges: np.ndarray, draws: int) -> np.ndarray:
    """Whether each cell of each of the first draws has a fire."""
    cell = np.searchsorted(edges, lake.age, "right") - 1
    has_fire = np.zeros((draws, len(edges) - 1), bool)
    inside = (cell >= 0) & (cell < len(edges) - 1) & (lake.draw < draws)
    has_fire[lake.draw[inside], cell[inside]] = True
    return has_fire


def _summary(draws: Float[np.ndarray, "draw n"], *names: str) -> dict[str, np.ndarray]:
    """The mean and 95% band, where most draws have a value."""
    known = np.isfinite(draws).mean(axis=0) >= 0.5
    values = np.full((3, draws.shape[1]), np.nan)
    values[0, known] = np.nanmean(draws[:, known], axis=0)
    if known.any():
        values[1:, known] = np.nanquantile(draws[:, known], [0.025, 0.975], axis=0)
    return dict(zip(names, values, strict=True))


def _is_recording(observed_years: np.ndarray, width: float) -> np.ndarray:
    return observed_years >= width / 2 - 1e-6


def burning(
    lakes: Sequence[DatedFires], edges: np.ndarray | None = None
) -> tuple[pd.DataFrame, Float[np.ndarray, " draw"]]:
    """The share s of lakes with a fire in each bin, and the rotation −width / ln(1 − mean s).

    The log allows for a lake burning twice in a bin. Without `edges`, the bins are centuries.
    """
    width = _CENTURY if edges is None else edges[1] - edges[0]
    edges = _edges(lakes, _CENTURY, _MOST_CENTURIES) if edges is None else edges
    draws = lakes[0].draws
    recording, burned, years = np.zeros((3, draws, len(edges) - 1))
    for lake in lakes:
        observed = lake.chronology.observed_years(draws, edges[:-1], edges[1:])
        is_recording = _is_recording(observed, width)
        recording += is_recording
        burned += is_recording & _fires_in(lake, edges, draws)
        years += is_recording * observed
    table = pd.DataFrame(
        {
            "age": (edges[:-1] + edges[1:]) / 2,
            "records": np.median(recording, axis=0).astype(int),
            **_summary(ratio(burned, recording), "share_burned", "lower", "upper"),
        }
    )
    # Half a fire each way keeps it finite where no century burned, or all did.
    total = recording.sum(axis=1)
    share = (burned.sum(axis=1) + 0.5) / (total + 1)
    rotation = -ratio(years.sum(axis=1), total) / np.log1p(-share)
    return table[table["records"] > 0].reset_index(drop=True), rotation


def composite(rng: np.random.Generator, lakes: Sequence[DatedFires]) -> pd.DataFrame:
    """The mean of each lake's charcoal by century: rescaled, Box-Cox transformed and standardised.

    After Power et al. (2008). The band is from resampling the lakes, and from their ages.
    """
    edges, draws = _edges(lakes, _CENTURY, _MOST_CENTURIES), min(lakes[0].draws, 400)
    rates = []
    for lake in lakes:
        cells, count = (draws, edges[:-1], edges[1:]), lake.chronology.record.count
        rate = ratio(*(lake.chronology.totals(v, *cells) for v in (count, lake.exposure)))
        is_recording = _is_recording(lake.chronology.observed_years(*cells), _CENTURY)
        rates.append(np.where(is_recording, rate, np.nan))
    recording = np.isfinite(rates).mean(axis=1) >= 0.5
    shared = recording.all(axis=0)
    is_long = shared.sum() >= LEAST_BASE_CENTURIES
    weights = resampled(rng, len(lakes), draws)[..., None]
    totals = np.zeros((4, draws, len(edges) - 1))
    for rate, its_years, weight in zip(rates, recording, weights, strict=True):
        score = _standardised(rate, shared if is_long else its_years)
        known, score = np.isfinite(score), np.nan_to_num(score)
        totals += np.array([score, known, weight * score, weight * known])
    table = pd.DataFrame(
        {
            "age": (edges[:-1] + edges[1:]) / 2,
            "records": recording.sum(axis=0),
            **_summary(ratio(*totals[2:]), "charcoal", "lower", "upper"),
        }
    )
    table["charcoal"] = _summary(ratio(*totals[:2]), "mean", "lower", "upper")["mean"]
    return table[table["records"] > 0].reset_index(drop=True)


def _standardised(rate: Float[np.ndarray, "draw century"], base: np.ndarray) -> np.ndarray:
    """Over the `base` centuries; all NaN if they do not vary."""
    known = rate[0][np.isfinite(rate[0])]
    if base.sum() < 2 or len(known) < 2 or np.ptp(known) <= 1e-9 * known.max():
        return rate * np.nan
    scaled = np.maximum((rate - known.min()) / np.ptp(known), 0) + 0.01
    likeliest = scipy.stats.boxcox_normmax(scaled[0][np.isfinite(rate[0])], method="mle")
    power = np.clip(likeliest, -2, 2)
    transformed = np.log(scaled) if abs(power) < 1e-6 else (scaled**power - 1) / power
    spread = np.nanstd(transformed[:, base])
    return (transformed - np.nanmean(transformed[:, base])) / (spread if spread > 1e-9 else np.nan)


def synchrony(
    rng: np.random.Generator, lakes: Sequence[DatedFires], distance: Float[np.ndarray, "lake lake"]
) -> pd.DataFrame:
    """For each pair, the share of its fires that have one in the other lake within 25 years.

    Chance is the same share with each lake's history turned by a random time.
    """
    edges, draws = _edges(lakes, _CELL_YEARS, _MOST_CELLS), min(lakes[0].draws, _SYNCHRONY_DRAWS)
    step, (first, second) = edges[1] - edges[0], np.triu_indices(len(lakes), 1)
    cells = (draws, edges[:-1], edges[1:])
    recording = np.stack([lake.chronology.observed_years(*cells) > step / 2 for lake in lakes], 1)
    fires = np.stack([_fires_in(lake, edges, draws) for lake in lakes], axis=1) & recording

    def share(burning: np.ndarray, seen: np.ndarray) -> np.ndarray:
        near = scipy.ndimage.maximum_filter1d(burning, 2 * round(_SAME_FIRE_YEARS / step) + 1)
        ones = burning.astype(np.float32)
        hits, total = ones @ (near & seen).T.astype(np.float32), ones @ seen.T.astype(np.float32)
        return ratio((hits + hits.T)[first, second], (total + total.T)[first, second])

    observed, chance = [], []
    for burned, seen in zip(fires, recording, strict=True):
        turned = np.zeros_like(burned)
        for new, old, where in zip(turned, burned, seen, strict=True):
            new[where] = np.roll(old[where], rng.integers(where.sum() + 1))
        observed.append(share(burned, seen))
        chance.append(share(turned, seen))
    usual = 1.0 * (recording.mean(axis=0) >= 0.5)
    names = np.array([lake.chronology.record.name for lake in lakes], object)
    table = pd.DataFrame(
        {
            "record_a": names[first],
            "record_b": names[second],
            "distance_km": distance[first, second],
            "years": step * (usual @ usual.T)[first, second],
            **_summary(np.array(observed), "synchrony", "lower", "upper"),
            **_summary(np.array(chance), "chance", "chance_lower", "chance_upper"),
        }
    )
    return table[table["years"] > 0].reset_index(drop=True)
