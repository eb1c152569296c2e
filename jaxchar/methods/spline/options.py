"""The options of `--model spline`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.methods.base import Method
from jaxchar.options import LARGEST_SEED
from jaxchar.options.kinds import Options, choice, number, numbers, whole


@dataclass(frozen=True, kw_only=True)
class SpatialOptions(Options):
    title = "--model spline: the network"

    network_knots: int | None = whole(
        "of the common spline (p*)", low=4, high=limits.MAX_BACKGROUND_KNOTS
    )
    cell_years: float | None = number("width of the common time cells", metavar="YEARS", high=1e7)
    regional_sd: float | None = number(
        "prior sd of the regional log background (psi); default 1, or 0.02 with itter2017",
        metavar="SD",
        high=1e3,
    )
    range_bounds: Sequence[float] | None = numbers(
        "of the effective range, in km", metavar=("LEAST", "MOST"), rising=True
    )
    tau_bounds: Sequence[float] | None = numbers(
        "of the intercepts' sd (tau_b)", metavar=("LEAST", "MOST"), rising=True
    )
    lake_order: str | None = choice("in a preset's prior; default smoothest", ("smoothest", "name"))


@dataclass(frozen=True, kw_only=True)
class SplineOptions(SpatialOptions, Method):
    model, title, advice = "spline", "--model spline", "the default"
    takes = ("covariance",)
    pools_lakes, has_chains = False, True
    network_tables = ("backgrounds", "regional_background")

    preset: str | None = choice("the paper's own analysis", ("itter2017",))
    likelihood: str | None = choice("default negbin; poisson with a preset", ("poisson", "negbin"))
    penalties: Sequence[float] | None = numbers(
        "on the unit time axis; skips the grid search",
        metavar=("SIGMA2_B", "SIGMA2_F"),
        rising=True,
    )
    background_grid: Sequence[float] | None = numbers("penalties to search", metavar="SIGMA2_B")
    foreground_grid: Sequence[float] | None = numbers("penalties to search", metavar="SIGMA2_F")
    search_seed: int = whole(
        "the search's own, so that the seed does not change the penalties; default 2017",
        low=0,
        high=LARGEST_SEED,
        default=2017,
    )
    knots: int | None = whole(
        "of the foreground, and with itter2017 of both splines; by default 18 years apart",
        low=4,
        high=limits.MAX_KNOTS,
    )
    background_knots: int | None = whole(
        "of the background; by default 75 years apart", low=4, high=limits.MAX_BACKGROUND_KNOTS
    )
    level_sd: float | None = number(
        "prior sd of the log foreground's level; inf for none", metavar="SD", high=math.inf
    )
    threshold: float | None = number(
        "the probability of fire that marks a hump; default 0.05; a preset takes the least CV",
        metavar="P",
        high=1,
    )
    dip: float | None = number(
        "part a hump where the foreground dips by this factor; default 1.2; inf, as in a "
        "preset, for never",
        metavar="FACTOR",
        above=1,
        high=math.inf,
    )

    @property
    def is_as_published(self) -> bool:
        return self.preset is not None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lake_order and not self.preset:
            raise InputError("lake_order applies to a preset: the default prior has no order.")
        cells = len(self.background_grid or range(5)) * len(self.foreground_grid or range(5))
        if cells > limits.MAX_GRID_CELLS:
            raise InputError(f"The grid has more than the limit of {limits.MAX_GRID_CELLS} cells.")
