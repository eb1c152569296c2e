"""How often episodes came across a network's lakes, through time, and the changes that they share.

Each lake has its own level, times a history that all share. So the curve does not jump where a
fiery lake's record begins.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.history import changepoints, changes, regime
from jaxchar.history.curves import summarise
from jaxchar.history.fires import Chronology, Fires

_ROUNDS = 50
_PRIOR_EPISODES = 1.0  # At the region's rate, so that a lake with none has a level too.


def _levels(
    episodes: Float[np.ndarray, "lake bin"], years: Float[np.ndarray, "lake bin"]
) -> Float[np.ndarray, " lake"]:
    """Each lake's rate over that of a usual lake in the same years, by proportional fitting."""
    level, usual = np.ones(len(years)), max(episodes.sum(), 1) / years.sum()
    for _ in range(_ROUNDS):
        shared = (episodes.sum(axis=0) + 0.01) / (level @ years + 0.01 / usual)
        level = (episodes.sum(axis=1) + _PRIOR_EPISODES) / (years @ shared + _PRIOR_EPISODES)
        level /= np.exp(np.log(level).mean())
    return level


def _dispersion(episodes: np.ndarray, years: np.ndarray) -> float:
    """Lakes that share their fires say less than as many strangers. Neighbouring bins show it."""
    both, span = episodes[1:] + episodes[:-1], np.maximum(years[1:] + years[:-1], 1e-9)
    share = years[1:] / span
    expected = (both * share * (1 - share)).sum()
    found = ((episodes[1:] - both * share) ** 2).sum() / max(expected, 1)
    return max(float(found), changes.EPISODE_DISPERSION)


def tables(
    rng: np.random.Generator, lakes: Sequence[tuple[Chronology, Fires]], window: float | None
) -> tuple[dict[str, pd.DataFrame], float]:
    """The two tables, and the smallest change that the lakes would show."""
    records, draws = [chronology.record for chronology, _ in lakes], lakes[0][1].draws
    top, bottom = min(r.age_top[0] for r in records), max(r.age_bot[-1] for r in records)
    edges = changepoints.bin_edges(top, bottom, float(np.median([r.resolution for r in records])))
    each = [changes.counted(chronology.record, fires, edges) for chronology, fires in lakes]
    episodes, years = (np.array([getattr(one, n) for one in each]) for n in ("episodes", "years"))
    level = _levels(episodes, years)
    together = episodes.sum(axis=0), level @ years
    bins = changes.Counted(edges, *together, _dispersion(*together))

    ages = np.linspace(top, bottom, regime.POINTS)
    window = window or min(regime.USUAL_WINDOW, (bottom - top) / 2)
    spans = (draws, ages - window / 2, ages + window / 2)
    count, observed = np.zeros((2, draws, len(ages)))
    for (chronology, fires), own in zip(lakes, level, strict=True):
        count += regime.window_sums(fires.draw, chronology.dates(fires), None, *spans)
        observed += own * chronology.observed_years(*spans)
    frequency = regime.draw_frequency(rng, count, observed, window, max(bins.dispersion, 1))
    mean, lower, upper = summarise(frequency if episodes.any() else frequency * np.nan)
    curve = pd.DataFrame(
        {"age": ages, "frequency": mean, "frequency_lower": lower, "frequency_upper": upper}
    ).assign(mean_fri=1000 / mean, fri_lower=1000 / upper, fri_upper=1000 / lower)

    # The lakes' age errors are independent, so the region's are their mean in each draw.
    moved = sum(np.resize(chronology.moved(edges), (draws, len(edges))) for chronology, _ in lakes)
    shared = changes.in_episodes(rng, bins, np.divide(moved, len(lakes)))

    def recording(age: pd.Series) -> np.ndarray:
        return (years[:, np.clip(np.searchsorted(edges, age) - 1, 0, len(edges) - 2)] > 0).sum(0)

    return {
        "regional_frequency": curve.assign(records=recording(curve["age"])),
        "regional_changes": shared.assign(records=recording(shared["age"]))[
            : None if episodes.any() else 0
        ],
    }, changes.smallest_change(bins)
