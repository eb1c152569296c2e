"""A run in progress as a flat dictionary of arrays, and back."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxchar.sampling.diagnostics import Diagnostics
from jaxchar.sampling.runtime.driver import Run
from jaxchar.sampling.runtime.fixed import Chains, Draws

_PLAIN = [f.name for f in dataclasses.fields(Run) if f.name not in ("training", "kept")]


def to_arrays(run: Run, chains: Chains) -> dict[str, np.ndarray]:
    arrays = {name: np.asarray(getattr(run, name)) for name in _PLAIN}
    leaves = jax.tree.leaves([chains, run.training, run.kept])
    arrays["kept_chunks"] = np.asarray(len(run.kept))
    return arrays | {f"leaf{number}": leaf for number, leaf in enumerate(leaves)}


def from_arrays(
    arrays: Mapping[str, np.ndarray], fresh: Chains, draw: Any = None
) -> tuple[Run, Chains]:
    """`fresh` is from a new run of the same recipe, and supplies the structure.

    `draw` supplies that of a draw, if less than the whole position is kept.
    """
    kept = [Draws(fresh.state.position if draw is None else draw, np.empty(0))] * int(
        arrays["kept_chunks"]
    )
    structure: Any = jax.tree.structure([fresh, fresh.reservoir, kept])
    leaves = [arrays[f"leaf{number}"] for number in range(structure.num_leaves)]
    chains, training, kept = structure.unflatten(leaves)
    values = {name: arrays[name].tolist() for name in _PLAIN}
    values["diagnostics"] = Diagnostics(*values["diagnostics"])
    return Run(training=training, kept=kept, **values), chains
