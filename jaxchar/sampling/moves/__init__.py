"""Moves of the spline model. Each is one file, with the two functions of `Move`."""

from typing import Any, Protocol, runtime_checkable

from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.sampling.state import State
from jaxchar.sampling.tempering.target import Target


@runtime_checkable
class Move(Protocol):
    def tune(self, key: PRNGKeyArray, target: Target, draws: Any) -> Any:
        """Arrays for `step`, learnt from warm-up `draws`, one in each lane of `target`."""

    def step(
        self, key: PRNGKeyArray, state: State, target: Target, tuning: Any
    ) -> tuple[Any, Float[Array, " lane"]]:
        """New positions, and the rate of acceptance. Any `tuning` leaves `target` invariant."""
