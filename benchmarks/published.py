"""The published algorithm: adaptive Metropolis, one coefficient at a time, in NumPy."""

import time

import numpy as np

_BATCH, _TARGET_ACCEPTANCE = 25, 0.44


def chain(count, exposure, design, penalty, penalties, values, seconds, seed):
    """Each sweep's log odds of fire. Every step recomputes the whole density."""
    rng, deadline = np.random.default_rng(seed), time.perf_counter() + seconds
    means = design.mean(axis=0)
    design, penalty = (
        np.column_stack([np.ones(len(design)), design - means]),
        np.pad(penalty, (1, 0)),
    )
    state, weights = (
        np.array([np.r_[means @ part, part] for part in values]),
        1 / np.array(penalties),
    )

    def log_density():
        mean = exposure * np.exp(state @ design.T).sum(axis=0)
        roughness = ((state @ penalty) * state).sum(axis=1)
        return (
            count @ np.log(mean)
            - mean.sum()
            - roughness @ weights / 2
            - state[:, 0] @ state[:, 0] / 2e7
        )

    step = np.array([[0.01], [1.0]]) * np.ones_like(state)
    current, accepted, draws = log_density(), np.zeros_like(state), []
    with np.errstate(all="ignore"):
        while time.perf_counter() < deadline:
            moves, thresholds = step * rng.normal(size=state.shape), np.log(rng.random(state.shape))
            for index in np.ndindex(state.shape):
                before = state[index]
                state[index] += moves[index]
                if (proposed := log_density()) - current > thresholds[index]:
                    current = proposed
                    accepted[index] += 1
                else:
                    state[index] = before
            draws.append(design @ (state[1] - state[0]))
            if len(draws) % _BATCH == 0:
                gain = min(0.5, (len(draws) / _BATCH) ** -0.5)
                step *= np.exp(gain * np.sign(accepted / _BATCH - _TARGET_ACCEPTANCE))
                accepted[:] = 0
    return np.array(draws)
