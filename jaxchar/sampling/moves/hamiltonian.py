"""Hamiltonian Monte Carlo of the background, with the foreground free to make room for it.

Under a broad hump only the sum of the two is known. Alternating between them would creep along
that ridge; momentum runs along it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model.arrays import AnyArray, contract, sum_samples
from jaxchar.model.components import Component
from jaxchar.sampling import precision
from jaxchar.sampling.precision import Metric, component_metric
from jaxchar.sampling.state import as_normal, is_accepted, select, uniforms
from jaxchar.sampling.tempering import Point, Target

_TARGET_ACCEPTANCE = 0.7
_LEAPFROGS_AMONG_PINNED_PEAKS, _LEAPFROGS = 4, 10
_LEAST_INFORMATION = 0.2

Whitened = tuple[Float[Array, "... lane"], ...]
Displace = Callable[[Whitened], tuple[Float[Array, " lane"], Any]]
"""From a whitened displacement to the log density there, and whatever the caller wants kept."""


def trajectory(
    key: PRNGKeyArray,
    displace: Displace,
    force: Callable[[Whitened], Whitened],
    shapes: Sequence[tuple[int, ...]],
    step_size: AnyArray,
    leapfrogs: int,
    start: tuple[Array, Any] | None = None,
) -> tuple[Any, Float[Array, " lane"]]:
    """From displacement zero. Returns what `displace` keeps at the end, and P(acceptance).

    `force` stands for the gradient of `displace`. Any function of the position alone is exact.
    `start` is what `displace` gives at zero, if that is known.
    """
    lanes = len(step_size)
    jitter, chance, *parts = uniforms(key, step_size.dtype, (lanes,), (lanes,), *shapes)
    momentum, step = tuple(map(as_normal, parts)), step_size * (0.5 + jitter)

    def advanced(values: Whitened, rates: Whitened, time: AnyArray) -> Whitened:
        return jax.tree.map(lambda v, r: v + jnp.broadcast_to(time, r.shape) * r, values, rates)

    # It begins and ends with half a drift, and so needs one force for each leapfrog.
    def leapfrog(i: Array, carry: tuple[Whitened, Whitened]) -> tuple[Whitened, Whitened]:
        where, velocity = carry
        velocity = advanced(velocity, force(where), step)
        return advanced(where, velocity, jnp.where(i == leapfrogs - 1, 0.5 * step, step)), velocity

    origin = jax.tree.map(jnp.zeros_like, momentum)
    first = advanced(origin, momentum, 0.5 * step), momentum
    where, velocity = jax.lax.fori_loop(0, leapfrogs, leapfrog, first)
    if start is None:  # As passes of one loop, so that the density is compiled once.
        ends = jax.lax.map(displace, jax.tree.map(lambda *a: jnp.stack(a), origin, where))
        start, end = (jax.tree.map(lambda a, i=i: a[i], ends) for i in range(2))
    else:
        end = displace(where)
    kinetic = sum(
        0.5 * sum_samples((jnp.square(new) - jnp.square(old)).reshape(-1, lanes))
        for new, old in zip(velocity, momentum, strict=True)
    )
    log_ratio = end[0] - start[0] - kinetic
    probability = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)))
    return select(is_accepted(chance, log_ratio), end[1], start[1]), probability


def adapt(step_size: AnyArray, acceptance: Array, rate: AnyArray) -> Array:
    """For warm-up. A rate of zero leaves the step size, and so the target, untouched."""
    return jnp.exp(rate * (acceptance - _TARGET_ACCEPTANCE)) * step_size


class DiagonalMass(NamedTuple):
    """Of the foreground's coefficients. `roughness` holds the rows of S."""

    information: Float[AnyArray, " knot"]
    roughness: Float[AnyArray, "7 knot"]

    def scale(self, target: Target) -> Float[Array, "knot lane"]:
        component = target.model.foreground
        bending = jnp.abs(self.roughness).sum(axis=0)[:, None] / component.penalty.reshape(1, -1)
        others = component.level_precision + 1 + self.information
        mass = (bending + others[:, None]) * target.power[None]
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
    return -precision.times(roughness, coefficients) * (1 / component.penalty.reshape(1, -1)) - pull


def tune(key: PRNGKeyArray, target: Target, draws: Any) -> Masses:
    component, (information, _) = target.model.background, target.information(draws)
    metric = component_metric(component, information.mean(axis=1))
    penalty = jnp.asarray(component.penalty)
    return Masses(metric, penalty, _roughness(component), foreground_mass(target, draws))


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
    leapfrogs = _LEAPFROGS_AMONG_PINNED_PEAKS if model.likelihood.pins_peaks else _LEAPFROGS
    return trajectory(key, displace, force, shapes, step_size, leapfrogs, start)
