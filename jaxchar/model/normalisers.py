"""The integral of a component's prior, which a penalty that is learnt must answer to."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxchar.model.components import Component
from jaxchar.model.splines import BAND

_CARRIED = BAND - 1


def log_prior_integral(component: Component) -> Float[Array, ""]:
    """log ∫ exp(`log_prior`) over the coefficients in use.

    With no prior on the levels, straight lines are free and the integral is infinite. What then
    depends on σ² is (knots − 2)/2 × log σ², and that is returned.
    """
    if component.dense is not None:
        raise ValueError("A component with a dense prior cannot be normalised.")
    in_use, precision = jnp.asarray(component.in_use), jnp.asarray(component.level_precision)
    knots, is_flat = in_use.sum().astype(precision.dtype), (precision == 0).all()
    log_determinant, misfit, variance, mean = _eliminate(
        component, jnp.where(in_use & ~is_flat, precision, 1)
    )
    total = component.intercept_variance + variance
    intercept = jnp.log(total / component.intercept_variance) + jnp.square(mean) / total
    proper = knots * math.log(2 * math.pi) - log_determinant - misfit - intercept
    return jnp.where(is_flat, (knots - 2) * jnp.log(component.penalty), proper) / 2


def _eliminate(component: Component, precision: Float[Array, " knot"]) -> Float[Array, " 4"]:
    """The local prior as banded least squares, solved knot by knot by weighted Gram-Schmidt.

    Gives its log determinant and least sum of squares, and the intercept's variance and mean under
    it. Working on the rows, and not on S, keeps float32 enough for a stiff spline.
    """
    dtype = precision.dtype
    # The spline's columns start one before the first knot; those outside it stand alone.
    precision = jnp.pad(precision, (1, _CARRIED), constant_values=1)
    level = jnp.pad(component.level, (1, _CARRIED))
    [intercept] = jnp.pad(component.intercept_weights, ((0, 0), (1, 0)))
    bends = jnp.pad(jnp.moveaxis(component.basis.penalty_root, 2, 0), ((0, 1), (0, 0), (0, 1)))
    stiffness = jnp.full(2, 1 / component.penalty, dtype)

    def one_knot(carry: tuple, inputs: tuple) -> tuple[tuple, Array]:
        (rows, weights, owed), (bend, new_weight, new_level, own) = carry, inputs
        entering = jnp.zeros((1, BAND + 1), dtype).at[0, -2].set(1).at[0, -1].set(new_level)
        rows = jnp.concatenate([jnp.insert(rows, _CARRIED, 0, axis=1), bend, entering])
        weights = jnp.concatenate([weights, stiffness, new_weight[None]])
        found, pivots = [], []
        for column in range(BAND):
            products = ((weights * rows[:, column])[:, None] * rows).sum(axis=0)
            pivots.append(products[column])
            found.append(products / jnp.where(pivots[-1] > 0, pivots[-1], 1))
            rows = rows - rows[:, column, None] * found[-1][None]
        solved, misfit = own - owed[0], (weights * jnp.square(rows[:, -1])).sum()
        owed = jnp.pad(owed[1:], (0, 1)) + solved * found[0][1:BAND]
        terms = [jnp.log(pivots[0]), misfit, jnp.square(solved) / pivots[0], solved * found[0][-1]]
        return (jnp.stack(found[1:])[:, 1:], jnp.stack(pivots[1:]), owed), jnp.stack(terms)

    first = jnp.column_stack([jnp.eye(_CARRIED, dtype=dtype), level[:_CARRIED]])
    start = (first, precision[:_CARRIED], jnp.zeros(_CARRIED, dtype))
    inputs = (bends, precision[_CARRIED:], level[_CARRIED:], intercept)
    return jax.lax.scan(one_knot, start, inputs)[1].sum(axis=0)
