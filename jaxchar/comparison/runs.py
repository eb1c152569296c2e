"""Each method on a record, and the quick ones on its copies. A failure stops nothing else."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from jaxchar.comparison.copies import Copy, copies
from jaxchar.errors import InputError
from jaxchar.fitting.session import Session
from jaxchar.helpers import Job
from jaxchar.history.findings import Fitted
from jaxchar.methods import Detector, Method, configured
from jaxchar.methods.detector import Detection
from jaxchar.methods.peaks import PeaksMethod, ensemble
from jaxchar.methods.pulses import PulsesMethod
from jaxchar.methods.spline import SplineMethod
from jaxchar.records import Record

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
        found = session.settings.fit(record, session, None)
    except faults as error:
        return str(error) if isinstance(error, InputError) else repr(error)
    assert isinstance(found, Fitted)
    return Fitted(found.tables, {}, found.run, None, found.episodes)


def reruns(
    record: Record, fits: Mapping[str, Fitted], session: Session[PulsesMethod]
) -> list[Rerun]:
    """The lists alone, which take far less time than whole fits. Both come from one ensemble."""
    from jaxchar.methods.pulses.lake import listed_ages

    about = fits[PULSES].run["records"][record.name] if PULSES in fits else None
    rng = np.random.default_rng([session.settings.seed, _COPIES_STREAM])
    every = copies(rng, record, about and about["parameters"]["piece_size"])
    found = []
    for copy, job in [(one, Job(ensemble.ensemble_peaks, one.record)) for one in every]:
        try:
            peaks = job.result()
            if PULSES in fits:
                found.append(Rerun(copy, PULSES, listed_ages(copy.record, session, peaks)))
            if PEAKS in fits:
                found.append(Rerun(copy, PEAKS, ensemble.listed_ages(copy.record, peaks)))
        except _FAULTS:  # copies.csv shows which were made.
            continue
    return found
