"""The rule for local fires: a small convolutional network, learnt from simulated lakes.

Dilated convolutions read the shape of each peak. Between them, every sample is told the mean state
of the centuries on either side and of the whole record, since whether a peak is a local fire
depends on what the other peaks look like.
"""

import functools
from importlib import resources
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxchar.model.arrays import AnyArray
from jaxchar.superseded.neural_rule.inputs import FEATURES, WINDOW_YEARS, RuleInputs

WEIGHTS_FILE = "rule.npz"
_CHANNELS, _SUMMARIES, _HIDDEN = 32, 12, 64
_DILATIONS = ((1, 2, 4), (1, 3, 9), (1, 2))
_USUAL_FIRES_PER_SAMPLE = 0.05
_MOST_SAMPLES, _MOST_YEARS = 1000, 25_000  # Of the records that it learnt from.
_LEAST_LOG_SD = 0.05


class FireReading(NamedTuple):
    """What the rule makes of one record.

    Attributes:
        fires: The local fires expected in each sample, with those that made no peak of their own.
        log_fires, log_fires_sd: log(N + ½) is normal, for the record's N local fires.
        log_odds_of_burning: That the lake has local fires at some rate, which the above assume.
        log_odds_of_noise: That the record holds no fire at all, near or far.
    """

    fires: Float[AnyArray, "*record sample"]
    log_fires: Float[AnyArray, "*record"]
    log_fires_sd: Float[AnyArray, "*record"]
    log_odds_of_burning: Float[AnyArray, "*record"]
    log_odds_of_noise: Float[AnyArray, "*record"]


class _Dense(eqx.Module):
    weight: Float[AnyArray, "inputs outputs"]
    bias: Float[AnyArray, " outputs"]

    def __init__(
        self, rng: np.random.Generator, inputs: int, outputs: int, gain: float = 1.0
    ) -> None:
        self.weight = rng.normal(0, gain / np.sqrt(inputs), (inputs, outputs)).astype(np.float32)
        self.bias = np.zeros(outputs, np.float32)

    def __call__(self, values: Array) -> Array:
        product = jnp.matmul(values, self.weight, precision="highest")
        return product + jnp.broadcast_to(self.bias, product.shape)


class _Convolution(eqx.Module):
    across: _Dense
    back: _Dense

    def __init__(self, rng: np.random.Generator) -> None:
        self.across = _Dense(rng, 3 * _CHANNELS, _CHANNELS, 1.4)
        self.back = _Dense(rng, _CHANNELS, _CHANNELS, 0.4)

    def __call__(self, state: Array, dilation: int) -> Array:
        padded = jnp.pad(state, ((dilation, dilation), (0, 0)))
        beside = [padded[: -2 * dilation], state, padded[2 * dilation :]]
        return self.back(jax.nn.relu(self.across(jnp.concatenate(beside, axis=1))))


class _Context(eqx.Module):
    summarise: _Dense
    from_windows: _Dense
    from_record: _Dense
    back: _Dense

    def __init__(self, rng: np.random.Generator) -> None:
        self.summarise = _Dense(rng, _CHANNELS, _CHANNELS, 1.4)
        self.from_windows = _Dense(rng, len(WINDOW_YEARS) * _SUMMARIES, _CHANNELS)
        self.from_record = _Dense(rng, _CHANNELS, _CHANNELS)
        self.back = _Dense(rng, _CHANNELS, _CHANNELS, 0.4)

    def __call__(self, state: Array, inputs: RuleInputs) -> Array:
        summary, years = jax.nn.relu(self.summarise(state)), jnp.asarray(inputs.years)[:, None]
        mean = (summary * years).sum(axis=0, keepdims=True) / years.sum()
        apart = (summary - mean)[:, :_SUMMARIES] * years
        totals = jnp.cumsum(jnp.pad(jnp.hstack([apart, years]), ((1, 0), (0, 0))), axis=0)
        middle = (totals[:-1] + totals[1:]) / 2
        within = totals.at[inputs.window_end].get(mode="promise_in_bounds") - middle[:, None]
        # A window that the record's end cuts short says less.
        padding = jnp.asarray(WINDOW_YEARS, state.dtype)[None, :, None] / 5
        windows = within[..., :-1] / (within[..., -1:] + padding)
        windows = jnp.where(years > 0, 3 * windows.reshape(len(state), -1), 0)
        return self.back(jax.nn.relu(self.from_windows(windows) + self.from_record(mean)))


