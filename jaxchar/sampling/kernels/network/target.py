"""The network's tempered target."""

import dataclasses
from typing import Any

from jaxtyping import Float, PRNGKeyArray

from jaxchar.model import network
from jaxchar.model.arrays import AnyArray, take_rows
from jaxchar.model.counts import Counts
from jaxchar.model.likelihoods.base import Likelihood, Parameters, Terms
from jaxchar.model.network import NetworkModel
from jaxchar.sampling.tempering.target import Curve, Target


class NetworkTarget(Target):
    def background(self, position: Any) -> Curve:
        return network.background_intensity(self.model, position.background)

    def log_foreground(self, position: Any) -> Curve:
        return self.model.foreground.basis.evaluate(position.foreground)


class _Given(Likelihood):
    """A likelihood whose one parameter is held fixed, at a value for each sample."""

    free: Likelihood
    held: Float[AnyArray, "sample lane"]

    def log_terms(self, counts: Counts, intensity: Terms, parameters: Parameters) -> Terms:
        return self.free.log_terms(counts, intensity, self.held)

    def score(self, counts: Counts, intensity: Terms, parameters: Parameters) -> Terms:
        return self.free.score(counts, intensity, self.held)

    def draw(self, key: PRNGKeyArray, mean: Terms, parameters: Parameters) -> Terms:
        return self.free.draw(key, mean, self.held)


def given_parameters(
    model: NetworkModel, likelihood: Likelihood, parameters: Float[AnyArray, "lake parameter lane"]
) -> NetworkModel:
    """The network under `likelihood`, conditional on each lake's parameter, if it has one."""
    if likelihood.names:
        likelihood = _Given(likelihood, take_rows(parameters.squeeze(1), model.sample_lake))
    return dataclasses.replace(model, likelihood=likelihood)
