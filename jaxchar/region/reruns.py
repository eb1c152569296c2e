"""Each method on a record, and the quick ones on its copies. A failure stops nothing else."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from jaxchar.errors import InputError, without_folders
from jaxchar.helpers import Job
from jaxchar.history.findings import Fitted
from jaxchar.methods import Detector, Method, configured
from jaxchar.methods.detector import Detection
from jaxchar.methods.peaks import PeaksMethod, analyses
from jaxchar.methods.pulses import PulsesMethod
from jaxchar.methods.spline import SplineMethod
from jaxchar.records import Record
from jaxchar.sampling.session import Session

HALF_COUNTED, TWICE_AS_THICK, CUT_SHORT = KINDS = ("half_counted", "twice_as_thick", "cut_short")
SHARE_LEFT, _CLEAR_OF_CUT = 0.6, 0.05  # Of the span.
_TOUCHING = 0.1  # Of the years between samples.
_MOST_PIECES = 1e9

PULSES, PEAKS, SPLINE = MODELS = PulsesMethod.model, PeaksMethod.model, SplineMethod.model
THEIRS = "charanalysis"
DESCRIBED = {
    PULSES: "its hidden Markov model of pulses of charcoal (pulses)",
    PEAKS: "an ensemble of 48 threshold analyses (peaks; Higuera et al. 2010)",
    SPLINE: "the point-process model of Itter et al. (2017) (spline)",
    THEIRS: "one analysis in CharAnalysis (Higuera et al. 2009)",
}
_FAULTS = (InputError, ArithmeticError, np.linalg.LinAlgError)
_COPIES_STREAM = 14


class Copy(NamedTuple):
    """It is asked only about episodes from `youngest` to `oldest`."""

    kind: str
    record: Record
    youngest: float = -np.inf
    oldest: float = np.inf


def copies(rng: np.random.Generator, record: Record, piece_size: float | None) -> list[Copy]:
    """Two of each kind, where the record allows. `piece_size` serves where none were counted."""
    every = [*_halves(rng, record, piece_size), *_thicker(record), *_shorter(record)]
    return [copy for copy in every if copy.record.count.any()]


def _halves(rng: np.random.Generator, record: Record, piece_size: float | None) -> Iterator[Copy]:
    """Each piece goes to one of the two."""
    pieces = record.count if record.measure == "count" else record.pieces
    if pieces is None and piece_size is None:
        return
    if pieces is None:
        pieces = np.ceil(np.minimum(record.count / piece_size, _MOST_PIECES))
    first = rng.binomial(pieces.astype(int), 0.5).astype(float)
    for own in (first, pieces - first):
        amount = own if record.measure == "count" else record.count * own / np.maximum(pieces, 1)
        counted = None if record.pieces is None else own
        half = dataclasses.replace(record, count=amount, volume=record.volume / 2, pieces=counted)
        yield Copy(HALF_COUNTED, half)


def _thicker(record: Record) -> Iterator[Copy]:
    """Paired from the first sample, and from the second. No pair spans a gap."""
    touches = record.age_top[1:] - record.age_bot[:-1] <= _TOUCHING * record.resolution
    for phase in (0, 1) if touches.mean() > 0.5 else ():
        first = np.flatnonzero(np.r_[True, ~touches | (np.arange(len(touches)) % 2 != phase)])
        last = np.r_[first[1:], len(record)] - 1
        merged = dataclasses.replace(
            record,
            depth_top=record.depth_top[first],
            depth_bot=record.depth_bot[last],
            age_top=record.age_top[first],
            age_bot=record.age_bot[last],
            volume=np.add.reduceat(record.volume, first),
            count=np.add.reduceat(record.count, first),
            pieces=None if record.pieces is None else np.add.reduceat(record.pieces, first),
        )
        yield Copy(TWICE_AS_THICK, merged)


def _shorter(record: Record) -> Iterator[Copy]:
    top, bottom = record.midpoint[[0, -1]]
    left, clear = SHARE_LEFT * (bottom - top), _CLEAR_OF_CUT * (bottom - top)
    with contextlib.suppress(InputError):  # Too few samples would be left.
        yield Copy(CUT_SHORT, record.between(top, top + left), oldest=top + left - clear)
    with contextlib.suppress(InputError):
        yield Copy(CUT_SHORT, record.between(bottom - left, bottom), bottom - left + clear)


class Rerun(NamedTuple):
    copy: Copy
    method: str
    ages: np.ndarray


def methods(
    models: Sequence[str], detectors: Sequence[Detector], options: Mapping[str, Any]
) -> list[Method]:
    """The quick ones keep their defaults, so the options are the common ones and the spline's."""
    if unknown := options.keys() - {one.name for one in fields(SplineMethod)} | options.keys() & {
        "threshold"
    }:
        raise TypeError(f"compare has no option {min(unknown)!r}.")
    if set(models) - set(MODELS) or not {PULSES, PEAKS} <= set(models):
        raise InputError(
            f"models must be {PULSES} and {PEAKS}, with or without {SPLINE}, not {list(models)}."
        )
    if not all(isinstance(one, Detector) for one in detectors):
        raise InputError("detectors takes a list of jaxchar.Detector.")
    if len({*MODELS, THEIRS, *(one.name for one in detectors)}) < len(MODELS) + 1 + len(detectors):
        raise InputError("Give each detector a name of its own, which no model has.")
    common = {one.name: options[one.name] for one in fields(Method) if one.name in options}
    chosen: list[str | Detector] = [*(model for model in MODELS if model in models), *detectors]
    return [configured(model, options if model == SPLINE else common) for model in chosen]


def suits(method: Method, record: Record) -> bool:
    return method.model != SPLINE or record.measure == "count"


def fitted(record: Record, session: Session[Method]) -> Fitted | str:
    """Without its draws; or why there is no fit."""
    faults = Exception if isinstance(session.settings, Detection) else _FAULTS
    try:
        fit = session.settings.fit(record, session, None)
    except faults as error:
        return without_folders(error if isinstance(error, InputError) else repr(error))
    return dataclasses.replace(fit, draws={})


def reruns(record: Record, fits: Mapping[str, Fitted], session: Session) -> list[Rerun]:
    """The lists alone, which take far less time than whole fits. Both come from one ensemble."""
    from jaxchar.methods.pulses.lake import listed_ages

    about = fits[PULSES].run["records"][record.name] if PULSES in fits else None
    rng = np.random.default_rng([session.settings.seed, _COPIES_STREAM])
    every = copies(rng, record, about and about["parameters"]["piece_size"])
    found = []
    for copy, job in [(one, Job(analyses.ensemble_peaks, one.record)) for one in every]:
        try:
            peaks = job.result()
            if PULSES in fits:
                found.append(Rerun(copy, PULSES, listed_ages(copy.record, session, peaks)))
            if PEAKS in fits:
                found.append(Rerun(copy, PEAKS, analyses.listed_ages(copy.record, peaks)))
        except _FAULTS:  # copies.csv shows which were made.
            continue
    return found
