"""A run in progress as a flat dictionary of arrays, and back."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxchar.sampling.diagnostics import Diagnostics
from jaxchar.sampling.runtime.driver import Run
from jaxchar.sampling.runtime.fixed import Chains, Draws
from jaxchar.sampling.runtime.rivals import Rivals

_TREES = ("training", "kept", "visited", "rivals")
_PLAIN = [f.name for f in dataclasses.fields(Run) if f.name not in _TREES]


def to_arrays(run: Run, chains: Chains) -> dict[str, np.ndarray]:
    arrays = {name: np.asarray(getattr(run, name)) for name in _PLAIN}
    leaves = jax.tree.leaves([chains, *(getattr(run, name) for name in _TREES)])
    arrays["lengths"] = np.array([len(run.kept), len(run.visited), run.rivals is not None])
    return arrays | {f"leaf{number}": leaf for number, leaf in enumerate(leaves)}


def from_arrays(
    arrays: Mapping[str, np.ndarray], fresh: Chains, draw: Any = None
) -> tuple[Run, Chains]:
    """`fresh` is from a new run of the same recipe, and supplies the structure.

    `draw` supplies that of a draw, if less than the whole position is kept.
    """
    one = Draws(fresh.state.position if draw is None else draw, np.empty(0))
    kept, visited, has_rivals = map(int, arrays["lengths"])
    rivals = Rivals(*one) if has_rivals else None
    structure: Any = jax.tree.structure(
        [fresh, fresh.reservoir, [one] * kept, [one] * visited, rivals]
    )
    chains, *trees = structure.unflatten(arrays[f"leaf{n}"] for n in range(structure.num_leaves))
    values = {name: arrays[name].tolist() for name in _PLAIN}
    values["diagnostics"] = Diagnostics(*values["diagnostics"])
    return Run(**values, **dict(zip(_TREES, trees, strict=True))), chains
