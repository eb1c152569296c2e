"""The fire frequency through time that a network's lakes share, and its changes."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxchar.methods.pulses import PulsesMethod, frequency, regimes
from jaxchar.methods.pulses.history import binned_fires, window_years
from jaxchar.methods.pulses.lake import PulseLake
from jaxchar.methods.pulses.rule import stored_rule


def regional_history(
    rng: np.random.Generator,
    lakes: Sequence[PulseLake],
    is_burning: Sequence[bool],
    regional_fri: Float[np.ndarray, " draw"],
    settings: PulsesMethod,
) -> tuple[dict[str, pd.DataFrame], float]:
    """The two tables, and the smallest change that the lakes would show.

    Only lakes with local fires count. Their age errors are independent, so the region's are taken
    as their mean in each draw.
    """
    burning = list(itertools.compress(lakes, is_burning))
    lakes, laws, draws = burning or lakes, stored_rule().regime_laws, len(regional_fri)
    records = [lake.filtered.record for lake in lakes]
    top, bottom = min(r.age_top[0] for r in records), max(r.age_bot[-1] for r in records)
    edges = regimes.bin_edges(
        top, bottom, float(np.median([np.median(r.duration) for r in records]))
    )
    each = [binned_fires(lake, edges) for lake in lakes]
    bins, laws = regimes.pooled(each, laws)
    ages = sum(np.resize(lake.chronology.moved(edges), (draws, len(edges))) for lake in lakes)
    paths = regimes.paths_of(rng, bins, laws, draws)
    # The regional FRI is a mean over lakes, each in its own years, and not over the whole span.
    *own, whole = (np.log(np.exp(paths.level) @ b.years / b.years.sum()) for b in (*each, bins))
    mean_fri = regional_fri * np.exp(np.mean(own, axis=0) - whole)
    history = frequency.History(bins, paths, mean_fri, np.divide(ages, len(lakes)))
    curve = frequency.through_time(history, top, bottom, window_years(bottom - top, settings))
    changes = frequency.changes(rng, history)[: None if burning else 0]

    def recording(age: pd.Series) -> np.ndarray:
        cell = np.clip(np.searchsorted(edges, age) - 1, 0, len(edges) - 2)
        return np.sum([lake.years[cell] > 0 for lake in each], axis=0)

    tables = {
        "regional_frequency": curve.assign(records=recording(curve["age"])),
        "regional_changes": changes.assign(records=recording(changes["age"])),
    }
    return tables, frequency.smallest_change(bins, laws) if burning else np.nan
