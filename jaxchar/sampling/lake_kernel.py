"""The single-lake Metropolis-within-Gibbs kernel."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model import lake
from jaxchar.model.arrays import AnyArray, sum_samples
from jaxchar.model.components import to_intensity
from jaxchar.model.lake import Coefficients, LakeModel
from jaxchar.sampling import allowance, forces, foreground, hamiltonian, tempering
from jaxchar.sampling.curvature import information, safe_exp
from jaxchar.sampling.driver import Sampler
from jaxchar.sampling.hamiltonian import Whitened
from jaxchar.sampling.starts import scattered_start
from jaxchar.sampling.state import Info, State
from jaxchar.sampling.windows import ForegroundTarget

_LEAPFROGS = 4


class Proposals(eqx.Module):
    """Everything that warm-up learns. Any proposals are exact; good ones are fast."""

    foreground: foreground.ForegroundMoves
    background_forces: forces.SplineForces
    metric: hamiltonian.Metric
    metric_penalty: Float[AnyArray, ""]
    ladder: tempering.Ladder
    adaptation_rate: Float[AnyArray, ""]


def learn_proposals(
    rng: np.random.Generator,
    model: LakeModel,
    draws: Coefficients,
    ladder: tempering.Ladder,
    adaptation_rate: float = 0.0,
) -> Proposals:
    """Learn from `draws`, one in each lane. Runs in NumPy, outside any `jit`.

    With a positive `adaptation_rate` the step size goes on adapting, which suits warm-up only.
    """
    background = safe_exp(model.background.basis.design_matrix() @ draws.background)
    peaks = safe_exp(model.foreground.basis.design_matrix() @ draws.foreground)
    exposure = np.asarray(model.counts.exposure * model.counts.observed)
    weights = information(background, peaks, exposure).mean(axis=1)
    coefficients = np.asarray(draws.foreground, float)
    return Proposals(
        foreground.learn(rng, model.counts, model.foreground, coefficients, background, ladder),
        forces.spline_forces(model.background),
        hamiltonian.component_metric(model.background, weights),
        model.background.penalty,
        ladder,
        np.asarray(adaptation_rate),
    )


def update_background(
    key: PRNGKeyArray, state: State, model: LakeModel, proposals: Proposals
) -> tuple[tuple[Coefficients, Array, Array], Array]:
    """A Hamiltonian move of the background, with the foreground free to make room for it.

    Under a broad hump only the sum of the two is known. Alternating between them would creep
    along that ridge; momentum runs along it. Returns the new positions with their log
    likelihoods and refunds, and the chance of acceptance.
    """
    position, metric = state.position, proposals.metric
    power = proposals.ladder.lane_power(len(state.step_size))
    scale = metric.scale(power, proposals.metric_penalty / model.background.penalty)
    peak_scale = proposals.foreground.ridge_scale(model.foreground, power)

    splines = proposals.background_forces, proposals.foreground.forces
    allowed = proposals.foreground.allowance

    def move(whitened: Whitened) -> Coefficients:
        return Coefficients(
            position.background + metric.displacement(scale * whitened[0]),
            position.foreground + peak_scale * whitened[1],
        )

    def displace(whitened: Whitened) -> tuple[Array, tuple[Coefficients, Array, Array]]:
        moved = move(whitened)
        background, peaks = lake.intensities(model, moved)
        fit = sum_samples(model.counts.log_likelihood_terms(background + peaks))
        refunded = sum_samples(allowance.refund(allowed, background, peaks))
        log_density = allowance.tempered(power, fit, refunded) + lake.log_prior(model, moved)
        return log_density, (moved, fit, refunded)

    def force(whitened: Whitened) -> Whitened:
        moved, designs = move(whitened), (splines[0].design, splines[1].design)
        on_background, on_peaks = forces.of_counts(model.counts, allowed, power, designs, moved)
        on_background += splines[0].of_prior(model.background, moved.background)
        on_peaks += splines[1].of_prior(model.foreground, moved.foreground)
        return scale * metric.force(on_background), peak_scale * on_peaks

    shapes = [scale.shape, peak_scale.shape]
    return hamiltonian.update(key, displace, force, shapes, state.step_size, _LEAPFROGS)


def step(
    key: PRNGKeyArray, state: State, model: LakeModel, proposals: Proposals
) -> tuple[State, Info]:
    """One sweep of every lane: the foreground, the background, then replica exchange."""
    keys = jax.random.split(key, 3)
    position = state.position
    target = ForegroundTarget(
        model.counts,
        model.foreground,
        to_intensity(model.background.basis.evaluate(position.background)),
        proposals.ladder.lane_power(len(state.step_size)),
        proposals.foreground.allowance,
    )
    peaks = foreground.update(keys[0], position.foreground, target, proposals.foreground)
    state = state._replace(position=Coefficients(position.background, peaks))
    (position, fit, refunded), acceptance = update_background(keys[1], state, model, proposals)
    state = state._replace(position=position)
    (position, fit), swapped = tempering.exchange(keys[2], state, fit, proposals.ladder, refunded)
    step_size = hamiltonian.adapt(state.step_size, acceptance, proposals.adaptation_rate)
    info = Info(fit, acceptance, swapped.astype(fit.dtype))
    return State(position, step_size, state.sweep + 1), info


def sampler(replicas: int) -> Sampler:
    """The kernel as the driver runs it."""

    def tune(
        rng: np.random.Generator, model: LakeModel, draws: Coefficients, sd: float, rate: float
    ) -> Proposals:
        return learn_proposals(rng, model, draws, tempering.make_ladder(replicas, sd), rate)

    return Sampler(step, scattered_start, tune, replicas)
