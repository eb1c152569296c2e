"""The network's tempered target."""

from typing import Any, ClassVar

from jaxchar.model import network
from jaxchar.sampling.tempering.target import Curve, Target


class NetworkTarget(Target):
    """Hot replicas temper the foreground's prior too, so their peaks stay as narrow."""

    heats_prior: ClassVar[bool] = True

    def background(self, position: Any) -> Curve:
        return network.background_intensity(self.model, position.background)
