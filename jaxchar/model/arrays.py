"""Array helpers shared by the models and the samplers, and sums over windows of time.

Parameters may carry trailing *lane* axes, one lane for each chain and replica. Keeping lanes on
the contiguous axis is what lets a CPU vectorise the banded gathers.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Float
from scipy import sparse

from jaxchar.backend import blurred, namespace, totals

Tree = TypeVar("Tree")
Vector = TypeVar("Vector", bound=Any)
AnyArray = Array | np.ndarray

_BINS_PER_SD = 20
_OUT_OF_REACH_SDS = 10

_SIZES_PER_DOUBLING = 4
_THREEFRY = "threefry2x32"
_UNPARTITIONED = ("philox4x32", "philox2x32")


def over_lanes(values: AnyArray, like: AnyArray) -> Array:
    """A vector, shaped to broadcast over the lanes of `like`."""
    return jnp.asarray(values).reshape(values.shape + (1,) * (like.ndim - values.ndim))


def take_rows(values: AnyArray, rows: AnyArray) -> Array:
    """`values[rows]`, without the bounds checks that stop XLA from vectorising it."""
    return jnp.asarray(values).at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def sum_rows(values: Array, group: AnyArray, groups: int) -> Array:
    """Add up the rows that share a group."""
    return jax.ops.segment_sum(values, group, groups, mode="promise_in_bounds")


def sum_samples(terms: Array) -> Array:
    """`terms.sum(axis=0)`. On a CPU, a scatter does it several times faster than a reduction."""
    return jax.lax.platform_dependent(
        terms,
        cpu=lambda rows: sum_rows(rows, np.zeros(len(rows), "int32"), 1)[0],
        default=lambda rows: rows.sum(axis=0),
    )


def contract(subscripts: str, *operands: AnyArray) -> Array:
    """`einsum` at full precision: GPUs otherwise round float32 operands to 10 bits."""
    return jnp.einsum(subscripts, *operands, precision=jax.lax.Precision.HIGHEST)


def inverse_cholesky(matrices: Float[Array, "n n *lanes"]) -> Float[Array, "n n *lanes"]:
    """L⁻¹, where L L′ is each matrix, by elimination across the lanes.

    On a CPU, a batch of LAPACK calls waits for XLA's threads, and deadlocks if chains occupy them
    all. This never waits, however it is vmapped.
    """
    size = len(matrices)
    index = over_lanes(np.arange(size, dtype="int32"), matrices[0])

    def eliminate(table: Array, k: Array) -> tuple[Array, None]:
        row = table[k] * jax.lax.rsqrt(table[k, k])[None]
        column = jnp.where(index > k, row[:size], 0)
        return (table - column[:, None] * row[None]).at[k].set(row), None

    identity = over_lanes(np.eye(size, dtype=matrices.dtype), matrices)
    table = jnp.concatenate([matrices, jnp.broadcast_to(identity, matrices.shape)], axis=1)
    return jax.lax.scan(eliminate, table, jnp.arange(size, dtype="int32"))[0][:, size:]


def padded_size(size: int) -> int:
    """The next of a few sizes, at most 25% larger, so that records share compiled code."""
    step = max(8, 2 ** (size - 1).bit_length() // (2 * _SIZES_PER_DOUBLING))
    return -(-size // step) * step


def wanted_size(needed: int, pad: bool, size: int | None, name: str) -> int:
    """What a builder's `pad` and its argument `name`, here `size`, ask for."""
    if size is None:
        return padded_size(needed) if pad else needed
    if size < needed:
        raise ValueError(f"{name} is {size}, but there are {needed} to hold.")
    return size


def pad_rows(values: Vector, size: int) -> Vector:
    widths = [(0, size - len(values))] + [(0, 0)] * (values.ndim - 1)
    return values.__array_namespace__().pad(values, widths)


def stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *arrays: np.stack(arrays), *trees)


