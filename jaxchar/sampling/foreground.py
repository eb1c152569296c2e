"""One update of the whole foreground, given the background."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model.arrays import AnyArray
from jaxchar.model.components import Component, Counts
from jaxchar.sampling import allowance, jump_moves, line_moves, windows
from jaxchar.sampling.curvature import information, safe_exp
from jaxchar.sampling.forces import SplineForces, spline_forces
from jaxchar.sampling.state import accepts, select
from jaxchar.sampling.tempering import Ladder
from jaxchar.sampling.windows import ForegroundTarget

LINE_MOVES_PER_SWEEP = 8
JUMPS_PER_SWEEP = 2
_LEAST_INFORMATION = 0.2


class ForegroundMoves(eqx.Module):
    lines: line_moves.LineMoves
    jumps: jump_moves.JumpMoves
    forces: SplineForces
    allowance: Float[AnyArray, " sample"]
    information: Float[AnyArray, " knot"]
    stiffness: Float[AnyArray, " knot"]

    def ridge_scale(self, component: Component, power: AnyArray) -> Float[Array, "knot lane"]:
        """How far each coefficient moves, per unit of momentum, beside the background."""
        prior = self.stiffness / component.penalty + component.level_precision
        precision = (prior + 1)[:, None] + self.information[:, None] * power[None]
        return jnp.where(component.in_use[:, None], jax.lax.rsqrt(precision), 0)


def learn(
    rng: np.random.Generator,
    counts: Counts,
    component: Component,
    coefficients: Float[np.ndarray, "knot draw"],
    background: Float[np.ndarray, "sample draw"],
    ladder: Ladder,
    heated_prior: Float[np.ndarray, "knot draw"] | float = 0.0,
) -> ForegroundMoves:
    """Learn moves from draws of the coefficients and of the background, in the order of lanes."""
    intensity = safe_exp(component.basis.design_matrix() @ coefficients)
    weights = information(intensity, background, np.asarray(counts.exposure * counts.observed))
    share = intensity / (intensity + background) * np.asarray(counts.observed)[:, None]
    power = np.resize(ladder.power, background.shape[1])
    # Any coefficient may be in a peak, so none is given less than a part of a peak's information.
    pinned = np.maximum(weights.mean(axis=1), _LEAST_INFORMATION * np.asarray(counts.columns[0]))
    return ForegroundMoves(
        line_moves.learn(rng, component, weights),
        jump_moves.learn(rng, component, coefficients, weights, share),
        spline_forces(component),
        allowance.learn(counts, component, background, intensity, power, heated_prior),
        abs(component.basis.design_matrix()).T @ pinned,
        abs(component.basis.penalty_matrix()).sum(axis=1),
    )


def update(
    key: PRNGKeyArray,
    coefficients: Float[AnyArray, "knot lane"],
    target: ForegroundTarget,
    moves: ForegroundMoves,
) -> Float[AnyArray, "knot lane"]:
    """Line moves, then jumps.

    The intercept's prior ties all windows together, so they leave it out. Each run of moves is
    reversible without it, and so is a valid proposal for a last
    Metropolis step on that prior alone.
    """
    keys = jax.random.split(key, 4)
    intercept = target.component.intercept_log_prior

    def corrected(
        key: PRNGKeyArray, new: windows.Foreground, old: windows.Foreground
    ) -> windows.Foreground:
        log_ratio = intercept(new.coefficients) - intercept(old.coefficients)
        return select(accepts(key, log_ratio), new, old)

    current = windows.evaluate(target, coefficients)
    moved = line_moves.sweep(keys[0], current, target, moves.lines, LINE_MOVES_PER_SWEEP)
    current = corrected(keys[1], moved, current)
    moved = jump_moves.sweep(keys[2], current, target, moves.jumps, JUMPS_PER_SWEEP)
    return corrected(keys[3], moved, current).coefficients
