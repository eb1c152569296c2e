"""Coordinates in which a background's posterior is nearly white, at any power."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxchar.model.arrays import AnyArray, contract
from jaxchar.model.components import Component
from jaxchar.sampling.moves import precision


class Metric(eqx.Module):
    """A basis in which the prior precision and the information are diagonal, and add up to I."""

    modes: Float[AnyArray, "*block knot mode"]
    prior_share: Float[AnyArray, "*block mode"]
    transposed: Float[AnyArray, "*block mode knot"]  # XLA would transpose at every step.

    def scale(self, power: AnyArray, stiffness: AnyArray | float = 1.0) -> Array:
        """Each mode's sd in each lane, with the prior precision multiplied by `stiffness`."""
        share = self.prior_share[..., None]
        return jax.lax.rsqrt(
            stiffness * share + (1 - share) * jnp.expand_dims(power, range(share.ndim - 1))
        )

    def displacement(self, whitened: Float[Array, "mode lane"]) -> Float[Array, "knot lane"]:
        return contract("km,ml->kl", self.modes, whitened)

    def force(self, on_knots: Float[Array, "knot lane"]) -> Float[Array, "mode lane"]:
        return contract("mk,kl->ml", self.transposed, on_knots)


# One matrix at a time: on a CPU, a batch of LAPACK calls can deadlock XLA's threads.
@jax.custom_batching.sequential_vmap
def diagonalise(prior: Float[Array, "knot knot"], information: Float[Array, "knot knot"]) -> Metric:
    """The generalised eigenproblem prior × mode = share × (prior + information) × mode."""
    total = prior + information
    root = jnp.linalg.cholesky(total + precision.jitter(total) * jnp.diag(jnp.diag(total)))
    inverse = solve_triangular(root, jnp.eye(len(total), dtype=total.dtype), lower=True)
    share, rotation = jnp.linalg.eigh(contract("ij,jk,lk->il", inverse, prior, inverse))
    modes = contract("ji,jm->im", inverse, rotation)
    return Metric(modes, jnp.clip(share, 0, 1), modes.T)


def prior_and_data(
    component: Component, information: Float[Array, " sample"]
) -> tuple[Float[Array, "knot knot"], Float[Array, "knot knot"]]:
    """The two parts of its precision, if each count carries this much information about it."""
    intercept = contract("ij,ik->jk", component.intercept_weights, component.intercept_weights)
    prior = precision.to_dense(precision.prior_bands(component))
    if component.dense is not None:
        prior += contract("kd,dj->kj", component.dense.transposed, component.dense.root)
    data = precision.to_dense(precision.data_bands(component, information[:, None])[..., 0])
    return prior + intercept / component.intercept_variance, data


def component_metric(component: Component, information: Float[Array, " sample"]) -> Metric:
    metric = diagonalise(*prior_and_data(component, information))
    modes = jnp.where(component.in_use[:, None], metric.modes, 0)
    return Metric(modes, metric.prior_share, modes.T)
