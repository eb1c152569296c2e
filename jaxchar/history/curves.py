"""Draws of spline coefficients to draws of curves, outside JAX."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from scipy import special

if TYPE_CHECKING:
    from jaxchar.model.components import Component
    from jaxchar.model.lake import LakeModel, Position

Curves = Float[np.ndarray, "chain draw sample"]


def log_curves(
    component: Component,
    coefficients: Float[np.ndarray, "knot chain draw"],
    rows: slice | np.ndarray,
) -> Curves:
    """The log intensity at some of the samples."""
    design = component.basis.design_matrix()[rows].astype(coefficients.dtype)
    values = design @ coefficients.reshape(len(coefficients), -1)
    return np.ascontiguousarray(values.T).reshape(*coefficients.shape[1:], -1)


def lake_log_curves(
    model: LakeModel, position: Position, rows: slice | np.ndarray
) -> tuple[Curves, Curves]:
    return (
        log_curves(model.background, np.asarray(position.background), rows),
        log_curves(model.foreground, np.asarray(position.foreground), rows),
    )


def foreground_share(log_background: Curves, log_foreground: Curves) -> Curves:
    return special.expit(log_foreground - log_background)


def flat(draws: np.ndarray) -> np.ndarray:
    """With the chain and draw axes merged."""
    return draws.reshape(-1, *draws.shape[2:])


def summarise(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and the 95% interval over the first axis."""
    mean = draws.mean(axis=0, dtype=float)
    lower, upper = bounds(draws, np.full(mean.shape, len(draws)))
    blank = np.where(np.isnan(mean), np.nan, 0.0)
    return mean, lower + blank, upper + blank


def bounds(
    draws: np.ndarray, known: np.ndarray, tail: float | np.ndarray = 0.025
) -> list[np.ndarray]:
    """Of the `known` least draws. Sorting is much quicker than `np.quantile`."""
    ordered, last, found = np.sort(draws, axis=0), np.maximum(known - 1, 0), []
    for level in (tail, 1 - tail):
        below = np.floor(level * last).astype(int)
        low, high = (
            np.take_along_axis(ordered, np.minimum(place, last)[None], 0)[0].astype(float)
            for place in (below, below + 1)
        )
        found.append(low + (level * last - below) * (high - low))
    return found
