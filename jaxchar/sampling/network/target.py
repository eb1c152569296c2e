"""The network's tempered target, and the Gaussian approximation to it that warm-up learns."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray
from scipy import linalg, sparse

from jaxchar.model import network
from jaxchar.model.arrays import AnyArray, contract, sum_rows, take_rows
from jaxchar.model.counts import Counts
from jaxchar.model.likelihoods.base import Likelihood, Parameters, Terms
from jaxchar.model.network import NULL_MODES, NetworkModel, NetworkPosition
from jaxchar.sampling.precision import Metric, diagonalise
from jaxchar.sampling.state import in_float64
from jaxchar.sampling.tempering import Curve, Target

BLOCK_ROWS = 16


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


class Blocks(eqx.Module):
    """A sparse matrix as a stack of small dense blocks, which XLA multiplies fastest.

    Each has `BLOCK_ROWS` rows, and only the columns that they use. Zero rows fill the last.
    """

    columns: Int[AnyArray, "block width"]
    values: Float[AnyArray, "block row width"]
    transposed: Float[AnyArray, "block width row"]

    def times(self, vectors: Float[AnyArray, "column lane"]) -> Float[Array, "filled_row lane"]:
        product = contract("brw,bwl->brl", self.values, take_rows(vectors, self.columns))
        return product.reshape(-1, vectors.shape[-1])

    def transposed_times(
        self, vectors: Float[Array, "filled_row lane"], columns: int
    ) -> Float[Array, "column lane"]:
        lanes = vectors.shape[-1]
        product = contract("bwr,brl->bwl", self.transposed, vectors.reshape(-1, BLOCK_ROWS, lanes))
        return sum_rows(product.reshape(-1, lanes), self.columns.ravel(), columns)


def _to_blocks(matrix: sparse.sparray) -> Blocks:
    entries = sparse.csr_array(matrix).tocoo()
    entries.eliminate_zeros()
    height, size = matrix.shape
    block, count = entries.row.astype(np.int64) // BLOCK_ROWS, -(-height // BLOCK_ROWS)
    used, index = np.unique(block * size + entries.col, return_inverse=True)
    place = np.arange(len(used)) - np.searchsorted(used, used // size * size)
    width = place.max() + 1
    columns, values = np.zeros((count, width), int), np.zeros((count, BLOCK_ROWS, width))
    columns[used // size, place] = used % size
    values[block, entries.row % BLOCK_ROWS, place[index]] = entries.data
    return Blocks(columns, values, values.transpose(0, 2, 1).copy())


class NetworkMetric(eqx.Module):
    lakes: Metric
    to_modes: Float[AnyArray, "lake mode mode"]
    diagonal: Float[AnyArray, " lake"]
    regional: Metric
    design: Blocks
    intercepts: Float[AnyArray, "lake mode"]

    def part(self, share: AnyArray, change: AnyArray) -> Array:
        """Each lake's `change`, with the metric's modes weighted by `share`."""
        weighted = share[..., None] * contract("jam,jml->jal", self.to_modes, change)
        return contract("jma,jal->jml", self.lakes.modes, weighted)


def lake_precisions(
    model: NetworkModel, diagonal: np.ndarray, tau: float
) -> Float[np.ndarray, "lake mode"]:
    """Each mode's prior precision, given the lakes before."""
    precision = np.outer(diagonal**2, model.mode_roughness)
    precision[:, :NULL_MODES] = 1 / tau**2, 1 / float(model.trend_variance)
    return precision


def lake_designs(model: NetworkModel) -> list[Float[np.ndarray, "sample mode"]]:
    design, knots = model.support.mean_design(), len(model.mode_roughness)
    return [
        design[np.flatnonzero(model.sample_lake == j)][:, j * knots : (j + 1) * knots]
        @ np.asarray(model.mode_coefficients, float)
        for j in range(len(model.penalty))
    ]


def learn_metric(
    model: NetworkModel, draws: NetworkPosition, weights: Float[np.ndarray, " sample"]
) -> NetworkMetric:
    """`weights` is each count's information about the background."""
    whiten = usual_whitening(model, draws)
    diagonal = np.diag(whiten)
    priors = lake_precisions(model, diagonal, float(np.quantile(draws.tau, 0.1)))
    identity = np.eye(priors.shape[1])
    is_curved = (np.arange(len(identity)) >= NULL_MODES)[:, None]
    metrics, inverses = [], []
    departures = np.zeros((len(priors), *identity.shape))
    regional_prior = np.diag(1 / np.asarray(model.regional_variance, float))
    regional_information = np.zeros_like(identity)
    for j, design in enumerate(lake_designs(model)):
        information = design.T @ (weights[model.sample_lake == j, None] * design)
        metric = in_float64(diagonalise, np.diag(priors[j]), information)
        inverse = metric.modes.T @ (np.diag(priors[j]) + information)
        # How this lake follows a unit change in each regional mode, and what that costs.
        mean = identity - is_curved * np.tensordot(whiten[j, :j] / diagonal[j], departures[:j], 1)
        response = (metric.modes * metric.prior_share) @ inverse @ mean
        departures[j] = response - identity
        regional_prior += (response - mean).T @ (priors[j][:, None] * (response - mean))
        regional_information += response.T @ information @ response
        metrics.append(metric)
        inverses.append(inverse)
    return NetworkMetric(
        jax.tree.map(lambda *arrays: np.stack(arrays), *metrics),
        np.stack(inverses),
        diagonal,
        in_float64(diagonalise, regional_prior, regional_information),
        _to_blocks(model.support.mean_design()),
        _intercept_directions(model, priors),
    )


def usual_whitening(model: NetworkModel, draws: NetworkPosition) -> Float[np.ndarray, "lake lake"]:
    decay = np.median(draws.decay, keepdims=True)
    return in_float64(network.spatial_factor, model, decay).whiten[..., 0]


def unseen_modes(model: NetworkModel) -> list[Float[np.ndarray, "mode direction"]]:
    """For each lake, a basis of the changes in its background that none of its samples feels."""
    to_modes = linalg.inv(np.asarray(model.mode_coefficients, float))
    used = (abs(model.support.mean_design()).sum(axis=0) > 0).reshape(len(model.penalty), -1)
    return [to_modes[:, ~knots] for knots in used]


def _intercept_directions(
    model: NetworkModel, precisions: Float[np.ndarray, "lake mode"]
) -> Float[np.ndarray, "lake mode"]:
    """The cheapest under the other modes' prior, one sd long; zero if a lake spans the period."""
    directions = np.zeros_like(precisions)
    for j, basis in enumerate(unseen_modes(model)):
        if basis.size:
            cost = basis[1:].T @ (precisions[j, 1:, None] * basis[1:])
            weights = np.linalg.solve(cost, basis[0])
            directions[j] = basis @ weights / np.sqrt(weights @ cost @ weights)
    return directions
