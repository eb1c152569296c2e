"""Moves of a network's backgrounds, regional mean, τ_b and φ.

Most of a lake's modes are set by the prior, and so are tied tightly to the regional mean, to φ
and to the lakes before it. Given those modes, nothing else could move. So when something changes,
each lake in turn *follows*: in the basis of its metric, every mode shifts with its conditional
prior mean by the prior's share of its precision.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model import network
from jaxchar.model.arrays import AnyArray, contract, inverse_cholesky, sum_samples
from jaxchar.model.components import to_intensity
from jaxchar.model.network import NULL_MODES, NetworkModel, NetworkPosition, SpatialFactor
from jaxchar.sampling.moves import hamiltonian
from jaxchar.sampling.moves.hamiltonian import DiagonalMass, Whitened
from jaxchar.sampling.network.target import BLOCK_ROWS, NetworkMetric, NetworkTarget
from jaxchar.sampling.state import accepts, select

_LEAPFROGS = 6
_PRIOR_RULED = 0.9  # Of modes with a larger prior share, the counts say next to nothing.
_LONGEST_DECAY_STEP, _LOG_STEP_RANGE, _DECAY_STEPS = 2.0, 4.5, 3
_TAU_LOG_STEP_SD = 1.2


def _log_density(
    target: NetworkTarget, position: NetworkPosition, factor: SpatialFactor, peaks: Array
) -> Float[Array, " lane"]:
    """Without the foregrounds' prior."""
    terms = target.terms(target.background(position), peaks, position.parameters)
    return sum_samples(terms) + network.background_log_prior(target.model, position, factor)


def _pull(factor: SpatialFactor) -> Float[Array, "lake lake lane"]:
    """The weights of earlier lakes' departures in each lake's conditional prior mean."""
    is_earlier = np.tri(len(factor.whiten), k=-1, dtype=factor.whiten.dtype)
    return -factor.whiten / factor.diagonal[:, None] * is_earlier[..., None]


def _curved(modes: Array) -> Array:
    mask = (np.arange(modes.shape[-2]) >= NULL_MODES).astype(modes.dtype)
    return modes * mask.reshape((1,) * (modes.ndim - 2) + (-1, 1))


def _follow(
    metric: NetworkMetric, share: AnyArray, pull: Array, shift: Array, push: Array
) -> Array:
    """Solve change_j = shift_j + (share of) [push_j + Σ pull_ji change_i], lake by lake."""

    def lake(changes: Array, inputs: tuple[Array, ...]) -> tuple[Array, None]:
        j, modes, to_modes, share, pull, shift, push = inputs
        mean = push + _curved(contract("li,lim->ml", pull, changes))
        change = shift + contract("ma,al->ml", modes, share * contract("am,ml->al", to_modes, mean))
        return changes.at[:, j].set(change.T), None

    number, pull = jnp.arange(len(shift)), pull.swapaxes(1, 2)
    inputs: Any = (number, metric.lakes.modes, metric.to_modes, share, pull, shift, push)
    changes, _ = jax.lax.scan(lake, jnp.zeros_like(shift).transpose(2, 0, 1), inputs)
    return changes.transpose(1, 2, 0)


def step(
    key: PRNGKeyArray,
    position: NetworkPosition,
    target: NetworkTarget,
    metric: NetworkMetric,
    mass: DiagonalMass,
    step_size: AnyArray,
) -> tuple[NetworkPosition, Array]:
    """Each move of what the lakes share, in turn. Also returns the Hamiltonian one's acceptance."""
    keys, model = jax.random.split(key, 5), target.model
    factor = network.spatial_factor(model, position.decay)
    position, acceptance = update_backgrounds(
        keys[0], position, factor, target, metric, mass, step_size
    )
    (position, factor), _ = jax.lax.scan(
        lambda current, key: (update_decay(key, *current, target, metric), None),
        (position, factor),
        jax.random.split(keys[1], _DECAY_STEPS),
    )
    position = update_regional(keys[2], position, factor, model)
    position = update_intercepts(keys[4], position, factor, model, metric.intercepts)
    return update_tau(keys[3], position, model), acceptance


