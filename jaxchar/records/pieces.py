"""Tables with a row for each piece of charcoal, and its area."""

import numpy as np
import pandas as pd

from jaxchar.records.tables import Table

_MOST_EMPTY_IN_A_ROW = 30
_LEAST_REPEATED_SHARE = 0.2


def lists_pieces(samples: pd.DataFrame) -> bool:
    places = samples.filter(regex="^(depth|age)").dropna()
    return bool(places.shape[1]) and places.duplicated().mean() > _LEAST_REPEATED_SHARE


def sum_pieces(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """`count` becomes each sample's area, and `pieces` their number."""
    place = [name for name in rows if name.startswith(("depth", "age"))]
    rows = rows.assign(count=rows["count"].fillna(0), row=rows.index)
    groups = rows.assign(pieces=rows["count"] > 0).groupby(place, sort=False, dropna=False)
    samples = groups.first().assign(**groups[["count", "pieces"]].sum()).reset_index()
    depths = [name for name in place if name.startswith("depth")]
    if len(depths) == 1 and "thickness" not in samples:
        samples["thickness"] = np.diff(np.unique(samples[depths[0]].dropna())).min(initial=np.inf)
    table.notes.append(
        f"There is a row for each piece: {len(rows)} rows make {len(samples)} samples. Depths with "
        f"no row were taken as sampled and empty, up to {_MOST_EMPTY_IN_A_ROW} samples together; "
        "longer stretches are gaps."
    )
    return samples.set_index("row")


def add_empty_samples(samples: pd.DataFrame) -> pd.DataFrame:
    """In each gap that a few samples would fill. They take the row of the sample above."""
    thickness = (samples["depth_bot"] - samples["depth_top"]).median()
    missing = ((samples["depth_top"].shift(-1) - samples["depth_bot"]) / thickness).round()
    parts = [samples]
    for above in np.flatnonzero(missing.between(1, _MOST_EMPTY_IN_A_ROW)):
        number = int(missing.iloc[above])
        empty = samples.iloc[[above] * number].assign(count=0.0, pieces=0.0)
        for quantity in ("depth", "age"):
            top, bot = f"{quantity}_top", f"{quantity}_bot"
            edges = np.linspace(samples[bot].iloc[above], samples[top].iloc[above + 1], number + 1)
            empty[top], empty[bot] = edges[:-1], edges[1:]
        parts.append(empty)
    return pd.concat(parts).sort_values("depth_top", kind="stable")
