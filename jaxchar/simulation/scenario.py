"""What can be varied in a simulation."""

import math
from dataclasses import dataclass, fields

from jaxchar import limits
from jaxchar.errors import InputError

_MAY_BE_ZERO = ("secondary_share", "mixing", "noise", "background_sd", "sedimentation_sd")
_MOST_YEARS = 200_000


@dataclass(frozen=True)
class Scenario:
    """A fire regime, a lake and a way of sampling it. The defaults are a boreal forest.

    Attributes:
        years: Length of the record.
        sample_years: Mean years in a sample.
        fri: Mean years between local fires.
        local_metres: A fire is local if it burns within this distance of the lake.
        local_fires: False leaves only fires at least twice that far away.
        fire_radius_metres: Median radius of a fire.
        dispersal_metres: Median distance from which airborne charcoal reaches the lake.
        peak_years: Charcoal from a fire that surrounds the lake, in years of regional input.
        secondary_share: Share of a fire's charcoal that washes in later.
        secondary_years: Mean delay of that charcoal.
        mixing: Standard deviation of sediment mixing, in samples.
        background_count: Pieces in a mean sample from regional input alone.
        background_sd: Standard deviation of the log regional input, over centuries.
        sedimentation_sd: Standard deviation of the log sedimentation rate.
        noise: Standard deviation of the log scatter between samples, beyond counting error.
    """

    years: float = 4000.0
    sample_years: float = 10.0
    fri: float = 150.0
    local_metres: float = 500.0
    local_fires: bool = True
    fire_radius_metres: float = 2000.0
    dispersal_metres: float = 300.0
    peak_years: float = 200.0
    secondary_share: float = 0.25
    secondary_years: float = 25.0
    mixing: float = 0.5
    background_count: float = 6.0
    background_sd: float = 0.4
    sedimentation_sd: float = 0.2
    noise: float = 0.2

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            allowed = value > 0 or (value == 0 and field.name in (*_MAY_BE_ZERO, "local_fires"))
            if not (allowed and math.isfinite(value)):
                raise InputError(f"{field.name} must be a positive number, not {value!r}.")
        if self.secondary_share > 1 or self.sample_years < 1 or self.fri < 5:
            raise InputError("Need secondary_share <= 1, sample_years >= 1 and fri >= 5.")
        if self.years > _MOST_YEARS or not limits.MIN_SAMPLES <= self.samples <= limits.MAX_SAMPLES:
            raise InputError(
                f"A simulation needs {limits.MIN_SAMPLES} to {limits.MAX_SAMPLES:,} samples and "
                f"at most {_MOST_YEARS:,} years, not {self.samples:,} and {self.years:,.0f}."
            )

    @property
    def samples(self) -> int:
        return round(self.years / self.sample_years)
