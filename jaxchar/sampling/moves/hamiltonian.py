"""Hamiltonian Monte Carlo of the background, with the foreground free to make room for it.

Under a broad hump only the sum of the two is known. Alternating between them would creep along
that ridge; momentum runs along it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model.arrays import AnyArray
from jaxchar.sampling.moves import leapfrog
from jaxchar.sampling.moves.leapfrog import Whitened
from jaxchar.sampling.moves.metric import Metric, component_metric
from jaxchar.sampling.moves.precision import prior_bands
from jaxchar.sampling.state import State
from jaxchar.sampling.tempering.target import Target

_LEAPFROGS = 4
_LEAST_INFORMATION = 0.2
_ROW_SUM_OVER_DIAGONAL = 2.3  # Of a spline's penalty, so its stiffest mode stays stable.


class DiagonalMass(NamedTuple):
    """Of the foreground's coefficients. `stiffness` is for a penalty of 1."""

    information: Float[AnyArray, " knot"]
    stiffness: Float[AnyArray, " knot"]

    def scale(self, target: Target) -> Float[Array, "knot lane"]:
        component = target.model.foreground
        prior = self.stiffness / component.penalty + component.level_precision
        mass = (prior + 1)[:, None] + self.information[:, None] * target.power[None]
        return jnp.where(component.in_use[:, None], jax.lax.rsqrt(mass), 0)


class Masses(NamedTuple):
    """They adjust to other penalties than `penalty`, so the cells of a grid can share them."""

    background: Metric
    penalty: Float[AnyArray, ""]
    foreground: DiagonalMass


def foreground_mass(target: Target, draws: Any) -> DiagonalMass:
    model, (_, information) = target.model, target.information(draws)
    total = target.background(draws) + target.foreground(draws)
    in_a_peak = model.likelihood.information(model.counts, total, draws.parameters)
    # Any coefficient may be in a peak, so none is given less than a part of a peak's information.
    pinned = jnp.maximum(information.mean(axis=1), _LEAST_INFORMATION * in_a_peak.mean(axis=1))
    component = model.foreground
    bending = (prior_bands(component)[0] - component.level_precision) * component.penalty
    return DiagonalMass(
        component.basis.sum_by_knot(pinned), _ROW_SUM_OVER_DIAGONAL * jnp.maximum(bending, 0)
    )


def tune(key: PRNGKeyArray, target: Target, draws: Any) -> Masses:
    component, (information, _) = target.model.background, target.information(draws)
    metric = component_metric(component, information.mean(axis=1))
    return Masses(metric, jnp.asarray(component.penalty), foreground_mass(target, draws))


def step(
    key: PRNGKeyArray, state: State, target: Target, tuning: Masses
) -> tuple[Any, Float[Array, " lane"]]:
    position, metric = state.position, tuning.background
    scale = metric.scale(target.power, tuning.penalty / target.model.background.penalty)
    peak_scale = tuning.foreground.scale(target)

    def move(whitened: Whitened) -> Any:
        return position._replace(
            background=position.background + metric.displacement(scale * whitened[0]),
            foreground=position.foreground + peak_scale * whitened[1],
        )

    def displace(whitened: Whitened) -> tuple[Array, Any]:
        return target.log_density(moved := move(whitened)), moved

    def force(whitened: Whitened) -> Whitened:
        on_background, on_foreground = target.gradient(move(whitened))
        return scale * metric.force(on_background), peak_scale * on_foreground

    shapes = [scale.shape, peak_scale.shape]
    return leapfrog.update(key, displace, force, shapes, state.step_size, _LEAPFROGS)
