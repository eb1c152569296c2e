"""One lake by the threshold method: its analyses as draws of fires, and its own tables."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxchar.errors import InputError
from jaxchar.history.checks import SignalIndex
from jaxchar.history.detections import history_of_peaks
from jaxchar.history.fires import Chronology, Fires, agreed_fires
from jaxchar.history.return_intervals import FLAT_FRI_PRIOR, WEAK_FRI_PRIOR, intervals_between
from jaxchar.history.summary import Summary, independent_draws
from jaxchar.methods.peaks import analyses
from jaxchar.methods.peaks.analyses import Analyser, Analysis, Outcome
from jaxchar.methods.peaks.char_results import char_results
from jaxchar.methods.peaks.options import LISTED_SUPPORT, PeaksOptions
from jaxchar.methods.peaks.steps import median_step
from jaxchar.methods.peaks.threshold import untransformed
from jaxchar.notes import Note, info
from jaxchar.records import Record
from jaxchar.records.record import tamed
from jaxchar.sampling.session import Session

_USUAL_OTHERS = (0.95, 0.99, 0.999)
_USUAL_STEPS_IN_WINDOW = 10
_LEAST_CANDIDATE_SUPPORT = 0.1
_VARIED_WINDOWS = (0.5, 0.7, 1, 1.4, 2)
_VARIED_PERCENTILES, _VARIED_VALUES = (0.9, 0.95, 0.99, 0.999), (0.5, 1, 2)
_RESAMPLING_STREAM = 6


def summarise_peaks(record: Record, session: Session[PeaksOptions]) -> Summary:
    settings = session.settings
    record = settings.cut_to_range(record)
    # Only the user's own analysis starts its steps at the age range, as CharAnalysis does.
    ensemble, analyser = Analyser(tamed(record)), Analyser(record, settings.age_range)
    # The user's analysis comes first, so that a wrong setting is refused at once.
    drawn = analyser.run([_asked_for(record, settings)]) if settings.is_one_analysis else []
    outcomes = ensemble.run(analyses.members(record))
    peaks = ensemble.peaks(outcomes)
    cut = settings.threshold or LISTED_SUPPORT
    weight = peaks.covering(len(record)).mean(axis=0)
    groups = agreed_fires(peaks, weight, min(cut, _LEAST_CANDIDATE_SUPPORT))
    if drawn:
        shown, fires = drawn[0], analyser.peaks(drawn)
    else:
        listed = [group for group in groups if len(group) >= cut * peaks.draws - 1e-9]
        analyser, drawn, fires = ensemble, outcomes, peaks
        shown = outcomes[_nearest_member(peaks, listed)]

    repeats = -(-independent_draws(settings.min_ess) // len(outcomes)) * len(outcomes)
    usual_prior = WEAK_FRI_PRIOR if settings.is_one_analysis else FLAT_FRI_PRIOR
    history = history_of_peaks(
        record,
        fires,
        np.array([_background(record, outcome) for outcome in drawn]),
        np.arange(repeats) % len(drawn),
        settings.fri_prior or usual_prior,
    )
    if not settings.is_one_analysis:  # Its steps need not hold a peak's crest, or all its samples.
        history = history._replace(magnitude=None)
    sni = shown.detrended.stepped.at(record.midpoint, shown.signal_index())
    index = SignalIndex(sni, shown.analysis.background_years)
    summary = Summary(history._replace(least_share=cut), session, index)
    summary.check_shape()
    summary.tables["intervals"]["sni"] = sni  # For this method, the column comes before `char`.
    table = summary.tables["fires"]
    if settings.is_one_analysis:
        table["probability"] = analyses.support(peaks, fires.youngest, fires.oldest)
    else:
        summary.row["threshold"] = cut
    table["support"] = table["probability"]

    usual = _USUAL_OTHERS if shown.analysis.noise else [shown.analysis.level] * 3
    others = settings.other_thresholds or usual
    at_others = analyser.run([shown.analysis._replace(level=level) for level in others])
    summary.tables |= {
        "candidates": _candidates(record, peaks, groups),
        "analyses": _described(ensemble, outcomes).assign(shown=[o is shown for o in outcomes]),
        "sensitivity": _sensitivity(analyser, shown.analysis, others),
        "charResults": char_results(
            np.random.default_rng([settings.seed, _RESAMPLING_STREAM]),
            [*at_others, shown],
            settings.zones or (),
            summary.about["window_years"],
        ),
    }
    is_tested = not np.isnan(shown.detrended.stepped.pieces).all()
    summary.about |= {
        "analysis": shown.analysis._asdict() | {"other_levels": list(others)},
        "is_ensemble": not settings.is_one_analysis,
        "has_count_test": is_tested,
    }
    summary.notes += _notes(record, shown, is_tested, settings)
    return summary


def _asked_for(record: Record, settings: PeaksOptions) -> Analysis:
    step = settings.step or median_step(record, settings.age_range)
    given: dict[str, Any] = {name: getattr(settings, name, None) for name in Analysis._fields}
    given |= {"step": step, "level": settings.percentile}
    years = max(Analysis(step).background_years, _USUAL_STEPS_IN_WINDOW * step)
    usual = Analysis(step, background_years=years)
    if settings.threshold_value is not None:
        usual = usual._replace(level=settings.threshold_value, threshold_type="global", noise=None)
    return usual._replace(**{name: value for name, value in given.items() if value is not None})


def _nearest_member(peaks: Fires, listed: Sequence[np.ndarray]) -> int:
    """The one with the fewest peaks that are either missing or extra."""
    shared = np.bincount(peaks.draw[np.concatenate([[], *listed]).astype(int)], None, peaks.draws)
    return int(np.argmin(peaks.per_draw() - 2 * shared))


def _background(record: Record, outcome: Outcome) -> np.ndarray:
    """In each sample's own amount. A lowess may dip under zero, which no charcoal does."""
    char = untransformed(outcome.detrended.background, outcome.analysis.transform)
    at_samples = outcome.detrended.stepped.at(record.midpoint, char)
    return np.maximum(at_samples, 0) * record.exposure


