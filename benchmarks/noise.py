"""The episodes listed in records that hold no fire."""

import numpy as np
import pandas as pd
from scipy import ndimage

import jaxchar
from benchmarks import scoring

_FRESH_RECORDS, _FRESH_SEED = 36, 2027


def fresh_noise(rng, name):
    """A slow background, with counting error and scatter. Its size and slicing vary widely."""
    samples, years = rng.integers(150, 380), np.exp(rng.uniform(np.log(5), np.log(30)))
    slow = ndimage.gaussian_filter1d(rng.normal(size=samples), rng.uniform(200, 800) / years)
    log_mean = (
        rng.uniform(0, np.log(200)) + rng.uniform(0.2, 0.7) * (slow - slow.mean()) / slow.std()
    )
    cv = rng.uniform(0.05, 0.45)
    if rng.random() < 0.5:
        scatter = rng.gamma(cv**-2, cv**2, samples)
    else:
        scatter = rng.lognormal(0, cv, samples)
    top = years * np.arange(samples)
    table = {
        "age_top": top,
        "age_bot": top + years,
        "count": rng.poisson(np.exp(log_mean) * scatter),
    }
    return jaxchar.Record.from_frame(pd.DataFrame(table), name=name)


def noise_listed(device):
    rng = np.random.default_rng(_FRESH_SEED)
    sets = {name: scoring.records(name) for name in scoring.NOISE}
    sets["fresh"] = [fresh_noise(rng, f"noise{n}") for n in range(_FRESH_RECORDS)]
    return {
        model: {name: len(scoring.fitted(some, model, device).fires) for name, some in sets.items()}
        for model in ("spline", "peaks", "pulses")
    }
