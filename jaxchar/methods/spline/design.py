"""What a preset or the defaults mean for one record: exposure, knots, grids, priors and rules."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxchar import limits
from jaxchar.errors import InputError
from jaxchar.history.crests import char_of
from jaxchar.history.fires import Chronology, char_unit
from jaxchar.history.return_intervals import FLAT_FRI_PRIOR
from jaxchar.history.verdict import piece_size, shows_only_noise
from jaxchar.methods.spline.humps import Charcoal, weigh_charcoal
from jaxchar.methods.spline.options import SplineOptions
from jaxchar.model.arrays import pad_rows, padded_size
from jaxchar.model.components import Component, make_component, pad_component
from jaxchar.model.counts import make_counts
from jaxchar.model.lake import LakeModel
from jaxchar.model.likelihoods import LIKELIHOODS, Likelihood
from jaxchar.model.likelihoods.negbin import NarrowNegativeBinomial
from jaxchar.notes import Note, info
from jaxchar.records import Record
from jaxchar.records.record import tamed

_LEAST_KNOTS = 4
_KNOT_YEARS, _BACKGROUND_KNOT_YEARS = 18.0, 75.0
_BACKGROUND_KNOT_SAMPLES = 4  # The least between two of its knots.
# A spline's smoothness is the time T in which its log bends by about one, so σ² = (span / T)³.
_SMOOTHNESS_YEARS, _BACKGROUND_SMOOTHNESS_YEARS = 4.0, 200.0
YEARS_OF_FIRE = 30.0  # So many years of sure fire cost one in the log prior.
_GRID_FACTORS = (1 / 9, 1 / 3, 1.0, 3.0, 9.0)
_THRESHOLD, _DIP = 0.05, 1.2
_FOREGROUND_DEPTH, _FOREGROUND_LEVEL_SD, _BACKGROUND_LEVEL_SD = 3.0, 10.0, 3.0
_NOTED_COARSENESS, _NOTED_SHARE = 1.25, 0.1


class Size(NamedTuple):
    """What a model is padded to."""

    samples: int
    knots: int
    background_knots: int


# Compiling a size costs more than a usual fit, so there are few. The last holds any 1,536 samples.
SIZES = (Size(416, 176, 48), Size(704, 448, 112), Size(1536, 704, 176), Size(1536, 1536, 392))

_PAPER_KNOTS = 101
_PAPER_GRIDS = (100.0, 200.0, 300.0, 400.0, 500.0), (1e8, 2e8, 3e8, 4e8, 5e8)
_PAPER_FRI_PRIOR = (10.0, 1800.0)  # Not published: inferred from the paper's Table 1.


class Knots(NamedTuple):
    """`places` are their ages; None puts them at equally spaced quantiles of the samples."""

    number: int
    places: Float[np.ndarray, " knot"] | None = None


def _by_years(
    ages: Float[np.ndarray, " sample"], years: float, least_samples: int, number: int | None
) -> Knots:
    """`years` or `least_samples` apart, whichever is more. A `number` spreads that many alike."""
    position = np.r_[0, np.cumsum(np.minimum(np.diff(ages) / years, 1 / least_samples))]
    number = number or max(_LEAST_KNOTS, round(position[-1]) + 1)
    return Knots(number, np.interp(np.linspace(0, position[-1], number), position, ages))


@dataclass(frozen=True, eq=False)
class Spline:
    """The background's or the foreground's. `level_sd` is the prior sd of each coefficient."""

    knots: Knots
    grid: tuple[float, ...]
    level_sd: float


@dataclass(frozen=True, eq=False)
class Design:
    """With no `threshold`, the least CV picks it. `criterion` is `log_score` or `squared_loss`.

    `exposure` turns an intensity into the record's own amounts. The model sees `counted`.
    """

    record: Record
    exposure: Float[np.ndarray, " sample"]
    intensity_unit: str
    background: Spline
    foreground: Spline
    fri_prior: tuple[float, float] = FLAT_FRI_PRIOR
    likelihood: str = "poisson"
    criterion: str = "squared_loss"
    threshold: float | None = None
    needs_evidence: bool = False
    dip: float = math.inf
    fire_cost: Float[np.ndarray, " sample"] | None = None
    notes: tuple[Note, ...] = ()

    @property
    def span(self) -> float:
        """Years in the unit time axis."""
        return float(np.ptp(self.record.midpoint))

    @functools.cached_property
    def chronology(self) -> Chronology:
        return Chronology(self.record)

    @functools.cached_property
    def counted(self) -> tuple[Float[np.ndarray, " sample"], Float[np.ndarray, " sample"]]:
        """Each sample's pieces, and their exposure."""
        if not self.needs_evidence:
            return self.record.count, self.exposure
        record = tamed(self.record)
        size = piece_size(record)
        return record.count / size, self.exposure / size

    @functools.cached_property
    def charcoal(self) -> Charcoal:
        record = self.record
        return weigh_charcoal(record, *self.counted, char_of(record), shows_only_noise(record))

    @property
    def family(self) -> type[Likelihood]:
        if self.likelihood == "negbin" and self.needs_evidence:
            return NarrowNegativeBinomial
        return LIKELIHOODS[self.likelihood]

    @property
    def evidence_threshold(self) -> float | None:
        """That of the default rule; None under the paper's."""
        return self.threshold if self.needs_evidence else None

    def relative(self) -> "Design":
        """With intensities over the record's mean, so that unlike measures can share a network."""
        mean = tamed(self.record).count.sum() / self.exposure.sum()
        return replace(self, exposure=self.exposure * mean, intensity_unit="times the lake's mean")

    def background_component(self, penalty: float) -> Component:
        return self._component(self.background, penalty, 0.0)

    def foreground_component(self, penalty: float) -> Component:
        return self._component(self.foreground, penalty, _FOREGROUND_DEPTH)

    def _component(self, spline: Spline, penalty: float, depth: float) -> Component:
        count, exposure = self.counted
        return make_component(
            self.record.midpoint,
            spline.knots.number,
            penalty,
            level=math.log(count.sum() / exposure.sum()) - depth,
            level_sd=spline.level_sd,
            places=spline.knots.places,
        )

    @property
    def size(self) -> Size:
        needed = Size(len(self.record), self.foreground.knots.number, self.background.knots.number)
        if not self.needs_evidence:  # The paper's knots are as many for every record.
            samples = (size.samples for size in SIZES if size.samples >= needed.samples)
            return Size(next(samples, padded_size(needed.samples)), *map(padded_size, needed[1:]))
        holding = (size for size in SIZES if np.greater_equal(size, needed).all())
        return next(holding, Size(*map(padded_size, needed)))

    def model(self, penalties: Sequence[float]) -> LakeModel:
        samples, knots, background_knots = self.size
        return LakeModel(
            make_counts(*self.counted, size=samples),
            pad_component(self.background_component(penalties[0]), samples, background_knots),
            pad_component(self.foreground_component(penalties[1]), samples, knots),
            self.family.for_samples(pad_rows(self.record.duration, samples)),
            fire_cost=self.fire_cost,
        )

    def describe(self, penalties: tuple[float, float]) -> dict[str, Any]:
        """The choices in force, for run.json."""
        described: dict[str, Any] = {
            "intensity_unit": self.intensity_unit,
            "fri_prior": list(self.fri_prior),
            "likelihood": self.likelihood,
            "criterion": self.criterion,
            "fires_dated_at": "peak" if self.needs_evidence else "oldest sample",
            "years_of_fire": None if self.fire_cost is None else YEARS_OF_FIRE,
            "threshold_rule": "least_cv" if self.threshold is None else "fixed",
        }
        splines = {"background": self.background, "foreground": self.foreground}
        for (name, spline), penalty in zip(splines.items(), penalties, strict=True):
            described[name] = {
                "knots": spline.knots.number,
                "years_per_knot": self.span / (spline.knots.number - 1),
                "penalty": penalty,
                "smoothness_years": self.span / penalty ** (1 / 3),
                "grid": list(spline.grid),
                "level_sd": spline.level_sd if math.isfinite(spline.level_sd) else None,
            }
        return described


