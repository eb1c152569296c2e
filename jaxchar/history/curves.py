"""Curves outside JAX: from draws of coefficients, their summaries, and their dips."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float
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


def clear_dips(
    log_curves: Float[np.ndarray, "draw sample"], factor: float
) -> Bool[np.ndarray, "draw sample"]:
    """The lowest sample of each trough that lies this many times below the peaks on both sides."""
    curves, depth = np.ascontiguousarray(log_curves.T), float(np.log(factor))
    is_dip, draws = np.zeros(curves.shape, bool), curves.shape[1]
    # While a curve falls, it is followed upside down: `extreme` is always the greatest so far.
    sign, extreme, where = np.ones(draws, curves.dtype), curves[0].copy(), np.zeros(draws, int)
    for sample, values in enumerate(curves):
        signed = sign * values
        where[signed > extreme] = sample
        np.maximum(extreme, signed, out=extreme)
        turns = np.flatnonzero(signed <= extreme - depth)
        rises = turns[sign[turns] < 0]
        is_dip[where[rises], rises] = True
        sign[turns], extreme[turns], where[turns] = -sign[turns], -signed[turns], sample
    return is_dip.T
