"""What a run needs to know of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxchar.model.arrays import cast
from jaxchar.sampling.runtime import programs
from jaxchar.sampling.state import Step


def _whole(position: Any) -> Any:
    return position


@dataclass(frozen=True)
class Recipe:
    """`start` and `tune` take a JAX key, or a NumPy generator unless `is_traceable`.

    Attributes:
        start: From `(key, model, lanes)` to scattered positions.
        tune: From `(key, model, draws, their powers, ladder, adaptation_rate)` to proposals.
        step: The kernel.
        tempered_prior: From `(model, position)` to any log prior that takes the power too.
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
    tempered_prior: Callable[[Any, Any], Any] | None = None
    bridged: Callable[[np.random.Generator, Any, Any, Any], Any] | None = None

    def outside_jit(
        self, function: Callable[..., Any], rng: np.random.Generator, *args: Any
    ) -> Any:
        """`start` or `tune`, from and to NumPy."""
        if not self.is_traceable:
            return function(rng, *args)
        return in_float64(function, rng, *args, is_brief=function is self.start)


def in_float64(function: Callable[..., Any], *arguments: Any, is_brief: bool = False) -> Any:
    """One compiled call, as NumPy. A generator becomes a key, and Python numbers are static.

    Proposals come from factorising stiff matrices, which is worth full precision. They take
    longer to compile than to run, so XLA optimises them little, and not at all if `is_brief`.
    """

    def placed(leaf: Any) -> Any:
        if isinstance(leaf, np.random.Generator):
            data = jax.device_put(leaf.integers(2**32, size=2, dtype=np.uint32))
            return jax.random.wrap_key_data(data, impl="threefry2x32")
        return jax.device_put(cast(leaf, np.float64)) if eqx.is_array(leaf) else leaf

    compiled = programs.jit(function, **programs.quick_options(int(not is_brief)))
    with jax.enable_x64(True):
        return jax.device_get(compiled(*jax.tree.map(placed, arguments)))
