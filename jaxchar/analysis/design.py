"""What the preset or the defaults mean for one record: exposure, knots, grids and priors."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.model import events
from jaxchar.model.components import WEAK_FRI_PRIOR, Component, make_component, make_counts
from jaxchar.model.lake import LakeModel
from jaxchar.records import Record
from jaxchar.settings import Settings

_PAPER_KNOTS = 101
_PAPER_BACKGROUND_GRID = (100.0, 200.0, 300.0, 400.0, 500.0)
_PAPER_FOREGROUND_GRID = (1e8, 2e8, 3e8, 4e8, 5e8)
_PAPER_FRI_PRIOR = (10.0, 1800.0)  # Not published: inferred from the paper's Table 1.

_SAMPLES_PER_KNOT = 2
_SAMPLES_PER_BACKGROUND_KNOT = 12
# A spline's smoothness is the time T in which its log bends by about one, so σ² = (span / T)³.
_BACKGROUND_YEARS = 300.0
_BACKGROUND_LEAST_SAMPLES = 45.0
_FOREGROUND_SAMPLES = 0.4
_GRID_FACTORS = (1 / 3, 2 / 3, 1.0, 4 / 3, 5 / 3)  # The paper's proportions.
_FOREGROUND_DEPTH, _FOREGROUND_LEVEL_SD = 3.0, 10.0
_BACKGROUND_LEVEL_SD = 3.0


@dataclass(frozen=True, eq=False)
class Design:
    record: Record
    exposure: Float[np.ndarray, " sample"]
    intensity_unit: str
    knots: int
    background_knots: int
    background_grid: tuple[float, ...]
    foreground_grid: tuple[float, ...]
    level_sd: float
    background_level_sd: float
    fri_prior: tuple[float, float]

    @property
    def span(self) -> float:
        """Years in the unit time axis."""
        return float(self.record.midpoint[-1] - self.record.midpoint[0])

    @property
    def log_mean_rate(self) -> float:
        return math.log(self.record.count.sum() / self.exposure.sum())

    def background(self, penalty: float) -> Component:
        level, sd = self.log_mean_rate, self.background_level_sd
        return make_component(
            self.record.midpoint, self.background_knots, penalty, level=level, level_sd=sd, pad=True
        )

    def foreground(self, penalty: float, *, pad: bool = True) -> Component:
        level, sd = self.log_mean_rate - _FOREGROUND_DEPTH, self.level_sd
        return make_component(
            self.record.midpoint, self.knots, penalty, level=level, level_sd=sd, pad=pad
        )

    def model(self, penalties: tuple[float, float]) -> LakeModel:
        counts = make_counts(self.record.count, self.exposure, pad=True)
        return LakeModel(counts, self.background(penalties[0]), self.foreground(penalties[1]))

    def describe(self, penalties: tuple[float, float] | tuple[float]) -> dict[str, Any]:
        """The choices in force, for run.json. With one penalty, only the background's."""
        described: dict[str, Any] = {
            "intensity_unit": self.intensity_unit,
            "fri_prior": list(self.fri_prior),
        }
        parts = (
            ("background", self.background_knots, self.background_level_sd, self.background_grid),
            ("foreground", self.knots, self.level_sd, self.foreground_grid),
        )
        for (name, knots, level_sd, grid), penalty in zip(parts, penalties, strict=False):
            described[name] = {
                "knots": knots,
                "years_per_knot": self.span / (knots - 1),
                "penalty": penalty,
                "smoothness_years": self.span / penalty ** (1 / 3),
                "grid": list(grid),
                "level_sd": level_sd if math.isfinite(level_sd) else None,
            }
        return described


def make_design(record: Record, settings: Settings) -> Design:
    if settings.age_range is not None:
        record = record.between(*settings.age_range)
    if settings.preset == "itter2017":
        exposure, unit = record.duration, "pieces / yr"
        knots = settings.knots or _PAPER_KNOTS
        background_knots = settings.background_knots or knots
        grids: tuple[Any, ...] = (_PAPER_BACKGROUND_GRID, _PAPER_FOREGROUND_GRID)
        level_sd, background_level_sd, fri_prior = math.inf, math.inf, _PAPER_FRI_PRIOR
    else:
        exposure, unit = sample_exposure(record)
        knots = settings.knots or _knots(record, _SAMPLES_PER_KNOT)
        background_knots = settings.background_knots or _knots(record, _SAMPLES_PER_BACKGROUND_KNOT)
        span = record.midpoint[-1] - record.midpoint[0]
        years = (
            max(_BACKGROUND_YEARS, _BACKGROUND_LEAST_SAMPLES * record.resolution),
            _FOREGROUND_SAMPLES
            * record.resolution
            * (len(record) - 1)
            / (knots - 1)
            / _SAMPLES_PER_KNOT,
        )
        grids = tuple(tuple(float(f * (span / t) ** 3) for f in _GRID_FACTORS) for t in years)
        level_sd, background_level_sd = _FOREGROUND_LEVEL_SD, _BACKGROUND_LEVEL_SD
        fri_prior = events.FRI_PRIOR if settings.model == "events" else WEAK_FRI_PRIOR
    if background_knots > limits.MAX_BACKGROUND_KNOTS:
        raise InputError(
            f"{background_knots:,} background knots are more than the limit of "
            f"{limits.MAX_BACKGROUND_KNOTS:,}. Set fewer with --background-knots."
        )
    shape, scale = settings.fri_prior or fri_prior
    return Design(
        record,
        exposure,
        unit,
        knots,
        background_knots,
        tuple(sorted(set(settings.background_grid or grids[0]))),
        tuple(sorted(set(settings.foreground_grid or grids[1]))),
        settings.level_sd or level_sd,
        background_level_sd,
        (shape, scale),
    )


def _knots(record: Record, samples_per_knot: int) -> int:
    return max(4, math.ceil((len(record) - 1) / samples_per_knot) + 1)


def sample_exposure(record: Record) -> tuple[Float[np.ndarray, " sample"], str]:
    if np.isnan(record.volume).any():
        return record.duration, "pieces / yr"
    if np.isnan(record.depth_top).any():
        return record.duration * record.volume, "pieces / cm³ / yr"
    area = record.volume / (record.depth_bot - record.depth_top)
    return record.duration * area, "pieces / cm² / yr"
