"""The few things that NumPy and JAX do differently. All else is written once, for both."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxchar.errors import InputError

Series = Float[Any, " step"]
Flags = Bool[Any, " step"]
Places = Int[Any, " place"]
Rows = tuple[Any, ...]
"""Arrays that share their first axis."""

# These end one record's fit, and a batch goes on.
FAULTS_OF_A_RECORD = (InputError, ArithmeticError, np.linalg.LinAlgError)

WIDEST_EXACT_WINDOW = 1001  # In steps.
_PLACES_IN_WIDER_WINDOW = 200
_BLUR_REACH_IN_SDS = 4
_CELLS_PER_BLOCK = 2**15  # So that NumPy's temporaries stay in the cache, and memory stays flat.


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any of these is JAX's, and otherwise `numpy`."""
    owners = (a.__array_namespace__() for a in arrays if hasattr(a, "__array_namespace__"))
    return next((owner for owner in owners if owner is not np), np)


def floats(*arrays: Any) -> Rows:
    """In one namespace, and one type: float64, or the type that JAX gives these."""
    xp = namespace(*arrays)
    given = [xp.asarray(array) for array in arrays]
    types = [array.dtype for array in given if xp.issubdtype(array.dtype, xp.floating)]
    dtype = float if xp is np or not types else max(types, key=lambda kind: kind.itemsize)
    return tuple(xp.asarray(array, dtype) for array in given)


def special(xp: Any) -> Any:
    if xp is np:
        from scipy import special as functions
    else:
        from jax.scipy import special as functions  # type: ignore[no-redef]
    return functions


def dot(a: Any, b: Any) -> Any:
    """Along the last axis, at full precision: GPUs otherwise round float32 operands to 10 bits."""
    xp = namespace(a, b)
    return np.vecdot(a, b) if xp is np else xp.vecdot(a, b, precision="highest")


def totals(group: Int[Any, " n"], values: Float[Any, "n *row"], groups: int) -> Any:
    """The sum of each group's values."""
    if (xp := namespace(group, values)) is not np:
        return xp.zeros((groups, *values.shape[1:]), values.dtype).at[group].add(values)
    if values.ndim == 1:
        return np.bincount(group, values, groups)

    from scipy import sparse

    members = np.ones(len(group), values.dtype), (group, np.arange(len(group)))
    return sparse.csr_array(members, shape=(groups, len(group))) @ values


def maxima(group: Int[Any, " n"], values: Any, groups: int, least: Any) -> Any:
    """The greatest of each group's values, or else `least`."""
    xp = namespace(group, values)
    greatest = xp.full((groups, *values.shape[1:]), least, values.dtype)
    if xp is not np:
        return greatest.at[group].max(values)
    np.maximum.at(greatest, group, values)
    return greatest


def places(flags: Flags, most: int) -> tuple[Places, Flags]:
    """Where the flags are, and which of those are real: JAX makes up the number to `most`."""
    xp = namespace(flags)
    found = np.flatnonzero(flags) if xp is np else xp.flatnonzero(flags, size=most, fill_value=-1)
    return xp.maximum(found, 0), found >= 0


def blurred(values: Series, sd: float) -> Series:
    """By a Gaussian of so many steps, with zeros beyond the ends."""
    xp, reach = namespace(values), round(_BLUR_REACH_IN_SDS * sd)
    weights = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / sd))
    weights, exactly = weights / weights.sum(), {} if xp is np else {"precision": "highest"}
    return xp.convolve(xp.pad(values, reach), xp.asarray(weights, values.dtype), "valid", **exactly)


def round_half_up(value: float) -> int:
    return int(np.floor(value + 0.5 + 1e-9))


def at_every_step(function: Callable[[Places], Rows], like: Series, width: int) -> Rows:
    """`function` of each step's index, which looks at `width` steps.

    The work would grow as the square of the steps if they were made ever finer. So a very wide
    window is worked out at fewer steps, with straight lines between.
    """
    xp, steps = namespace(like), len(like)
    if width <= WIDEST_EXACT_WINDOW:
        return _in_blocks(function, xp.arange(steps), width)
    chosen = xp.asarray(np.r_[0 : steps - 1 : width // _PLACES_IN_WIDER_WINDOW, steps - 1])
    every, some = (index.astype(like.dtype) for index in (xp.arange(steps), chosen))

    def filled(values: Any) -> Any:
        if values.ndim == 1:
            return xp.interp(every, some, values)
        return xp.stack([filled(column) for column in values.T], axis=1)

    return tuple(map(filled, _in_blocks(function, chosen, width)))


def at_flags(function: Callable[[Places], Rows], flags: Flags, width: int) -> Rows:
    """`function` of each flagged step's index, and NaN elsewhere."""
    if (xp := namespace(flags)) is not np:
        return tuple(xp.where(flags, part, xp.nan) for part in function(xp.arange(len(flags))))
    chosen = np.flatnonzero(flags)
    # With no flag, any step will do to learn how many parts there are.
    parts = _in_blocks(function, chosen if len(chosen) else np.zeros(1, int), width)
    values = np.full((len(parts), len(flags)), np.nan)
    values[:, chosen] = np.array(parts)[:, : len(chosen)]
    return tuple(values)


def _in_blocks(function: Callable[[Places], Rows], chosen: Places, width: int) -> Rows:
    size = max(_CELLS_PER_BLOCK // width, 1)
    if namespace(chosen) is not np or len(chosen) <= size:
        return function(chosen)
    blocks = map(function, np.array_split(chosen, -(-len(chosen) // size)))
    return tuple(map(np.concatenate, zip(*blocks, strict=True)))


def repeated(improve: Callable[[Series], Series], state: Series, passes: int) -> Series:
    """Under JAX, `improve` is compiled once."""
    if namespace(state) is np:
        return functools.reduce(lambda before, _: improve(before), range(passes), state)

    from jax import lax

    return lax.fori_loop(0, passes, lambda _, before: improve(before), state)


def until_settled(
    improve: Callable[[Rows, Rows], tuple[Rows, Any]], state: Rows, given: Rows, most_passes: int
) -> Rows:
    """Repeat `improve(state, given)` on each row. A row that it calls settled keeps its state."""
    if (xp := namespace(*state, *given)) is np:
        final, rows = tuple(map(np.array, state)), np.arange(len(state[0]))
        for _ in range(most_passes):
            state, is_settled = improve(state, given)
            if is_settled.all():
                break
            if is_settled.any():
                rows, going = rows[~is_settled], np.flatnonzero(~is_settled)
                state, given = (tuple(a[going] for a in part) for part in (state, given))
            for whole, part in zip(final, state, strict=True):
                whole[rows] = part
        return final

    from jax import lax, vmap

    def one_pass(carry: tuple[int, Rows, Any]) -> tuple[int, Rows, Any]:
        passes, old, was_settled = carry
        new, is_settled = improve(old, given)
        stays = is_settled | was_settled
        kept = (vmap(xp.where)(stays, before, now) for before, now in zip(old, new, strict=True))
        return passes + 1, tuple(kept), stays

    start = (0, state, xp.zeros(len(state[0]), bool))
    return lax.while_loop(lambda c: (c[0] < most_passes) & ~c[2].all(), one_pass, start)[1]
