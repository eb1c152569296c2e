"""The pulses model's grid and cost."""

import time
import tracemalloc

import jax
import numpy as np

import jaxchar
from benchmarks import scoring
from jaxchar.methods.pulses.filtering import slice_record
from jaxchar.model import PulseGrid, PulseParameters, PulsesModel, sample_pulses
from jaxchar.simulation import Scenario, simulate


def pulses_grid(device):
    """Each core's charcoal in pulses, by three samples, on the usual grid and one twice as fine."""
    draw, rows = jax.jit(sample_pulses, static_argnums=3), []
    for record in scoring.records("cores"):
        model, samples = slice_record(record)
        usual, fine = (
            draw(
                jax.random.key(0),
                PulsesModel(model.slices, model.mean_rate, grid),
                PulseParameters(),
                1000,
            ).arrived.mean(axis=1)[samples]
            for grid in (PulseGrid(), PulseGrid(51, 62, 4))
        )
        joined = [np.convolve(arrived, np.ones(3)) for arrived in (usual, fine)]
        rows.append((np.corrcoef(joined)[0, 1], float(usual.sum() / fine.sum())))
    correlation, ratio = np.array(rows).T
    return {"least_correlation": correlation.min(), "most_change": np.abs(ratio - 1).max()}


def pulses_cost(device):
    """CPU seconds and NumPy's peak memory for a whole fit, once compiled."""
    measured = {}
    for samples in (400, 2000, 20_000):
        record = simulate(Scenario(years=5 * samples, sample_years=5)).record
        tracemalloc.start()
        jaxchar.fit(record, model="pulses", device=device)
        tracemalloc.reset_peak()
        jaxchar.fit(record, model="pulses", device=device)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        start = time.process_time()
        jaxchar.fit(record, model="pulses", device=device)
        measured[str(samples)] = {"cpu_s": time.process_time() - start, "mb": peak / 1e6}
    return measured
