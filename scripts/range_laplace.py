"""What a network's counts say of its effective range, by Laplace's approximation.

It needs no chains, so it answers where they do not mix. At each range on a grid, Newton's method
finds the mode of every background and foreground, and they are integrated out as a Gaussian about
it. The counts are Poisson, and τ_b, on which the range hardly depends, is held at 1. There may be
many modes, so each of several starts gives its own answer, with the evidence for it.
"""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import interpolate, linalg, sparse, special
from threadpoolctl import threadpool_limits

from jaxchar.fitting.session import Session
from jaxchar.machine import cores
from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.network.analysis import NetworkAnalysis
from jaxchar.model import NetworkPosition, network
from jaxchar.model.spatial import RANGE_TIMES_DECAY

_RANGES, _MOST_STEPS, _SETTLED, _BETTER = 25, 1000, 1e-4, 0.1


class Posterior:
    """Of one vector: the lakes' background modes, the regional modes, and the foregrounds."""

    def __init__(self, model):
        self.model, support, foreground = model, model.support, model.foreground
        self.lakes, self.modes = len(model.penalty), len(model.mode_roughness)
        self.smooth = (self.lakes + 1) * self.modes
        rotation = sparse.block_diag([model.mode_coefficients] * self.lakes)
        knots = foreground.basis.size
        self.to_coefficients = sparse.block_diag(
            [
                sparse.hstack([rotation, sparse.csr_array((rotation.shape[0], self.modes))]),
                sparse.eye(knots),
            ]
        ).tocsr()
        # A sample's intensity is a weighted sum of exponentials: its cells', and its foreground.
        self.design = sparse.block_diag(
            [support.basis.design_matrix(), foreground.basis.design_matrix()]
        ).tocsr()
        entries = (support.share, (support.sample, np.arange(len(support.sample))))
        self.sums = sparse.hstack([sparse.csr_array(entries), sparse.eye(support.samples)]).tocsr()
        weights = foreground.intercept_weights
        self.foreground_precision = (
            foreground.local_precision().toarray()
            + weights.T @ weights / foreground.intercept_variance
        )
        self.centre = np.r_[
            np.zeros(self.smooth), foreground.level * (foreground.level_precision > 0)
        ]
        self._prior = jax.jit(lambda *at: (self._log_prior(*at), jax.hessian(self._log_prior)(*at)))

    def _log_prior(self, values, decay):
        both = values.reshape(self.lakes + 1, self.modes, 1)
        position = NetworkPosition(both[:-1], None, both[-1], jnp.ones(1), decay[None])
        factor = network.spatial_factor(self.model, position.decay)
        return network.background_log_prior(self.model, position, factor)[0]

    def start(self, draws, decay):
        """From a draw of each lake's own fit: its foreground, and nearly its background."""
        target = np.log(np.concatenate([draw["background"] for draw in draws]))
        lift = self.to_coefficients[: self.lakes * self.modes, : self.smooth]
        design = self.model.support.mean_design() @ lift
        normal = (design.T @ design).toarray() + self._smooth_prior(decay)[1]
        smooth = linalg.cho_solve(linalg.cho_factor(normal), design.T @ target)
        return np.concatenate([smooth, *(draw["foreground_coefficients"] for draw in draws)])

    def _smooth_prior(self, decay):
        """Its log density at zero, and its precision."""
        with jax.enable_x64(True):
            constant, hessian = jax.device_get(self._prior(np.zeros(self.smooth), decay))
        return constant, -hessian

    def _terms(self, values):
        terms = np.exp(np.minimum(self.design @ (self.to_coefficients @ values), 60))
        return terms, self.sums @ terms + 1e-100

    def _log_density(self, values, prior):
        intensity, counts, apart = self._terms(values)[1], self.model.counts, values - self.centre
        return (
            counts.count @ np.log(intensity)
            - counts.exposure @ intensity
            - apart @ prior @ apart / 2
        )

    def _slopes(self, values, prior):
        """The gradient; minus the Hessian; and a stand-in for that which is always positive."""
        (terms, intensity), counts, lift = (
            self._terms(values),
            self.model.counts,
            self.to_coefficients,
        )
        pull = terms * (self.sums.T @ (counts.count / intensity - counts.exposure))
        relative = (
            sparse.diags_array(1 / intensity) @ self.sums @ sparse.diags_array(terms) @ self.design
        )
        outer = relative.T @ sparse.diags_array(counts.count) @ relative

        def precision(bend):
            data = outer - self.design.T @ sparse.diags_array(bend) @ self.design
            return (lift.T @ data @ lift).toarray() + prior

        gradient = lift.T @ (self.design.T @ pull) - prior @ (values - self.centre)
        return gradient, lambda exact: precision(pull if exact else np.minimum(pull, 0))

    def log_evidence(self, decay, values):
        """log p(counts, φ) up to a constant, and the mode that was reached from `values`."""
        constant, smooth = self._smooth_prior(decay)
        prior = linalg.block_diag(smooth, self.foreground_precision)
        for _ in range(_MOST_STEPS):
            gradient, precision = self._slopes(values, prior)
            try:
                root, is_exact = linalg.cho_factor(precision(True)), True
            except linalg.LinAlgError:
                root, is_exact = linalg.cho_factor(precision(False)), False
            step, height = linalg.cho_solve(root, gradient), self._log_density(values, prior)
            if is_exact and gradient @ step < _SETTLED:
                return constant + height - np.log(np.diag(root[0])).sum(), values
            lengths = 2.0 ** np.arange(-20, 1 if is_exact else 6)
            tried = [self._log_density(values + length * step, prior) for length in lengths]
            values = values + lengths[np.argmax(tried)] * step
        raise ArithmeticError(
            f"No mode was found at a range of {RANGE_TIMES_DECAY / decay:.1f} km."
        )


