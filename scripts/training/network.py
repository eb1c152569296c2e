"""Training the network, by proper scores, so that its outputs are the simulator's posterior."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxchar.model.arrays import pad_rows
from jaxchar.model.rule import FireRule, read_fires
from jaxchar.model.rule_inputs import RuleInputs

_LENGTHS = np.array([160, 272, 384, 600, 1024])
_SAMPLES_PER_BATCH, _USUAL_RECORDS = 8192, 20
_MUON_RATE, _ADAM_RATE, _WEIGHT_DECAY = 0.01, 2e-3, 0.03
_WINDOW_SAMPLES = (3, 9)
_WEIGHTS = {"sample": 0.5, "windows": 0.5, "centuries": 1.0, "total": 1.0, "kind": 1.0}
_COPY_WEIGHT, _PAIRS_PER_BATCH, _GENTLE_PACE = 16.0, 3, 0.2


def _poisson(count, mean):
    return mean - count + count * jnp.log((count + 1e-6) / (mean + 1e-6))


def _moving_sums(values, width):
    return jnp.convolve(values, jnp.ones(width, values.dtype), "same")


def losses(rule, inputs, fires, burns, is_noise):
    """Of one record. Where it has no local fires at any rate, only that is scored."""
    read = read_fires(rule, inputs)
    both = jnp.stack([fires, read.fires])
    totals = jnp.cumsum(jnp.pad(both, ((0, 0), (1, 0))), axis=1)
    ends = inputs.window_end
    centuries = jnp.maximum(totals[:, ends[:, 2]] - totals[:, ends[:, 1]], 0)
    windows = (_poisson(*(_moving_sums(row, n) for row in both)).sum() / n for n in _WINDOW_SAMPLES)
    # By the rule's own count: a weight that saw the truth would bias it.
    weight = burns / jnp.sqrt(jax.lax.stop_gradient(read.fires.sum()) + 10)
    error = (jnp.log(fires.sum() + 0.5) - read.log_fires) / read.log_fires_sd
    return {
        "sample": weight * _poisson(*both).sum(),
        "windows": weight * sum(windows),
        "centuries": weight * _poisson(*centuries) @ inputs.years / 800,
        "total": burns * (error**2 / 2 + jnp.log(read.log_fires_sd)),
        "kind": optax.sigmoid_binary_cross_entropy(read.log_odds_of_burning, burns)
        + optax.sigmoid_binary_cross_entropy(read.log_odds_of_noise, is_noise),
    }


def _log_totals(rule, pairs):
    """Both of the rule's figures for the log number of fires, for each record and its copy."""
    read = jax.vmap(jax.vmap(read_fires, (None, 0)), (None, 0))(rule, pairs)
    return jnp.stack([read.log_fires, jnp.log(read.fires.sum(axis=-1) + 0.5)], axis=-1)


def disagreement(rule, teacher, pairs):
    """From what a fixed teacher makes of the two together.

    Held only to each other, they would score best with a constant answer.
    """
    agreed = _log_totals(teacher, pairs).mean(axis=1, keepdims=True)
    return optax.huber_loss(_log_totals(rule, pairs) - agreed, delta=0.3).sum() / len(agreed)


def pair_batches(rng, pairs):
    while True:
        chosen = [pairs[row] for row in rng.integers(len(pairs), size=_PAIRS_PER_BATCH)]
        features, years, ends = map(np.stack, zip(*chosen, strict=True))
        yield RuleInputs(features.astype(np.float32), years, ends.astype(np.int32))


def _stacked(examples, length):
    def column(values):
        return np.stack([pad_rows(one, int(length)) for one in values])

    inputs, fires, burns, is_noise = zip(*examples, strict=True)
    return *map(column, zip(*inputs, strict=True)), column(fires), *map(np.array, (burns, is_noise))


def batches(rng, examples):
    """Without end. Records of like length go together, and each comes equally often."""
    bucket = np.searchsorted(_LENGTHS, [len(one.fires) for one in examples])
    groups = [
        (_stacked([examples[i] for i in np.flatnonzero(bucket == b)], _LENGTHS[b]), _LENGTHS[b])
        for b in np.unique(bucket)
    ]
    share = np.array([len(arrays[0]) * length for arrays, length in groups])
    while True:
        arrays, length = groups[rng.choice(len(groups), p=share / share.sum())]
        rows = rng.integers(len(arrays[0]), size=_SAMPLES_PER_BATCH // length)
        features, years, ends, *truth = (array[rows] for array in arrays)
        inputs = RuleInputs(features.astype(np.float32), years, ends.astype(np.int32))
        yield inputs, *(values.astype(np.float32) for values in truth)


def _optimiser(steps, pace):
    """Muon for the hidden matrices, and Adam for the biases and heads."""

    def schedule(peak):
        return optax.warmup_cosine_decay_schedule(0, peak, steps // 30 + 1, steps, peak / 300)

    def labels(rule):
        return jax.tree.map(lambda w: "muon" if w.ndim == 2 and min(w.shape) > 8 else "adam", rule)

    def axes(matrices):
        return jax.tree.map(lambda _: optax.contrib.MuonDimensionNumbers(), matrices)

    muon = optax.chain(
        optax.contrib.scale_by_muon(weight_dimension_numbers=axes),
        optax.add_decayed_weights(_WEIGHT_DECAY),
        optax.scale_by_learning_rate(schedule(pace * _MUON_RATE)),
    )
    both = optax.partition({"muon": muon, "adam": optax.adam(schedule(pace * _ADAM_RATE))}, labels)
    return optax.chain(optax.clip_by_global_norm(5.0), both)


def train(examples, steps, teacher=None, pairs=(), seed=0, report=print):
    """Afresh; or gently on from `teacher`, with real cores and their copies in `pairs`."""
    optimiser = _optimiser(steps, _GENTLE_PACE if teacher else 1)

    def loss(rule, batch):
        each = jax.vmap(losses, (None, 0, 0, 0, 0))(rule, *batch)
        parts = {name: values.sum() / _USUAL_RECORDS for name, values in each.items()}
        return sum(_WEIGHTS[name] * part for name, part in parts.items()), parts

    @jax.jit
    def step(rule, state, gradient):
        # Optax relies on JAX's usual promotion, which the tests turn off.
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            updates, state = optimiser.update(gradient, state, rule)
        return optax.apply_updates(rule, updates), state

    @jax.jit
    def with_copies(rule, gradient, pairs):
        apart, pull = jax.value_and_grad(disagreement)(rule, teacher, pairs)
        return jax.tree.map(lambda own, other: own + _COPY_WEIGHT * other, gradient, pull), apart

    # Apart from the step, since it compiles once for each length.
    loss_gradient = jax.jit(jax.grad(loss, has_aux=True))
    rule, recent, rng = teacher or FireRule(seed), [], np.random.default_rng(seed)
    state, labelled, paired = optimiser.init(rule), batches(rng, examples), pair_batches(rng, pairs)
    for number in range(1, steps + 1):
        gradient, parts = loss_gradient(rule, next(labelled))
        if pairs:
            gradient, parts["copies"] = with_copies(rule, gradient, next(paired))
        rule, state = step(rule, state, gradient)
        recent.append(jax.device_get(parts))
        if number % max(steps // 20, 1) == 0:
            means = (f"{name} {np.mean([p[name] for p in recent]):.3f}" for name in parts)
            report(f"step {number} of {steps}: {', '.join(means)}")
            recent = []
    return jax.device_get(rule)
