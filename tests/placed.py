"""Run by test_devices: prints the devices on which fits of every kind compile anything."""

import jax
from jax._src import compiler

import jaxchar
from jaxchar.simulation import Scenario, simulate_network

sites = simulate_network(2, Scenario(years=400)).sites
used, build = set(), compiler.compile_or_get_cached


def recorded(backend, computation, devices, *rest, **options):
    used.update(device.id for device in devices.ravel())
    return build(backend, computation, devices, *rest, **options)


compiler.compile_or_get_cached, chosen = recorded, jax.devices()[1:]
jax.devices = lambda platform=None: chosen
options = {"device": "cpu", "max_sweeps": 12}
jaxchar.fit(sites[0].record, penalties=(5, 1e5), **options)
jaxchar.fit(sites[0].record, model="pulses", **options)
jaxchar.fit_network(sites, penalties=(5, 1e5), replicas=1, **options)
print(*used)
