"""A log intensity with its prior, of which the backgrounds and foregrounds are made."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy import sparse

from jaxchar.model.arrays import AnyArray, contract, over_lanes, pad_rows, sum_samples, wanted_size
from jaxchar.model.splines import BAND, SplineBasis, spline_basis

INTERCEPT_VARIANCE = 1e7
_CARRIED = BAND - 1


class DensePrior(NamedTuple):
    """A Gaussian factor under which `root` (c − `mean`) is white."""

    mean: Float[AnyArray, "*lake knot"]
    root: Float[AnyArray, "*lake direction knot"]
    transposed: Float[AnyArray, "*lake knot direction"]  # XLA would transpose at every step.

    def white(self, coefficients: Float[AnyArray, "knot *lanes"]) -> Float[Array, "knot *lanes"]:
        offset = coefficients - over_lanes(self.mean, coefficients)
        return contract("dk,k...->d...", self.root, offset)


class Component(eqx.Module):
    """A log intensity, background or foreground, and the Gaussian prior of its coefficients.

    The log prior is −∫f″²/(2 `penalty`) − β₀²/(2 `intercept_variance`), where β₀ is the mean of f
    over the samples, plus an optional N(`level`, 1/`level_precision`) on each coefficient.
    A background may have a `dense` factor too.

    Attributes:
        basis: Its splines.
        penalty: σ². In a kernel's step, each lane may have its own.
        intercept_weights: They turn coefficients into the mean over the samples.
        in_use: One for each coefficient, and zero for padding, which the kernels never move.
    """

    basis: SplineBasis
    penalty: Float[AnyArray, "..."]
    level: Float[AnyArray, " knot"]
    level_precision: Float[AnyArray, " knot"]
    intercept_weights: Float[AnyArray, "intercept knot"]
    intercept_variance: Float[AnyArray, ""]
    in_use: Bool[AnyArray, " knot"]
    dense: DensePrior | None = None

    def local_log_prior(
        self, coefficients: Float[AnyArray, "knot *lanes"]
    ) -> Float[Array, "knot *lanes"]:
        """The log prior but for the intercept, with a term for each segment."""
        offset = coefficients - over_lanes(self.level, coefficients)
        pull = over_lanes(self.level_precision, coefficients) * jnp.square(offset)
        stiffness = jnp.broadcast_to(1 / self.penalty, coefficients.shape)
        return -0.5 * (self.basis.roughness(coefficients) * stiffness + pull)

    def intercept_log_prior(
        self, coefficients: Float[AnyArray, "knot *lanes"]
    ) -> Float[Array, "*lanes"]:
        """That of the mean log intensity."""
        intercepts = contract("ik,k...->i...", self.intercept_weights, coefficients)
        return -0.5 * jnp.square(intercepts).sum(axis=0) / self.intercept_variance

    def log_prior(self, coefficients: Float[AnyArray, "knot *lanes"]) -> Float[Array, "*lanes"]:
        """The local terms and the intercept's, summed."""
        local = sum_samples(self.local_log_prior(coefficients))
        if self.dense is not None:
            local -= 0.5 * sum_samples(jnp.square(self.dense.white(coefficients)))
        return local + self.intercept_log_prior(coefficients)

    def local_precision(self) -> sparse.csr_array:
        """Minus the Hessian of `local_log_prior`, with ones for padding, for work outside JAX."""
        diagonal = np.where(self.in_use, np.asarray(self.level_precision, float), 1.0)
        return self.basis.penalty_matrix() / float(self.penalty) + sparse.diags_array(diagonal)


def to_intensity(log_intensity: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """exp, capped at 10²⁶ so that an unobserved sample cannot overflow."""
    return jnp.exp(jnp.minimum(log_intensity, 60.0))


def rare_fire_terms(
    cost: Float[AnyArray, " sample"],
    background: Float[Array, "sample *lanes"],
    foreground: Float[Array, "sample *lanes"],
) -> Float[Array, "sample *lanes"]:
    """Each sample's part of the log prior that says that fire is rare: −cost × P(fire)."""
    return -over_lanes(cost, foreground) * (foreground / (background + foreground + 1e-30))


def make_component(
    times: Float[np.ndarray, " sample"],
    knots: int,
    penalty: float,
    *,
    level: float = 0.0,
    level_sd: float = np.inf,
    intercept_variance: float = INTERCEPT_VARIANCE,
    pad: bool = False,
    places: Float[np.ndarray, " place"] | None = None,
    size: int | None = None,
    knot_size: int | None = None,
) -> Component:
    """A component over increasing `times`, with knots at their equally spaced quantiles.

    With increasing `places`, that span the same times, they are at the quantiles of those.

    Times are scaled to [0, 1], and `penalty` (σ²) is on that axis. With `pad`, sizes are rounded
    up as `make_counts` rounds them; the padding changes no density.

    Args:
        level, level_sd: A normal prior on every coefficient; none by default.
        knot_size: Pad the coefficients to this many.
    """
    unit = (times - times[0]) / (times[-1] - times[0])
    spread = unit if places is None else (places - times[0]) / (times[-1] - times[0])
    basis = spline_basis(unit, np.quantile(spread, np.linspace(0, 1, knots)))
    component = Component(
        basis,
        np.asarray(float(penalty)),
        np.full(knots, float(level)),
        np.full(knots, float(level_sd) ** -2),
        basis.design_matrix().sum(axis=0)[None] / len(times),
        np.asarray(float(intercept_variance)),
        np.ones(knots, bool),
    )
    return pad_component(
        component,
        wanted_size(len(times), pad, size, "size"),
        wanted_size(knots, pad, knot_size, "knot_size"),
    )


def pad_component(component: Component, samples: int, knots: int) -> Component:
    return Component(
        component.basis.padded(samples, knots),
        component.penalty,
        pad_rows(np.asarray(component.level), knots),
        pad_rows(np.asarray(component.level_precision), knots),
        pad_rows(np.asarray(component.intercept_weights).T, knots).T,
        component.intercept_variance,
        pad_rows(np.asarray(component.in_use), knots),
    )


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
        (rows, weights, owed), (bend, new_weight, new_level, share) = carry, inputs
        entering = jnp.zeros((1, BAND + 1), dtype).at[0, -2].set(1).at[0, -1].set(new_level)
        rows = jnp.concatenate([jnp.insert(rows, _CARRIED, 0, axis=1), bend, entering])
        weights = jnp.concatenate([weights, stiffness, new_weight[None]])
        upper, pivots = [], []
        for column in range(BAND):
            products = ((weights * rows[:, column])[:, None] * rows).sum(axis=0)
            pivots.append(products[column])
            upper.append(products / jnp.where(pivots[-1] > 0, pivots[-1], 1))
            rows = rows - rows[:, column, None] * upper[-1][None]
        solved, misfit = share - owed[0], (weights * jnp.square(rows[:, -1])).sum()
        owed = jnp.pad(owed[1:], (0, 1)) + solved * upper[0][1:BAND]
        terms = [jnp.log(pivots[0]), misfit, jnp.square(solved) / pivots[0], solved * upper[0][-1]]
        return (jnp.stack(upper[1:])[:, 1:], jnp.stack(pivots[1:]), owed), jnp.stack(terms)

    first = jnp.column_stack([jnp.eye(_CARRIED, dtype=dtype), level[:_CARRIED]])
    start = (first, precision[:_CARRIED], jnp.zeros(_CARRIED, dtype))
    inputs = (bends, precision[_CARRIED:], level[_CARRIED:], intercept)
    return jax.lax.scan(one_knot, start, inputs)[1].sum(axis=0)
