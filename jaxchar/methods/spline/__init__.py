"""The paper's method: a spline for the log background, and another for the log foreground.

record → `design` → `penalties` (by `criteria`) → `lake` → `thresholds` → `fires`
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.methods.base import Method, Network
from jaxchar.options import LARGEST_SEED, Options, choice, number, several, whole

if TYPE_CHECKING:
    from jaxchar.fitting.session import Session
    from jaxchar.history.findings import Findings, Fitted
    from jaxchar.presentation.presenter import Presenter
    from jaxchar.records import Record
    from jaxchar.records.known_fires import KnownFires


@dataclass(frozen=True, kw_only=True)
class SpatialOptions(Options):
    title, is_for_networks = "--model spline: the network", True

    network_knots: int | None = whole("of the common spline (p*)", 4, limits.MAX_BACKGROUND_KNOTS)
    cell_years: float | None = number("width of the common time cells", "YEARS", 0, 1e7)
    regional_sd: float | None = number(
        "prior sd of the regional log background (psi); default 1, or 0.02 with itter2017",
        *("SD", 0, 1e3),
    )
    range_bounds: Sequence[float] | None = several("of the effective range, in km", "LEAST", "MOST")
    tau_bounds: Sequence[float] | None = several("of the intercepts' sd (tau_b)", "LEAST", "MOST")
    lake_order: str | None = choice("in a preset's prior; default smoothest", ("smoothest", "name"))


@dataclass(frozen=True, kw_only=True)
class SplineMethod(SpatialOptions, Method):
    model, title, advice = "spline", "--model spline", "the paper's, and the default"
    takes, is_for_networks = ("sites", "covariance"), False
    pools_lakes, has_chains = False, True
    network_tables = ("backgrounds", "regional_background")

    preset: str | None = choice("the paper's analysis", ("itter2017",))
    likelihood: str | None = choice("default negbin; poisson with a preset", ("poisson", "negbin"))
    penalties: Sequence[float] | None = several(
        "on the unit time axis; skips the grid search", "SIGMA2_B", "SIGMA2_F"
    )
    background_grid: Sequence[float] | None = several("penalties to search", "SIGMA2_B")
    foreground_grid: Sequence[float] | None = several("penalties to search", "SIGMA2_F")
    search_seed: int = whole(
        "the search's own, so that the seed does not change the penalties; default 2017",
        *(0, LARGEST_SEED, 2017),
    )
    knots: int | None = whole(
        "of the foreground, and with itter2017 of both splines; by default 26 years apart",
        *(4, limits.MAX_KNOTS),
    )
    background_knots: int | None = whole(
        "of the background; by default 150 years apart", 4, limits.MAX_BACKGROUND_KNOTS
    )
    level_sd: float | None = number(
        "prior sd of the log foreground's level; inf for none", "SD", 0, math.inf
    )
    threshold: float | None = number(
        "the probability of fire that marks one; default 0.5; a preset takes the least CV",
        *("P", 0, 1),
    )
    dip: float | None = number(
        "part a run of samples where the fit dips by this factor; default 1.5; inf, as in a "
        "preset, for never",
        *("FACTOR", 1, math.inf),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lake_order and not self.preset:
            raise InputError("lake_order applies to a preset: the default prior has no order.")
        cells = len(self.background_grid or range(5)) * len(self.foreground_grid or range(5))
        if cells > limits.MAX_GRID_CELLS:
            raise InputError(f"The grid has more than the limit of {limits.MAX_GRID_CELLS} cells.")

    def fit(self, record: Record, session: Session, known: KnownFires | None) -> Findings:
        from jaxchar.methods.spline.lake import fit_spline

        return fit_spline(record, session)

    def fit_network(self, network: Network, session: Session) -> Fitted:
        from jaxchar.methods.spline.network.analysis import NetworkAnalysis

        analysis = NetworkAnalysis(network.sites, session, network.covariance, network.fits)
        return analysis.findings(analysis.sample())

    @staticmethod
    def presenter(result: Findings) -> Presenter:
        from jaxchar.methods.spline.presenter import SplinePresenter

        return SplinePresenter(result)