def make_design(record: Record, settings: SplineOptions) -> Design:
    build = _as_published if settings.preset else _in_years
    design = build(settings.cut_to_range(record), settings)
    for option, spline, limit in (
        ("background-knots", design.background, limits.MAX_BACKGROUND_KNOTS),
        ("knots", design.foreground, limits.MAX_KNOTS + 1),
    ):
        if spline.knots.number > limit:
            raise InputError(
                f"{spline.knots.number:,} {option.replace('-', ' ')} are more than the limit of "
                f"{limit:,}. Set fewer with --{option}."
            )

    def with_grid(spline: Spline, grid: Any) -> Spline:
        return replace(spline, grid=tuple(sorted(set(grid or spline.grid))))

    level_sd = settings.level_sd or design.foreground.level_sd
    shape, scale = settings.fri_prior or design.fri_prior
    return replace(
        design,
        background=with_grid(design.background, settings.background_grid),
        foreground=with_grid(
            replace(design.foreground, level_sd=level_sd), settings.foreground_grid
        ),
        fri_prior=(shape, scale),
        likelihood=settings.likelihood or design.likelihood,
        threshold=settings.threshold or design.threshold,
        dip=settings.dip or design.dip,
    )


def _grid(record: Record, smoothness: float) -> tuple[float, ...]:
    return tuple(float(f * (np.ptp(record.midpoint) / smoothness) ** 3) for f in _GRID_FACTORS)


