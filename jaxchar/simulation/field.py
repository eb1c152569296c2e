"""Random scenarios: of one steady regime in a forest, or of any from dry forest to tundra.

Slicing and length are drawn without regard to the FRI, so that they can say nothing of it.
"""

from typing import Any

import numpy as np

from jaxchar.errors import InputError
from jaxchar.simulation.scenario import Scenario

_FOREST_FRI_YEARS = (50.0, 600.0)
_SAMPLE_YEARS = (3.0, 28.0)
_FOREST_YEARS, _FOREST_SAMPLES = (1500.0, 6000.0), (100, 700)
_MEDIAN_COUNT, _COUNT_LOG_SD = 16.0, 1.2
_SHARE_WITH_STEADY_INPUT, _SHARE_WITHOUT_LOCAL_FIRES = 0.3, 0.06

# The log FRI is Student's t, cut at these bounds.
_USUAL_FRI, _FRI_LOG_SCALE, _FRI_DEGREES, _FRI_YEARS = 280.0, 1.9, 4, (15.0, 12_000.0)
# Holocene records are usually divided into about three regimes.
_CHANGES_PER_YEAR, _CHANGE_FACTORS = 1 / 5000, (1.7, 5.0)
_CLEAR_OF_ENDS = 0.03
_SHARE_OF_NOISE, _SHARE_WITH_ONLY_DISTANT_FIRES = 0.07, 0.08
_SHARE_UNDISTURBED, _SHARE_MUTED = 0.5, 0.2
_SAMPLES, _MOST_YEARS = (40, 1000), 25_000


class _Draws:
    def __init__(self, *seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def log_between(self, low: float, high: float) -> float:
        return float(np.exp(self.between(np.log(low), np.log(high))))

    def about(self, median: float, log_sd: float) -> float:
        return float(self.rng.lognormal(np.log(median), log_sd))

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)


def random_scenario(seed: int = 0) -> Scenario:
    """A regime, a lake and a sampling, each drawn independently of the others."""
    if seed < 0:
        raise InputError(f"seed must not be negative, but is {seed}.")
    # A stream of its own, so that the same seed can go on to `simulate`.
    draw = _Draws(seed, 1)
    fri, sample_years = draw.log_between(*_FOREST_FRI_YEARS), draw.log_between(*_SAMPLE_YEARS)
    slope_wash, unburned_share = draw.log_between(0.02, 0.6), draw.between(0.05, 0.3)
    # With peak_years = fri, fires supply about this much in a year.
    from_fires = 0.7 * (1 + slope_wash) * (1 - unburned_share)
    # Some lakes also get a steady input, from soils or from afar. One that never burns needs it.
    kind = draw.between(0, 1)
    local_fires = kind >= _SHARE_WITHOUT_LOCAL_FIRES
    steady = draw.log_between(0.1, 2) if local_fires else draw.log_between(1, 5)
    steady *= from_fires * (kind < _SHARE_WITH_STEADY_INPUT)
    samples = np.clip(draw.log_between(*_FOREST_YEARS) / sample_years, *_FOREST_SAMPLES)
    return Scenario(
        years=round(sample_years * samples),
        sample_years=sample_years,
        fri=fri,
        local_fires=local_fires,
        fire_radius_metres=draw.log_between(700, 3500),
        dispersal_metres=draw.log_between(400, 3000),
        peak_years=fri,
        secondary_share=draw.between(0.2, 0.75),
        secondary_years=draw.log_between(8, 300),
        mixing=0,
        background_count=draw.about(_MEDIAN_COUNT, _COUNT_LOG_SD)
        / (from_fires * local_fires + steady),
        background_sd=draw.between(0, 0.45),
        sedimentation_sd=draw.between(0.1, 0.6),
        noise=draw.between(0.05, 0.35),
        steady_input=steady,
        fire_radius_sd=draw.between(0.5, 0.85),
        severity_sd=draw.between(0.2, 0.7),
        activity_sd=draw.between(0, 0.4),
        lobes=draw.between(0.1, 0.4),
        unburned_share=unburned_share,
        reburn_years=min(draw.between(10, 50), fri / 2),
        far_share=draw.between(0.1, 0.3),
        wind=draw.between(0.3, 2.5),
        slope_wash=slope_wash,
        slope_wash_sd=draw.between(0, 1.2),
        slope_wash_years=draw.log_between(2, 20),
        storms=draw.between(0.5, 3),
        sample_mm=float(draw.rng.choice([2.5, 5.0], p=[0.65, 0.35])),
        mixing_mm=draw.log_between(0.3, 2.5),
        sinking_mm=draw.log_between(0.1, 1.5),
        steps=draw.log_between(0.05, 2.5),
        age_error=draw.between(0, 0.2),
        fragments=draw.between(0, 0.5),
    )


def field_scenario(seed: int = 0, lake: int = 0) -> Scenario:
    """A fire regime, a lake and a sampling, from nearly the whole range that cores show.

    Scenarios with the same `seed` have the same kind of fire and the same recent FRI, and each
    `lake` has its own sediment, sampling and changes of regime.
    """
    if min(seed, lake) < 0:
        raise InputError(f"seed and lake must not be negative, but are {seed} and {lake}.")
    # Streams of their own, so that the same seed can go on to `simulate`.
    fires, draw = _fires(_Draws(seed, 2)), _Draws(seed, 3, lake)
    sampling = _sampling(draw)
    return Scenario(
        **fires,
        **sampling,
        **_sediment(draw, sampling["sample_years"]),
        **_supply(draw, fires, sampling["sample_years"]),
        changes=_changes(draw, fires["fri"], sampling["years"]),
        fuel_limit=draw.between(0, 0.8) * draw.chance(0.5),
        activity_sd=draw.between(0, 0.4) * draw.chance(0.6),
    )


