"""From draws of the two splines to their curves; and the paper's rule for fires."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import special

from jaxchar.backend import namespace
from jaxchar.history.draws import Curves, flat
from jaxchar.history.findings import THRESHOLD_COLUMNS
from jaxchar.history.fires import Chronology, Fires, runs_above
from jaxchar.history.return_intervals import (
    dated_totals,
    draw_mean_fri,
    exact_fri,
)
from jaxchar.history.runs import clear_dips, run_crests, run_ends
from jaxchar.methods.spline.design import Design
from jaxchar.model.components import Component
from jaxchar.model.lake import LakeModel, Position
from jaxchar.notes import Note, info
from jaxchar.records import Record

THRESHOLDS = tuple(round(0.5 + 0.05 * step, 2) for step in range(11))
_TIE_IN_ERRORS = 4
_NEGLIGIBLE_CHANGE = 0.02

ByDraw = Float[Any, "draw sample"]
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


def dated_at(
    threshold: Any, p_fire: ByDraw, record: Record, dips: Any = None, height: Any = None
) -> Bool[Any, "draw sample"]:
    """A fire for each run over the threshold: at its oldest sample, or its greatest `height`."""
    youngest, oldest = run_ends(above := p_fire > threshold, record.section, dips)
    return oldest if height is None else run_crests(above, youngest, height)


def least_cv(cv: Float[Any, " threshold"]) -> Any:
    """A threshold that leaves most draws without an interval has no CV, and cannot win.

    If none has one, the lowest is taken.
    """
    xp = namespace(cv)
    return xp.where(xp.isnan(cv), np.inf, xp.minimum(cv, 1e30)).argmin()


def fitted_dips(background: ByDraw, foreground: ByDraw, dip: float) -> Any:
    """From the log curves. The paper parts no run."""
    if not np.isfinite(dip):
        return None
    return clear_dips(namespace(background).logaddexp(background, foreground), dip)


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

    The table also lists `others`, and has bounds only if there are any.
    """
    record, (ages, _), rows, tried, by_chain = chronology.record, chronology.samples(), [], [], []
    thresholds = sorted({*others, fixed} if fixed else THRESHOLDS)
    for threshold in thresholds:
        is_dated = dated_at(threshold, flat(p_fire), record, dips)
        tried.append(totals := dated_totals(is_dated, ages, record))
        fri, mean_fires = (
            exact_fri(*totals, prior, bounds=bool(others)),
            is_dated.sum() / len(is_dated),
        )
        mle = np.nan if np.isnan(fri.cv) else record.duration.sum() / mean_fires
        rows.append((threshold, mean_fires, *fri, mle))
        chains = zip(*(np.split(total, len(p_fire)) for total in totals), strict=True)
        by_chain.append([exact_fri(n, years, prior, bounds=False).cv for n, years in chains])
    table = pd.DataFrame(rows, columns=THRESHOLD_COLUMNS[:-2])
    least = int(least_cv(table["cv"].to_numpy()))
    with np.errstate(invalid="ignore"):
        spread = np.std(np.subtract(by_chain, by_chain[least]), axis=1)
    error = spread / np.sqrt(max(len(p_fire) - 1, 1))
    table["tied"] = table["cv"] - table["cv"][least] <= _TIE_IN_ERRORS * error
    best = thresholds.index(fixed) if fixed else least
    table["chosen"] = table.index == best
    fires = runs_above(flat(p_fire) > thresholds[best], record.section, dips=dips)
    mean_fri = draw_mean_fri(np.random.default_rng(seed), *tried[best], prior)
    return ChosenThreshold(table, fires, mean_fri)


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
    dips, prior = fitted_dips(flat(curves[0]), flat(curves[1]), design.dip), design.fri_prior
    return choose_threshold(seed, p_fire, design.chronology, prior, design.threshold, others, dips)
