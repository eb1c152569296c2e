"""Run by test_devices with two CPU devices: sharded chunks must equal those of one device."""

import jax
import numpy as np

import jaxchar
from jaxchar.analysis.selection.design import make_design
from jaxchar.analysis.network.spline import NetworkAnalysis
from jaxchar.analysis.session import Session
from jaxchar.sampling import Executor, driver, init, lake_kernel, network_kernel
from jaxchar.simulation import Scenario, simulate_network


def compare(name, sampler, models):
    rng = np.random.default_rng(0)
    states = [init(sampler.start(rng, model, 4)) for model in models]
    proposals = sampler.tune(rng, models[0], states[0].position, 0.0, 0.0)
    both, one = Executor("cpu", "float64"), Executor("cpu", "float64", devices=jax.devices()[:1])
    assert len(both.devices) == 2
    one.generator = both.generator
    draws = [
        driver.advance(
            executor,
            sampler,
            np.random.default_rng(1),
            states,
            models,
            executor.share(proposals),
            1,
        )[1]
        for executor in (both, one)
    ]
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-5, atol=1e-5), *draws)
    print(name, "agree")


sites = simulate_network(2, Scenario(years=400)).sites
settings = jaxchar.Settings(penalties=(5, 1e5))
designs = [make_design(site.record, settings) for site in sites]
# Three groups on two devices: two cells of one record, and another record.
compare(
    "lakes",
    lake_kernel.sampler(2),
    [designs[0].model((5, 1e5)), designs[0].model((9, 3e5)), designs[1].model((5, 1e5))],
)
compare("network", network_kernel.sampler(2), [NetworkAnalysis(sites, Session(settings)).model] * 2)