def update_backgrounds(
    key: PRNGKeyArray,
    position: NetworkPosition,
    factor: SpatialFactor,
    target: NetworkTarget,
    metric: NetworkMetric,
    mass: DiagonalMass,
    step_size: AnyArray,
) -> tuple[NetworkPosition, Array]:
    """One Hamiltonian move of the regional mean, every background and every foreground."""
    model, power = target.model, target.power
    stiffness = jnp.square(factor.diagonal / metric.diagonal[:, None])[:, None]
    scale, regional_scale = metric.lakes.scale(power, stiffness), metric.regional.scale(power)
    share = stiffness * metric.lakes.prior_share[..., None] * jnp.square(scale)
    pull, peak_scale = _pull(factor), mass.scale(target)

    def move_backgrounds(regional: Array, lakes: Array) -> NetworkPosition:
        shift = metric.regional.displacement(regional_scale * regional)
        lake_shift = contract("jma,jal->jml", metric.lakes.modes, scale * lakes)
        push = shift[None] - pull.sum(axis=1)[:, None] * _curved(shift)[None]
        background = position.background + _follow(metric, share, pull, lake_shift, push)
        return position._replace(background=background, regional=position.regional + shift)

    def displace(whitened: Whitened) -> tuple[Array, NetworkPosition]:
        foreground = position.foreground + peak_scale * whitened[0]
        moved = move_backgrounds(*whitened[1:])._replace(foreground=foreground)
        peaks = to_intensity(model.foreground.basis.evaluate(foreground))
        density = _log_density(target, moved, factor, peaks)
        density += sum_samples(target.prior_terms(foreground))
        return density + model.foreground.intercept_log_prior(foreground), moved

    def knots_and_prior(regional: Array, lakes: Array) -> tuple[Array, Array]:
        moved = move_backgrounds(regional, lakes)
        knots = contract("km,jml->jkl", model.mode_coefficients, moved.background)
        prior = network.background_log_prior(model, moved, factor)
        return knots.reshape(-1, len(power)), prior

    def force(whitened: Whitened) -> Whitened:
        foreground = position.foreground + peak_scale * whitened[0]
        (knots, prior), pull_back = jax.vjp(knots_and_prior, *whitened[1:])
        # The log background is averaged over each sample, which is near enough for a force.
        peaks = to_intensity(model.foreground.basis.evaluate(foreground))
        background = to_intensity(metric.design.times(knots)[: len(peaks)])
        scores = target.scores(background, peaks, position.parameters)
        filled = jnp.pad(scores[0], ((0, -len(peaks) % BLOCK_ROWS), (0, 0)))
        on_knots = metric.design.transposed_times(filled, len(knots))
        bending = mass.prior_force(target, foreground)
        on_peaks = model.foreground.basis.sum_by_knot(scores[1]) + bending
        return peak_scale * on_peaks, *pull_back((on_knots, jnp.ones_like(prior)))

    shapes = [peak_scale.shape, regional_scale.shape, scale.shape]
    return hamiltonian.trajectory(key, displace, force, shapes, step_size, _LEAPFROGS)


def update_decay(
    key: PRNGKeyArray,
    position: NetworkPosition,
    old: SpatialFactor,
    target: NetworkTarget,
    metric: NetworkMetric,
) -> tuple[NetworkPosition, SpatialFactor]:
    """A random walk of log φ, with the backgrounds following. Keeps the factor current.

    Modes that the prior rules also stretch with their prior sd.
    """
    model, power, peaks = target.model, target.power, target.foreground(position)
    step_key, accept_key = jax.random.split(key)
    signed = jax.random.uniform(step_key, power.shape, power.dtype, -1, 1)
    log_step = _LONGEST_DECAY_STEP * jnp.sign(signed) * jnp.exp(-_LOG_STEP_RANGE * jnp.abs(signed))
    decay = position.decay * jnp.exp(log_step)
    new = network.spatial_factor(model, decay)

    departure = position.background - position.regional[None]
    old_mean, new_mean = (
        _curved(contract("jil,iml->jml", _pull(f), departure)) for f in (old, new)
    )
    stretches = (metric.lakes.prior_share > _PRIOR_RULED).astype(power.dtype)
    stretch = old.diagonal / new.diagonal
    shift = (stretch[:, None] - 1) * metric.part(stretches, departure - old_mean)
    share = jnp.maximum(metric.lakes.prior_share, stretches)[..., None]
    background = position.background + _follow(
        metric, share, _pull(new), shift, new_mean - old_mean
    )
    moved = position._replace(background=background, decay=decay)

    jacobian = log_step + (stretches.sum(axis=1)[:, None] * jnp.log(stretch)).sum(axis=0)
    log_ratio = _log_density(target, moved, new, peaks) - _log_density(target, position, old, peaks)
    return select(accepts(accept_key, log_ratio + jacobian), (moved, new), (position, old))


