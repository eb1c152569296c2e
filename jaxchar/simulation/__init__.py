"""Charcoal records with known fires."""

from jaxchar.simulation.lakes import Simulation, simulate, simulate_network
from jaxchar.simulation.scenario import Scenario

__all__ = ["Scenario", "Simulation", "simulate", "simulate_network"]
