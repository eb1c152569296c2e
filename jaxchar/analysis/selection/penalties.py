"""The grid search for σ²_b and σ²_f, on held-out samples."""

import itertools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxchar.analysis import predictive
from jaxchar.analysis.curves import lake_log_curves
from jaxchar.analysis.selection import criteria
from jaxchar.analysis.selection.design import Design
from jaxchar.analysis.session import Progress, Session
from jaxchar.errors import InputError
from jaxchar.model.counts import Counts
from jaxchar.model.lake import LakeModel, with_penalties
from jaxchar.sampling.kernels import lake
from jaxchar.sampling.runtime import driver, fixed
from jaxchar.sampling.tempering.ladder import USUAL_REPLICAS

COLUMNS = (
    *("sigma2_b", "sigma2_f", "loss", "loss_mcse", "wild_share", "capped_loss"),
    *("tied", "chosen", "mean_fri"),
)
_HELD_OUT_SHARE = 0.25
_CHAINS, _WARM_UP = 8, (150, 250)
_SETTLING_SWEEPS, _SWEEPS_PER_DRAW = 40, 2
_WILD_SHARE = 0.2
_GREATEST_LOG = 60.0


def hold_out(rng: np.random.Generator, samples: int) -> Bool[np.ndarray, " sample"]:
    """A quarter of the samples: no two neighbours, and neither end."""
    count = round(_HELD_OUT_SHARE * samples)
    places = np.sort(rng.choice(samples - 1 - count, count, replace=False))
    return np.isin(np.arange(samples), places + np.arange(1, count + 1))


def chosen_penalties(cells: pd.DataFrame) -> tuple[float, float]:
    winner = cells[cells["chosen"]].iloc[0]
    return float(winner["sigma2_b"]), float(winner["sigma2_f"])


def search_notes(cells: pd.DataFrame) -> list[str]:
    notes, winner = [], cells[cells["chosen"]].iloc[0]
    if (tied := int(cells["tied"].sum())) > 1:
        rule = (
            "by the held-out samples; the one nearest the middle of the grid was chosen"
            if cells["capped_loss"].isna().all()
            else "within Monte Carlo error; among them, the least loss with wild predictions "
            "capped was chosen"
        )
        notes.append(f"{tied} of {len(cells)} penalty cells cannot be told apart {rule}.")
    for name, option in (("sigma2_b", "--background-grid"), ("sigma2_f", "--foreground-grid")):
        if cells[name].nunique() > 2 and winner[name] in (cells[name].min(), cells[name].max()):
            side = "least" if winner[name] == cells[name].min() else "greatest"
            notes.append(
                f"The chosen {name} is the {side} on the grid's edge, so a better one may lie "
                f"beyond it: see {option}."
            )
    if wild := int((cells["wild_share"] > _WILD_SHARE).sum()):
        notes.append(
            f"In {wild} of {len(cells)} penalty cells, one wild draw at a held-out sample makes "
            f"over {_WILD_SHARE:.0%} of the loss."
        )
    return notes


def search(
    design: Design, session: Session, mean_fri: Callable[[np.ndarray, np.ndarray], float]
) -> pd.DataFrame:
    """A row for each cell. `mean_fri` turns a cell's log intensities into its mean FRI."""
    stage = f"{design.record.name}: penalty search"
    if (saved := session.recall(stage)) is not None:
        return pd.DataFrame(dict(saved))
    pairs = itertools.product(design.background.grid, design.foreground.grid)
    if not (grid := [(b, f) for b, f in pairs if b < f]):
        raise InputError("No cell of the penalty grid has sigma2_b below sigma2_f.")
    rng, record = np.random.default_rng(session.settings.search_seed), design.record
    held, model = (
        np.flatnonzero(hold_out(rng, len(record))),
        design.model(tuple(np.median(grid, axis=0))),
    )
    fris, scored = [], []
    for position in _sample_cells(_without(model, held), grid, session, stage):
        curves = lake_log_curves(model, position, slice(None))
        fris.append(mean_fri(*(curve[..., : len(record)] for curve in curves)))
        chains, draws, samples = curves[0].shape
        intensity = np.exp(np.minimum(np.logaddexp(*curves), _GREATEST_LOG), dtype=float)
        intensity = intensity.reshape(-1, samples).T
        parameters = predictive.flat_parameters(position)
        if design.criterion == "log_score":
            values = predictive.log_mass(model.likelihood, model.counts, intensity, parameters)[
                held
            ]
        else:
            mean = intensity * np.asarray(model.counts.exposure)[:, None]
            values = predictive.replicate(rng, model.likelihood, mean, parameters)[held]
        scored.append(values.reshape(len(held), chains, draws))
    cells = pd.DataFrame(grid, columns=list(COLUMNS[:2])).assign(mean_fri=fris)
    if design.criterion == "log_score":
        cells = criteria.by_log_score(cells, scored)
    else:
        cells = criteria.by_squared_loss(cells, record.count[held], scored, record.count.max())
    cells = cells.reindex(columns=list(COLUMNS))
    saved = session.executor.agreed({name: cells[name].to_numpy() for name in COLUMNS})
    session.remember(stage, saved := {name: saved[name] for name in COLUMNS})
    return pd.DataFrame(saved)


def _without(model: LakeModel, held: np.ndarray) -> LakeModel:
    observed = np.array(model.counts.observed)
    observed[held] = False
    counts = Counts(model.counts.count, model.counts.exposure, observed)
    return eqx.tree_at(lambda m: m.counts, model, counts)


def _sample_cells(
    model: LakeModel, grid: list[tuple[float, float]], session: Session, stage: str
) -> list[Any]:
    """The cells share one warm-up, at the middle of the grid, and the proposals learnt there."""
    schedule = driver.Schedule(_CHAINS, USUAL_REPLICAS, 10**6, warm_up=_WARM_UP)
    seed = session.settings.search_seed
    running = driver.Driver(session.executor, lake.RECIPE, model, schedule, seed)
    run, steps = running.start(), len(_WARM_UP) + 1
    while not running.is_warm(run):
        session.report(Progress(stage, run.round, steps))
        running.advance(run)
    session.report(Progress(stage, run.round, steps))
    chunk = fixed.spread_over_chunk(_SWEEPS_PER_DRAW * fixed.DRAWS_PER_CHUNK, 0.0)
    chunk.sweeps[0] += _SETTLING_SWEEPS
    models = [with_penalties(model, np.asarray(b), np.asarray(f)) for b, f in grid]
    cells = running.branch(run, models, chunk)
    session.report(Progress(stage, steps, steps))
    return [cell.position for cell in cells]
