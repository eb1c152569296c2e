"""The one definition of what a replica samples. At the power β,

    log π_β = β (log L + log p_f) + log p_rest + (1 − β) Σ_i c_i v_i

where p_f is the foreground's prior but for its intercept, c the `correction`, and v_i the
foreground's `signal_share` in sample i. Whatever c is, π_1 is the posterior.

p_f is tempered because rival modes trade fit against bending. A power on the fit alone would
favour the smoother so much that hot replicas could neither leave it nor pass it on.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxchar.model import lake
from jaxchar.model.arrays import AnyArray, sum_rows, sum_samples
from jaxchar.model.components import to_intensity

_NOISE = 0.25  # The sd of a typical count, over its mean.

Curve = Float[Array, "sample lane"]
Parameters = Float[AnyArray, "parameter lane"]


def signal_share(background: Curve, foreground: Curve) -> Curve:
    """From 0 to 1 as the foreground rises through the counting noise of the background."""
    return foreground / (foreground + _NOISE * background + 1e-30)


def tempered(power: Float[AnyArray, " lane"], fit: Array, correction: Array) -> Array:
    """What stands for the log likelihood `fit` in a replica's target."""
    weight = jnp.expand_dims(power, range(fit.ndim - 1))
    return weight * fit + (1 - weight) * correction


def tempered_log_prior(model: Any, position: Any) -> Float[Array, "*lanes"]:
    """log p_f."""
    return sum_samples(model.foreground.local_log_prior(position.foreground))


class Point(NamedTuple):
    """A position with the costly parts of its density, which each move hands to the next.

    XLA works out only those that are used. `by_segment` is `Target.by_segment`, and `normaliser`
    is the likelihood's, summed.
    """

    position: Any
    background: Curve
    foreground: Curve
    by_segment: Float[Array, "knot lane"]
    normaliser: Float[Array, " lane"]


class Target(eqx.Module):
    """Of a `LakeModel`. A model with another background has a subclass."""

    model: Any
    power: Float[AnyArray, " lane"]
    correction: Float[AnyArray, " sample"]

    def background(self, position: Any) -> Curve:
        return to_intensity(lake.log_background(self.model, position))

    def log_foreground(self, position: Any) -> Curve:
        return lake.log_foreground(self.model, position)

    def foreground(self, position: Any) -> Curve:
        return to_intensity(self.log_foreground(position))

    def correction_terms(self, background: Curve, foreground: Curve) -> Curve:
        return signal_share(background, foreground) * self.correction[:, None]

    def terms(self, background: Curve, foreground: Curve, parameters: Parameters) -> Curve:
        """Each sample's part of log π, leaving out what no intensity changes."""
        model = self.model
        fit = model.likelihood.log_terms(model.counts, background + foreground, parameters)
        return tempered(self.power, fit, self.correction_terms(background, foreground))

    def prior_terms(self, foreground: Float[AnyArray, "knot lane"]) -> Float[Array, "knot lane"]:
        """Each segment's part of β log p_f."""
        return self.model.foreground.local_log_prior(foreground) * self.power[None]

    def by_segment(
        self, position: Any, background: Curve, foreground: Curve
    ) -> Float[Array, "knot lane"]:
        """All of log π that belongs to a segment of the foreground: its samples, and its prior."""
        basis = self.model.foreground.basis
        terms = self.terms(background, foreground, position.parameters)
        return sum_rows(terms, basis.segment, basis.size) + self.prior_terms(position.foreground)

    def at(self, position: Any, curves: tuple[Curve, Curve] | None = None) -> Point:
        """`curves` are its background and foreground, if they are known."""
        curves = curves or (self.background(position), self.foreground(position))
        terms = self.model.likelihood.log_normaliser(self.model.counts, position.parameters)
        if isinstance(terms, float):
            normaliser = jnp.full_like(curves[0][0], terms * len(curves[0]))
        else:
            normaliser = sum_samples(jnp.broadcast_to(terms, curves[0].shape))
        return Point(position, *curves, self.by_segment(position, *curves), normaliser)

    def log_density(self, point: Point) -> Float[Array, " lane"]:
        model, position = self.model, point.position
        return (
            sum_samples(point.by_segment)
            + self.power * point.normaliser
            + model.background.log_prior(position.background)
            + model.foreground.intercept_log_prior(position.foreground)
            - 0.5 * jnp.square(position.parameters).sum(axis=0)
        )

    def totals(self, point: Point) -> tuple[Float[Array, " lane"], Float[Array, " lane"]]:
        """log L, and what heat puts in its place: Σ c v − log p_f."""
        correction = sum_samples(self.correction_terms(point.background, point.foreground))
        corrected = correction - tempered_log_prior(self.model, point.position)
        heated = (sum_samples(point.by_segment) - correction) / self.power
        return heated + corrected + point.normaliser, corrected

    def scores(
        self, background: Curve, foreground: Curve, parameters: Parameters
    ) -> tuple[Curve, Curve]:
        """The derivatives of `terms` by the log background and by the log foreground."""
        model, total, power = self.model, background + foreground, self.power[None]
        score = power * model.likelihood.score(model.counts, total, parameters)
        share = signal_share(background, foreground)
        on_foreground = score * (foreground / (total + 1e-30))
        on_foreground += (1 - power) * self.correction[:, None] * share * (1 - share)
        return score - on_foreground, on_foreground

    def likelihood_gradient(self, position: Any) -> tuple[Array, Array]:
        """Of all but the prior, by the background's coefficients and the foreground's.

        Through `scores`, because autodiff is several times slower.
        """
        model, curves = self.model, (self.background(position), self.foreground(position))
        on_background, on_foreground = self.scores(*curves, position.parameters)
        return (
            model.background.basis.sum_by_knot(on_background),
            model.foreground.basis.sum_by_knot(on_foreground),
        )

    def information(self, position: Any) -> tuple[Curve, Curve]:
        """Each count's information about the log background and the log foreground, at β = 1."""
        background, foreground = self.background(position), self.foreground(position)
        model, total = self.model, background + foreground + 1e-30
        weight = model.likelihood.information(model.counts, total, position.parameters)
        return weight * jnp.square(background / total), weight * jnp.square(foreground / total)
