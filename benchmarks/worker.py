"""Runs one case in a process of its own, so that its peak memory is its own."""

import importlib
import json
import sys

import jax

from benchmarks.common import peak_megabytes
from jaxchar.sampling import Executor


def main(module, case, device, *budgets):
    # The executor starts JAX, so that the peers are compiled as jaxchar is.
    jax.config.update("jax_default_device", Executor(device).local_device)
    measured = getattr(importlib.import_module(f"benchmarks.{module}"), case)(
        device, *map(float, budgets)
    )
    measured["peak_mb"] = peak_megabytes(with_children=True)
    if statistics := jax.devices(device)[0].memory_stats():
        measured["device_peak_mb"] = statistics["peak_bytes_in_use"] / 2**20
    print(json.dumps(measured, default=lambda value: value.item()))


if __name__ == "__main__":
    main(*sys.argv[1:])
