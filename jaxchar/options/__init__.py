"""The options that methods share, and those of files, runs, regions, proxies and studies."""

import dataclasses
from argparse import BooleanOptionalAction
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.notes import Note, warning
from jaxchar.options.kinds import (
    Option,
    Options,
    as_given,
    as_json,
    choice,
    declared,
    file,
    given,
    included,
    number,
    numbers,
    option,
    roles,
    switch,
    text,
    texts,
    whole,
)

LARGEST_SEED = 2**63 - 1
LEAST_RECORDS_FOR_BAND, USUAL_RESAMPLES = 3, 1000
IDLE_OPTION = "idle-option"
MEASURES = ("count", "area", "concentration", "influx")
_MOST_STUDY_PIECES = 100_000
_AGE_SPAN = ("YOUNGEST", "OLDEST")


def idle_option(flag: str, why: str) -> Note:
    return warning(IDLE_OPTION, f"an option does nothing here: {flag}, since {why}.")


@dataclass(frozen=True, kw_only=True)
class ReadingOptions(Options):
    title = "reading files"

    age_model: Any = option(
        "ages by depth, from rbacon, clam, Bchron or OxCal",
        as_given,
        metavar="FILE",
    )
    extrapolate: bool = switch("allow depths outside the age model")
    age_unit: str | None = text(
        "of ages, if the header does not say: bp, ka, b2k, ce, bce, or such as b2018 for years "
        "before 2018",
        metavar="UNIT",
    )
    columns: Mapping[str, str] | None = roles(
        "a column's name or number, for a role: count, volume, depth_top, depth_bot, depth_mid, "
        "age_top, age_bot, age_mid, thickness, area, site, drive, class, length, width",
        flag="--column",
    )
    classes: Sequence[str] | None = texts("fit the sum of these morphotypes or sizes")
    tie_depths: Sequence[float] | None = numbers(
        "where to pass from a drive to the next; default the middle of their overlap",
        metavar="CM",
        signed=True,
    )
    measure: str | None = choice("what the charcoal is, if the header does not say", MEASURES)
    depth_unit: str | None = choice("if the header does not say; default cm", ("cm", "mm", "m"))
    site: str | None = text("one site of a file that holds several")
    age_model_sheet: str | None = text("the age model's own sheet")
    age_model_unit: str | None = text("the age model's own age unit", metavar="UNIT")
    age_model_columns: Mapping[str, str] | None = roles(
        "a column of the age model, for a role: depth, age, lower, upper, sd",
        flag="--age-model-column",
    )
    sheet: str | None = text("the workbook's sheet, in any letter case")
    encoding: str | None = text("of the text, such as cp1250 or mac_roman")
    decimal: str | None = choice("the decimal mark, if it is ambiguous", ("point", "comma"))
    round_counts: bool = switch("accept and round counts that are not whole numbers")


@dataclass(frozen=True, kw_only=True)
class RunOptions(Options):
    """What is given beside the records, and what is written. Each command takes some."""

    title = "the run"

    out: str | None = file("the folder to write to", metavar="DIR")
    overwrite: bool = switch("replace earlier results, but no file of yours")
    resume: bool = switch("carry on an interrupted run")
    max_minutes: float | None = number(
        "stop sampling then, and write what there is, as not converged; resume carries on",
        metavar="N",
        high=float("inf"),
    )
    shard: str | None = text(
        "as 3/8: only every eighth record or lake, from the third; merge joins the shards",
        metavar="I/N",
    )
    progress: bool = included("the progress bars", flag="--quiet", default=False)
    report: bool = included("the figures, the workbook and report.html", flag="--no-report")
    draws: bool = included("the posterior draws", flag="--no-draws")
    log_axis: bool = switch("draw CHAR on a log axis", action=BooleanOptionalAction)
    known_fires: Any = option(
        "for pulses: fires known from maps, scars or documents", as_given, metavar="FILE"
    )
    charanalysis: Sequence[str] | None = texts(
        "CharAnalysis's results, to set beside ours; once for each record, in order",
        metavar="FILE",
        one_each=True,
    )
    zones_from: str | None = file("CharAnalysis's parameters, for their zones and age range")
    models: Sequence[str] | None = texts(
        "pulses and peaks alone leave out the slow spline", metavar="MODEL"
    )
    fits: Any = option(
        "finished single fits, whose penalty searches are reused; by default any that out holds",
        as_given,
        metavar="DIR",
    )


