"""What can be varied in a simulation."""

import functools
from dataclasses import dataclass
from typing import Any

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.options.kinds import check_fields, declared, documented, included, number, option

_LEAST_FRI = 5
_zero_or_more = functools.partial(number, low=0, default=0.0)


def _as_changes(name: str, value: Any) -> tuple[tuple[float, float], ...]:
    try:
        return tuple((float(age), float(fri)) for age, fri in value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be pairs of an age and an FRI, not {value!r}.") from None


@dataclass(frozen=True)
class Scenario:
    """A fire regime, a lake and a way of sampling it.

    The defaults are a tidy boreal forest. `field_scenario` gives records like real cores.
    """

    years: float = number(
        "length of the record; default 4000", metavar="YEARS", high=200_000, default=4000.0
    )
    sample_years: float = number(
        "mean years in a sample; default 10", metavar="YEARS", low=1, default=10.0
    )
    fri: float = number(
        "mean years between local fires, or roughly so if they have shapes; default 150",
        metavar="YEARS",
        low=_LEAST_FRI,
        default=150.0,
    )
    local_metres: float = number(
        "a fire is local if it burns within this distance of the lake; default 500",
        metavar="M",
        default=500.0,
    )
    local_fires: bool = included("fires within twice local_metres", flag="--no-local-fires")
    fire_radius_metres: float = number("median radius of a fire", default=2000.0)
    dispersal_metres: float = number(
        "median distance from which airborne charcoal reaches the lake", default=300.0
    )
    peak_years: float = _zero_or_more(
        "charcoal from a fire that surrounds the lake, in years of regional input", default=200.0
    )
    secondary_share: float = _zero_or_more(
        "share of a fire's charcoal that lands in the shallows, and settles later",
        high=1,
        default=0.25,
    )
    secondary_years: float = number("mean delay of that charcoal", default=25.0)
    mixing: float = _zero_or_more(
        "sd of sediment mixing, in samples; default 0.5", metavar="SAMPLES", default=0.5
    )
    background_count: float = number(
        "pieces in a mean sample from regional input alone; default 6",
        metavar="PIECES",
        default=6.0,
    )
    background_sd: float = _zero_or_more(
        "sd of the log regional input, over centuries", default=0.4
    )
    sedimentation_sd: float = _zero_or_more("sd of the log sedimentation rate", default=0.2)
    noise: float = _zero_or_more(
        "sd of the log scatter between samples, beyond counting error; default 0.2",
        metavar="SD",
        default=0.2,
    )
    steady_input: float = _zero_or_more(
        "the regional input that is really added. At 0 all charcoal is from fires", default=1.0
    )
    fire_radius_sd: float = _zero_or_more("sd of the log radius", default=0.6)
    severity_sd: float = _zero_or_more(
        "sd of the log charcoal that a fire makes on each hectare", default=0.5
    )
    activity_sd: float = _zero_or_more("sd of the log number of fires, over centuries")
    lobes: float = _zero_or_more("sd of a fire's log radius around its perimeter", high=0.6)
    unburned_share: float = _zero_or_more(
        "share of a fire's area that is left as unburned islands", high=0.9
    )
    reburn_years: float = _zero_or_more("mean years before burned ground can burn again")
    far_share: float = _zero_or_more(
        "share of airborne charcoal that comes from 10 to 40 km away", high=0.9
    )
    wind: float = _zero_or_more(
        "concentration (von Mises κ) of each fire's plume about its own wind direction", high=20
    )
    slope_wash: float = _zero_or_more(
        "charcoal washed from a wholly burned catchment, as a share of `peak_years`"
    )
    slope_wash_sd: float = _zero_or_more(
        "sd of its log among fires, a few of which strip the slopes"
    )
    slope_wash_years: float = number("mean delay of that charcoal", default=15.0)
    storms: float = _zero_or_more(
        "coefficient of variation of the yearly runoff that moves delayed charcoal"
    )
    sample_mm: float = number("thickness of a sample", default=5.0)
    mixing_mm: float = _zero_or_more("sd of sediment mixing, in addition to `mixing`")
    sinking_mm: float = _zero_or_more("mean distance that charcoal sinks into older sediment")
    steps: float = _zero_or_more(
        "abrupt changes, in 1,000 years, in how well the lake's centre collects charcoal"
    )
    age_error: float = _zero_or_more("sd of the log error in the stated sedimentation rate")
    fragments: float = _zero_or_more(
        "mean number of extra pieces into which a piece breaks, which makes counts patchy"
    )
    washed_in: float = _zero_or_more(
        "old charcoal from soils and shores, as a multiple of the mean of all the rest"
    )
    washed_in_sd: float = _zero_or_more("sd of its log", default=0.4)
    washed_in_years: float = number("the time over which it varies", default=200.0)
    delivery_sd: float = _zero_or_more(
        "sd of the log share of charcoal that reaches the coring site"
    )
    delivery_years: float = number("the time over which that share varies", default=30.0)
    sedimentation_steps: float = _zero_or_more(
        "abrupt changes, in 1,000 years, in the sedimentation rate"
    )
    diluted_share: float = _zero_or_more(
        "share of samples in which a flood's or a slump's mud thins out the charcoal", high=1
    )
    changes: tuple[tuple[float, float], ...] = option(
        "changes of regime, youngest first: each one's age, and the FRI before it", _as_changes, ()
    )
    fuel_limit: float = _zero_or_more(
        "after a change, a fire's charcoal goes as the FRI to this power", high=1
    )

    def __post_init__(self) -> None:
        check_fields(self)
        if self.reburn_years > self.fri / 2:
            raise InputError("reburn_years must be at most half of fri.")
        if not limits.MIN_SAMPLES <= self.samples <= limits.MAX_SAMPLES:
            raise InputError(
                f"A simulation needs {limits.MIN_SAMPLES} to {limits.MAX_SAMPLES:,} samples, not "
                f"{self.samples:,}."
            )
        younger = 0.0
        for age, fri in self.changes:
            if not (younger < age < self.years and _LEAST_FRI <= fri < float("inf")):
                raise InputError(
                    "Each change needs an age within the record, older than the one before, and "
                    f"an FRI of at least {_LEAST_FRI}, not {age:g} and {fri:g}."
                )
            younger = age

    @property
    def samples(self) -> int:
        """How many the record has."""
        return round(self.years / self.sample_years)

    @property
    def has_plain_discs(self) -> bool:
        """Whether a fire's charcoal follows from its radius and distance alone."""
        shapes = (self.lobes, self.unburned_share, self.reburn_years)
        return not any((*shapes, self.far_share, self.wind, self.slope_wash))


documented(declared(Scenario))(Scenario)
