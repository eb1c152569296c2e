"""The grid search for σ²_b and σ²_f, on held-out samples.

A cell `contends` if a more exact score for it could well change the winner.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from jaxchar.backend import namespace, special
from jaxchar.errors import InputError
from jaxchar.history.draws import mean_of_known
from jaxchar.history.findings import PENALTY_COLUMNS
from jaxchar.methods.spline.design import Design
from jaxchar.methods.spline.fires import lake_log_curves
from jaxchar.methods.spline.history import drawn_fires
from jaxchar.methods.spline.options import SplineOptions
from jaxchar.model.counts import Counts
from jaxchar.model.lake import LakeModel, Position, with_penalties
from jaxchar.model.likelihoods import Likelihood
from jaxchar.notes import Note, info
from jaxchar.sampling import lake_kernel
from jaxchar.sampling.runtime import driver, fixed
from jaxchar.sampling.session import Progress, Session
from jaxchar.sampling.state import in_float64
from jaxchar.sampling.tempering import USUAL_REPLICAS

_GREATEST_MEAN = 1e17  # Counts are drawn as 64-bit integers.

_TIE_IN_ERRORS = 2.0
_LEADERS = 3
_CAP_IN_GREATEST_COUNTS = 2
_HELD_OUT_SHARE = 0.25
_CHAINS, WARM_UP = 8, (150, 250)
_STEPS = len(WARM_UP) + 1
_BRIEF_RUN, FULL_RUN = (15, 25), (40, 100)  # Sweeps to settle, and then to draw from.
_CELLS_AT_ONCE = 4
_WILD_SHARE = 0.2
_GREATEST_LOG = 60.0

HeldOut = Float[np.ndarray, "sample chain draw"]
ByCell = Float[Any, "cell sample chain draw"]


def flat_parameters(position: Position) -> Float[np.ndarray, "parameter draw"]:
    parameters = np.asarray(position.parameters)
    return parameters.reshape(len(parameters), position.foreground[0].size)


def replicate(
    rng: np.random.Generator,
    likelihood: Likelihood,
    mean: Float[np.ndarray, "sample draw"],
    parameters: Float[np.ndarray, "parameter draw"],
) -> Float[np.ndarray, "sample draw"]:
    """`mean` has a row for each of the model's samples, padding included."""
    mean = np.minimum(mean, _GREATEST_MEAN)
    if (counts := likelihood.draw_in_numpy(rng, mean, parameters)) is not None:
        return counts
    return in_float64(type(likelihood).draw, likelihood, rng, mean, parameters)


def traced_log_mass(
    likelihood: Likelihood, counts: Counts, intensity: Array, parameters: Array
) -> Array:
    terms = likelihood.log_terms(counts, intensity, parameters)
    return terms + likelihood.log_normaliser(counts, parameters)


def log_mass(
    likelihood: Likelihood,
    counts: Counts,
    intensity: Float[np.ndarray, "sample draw"],
    parameters: Float[np.ndarray, "parameter draw"],
) -> Float[np.ndarray, "sample draw"]:
    """Up to a constant for each sample."""
    return in_float64(traced_log_mass, likelihood, counts, intensity, parameters)


"""NumPy's or JAX's."""


def _standard_error(by_chain: Float[Any, "cell chain"]) -> Float[Any, " cell"]:
    return by_chain.std(axis=1, ddof=1) / by_chain.shape[1] ** 0.5


def _leads(loss: Float[Any, " cell"]) -> Any:
    return loss.argsort().argsort() < _LEADERS


def log_score_columns(grid: Float[np.ndarray, "cell 2"], masses: ByCell) -> dict[str, Any]:
    """The loss is minus the log predictive density. Of the tied cells, the most central wins.

    A cell ties unless the held-out samples prefer the best by two standard errors. So the choice
    leaves the middle only on evidence, and neither the seed nor the slicing moves it lightly.
    """
    xp = namespace(masses)
    by_chain = math.log(masses.shape[-1]) - special(xp).logsumexp(masses, axis=-1)
    by_sample = math.log(by_chain.shape[-1]) - special(xp).logsumexp(-by_chain, axis=-1)
    loss = by_sample.sum(axis=1)
    excess = by_sample - by_sample[loss.argmin()][None]
    tied = excess.sum(axis=1) <= _TIE_IN_ERRORS * excess.shape[1] ** 0.5 * excess.std(axis=1)
    ranks = np.array([np.unique(penalty, return_inverse=True)[1] for penalty in grid.T])
    distance = xp.asarray(((ranks - ranks.max(axis=1, keepdims=True) / 2) ** 2).sum(axis=0))
    winner = xp.lexsort((loss, distance, ~tied))[0]
    return {
        "loss": loss,
        "loss_mcse": _standard_error(by_chain.sum(axis=1)),
        "tied": tied,
        "chosen": xp.arange(len(grid)) == winner,
        "contends": _leads(loss) | (distance <= distance[winner]),
    }


