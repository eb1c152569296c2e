"""What every traced fit is given, checked, and the record's fixed sums."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float
from scipy import sparse

from jaxchar.errors import InputError
from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.design import Design, make_design
from jaxchar.model.arrays import sum_rows
from jaxchar.records import Record

_SPLINE_OPTIONS = (
    "preset",
    "likelihood",
    "penalties",
    "background_grid",
    "foreground_grid",
    "search_seed",
    "knots",
    "background_knots",
    "level_sd",
    "threshold",
    "dip",
    "fri_prior",
)


def slicing_of(record: Record) -> Record:
    """With one piece in each sample, so that nothing can depend on the record's own."""
    ones = np.ones(len(record))
    return dataclasses.replace(record, count=ones, measure="count", unit="pieces", pieces=None)


def checked_counts(record: Record, count: ArrayLike) -> Float[Array, " sample"]:
    values = jnp.asarray(count, float)
    if values.shape != (len(record),):
        raise InputError(
            f"count must have a value for each of the record's {len(record)} samples, not the "
            f"shape {values.shape}. Use jax.vmap for several lakes."
        )
    if not isinstance(count, jax.core.Tracer):
        given = np.asarray(count, float)
        if len(bad := np.flatnonzero(~np.isfinite(given) | (given < 0) | (given != given.round()))):
            raise InputError(f"count[{bad[0]}] is {given[bad[0]]:g}, which is no number of pieces.")
    return values


def spline_design(record: Record, options: Mapping[str, Any]) -> tuple[Design, SplineMethod]:
    if unknown := [name for name in options if name not in _SPLINE_OPTIONS]:
        raise InputError(
            f"A traced fit does not take {', '.join(unknown)}. Its options are "
            f"{', '.join(_SPLINE_OPTIONS)}."
        )
    settings = SplineMethod(**options)
    return make_design(slicing_of(record), settings), settings


def times(matrix: sparse.sparray, values: Float[Array, " column"]) -> Float[Array, " row"]:
    entries = sparse.coo_array(matrix)
    terms = jnp.asarray(entries.data, values.dtype) * values[entries.col]
    return sum_rows(terms, entries.row, entries.shape[0])