def _fires(draw: _Draws) -> dict[str, Any]:
    fri = np.inf
    while not _FRI_YEARS[0] <= fri <= _FRI_YEARS[1]:
        fri = _USUAL_FRI * np.exp(min(_FRI_LOG_SCALE * draw.rng.standard_t(_FRI_DEGREES), 10))
    kind = draw.between(0, 1)
    discs = {
        "fri": float(fri),
        "local_fires": kind >= _SHARE_OF_NOISE + _SHARE_WITH_ONLY_DISTANT_FIRES,
        "peak_years": float(fri) * (kind >= _SHARE_OF_NOISE),
        "fire_radius_metres": draw.log_between(900, 4000),
        "fire_radius_sd": draw.between(0.5, 0.85),
        "severity_sd": draw.between(0.15, 0.55),
    }
    if draw.chance(0.15 if discs["local_fires"] else 0.5):
        return discs | {"dispersal_metres": draw.log_between(150, 800)}
    return discs | {
        "dispersal_metres": draw.log_between(400, 2200),
        "lobes": draw.between(0.1, 0.4),
        "unburned_share": draw.between(0.05, 0.3),
        "reburn_years": min(draw.between(15, 80), fri * draw.between(0.15, 0.5)),
        "far_share": draw.between(0.05, 0.3),
        "wind": draw.between(0.1, 1.8),
        "slope_wash": draw.log_between(0.02, 0.6),
        "slope_wash_sd": draw.between(0, 0.9),
    }


def _sampling(draw: _Draws) -> dict[str, Any]:
    years = draw.log_between(1, 250) if draw.chance(0.25) else draw.about(11, 0.7)
    years = float(np.clip(years, 1, 250))
    samples = min(np.clip(draw.about(350, 0.65), *_SAMPLES), _MOST_YEARS / years)
    return {
        "years": round(years * samples),
        "sample_years": years,
        "sample_mm": float(draw.rng.choice([2.5, 5.0, 10.0], p=[0.45, 0.35, 0.2])),
        "age_error": draw.between(0, 0.2),
        "noise": draw.between(0.03, 0.3),
        "fragments": draw.between(0, 0.6) * draw.chance(0.7),
    }


def _sediment(draw: _Draws, sample_years: float) -> dict[str, Any]:
    undisturbed = {
        "secondary_share": draw.between(0.2, 0.8),
        "secondary_years": draw.about(25, 0.8),
        "slope_wash_years": draw.log_between(2, 20),
        "storms": draw.log_between(0.3, 2.5),
        "mixing": draw.between(0.2, 0.8) * draw.chance(0.15),
        "mixing_mm": draw.between(0.3, 2.5),
        "sinking_mm": draw.log_between(0.4, 3.5),
        "sedimentation_sd": draw.between(0.05, 0.55),
        "sedimentation_steps": draw.log_between(0.2, 2) * draw.chance(0.3),
        "background_sd": draw.between(0, 0.45),
        "steps": draw.log_between(0.05, 2.5) * draw.chance(0.8),
    }
    if draw.chance(_SHARE_UNDISTURBED):
        return undisturbed
    disturbed = undisturbed | {
        "diluted_share": draw.between(0.05, 0.45),
        "delivery_sd": draw.between(0.05, 0.4) * draw.chance(0.5),
        "delivery_years": sample_years * draw.log_between(0.7, 15),
    }
    if not draw.chance(_SHARE_MUTED):
        return disturbed
    # Many real cores have lower peaks, and more between them, than fallout alone would leave.
    return disturbed | {
        "secondary_share": draw.between(0.65, 0.9),
        "secondary_years": draw.log_between(20, 300),
        "mixing": draw.between(0.2, 1.2) * draw.chance(0.6),
    }


def _supply(draw: _Draws, fires: dict[str, Any], sample_years: float) -> dict[str, Any]:
    """The charcoal that is not from recent fires, and how many pieces are counted."""
    # With peak_years = fri, fires supply about this much in a year.
    from_fires = 0.7 * (1 + fires.get("slope_wash", 0)) * (1 - fires.get("unburned_share", 0))
    if not fires["local_fires"]:
        steady = draw.log_between(0.5, 5)
    elif "lobes" not in fires:  # Discs send nothing from afar.
        steady = draw.log_between(0.1, 2)
    else:
        steady = draw.log_between(0.05, 1.5) * draw.chance(0.2)
    washed_in = draw.log_between(0.1, 3) * draw.chance(0.4)
    # Where fires are rare, charcoal is scarce too, but only loosely: labs count what they need.
    richness = (fires["fri"] / _USUAL_FRI) ** -0.6 if fires["peak_years"] else 0.7
    count = np.clip(draw.about(11 * richness, 1.25), 0.05, 2000)
    supply = (1 + washed_in) * (steady + fires["local_fires"]) * from_fires
    return {
        "steady_input": steady * from_fires,
        "washed_in": washed_in,
        "washed_in_sd": draw.between(0.15, 0.7),
        "washed_in_years": sample_years * draw.log_between(2, 200),
        "background_count": float(count / supply),
    }


def _changes(draw: _Draws, fri: float, years: float) -> tuple[tuple[float, float], ...]:
    number = draw.rng.poisson(_CHANGES_PER_YEAR * years)
    changes = []
    for share in np.sort(draw.rng.uniform(_CLEAR_OF_ENDS, 1 - _CLEAR_OF_ENDS, number)):
        factor = draw.log_between(*_CHANGE_FACTORS) ** (1 if draw.chance(0.5) else -1)
        fri = fri * factor if _FRI_YEARS[0] <= fri * factor <= _FRI_YEARS[1] else fri / factor
        changes.append((share * years, fri))
    return tuple(changes)