class FireRule(eqx.Module):
    """The network's weights. `stored_fire_rule` gives the trained ones.

    Attributes:
        seed: For the starting weights, before training.
    """

    first: _Dense
    stages: list[list[_Convolution]]
    contexts: list[_Context]
    last: _Dense
    sample_head: _Dense
    record_layer: _Dense
    record_head: _Dense

    def __init__(self, seed: int = 0) -> None:
        rng = np.random.default_rng(seed)
        self.first = _Dense(rng, FEATURES, _CHANNELS)
        self.stages = [[_Convolution(rng) for _ in stage] for stage in _DILATIONS]
        self.contexts = [_Context(rng) for _ in _DILATIONS[1:]]
        self.last = _Dense(rng, _CHANNELS, _CHANNELS, 1.4)
        self.sample_head = _Dense(rng, _CHANNELS, 1, 0.1)
        self.record_layer = _Dense(rng, 2 * _CHANNELS + 3, _HIDDEN)
        self.record_head = _Dense(rng, _HIDDEN, 4, 0.1)


def read_fires(rule: FireRule, inputs: RuleInputs) -> FireReading:
    """A pure function of one record. Padding changes nothing, so `vmap` takes stacked ones.

    Args:
        rule: From `stored_fire_rule`.
        inputs: From `make_rule_inputs`.
    """
    years = jnp.asarray(inputs.years)
    is_sample = (years > 0)[:, None]
    state = jnp.where(is_sample, rule.first(jnp.asarray(inputs.features)), 0)
    for stage, dilations, context in zip(
        rule.stages, _DILATIONS, [None, *rule.contexts], strict=True
    ):
        if context is not None:
            state += jnp.where(is_sample, context(state, inputs), 0)
        for convolution, dilation in zip(stage, dilations, strict=True):
            state += jnp.where(is_sample, convolution(state, dilation), 0)
    state = jnp.where(is_sample, jax.nn.relu(rule.last(state)), 0)
    log_odds = rule.sample_head(state) + float(np.log(_USUAL_FIRES_PER_SAMPLE))
    fires = jnp.where(is_sample, jax.nn.softplus(log_odds), 0)

    samples, total = is_sample.astype(state.dtype).sum(), fires.sum()
    sizes = jnp.log(
        jnp.stack(
            [jnp.minimum(samples, _MOST_SAMPLES) / 300, (total + 0.5) / 20, years.sum() / 4e3]
        )
    )
    sizes = jnp.minimum(sizes, jnp.log(jnp.asarray([4, 50, _MOST_YEARS / 4e3], state.dtype)))
    pooled = [state.sum(axis=0) / samples, (state * fires).sum(axis=0) / (total + 1), sizes]
    hidden = jax.nn.gelu(rule.record_layer(jnp.concatenate(pooled)))
    shift, spread, burning, noise = rule.record_head(hidden)
    return FireReading(
        fires[:, 0],
        jnp.log(total + 0.5) + shift,
        _LEAST_LOG_SD + jax.nn.softplus(spread),
        3 * burning + 2,
        3 * noise - 2,
    )


@functools.cache
def stored_fire_rule() -> FireRule:
    """The rule that ships with the package, as NumPy arrays."""
    structure = jax.tree.structure(FireRule())
    with (
        resources.files(__package__).joinpath(WEIGHTS_FILE).open("rb") as file,
        np.load(file) as saved,
    ):
        return jax.tree.unflatten(structure, [saved[name] for name in saved.files])
