"""What every kernel has: the state that it carries, what it reports, and its recipe for a run."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxchar.model.arrays import AnyArray, Tree, cast
from jaxchar.sampling.runtime import programs


class State(NamedTuple):
    """Every array of `position` ends in the lane axis: replicas within chains, coldest first."""

    position: Any
    step_size: Float[AnyArray, " lane"]
    sweep: Int[AnyArray, ""]


class Info(NamedTuple):
    """What a sweep reports of each lane.

    Attributes:
        background_acceptance, exchange_rate: Of the Hamiltonian move, and of replica exchange.
    """

    log_likelihood: Float[Array, " lane"]
    background_acceptance: Float[Array, " lane"]
    exchange_rate: Float[Array, " lane"]


def init(position: Any, step_size: float = 0.2) -> State:
    """The state of a kernel at `position`, whose arrays end in a lane axis."""
    leaf = jax.tree.leaves(position)[0]
    xp = leaf.__array_namespace__()
    return State(position, xp.full(leaf.shape[-1], step_size, leaf.dtype), xp.zeros((), "int32"))


Step = Callable[[PRNGKeyArray, State, Any, Any], tuple[State, Info]]
"""A kernel: from a key, a state, a model and its proposals to the next state."""


def as_algorithm(step: Step, model: Any, proposals: Any) -> Any:
    """A kernel as a `blackjax.SamplingAlgorithm`, with `init(position)` and `step(key, state)`.

    Args:
        step: A kernel's.
    """
    from blackjax.base import SamplingAlgorithm  # Slow to import, and needed only here.

    def start(position: Any, rng_key: PRNGKeyArray | None = None) -> Any:
        return init(position)

    def advance(rng_key: PRNGKeyArray, state: Any) -> Any:
        return step(rng_key, state, model, proposals)

    return SamplingAlgorithm(start, advance)


def is_accepted(
    uniform: Float[Array, "*shape"], log_ratio: Float[Array, "*shape"]
) -> Bool[Array, "*shape"]:
    """The Metropolis decision. A NaN ratio is refused."""
    return log_ratio > jnp.log(uniform)


def accepts(key: PRNGKeyArray, log_ratio: Float[Array, "*shape"]) -> Bool[Array, "*shape"]:
    return is_accepted(jax.random.uniform(key, log_ratio.shape, log_ratio.dtype), log_ratio)


def uniforms(key: PRNGKeyArray, dtype: DTypeLike, *shapes: tuple[int, ...]) -> list[Array]:
    """All that a move needs, in one draw: each use of a key has its own code to compile."""
    sizes = [math.prod(shape) for shape in shapes]
    # Without the barrier, XLA would copy the generator into every part's user.
    drawn = jax.lax.optimization_barrier(jax.random.uniform(key, (sum(sizes),), dtype))
    parts = jnp.split(drawn, np.cumsum(sizes[:-1], dtype=int))
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def as_normal(uniform: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Uniform numbers lie on a grid from 0, which half a step makes symmetric."""
    return math.sqrt(2) * jax.lax.erf_inv(2 * uniform - 1 + float(jnp.finfo(uniform.dtype).eps))


def as_index(uniform: Float[Array, "*shape"], choices: AnyArray | int) -> Int[Array, "*shape"]:
    scaled = uniform * jnp.asarray(choices, uniform.dtype)
    return jnp.minimum(scaled.astype("int32"), choices - 1)


def scale_free_step(uniform: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Symmetric, with a length that is log-uniform from e⁻³ to 1, to suit any curvature."""
    signed = 2 * uniform - 1
    return jnp.sign(signed) * jnp.exp(-3 * jnp.abs(signed))


def select(accepted: Bool[AnyArray, "..."], new: Tree, old: Tree) -> Tree:
    """`new` where accepted, which goes by the arrays' last axes: usually lane by lane."""
    return jax.tree.map(lambda a, b: jnp.where(jnp.broadcast_to(accepted, a.shape), a, b), new, old)


def _whole(position: Any) -> Any:
    return position


@dataclass(frozen=True)
class Recipe:
    """`start` and `tune` take a JAX key, or a NumPy generator unless `is_traceable`.

    Attributes:
        start: From `(key, model, lanes)` to scattered positions.
        tune: From `(key, model, draws, their powers, ladder, adaptation_rate)` to proposals.
        step: The kernel.
        with_scans: From `(proposals, each part's scans)` to proposals, if a model has parts.
        kept: The part of a position that is kept as a draw.
        bridged: From `(generator, model, proposals, rivals)` to proposals with a move that crosses
            between rival modes. It is costly, so only a run that has met them takes it.
    """

    start: Callable[..., Any]
    tune: Callable[..., Any]
    step: Step
    is_traceable: bool = True
    with_scans: Callable[[Any, Any], Any] | None = None
    kept: Callable[[Any], Any] = _whole
    bridged: Callable[[np.random.Generator, Any, Any, Any], Any] | None = None


def in_float64(function: Callable[..., Any], *arguments: Any) -> Any:
    """One compiled call, as NumPy. A generator becomes a key, and Python numbers are static.

    Such calls take longer to compile than to run, so XLA optimises them little.
    """

    def placed(leaf: Any) -> Any:
        if isinstance(leaf, np.random.Generator):
            data = jax.device_put(leaf.integers(2**32, size=2, dtype=np.uint32))
            return jax.random.wrap_key_data(data, impl="threefry2x32")
        return jax.device_put(cast(leaf, np.float64)) if eqx.is_array(leaf) else leaf

    compiled = programs.jit(function, **programs.quick(1))
    with jax.enable_x64(True):
        return jax.device_get(compiled(*jax.tree.map(placed, arguments)))
