"""A record's search for σ²_b and σ²_f: its grid, its held-out samples, its table and its notes."""

import functools
import itertools
from collections.abc import Mapping, Sequence

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxchar.errors import InputError
from jaxchar.history.draws import mean_of_known
from jaxchar.history.findings import PENALTY_COLUMNS
from jaxchar.methods.spline.design import Design
from jaxchar.methods.spline.fires import lake_log_curves
from jaxchar.methods.spline.history import drawn_fires
from jaxchar.model.arrays import pad_rows
from jaxchar.model.lake import LakeModel
from jaxchar.notes import Note, info
from jaxchar.sampling.engine import Searched
from jaxchar.sampling.runtime.driver import Searching
from jaxchar.sampling.search import Search

_HELD_OUT_SHARE = 0.25
_WILD_SHARE = 0.2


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


def make_search(design: Design, seed: int, samples: int) -> Search:
    """For a model that is padded to so many samples."""
    grid = np.array(grid_cells(design))
    ranks = np.array([np.unique(penalty, return_inverse=True)[1] for penalty in grid.T])
    return Search(
        np.vstack([grid, np.median(grid, axis=0)]),
        np.square(ranks - ranks.max(axis=1, keepdims=True) / 2).sum(axis=0),
        pad_rows(hold_out(np.random.default_rng(seed), len(design.record)), samples),
        design.criterion,
    )


def searching(design: Design, model: LakeModel, seed: int) -> Searching:
    search = make_search(design, seed, len(model.counts.count))
    return Searching(search, seed, functools.partial(_columns, design, model))


def _columns(design: Design, model: LakeModel, searched: Searched) -> dict[str, np.ndarray]:
    grid, (_, _, chains, draws) = np.array(grid_cells(design)), searched.position.foreground.shape
    pooled = jax.tree.map(lambda a: a.reshape(len(a), len(grid) * chains, draws), searched.position)
    curves = lake_log_curves(model, pooled, slice(len(design.record)))
    fris = [
        mean_of_known(drawn_fires(design, 0, cell)[-1].ravel())
        for cell in zip(*(np.split(curve, len(grid)) for curve in curves), strict=True)
    ]
    scores = {name: a for name, a in searched.scores._asdict().items() if a is not None}
    return {name: a if a.dtype == bool else a.astype(float) for name, a in scores.items()} | {
        "sigma2_b": grid[:, 0],
        "sigma2_f": grid[:, 1],
        "mean_fri": np.array(fris),
        "sweeps": np.full(len(grid), int(searched.sweeps)),
    }


def as_table(cells: Mapping[str, np.ndarray]) -> pd.DataFrame:
    return pd.DataFrame(dict(cells)).assign(passed_over=False).reindex(columns=PENALTY_COLUMNS)


def chosen_penalties(cells: pd.DataFrame) -> tuple[float, float]:
    winner = cells[cells["chosen"]].iloc[0]
    return float(winner["sigma2_b"]), float(winner["sigma2_f"])


def in_force(given: Sequence[float] | None, cells: pd.DataFrame | None) -> tuple[float, float]:
    """The search's penalties, or else those that were given."""
    if cells is not None:
        return chosen_penalties(cells)
    assert given
    return given[0], given[1]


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
