"""A lake's state in the network changes places with the cold replica of its own ladder.

Foregrounds and likelihood parameters are exchanged whole, so their priors cancel. Backgrounds
exchange their white coordinates along the directions that the counts inform. That is its own
inverse, and keeps volume, so the ratio is that of the two densities' product.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxchar.model import lake, network
from jaxchar.model.arrays import AnyArray, contract, take_rows
from jaxchar.model.components import to_intensity
from jaxchar.model.lake import LakePosition
from jaxchar.model.network import NetworkModel, NetworkPosition, SpatialFactor
from jaxchar.sampling.kernels.network.interim import Transport, Whitening
from jaxchar.sampling.kernels.network.lakes import Batch
from jaxchar.sampling.state import accepts, select


class Member(NamedTuple):
    """What belongs to one lake alone in the network's state."""

    foreground: Float[AnyArray, "*lake knot chain"]
    parameters: Float[AnyArray, "*lake parameter chain"]


def swap(
    key: PRNGKeyArray,
    model: NetworkModel,
    factor: SpatialFactor,
    one: Batch,
    transport: Transport,
    region: NetworkPosition,
    member: Member,
    cold: LakePosition,
    is_settling: Bool[Array, ""],
) -> tuple[
    tuple[NetworkPosition, Member, Float[Array, " chain"], LakePosition], Bool[Array, " chain"]
]:
    """The network's state, the lake's log likelihood there, the cold replica, and who swapped.

    `one.model` has its interim prior. The foreground of `region` is not used. While
    `is_settling`, which is not exact, the network takes the lake's state even if that is refused.
    """
    modes = jnp.concatenate([region.background, region.regional[None]])
    near = take_rows(modes, transport.rows)
    gap = _white(transport.own, cold.background)
    gap -= _white(transport.network, near.reshape(-1, near.shape[-1]))
    change = contract("vd,dc->vc", transport.network.move, gap).reshape(near.shape)
    modes = modes.at[transport.rows].add(change)
    new = (
        region._replace(background=modes[:-1], regional=modes[-1]),
        Member(cold.foreground, cold.parameters),
        LakePosition(cold.background - contract("vd,dc->vc", transport.own.move, gap), *member),
    )

    def densities(region: NetworkPosition, member: Member, cold: LakePosition) -> tuple[Array, ...]:
        own = one.model
        knots = contract(
            "km,mc->kc", model.mode_coefficients, take_rows(region.background, one.lake)
        )
        intensity = one.support.mean_intensity(knots[None])
        intensity += to_intensity(own.foreground.basis.evaluate(member.foreground))
        return (
            own.likelihood.log_likelihood(own.counts, intensity, member.parameters),
            network.background_log_prior(model, region, factor),
            lake.log_likelihood(own, cold),
            own.background.log_prior(cold.background),
        )

    before, after = densities(region, member, cold), densities(*new)
    swapped = accepts(key, (jnp.stack(after) - jnp.stack(before)).sum(axis=0))
    taken = select(swapped | is_settling, (*new[:2], after[0]), (region, member, before[0]))
    return (*taken, select(swapped, new[2], cold)), swapped


def _white(
    whitening: Whitening, values: Float[AnyArray, "value chain"]
) -> Float[Array, "direction chain"]:
    return contract("dv,vc->dc", whitening.read, values - whitening.centre[:, None])
