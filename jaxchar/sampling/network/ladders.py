"""The network's recipe: a ladder for each lake, and the network's state as one more rung.

    π = p(network | counts) × Π_lakes Π_replicas π_β(lake | its counts, its interim prior)

The network's posterior is a factor of that, so its draws are exact. Each lake's ladder runs the
single-lake kernel, with its own powers and number of scans, and finds that lake's modes. A swap
hands them to the network, whose own moves carry only what the lakes share.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxchar.model import network
from jaxchar.model.arrays import AnyArray, stack, take_rows
from jaxchar.model.components import DensePrior
from jaxchar.model.lake import LakeModel, LakePosition
from jaxchar.model.network import NetworkPosition
from jaxchar.sampling import lake_kernel, network_kernel
from jaxchar.sampling.moves import hamiltonian, stretches
from jaxchar.sampling.network import background, interim
from jaxchar.sampling.network.interim import Member
from jaxchar.sampling.network.lakes import Batch, SplitNetwork, pick, with_prior
from jaxchar.sampling.network.target import (
    NetworkMetric,
    NetworkTarget,
    given_parameters,
    learn_metric,
)
from jaxchar.sampling.runtime.devices import on_every_core
from jaxchar.sampling.runtime.rivals import Rivals
from jaxchar.sampling.state import Info, Recipe, State, in_float64
from jaxchar.sampling.tempering import Ladder, Target

_SWEEPS_PER_SWAP = 2  # Even, so that each turn tries both the even and the odd pairs of replicas.
_FIRST_STEP_SIZE = 0.2
# A rough start fits so badly that its swaps fail, so early in warm-up the network copies the lakes.
_SETTLING_SWEEPS = 150


class Replicas(NamedTuple):
    """A batch of lakes' ladders. `power` is kept with them, for tuning."""

    position: LakePosition
    step_size: Float[AnyArray, "*lake lane"]
    power: Float[AnyArray, "*lake lane"]


class JointState(NamedTuple):
    """The network's state; and each lake's log likelihood, and its last rate of swaps."""

    network: NetworkPosition
    parameters: Float[AnyArray, "lake parameter *lanes"]
    log_likelihood: Float[AnyArray, "lake *lanes"]
    swapped: Float[AnyArray, "lake *lanes"]


class Position(NamedTuple):
    """A chain has one `joint`, repeated in each of its replicas' lanes."""

    joint: JointState
    replicas: tuple[Replicas, ...]


class LakeProposals(NamedTuple):
    """`bridge` is tried `crossings` times in a turn: never, where the chains have always agreed."""

    prior: DensePrior
    transport: interim.Transport
    proposals: lake_kernel.Proposals
    bridge: stretches.Bridge | None = None
    crossings: Int[AnyArray, "*lake"] | None = None


class JointProposals(eqx.Module):
    """`scans` is each lake's turns in a sweep. Of `ladder`, only the length matters."""

    lakes: tuple[LakeProposals, ...]
    mass: hamiltonian.DiagonalMass
    metric: NetworkMetric
    scans: Int[AnyArray, " lake"]
    ladder: Ladder
    adaptation_rate: Float[AnyArray, ""]


def start(rng: np.random.Generator, model: SplitNetwork, lanes: int) -> Position:
    region = network_kernel.scattered_start(rng, model.network, lanes)
    lakes = len(model.network.penalty)
    parameters = rng.normal(size=(lakes, len(model.likelihood.names), lanes))
    ones = np.ones((lakes, lanes))
    joint = JointState(region, parameters, 0 * ones, 0 * ones)
    replicas = []
    for batch in model.batches:
        power = ones[batch.lake]
        replicas.append(Replicas(_as_lakes(model, joint, batch), _FIRST_STEP_SIZE * power, power))
    return Position(joint, tuple(replicas))


def _as_lakes(model: SplitNetwork, joint: JointState, batch: Batch) -> LakePosition:
    """The network's state, as the ladders of these lakes would hold it."""
    return LakePosition(
        np.asarray(model.network.mode_coefficients) @ joint.network.background[batch.lake],
        np.pad(joint.network.foreground, ((0, 1), (0, 0)))[batch.knots],
        joint.parameters[batch.lake],
    )


def _target(model: SplitNetwork, joint: JointState) -> NetworkTarget:
    joined = given_parameters(model.network, model.likelihood, joint.parameters)
    return NetworkTarget(
        joined, jnp.ones_like(joint.network.tau), jnp.zeros_like(joined.counts.exposure)
    )


