"""The choices that the paper leaves open for a network, made from the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.history.fires import time_span
from jaxchar.methods.spline.design import Design
from jaxchar.methods.spline.options import SplineOptions
from jaxchar.model import network
from jaxchar.sampling.network.lakes import SplitNetwork, split_network

_MOST_USUAL_KNOTS = 201
_CELLS_PER_KNOT = 20
_REGIONAL_SD = 1.0  # The order of magnitude of a single lake's log background about its mean.
# The paper puts no penalty on μ_b. With more room than this, it ties the long lakes to each other
# so tightly that they cannot swap with their ladders.
_PRESET_REGIONAL_SD = 0.02
_TAU_BOUNDS = (0.1, 10.0)
_OVERLAP_BINS = 20
_NEAREST_KM = 0.2
_MOST_MODE_ENTRIES = 50_000_000
_MOST_DENSE_ENTRIES = 200_000_000


@dataclass(frozen=True, eq=False)
class NetworkDesign:
    """`order_free` is the default prior, which smooths the region too. A preset has the paper's."""

    edges: Float[np.ndarray, " edge"]
    knots: int
    range_bounds: tuple[float, float]
    tau_bounds: tuple[float, float]
    regional_sd: float
    order_free: bool

    @property
    def span(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    def common_penalty(self, design: Design, penalty: float) -> float:
        """σ²_b carried from the lake's unit axis to the common one."""
        return penalty * (self.span / design.span) ** 3

    def model(
        self,
        designs: Sequence[Design],
        penalties: Sequence[tuple[float, float]],
        distance: Float[np.ndarray, "lake lake"],
        covariance: network.Covariance,
        on_accelerator: bool,
    ) -> SplitNetwork:
        lakes = [
            network.NetworkLake(
                design.record.age_top,
                design.record.age_bot,
                *design.counted,
                design.foreground_component(foreground),
                self.common_penalty(design, background),
                design.fire_cost,
            )
            for design, (background, foreground) in zip(designs, penalties, strict=True)
        ]
        entries = len(lakes) * max(len(lake.count) for lake in lakes) * len(self.edges)
        fastest, slowest = (network.RANGE_TIMES_DECAY / km for km in self.range_bounds)
        joint = network.make_network_model(
            lakes,
            distance,
            self.edges,
            self.knots,
            decay_bounds=(slowest, fastest),
            tau_bounds=self.tau_bounds,
            regional_sd=self.regional_sd,
            regional_penalty=min(lake.penalty for lake in lakes) if self.order_free else np.inf,
            covariance=covariance,
            dense=on_accelerator and entries <= _MOST_DENSE_ENTRIES,
            order_free=self.order_free,
            uniform_range=self.order_free,
        )
        return split_network(joint, lakes, self.edges, designs[0].family)

    def range_information(self, draws: np.ndarray) -> dict[str, float]:
        """How far the data move the range's prior, and whether they bound it from below.

        `overlap` is the area that prior and posterior share. `at_shortest` is the posterior's
        density within a factor of 1.5 of the lower bound, over the prior's.
        """
        bounds = np.array(self.range_bounds)

        def prior_share(km: np.ndarray) -> np.ndarray:
            ends, at = (bounds, km) if self.order_free else (1 / bounds, 1 / km)
            return (at - ends[0]) / (ends[1] - ends[0])

        shares = np.clip(prior_share(draws.ravel().astype(float)), 0, 1)
        density = np.histogram(shares, _OVERLAP_BINS, (0, 1), density=True)[0]
        shortest = min(float(prior_share(1.5 * bounds[0])), 1.0)
        return {
            "overlap": float(np.minimum(density, 1).mean()),
            "at_shortest": float((shares <= shortest).mean() / shortest),
        }

    def describe(self) -> dict[str, Any]:
        return {
            "knots": self.knots,
            "cell_years": float(self.edges[1] - self.edges[0]),
            "range_bounds_km": list(self.range_bounds),
            "tau_bounds": list(self.tau_bounds),
            "regional_sd": self.regional_sd,
            "smooths_region": self.order_free,
            "order_free": self.order_free,
            "prior_uniform_in": "range" if self.order_free else "decay",
            "trend_sd": network.TREND_SD,
            "nugget": network.NUGGET,
        }


def make_network_design(
    designs: Sequence[Design], distance: Float[np.ndarray, "lake lake"], settings: SplineOptions
) -> NetworkDesign:
    top, bottom = time_span([design.record for design in designs])
    span = bottom - top
    # Close enough that every lake's penalty, not the knots, sets its smoothness.
    spacing = min(d.span / np.median(d.background.grid) ** (1 / 3) for d in designs)
    knots = settings.network_knots or min(max(4, math.ceil(span / spacing) + 1), _MOST_USUAL_KNOTS)
    years = settings.cell_years
    cells = math.ceil(span / years) if years else _CELLS_PER_KNOT * (knots - 1)
    if not knots <= cells <= limits.MAX_TIME_CELLS:
        raise InputError(
            f"The common time support would have {cells:,} cells. It needs one for each of "
            f"{knots} knots, and the limit is {limits.MAX_TIME_CELLS:,}. Change --cell-years."
        )
    if len(designs) * knots**2 > _MOST_MODE_ENTRIES:
        raise InputError(
            f"The network is past the limit of {_MOST_MODE_ENTRIES:,} for the number of lakes "
            "times the square of --network-knots."
        )
    apart = distance[distance > _NEAREST_KM]
    usual_range = (apart.min() / 2, 2 * apart.max()) if apart.size else (_NEAREST_KM / 2, 10.0)
    shortest, longest = settings.range_bounds or usual_range
    least, most = settings.tau_bounds or _TAU_BOUNDS
    return NetworkDesign(
        np.linspace(top, bottom, cells + 1),
        knots,
        (float(shortest), float(longest)),
        (least, most),
        settings.regional_sd or (_PRESET_REGIONAL_SD if settings.preset else _REGIONAL_SD),
        order_free=settings.preset is None,
    )
