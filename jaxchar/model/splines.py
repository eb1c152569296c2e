"""Natural cubic splines in a B-spline basis, where the design and the penalty are banded.

There is one coefficient for each knot. Segment s, between knots s and s + 1, depends on
coefficients s - 1 to s + 2 alone.
"""

import functools
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse

from jaxchar.model.arrays import AnyArray, over_lanes, pad_rows, sum_rows, take_rows

BAND = 4


class SplineBasis(eqx.Module):
    """A spline's values at fixed points (the paper's X) and its roughness (the paper's S).

    Attributes:
        segment: The segment between knots in which each point lies.
        weights: The four B-splines that are not zero there.
        penalty_root: A root of each segment's part of S.
    """

    segment: Int[AnyArray, " point"]
    weights: Float[AnyArray, "4 point"]
    penalty_root: Float[AnyArray, "root 4 knot"]

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.penalty_root.shape[-1]

    def evaluate(
        self, coefficients: Float[AnyArray, "knot *lanes"]
    ) -> Float[Array, "point *lanes"]:
        """The spline at each point."""
        return _evaluate(self.segment, self.weights, coefficients)

    def sum_by_knot(
        self, values: Float[Array, "point *lanes"], power: int = 1
    ) -> Float[Array, "knot *lanes"]:
        """X′ values, with the entries of X raised to `power`.

        Args:
            values: One for each point.
        """
        terms = over_lanes(jnp.asarray(self.weights).T ** power, values[:, None]) * values[:, None]
        return overlap_add(sum_rows(terms, self.segment, self.size))

    def roughness(
        self, coefficients: Float[AnyArray, "knot *lanes"]
    ) -> Float[Array, "knot *lanes"]:
        """∫f″² over each segment."""
        padded = _pad_ends(coefficients)
        level, slope = (
            sum(over_lanes(root[k], padded) * padded[k : k + self.size] for k in range(BAND))
            for root in (self.penalty_root[0], self.penalty_root[1])
        )
        return jnp.square(level) + jnp.square(slope)

    def design_matrix(self) -> sparse.csr_array:
        """X, for work outside JAX."""
        return _banded_matrix(np.asarray(self.segment), np.asarray(self.weights), self.size)

    def penalty_matrix(self) -> sparse.csr_array:
        """S, with c′Sc = ∫f″², for work outside JAX."""
        level, slope = (
            _banded_matrix(np.arange(self.size), root, self.size)
            for root in np.asarray(self.penalty_root)
        )
        return (level.T @ level + slope.T @ slope).tocsr()

    def padded(self, points: int, size: int) -> "SplineBasis":
        """With extra points that evaluate to zero, and extra coefficients that nothing uses.

        Args:
            points, size: The new numbers of points and of coefficients.
        """
        return SplineBasis(
            np.pad(self.segment, (0, points - len(self.segment)), mode="edge"),
            pad_rows(np.asarray(self.weights).T, points).T,
            pad_rows(np.asarray(self.penalty_root).T, size).T,
        )


@functools.partial(jax.jit, inline=True)  # A fit uses it dozens of times, and traces it once.
def _evaluate(segment: Array, weights: Array, coefficients: Array) -> Array:
    padded = _pad_ends(coefficients)
    values = [over_lanes(weights[k], padded) * take_rows(padded, segment + k) for k in range(BAND)]
    return sum(values[1:], values[0])


def spline_basis(points: Float[AnyArray, " point"], knots: Float[AnyArray, " knot"]) -> SplineBasis:
    """The basis at `points`, which lie within four or more increasing `knots`.

    Computes in NumPy for NumPy arguments, and in JAX, traceably, for JAX ones.
    """
    xp = np if isinstance(points, np.ndarray) and isinstance(knots, np.ndarray) else jnp
    size = len(knots)
    beyond = xp.arange(1, 3, dtype=knots.dtype)
    t = xp.concatenate(
        [
            knots[0] - (knots[1] - knots[0]) * beyond[::-1],
            knots,
            knots[-1] + (knots[-1] - knots[-2]) * beyond,
        ]
    )
    segment = xp.clip(xp.searchsorted(knots, points, side="right") - 1, 0, size - 2)

    # The Cox-de Boor recursion; knot k is t[k + 2].
    values = [xp.ones_like(points)]
    for degree in range(1, BAND):
        raised = [xp.zeros_like(points)]
        for k, value in enumerate(values):
            left, right = t[segment + 3 + k - degree], t[segment + 3 + k]
            share = (points - left) / (right - left)
            raised[-1:] = [raised[-1] + (1 - share) * value, share * value]
        values = raised

    # f″ at knot k is below * c[k - 1] - (below + above) * c[k] + above * c[k + 1].
    below = 6 / ((t[3:-1] - t[1:-3]) * (t[3:-1] - t[:-4]))
    above = 6 / ((t[3:-1] - t[1:-3]) * (t[4:] - t[1:-3]))

    # f″ = 0 at the ends fixes the two outermost B-splines, which fold into their neighbours.
    first, last = xp.where(segment == 0, values[0], 0), xp.where(segment == size - 2, values[3], 0)
    start, end = above[0] / below[0], below[-1] / above[-1]
    weights = xp.stack(
        [
            values[0] - first,
            values[1] + (1 + start) * first - end * last,
            values[2] - start * first + (1 + end) * last,
            values[3] - last,
        ]
    )

    # f″ is linear on a segment, from a to b, so ∫f″² = h(a + b)²/4 + h(a - b)²/12.
    inner = (xp.arange(size) > 0) & (xp.arange(size) < size - 1)
    stencil = xp.where(inner[None], xp.stack([below, -below - above, above]), 0)
    a, b = xp.pad(stencil, ((0, 1), (0, 0))), xp.pad(stencil[:, 1:], ((1, 0), (0, 1)))
    h = xp.pad(xp.diff(knots), (0, 1))[None]
    root = xp.stack([xp.sqrt(h / 4) * (a + b), xp.sqrt(h / 12) * (a - b)])
    return SplineBasis(segment, weights, root)


def join_bases(bases: Sequence[SplineBasis]) -> SplineBasis:
    """Independent splines as one block-diagonal basis."""
    starts = np.cumsum([0] + [basis.size for basis in bases[:-1]])
    return SplineBasis(
        np.concatenate([basis.segment + s for basis, s in zip(bases, starts, strict=True)]),
        np.concatenate([basis.weights for basis in bases], axis=-1),
        np.concatenate([basis.penalty_root for basis in bases], axis=-1),
    )


def overlap_add(by_segment: Float[Array, "knot 4 *lanes"]) -> Float[Array, "knot *lanes"]:
    """From what each segment gives to its four coefficients, to each coefficient's total."""
    padded = jnp.pad(by_segment, [(2, 1)] + [(0, 0)] * (by_segment.ndim - 1))
    parts = [padded[BAND - 1 - k :, k][: len(by_segment)] for k in range(BAND)]
    return sum(parts[1:], parts[0])


def _pad_ends(coefficients: AnyArray) -> Array:
    return jnp.pad(coefficients, [(1, 2)] + [(0, 0)] * (coefficients.ndim - 1))


def _banded_matrix(segment: np.ndarray, weights: np.ndarray, size: int) -> sparse.csr_array:
    rows = np.tile(np.arange(len(segment)), BAND)
    columns = np.clip(segment + np.arange(-1, BAND - 1)[:, None], 0, size - 1).ravel()
    return sparse.csr_array((weights.ravel().astype(float), (rows, columns)), (len(segment), size))