def as_floats(values: Any) -> Any:
    """NumPy's float64, unless they are being traced."""
    if not isinstance(values, jax.core.Tracer):
        return np.asarray(values, float)
    return values if jnp.issubdtype(values.dtype, jnp.floating) else values.astype(float)


def is_key(leaf: Any) -> bool:
    return isinstance(leaf, Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def cast(tree: Tree, dtype: DTypeLike) -> Tree:
    """A pytree as NumPy arrays, with floats in `dtype` and integers in int32. Keys stay keys.

    Args:
        tree: Any model or position.
    """

    def convert(leaf: ArrayLike) -> ArrayLike:
        if is_key(leaf):
            return leaf
        array = np.asarray(leaf)
        return array.astype({"f": dtype, "i": np.int32}.get(array.dtype.kind, array.dtype))

    return jax.tree.map(convert, tree)


def as_threefry(key: Array) -> Array:
    """`jax.random.poisson` takes no other. A key of another kind seeds it with all of its words."""
    if str(jax.random.key_impl(key)) == _THREEFRY:
        return key
    if key.ndim and is_key(key):
        return jax.vmap(as_threefry)(key)
    seeded = jax.random.wrap_key_data(jnp.zeros(2, "uint32"), impl=_THREEFRY)
    for word in jax.random.key_data(key):
        seeded = jax.random.fold_in(seeded, word)
    return seeded


def shardable(key: Array) -> Array:
    """XLA cannot partition Philox's wide product, so with several devices it gives way."""
    is_at_risk = str(jax.random.key_impl(key)) in _UNPARTITIONED and jax.device_count() > 1
    return as_threefry(key) if is_at_risk else key


def gaussian_sums(
    age: Float[np.ndarray, " n"], values: Float[AnyArray, "row n"], sd: float
) -> Float[AnyArray, "row n"]:
    """At each of the rising ages, Σ values × exp(−distance² / 2 sd²)."""
    steps = np.minimum(np.diff(age, prepend=age[0]) / sd, _OUT_OF_REACH_SDS)
    position = _BINS_PER_SD * np.cumsum(steps)
    below, part = position.astype("int32"), position % 1
    xp, bins, sums = namespace(values), int(below[-1]) + 2, []
    for row in values:
        binned = totals(below, row * (1 - part), bins) + totals(below + 1, row * part, bins)
        smooth = blurred(binned, _BINS_PER_SD)
        sums.append(smooth[below] * (1 - part) + smooth[below + 1] * part)
    return math.sqrt(2 * math.pi) * _BINS_PER_SD * xp.stack(sums)


def overlaps(
    cells: Float[np.ndarray, "2 cell"], windows: Float[AnyArray, "2 window"]
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """A window, a cell and its share, for each pair that meet. Cells are in order, and apart.

    For JAX the windows must be so too, and pairs with no share make up a fixed number.
    """
    xp = namespace(windows)
    (top, bottom), (start, end) = xp.asarray(cells), windows
    first = xp.searchsorted(bottom, start, "right")
    number = xp.maximum(xp.searchsorted(top, end) - first, 0)
    fixed = {} if xp is np else {"total_repeat_length": len(top) + len(start)}
    window = xp.repeat(xp.arange(len(first), dtype=first.dtype), number, **fixed)
    pair, ends = xp.arange(len(window), dtype=first.dtype), xp.cumsum(number, dtype=first.dtype)
    cell = xp.minimum(first[window] + pair - (ends - number)[window], len(top) - 1)
    inside = xp.minimum(bottom[cell], end[window]) - xp.maximum(top[cell], start[window])
    return window, cell, xp.where(pair < ends[-1:], inside / (bottom - top)[cell], 0)


def shares_within(
    cells: Float[np.ndarray, "2 cell"], windows: Float[np.ndarray, "2 window"]
) -> sparse.csr_array:
    """The share of each cell that lies in each window. Cells are in order and do not overlap."""
    window, cell, share = overlaps(cells, windows)
    shape = (windows.shape[1], cells.shape[1])
    return sparse.csr_array((share.astype(np.float32), (window, cell)), shape=shape)
