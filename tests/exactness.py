"""Small problems whose posteriors can be drawn exactly, and the checks that every kernel faces.

Exact draws come from the prior, by rejection. A move that leaves its target invariant leaves every
statistic's mean unchanged, which paired differences test sharply.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxchar.model import Counts
from jaxchar.sampling import Ladder, init

LIMIT = 4.5  # Standard errors; each check looks at some tens of statistics.
CORRECTION, FIRE_COST = 0.8, 1.5
LADDER = Ladder(np.array([1.0, 0.5, 0.2]))
# Where the prior is tempered too, replicas that far apart would hardly exchange.
SPLINE_LADDER = Ladder(np.array([1.0, 0.65, 0.4]))


@dataclass
class Problem:
    model: Any
    draw_prior: Callable  # (rng, lanes) -> position
    log_likelihood: Callable  # (model, position) -> [lane], at most zero
    draw_counts: Callable  # (key, model, position with one lane) -> [sample]
    statistics: Callable  # (model, position) -> [statistic, lane]
    correction: Callable = lambda *_: 0.0  # (model, position) -> [lane], less its greatest value
    draw_hot_prior: Callable | None = None  # (rng, lanes, power), if the prior is tempered too
    # (model, position) -> [lane], at most zero: the part of the log prior that `draw_prior` lacks
    rarity: Callable = lambda *_: 0.0


def at_power(model, power):
    """The model whose foreground has the prior of a replica at this power."""
    peaks = model.foreground
    loose = (np.asarray(peaks.penalty / power), peaks.level_precision * power)
    return eqx.tree_at(lambda m: (m.foreground.penalty, m.foreground.level_precision), model, loose)


def with_correction(proposals, counts):
    """One large enough for these checks to notice a mistake in it."""
    return eqx.tree_at(lambda p: p.correction, proposals, CORRECTION * counts.observed)


def shortfall(counts, background, peaks):
    """The correction under `with_correction`, less its greatest value."""
    return jnp.where(counts.observed, -CORRECTION, 0.0) @ (background / (background + 4 * peaks))


def sparse_costs(samples, places):
    """A `fire_cost` large enough to notice, on so few samples that rejection stays affordable."""
    return FIRE_COST * np.isin(np.arange(samples), places)


def rarity(model, background, peaks):
    if model.fire_cost is None:
        return jnp.zeros(peaks.shape[1:])
    return -jnp.asarray(model.fire_cost) @ (peaks / (background + peaks))


def lanes_of(position, which):
    return jax.tree.map(lambda a: a[..., which], position)


def exact_draws(problem, rng, powers, chains):
    """Independent draws of each tempered posterior, in the kernel's order of lanes."""
    fit = jax.jit(lambda *at: problem.log_likelihood(*at) + problem.rarity(*at))
    correction = jax.jit(problem.correction)
    accepted = [[] for _ in powers]
    counts = np.zeros(len(powers))
    while counts.min() < chains:
        for rung in np.flatnonzero(counts < chains):
            power, hot = powers[rung], problem.draw_hot_prior
            prior = hot(rng, 50_000, power) if hot else problem.draw_prior(rng, 50_000)
            weight = power * fit(problem.model, prior) + (1 - power) * correction(
                problem.model, prior
            )
            kept = np.log(rng.random(50_000)) < np.asarray(weight)
            accepted[rung].append(lanes_of(prior, kept))
            counts[rung] += kept.sum()
    rungs = [
        jax.tree.map(lambda *a: np.concatenate(a, -1)[..., :chains], *parts) for parts in accepted
    ]
    return jax.tree.map(lambda *a: np.stack(a, -1).reshape(*a[0].shape[:-1], -1), *rungs)


def z_scores(before, after):
    change = np.asarray(after) - np.asarray(before)
    assert (np.abs(change) > 1e-9).any(axis=0).mean() > 0.1, "the move hardly moves"
    return change.mean(axis=-1) / np.maximum(change.std(axis=-1) / np.sqrt(change.shape[-1]), 1e-9)


def invariance_error(problem, start, move, replicas, repeats=6):
    """The largest z-score after `move(key, state) -> position` is repeated on exact draws."""

    def repeat(state, key):
        return state._replace(position=move(key, state), sweep=state.sweep + 1), None

    keys = jax.random.split(jax.random.key(1, impl="philox4x32"), repeats)
    state = init(jax.tree.map(jnp.asarray, start), step_size=0.5)
    end = jax.jit(lambda state: jax.lax.scan(repeat, state, keys)[0].position)(state)
    statistics = jax.jit(problem.statistics)
    before, after = (np.asarray(statistics(problem.model, p)) for p in (start, end))
    return max(
        np.abs(z_scores(before[:, rung::replicas], after[:, rung::replicas])).max()
        for rung in range(replicas)
    )


def with_counts(model, count):
    counts = Counts(count, jnp.asarray(model.counts.exposure), jnp.asarray(model.counts.observed))
    return eqx.tree_at(lambda m: m.counts, model, counts)


def geweke_error(problem, step, proposals, chains=1500, sweeps=12):
    """Geweke's test: alternating new counts with a sweep must leave the prior as it is."""

    def chain(key, position):
        def alternate(state, key):
            data_key, step_key = jax.random.split(key)
            count = problem.draw_counts(data_key, problem.model, state.position)
            model = with_counts(problem.model, count.astype(float))
            return step(step_key, state, model, proposals)[0], None

        state = init(jax.tree.map(lambda a: a[..., None], position), step_size=0.4)
        return lanes_of(
            jax.lax.scan(alternate, state, jax.random.split(key, sweeps))[0].position, 0
        )

    rng = np.random.default_rng(2)
    start = problem.draw_prior(rng, chains)
    if np.any(problem.rarity(problem.model, start)):
        unseen = replace(problem, log_likelihood=lambda *_: 0.0, correction=lambda *_: 0.0)
        start = exact_draws(unseen, rng, [1.0], chains)
    keys = jax.random.split(jax.random.key(2), chains)
    end = jax.jit(jax.vmap(chain, in_axes=(0, -1), out_axes=-1))(keys, start)
    statistics = jax.jit(problem.statistics)
    return np.abs(z_scores(statistics(problem.model, start), statistics(problem.model, end))).max()


def draw_component(component, rng, lanes):
    """From a component's proper prior, by dense algebra."""
    weights = np.asarray(component.intercept_weights)
    precision = component.local_precision().toarray()
    precision += weights.T @ weights / component.intercept_variance
    mean = np.linalg.solve(precision, component.level_precision * component.level)
    return mean[:, None] + np.linalg.cholesky(np.linalg.inv(precision)) @ rng.normal(
        size=(len(mean), lanes)
    )


def sparse_counts(values, samples):
    """A few observed counts among many samples, so that rejection is affordable."""
    count, observed = np.zeros(samples), np.zeros(samples, bool)
    places = np.linspace(1, samples - 2, len(values)).astype(int)
    count[places], observed[places] = values, True
    return Counts(count, np.linspace(0.7, 1.3, samples), observed)