def _in_years(record: Record, settings: SplineOptions) -> Design:
    """The defaults, which do not depend on how the core was sliced."""
    ages, years, samples = record.midpoint, _BACKGROUND_KNOT_YEARS, _BACKGROUND_KNOT_SAMPLES
    knots = _by_years(ages, _KNOT_YEARS, 1, settings.knots)
    background_knots = _by_years(ages, years, samples, settings.background_knots)
    # Where samples force the knots apart, the curves between them are as much smoother.
    smoothness = _SMOOTHNESS_YEARS * max(1, record.resolution / _KNOT_YEARS)
    background_smoothness = _BACKGROUND_SMOOTHNESS_YEARS * max(
        1, samples * record.resolution / years
    )
    is_coarse = record.duration > _NOTED_COARSENESS * _KNOT_YEARS
    share = record.duration[is_coarse].sum() / record.duration.sum()
    note = info(
        "coarse-knots",
        f"In {share:.0%} of the record, samples are too thick for a knot every {_KNOT_YEARS:g} "
        "years. Knots there are a sample apart, so more fires merge and the FRI runs longer.",
    )
    return Design(
        record,
        tamed(record).exposure,
        char_unit(record),
        Spline(background_knots, _grid(record, background_smoothness), _BACKGROUND_LEVEL_SD),
        Spline(knots, _grid(record, smoothness), _FOREGROUND_LEVEL_SD),
        likelihood="negbin",
        criterion="log_score",
        threshold=_THRESHOLD,
        needs_evidence=True,
        dip=_DIP,
        fire_cost=record.duration / YEARS_OF_FIRE,
        notes=(note,) if share > _NOTED_SHARE and settings.knots is None else (),
    )


def _as_published(record: Record, settings: SplineOptions) -> Design:
    if record.measure != "count":
        raise InputError(
            f"{record.source or record.name}: the paper's own analysis needs counts of pieces, and "
            f"this record's measure is {record.measure}. Leave out --preset."
        )
    knots = settings.knots or _PAPER_KNOTS
    return Design(
        record,
        record.duration,
        f"{record.unit} / yr",
        Spline(Knots(settings.background_knots or knots), _PAPER_GRIDS[0], math.inf),
        Spline(Knots(knots), _PAPER_GRIDS[1], math.inf),
        _PAPER_FRI_PRIOR,
    )
