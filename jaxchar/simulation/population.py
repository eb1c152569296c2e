"""Scenarios of one steady regime in a forest, with an FRI of 50 to 600 years."""

import numpy as np

from jaxchar.errors import InputError
from jaxchar.simulation.scenario import Scenario

_FRI_YEARS = (50.0, 600.0)
_SAMPLE_YEARS = (3.0, 28.0)
_YEARS, _SAMPLES = (1500.0, 6000.0), (100, 700)
_MEDIAN_COUNT, _COUNT_LOG_SD = 16.0, 1.2
_SHARE_WITH_STEADY_INPUT, _SHARE_WITHOUT_LOCAL_FIRES = 0.3, 0.06


def random_scenario(seed: int = 0) -> Scenario:
    """A regime, a lake and a sampling, each drawn independently of the others."""
    if seed < 0:
        raise InputError(f"seed must not be negative, but is {seed}.")
    # A stream of its own, so that the same seed can go on to `simulate`.
    rng = np.random.default_rng([seed, 1])

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    fri, sample_years = log_uniform(*_FRI_YEARS), log_uniform(*_SAMPLE_YEARS)
    slope_wash, unburned_share = log_uniform(0.02, 0.6), rng.uniform(0.05, 0.3)
    # With peak_years = fri, fires supply about this much in a year.
    from_fires = 0.7 * (1 + slope_wash) * (1 - unburned_share)
    # Some lakes also get a steady input, from soils or from afar. One that never burns needs it.
    kind = rng.random()
    local_fires = kind >= _SHARE_WITHOUT_LOCAL_FIRES
    steady = log_uniform(0.1, 2) if local_fires else log_uniform(1, 5)
    steady *= from_fires * (kind < _SHARE_WITH_STEADY_INPUT)
    return Scenario(
        years=round(sample_years * np.clip(log_uniform(*_YEARS) / sample_years, *_SAMPLES)),
        sample_years=sample_years,
        fri=fri,
        local_fires=local_fires,
        fire_radius_metres=log_uniform(700, 3500),
        dispersal_metres=log_uniform(400, 3000),
        peak_years=fri,
        secondary_share=rng.uniform(0.2, 0.75),
        secondary_years=log_uniform(8, 300),
        mixing=0,
        background_count=rng.lognormal(np.log(_MEDIAN_COUNT), _COUNT_LOG_SD)
        / (from_fires * local_fires + steady),
        background_sd=rng.uniform(0, 0.45),
        sedimentation_sd=rng.uniform(0.1, 0.6),
        noise=rng.uniform(0.05, 0.35),
        steady_input=steady,
        fire_radius_sd=rng.uniform(0.5, 0.85),
        severity_sd=rng.uniform(0.2, 0.7),
        activity_sd=rng.uniform(0, 0.4),
        lobes=rng.uniform(0.1, 0.4),
        unburned_share=unburned_share,
        reburn_years=min(rng.uniform(10, 50), fri / 2),
        far_share=rng.uniform(0.1, 0.3),
        wind=rng.uniform(0.3, 2.5),
        slope_wash=slope_wash,
        slope_wash_sd=rng.uniform(0, 1.2),
        slope_wash_years=log_uniform(2, 20),
        storms=rng.uniform(0.5, 3),
        sample_mm=float(rng.choice([2.5, 5.0], p=[0.65, 0.35])),
        mixing_mm=log_uniform(0.3, 2.5),
        sinking_mm=log_uniform(0.1, 1.5),
        steps=log_uniform(0.05, 2.5),
        age_error=rng.uniform(0, 0.2),
        fragments=rng.uniform(0, 0.5),
    )
