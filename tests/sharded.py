"""Run by test_devices with two CPU devices. Each check prints its name when it has passed."""

import functools
import os

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxchar
from jaxchar import model as jm
from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.design import make_design
from jaxchar.methods.spline.network import NetworkAnalysis
from jaxchar.sampling import Executor, lake_kernel, sample_lake
from jaxchar.sampling.network import ladders
from jaxchar.sampling.runtime import devices, driver, fixed, lockstep
from jaxchar.sampling.session import Session
from jaxchar.simulation import Scenario, simulate, simulate_network


def compare(name, recipe, models):
    """Three groups on two devices must give the draws that one device gives."""
    both = Executor("cpu", "float64")
    single = Executor("cpu", "float64", devices=jax.devices()[1:])
    assert len(both.devices) == 2
    single.generator, draws = both.generator, []
    for executor in (both, single):
        running = driver.Driver(executor, recipe, models[0], driver.Schedule(4, 2, 60), 0)
        run = running.start()
        running.proposals(run)
        with jax.transfer_guard("disallow"):
            running.advance(run)
            running.proposals(run)
            draws.append(running.branch(run, models, fixed.spread_over_chunk(10, 0.0)))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-4, atol=1e-4), *draws)
    print(name)


def small_memory():
    def wasteful(group, shared):
        return jax.numpy.sort(group[:, None] * group[None], axis=0).sum(axis=0)

    groups, batches, build = list(np.random.default_rng(0).random((12, 300))), [], devices.sharded
    devices.sharded = lambda *a: batches.append(a[-1]) or build(*a)
    whole = Executor("cpu").map(wasteful, groups, ())
    devices._HOST_BYTES = 2**20
    np.testing.assert_allclose(Executor("cpu").map(wasteful, groups, ()), whole, rtol=1e-5)
    assert batches[:2] == [None, None]
    assert batches[2] < 6
    print("batches")


def any_key():
    """Sharded by the caller or by an executor, keys of each kind give what one device gives."""
    years = np.full(20, 10.0)
    model = jm.make_pulses_model(years // 3, years, years, years / 2)

    def draw(key, _=()):
        rate = jm.sample_pulses(key, model, jm.PulseParameters(), 4).background
        return jm.Poisson().draw(key, 100 * rate, rate[:0])

    split = NamedSharding(Mesh(jax.devices(), ("lake",)), PartitionSpec("lake"))
    for impl in ("threefry2x32", "philox4x32"):
        keys = jax.random.split(jax.random.key(0, impl=impl), 4)
        alone = jax.jit(jax.vmap(draw))(keys)
        np.testing.assert_array_equal(jax.jit(jax.vmap(draw))(jax.device_put(keys, split)), alone)
        np.testing.assert_array_equal(Executor("cpu").map(draw, list(keys), ()), alone)
    fit = functools.partial(
        sample_lake, model=cells[0], draws=4, chains=2, replicas=1, warm_up=(2,)
    )
    assert len(jax.jit(jax.vmap(fit))(jax.device_put(keys, split)).p_fire.sharding.device_set) == 2
    print("keys")


def records_together(name, records, **options):
    """Records of one size must go in one call, and get what each gets alone."""
    widths, run = [], lockstep.Lockstep._run
    lockstep.Lockstep._run = lambda self, calls: widths.append(len(calls)) or run(self, calls)
    together = jaxchar.fit(records, precision="float64", **options).intervals
    lockstep.Lockstep._run = run
    alone = [jaxchar.fit(record, precision="float64", **options).intervals for record in records]
    assert set(widths) == {len(records)}, widths
    expected = np.concatenate([table["p_fire"] for table in alone])
    np.testing.assert_allclose(together["p_fire"], expected, atol=1e-4)
    print(name)


assert os.environ["JAX_NUM_CPU_DEVICES"] == "2"
sites = simulate_network(2, Scenario(years=400)).sites
settings = SplineMethod(penalties=(5, 1e5))
designs = [make_design(site.record, settings) for site in sites]
cells = [designs[0].model((5, 1e5)), designs[0].model((9, 3e5)), designs[1].model((5, 1e5))]
compare("lakes", lake_kernel.RECIPE, cells)
compare("network", ladders.RECIPE, [NetworkAnalysis(sites, Session(settings)).split] * 3)
records = [simulate(Scenario(years=y), seed=y, name=str(y)).record for y in (400, 450, 500)]
records_together("splines", records, penalties=(5, 1e5), chains=4, replicas=2, max_sweeps=60)
records_together("pulses", records, model="pulses")
any_key()
small_memory()
