"""Three tiny lakes whose joint posterior can be drawn exactly."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxchar import model as jm
from jaxchar.model import network
from tests import exactness

DISTANCE = np.abs(np.subtract.outer([0, 2.0, 7], [0, 2.0, 7]))
EDGES = np.linspace(0, 100, 24)
KNOTS = 6
OBSERVED = ([1, 4], [0, 2], [3, 1])


def make_lakes(exposure=1.0, observed=OBSERVED):
    lakes = []
    for (top, bottom), penalty, values in zip(
        ((0, 100), (10, 60), (55, 97)), (3.0, 8.0, 40.0), observed, strict=True
    ):
        cuts = np.linspace(top, bottom, 13)
        peaks = jm.make_component(
            cuts[1:], 5, 1e3, level=-1.5, level_sd=1.0, intercept_variance=1.0
        )
        count = exactness.sparse_counts(values, 12).count
        cost = exactness.sparse_costs(12, [5]) if top < 50 else None
        exposures = np.full(12, exposure)
        lakes.append(jm.NetworkLake(cuts[:-1], cuts[1:], count, exposures, peaks, penalty, cost))
    return lakes


def build(exposure=1.0, observed=OBSERVED, **options):
    model = jm.make_network_model(
        make_lakes(exposure, observed),
        DISTANCE,
        EDGES,
        KNOTS,
        decay_bounds=(0.02, 1.0),
        tau_bounds=(0.2, 0.9),
        regional_sd=0.3,
        intercept_variance=0.3,
        trend_sd=0.7,
        **options,
    )
    seen = np.concatenate([exactness.sparse_counts(values, 12).observed for values in observed])
    counts = jm.Counts(model.counts.count, model.counts.exposure, seen)
    return dataclasses.replace(model, counts=counts)


def correlation(decay):
    return (1 - network.NUGGET) * np.exp(
        -np.multiply.outer(decay, DISTANCE)
    ) + network.NUGGET * np.eye(3)


def draw_prior(model, rng, lanes):
    decay, tau = rng.uniform(*model.decay_bounds, lanes), rng.uniform(*model.tau_bounds, lanes)
    if model.uniform_range:
        decay = 1 / rng.uniform(*1 / model.decay_bounds[::-1], lanes)
    regional = np.sqrt(model.regional_variance)[:, None] * rng.normal(size=(KNOTS, lanes))
    noise = rng.normal(size=(3, KNOTS, lanes))
    sd = np.sqrt(model.penalty)
    root = np.linalg.cholesky(correlation(decay)) * (sd[:, None] if model.order_free else sd)
    noise[:, 2:] = np.einsum("lji,iml->jml", root, noise[:, 2:]) / np.sqrt(
        model.mode_roughness[2:, None]
    )
    noise[:, 0] *= tau
    noise[:, 1] *= np.sqrt(model.trend_variance)
    peaks = exactness.draw_component(model.foreground, rng, lanes)
    return jm.NetworkPosition(regional + noise, peaks, regional, tau, decay)


def peaks_of(model, position):
    return jnp.exp(model.foreground.basis.evaluate(position.foreground))


def draw_counts(key, model, position):
    intensity = network.background_intensity(model, position.background) + peaks_of(model, position)
    return jax.random.poisson(key, model.counts.exposure * intensity[:, 0])


def statistics(model, position):
    prior = network.background_log_prior(
        model, position, network.spatial_factor(model, position.decay)
    )
    scalars = jnp.stack(
        [
            position.tau,
            position.decay,
            jnp.log(position.decay),
            prior,
            network.network_log_likelihood(model, position),
            model.foreground.log_prior(position.foreground),
            rarity(model, position),
        ]
    )
    values = jnp.concatenate(
        [
            position.background[:, 0],
            position.background[:, 2],
            position.regional,
            position.foreground[::5],
        ]
    )
    return jnp.concatenate([scalars, values, values**2])


def shortfall(model, position):
    background = network.background_intensity(model, position.background)
    return exactness.shortfall(model.counts, background, peaks_of(model, position))


def rarity(model, position):
    background = network.background_intensity(model, position.background)
    return exactness.rarity(model, background, peaks_of(model, position))


def problem_of(model):
    return exactness.Problem(
        model,
        lambda rng, n: draw_prior(model, rng, n),
        network.network_log_likelihood,
        draw_counts,
        statistics,
        shortfall,
        lambda rng, n, power: draw_prior(exactness.at_power(model, power), rng, n),
        rarity,
    )
