"""One lake: time to a converged answer, the hardware's limit, and scaling."""

import time

import jax
import jax.numpy as jnp
import numpy as np

import jaxchar
from benchmarks.common import (
    PAPER,
    YUKON,
    fit_quality,
    is_accurate,
    reference_error,
    sweep_time,
    timed,
)
from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.design import make_design
from jaxchar.model import intensities
from jaxchar.sampling import Executor, lake_kernel, make_ladder
from jaxchar.sampling.moves import jumps, lines
from jaxchar.sampling.tempering import Target
from jaxchar.simulation import Scenario, simulate

_LANES, _REPEATS = 16, 500


def chopper_design():
    return make_design(jaxchar.read_record(YUKON / "CP_charData.csv"), SplineMethod(**PAPER))


def chopper(device):
    """The median of three seeds, with warm-up, diagnostics and every table included."""
    design = chopper_design()
    compiling = sweep_time(
        Executor(device), lake_kernel.RECIPE, design.model(PAPER["penalties"]), 2
    )

    def three_seeds(**options):
        runs = []
        for seed in (1, 2, 3):
            busy = time.process_time()
            result, seconds = timed(
                jaxchar.fit, design.record, **PAPER, **options, seed=seed, device=device
            )
            measured = reference_error(result.intervals["p_fire"])
            measured["cpu_over_wall"] = (time.process_time() - busy) / seconds
            runs.append(fit_quality(result, seconds) | measured)
        median = sorted(runs, key=lambda run: run["run_s"])[1]
        return median | {"seeds_accurate": sum(map(is_accurate, runs))}

    to_400, as_usual = three_seeds(min_ess=400), three_seeds()
    strict, seconds = timed(
        jaxchar.fit, design.record, **PAPER, min_ess=400, max_rhat=1.01, seed=1, device=device
    )
    others = {"usual_stop": as_usual, "to_rhat_1.01_s": seconds if strict.converged else None}
    return compiling | to_400 | others


def rival_modes(device):
    """West Crazy at its hardest penalties, for three seeds, beside Chopper in the same process."""
    record, chopper = jaxchar.read_record(YUKON / "WC_charData.csv"), chopper_design().record
    usual = [timed(jaxchar.fit, chopper, **PAPER, device=device)[1] for _ in range(2)][-1]
    options = PAPER | {"penalties": (100, 2e8), "device": device}
    results, seconds = zip(
        *(timed(jaxchar.fit, record, seed=seed, **options) for seed in range(3)), strict=True
    )
    return {
        "seeds_converged": sum(result.converged for result in results),
        "most_apart": np.ptp([result.intervals["p_fire"] for result in results], axis=0).max(),
        "run_s": max(seconds),
        "chopper_s": usual,
    }


def limit(device):
    """Nanoseconds for each sample of each lane in each move, on one core."""
    design, rng = chopper_design(), np.random.default_rng(0)
    model = design.model(PAPER["penalties"])
    start = lake_kernel.scattered_start(rng, model, _LANES)
    proposals = lake_kernel.learn_proposals(rng, model, start, make_ladder(4))
    background, executor = intensities(model, start)[0], Executor(device)
    target = Target(model, np.ones(_LANES), proposals.correction)
    shared = executor.share((target, proposals.tuning, background))

    def bare(key, values, target, tuning, background):
        return jnp.log(jnp.exp(values) + background) - 0.3

    def along_lines(key, point, target, tuning, _):
        return lines.step(key, point, target, tuning["lines"], target.power)[0]

    def foreground(key, point, target, tuning, _):
        first, second = jax.random.split(key)
        point = along_lines(first, point, target, tuning, _)
        return jumps.step(second, point, target, tuning["jumps"], target.power)[0]

    def nanoseconds(move, state, moves_each):
        def repeat(state, shared):
            keys = jax.random.split(jax.random.key(0, impl="philox4x32"), _REPEATS)
            return jax.lax.scan(lambda at, key: (move(key, at, *shared), None), state, keys)[0]

        seconds = min(timed(executor.map, repeat, [state], shared)[1] for _ in range(8))
        return 1e9 * seconds / (_REPEATS * moves_each * background.size)

    every_move = lines.MOVES_PER_SWEEP + jumps.MOVES_AMONG_PINNED_PEAKS
    return {
        "limit_ns": nanoseconds(bare, background, 1),
        "line_move_ns": nanoseconds(along_lines, target.at(start), lines.MOVES_PER_SWEEP),
        "foreground_ns": nanoseconds(foreground, target.at(start), every_move),
    }


def _scaled(samples, device):
    record = simulate(Scenario(years=10 * samples), seed=1).record
    design = make_design(record, SplineMethod())
    model = design.model((design.background.grid[2], design.foreground.grid[2]))
    sweeps = sweep_time(Executor(device), lake_kernel.RECIPE, model, 4)
    return sweeps | fit_quality(*timed(jaxchar.fit, record, device=device))


def samples_500(device):
    return _scaled(500, device)


def samples_5000(device):
    return _scaled(5000, device)
