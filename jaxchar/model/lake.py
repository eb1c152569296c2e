"""The single-lake model of Itter et al.: y ~ Poisson(exposure × (λ_b + λ_f))."""

from typing import NamedTuple

import equinox as eqx
import jax
from jaxtyping import Array, Float

from jaxchar.model.arrays import AnyArray, sum_samples
from jaxchar.model.components import Component, Counts, to_intensity


class LakeModel(eqx.Module):
    """One record's counts, and the splines of its background and foreground."""

    counts: Counts
    background: Component
    foreground: Component


class Coefficients(NamedTuple):
    """B-spline coefficients of log λ_b and log λ_f, intercepts included."""

    background: Float[AnyArray, "background_knot *lanes"]
    foreground: Float[AnyArray, "knot *lanes"]


def intensities(
    model: LakeModel, position: Coefficients
) -> tuple[Float[Array, "sample *lanes"], Float[Array, "sample *lanes"]]:
    """λ_b and λ_f, in pieces per unit of exposure."""
    return (
        to_intensity(model.background.basis.evaluate(position.background)),
        to_intensity(model.foreground.basis.evaluate(position.foreground)),
    )


def probability_of_fire(model: LakeModel, position: Coefficients) -> Float[Array, "sample *lanes"]:
    """λ_f / (λ_f + λ_b): the foreground's share of the charcoal, not a calibrated probability."""
    return jax.nn.sigmoid(
        model.foreground.basis.evaluate(position.foreground)
        - model.background.basis.evaluate(position.background)
    )


def log_likelihood(model: LakeModel, position: Coefficients) -> Float[Array, "*lanes"]:
    """The Poisson log likelihood, less that of a perfect fit."""
    background, foreground = intensities(model, position)
    return sum_samples(model.counts.log_likelihood_terms(background + foreground))


def log_prior(model: LakeModel, position: Coefficients) -> Float[Array, "*lanes"]:
    """Up to a constant that depends on the penalties."""
    background = model.background.log_prior(position.background)
    return background + model.foreground.log_prior(position.foreground)


def log_posterior(model: LakeModel, position: Coefficients) -> Float[Array, "*lanes"]:
    """The paper's equation 5, up to a constant."""
    return log_likelihood(model, position) + log_prior(model, position)


def with_penalties(
    model: LakeModel, background: Float[AnyArray, ""], foreground: Float[AnyArray, ""]
) -> LakeModel:
    """The same model with other σ²_b and σ²_f. These may be traced."""
    return eqx.tree_at(
        lambda m: (m.background.penalty, m.foreground.penalty), model, (background, foreground)
    )
