"""The grid search for σ²_b and σ²_f, by posterior predictive loss on held-out samples."""

import itertools
from collections.abc import Callable

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxchar.analysis.curves import lake_log_curves
from jaxchar.analysis.design import Design
from jaxchar.analysis.session import Progress, Session
from jaxchar.errors import InputError
from jaxchar.model.components import Counts
from jaxchar.model.lake import with_penalties
from jaxchar.sampling import driver, lake_kernel
from jaxchar.sampling.tempering import USUAL_REPLICAS

COLUMNS = (
    "sigma2_b",
    "sigma2_f",
    "loss",
    "loss_mcse",
    "wild_share",
    "capped_loss",
    "tied",
    "chosen",
    "mean_fri",
)

# The search has its own seed, so that the penalties depend on the record alone.
_SEARCH_SEED = 2017
_HELD_OUT_SHARE = 0.25
_SWEEPS_PER_DRAW = 3
_CHUNKS = 3  # After one more, in which each cell settles.
_CAP_IN_GREATEST_COUNTS = 2
_WILD_SHARE = 0.2
_GREATEST_LOG_MEAN = 40.0  # NumPy cannot draw a Poisson count much above e⁴⁰.


def hold_out(rng: np.random.Generator, samples: int) -> Bool[np.ndarray, " sample"]:
    """A quarter of the samples: no two neighbours, and neither end."""
    count = round(_HELD_OUT_SHARE * samples)
    places = np.sort(rng.choice(samples - 1 - count, count, replace=False)) + np.arange(
        1, count + 1
    )
    return np.isin(np.arange(samples), places)


def predictive_loss(count: np.ndarray, predicted: Float[np.ndarray, "draw sample"]) -> float:
    """Gelfand and Ghosh's Σ(y − mean)² + Σ variance."""
    return float(np.square(count - predicted.mean(axis=0)).sum() + predicted.var(axis=0).sum())


def score_cell(
    count: np.ndarray, predicted: Float[np.ndarray, "chain draw sample"], cap: float
) -> dict[str, float]:
    """The loss; its error, from independent chains; and how far one draw has made it."""
    pooled = predicted.reshape(-1, len(count))
    squares = np.square(pooled - count)
    by_chain = [predictive_loss(count, chain) for chain in predicted]
    return {
        "loss": predictive_loss(count, pooled),
        "loss_mcse": float(np.std(by_chain, ddof=1) / np.sqrt(len(by_chain))),
        "wild_share": float(squares.max() / max(squares.sum(), 1)),
        "capped_loss": predictive_loss(count, np.minimum(pooled, cap)),
    }


def choose(cells: pd.DataFrame) -> pd.DataFrame:
    """Mark the cells that tie with the least loss, and choose among them by the capped loss.

    A cell whose loss is one wild draw has an error as large as its loss, so it ties, and the
    wild draw neither wins nor loses it the search.
    """
    best = cells.loc[cells["loss"].idxmin()]
    margin = 2 * np.hypot(cells["loss_mcse"], best["loss_mcse"])
    tied = cells["loss"] - best["loss"] <= margin
    return cells.assign(tied=tied, chosen=cells.index == cells["capped_loss"][tied].idxmin())


def chosen_penalties(cells: pd.DataFrame) -> tuple[float, float]:
    winner = cells[cells["chosen"]].iloc[0]
    return float(winner["sigma2_b"]), float(winner["sigma2_f"])


def search_notes(cells: pd.DataFrame) -> list[str]:
    notes = []
    if (tied := int(cells["tied"].sum())) > 1:
        notes.append(
            f"{tied} of {len(cells)} penalty cells cannot be told apart within Monte Carlo error; "
            "among them, the least loss with wild predictions capped was chosen."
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
    saved = session.recall(stage)
    if saved is None:
        cells = _run_cells(design, session, stage, mean_fri)
        saved = {str(column): cells[column].to_numpy() for column in cells}
        session.remember(stage, saved)
    return choose(pd.DataFrame(dict(saved)))[list(COLUMNS)]


def _run_cells(
    design: Design,
    session: Session,
    stage: str,
    mean_fri: Callable[[np.ndarray, np.ndarray], float],
) -> pd.DataFrame:
    grid = [
        (b, f)
        for b, f in itertools.product(design.background_grid, design.foreground_grid)
        if b < f
    ]
    if not grid:
        raise InputError("No cell of the penalty grid has sigma2_b below sigma2_f.")
    rng, record = np.random.default_rng(_SEARCH_SEED), design.record
    held = np.flatnonzero(hold_out(rng, len(record)))
    model = design.model(tuple(np.median(grid, axis=0)))
    observed = np.array(model.counts.observed)
    observed[held] = False
    model = eqx.tree_at(
        lambda m: m.counts, model, Counts(model.counts.count, model.counts.exposure, observed)
    )

    # The cells share one warm-up, at the middle of the grid, and the proposals learnt there.
    sampler = lake_kernel.sampler(USUAL_REPLICAS)
    schedule = driver.Schedule(8, 10**6, 0, 0)
    warming = driver.Driver(session.executor, sampler, model, schedule, _SEARCH_SEED)
    run, total = warming.start(), sum(schedule.warm_up) // driver.DRAWS_PER_CHUNK
    per_chunk = len(grid) * _SWEEPS_PER_DRAW // len(run.states)
    total += (1 + _CHUNKS) * per_chunk
    while not warming.is_warm(run):
        session.report(Progress(stage, run.chunks, total))
        warming.advance(run, lambda _: driver.UNCHECKED)
    models = [with_penalties(model, np.asarray(b), np.asarray(f)) for b, f in grid]
    states = [run.states[cell % len(run.states)] for cell in range(len(grid))]
    chunks = []
    for chunk in range(1 + _CHUNKS):
        states, draws = driver.advance(
            session.executor, sampler, rng, states, models, warming.proposals(run), _SWEEPS_PER_DRAW
        )
        chunks.append([cell.position for cell in draws])
        session.report(Progress(stage, run.chunks + (chunk + 1) * per_chunk, total))

    rows = []
    for (background, foreground), *positions in zip(grid, *chunks[1:], strict=True):
        position = jax.tree.map(lambda *a: np.concatenate(a, axis=-1), *positions)
        curves = lake_log_curves(model, position, slice(len(record)))
        log_mean = np.logaddexp(*curves)[..., held] + np.log(design.exposure[held])
        predicted = rng.poisson(np.exp(np.minimum(log_mean, _GREATEST_LOG_MEAN))).astype(float)
        scores = score_cell(
            record.count[held], predicted, _CAP_IN_GREATEST_COUNTS * record.count.max()
        )
        rows.append(
            {
                "sigma2_b": background,
                "sigma2_f": foreground,
                **scores,
                "mean_fri": mean_fri(*curves),
            }
        )
    return pd.DataFrame(rows)
