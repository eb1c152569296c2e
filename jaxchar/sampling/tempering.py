"""Parallel tempering: the ladder of powers, each replica's target, and exchange between them.

    log π_β = β (log L + log p_f) + log p_rest + (1 − β) Σ_i c_i v_i

where p_f is the foreground's prior but for its intercept, with any term that says that fire is
rare; c is the `correction`, and v_i the foreground's `_signal_share` in sample i. Whatever c is,
π_1 is the posterior.

p_f is tempered because rival modes trade fit against bending. A power on the fit alone would
favour the smoother so much that hot replicas could neither leave it nor pass it on.

Wherever the foreground carries the charcoal, the counts pin coefficients that the prior would
leave free, and each pays an Occam factor. A plain power shrinks what a peak
gains but not what it pays. Modes with more foreground then sink to the cold replica, where they
can neither form nor melt. So c gives a hot replica part of that back.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxchar.model import lake
from jaxchar.model.arrays import AnyArray, contract, sum_rows, sum_samples
from jaxchar.model.components import rare_fire_terms, to_intensity
from jaxchar.sampling.precision import prior_bands
from jaxchar.sampling.state import State, accepts, select

_WIDEST_LOG_SPACING = 0.266
_HOTTEST_POWER = 0.2  # Hotter replicas lose their peaks.
_SPACING_TIMES_SD = 2.0  # Gives about one exchange in six.
_NOISE = 0.25  # The sd of a typical count, over its mean.
# As a share of the Occam factor. With all of it, hot replicas would lose their background instead.
_USUAL_SHARE, _SHARE_SD = 0.4, 0.25
_REACH_IN_KNOTS, _TAPS = 2.5, 15
_MOST_INDEPENDENT_DRAWS = 60

Curve = Float[Array, "sample lane"]
Parameters = Float[AnyArray, "parameter lane"]


class Ladder(eqx.Module):
    """Each replica's power, from 1 down. Lane `c * replicas + r` is replica r of chain c.

    Attributes:
        power: That to which each replica raises what is tempered.
    """

    power: Float[AnyArray, " replica"]

    @property
    def replicas(self) -> int:
        """How many in each chain."""
        return len(self.power)

    def lane_power(self, lanes: int) -> Float[Array, " lane"]:
        """The power of each lane."""
        if lanes % self.replicas:
            raise ValueError(f"{lanes} lanes cannot be split into chains of {self.replicas}.")
        # A product, because XLA fuses a tile into its users, and then cannot vectorise them.
        rungs = np.tile(np.eye(self.replicas, dtype=self.power.dtype), lanes // self.replicas)
        return contract("r,rl->l", self.power, rungs)

    def partners(self, lanes: int, sweep: AnyArray) -> Int[Array, " lane"]:
        """Even pairs, and any odd ones on alternate sweeps. An unpaired lane is its own partner."""
        lane = jnp.arange(lanes, dtype="int32")
        rung, turn = lane % self.replicas, sweep if self.replicas > 2 else 0
        other = jnp.where((rung + turn) % 2 == 0, rung + 1, rung - 1)
        return jnp.where((other >= 0) & (other < self.replicas), lane - rung + other, lane)


def make_ladder(replicas: int, log_likelihood_sd: float | Array = 0.0) -> Ladder:
    """A geometric ladder, closed up where what is tempered varies too much for exchanges.

    Args:
        replicas: How many in each chain.
        log_likelihood_sd: The spread of what is tempered, where it is known.
    """
    xp = jnp if isinstance(log_likelihood_sd, Array) else np
    widest = min(_WIDEST_LOG_SPACING, -math.log(_HOTTEST_POWER) / max(replicas - 1, 1))
    spacing = _SPACING_TIMES_SD / xp.maximum(log_likelihood_sd, _SPACING_TIMES_SD / widest)
    return Ladder(xp.exp(-spacing * xp.arange(replicas, dtype=spacing.dtype)))


def _signal_share(background: Curve, foreground: Curve) -> Curve:
    """From 0 to 1 as the foreground rises through the counting noise of the background."""
    return foreground / (foreground + _NOISE * background + 1e-30)


def tempered_log_prior(
    model: Any, position: Any, curves: tuple[Curve, Curve] | None = None
) -> Float[Array, "*lanes"]:
    """log p_f. `curves` are its background and foreground, if they are known."""
    total = sum_samples(model.foreground.local_log_prior(position.foreground))
    if model.fire_cost is None:
        return total
    curves = curves or lake.intensities(model, position)
    return total + sum_samples(rare_fire_terms(model.fire_cost, *curves))


class Point(NamedTuple):
    """A position with the costly parts of its density, which each move hands to the next.

    XLA works out only those that are used. `by_segment` is `Target.by_segment`, and `normaliser`
    is the likelihood's, summed.
    """

    position: Any
    background: Curve
    foreground: Curve
    by_segment: Float[Array, "knot lane"]
    normaliser: Float[Array, " lane"]


class Target(eqx.Module):
    """Of a `LakeModel`. A model with another background has a subclass."""

    model: Any
    power: Float[AnyArray, " lane"]
    correction: Float[AnyArray, " sample"]

    def background(self, position: Any) -> Curve:
        return to_intensity(lake.log_background(self.model, position))

    def log_foreground(self, position: Any) -> Curve:
        return lake.log_foreground(self.model, position)

    def foreground(self, position: Any) -> Curve:
        return to_intensity(self.log_foreground(position))

    def correction_terms(self, background: Curve, foreground: Curve) -> Curve:
        return _signal_share(background, foreground) * self.correction[:, None]

    def tempered_terms(self, background: Curve, foreground: Curve, parameters: Parameters) -> Curve:
        """Each sample's part of log L + log p_f."""
        model = self.model
        fit = model.likelihood.log_terms(model.counts, background + foreground, parameters)
        if model.fire_cost is None:
            return fit
        return fit + rare_fire_terms(model.fire_cost, background, foreground)

    def terms(self, background: Curve, foreground: Curve, parameters: Parameters) -> Curve:
        """Each sample's part of log π, leaving out what no intensity changes."""
        fit = self.tempered_terms(background, foreground, parameters)
        correction, power = self.correction_terms(background, foreground), self.power[None]
        return power * fit + (1 - power) * correction

    def prior_terms(self, foreground: Float[AnyArray, "knot lane"]) -> Float[Array, "knot lane"]:
        """Each segment's part of β log p_f."""
        return self.model.foreground.local_log_prior(foreground) * self.power[None]

    def by_segment(
        self, position: Any, background: Curve, foreground: Curve
    ) -> Float[Array, "knot lane"]:
        """All of log π that belongs to a segment of the foreground: its samples, and its prior."""
        basis = self.model.foreground.basis
        terms = self.terms(background, foreground, position.parameters)
        return sum_rows(terms, basis.segment, basis.size) + self.prior_terms(position.foreground)

    def at(self, position: Any, curves: tuple[Curve, Curve] | None = None) -> Point:
        """`curves` are its background and foreground, if they are known."""
        curves = curves or (self.background(position), self.foreground(position))
        terms = self.model.likelihood.log_normaliser(self.model.counts, position.parameters)
        if isinstance(terms, float):
            normaliser = jnp.full_like(curves[0][0], terms * len(curves[0]))
        else:
            normaliser = sum_samples(jnp.broadcast_to(terms, curves[0].shape))
        return Point(position, *curves, self.by_segment(position, *curves), normaliser)

    def log_density(self, point: Point) -> Float[Array, " lane"]:
        model, position = self.model, point.position
        return (
            sum_samples(point.by_segment)
            + self.power * point.normaliser
            + model.background.log_prior(position.background)
            + model.foreground.intercept_log_prior(position.foreground)
            - 0.5 * jnp.square(position.parameters).sum(axis=0)
        )

    def totals(self, point: Point) -> tuple[Float[Array, " lane"], Float[Array, " lane"]]:
        """log L, and what heat puts in its place: Σ c v − log p_f."""
        curves = point.background, point.foreground
        correction = sum_samples(self.correction_terms(*curves))
        corrected = correction - tempered_log_prior(self.model, point.position, curves)
        heated = (sum_samples(point.by_segment) - correction) / self.power
        return heated + corrected + point.normaliser, corrected

    def scores(
        self, background: Curve, foreground: Curve, parameters: Parameters
    ) -> tuple[Curve, Curve]:
        """The derivatives of `terms` by the log background and by the log foreground."""
        model, total, power = self.model, background + foreground, self.power[None]
        score = power * model.likelihood.score(model.counts, total, parameters)
        share = _signal_share(background, foreground)
        p_fire = foreground / (total + 1e-30)
        on_foreground = score * p_fire
        if model.fire_cost is not None:
            on_foreground -= power * model.fire_cost[:, None] * p_fire * (1 - p_fire)
        on_foreground += (1 - power) * self.correction[:, None] * share * (1 - share)
        return score - on_foreground, on_foreground

    def likelihood_gradient(self, position: Any) -> tuple[Array, Array]:
        """Of all but the prior, by the background's coefficients and the foreground's.

        Through `scores`, because autodiff is several times slower.
        """
        model, curves = self.model, (self.background(position), self.foreground(position))
        on_background, on_foreground = self.scores(*curves, position.parameters)
        return (
            model.background.basis.sum_by_knot(on_background),
            model.foreground.basis.sum_by_knot(on_foreground),
        )

    def information(self, position: Any) -> tuple[Curve, Curve]:
        """Each count's information about the log background and the log foreground, at β = 1."""
        background, foreground = self.background(position), self.foreground(position)
        model, total = self.model, background + foreground + 1e-30
        weight = model.likelihood.information(model.counts, total, position.parameters)
        return weight * jnp.square(background / total), weight * jnp.square(foreground / total)


