"""From draws of the two splines to their curves; and the paper's rule for fires."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import special

from jaxchar.history.draws import Curves, flat
from jaxchar.history.findings import THRESHOLD_COLUMNS
from jaxchar.history.fires import Chronology, Fires, runs_above
from jaxchar.history.return_intervals import (
    LEAST_SHARE_WITH_INTERVALS,
    draw_mean_fri,
    exact_fri,
    intervals_between,
)
from jaxchar.methods.spline.design import Design
from jaxchar.model.components import Component
from jaxchar.model.lake import LakeModel, Position
from jaxchar.notes import Note, info

THRESHOLDS = tuple(round(0.5 + 0.05 * step, 2) for step in range(11))
_TIE_IN_ERRORS = 4
_NEGLIGIBLE_CHANGE = 0.02

LogCurves = tuple[Curves, Curves]
"""The background's and the foreground's."""


def log_curves(
    component: Component,
    coefficients: Float[np.ndarray, "knot chain draw"],
    rows: slice | np.ndarray,
) -> Curves:
    """The log intensity at some of the samples."""
    design = component.basis.design_matrix()[rows].astype(coefficients.dtype)
    values = design @ coefficients.reshape(len(coefficients), -1)
    return np.ascontiguousarray(values.T).reshape(*coefficients.shape[1:], -1)


def lake_log_curves(model: LakeModel, position: Position, rows: slice | np.ndarray) -> LogCurves:
    background = log_curves(model.background, np.asarray(position.background), rows)
    return background, log_curves(model.foreground, np.asarray(position.foreground), rows)


def foreground_share(log_background: Curves, log_foreground: Curves) -> Curves:
    return special.expit(log_foreground - log_background)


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


def variation(number: np.ndarray, years: np.ndarray, prior: tuple[float, float]) -> float:
    """The posterior CV of α, from the inverse gamma's exact moments in each draw."""
    has_interval = number > 0
    shape, scale = prior[0] + number[has_interval], prior[1] + years[has_interval]
    if has_interval.mean() < LEAST_SHARE_WITH_INTERVALS:
        return np.nan
    if shape.min() <= 2:
        return np.inf
    mean = scale / (shape - 1)
    return float(np.sqrt(np.mean(mean**2 / (shape - 2)) + mean.var()) / mean.mean())


class ChosenThreshold(NamedTuple):
    table: pd.DataFrame
    fires: Fires
    mean_fri: Float[np.ndarray, " draw"]


def choose_threshold(
    seed: int,
    p_fire: Curves,
    chronology: Chronology,
    prior: tuple[float, float],
    fixed: float | None = None,
    others: tuple[float, ...] = THRESHOLDS,
    dips: np.ndarray | None = None,
) -> ChosenThreshold:
    """The threshold with the least CV, unless one is `fixed`.

    A threshold that leaves most draws without an interval has no CV, and cannot win. If none has
    one, the lowest is taken. The table also lists `others`, and has bounds only if there are any.
    For `dips`, see `runs_above`.
    """
    record, rows, tried, by_chain = chronology.record, [], [], []
    for threshold in sorted({*others, fixed} if fixed else THRESHOLDS):
        fires = runs_above(flat(p_fire) > threshold, record.section, dips=dips)
        number, years = intervals_between(fires, chronology).totals()
        draws = draw_mean_fri(np.random.default_rng(seed), number, years, prior)
        mean_fires = fires.per_draw().mean()
        cv = variation(number, years, prior)
        mle = np.nan if np.isnan(cv) else record.duration.sum() / mean_fires
        fri = exact_fri(number, years, prior, bounds=bool(others))
        rows.append((threshold, mean_fires, *fri, cv, mle))
        tried.append((fires, draws))
        chains = zip(np.split(number, len(p_fire)), np.split(years, len(p_fire)), strict=True)
        by_chain.append([variation(*chain, prior) for chain in chains])
    table = pd.DataFrame(rows, columns=THRESHOLD_COLUMNS[:-2])
    least = int(np.argmin(np.nan_to_num(table["cv"], nan=np.inf, posinf=1e300)))
    with np.errstate(invalid="ignore"):
        spread = np.std(np.subtract(by_chain, by_chain[least]), axis=1)
    error = spread / np.sqrt(max(len(p_fire) - 1, 1))
    table["tied"] = table["cv"] - table["cv"][least] <= _TIE_IN_ERRORS * error
    best = least if fixed is None else int(np.argmax(table["threshold"] == fixed))
    table["chosen"] = table.index == best
    return ChosenThreshold(table, *tried[best])


def contest_notes(table: pd.DataFrame) -> list[Note]:
    """If Monte Carlo error alone could pick a threshold with a different FRI."""
    tied = table[table["tied"]]
    least, most = tied["mean_fri"].min(), tied["mean_fri"].max()
    if not most > (1 + _NEGLIGIBLE_CHANGE) * least:
        return []
    text = (
        f"The CVs of thresholds {', '.join(f'{value:.2f}' for value in tied['threshold'])} cannot "
        f"be told apart. Their mean FRIs run from {least:.0f} to {most:.0f} years."
    )
    return [info("tied-thresholds", text)]


def papers_fires(
    design: Design, seed: int, curves: LogCurves, p_fire: Curves, others: tuple[float, ...] = ()
) -> ChosenThreshold:
    """Runs of samples over the threshold, each dated at its oldest."""
    chronology, prior, fixed, dips = design.chronology, design.fri_prior, design.threshold, None
    if np.isfinite(design.dip):
        log_fit = np.maximum(*curves) - np.log(np.maximum(p_fire, 1 - p_fire))
        dips = clear_dips(flat(log_fit), design.dip)
    return choose_threshold(seed, p_fire, chronology, prior, fixed, others, dips)
