"""Models as Equinox modules, with pure log densities for a caller's `jit`, `vmap` and `grad`."""

from jaxchar.model.arrays import cast
from jaxchar.model.components import Component, make_component
from jaxchar.model.counts import Counts, make_counts
from jaxchar.model.events import (
    EventsModel,
    EventsPosition,
    events_log_posterior,
    make_events_model,
)
from jaxchar.model.lake import (
    Coefficients,
    LakeModel,
    LakePosition,
    intensities,
    log_likelihood,
    log_posterior,
    log_prior,
    probability_of_fire,
    with_penalties,
)
from jaxchar.model.likelihoods import Likelihood, NegativeBinomial, Poisson
from jaxchar.model.network import (
    NetworkLake,
    NetworkModel,
    NetworkPosition,
    make_network_model,
    network_log_posterior,
)
from jaxchar.model.pulse_filter import PulseDraws, pulses_log_likelihood, sample_pulses
from jaxchar.model.pulses import PulseGrid, PulseParameters, PulsesModel, make_pulses_model
from jaxchar.model.rule import FireReading, FireRule, read_fires, stored_fire_rule
from jaxchar.model.rule_inputs import RuleInputs, make_rule_inputs
from jaxchar.model.spatial import exponential_covariance
from jaxchar.model.splines import SplineBasis, spline_basis

__all__ = [
    "Coefficients",
    "Component",
    "Counts",
    "EventsModel",
    "EventsPosition",
    "FireReading",
    "FireRule",
    "LakeModel",
    "LakePosition",
    "Likelihood",
    "NegativeBinomial",
    "NetworkLake",
    "NetworkModel",
    "NetworkPosition",
    "Poisson",
    "PulseDraws",
    "PulseGrid",
    "PulseParameters",
    "PulsesModel",
    "RuleInputs",
    "SplineBasis",
    "cast",
    "events_log_posterior",
    "exponential_covariance",
    "intensities",
    "log_likelihood",
    "log_posterior",
    "log_prior",
    "make_component",
    "make_counts",
    "make_events_model",
    "make_network_model",
    "make_pulses_model",
    "make_rule_inputs",
    "network_log_posterior",
    "probability_of_fire",
    "pulses_log_likelihood",
    "read_fires",
    "sample_pulses",
    "spline_basis",
    "stored_fire_rule",
    "with_penalties",
]