def exchange(
    key: PRNGKeyArray,
    state: State,
    log_likelihood: Float[Array, " lane"],
    ladder: Ladder,
    correction: Float[Array, " lane"],
) -> tuple[Any, Float[Array, " lane"], Bool[Array, " lane"]]:
    """The positions, their log likelihoods, and who swapped. V is log L less `correction`."""
    lanes = len(log_likelihood)
    lane, partner = jnp.arange(lanes, dtype="int32"), ladder.partners(lanes, state.sweep)
    heated = log_likelihood - correction
    power = ladder.lane_power(lanes)
    gain = power * (heated[partner] - heated)
    # Lanes of one power gain nothing by a swap, and in a search they have their own penalties.
    is_apart = power != power[partner]
    swapped = accepts(key, gain + gain[partner])[jnp.minimum(lane, partner)] & is_apart
    held = (state.position, log_likelihood)
    position, fit = select(swapped, jax.tree.map(lambda a: a[..., partner], held), held)
    return position, fit, swapped


def tune_correction(target: Target, draws: Any) -> Float[Array, " sample"]:
    """The c that best cancels the gain in log L + log p_f where the foreground shows.

    Rival modes then keep their odds all along the ladder, while the barriers between them shrink.
    It is a regression around each knot, shrunk to the usual share. `target` has the draws' powers.
    """
    model, power = target.model, jnp.asarray(target.power)
    counts, basis = model.counts, model.foreground.basis
    background, foreground = target.background(draws), target.foreground(draws)
    seen = jnp.asarray(counts.observed, power.dtype)
    # Half the log of a knot's posterior precision over its prior one.
    pinning = basis.sum_by_knot(jnp.add(*target.information(draws)).mean(axis=1), power=2)
    occam = 0.5 * jnp.log1p(pinning / prior_bands(model.foreground)[0])
    occam = seen * basis.evaluate(occam / jnp.maximum(basis.sum_by_knot(seen), 1))

    fit = target.tempered_terms(background, foreground, draws.parameters)
    gain = basis.sum_by_knot(fit + model.likelihood.log_normaliser(counts, draws.parameters))
    gain += model.foreground.local_log_prior(draws.foreground)
    x = _local_variation(
        basis.sum_by_knot(occam[:, None] * _signal_share(background, foreground)), power
    )
    y = _local_variation(gain, power)
    xx, xy, yy = ((a * b).mean(axis=1) for a, b in ((x, x), (x, y), (y, y)))
    noise = jnp.maximum(yy - xy**2 / (xx + 1e-12), 0) / min(len(power), _MOST_INDEPENDENT_DRAWS)
    shrinkage = noise / _SHARE_SD**2 + 1e-12
    share = (xy + shrinkage * _USUAL_SHARE) / (xx + shrinkage)
    return occam * basis.evaluate(jnp.clip(jnp.nan_to_num(share), 0, 1))


def _local_variation(
    terms: Float[Array, "knot draw"], power: Float[Array, " draw"]
) -> Float[Array, "knot draw"]:
    """Smoothed over knots, less what heat alone does: it lowers the fit as 1 / power."""
    lag = np.arange(_TAPS, dtype="int32") - _TAPS // 2
    near = np.clip(np.arange(len(terms), dtype="int32")[:, None] + lag, 0, len(terms) - 1)
    weight = jnp.asarray(np.exp(-0.5 * (lag / _REACH_IN_KNOTS) ** 2), terms.dtype)
    local = contract("t,ktd->kd", weight / weight.sum(), terms[near]) * power[None]
    local, heat = local - local.mean(axis=1, keepdims=True), power - power.mean()
    slope = contract("kd,d->k", local, heat) / (jnp.square(heat).sum() + 1e-9)
    return local - slope[:, None] * heat[None]
