"""Draws summed up, over their first axis: means, 95% bounds, and the columns that hold them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Float

Curves = Float[np.ndarray, "chain draw sample"]


def flat(draws: np.ndarray) -> np.ndarray:
    """With the chain and draw axes merged."""
    return draws.reshape(-1, *draws.shape[2:])


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """NaN where there is nothing to divide by."""
    return np.divide(above, below, out=np.full(np.shape(above), np.nan), where=below > 1e-9)


def mean_of_known(draws: np.ndarray) -> np.ndarray:
    """NaN where most draws have no value."""
    is_known = np.isfinite(draws)
    known = is_known.sum(axis=0)
    return ratio(np.where(is_known, draws, 0).sum(axis=0), known * (known >= len(draws) / 2))


def bounds(draws: np.ndarray, tail: float | np.ndarray = 0.025) -> list[np.ndarray]:
    """Of those that are not NaN. Sorting is much quicker than `np.nanquantile`."""
    ordered, last = np.sort(draws, axis=0), np.maximum((~np.isnan(draws)).sum(axis=0) - 1, 0)
    quantiles = []
    for level in (tail, 1 - tail):
        below = np.floor(level * last).astype(int)
        low, high = (
            np.take_along_axis(ordered, np.minimum(place, last)[None], 0)[0].astype(float)
            for place in (below, below + 1)
        )
        quantiles.append(low + (level * last - below) * (high - low))
    return quantiles


def summarise(draws: np.ndarray, skip_unknown: bool = False) -> tuple[Any, Any, Any]:
    """The mean and its bounds. NaN where any draw is, or with `skip_unknown` where most are."""
    mean = mean_of_known(draws) if skip_unknown else draws.mean(axis=0, dtype=float)
    (lower, upper), blank = bounds(draws), np.where(np.isnan(mean), np.nan, 0.0)
    return mean, lower + blank, upper + blank


def bounded_names(name: str, stem: str | None = None) -> tuple[str, str, str]:
    """The columns of a value and its two bounds."""
    return name, f"{stem or name}_lower", f"{stem or name}_upper"


def bounded(name: str, values: Iterable[Any], stem: str | None = None) -> dict[str, Any]:
    return dict(zip(bounded_names(name, stem), values, strict=True))
