"""Charcoal records with known fires.

Common arguments:
    scenario: What to simulate; by default `Scenario()`.
    seed: The same one gives the same result.
"""

from jaxchar.exports import on_first_use

# The command's help needs `Scenario`, and must not wait for the rest.
_HOMES = {
    "simulation.field": ["field_scenario", "random_scenario"],
    "simulation.files": ["save_simulation"],
    "simulation.lakes": ["Simulation", "simulate", "simulate_network"],
    "simulation.scenario": ["Scenario"],
}
__all__ = [name for names in _HOMES.values() for name in names]
__getattr__ = on_first_use(__name__, _HOMES)
