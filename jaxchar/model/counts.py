"""The data of the spline model."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxchar.backend import namespace
from jaxchar.model.arrays import AnyArray, Tree, as_floats, over_lanes, pad_rows, wanted_size


class Counts(eqx.Module):
    """Pieces counted (y) and exposures. Unobserved samples, padding or held out, add nothing.

    Attributes:
        observed: Whether each sample is used.
    """

    count: Float[AnyArray, "*lake sample"]
    exposure: Float[AnyArray, "*lake sample"]
    observed: Bool[AnyArray, "*lake sample"]

    @property
    def columns(self) -> Float[AnyArray, "*lake 4 sample"]:
        """With the masks folded in: a branch in the likelihood would stop it vectorising."""
        xp = namespace(self.count, self.exposure, self.observed)
        seen, area = (xp.where(self.observed, values, 0) for values in (self.count, self.exposure))
        scale, floor = xp.where(seen > 0, area / xp.maximum(seen, 1), 0), xp.where(seen > 0, 0, 1)
        return xp.stack([seen, area, scale, floor.astype(area.dtype)], axis=-2)

    def seen(self, like: AnyArray) -> tuple[Array, Array]:
        """The counts and exposures, zero where unobserved, shaped for the lanes of `like`."""
        columns = self.columns
        return over_lanes(columns[0], like), over_lanes(columns[1], like)

    def mean_over_count(
        self, intensity: Float[Array, "sample *lanes"]
    ) -> Float[Array, "sample *lanes"]:
        """μ / y, and 1 where y is zero, so that y times its log is zero too."""
        columns = self.columns
        return intensity * over_lanes(columns[2], intensity) + over_lanes(columns[3], intensity)

    def log_likelihood_terms(
        self, intensity: Float[Array, "sample *lanes"]
    ) -> Float[Array, "sample *lanes"]:
        """Those of the Poisson likelihood: y log(μ/y) + y − μ."""
        count, exposure = self.seen(intensity)
        return count * jnp.log(self.mean_over_count(intensity)) + (count - intensity * exposure)


class _FoldedCounts(Counts):
    kept_columns: Float[AnyArray, "*lake 4 sample"]

    @property
    def columns(self) -> Float[AnyArray, "*lake 4 sample"]:
        return self.kept_columns


def folded(model: Tree) -> Tree:
    """With its counts' `columns` worked out once, for a loop. Never hand it to a user to edit."""

    def fold(node: object) -> object:
        if not isinstance(node, Counts):
            return node
        fields = (node.count, node.exposure, node.observed)
        return _FoldedCounts(*fields, Counts(*fields).columns)

    return jax.tree.map(fold, model, is_leaf=lambda node: isinstance(node, Counts))


def make_counts(
    count: ArrayLike, exposure: ArrayLike, *, pad: bool = False, size: int | None = None
) -> Counts:
    """With every sample observed. It can be traced."""
    count, exposure = as_floats(count), as_floats(exposure)
    if count.ndim != 1 or count.shape != exposure.shape:
        raise ValueError(
            f"count and exposure need one value for each sample, not the shapes {count.shape} "
            f"and {exposure.shape}."
        )
    samples = wanted_size(len(count), pad, size, "size")
    return Counts(*(pad_rows(a, samples) for a in (count, exposure, np.ones(len(count), bool))))
