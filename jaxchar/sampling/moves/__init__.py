"""Moves of the spline model. A `Move` is one file; `windows` and `clusters` serve several."""

from typing import Any, Protocol, runtime_checkable

from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model.arrays import AnyArray
from jaxchar.sampling.tempering import Point, Target


@runtime_checkable
class Move(Protocol):
    def tune(self, key: PRNGKeyArray, target: Target, draws: Any) -> Any:
        """Arrays for `step`, learnt from warm-up `draws`, one in each lane of `target`."""

    def step(
        self, key: PRNGKeyArray, point: Point, target: Target, tuning: Any, step_size: AnyArray
    ) -> tuple[Point, Float[Array, " lane"]]:
        """The next point, and the rate of acceptance. Any `tuning` leaves `target` invariant."""
