"""What a network's counts say of its effective range, with no chains for the network.

Each lake's single fit has already summed over its foreground's modes. A Gaussian with the moments
of its background's draws, divided by its own prior, stands for the likelihood of that background.
The network's prior is Gaussian too, so the backgrounds integrate out exactly at each range. τ_b,
which has no part in the spatial covariance, is held at 1.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from scipy import interpolate, linalg, special

from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.network import NetworkAnalysis
from jaxchar.model import NetworkPosition, network
from jaxchar.model.network import RANGE_TIMES_DECAY
from jaxchar.sampling.session import Session

_RANGES = 60
# The draws cannot measure what the counts add in rough directions, where it is next to nothing.
_SMOOTHEST, _MOST_PRIOR_SHARE = 30, 0.8


def lake_likelihood(component, coefficients):
    """R and y, such that the log likelihood of a log background f is −|R f − y|² / 2."""
    weights = component.intercept_weights
    prior = (
        component.local_precision().toarray() + weights.T @ weights / component.intercept_variance
    )
    stiffness, smooth = (part[..., :_SMOOTHEST] for part in linalg.eigh(prior))
    draws = coefficients @ smooth
    precision = linalg.inv(np.cov(draws.T))
    pull = precision @ draws.mean(axis=0) - (component.level_precision * component.level) @ smooth
    prior_share, directions = linalg.eigh(np.diag(stiffness), precision)
    directions = directions[:, prior_share < _MOST_PRIOR_SHARE]
    root = np.sqrt(1 - prior_share[prior_share < _MOST_PRIOR_SHARE])
    from_curve = smooth.T @ linalg.pinv(component.basis.design_matrix().toarray())
    return root[:, None] * (directions.T @ precision @ from_curve), pull @ directions / root


def _log_evidence(model, rows, observed, decays):
    """log p(counts, φ), up to a constant. `rows` act on the lakes' modes, then the region's."""
    shape = (len(model.penalty) + 1, len(model.mode_roughness), 1)

    def log_prior(values, decay):
        modes = values.reshape(shape)
        position = NetworkPosition(modes[:-1], None, modes[-1], jnp.ones(1), decay[None])
        factor = network.spatial_factor(model, position.decay)
        return network.background_log_prior(model, position, factor)[0]

    prior = jax.jit(lambda *at: (log_prior(*at), jax.hessian(log_prior)(*at)))
    for decay in decays:
        with jax.enable_x64(True):
            constant, hessian = jax.device_get(prior(np.zeros(rows.shape[1]), decay))
        root = linalg.cholesky(rows.T @ rows - hessian, lower=True)
        white = linalg.solve_triangular(root, observed @ rows, lower=True)
        yield constant - np.log(np.diag(root)).sum() + white @ white / 2


def effective_range(sites, fits, chains=slice(None), uniform_range=False, **options):
    """Its mean and 95% interval in km, from these chains of the single `fits`.

    With `uniform_range`, the prior is uniform in the range even under a preset.
    """
    analysis = NetworkAnalysis(sites, Session(SplineMethod(device="cpu", **options)), fits=fits)
    model, blocks, observed = analysis.model, [], []
    if uniform_range:
        model = dataclasses.replace(model, uniform_range=True)
    at_samples, knots = model.support.mean_design(), len(model.mode_roughness)
    for number, lake in enumerate(analysis.lakes):
        draws = fits.draws[lake.design.record.name].posterior["background_coefficients"][chains]
        component = lake.design.background_component(lake.penalties[0])
        rows, values = lake_likelihood(component, np.vstack(draws.to_numpy()).astype(float))
        design = at_samples[np.flatnonzero(model.sample_lake == number)]
        blocks.append(
            rows @ design[:, number * knots : (number + 1) * knots] @ model.mode_coefficients
        )
        observed.append(values)
    rows = np.pad(linalg.block_diag(*blocks), ((0, 0), (0, knots)))
    decays = np.geomspace(*(model.decay_bounds * [1 + 1e-9, 1 - 1e-9])[::-1], _RANGES)
    evidence = np.fromiter(_log_evidence(model, rows, np.concatenate(observed), decays), float)
    log_km = np.log(RANGE_TIMES_DECAY / decays)
    fine = np.linspace(log_km[0], log_km[-1], 2000)
    weight = special.softmax(interpolate.CubicSpline(log_km, evidence + np.log(decays))(fine))
    return weight @ np.exp(fine), *np.exp(np.interp([0.025, 0.975], np.cumsum(weight), fine))
