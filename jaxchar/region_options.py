"""The options that choose sites, and that shape a synthesis or a test of proxies."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from jaxchar.errors import InputError
from jaxchar.options import (
    LARGEST_SEED,
    Options,
    choice,
    file,
    number,
    several,
    text,
    texts,
    whole,
)

LEAST_RECORDS_FOR_BAND, USUAL_RESAMPLES = 3, 1000

Group = TypeVar("Group", bound=Options)


@dataclass(frozen=True, kw_only=True)
class SiteChoice(Options):
    title = "choosing sites"

    names: Sequence[str] | None = texts("only the records of these names", "NAME")
    exclude: Sequence[str] | None = texts("all but the records of these names", "NAME")
    box: Sequence[float] | None = several(
        "only sites within these latitudes and longitudes",
        *("SOUTH", "NORTH", "WEST", "EAST"),
        are_ages=True,
    )
    where: Sequence[str] | None = texts(
        "only sites with this value in a column; several values of one column each count",
        "COLUMN=VALUE",
    )
    site_table: str | None = file("a row for each site, with coordinates or other columns")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.box and not -90 <= self.box[0] < self.box[1] <= 90:
            raise InputError(
                f"box is south, north, west and east, with latitudes from -90 to 90: {self.box}."
            )
        if odd := [one for one in self.where or () if "=" not in one]:
            raise InputError(f"where takes COLUMN=VALUE, as in region=Brooks, not {odd[0]!r}.")


@dataclass(frozen=True, kw_only=True)
class SynthesisOptions(Options):
    title = "the synthesis"

    composite: str | None = choice(
        "zscore, after Power et al. (2008), is the default; lognormal is after Kelly et al. (2013)",
        ("zscore", "lognormal"),
    )
    bin: float | None = number(
        "the spacing of ages; default 20 for z-scores, 10 for lognormal, 100 for shares burned",
        *("YEARS", 0, 1e7),
    )
    smooth: float | None = number(
        "twice the local line's half-width, default 500; or twice the Gaussian's sd, default 100",
        *("YEARS", 0, 1e8),
    )
    base_period: Sequence[float] | None = several(
        "the ages that z-scores are measured against; default each record's own",
        *("YOUNGEST", "OLDEST"),
        are_ages=True,
    )
    group: str | None = text("also make a composite for each value of this column", "COLUMN")
    resamples: int | None = whole(f"for the band; default {USUAL_RESAMPLES}", 100, 10_000)
    min_records: int | None = whole(
        f"draw no band where fewer remain; default {LEAST_RECORDS_FOR_BAND}", 2, 10**6
    )
    recent: Sequence[float] | None = several(
        "set the last YEARS beside every such stretch in the BEFORE years before, as in 50 3000",
        *("YEARS", "BEFORE"),
    )

    @property
    def shapes_composite(self) -> bool:
        return dataclasses.replace(self, recent=None) != SynthesisOptions()


@dataclass(frozen=True, kw_only=True)
class CompositeOptions(Options):
    """Those that a fit has among its own."""

    title = "periods"

    zones: Sequence[float] | None = several(
        "ages that divide periods, whose charcoal is compared", "AGE", are_ages=True
    )
    age_range: Sequence[float] | None = several(
        "give only these ages, in cal yr BP", "YOUNGEST", "OLDEST", are_ages=True
    )
    seed: int = whole("the same seed gives the same result; default 0", 0, LARGEST_SEED, 0)


@dataclass(frozen=True, kw_only=True)
class ProxyOptions(Options):
    title = "other proxies"

    proxy: Sequence[str] | None = texts(
        "a table of other series, by age or by depth; give it again for more", "FILE", one_each=True
    )
    proxy_column: Sequence[str] | None = texts(
        "the series to use, by default all; or age=NAME, depth=NAME or site=NAME", "NAME"
    )
    proxy_by: str | None = choice(
        "if it has both; default depth, if its ages show that it is the same core", ("age", "depth")
    )
    proxy_site: str | None = text("the record whose core its depths belong to", "NAME")
    proxy_sheet: str | None = text("the workbook's sheet", "NAME")
    proxy_age_unit: str | None = text("as for --age-unit", "UNIT")
    proxy_step: float | None = number(
        "to put both series on; default the coarser one's spacing", "YEARS", 0, 1e7
    )
    events: str | None = file("dates to superpose in place of the episodes: year_ce or age_bp")
    lags: Sequence[float] | None = several(
        "the years to show before and after each event; default 10 steps and 15",
        *("BEFORE", "AFTER"),
        are_ages=True,
        rising=False,
    )
    detrend: float | None = number(
        "the window of the trend that is taken from it first; default 100 steps; 0 for none",
        *("YEARS", 0, 1e8),
        or_low=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.proxy and (others := given(self)):
            raise InputError(f"{min(others)} describes --proxy, which is not given.")
        if self.lags and self.lags[1] <= 0:
            raise InputError(f"lags are the years before and after, as in 50 75, not {self.lags}.")

    def input_files(self) -> list[str]:
        return [*(self.proxy or ()), *filter(None, [self.events])]


def take(group: type[Group], options: dict[str, Any]) -> Group:
    """The group's own, which are removed from `options`."""
    names = [one.name for one in dataclasses.fields(group)]
    return group(**{name: options.pop(name) for name in names if name in options})


def given(*groups: Options) -> dict[str, Any]:
    """Those that are set, as JSON would hold them."""
    values = {name: value for group in groups for name, value in vars(group).items()}
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in values.items()
        if value is not None
    }
