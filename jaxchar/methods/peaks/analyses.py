"""One analysis's settings, the default ensemble of them, and the peaks that they find."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxchar.errors import InputError
from jaxchar.history.crests import and_lone_extreme, crests
from jaxchar.history.fires import Fires, agreed_fires, runs_above
from jaxchar.history.verdict import shows_only_noise
from jaxchar.methods.peaks import noise
from jaxchar.methods.peaks.options import LISTED_SUPPORT
from jaxchar.methods.peaks.smoothers import smooth_background
from jaxchar.methods.peaks.steps import Stepped, fullest_samples, median_step, on_steps
from jaxchar.methods.peaks.threshold import flag_peaks, minimum_count_p, peak_series_of, transformed
from jaxchar.records import Record
from jaxchar.records.record import tamed

_LEAST_STEPS_IN_WINDOW = 5

# A step is the greater of these years and this share of the median sample. The years keep the
# answer from following the slicing, and the shares let a coarse record show its thinner samples.
_STEPS = ((10, 0.6), (14, 0.8), (18, 1.0))
_LONGEST_FOR_USUAL_STEPS = 1e6  # In years. Past this the steps grow, to stay within their limit.
_SMOOTHERS = ("median", "robust-lowess")
_USUAL_WINDOW, _LEAST_STEPS_IN_ENSEMBLE_WINDOW, _WINDOW_FACTORS = 500.0, 25, (1, 2)
_PERCENTILES = (0.95, 0.975, 0.99, 0.999)


class Analysis(NamedTuple):
    """`level` is a percentile of the noise or, if there is no `noise`, the threshold itself."""

    step: float
    smoother: str = "median"
    background_years: float = 500.0
    level: float = 0.99
    transform: str = "none"
    peak_series: str = "residual"
    threshold_type: str = "local"
    noise: str | None = "mixture"
    min_count_p: float = 0.05

    @property
    def span(self) -> float:
        return self.background_years / self.step

    @property
    def window(self) -> float | None:
        return self.span if self.threshold_type == "local" else None

    @property
    def neutral(self) -> float:
        return float(self.peak_series == "ratio")


class Detrended(NamedTuple):
    """All that does not depend on the level, on the scale of any transform."""

    stepped: Stepped
    char: Float[np.ndarray, " step"]
    background: Float[np.ndarray, " step"]
    series: Float[np.ndarray, " step"]
    noise: noise.Noise | None


class Outcome(NamedTuple):
    """`flags` mark every run over the threshold, and `is_peak` those that pass the count test."""

    analysis: Analysis
    detrended: Detrended
    threshold: Float[np.ndarray, " step"]
    flags: Bool[np.ndarray, " step"]
    is_peak: Bool[np.ndarray, " step"]

    def runs(self) -> Fires:
        """Every run over the threshold, in steps, dated where the peak series is greatest."""
        series = self.detrended.series[None]
        return runs_above(series > self.threshold, np.zeros(series.size, int), series)

    def raw_threshold(self) -> Float[np.ndarray, " step"]:
        """A local threshold before it is smoothed; a global one as it is."""
        if self.analysis.window is None or self.detrended.noise is None:
            return self.threshold
        return noise.noise_percentile(self.detrended.noise, self.analysis.level)

    def signal_index(self) -> Float[np.ndarray, " step"]:
        analysis, series = self.analysis, self.detrended.series
        return noise.signal_to_noise_index(
            series, self.raw_threshold(), analysis.window, analysis.neutral
        )


class Analyser:
    """Runs analyses on one record, and does once whatever they share."""

    def __init__(self, record: Record, divisions: Sequence[float] | None = None) -> None:
        self.record = record
        stepped = functools.cache(lambda step: on_steps(record, step, divisions))
        self._fullest = functools.cache(lambda step: fullest_samples(record, stepped(step)))
        self._detrend = functools.cache(lambda key: _detrend(stepped(key.step), key))

    def run(self, analyses: Sequence[Analysis]) -> list[Outcome]:
        alike: dict[Analysis, list[Analysis]] = {}
        for analysis in dict.fromkeys(analyses):
            alike.setdefault(analysis._replace(level=0), []).append(analysis)
        outcomes: dict[Analysis, Outcome] = {}
        for key, group in alike.items():
            outcomes |= dict(zip(group, _at_levels(self._detrend(key), group), strict=True))
        return [outcomes[analysis] for analysis in analyses]

    def peaks(self, outcomes: Sequence[Outcome]) -> Fires:
        """In samples, with a draw for each outcome. A peak is dated where its charcoal is greatest.

        It holds that sample, and any whose middle lies within its steps.
        """
        each = [self._in_samples(outcome) for outcome in outcomes]
        draw = np.repeat(np.arange(len(each)), [peaks.shape[1] for peaks in each])
        return Fires(len(each), draw, *np.hstack(each))

    def _in_samples(self, outcome: Outcome) -> Int[np.ndarray, "3 peak"]:
        stepped, runs, middle = outcome.detrended.stepped, outcome.runs(), self.record.midpoint
        sample = self._fullest(stepped.step)[runs.sample]
        youngest = np.searchsorted(middle, stepped.age[runs.youngest])
        oldest = np.searchsorted(middle, stepped.age[runs.oldest] + stepped.step) - 1
        peaks = np.array([sample, np.minimum(youngest, sample), np.maximum(oldest, sample)])
        peaks = peaks[:, outcome.is_peak[runs.oldest]]
        # A threshold may cross one long sample twice, and that is still one peak.
        return peaks[:, np.diff(peaks[0], prepend=-1) > 0]


def _detrend(stepped: Stepped, analysis: Analysis) -> Detrended:
    if analysis.span < _LEAST_STEPS_IN_WINDOW:
        raise InputError(
            f"a window of {analysis.background_years:g} years holds under {_LEAST_STEPS_IN_WINDOW} "
            f"steps of {analysis.step:g}. Raise --background-years, or lower --step."
        )
    char = transformed(stepped.even.char, analysis.transform)
    background = smooth_background(char, analysis.span, analysis.smoother)
    if analysis.neutral and (background <= 0).any():
        raise InputError(
            f"the background is not above zero at {stepped.age[background <= 0][0]:g} cal yr BP, "
            "so CHAR cannot be divided by it. Use --peak-series residual, or a wider window."
        )
    series, fitted = peak_series_of(char, background, bool(analysis.neutral)), None
    if analysis.noise:
        is_mixture = analysis.noise == "mixture"
        fitted = noise.fit_noise(series, analysis.window, is_mixture, analysis.neutral)
    return Detrended(stepped, char, background, series, fitted)


def _at_levels(detrended: Detrended, group: Sequence[Analysis]) -> list[Outcome]:
    stepped, series = detrended.stepped, detrended.series
    levels = [analysis.level for analysis in group]
    if detrended.noise is None:
        thresholds = noise.raised(series, np.tile(levels, (len(series), 1)))
    else:
        thresholds = noise.peak_threshold(series, detrended.noise, levels, group[0].window)
    outcomes = []
    for analysis, threshold in zip(group, thresholds.T, strict=True):
        is_peak = flags = flag_peaks(series, threshold)
        if not np.isnan(stepped.pieces).all():
            p = minimum_count_p(flags, stepped.pieces, stepped.even.volume, stepped.step)
            is_peak = p <= analysis.min_count_p
        outcomes.append(Outcome(analysis, detrended, threshold, flags, is_peak))
    return outcomes


def members(record: Record) -> list[Analysis]:
    """In a record shorter than the wider window, the years shrink in proportion."""
    span, median = record.age_bot[-1] - record.age_top[0], median_step(record)
    scale = min(span / (_USUAL_WINDOW * max(_WINDOW_FACTORS)), 1)
    least = max(scale, span / _LONGEST_FOR_USUAL_STEPS)
    steps = [_rounded(max(least * years, share * median)) for years, share in _STEPS]
    return [
        Analysis(step, smoother, factor * _window(step, scale), percentile)
        for step, smoother, factor, percentile in itertools.product(
            steps, _SMOOTHERS, _WINDOW_FACTORS, _PERCENTILES
        )
    ]


def ensemble_peaks(record: Record) -> Fires:
    """With a draw for each member."""
    analyser = Analyser(tamed(record))
    return analyser.peaks(analyser.run(members(record)))


def listed_ages(record: Record, peaks: Fires) -> Float[np.ndarray, " fire"]:
    """Those that a default fit would list, without the rest of the fit."""
    if shows_only_noise(record):
        return and_lone_extreme(record, np.empty(0))
    groups = agreed_fires(peaks, peaks.covering(len(record)).mean(axis=0), LISTED_SUPPORT)
    return and_lone_extreme(record, crest_ages(record, peaks, groups))


def crest_ages(
    record: Record, peaks: Fires, groups: Sequence[np.ndarray]
) -> Float[np.ndarray, " group"]:
    stretches = np.array([peaks.usual_stretch(group) for group in groups], int).reshape(-1, 2)
    return record.midpoint[crests(record, *stretches.T)]


def _window(step: float, scale: float) -> float:
    return _rounded(max(scale * _USUAL_WINDOW, _LEAST_STEPS_IN_ENSEMBLE_WINDOW * step))


def _rounded(years: float) -> float:
    return float(f"{years:.2g}")


def support(
    ensemble: Fires, youngest: np.ndarray, oldest: np.ndarray
) -> Float[np.ndarray, " peak"]:
    """For each stretch of samples, the share of the analyses that have a peak in any of them."""
    hits = np.zeros(len(youngest))
    for member in range(ensemble.draws):
        is_its = ensemble.draw == member
        begun = np.searchsorted(np.sort(ensemble.youngest[is_its]), oldest, "right")
        hits += begun > np.searchsorted(np.sort(ensemble.oldest[is_its]), youngest)
    return hits / ensemble.draws
