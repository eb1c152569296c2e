"""The network's tempered target, and τ_b's density with the intercepts of short records summed out.

An intercept is a background's mean over the whole period. A short record's lies mostly where it
has no samples, so it follows τ_b, and given the intercepts τ_b could only creep. Each lake has a
direction that changes its intercept and none of its samples. Along those the posterior is the
Gaussian prior, so the likelihood is not needed.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy import linalg

from jaxchar.model import network
from jaxchar.model.arrays import AnyArray, contract, inverse_cholesky, take_rows
from jaxchar.model.counts import Counts
from jaxchar.model.likelihoods.base import Likelihood, Parameters, Terms
from jaxchar.model.network import NetworkModel, NetworkPosition, SpatialFactor
from jaxchar.sampling.state import accepts, select
from jaxchar.sampling.tempering import Curve, Target

_LOG_STEP_SD = 1.2


class NetworkTarget(Target):
    def background(self, position: Any) -> Curve:
        return network.background_intensity(self.model, position.background)

    def log_foreground(self, position: Any) -> Curve:
        return self.model.foreground.basis.evaluate(position.foreground)


class _Given(Likelihood):
    """A likelihood whose one parameter is held fixed, at a value for each sample."""

    free: Likelihood
    held: Float[AnyArray, "sample lane"]

    def log_terms(self, counts: Counts, intensity: Terms, parameters: Parameters) -> Terms:
        return self.free.log_terms(counts, intensity, self.held)

    def score(self, counts: Counts, intensity: Terms, parameters: Parameters) -> Terms:
        return self.free.score(counts, intensity, self.held)

    def draw(self, key: PRNGKeyArray, mean: Terms, parameters: Parameters) -> Terms:
        return self.free.draw(key, mean, self.held)


def given_parameters(
    model: NetworkModel, likelihood: Likelihood, parameters: Float[AnyArray, "lake parameter lane"]
) -> NetworkModel:
    """The network under `likelihood`, conditional on each lake's parameter, if it has one."""
    if likelihood.names:
        likelihood = _Given(likelihood, take_rows(parameters.squeeze(1), model.sample_lake))
    return dataclasses.replace(model, likelihood=likelihood)


def unseen_modes(model: NetworkModel) -> list[Float[np.ndarray, "mode direction"]]:
    """For each lake, a basis of the changes in its background that none of its samples feels."""
    to_modes = linalg.inv(np.asarray(model.mode_coefficients, float))
    used = (abs(model.support.mean_design()).sum(axis=0) > 0).reshape(len(model.penalty), -1)
    return [to_modes[:, ~knots] for knots in used]


def directions(
    model: NetworkModel, precisions: Float[np.ndarray, "lake mode"]
) -> Float[np.ndarray, "lake mode"]:
    """The cheapest under the other modes' prior, one sd long; zero if a lake spans the period."""
    found = np.zeros_like(precisions)
    for j, basis in enumerate(unseen_modes(model)):
        if basis.size:
            cost = basis[1:].T @ (precisions[j, 1:, None] * basis[1:])
            weights = np.linalg.solve(cost, basis[0])
            found[j] = basis @ weights / np.sqrt(weights @ cost @ weights)
    return found


def update(
    key: PRNGKeyArray,
    position: NetworkPosition,
    factor: SpatialFactor,
    model: NetworkModel,
    direction: Float[AnyArray, "lake mode"],
) -> NetworkPosition:
    """A random walk of log τ_b in its marginal, and then the steps along `direction`, given τ_b."""
    keys, lakes, tau = jax.random.split(key, 2), len(direction), position.tau
    departure = position.background - position.regional[None]
    level, trend, offset = direction[:, :1], direction[:, 1:2], departure[:, 0]

    # Without the intercepts' prior, the steps' log density is t′ `slope` − t′ `stiffness` t / 2.
    among = contract("ijl,ikl->jkl", factor.whiten, factor.whiten)
    bending = direction * model.mode_roughness[None]
    stiffness = among * contract("jm,km->jk", bending, direction)[..., None]
    slope = -(among * contract("jm,kml->jkl", bending, departure)).sum(axis=1)
    slope -= trend * departure[:, 1] / model.trend_variance
    own = jnp.where(level == 0, 1, jnp.square(trend) / model.trend_variance)
    identity = jnp.eye(lakes, dtype=tau.dtype)[..., None]

    def given(tau: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        weight = tau[None] ** -2
        root = inverse_cholesky(stiffness + identity * (own + jnp.square(level) * weight)[None])
        white = contract("ijl,jl->il", root, slope - level * offset * weight)
        terms = jnp.log(jnp.diagonal(root).T) + (jnp.square(white) - weight * offset**2) / 2
        return terms.sum(axis=0) + (1 - lakes) * jnp.log(tau), (tau, root, white)

    normal = jax.random.normal(keys[0], (lakes + 1, len(tau)), tau.dtype)
    walked = tau * jnp.exp(_LOG_STEP_SD * normal[0])
    density, both = jax.lax.map(given, jnp.stack([tau, walked]))
    accepted = accepts(keys[1], density[1] - density[0]) & network.within(walked, model.tau_bounds)
    tau, root, white = select(accepted, *(tuple(a[i] for a in both) for i in (1, 0)))
    steps = contract("ijl,il->jl", root, white + normal[1:])
    background = position.background + direction[..., None] * steps[:, None]
    return position._replace(background=background, tau=tau)
