"""BlackJAX's adaptive tempered sequential Monte Carlo, with Hamiltonian moves."""

import blackjax
import jax
import jax.numpy as jnp
from blackjax.smc import extend_params, resampling

PARTICLES = 64
# The particles first settle at this power. From 0.08 or less, they lose their peaks for good.
_FIRST_POWER = 0.3
_SETTLING_MOVES, _MOVES, _LEAPFROGS = 150, 1, 400
_TARGET_ESS, _TARGET_ACCEPTANCE = 0.9, 0.7


def population(log_prior, log_likelihood):
    """A function from a key and rough starts to one run's final particles."""

    def first_density(vector):
        return log_prior(vector) + _FIRST_POWER * log_likelihood(vector)

    def adapted(step_size, acceptance):
        return step_size * jnp.exp(jnp.nan_to_num(acceptance).mean() - _TARGET_ACCEPTANCE)

    def run(key, starts):
        mass = jnp.ones(starts.shape[1])

        def move(key, state, density, step_size):
            key, jitter = jax.random.split(key)
            step_size = step_size * jax.random.uniform(jitter, minval=0.3, maxval=1.5)
            return blackjax.hmc.build_kernel()(key, state, density, step_size, mass, _LEAPFROGS)

        def settle(carry, key):
            states, info = jax.vmap(lambda k, s: move(k, s, first_density, carry[1]))(
                jax.random.split(key, len(starts)), carry[0]
            )
            return (states, adapted(carry[1], info.acceptance_rate)), None

        def temper(carry):
            key, state, step_size = carry
            key, step_key = jax.random.split(key)
            state, info = blackjax.adaptive_tempered_smc(
                first_density,
                lambda vector: (1 - _FIRST_POWER) * log_likelihood(vector),
                move,
                blackjax.hmc.init,
                extend_params({"step_size": step_size}),
                resampling.systematic,
                _TARGET_ESS,
                num_mcmc_steps=_MOVES,
            ).step(step_key, state)
            return key, state, adapted(step_size, info.update_info.acceptance_rate)

        keys = jax.random.split(key, _SETTLING_MOVES + 2)
        first = jax.vmap(lambda start: blackjax.hmc.init(start, first_density))(starts)
        (settled, step_size), _ = jax.lax.scan(settle, (first, jnp.float32(0.1)), keys[2:])
        state = blackjax.adaptive_tempered_smc.init(settled.position)
        state = state._replace(tempering_param=jnp.float32(0))
        _, state, _ = jax.lax.while_loop(
            lambda carry: carry[1].tempering_param < 1, temper, (keys[0], state, step_size)
        )
        return state.particles[resampling.systematic(keys[1], state.weights, len(starts))]

    return run
