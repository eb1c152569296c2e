"""The single-lake model of Itter et al.: counts have the mean exposure × (λ_b + λ_f)."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxchar.model.arrays import AnyArray, as_floats, over_lanes, pad_rows, sum_samples
from jaxchar.model.components import Component, log_prior_integral, rare_fire_terms, to_intensity
from jaxchar.model.counts import Counts
from jaxchar.model.likelihoods import Likelihood, NegativeBinomial, Poisson


class LakeModel(eqx.Module):
    """One record's counts, the splines of its background and foreground, and its likelihood.

    Attributes:
        background_offset, foreground_offset: Added to log λ_b and log λ_f: see `with_offsets`.
        fire_cost: What each sample takes from the log prior, times its probability of fire. It
            says that fire is rare: `fit` gives the sample's years over 30. The paper has none.
    """

    counts: Counts
    background: Component
    foreground: Component
    likelihood: Likelihood = eqx.field(default_factory=Poisson)
    background_offset: Float[AnyArray, " sample"] | None = None
    foreground_offset: Float[AnyArray, " sample"] | None = None
    fire_cost: Float[AnyArray, " sample"] | None = None

    def __post_init__(self) -> None:
        if not eqx.is_array(getattr(self.counts, "count", None)):
            return  # A tree of axes for `vmap`, say.
        for name in ("background_offset", "foreground_offset", "fire_cost"):
            if (values := getattr(self, name)) is not None:
                setattr(self, name, _for_each_sample(self.counts, values, name))
        if isinstance(self.likelihood, NegativeBinomial) and np.size(self.likelihood.years) > 1:
            years = _for_each_sample(self.counts, self.likelihood.years, "NegativeBinomial's years")
            self.likelihood = eqx.tree_at(lambda own: own.years, self.likelihood, years)


def _for_each_sample(counts: Counts, given: AnyArray, name: str) -> AnyArray:
    """A record's own values, padded as its counts are."""
    values, observed = given if eqx.is_array(given) else as_floats(given), counts.observed
    if values.shape == observed.shape:
        return values
    is_traced = isinstance(observed, jax.core.Tracer)
    least = 0 if is_traced else int(np.flatnonzero(np.asarray(observed)).max(initial=-1)) + 1
    if values.ndim != 1 or not least <= len(values) <= len(observed):
        raise ValueError(
            f"{name} must have a value for each of the {least or len(observed)} samples, not the "
            f"shape {values.shape}."
        )
    if not is_traced:
        return pad_rows(values, len(observed))
    # Which samples are padding is not known yet, so a value that is lacking will show as NaN.
    return jnp.concatenate([values, jnp.where(observed[len(values) :], jnp.nan, 0.0)])


def check_sizes(model: LakeModel) -> None:
    samples = len(model.counts.count)
    for name, component in (("background", model.background), ("foreground", model.foreground)):
        if (points := len(component.basis.segment)) != samples:
            raise ValueError(
                f"The {name} has {points} samples, and the counts have {samples}. Give "
                "make_counts and make_component the same pad or size."
            )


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


def log_background(model: LakeModel, position: Position) -> Float[Array, "sample *lanes"]:
    return _shifted(model.background.basis.evaluate(position.background), model.background_offset)


def log_foreground(model: LakeModel, position: Position) -> Float[Array, "sample *lanes"]:
    return _shifted(model.foreground.basis.evaluate(position.foreground), model.foreground_offset)


def _shifted(curve: Array, offset: AnyArray | None) -> Array:
    return curve if offset is None else curve + over_lanes(offset, curve)


def intensities(
    model: LakeModel, position: Position
) -> tuple[Float[Array, "sample *lanes"], Float[Array, "sample *lanes"]]:
    """λ_b and λ_f, in pieces per unit of exposure."""
    return (
        to_intensity(log_background(model, position)),
        to_intensity(log_foreground(model, position)),
    )


def probability_of_fire(model: LakeModel, position: Position) -> Float[Array, "sample *lanes"]:
    """λ_f / (λ_f + λ_b): the foreground's share of the charcoal, not a calibrated probability."""
    return jax.nn.sigmoid(log_foreground(model, position) - log_background(model, position))


def log_likelihood(model: LakeModel, position: Position) -> Float[Array, "*lanes"]:
    """The log likelihood, less the Poisson one of a perfect fit."""
    check_sizes(model)
    background, foreground = intensities(model, position)
    if len(position.parameters) != len(names := model.likelihood.names):
        raise ValueError(f"This likelihood needs a LakePosition with the parameters {names}.")
    return model.likelihood.log_likelihood(
        model.counts, background + foreground, position.parameters
    )


def log_prior(
    model: LakeModel, position: Position, *, normalised: bool = False
) -> Float[Array, "*lanes"]:
    """Up to a constant, which depends on the penalties unless it is `normalised`.

    The term of any `fire_cost` is a factor on the splines' Gaussian priors, as a likelihood is.
    """
    background = model.background.log_prior(position.background)
    parameters = -0.5 * jnp.square(position.parameters).sum(axis=0)
    total = background + model.foreground.log_prior(position.foreground) + parameters
    if model.fire_cost is not None:
        total += sum_samples(rare_fire_terms(model.fire_cost, *intensities(model, position)))
    if not normalised:
        return total
    return total - log_prior_integral(model.background) - log_prior_integral(model.foreground)


def log_posterior(
    model: LakeModel, position: Position, *, normalised: bool = False
) -> Float[Array, "*lanes"]:
    """The paper's equation 5, up to a constant."""
    return log_likelihood(model, position) + log_prior(model, position, normalised=normalised)


def with_penalties(
    model: LakeModel, background: Float[AnyArray, "..."], foreground: Float[AnyArray, "..."]
) -> LakeModel:
    """The same model with other σ²_b and σ²_f. These may be traced.

    To learn them, or to compare them, take the densities with `normalised=True`.
    """
    return eqx.tree_at(
        lambda m: (m.background.penalty, m.foreground.penalty), model, (background, foreground)
    )


def with_offsets(
    model: LakeModel,
    background: Float[AnyArray, " sample"] | None = None,
    foreground: Float[AnyArray, " sample"] | None = None,
) -> LakeModel:
    """The same model with a term of your own in each sample's log λ_b, log λ_f or both.

    They may be traced, and take the place of any earlier ones. The priors stay on the splines.
    """
    return dataclasses.replace(model, background_offset=background, foreground_offset=foreground)