def run_options(command: str) -> dict[str, Option]:
    """Those that a command takes, and its function in Python."""
    saving = ["out", "overwrite", "report"]
    showing = [*saving, "progress", "log_axis"]
    fitting = [*showing, "resume", "max_minutes", "draws", "known_fires"]
    names = {
        "fit": [*fitting, "shard", "charanalysis", "zones_from"],
        "network": [*fitting, "fits"],
        "compare": [*showing, "charanalysis", "models"],
        "composite": saving,
        "merge": saving,
        "study": ["out", "overwrite", "shard"],
        "report": ["log_axis"],
    }
    return declared(RunOptions, names.get(command, ["out", "overwrite"]))


@dataclass(frozen=True, kw_only=True)
class SeedOption(Options):
    title = "sampling"

    seed: int = whole(
        "the same seed gives the same result; default 0", low=0, high=LARGEST_SEED, default=0
    )


@dataclass(frozen=True, kw_only=True)
class DeviceOptions(SeedOption):
    device: str = choice("where to compute; default auto", ("auto", "cpu", "gpu"), default="auto")


@dataclass(frozen=True, kw_only=True)
class PeriodOptions(Options):
    title = "the fire history"

    zones: Sequence[float] | None = numbers(
        "ages that divide zones, which are compared", metavar="AGE", signed=True
    )
    age_range: Sequence[float] | None = numbers(
        "use only these ages, in cal yr BP", metavar=_AGE_SPAN, signed=True, rising=True
    )


@dataclass(frozen=True, kw_only=True)
class HistoryOptions(PeriodOptions):
    window: float | None = number(
        "for fire frequency through time; default 1000", metavar="YEARS", high=1e7
    )
    fri_prior: Sequence[float] | None = numbers(
        "an inverse-gamma prior for the mean FRI, in place of the model's own",
        metavar=("SHAPE", "SCALE"),
    )


@dataclass(frozen=True, kw_only=True)
class SamplingOptions(DeviceOptions):
    chains: int | None = whole("independent ones; default 8", low=4, high=limits.MAX_CHAINS)
    replicas: int | None = whole(
        "tempered ones in each chain; default 2, or 4 with Poisson counts",
        low=1,
        high=limits.MAX_REPLICAS,
    )
    min_ess: float = number(
        "sample until the least ESS reaches this; default and at least 100. Without chains, make "
        "this many draws, and at least 1,000",
        metavar="N",
        high=1e5,
        default=100.0,
    )
    max_rhat: float = number(
        "and until R-hat falls to this; default 1.05", metavar="R", above=1, high=1.05, default=1.05
    )
    max_sweeps: int | None = whole(
        "the cap, in steps of 50 and after a least warm-up; default 250000, or 40000 for a network",
        low=1,
        high=10**9,
    )
    precision: str = choice("default float32", ("float32", "float64"), default="float32")


@dataclass(frozen=True, kw_only=True)
class CommonOptions(HistoryOptions, SamplingOptions):
    """Those of every method, and its name."""

    model: ClassVar[str]
    uses_jax: ClassVar[bool] = True

    @property
    def is_as_published(self) -> bool:
        """Whether it repeats another's analysis, whose list, dates and FRI are then left alone."""
        return False

    def describe(self) -> dict[str, Any]:
        return {"model": self.model} | as_json(self)


@dataclass(frozen=True, kw_only=True)
class HostOptions(Options):
    """The command's alone: a program joins its own cluster."""

    title = "several hosts"

    coordinator: str | None = text(
        "the first host, or auto under Slurm or MPI", metavar="HOST:PORT"
    )
    processes: int | None = whole("how many processes take part", low=1, high=10**6)
    process_id: int | None = whole("this one's number, from 0", low=0, high=10**6)
    gpu_ids: Sequence[int] | None = option(
        "its GPUs; by default one each, where processes share a node",
        as_given,
        type=int,
        nargs="+",
        metavar="I",
    )


