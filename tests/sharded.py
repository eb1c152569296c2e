"""Run by test_devices with two CPU devices. Each check prints its name when it has passed."""

import functools
import os

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxchar
from jaxchar import model as jm
from jaxchar.methods.spline import SplineMethod, design
from jaxchar.methods.spline.lake import first_task
from jaxchar.methods.spline.network import NetworkAnalysis
from jaxchar.sampling import Executor, sample_lake
from jaxchar.sampling.network import ladders
from jaxchar.sampling.runtime import devices, driver
from jaxchar.sampling.runtime.alone import Alone
from jaxchar.sampling.session import Session
from jaxchar.simulation import Scenario, simulate, simulate_network


def compare(name, task):
    """Groups on two devices must give the draws that one device gives."""
    both = Executor("cpu", "float64")
    single = Executor("cpu", "float64", devices=jax.devices()[1:])
    assert len(both.devices) == 2
    single.generator, draws = both.generator, []
    for executor in (both, single):
        running = Alone(executor, task._replace(schedule=driver.Schedule(3, 2, 600)))
        running.advance()
        with jax.transfer_guard("disallow"):
            running.advance()
        draws.append(running.chains().state)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-3, atol=1e-3), *draws)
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
        sample_lake, model=lake.model, draws=4, chains=2, replicas=1, warm_up=(2,)
    )
    assert len(jax.jit(jax.vmap(fit))(jax.device_put(keys, split)).p_fire.sharding.device_set) == 2
    print("keys")


def records_together(name, records, **options):
    """Records of one size must go in one call, and get what each gets in other company."""
    widths, advance = [], Executor.advance
    Executor.advance = lambda self, *a: widths.append(a[1].groups) or advance(self, *a)
    together = jaxchar.fit(records, **options).intervals
    reordered = jaxchar.fit(records[::-1], **options).intervals
    Executor.advance = advance
    assert set(widths) == {4}, widths
    for record in records:
        first, second = (table[table["record"] == record.name] for table in (together, reordered))
        np.testing.assert_allclose(first["p_fire"], second["p_fire"], atol=1e-4)
    print(name)


assert os.environ["JAX_NUM_CPU_DEVICES"] == "2"
design.SIZES = (design.Size(64, 40, 16),)  # These records are short, and the code is unoptimised.
sites = simulate_network(2, Scenario(years=400)).sites
settings = SplineMethod(penalties=(5, 1e5))
session = Session(settings)
lake = first_task(sites[0].record, session)
compare("lakes", lake)
compare(
    "network", lake._replace(recipe=ladders.RECIPE, model=NetworkAnalysis(sites, session).split)
)
records = [simulate(Scenario(years=y), seed=y, name=str(y)).record for y in (400, 450, 500)]
records_together("splines", records, chains=4, replicas=2, max_sweeps=60)
records_together("pulses", records, model="pulses")
any_key()
small_memory()
