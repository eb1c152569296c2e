"""Hamiltonian Monte Carlo of the background, with the foreground free to make room for it.

Under a broad hump only the sum of the two is known. Alternating between them would creep along
that ridge; momentum runs along it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model.arrays import AnyArray, contract
from jaxchar.model.components import Component
from jaxchar.sampling.moves import leapfrog, precision
from jaxchar.sampling.moves.leapfrog import Whitened
from jaxchar.sampling.moves.metric import Metric, component_metric
from jaxchar.sampling.tempering.target import Point, Target

_LEAPFROGS = 4
_LEAST_INFORMATION = 0.2


class DiagonalMass(NamedTuple):
    """Of the foreground's coefficients. `roughness` holds the rows of S."""

    information: Float[AnyArray, " knot"]
    roughness: Float[AnyArray, "7 knot"]

    def scale(self, target: Target) -> Float[Array, "knot lane"]:
        component = target.model.foreground
        prior = jnp.abs(self.roughness).sum(axis=0) / component.penalty + component.level_precision
        mass = (prior + 1 + self.information)[:, None] * target.power[None]
        return jnp.where(component.in_use[:, None], jax.lax.rsqrt(mass), 0)

    def prior_force(
        self, target: Target, foreground: Float[AnyArray, "knot lane"]
    ) -> Float[Array, "knot lane"]:
        return prior_force(target.model.foreground, self.roughness, foreground) * target.power[None]


class Masses(NamedTuple):
    """They adjust to other penalties than `penalty`, so the cells of a grid can share them."""

    background: Metric
    penalty: Float[AnyArray, ""]
    roughness: Float[AnyArray, "7 knot"]
    foreground: DiagonalMass


def foreground_mass(target: Target, draws: Any) -> DiagonalMass:
    model, (_, information) = target.model, target.information(draws)
    total = target.background(draws) + target.foreground(draws)
    in_a_peak = model.likelihood.information(model.counts, total, draws.parameters)
    # Any coefficient may be in a peak, so none is given less than a part of a peak's information.
    pinned = jnp.maximum(information.mean(axis=1), _LEAST_INFORMATION * in_a_peak.mean(axis=1))
    return DiagonalMass(model.foreground.basis.sum_by_knot(pinned), _roughness(model.foreground))


def _roughness(component: Component) -> Float[Array, "7 knot"]:
    return precision.to_rows(precision.roughness_bands(component.basis))


def prior_force(
    component: Component,
    roughness: Float[AnyArray, "7 knot"],
    coefficients: Float[AnyArray, "knot lane"],
) -> Float[Array, "knot lane"]:
    """−S c / σ², and the pull to the level. A force may leave out the intercept's wide prior."""
    pull = component.level_precision[:, None] * (coefficients - component.level[:, None])
    if (dense := component.dense) is not None:
        pull += contract("kd,dl->kl", dense.transposed, dense.white(coefficients))
    return -precision.times(roughness, coefficients) * (1 / component.penalty) - pull


def tune(key: PRNGKeyArray, target: Target, draws: Any) -> Masses:
    component, (information, _) = target.model.background, target.information(draws)
    metric = component_metric(component, information.mean(axis=1))
    return Masses(
        metric,
        jnp.asarray(component.penalty),
        _roughness(component),
        foreground_mass(target, draws),
    )


def step(
    key: PRNGKeyArray, point: Point, target: Target, tuning: Masses, step_size: AnyArray
) -> tuple[Point, Float[Array, " lane"]]:
    position, metric, model = point.position, tuning.background, target.model
    scale = metric.scale(target.power, tuning.penalty / model.background.penalty)
    peak_scale = tuning.foreground.scale(target)

    def move(whitened: Whitened) -> Any:
        return position._replace(
            background=position.background + metric.displacement(scale * whitened[0]),
            foreground=position.foreground + peak_scale * whitened[1],
        )

    def displace(whitened: Whitened) -> tuple[Array, Point]:
        return target.log_density(moved := target.at(move(whitened))), moved

    def force(whitened: Whitened) -> Whitened:
        on_background, on_foreground = target.likelihood_gradient(moved := move(whitened))
        on_background += prior_force(model.background, tuning.roughness, moved.background)
        on_foreground += tuning.foreground.prior_force(target, moved.foreground)
        return scale * metric.force(on_background), peak_scale * on_foreground

    shapes, start = [scale.shape, peak_scale.shape], (target.log_density(point), point)
    return leapfrog.update(key, displace, force, shapes, step_size, _LEAPFROGS, start)