@dataclass(frozen=True, kw_only=True)
class SiteChoice(Options):
    title = "choosing sites"

    names: Sequence[str] | None = texts("only the records of these names")
    exclude: Sequence[str] | None = texts("all but the records of these names")
    box: Sequence[float] | None = numbers(
        "only sites within these latitudes and longitudes",
        metavar=("SOUTH", "NORTH", "WEST", "EAST"),
        signed=True,
    )
    where: Sequence[str] | None = texts(
        "only sites with this value in a column; several values of one column each count",
        metavar="COLUMN=VALUE",
    )
    site_table: str | None = file("a row for each site, with coordinates or other columns")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.box and not -90 <= self.box[0] < self.box[1] <= 90:
            raise InputError(
                f"box is south, north, west and east, with latitudes from -90 to 90: {self.box}."
            )
        if odd := [condition for condition in self.where or () if "=" not in condition]:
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
        metavar="YEARS",
        high=1e7,
    )
    smooth: float | None = number(
        "twice the local line's half-width, default 500; or twice the Gaussian's sd, default 100",
        metavar="YEARS",
        high=1e8,
    )
    base_period: Sequence[float] | None = numbers(
        "the ages that z-scores are measured against; default each record's own",
        metavar=_AGE_SPAN,
        signed=True,
        rising=True,
    )
    group: str | None = text("also a composite for each value of this column", metavar="COLUMN")
    resamples: int | None = whole(f"for the band; default {USUAL_RESAMPLES}", low=100, high=10_000)
    min_records: int | None = whole(
        f"draw no band where fewer remain; default {LEAST_RECORDS_FOR_BAND}", low=2, high=10**6
    )
    recent: Sequence[float] | None = numbers(
        "set the last YEARS beside every such stretch in the BEFORE years before, as in 50 3000",
        metavar=("YEARS", "BEFORE"),
        rising=True,
    )

    @property
    def shapes_composite(self) -> bool:
        return dataclasses.replace(self, recent=None) != SynthesisOptions()


@dataclass(frozen=True, kw_only=True)
class CompositeOptions(PeriodOptions, SeedOption):
    """Those that a composite shares with a fit."""


@dataclass(frozen=True, kw_only=True)
class ProxyOptions(Options):
    title = "other proxies"

    proxy: Sequence[str] | None = texts(
        "a table of other series, by age or by depth; give it again for more",
        metavar="FILE",
        one_each=True,
    )
    proxy_column: Sequence[str] | None = texts(
        "the series to use, by default all; or age=NAME, depth=NAME or site=NAME"
    )
    proxy_by: str | None = choice(
        "if it has both; default depth, if its ages show that it is the same core", ("age", "depth")
    )
    proxy_site: str | None = text("the record whose core its depths belong to")
    proxy_sheet: str | None = text("the workbook's sheet")
    proxy_age_unit: str | None = text("as for --age-unit", metavar="UNIT")
    proxy_step: float | None = number(
        "to put both series on; default the coarser one's spacing", metavar="YEARS", high=1e7
    )
    events: str | None = file("dates to superpose in place of the episodes: year_ce or age_bp")
    lags: Sequence[float] | None = numbers(
        "the years to show before and after each event; default 10 steps and 15",
        metavar=("BEFORE", "AFTER"),
        signed=True,
    )
    detrend: float | None = number(
        "the window of the trend that is taken from it first; default 100 steps; 0 for none",
        metavar="YEARS",
        low=0,
        high=1e8,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.proxy and (others := given(self)):
            raise InputError(f"{min(others)} describes --proxy, which is not given.")
        if self.lags and self.lags[1] <= 0:
            raise InputError(f"lags are the years before and after, as in 50 75, not {self.lags}.")

    def input_files(self) -> list[str]:
        return [*(self.proxy or ()), *filter(None, [self.events])]


@dataclass(frozen=True, kw_only=True)
class StudyOptions(DeviceOptions):
    title = "the study"

    model: str = choice("default pulses", ("pulses", "spline"), default="pulses")
    lakes: int = whole("for each design; default 20", low=1, high=10**6, default=20)
    years: float = number("in each lake; default 4000", metavar="YEARS", high=1e6, default=4000.0)
    sample_years: Sequence[float] = numbers(
        "in a sample; default 15", metavar="YEARS", default=(15.0,)
    )
    pieces: Sequence[float] = numbers("the mean count; default 30", metavar="N", default=(30.0,))
    fri: Sequence[float] = numbers(
        "between local fires; default 150", metavar="YEARS", default=(150.0,)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if max(self.pieces) > _MOST_STUDY_PIECES:
            raise InputError(f"pieces must be at most {_MOST_STUDY_PIECES:,}, not {self.pieces!r}.")
        if min(self.fri) < 1:
            raise InputError(f"fri must be at least 1 year, not {self.fri!r}.")
