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
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0).astype(float)
    return draws.mean(axis=0, dtype=float), lower, upper
