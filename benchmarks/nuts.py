"""NUTS from NumPyro and from BlackJAX, as functions of a log density over one vector."""

from concurrent.futures import ThreadPoolExecutor

import blackjax
import jax
import numpy as np
from numpyro.infer.hmc import hmc

from benchmarks.common import timed
from jaxchar.sampling.runtime.programs import ONE_CORE, known

CHAINS, AT_ONCE = 4, 2


def compile_for(function, *arguments):
    """With the options that jaxchar's own kernels get."""
    return jax.jit(function).lower(*arguments).compile(known(ONE_CORE))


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
