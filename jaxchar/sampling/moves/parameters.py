"""Random-walk Metropolis of the likelihood's own parameters, such as a dispersion."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model.arrays import AnyArray
from jaxchar.sampling.state import is_accepted, scale_free_step, select, uniforms
from jaxchar.sampling.tempering import Point, Target

_LONGEST_STEP_IN_SDS, _LEAST_SD = 3.0, 0.02


def tune(key: PRNGKeyArray, target: Target, draws: Any) -> Float[Array, " parameter"]:
    return _LONGEST_STEP_IN_SDS * jnp.maximum(jnp.std(draws.parameters, axis=1), _LEAST_SD)


def step(
    key: PRNGKeyArray,
    point: Point,
    target: Target,
    tuning: Float[AnyArray, " parameter"],
    step_size: AnyArray,
) -> tuple[Point, Float[Array, " lane"]]:
    old = point.position
    uniform, chance = uniforms(key, old.parameters.dtype, old.parameters.shape, step_size.shape)
    moved = old._replace(parameters=old.parameters + tuning[:, None] * scale_free_step(uniform))
    new = target.at(moved, (point.background, point.foreground))
    accepted = is_accepted(chance, target.log_density(new) - target.log_density(point))
    return select(accepted, new, point), accepted.astype(uniform.dtype)
