"""Models as Equinox modules, with pure log densities for a caller's `jit`, `vmap` and `grad`.

Common arguments:
    model: From the matching `make_*` function, or a `LakeModel`.
    position: The model's unknowns. Arrays may end in a lane axis, for chains and replicas.
    background, foreground: The part that belongs to λ_b, and to λ_f.
    counts: From `make_counts`.
    count: The pieces in each sample, y.
    exposure: What multiplies an intensity to give a sample's mean count.
    intensity: λ_b + λ_f in each sample.
    mean: The mean count of each sample, μ.
    parameters: Those of the likelihood, θ, or of the pulses model.
    likelihood: `Poisson()`, `NegativeBinomial(years)`, or a subclass of your own.
    coefficients: Of the B-splines.
    knots: How many.
    years, duration: The years in each sample.
    pieces: The number of pieces in each sample.
    key: A JAX random key, of any kind.
    rng: A NumPy generator.
    pad: Round the sizes up to one of a few, so that records share compiled code.
    size: Pad to this many samples, so that records of unlike length can be stacked.
    normalised: Keep the priors' constants, which depend on the penalties. Use it to learn those.
    intercept_variance: The prior variance of the mean log intensity, σ²_0.
    distance: Between each pair of lakes, in km.
    covariance: A JAX function of `distance` and φ.
    decay_bounds, tau_bounds: Of the uniform priors on φ, per km, and on τ_b.
    fri_prior: The shape and scale of an inverse gamma.
    grid: A `PulseGrid`.
    step: The years in each even step. Where it sets a window, it is static under `jit`.
    window_steps: The window's years over the step's; static under `jit`. For the noise and its
        threshold, None takes the whole record.
    smoother: `lowess`, `robust-lowess`, `mean`, `median` or `mode`.
    peak_series: CHAR less its background, or over it, on even steps.
"""

from jaxchar.exports import on_first_use
from jaxchar.model.arrays import cast
from jaxchar.model.components import Component, make_component
from jaxchar.model.counts import Counts, make_counts
from jaxchar.model.lake import (
    Coefficients,
    LakeModel,
    LakePosition,
    intensities,
    log_likelihood,
    log_posterior,
    log_prior,
    probability_of_fire,
    with_offsets,
    with_penalties,
)
from jaxchar.model.likelihoods import Likelihood, NegativeBinomial, Poisson
from jaxchar.model.network import (
    NetworkLake,
    NetworkModel,
    NetworkPosition,
    exponential_covariance,
    make_network_model,
    network_log_posterior,
)
from jaxchar.model.pulse_filter import PulseDraws, pulses_log_likelihood, sample_pulses
from jaxchar.model.pulses import PulseGrid, PulseParameters, PulsesModel, make_pulses_model
from jaxchar.model.splines import SplineBasis, spline_basis

__all__ = [
    "Coefficients",
    "Component",
    "Counts",
    "EvenSteps",
    "LakeModel",
    "LakePosition",
    "Likelihood",
    "NegativeBinomial",
    "NetworkLake",
    "NetworkModel",
    "NetworkPosition",
    "Noise",
    "PeakAnalysis",
    "Poisson",
    "PulseDraws",
    "PulseGrid",
    "PulseParameters",
    "PulsesModel",
    "SplineBasis",
    "cast",
    "exponential_covariance",
    "fit_noise",
    "flag_peaks",
    "intensities",
    "interpolate_char",
    "log_likelihood",
    "log_posterior",
    "log_prior",
    "make_component",
    "make_counts",
    "make_network_model",
    "make_pulses_model",
    "minimum_count_p",
    "network_log_posterior",
    "peak_threshold",
    "probability_of_fire",
    "pulses_log_likelihood",
    "sample_pulses",
    "smooth_background",
    "spline_basis",
    "threshold_analysis",
    "with_offsets",
    "with_penalties",
]

# The threshold method's arithmetic lives with that method, which must not wait for JAX.
__getattr__ = on_first_use(
    __name__,
    {
        "methods.peaks.noise": ["Noise", "fit_noise", "peak_threshold"],
        "methods.peaks.smoothers": ["smooth_background"],
        "methods.peaks.steps": ["EvenSteps", "interpolate_char"],
        "methods.peaks.threshold": [
            "PeakAnalysis",
            "flag_peaks",
            "minimum_count_p",
            "threshold_analysis",
        ],
    },
)