def update_regional(
    key: PRNGKeyArray, position: NetworkPosition, factor: SpatialFactor, model: NetworkModel
) -> NetworkPosition:
    """μ_0 and μ_b from their conjugate normal."""
    whiten, background = factor.whiten, position.background
    weight = contract("ijl,il->jl", whiten, whiten.sum(axis=1))  # The precision's row sums.
    null = jnp.stack(
        [position.tau**-2, jnp.broadcast_to(1 / model.trend_variance, position.tau.shape)]
    )
    roughness = model.mode_roughness[NULL_MODES:, None]
    precision = jnp.concatenate([len(background) * null, roughness * weight.sum(axis=0)[None]])
    precision += 1 / model.regional_variance[:, None]
    curved = roughness * contract("jl,jml->ml", weight, background[:, NULL_MODES:])
    total = jnp.concatenate([null * background[:, :NULL_MODES].sum(axis=0), curved])
    noise = jax.random.normal(key, total.shape, total.dtype)
    return position._replace(regional=total / precision + noise * jax.lax.rsqrt(precision))


def update_intercepts(
    key: PRNGKeyArray,
    position: NetworkPosition,
    factor: SpatialFactor,
    model: NetworkModel,
    direction: Float[AnyArray, "lake mode"],
) -> NetworkPosition:
    """A random walk of log τ_b in its marginal, and then the steps along `direction`, given τ_b.

    An intercept is a background's mean over the whole period. A short record's lies mostly where it
    has no samples, so it follows τ_b, and given the intercepts τ_b could only creep. Each lake's
    `direction` changes its intercept and none of its samples. Along those the posterior is the
    Gaussian prior, so the likelihood is not needed.
    """
    keys, lakes, tau = jax.random.split(key, 2), len(direction), position.tau
    departure = position.background - position.regional[None]
    level, trend, offset = direction[:, :1], direction[:, 1:2], departure[:, 0]

    # Without the intercepts' prior, the steps' log density is t′ `slope` − t′ `stiffness` t / 2.
    among = contract("ijl,ikl->jkl", factor.whiten, factor.whiten)
    bending = direction * model.mode_roughness[None]
    stiffness = among * contract("jm,km->jk", bending, direction)[..., None]
    slope = -(among * contract("jm,kml->jkl", bending, departure)).sum(axis=1)
    slope -= trend * departure[:, 1] / model.trend_variance
    diagonal = jnp.where(level == 0, 1, jnp.square(trend) / model.trend_variance)
    identity = jnp.eye(lakes, dtype=tau.dtype)[..., None]

    def given(tau: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        weight = tau[None] ** -2
        root = inverse_cholesky(
            stiffness + identity * (diagonal + jnp.square(level) * weight)[None]
        )
        white = contract("ijl,jl->il", root, slope - level * offset * weight)
        terms = jnp.log(jnp.diagonal(root).T) + (jnp.square(white) - weight * offset**2) / 2
        return terms.sum(axis=0) + (1 - lakes) * jnp.log(tau), (tau, root, white)

    normal = jax.random.normal(keys[0], (lakes + 1, len(tau)), tau.dtype)
    walked = tau * jnp.exp(_TAU_LOG_STEP_SD * normal[0])
    density, candidates = jax.lax.map(given, jnp.stack([tau, walked]))
    accepted = accepts(keys[1], density[1] - density[0]) & network.within(walked, model.tau_bounds)
    tau, root, white = select(accepted, *(tuple(a[i] for a in candidates) for i in (1, 0)))
    steps = contract("ijl,il->jl", root, white + normal[1:])
    background = position.background + direction[..., None] * steps[:, None]
    return position._replace(background=background, tau=tau)


def update_tau(
    key: PRNGKeyArray, position: NetworkPosition, model: NetworkModel
) -> NetworkPosition:
    """τ_b from its conjugate form, if that falls within the prior's bounds; then a short walk.

    The walk keeps τ_b moving where its posterior is pressed against a bound.
    """
    keys = jax.random.split(key, 2)
    lakes, tau = len(position.background), position.tau
    squares = jnp.square(position.background[:, 0] - position.regional[:1]).sum(axis=0)
    normal = jax.random.normal(keys[0], (lakes, len(tau)), tau.dtype)
    drawn = jnp.sqrt(squares / jnp.square(normal[1:]).sum(axis=0))
    tau = jnp.where(network.within(drawn, model.tau_bounds), drawn, tau)
    log_step = normal[0] / float(np.sqrt(2 * lakes))
    walked = tau * jnp.exp(log_step)
    log_ratio = (1 - lakes) * log_step - 0.5 * squares * (walked**-2 - tau**-2)
    accepted = accepts(keys[1], log_ratio) & network.within(walked, model.tau_bounds)
    return position._replace(tau=jnp.where(accepted, walked, tau))
