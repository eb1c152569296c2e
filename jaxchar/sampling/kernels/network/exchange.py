"""Replica exchange for a network: lake by lake, and of the region with the lakes tied to it.

A lake's *block* is its foreground and those modes of its background that the counts inform. The
*region* is all the rest. In a pair of replicas, a lake is *crossed* if each of its two blocks has
gone over to the other's region, following the change in the regional mean by the prior's share.
The pair is *turned* if the two regions have changed powers. One evaluation of the crossed
likelihoods then gives the density of every arrangement.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxchar.model.arrays import contract, sum_rows, take_rows
from jaxchar.model.network import NetworkModel, NetworkPosition, SpatialFactor
from jaxchar.sampling.kernels.network.background import PRIOR_RULED, NetworkMetric, lake_fits
from jaxchar.sampling.kernels.network.bias import Bias
from jaxchar.sampling.kernels.network.target import NetworkTarget
from jaxchar.sampling.state import select
from jaxchar.sampling.tempering.target import tempered


class _Gains(NamedTuple):
    """Changes in a pair's log density, held in both of its lanes."""

    cross: Float[Array, "lake lane"]  # From crossing one lake alone.
    coupling: Float[Array, "lake lake lane"]  # Lost by crossing both of two; zero diagonal.
    turn: Float[Array, "lake lane"]  # From turning, for a lake that is not crossed.
    turn_crossed: Float[Array, "lake lane"]


def exchange(
    key: PRNGKeyArray,
    position: NetworkPosition,
    factor: SpatialFactor,
    target: NetworkTarget,
    metric: NetworkMetric,
    bias: Bias,
    partner: Int[Array, " lane"],
) -> tuple[NetworkPosition, Array, Array]:
    """Returns the positions, their log likelihoods and the share of lakes that changed power."""
    model, power, peaks = target.model, target.power, target.foreground(position)
    share = metric.lakes.prior_share
    informed = (share < PRIOR_RULED).astype(power.dtype)
    regional_gap = position.regional[:, partner] - position.regional
    change = metric.part(informed, position.background[..., partner] - position.background)
    change -= metric.part(informed * share, jnp.broadcast_to(regional_gap, change.shape))
    fit, corrected = lake_fits(target, bias, position.background, peaks)
    new_fit, new_corrected = lake_fits(
        target, bias, position.background + change, peaks[:, partner]
    )

    # Heating the foreground's prior is the same as correcting for what it costs.
    prior = sum_rows(
        model.foreground.local_log_prior(position.foreground), model.knot_lake, len(fit)
    )
    corrected, new_corrected = corrected - prior, new_corrected - prior[:, partner]

    prior_gain, coupling = _prior_gains(model, position, factor, change)
    heating = (power[partner] - power)[None]
    own = _Gains(
        prior_gain + tempered(power, new_fit - fit, new_corrected - corrected),
        coupling,
        heating * (fit - corrected),
        heating * (new_fit - new_corrected),
    )
    gains = _Gains(*(gain + gain[..., partner] for gain in own))
    turn_key, cross_key = jax.random.split(key)
    turned, crossed = _turn(turn_key, gains, partner)
    crossed = _cross(cross_key, gains, partner, turned, crossed)

    by_knot = take_rows(crossed, model.knot_lake) > 0
    position = position._replace(
        background=position.background + crossed[:, None] * change,
        foreground=jnp.where(by_knot, position.foreground[:, partner], position.foreground),
    )
    result = position, jnp.where(crossed > 0, new_fit, fit).sum(axis=0)
    position, total = select(turned, jax.tree.map(lambda a: a[..., partner], result), result)
    moved = jnp.where(turned, 1 - crossed.mean(axis=0), crossed.mean(axis=0))
    return position, total, jnp.where(partner == jnp.arange(len(partner), dtype="int32"), 0, moved)


def _prior_gains(
    model: NetworkModel, position: NetworkPosition, factor: SpatialFactor, change: Array
) -> tuple[Float[Array, "lake lane"], Float[Array, "lake lake lane"]]:
    """The log prior's gain from each lake's `change` alone, and its loss from each two together."""
    departure = position.background - position.regional[None]
    growth = change * (2 * departure + change)
    gain = -0.5 * (
        growth[:, 0] / jnp.square(position.tau)[None] + growth[:, 1] / model.trend_variance
    )
    precision = contract("ijl,ikl->jkl", factor.whiten, factor.whiten)
    rough_change = model.mode_roughness[None, :, None] * change
    gain -= (rough_change * contract("jkl,kml->jml", precision, departure)).sum(axis=1)
    coupling = precision * contract("jml,kml->jkl", rough_change, change)
    others = 1 - jnp.eye(len(gain), dtype=gain.dtype)
    return gain - 0.5 * jnp.diagonal(coupling).T, others[..., None] * coupling


def _pair_uniforms(key: PRNGKeyArray, like: Array, partner: Array) -> Array:
    first = jnp.minimum(jnp.arange(len(partner), dtype=partner.dtype), partner)
    return jax.random.uniform(key, like.shape, like.dtype)[..., first]


def _turn(
    key: PRNGKeyArray, gains: _Gains, partner: Array
) -> tuple[Bool[Array, " lane"], Float[Array, "lake lane"]]:
    """Turn each pair, while every lake chooses whether to go with its region or keep its power.

    Long lakes are tied too tightly to the regional mean to cross, and turning all lakes at once
    costs too much. Each lake's choice is a Gibbs draw given those before it; the way back takes
    them in the opposite order, which leaves only their normalising sums in the ratio.
    """
    order_key, choice_key, accept_key = jax.random.split(key, 3)
    lakes = jnp.arange(len(gains.cross))
    order = jnp.where(jax.random.bernoulli(order_key), lakes, lakes[::-1])
    uniforms = _pair_uniforms(choice_key, gains.cross, partner)

    def choose(crossed: Array, j: Array) -> tuple[Array, Array]:
        cross = gains.cross[j] - (gains.coupling[j] * crossed).sum(axis=0)
        log_odds = cross + gains.turn_crossed[j] - gains.turn[j]
        chosen = (uniforms[j] < jax.nn.sigmoid(log_odds)).astype(crossed.dtype)
        log_ratio = gains.turn[j] + jax.nn.softplus(log_odds) - jax.nn.softplus(cross)
        return crossed.at[j].set(chosen), log_ratio

    crossed, log_ratios = jax.lax.scan(choose, jnp.zeros_like(gains.cross), order)
    log_ratio = log_ratios.sum(axis=0)
    turned = jnp.log(_pair_uniforms(accept_key, log_ratio, partner)) < log_ratio
    return turned, jnp.where(turned[None], crossed, 0)


def _cross(
    key: PRNGKeyArray, gains: _Gains, partner: Array, turned: Array, crossed: Array
) -> Float[Array, "lake lane"]:
    """A Metropolis step for each lake in turn; the prior couples it to the choices before."""
    alone = gains.cross + jnp.where(turned[None], gains.turn_crossed - gains.turn, 0)
    thresholds = jnp.log(_pair_uniforms(key, alone, partner))

    def toggle(crossed: Array, j: Array) -> tuple[Array, None]:
        direction = 1 - 2 * crossed[j]
        gain = direction * (alone[j] - (gains.coupling[j] * crossed).sum(axis=0))
        return crossed.at[j].add(jnp.where(thresholds[j] < gain, direction, 0)), None

    return jax.lax.scan(toggle, crossed, jnp.arange(len(alone)))[0]
