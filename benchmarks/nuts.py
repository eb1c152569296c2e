"""NUTS from NumPyro and from BlackJAX, as functions of a log density over one vector."""

import time
from concurrent.futures import ThreadPoolExecutor

import blackjax
import jax
import numpy as np
from numpyro.infer.hmc import hmc

from benchmarks.common import timed

CHAINS, AT_ONCE = 4, 2


def compile_for(function, *arguments):
    """With the option that jaxchar's own kernels get."""
    return jax.jit(function).lower(*arguments).compile({"xla_cpu_multi_thread_eigen": False})


def numpyro_chain(log_density, warm_up, draws):
    def chain(key, start):
        begin, advance = hmc(lambda vector: -log_density(vector), algo="NUTS")
        state = begin(start, warm_up, rng_key=key)
        return jax.lax.scan(
            lambda state, _: (new := advance(state), new.z), state, length=warm_up + draws
        )[1][warm_up:]

    return chain


def blackjax_chain(log_density, warm_up, draws):
    def chain(key, start):
        warm_key, key = jax.random.split(key)
        (state, tuned), _ = blackjax.window_adaptation(blackjax.nuts, log_density).run(
            warm_key, start, warm_up
        )
        step = blackjax.nuts(log_density, **tuned).step
        return jax.lax.scan(
            lambda state, key: (new := step(key, state)[0], new.position),
            state,
            jax.random.split(key, draws),
        )[1]

    return chain


def run_chains(chain, starts):
    """Draws as [chain, draw, parameter], the compile time and the run time."""
    keys = jax.random.split(jax.random.PRNGKey(0), CHAINS)
    compiled, compile_s = timed(compile_for, chain, keys[0], starts[0])
    with ThreadPoolExecutor(AT_ONCE) as pool:
        draws, run_s = timed(
            lambda: list(pool.map(lambda *a: np.asarray(compiled(*a)), keys, starts))
        )
    return np.stack(draws), compile_s, run_s


def run_for(log_density, starts, seconds):
    """NumPyro's NUTS for a given wall time, about half of it in warm-up."""
    gradient = compile_for(
        lambda v: jax.lax.fori_loop(0, 200, lambda _, v: v + 1e-12 * jax.grad(log_density)(v), v),
        starts[0],
    )
    each = timed(lambda: gradient(starts[0]).block_until_ready())[1] / 200
    allowed = seconds * AT_ONCE / CHAINS
    warm_up = max(20, int(allowed / (2 * 1023 * each)))  # Trees here reach their greatest depth.
    begin, advance = hmc(lambda vector: -log_density(vector), algo="NUTS")
    states = [
        begin(start, warm_up, rng_key=jax.random.PRNGKey(i)) for i, start in enumerate(starts)
    ]
    advance = compile_for(advance, states[0])

    def chain(state):
        deadline, draws = time.perf_counter() + allowed, []
        while time.perf_counter() < deadline or len(draws) < warm_up + 4:
            state = advance(state)
            draws.append(np.asarray(state.z))
        return draws[warm_up:]

    with ThreadPoolExecutor(AT_ONCE) as pool:
        chains, run_s = timed(lambda: list(pool.map(chain, states)))
    return np.array([chain[: min(map(len, chains))] for chain in chains]), run_s