def _tune_joint(
    model: SplitNetwork, draws: JointState
) -> tuple[hamiltonian.DiagonalMass, Array, Array]:
    """The foregrounds' masses, and each count's mean information and score for the background."""
    target, region = _target(model, draws), draws.network
    curves = target.background(region), target.foreground(region)
    return (
        hamiltonian.foreground_mass(target, region),
        target.information(region)[0].mean(axis=1),
        target.scores(*curves, region.parameters)[0].mean(axis=1),
    )


def tune(
    rng: np.random.Generator,
    model: SplitNetwork,
    draws: Position,
    power: Any,
    ladder: Ladder,
    rate: Any,
) -> JointProposals:
    joint = jax.tree.map(lambda a: a[..., :: ladder.replicas], draws.joint)
    mass, information, score = in_float64(_tune_joint, model, joint)
    interims = list(interim.learn_interims(model.network, joint.network, information, score))

    each_lake = [
        pick((batch, replicas), row)
        for batch, replicas in zip(model.batches, draws.replicas, strict=True)
        for row in range(len(batch.lake))
    ]

    def for_lake(picked: tuple[Batch, Replicas], rng: np.random.Generator) -> LakeProposals:
        lake, replicas = picked
        prior, transport = interims[lake.lake]
        given = (with_prior(lake.model, prior), replicas.position, replicas.power, ladder, rate)
        tuned = in_float64(lake_kernel.tune_with_ladder, rng, *given)
        return LakeProposals(prior, transport, tuned)

    learnt = iter(on_every_core(for_lake, each_lake, rng.spawn(len(each_lake))))
    lakes = tuple(stack([next(learnt) for _ in batch.lake]) for batch in model.batches)
    metric = learn_metric(model.network, joint.network, information)
    return JointProposals(lakes, mass, metric, np.ones(len(interims), int), ladder, rate)


def bridged(
    rng: np.random.Generator, model: SplitNetwork, proposals: JointProposals, rivals: Rivals
) -> JointProposals:
    sample_lake = np.asarray(model.network.sample_lake)[: len(rivals.disputed)]

    def for_lake(lake: Batch, tuned: LakeProposals, rng: np.random.Generator) -> Any:
        draws = _as_lakes(model, rivals.position.joint, lake)
        in_lake = Rivals(draws, rivals.disputed[sample_lake == lake.lake])
        return lake_kernel.learn_bridge(rng, with_prior(lake.model, tuned.prior), in_lake)

    lakes = []
    for batch, tuned in zip(model.batches, proposals.lakes, strict=True):
        is_wanted = np.isin(batch.lake, sample_lake[rivals.disputed > 0])
        if len(rows := np.flatnonzero(is_wanted).tolist()):
            wanted = zip(*(pick((batch, tuned), row) for row in rows), strict=True)
            bridges = on_every_core(for_lake, *wanted, rng.spawn(len(rows)))
            # The others hold a copy that they never use.
            bridge = stack([bridges[number] for number in np.cumsum(is_wanted) - 1])
            tuned = tuned._replace(bridge=bridge, crossings=_SWEEPS_PER_SWAP * is_wanted)
        lakes.append(tuned)
    return dataclasses.replace(proposals, lakes=tuple(lakes))


def _advance_lake(
    key: PRNGKeyArray, model: LakeModel, replicas: Replicas, tuned: LakeProposals
) -> Replicas:
    proposals, bridge, crossings = tuned.proposals, tuned.bridge, tuned.crossings
    power = proposals.ladder.lane_power(len(replicas.power))
    state = State(replicas.position, replicas.step_size, jnp.zeros((), "int32"))
    if bridge is not None and crossings is not None:
        key, *others = jax.random.split(key, 1 + _SWEEPS_PER_SWAP)
        keys, target = jnp.stack(others), Target(model, power, proposals.correction)

        def cross(number: Array, state: State) -> State:
            point = target.at(state.position)
            point, _ = stretches.step(keys[number], point, target, bridge, state.step_size)
            return state._replace(position=point.position)

        state = jax.lax.fori_loop(jnp.zeros_like(crossings), crossings, cross, state)

    def sweep(state: State, key: PRNGKeyArray) -> tuple[State, None]:
        return lake_kernel.step(key, state, model, proposals)[0], None

    state, _ = jax.lax.scan(sweep, state, jax.random.split(key, _SWEEPS_PER_SWAP))
    return Replicas(state.position, state.step_size, power)