def _profile(posterior, decays, place, draws):
    """The evidence at each decay. A mode passes to its neighbours while it beats theirs."""
    evidence = np.full(len(decays), -np.inf)
    waiting = [(place, posterior.start(draws, decays[place]))]
    while waiting:
        place, values = waiting.pop()
        found, mode = posterior.log_evidence(decays[place], values)
        if found > evidence[place] + _BETTER:
            evidence[place] = found
            waiting += [(near, mode) for near in (place - 1, place + 1) if 0 <= near < len(decays)]
    return evidence


def range_by_start(sites, fits, starts, **options):
    """From each start: the range's mean and 95% interval in km, and the log evidence.

    A start is a random range, and a random draw of each lake's single fit in `fits`.
    """
    settings = SplineMethod(likelihood="poisson", device="cpu", **options)
    analysis = NetworkAnalysis(sites, Session(settings), fits=fits)
    posterior = Posterior(model := analysis.model)
    lakes = [fits.draws[record.name].posterior for record in analysis.records]
    decays = np.geomspace(*(model.decay_bounds * [1 + 1e-9, 1 - 1e-9])[::-1], _RANGES)
    log_km = np.log(RANGE_TIMES_DECAY / decays)
    fine = np.linspace(log_km[0], log_km[-1], 2000)

    def from_start(start):
        rng = np.random.default_rng(start)
        draws = [
            lake.isel({axis: rng.integers(lake.sizes[axis]) for axis in ("chain", "draw")})
            for lake in lakes
        ]
        evidence = _profile(posterior, decays, rng.integers(_RANGES), draws)
        evidence += np.log(decays)  # The grid is even in the log.
        log_density = interpolate.CubicSpline(log_km, evidence)(fine)
        weight = special.softmax(log_density)
        bounds = np.exp(np.interp([0.025, 0.975], np.cumsum(weight), fine))
        return weight @ np.exp(fine), *bounds, special.logsumexp(log_density)

    with threadpool_limits(1), ThreadPoolExecutor(cores()) as pool:
        rows = list(pool.map(from_start, range(starts)))
    return pd.DataFrame(rows, columns=["mean", "lower", "upper", "log_evidence"])