def _squared_loss(count: Float[Any, " sample"], predicted: Float[Any, "*cell sample draw"]) -> Any:
    """Gelfand and Ghosh's Σ(y − mean)² + Σ variance."""
    mean = predicted.mean(axis=-1)
    error = namespace(count, mean).broadcast_to(count, mean.shape) - mean
    return (error**2).sum(axis=-1) + predicted.var(axis=-1).sum(axis=-1)


def squared_loss_columns(
    count: Float[Any, " sample"], predicted: ByCell, greatest_count: Any
) -> dict[str, Any]:
    """The paper's loss. Of the cells tied within Monte Carlo error, the least capped loss wins.

    A cell whose loss is one wild draw has an error as large as its loss, so it ties, and the
    wild draw neither wins nor loses it the search.
    """
    xp, pooled = namespace(predicted), predicted.reshape(len(predicted), len(count), -1)
    squares = (pooled - count[None, :, None]) ** 2
    loss = _squared_loss(count, pooled)
    error = _standard_error(_squared_loss(count, predicted.swapaxes(1, 2)))
    capped = _squared_loss(count, xp.minimum(pooled, _CAP_IN_GREATEST_COUNTS * greatest_count))
    tied = loss - loss.min() <= _TIE_IN_ERRORS * xp.hypot(error, error[loss.argmin()])
    chosen = xp.arange(len(loss)) == xp.where(tied, capped, xp.inf).argmin()
    return {
        "loss": loss,
        "loss_mcse": error,
        "wild_share": squares.max(axis=(1, 2)) / xp.maximum(squares.sum(axis=(1, 2)), 1),
        "capped_loss": capped,
        "tied": tied,
        "chosen": chosen,
        "contends": chosen | _leads(loss) | _leads(capped),
    }


def hold_out(rng: np.random.Generator, samples: int) -> Bool[np.ndarray, " sample"]:
    """A quarter of the samples: no two neighbours, and neither end."""
    count = round(_HELD_OUT_SHARE * samples)
    places = np.sort(rng.choice(samples - 1 - count, count, replace=False))
    return np.isin(np.arange(samples), places + np.arange(1, count + 1))


def grid_cells(design: Design) -> list[tuple[float, float]]:
    pairs = itertools.product(design.background.grid, design.foreground.grid)
    if not (grid := [(b, f) for b, f in pairs if b < f]):
        raise InputError("No cell of the penalty grid has sigma2_b below sigma2_f.")
    return grid


def cell_chunk(settling: int, sweeps: int) -> fixed.Chunk:
    chunk = fixed.spread_over_chunk(sweeps, 0.0)
    chunk.sweeps[0] += settling
    return chunk


def chosen_penalties(cells: pd.DataFrame) -> tuple[float, float]:
    winner = cells[cells["chosen"]].iloc[0]
    return float(winner["sigma2_b"]), float(winner["sigma2_f"])


def stand_ins(cells: pd.DataFrame) -> list[pd.DataFrame]:
    """The table with each tied cell chosen in place of the winner, the best first."""
    others = cells[cells["tied"] & ~cells["chosen"]].sort_values(["capped_loss", "loss"]).index
    return [
        cells.assign(chosen=cells.index == cell, passed_over=cells["chosen"]) for cell in others
    ]


def search_notes(cells: pd.DataFrame) -> list[Note]:
    notes, winner = [], cells[cells["chosen"]].iloc[0]
    if len(first := cells[cells["passed_over"].eq(True)]):
        text = (
            "The search's winner, penalties {:g} and {:g}, did not converge. So a cell that ties "
            "with it was taken: {:g} and {:g}."
        ).format(*first.iloc[0][["sigma2_b", "sigma2_f"]], *chosen_penalties(cells))
        notes.append(info("stand-in-cell", text))
    elif (tied := int(cells["tied"].sum())) > 1:
        rule = (
            "by the held-out samples; the one nearest the middle of the grid was chosen"
            if cells["capped_loss"].isna().all()
            else "within Monte Carlo error; among them, the least loss with wild predictions "
            "capped was chosen"
        )
        text = f"{tied} of {len(cells)} penalty cells cannot be told apart {rule}."
        notes.append(info("tied-cells", text))
    for name, option in (("sigma2_b", "--background-grid"), ("sigma2_f", "--foreground-grid")):
        if cells[name].nunique() > 2 and winner[name] in (cells[name].min(), cells[name].max()):
            side = "least" if winner[name] == cells[name].min() else "greatest"
            text = (
                f"The chosen {name} is the {side} on the grid's edge, so a better one may lie "
                f"beyond it: see {option}."
            )
            notes.append(info("grid-edge", text))
    if wild := int((cells["wild_share"] > _WILD_SHARE).sum()):
        text = (
            f"In {wild} of {len(cells)} penalty cells, one wild draw at a held-out sample makes "
            f"over {_WILD_SHARE:.0%} of the loss."
        )
        notes.append(info("wild-draw", text))
    return notes


