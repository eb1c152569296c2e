"""A region through time: how often episodes came, the charcoal for each, and shared changes."""

import numpy as np
import pandas as pd

from jaxchar.history import changes, regime
from jaxchar.history.curves import summarise
from jaxchar.region import bands
from jaxchar.region.lakes import Lakes, mean_of_known
from jaxchar.region_options import LEAST_RECORDS_FOR_BAND

_POINTS_IN_WINDOW, _MOST_POINTS = 5, 2000


def window_years(lakes: Lakes, wanted: float | None) -> float:
    return wanted or min(regime.USUAL_WINDOW, (lakes.bottom - lakes.top) / 2)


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
        lower, upper = bands.band(centre, drawn, records, LEAST_RECORDS_FOR_BAND)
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
