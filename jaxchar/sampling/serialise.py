"""A run in progress as a flat dictionary of arrays, and back."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxchar.sampling.diagnostics import Diagnostics
from jaxchar.sampling.driver import Draws, Run

_TREES = ("states", "lessons", "snapshots", "kept")


def run_to_arrays(run: Run) -> dict[str, np.ndarray]:
    arrays = {
        field.name: np.asarray(getattr(run, field.name))
        for field in dataclasses.fields(run)
        if field.name not in _TREES
    }
    leaves = jax.tree.leaves([getattr(run, name) for name in _TREES])
    arrays["lengths"] = np.array([len(run.snapshots), len(run.kept)])
    return arrays | {f"leaf{number}": leaf for number, leaf in enumerate(leaves)}


def run_from_arrays(arrays: Mapping[str, np.ndarray], fresh: Run) -> Run:
    """`fresh` is a new run of the same sampler, which supplies the structure."""
    snapshots, kept = arrays["lengths"]
    position = fresh.lessons
    structure: Any = jax.tree.structure(
        [fresh.states, position, [position] * snapshots, [Draws(position, np.empty(0))] * kept]
    )
    trees = structure.unflatten([arrays[f"leaf{number}"] for number in range(structure.num_leaves)])
    values = {f.name: arrays[f.name].tolist() for f in dataclasses.fields(Run) if f.name in arrays}
    values["diagnostics"] = Diagnostics(*values["diagnostics"])
    return Run(**dict(zip(_TREES, trees, strict=True)), **values)