def update_lakes(
    key: PRNGKeyArray,
    model: SplitNetwork,
    proposals: JointProposals,
    joint: JointState,
    ladders: tuple[Replicas, ...],
    sweep: AnyArray,
) -> tuple[JointState, tuple[Replicas, ...]]:
    """A lake's turn is some sweeps of its ladder, and then a swap with the network."""
    factor = network.spatial_factor(model.network, joint.network.decay)
    replicas = proposals.ladder.replicas
    is_settling = jnp.logical_and(proposals.adaptation_rate > 0, sweep < _SETTLING_SWEEPS)

    def visit(region: NetworkPosition, inputs: tuple[Any, ...]) -> tuple[NetworkPosition, tuple]:
        lake, tuned, rungs, member = inputs
        lake = dataclasses.replace(lake, model=with_prior(lake.model, tuned.prior))
        lake_key = jax.random.fold_in(key, lake.lake)

        def turn(number: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            region, rungs, member, _, swaps = carry
            sweep_key, swap_key = jax.random.split(jax.random.fold_in(lake_key, number))
            rungs = _advance_lake(sweep_key, lake.model, rungs, tuned)
            cold = jax.tree.map(lambda a: a[..., ::replicas], rungs.position)
            (region, member, fit, cold), swapped = interim.swap(
                swap_key,
                model.network,
                factor,
                lake,
                tuned.transport,
                region,
                member,
                cold,
                is_settling,
            )
            position = jax.tree.map(lambda a, b: a.at[..., ::replicas].set(b), rungs.position, cold)
            swaps += swapped.astype(fit.dtype)
            return region, rungs._replace(position=position), member, fit, swaps

        turns, zero = take_rows(proposals.scans, lake.lake), jnp.zeros_like(region.tau)
        region, rungs, member, fit, swaps = jax.lax.fori_loop(
            jnp.zeros_like(turns), turns, turn, (region, rungs, member, zero, zero)
        )
        return region, (rungs, member, fit, swaps / turns.astype(swaps.dtype))

    foreground = jnp.pad(joint.network.foreground, ((0, 1), (0, 0)))
    region, moved = joint.network._replace(foreground=foreground[:0]), []
    by_lake: tuple[Any, ...] = joint[1:]
    for batch, tuned, rungs in zip(model.batches, proposals.lakes, ladders, strict=True):
        members = Member(
            take_rows(foreground, batch.knots), take_rows(joint.parameters, batch.lake)
        )
        region, (rungs, members, *info) = jax.lax.scan(
            visit, region, (batch, tuned, rungs, members)
        )
        foreground = foreground.at[batch.knots].set(members.foreground).at[-1].set(0)
        by_lake = tuple(
            jnp.asarray(values).at[batch.lake].set(new)
            for values, new in zip(by_lake, (members.parameters, *info), strict=True)
        )
        moved.append(rungs)
    return JointState(region._replace(foreground=foreground[:-1]), *by_lake), tuple(moved)


def step(
    key: PRNGKeyArray, state: State, model: SplitNetwork, proposals: JointProposals
) -> tuple[State, Info]:
    """One sweep: what the lakes share, and then each lake."""
    shared_key, lakes_key = jax.random.split(key)
    replicas = proposals.ladder.replicas
    joint, step_size = jax.tree.map(
        lambda a: a[..., ::replicas], (state.position.joint, state.step_size)
    )
    target, metric, mass = _target(model, joint), proposals.metric, proposals.mass
    region, acceptance = background.step(shared_key, joint.network, target, metric, mass, step_size)
    joint, ladders = joint._replace(network=region), state.position.replicas
    joint, ladders = update_lakes(lakes_key, model, proposals, joint, ladders, state.sweep)
    rate = _SWEEPS_PER_SWAP * proposals.adaptation_rate
    step_size = hamiltonian.adapt(step_size, acceptance, rate)
    info = Info(joint.log_likelihood.sum(axis=0), acceptance, joint.swapped.mean(axis=0))
    joint, step_size, info = jax.tree.map(
        lambda a: a.repeat(replicas, axis=-1), (joint, step_size, info)
    )
    return State(Position(joint, ladders), step_size, state.sweep + 1), info


def with_scans(proposals: JointProposals, scans: Int[AnyArray, " lake"]) -> JointProposals:
    return eqx.tree_at(lambda p: p.scans, proposals, scans)


def kept(position: Position) -> Position:
    return position._replace(replicas=())


RECIPE = Recipe(
    start, tune, step, is_traceable=False, with_scans=with_scans, kept=kept, bridged=bridged
)