def _candidates(record: Record, peaks: Fires, groups: Sequence[np.ndarray]) -> pd.DataFrame:
    ages = analyses.crest_ages(record, peaks, groups)
    support = [len(group) / peaks.draws for group in groups]
    table = pd.DataFrame({"age": ages, "support": support}, dtype=float)
    return table.groupby("age", as_index=False).max()


def _described(analyser: Analyser, outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """A row for each analysis: its settings, and what it finds at the record's best ages."""
    peaks = analyser.peaks(outcomes)
    number, years = intervals_between(peaks, Chronology(analyser.record, is_exact=True)).totals()
    table = pd.DataFrame([outcome.analysis for outcome in outcomes])
    return table[["step", "smoother", "background_years", "level"]].assign(
        n_peaks=peaks.per_draw(), mean_interval=years / np.where(number, number, np.nan)
    )


def _sensitivity(analyser: Analyser, shown: Analysis, others: Sequence[float]) -> pd.DataFrame:
    """The analysis again, with other windows and thresholds. The index is at its own threshold."""
    usual: Sequence[float] = _VARIED_PERCENTILES
    if shown.noise is None:
        usual = tuple(shown.neutral + f * (shown.level - shown.neutral) for f in _VARIED_VALUES)
    levels, parts = sorted({*usual, *others, shown.level}), []
    for factor in _VARIED_WINDOWS:
        varied = shown._replace(background_years=round(factor * shown.background_years, 9))
        with contextlib.suppress(InputError):  # Such as of a window that holds too few steps.
            outcomes = analyser.run([varied._replace(level=level) for level in levels])
            index = pd.Series(outcomes[levels.index(shown.level)].signal_index()).median()
            parts.append(_described(analyser, outcomes).assign(median_sni=index))
    return pd.concat(parts, ignore_index=True).drop(columns=["step", "smoother"])


def _notes(record: Record, shown: Outcome, is_tested: bool, settings: PeaksOptions) -> list[Note]:
    notes, stepped = [], shown.detrended.stepped
    if not is_tested:
        text = (
            "The minimum-count test cannot apply: it needs the pieces counted, and this record's "
            f"measure is {record.measure}. No peak was dropped by it, so small ones may be chance."
        )
        notes.append(info("minimum-count", text))
    if record.set_aside is not None:
        text = (
            "For the even steps, rows that were set aside took their amounts from their "
            "neighbours, as in CharAnalysis."
        )
        notes.append(info("rows-filled", text))
    if empty := int(np.isnan(stepped.even.char).sum()):
        text = f"Steps that hold no sample, and can hold no peak: {empty:,}."
        notes.append(info("empty-steps", text))
    if settings.device == "gpu":
        text = "The threshold method runs on the CPU, whatever --device says."
        notes.append(info("cpu-only", text))
    return notes
