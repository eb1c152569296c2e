"""The single-lake model of Itter et al.: counts have the mean exposure × (λ_b + λ_f)."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxchar.model.arrays import AnyArray
from jaxchar.model.components import Component, to_intensity
from jaxchar.model.counts import Counts
from jaxchar.model.likelihoods import Likelihood, Poisson


class LakeModel(eqx.Module):
    """One record's counts, the splines of its background and foreground, and its likelihood."""

    counts: Counts
    background: Component
    foreground: Component
    likelihood: Likelihood = eqx.field(default_factory=Poisson)


class Coefficients(NamedTuple):
    """B-spline coefficients of log λ_b and log λ_f, intercepts included."""

    background: Float[AnyArray, "background_knot *lanes"]
    foreground: Float[AnyArray, "knot *lanes"]

    @property
    def parameters(self) -> Float[AnyArray, "0 *lanes"]:
        """None: this is the position of a model whose likelihood has none."""
        return self.foreground[:0]


class LakePosition(NamedTuple):
    """The coefficients, with the parameters θ of a likelihood that has some."""

    background: Float[AnyArray, "background_knot *lanes"]
    foreground: Float[AnyArray, "knot *lanes"]
    parameters: Float[AnyArray, "parameter *lanes"]


Position = Coefficients | LakePosition


def intensities(
    model: LakeModel, position: Position
) -> tuple[Float[Array, "sample *lanes"], Float[Array, "sample *lanes"]]:
    """λ_b and λ_f, in pieces per unit of exposure."""
    return (
        to_intensity(model.background.basis.evaluate(position.background)),
        to_intensity(model.foreground.basis.evaluate(position.foreground)),
    )


def probability_of_fire(model: LakeModel, position: Position) -> Float[Array, "sample *lanes"]:
    """λ_f / (λ_f + λ_b): the foreground's share of the charcoal, not a calibrated probability."""
    return jax.nn.sigmoid(
        model.foreground.basis.evaluate(position.foreground)
        - model.background.basis.evaluate(position.background)
    )


def log_likelihood(model: LakeModel, position: Position) -> Float[Array, "*lanes"]:
    """The log likelihood, less the Poisson one of a perfect fit."""
    background, foreground = intensities(model, position)
    if len(position.parameters) != len(names := model.likelihood.names):
        raise ValueError(f"This likelihood needs a LakePosition with the parameters {names}.")
    return model.likelihood.log_likelihood(
        model.counts, background + foreground, position.parameters
    )


def log_prior(model: LakeModel, position: Position) -> Float[Array, "*lanes"]:
    """Up to a constant that depends on the penalties."""
    background = model.background.log_prior(position.background)
    parameters = -0.5 * jnp.square(position.parameters).sum(axis=0)
    return background + model.foreground.log_prior(position.foreground) + parameters


def log_posterior(model: LakeModel, position: Position) -> Float[Array, "*lanes"]:
    """The paper's equation 5, up to a constant."""
    return log_likelihood(model, position) + log_prior(model, position)


def with_penalties(
    model: LakeModel, background: Float[AnyArray, ""], foreground: Float[AnyArray, ""]
) -> LakeModel:
    """The same model with other σ²_b and σ²_f. These may be traced."""
    return eqx.tree_at(
        lambda m: (m.background.penalty, m.foreground.penalty), model, (background, foreground)
    )