def search(design: Design, session: Session[SplineOptions]) -> pd.DataFrame:
    """A row for each cell."""
    stage = f"{design.record.name}: penalty search"
    if (saved := session.recall(stage)) is not None:
        return pd.DataFrame(dict(saved))[PENALTY_COLUMNS]
    grid = grid_cells(design)
    rng, record = np.random.default_rng(session.settings.search_seed), design.record
    held = np.flatnonzero(hold_out(rng, len(record)))
    model = design.model(tuple(np.median(grid, axis=0)))
    sample = _cell_sampler(_without(model, held), session, stage)

    def scored(position: Position) -> tuple[float, HeldOut]:
        curves = lake_log_curves(model, position, slice(None))
        chains, draws, samples = curves[0].shape
        intensity = np.exp(np.minimum(np.logaddexp(*curves), _GREATEST_LOG), dtype=float)
        intensity = intensity.reshape(-1, samples).T
        parameters = flat_parameters(position)
        if design.criterion == "log_score":
            values = log_mass(model.likelihood, model.counts, intensity, parameters)
        else:
            mean = intensity * np.asarray(model.counts.exposure)[:, None]
            values = replicate(rng, model.likelihood, mean, parameters)
        background, foreground = (curve[..., : len(record)] for curve in curves)
        *_, mean_fri = drawn_fires(design, 0, (background, foreground))
        return float(mean_of_known(mean_fri.ravel())), values[held].reshape(
            len(held), chains, draws
        )

    scores: dict[int, tuple[float, HeldOut]] = {}
    sweeps = np.zeros(len(grid), int)
    wanted, length = np.arange(len(grid)), _BRIEF_RUN
    while len(wanted):
        positions = sample([grid[cell] for cell in wanted], *length)
        scores.update(zip(wanted, map(scored, positions), strict=True))
        sweeps[wanted] = sum(length)
        fris, values = zip(*scores.values(), strict=True)
        if design.criterion == "log_score":
            columns = log_score_columns(np.array(grid), np.array(values))
        else:
            columns = squared_loss_columns(record.count[held], np.array(values), record.count.max())
        cells = pd.DataFrame(grid, columns=PENALTY_COLUMNS[:2])
        cells = cells.assign(mean_fri=fris, sweeps=sweeps, **columns)
        wanted, length = _next_cells(cells, session.executor.agreed), FULL_RUN
    session.report(Progress(stage, _STEPS, _STEPS))
    cells = cells.assign(passed_over=False).reindex(columns=PENALTY_COLUMNS)
    saved = session.executor.agreed({name: cells[name].to_numpy() for name in PENALTY_COLUMNS})
    session.remember(stage, saved)
    return pd.DataFrame(saved)[PENALTY_COLUMNS]


def _without(model: LakeModel, held: np.ndarray) -> LakeModel:
    observed = np.array(model.counts.observed)
    observed[held] = False
    return eqx.tree_at(lambda m: m.counts.observed, model, observed)


def _next_cells(cells: pd.DataFrame, agreed: Callable[[Any], Any]) -> np.ndarray:
    """Those to run in full, while any contender has had only a brief run.

    The next best make up their number, so that each call has the same shape.
    """
    columns = (cells["loss"], ~cells["contends"], cells["sweeps"] < sum(FULL_RUN))
    loss, is_hopeless, is_brief = agreed(tuple(column.to_numpy() for column in columns))
    if not (is_brief & ~is_hopeless).any():
        return np.zeros(0, int)
    order = np.lexsort((loss, is_hopeless))
    return order[is_brief[order]][:_CELLS_AT_ONCE]


def _cell_sampler(
    model: LakeModel, session: Session[SplineOptions], stage: str
) -> Callable[..., list[Position]]:
    """The cells share one warm-up, at the middle of the grid, and the proposals learnt there."""
    schedule = driver.Schedule(_CHAINS, USUAL_REPLICAS, 10**6, warm_up=WARM_UP)
    seed = session.settings.search_seed
    running = driver.Driver(session.executor, lake_kernel.RECIPE, model, schedule, seed)
    run = running.start()
    while not running.is_warm(run):
        session.report(Progress(stage, run.round, _STEPS))
        running.advance(run)

    def sample(grid: list[tuple[float, float]], settling: int, sweeps: int) -> list[Position]:
        session.report(Progress(stage, run.round, _STEPS))
        chunk = cell_chunk(settling, sweeps)
        models = [with_penalties(model, np.asarray(b), np.asarray(f)) for b, f in grid]
        return [cell.position for cell in running.branch(run, models, chunk)]

    return sample
