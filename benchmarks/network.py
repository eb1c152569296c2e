"""The network: time to converge, NUTS for as long, scaling, and its open choices."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

import jaxchar
from benchmarks.common import RESULTS, YUKON, fit_quality, quality, sweep_time, timed
from jaxchar import model as jm
from jaxchar.analysis.curves import foreground_share, log_curves
from jaxchar.analysis.network.spline import NetworkAnalysis
from jaxchar.analysis.session import Session
from jaxchar.sampling import diagnostics, make_ladder
from jaxchar.sampling.kernels.network import kernel as network_kernel
from jaxchar.simulation import Scenario, simulate_network


def _single_fits():
    folder = RESULTS / "yukon" / "single"
    return jaxchar.load(folder) if (folder / "run.json").exists() else None


def network_yukon(device):
    """Reuses the searches of `yukon_preset`, if that has been run."""
    sites, out = jaxchar.read_sites(YUKON / "sites.csv"), RESULTS / "yukon" / "network"
    options = {"preset": "itter2017", "device": device, "fits": _single_fits(), "progress": True}
    return fit_quality(*timed(jaxchar.fit_network, sites, out=out, overwrite=True, **options))


def network_nuts(device, seconds):
    """Backgrounds are whitened with jaxchar's own metric; φ and τ_b are on the logit scale."""
    from benchmarks import nuts

    session = Session(jaxchar.Settings(preset="itter2017", device=device))
    model = NetworkAnalysis(
        jaxchar.read_sites(YUKON / "sites.csv"), session, fits=_single_fits()
    ).model
    rng = np.random.default_rng(0)
    start = network_kernel.scattered_start(rng, model, nuts.CHAINS)
    metric = network_kernel.learn_proposals(rng, model, start, make_ladder(1)).metric
    model, start, metric = jm.cast((model, start, metric), np.float32)
    centre = jax.tree.map(lambda a: a.mean(axis=-1, keepdims=True), start)
    bounds = np.stack([model.tau_bounds, model.decay_bounds])[..., None]

    def unconstrained(lane):
        one = jax.tree.map(lambda a: a[..., lane : lane + 1], start)
        share = (np.stack([one.tau, one.decay]) - bounds[:, 0]) / np.ptp(bounds, axis=1)
        whitened = metric.to_modes @ (one.background - centre.background)
        return whitened, one.foreground, np.zeros_like(one.regional), np.log(share / (1 - share))

    unravel = ravel_pytree(unconstrained(0))[1]

    def position(vector):
        whitened, foreground, regional, logits = unravel(vector)
        tau, decay = bounds[:, 0] + np.ptp(bounds, axis=1) * jax.nn.sigmoid(logits)
        background = centre.background + metric.lakes.modes @ whitened
        return jm.NetworkPosition(
            background, foreground, centre.regional + 0.1 * regional, tau, decay
        )

    def log_density(vector):
        logits = unravel(vector)[3]
        return jm.network_log_posterior(model, position(vector))[0] - jnp.sum(
            jax.nn.softplus(logits) + jax.nn.softplus(-logits)
        )

    starts = [ravel_pytree(unconstrained(lane))[0] for lane in range(nuts.CHAINS)]
    vectors, run_s = nuts.run_for(log_density, starts, seconds)
    draws = jax.tree.map(
        lambda a: np.moveaxis(np.asarray(a)[..., 0], (0, 1), (-2, -1)),
        jax.vmap(jax.vmap(position))(vectors),
    )
    log_background = np.log(network_kernel.background_draws(model, draws.background)).transpose(
        1, 2, 0
    )
    p_fire = foreground_share(
        log_background, log_curves(model.foreground, draws.foreground, slice(None))
    )
    return quality(diagnostics.diagnose(p_fire, [draws.decay, draws.tau]), run_s) | {
        "draws": vectors.shape[1]
    }


def _scaled(lakes, device):
    session = Session(jaxchar.Settings(penalties=(700, 3e8), device=device))
    model = NetworkAnalysis(simulate_network(lakes, Scenario(years=3000)).sites, session).model
    return sweep_time(session.executor, network_kernel.RECIPE, model, 2)


def lakes_13(device):
    return _scaled(13, device)


def lakes_130(device):
    return _scaled(130, device)


def network_choices(device):
    """Five simulated lakes, refitted with each open choice changed."""
    sites = simulate_network(5, Scenario(years=2500), seed=1).sites
    options = {"penalties": (170, 8e7), "device": device}
    usual = jaxchar.fit_network(sites, **options)
    design = usual.run["network"]
    changes = {
        "usual": {},
        "twice_the_knots": {"network_knots": 2 * design["knots"]},
        "finer_cells": {"cell_years": design["cell_years"] / 4},
        "wider_priors": {"regional_sd": 3.0, "range_bounds": (0.1, 500), "tau_bounds": (0.02, 50)},
        "flatter_region": {"regional_sd": 0.05},
    }
    measured = {}
    for name, change in changes.items():
        result = jaxchar.fit_network(sites, **options, **change) if change else usual
        region = result.region.set_index("quantity")["mean"]
        measured[name] = {
            "knots": result.run["network"]["knots"],
            "converged": result.converged,
            "regional_fri": region["regional_mean_fri"],
            "range_km": region["effective_range_km"],
            "largest_fri_change": (result.summary["mean_fri"] / usual.summary["mean_fri"] - 1)
            .abs()
            .max(),
        }
    return measured
