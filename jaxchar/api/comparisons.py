"""Every method on each record, side by side."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxchar.api.result import Result, as_result
from jaxchar.api.running import as_batch, check_minutes, input_files, peaks_by_record
from jaxchar.comparison import findings, runs
from jaxchar.errors import InputError
from jaxchar.fitting.batch import side_by_side
from jaxchar.fitting.session import Session
from jaxchar.history.findings import Findings, Fitted, combine
from jaxchar.methods import Detector
from jaxchar.output import storage
from jaxchar.output.progress import ProgressBar
from jaxchar.records import Record
from jaxchar.records.tables import PathLike


def compare(
    records: Record | Sequence[Record],
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
    log_axis: bool = False,
    models: Sequence[str] = runs.MODELS,
    detectors: Detector | Sequence[Detector] = (),
    charanalysis: PathLike | Sequence[PathLike] | None = None,
    max_minutes: float | None = None,
    failures: Sequence[str] = (),
    **options: Any,
) -> Result:
    """Run every method on each record, and the quick ones on altered copies of it.

    `result.tables["episodes"]` has each episode once, with its evidence and whether it is robust.

    Args:
        records, progress, charanalysis, max_minutes, failures: As for `fit`.
        out: A folder for the results.
        models: `["pulses", "peaks"]` leaves out the spline, which takes most of the time.
        detectors: Any of your own, to set beside them.
        **options: Those of every method, such as `zones`, `age_range` and `seed`; and the spline's.
    """
    batch, failed = as_batch(records, "compare"), list(failures)
    methods = runs.methods(
        models, [detectors] if isinstance(detectors, Detector) else detectors, options
    )
    theirs = peaks_by_record(charanalysis, [record.name for record in batch])
    inputs, age_range = input_files(batch, charanalysis), methods[0].age_range
    check_minutes(max_minutes)
    if out is not None:
        storage.check_free(
            Path(out), (), {}, False, findings.TABLES, overwrite=overwrite, inputs=inputs
        )
    outcomes: dict[str, dict[str, Fitted | str]] = {record.name: {} for record in batch}

    def compared(record: Record, session: Session) -> Findings | None:
        own = outcomes[record.name]
        if not (fits := {method: one for method, one in own.items() if isinstance(one, Fitted)}):
            failed.append(f"{record.name}: {next(iter(own.values()))}")
            return None
        record = record.between(*age_range) if age_range else record
        return findings.compared(
            record, own, theirs.get(record.name), runs.reruns(record, fits, session)
        )

    with ProgressBar(progress) as bar:
        sessions = [Session(method, bar, max_minutes) for method in methods]
        for session in sessions:
            model, suited = (
                session.settings.model,
                [r for r in batch if runs.suits(session.settings, r)],
            )
            with session.executor.on_own_device():
                fits = side_by_side(runs.fitted, suited, session, model) if suited else []
            for record, one in zip(suited, fits, strict=True):
                outcomes[record.name][model] = one
        with sessions[0].executor.on_own_device():
            parts = list(filter(None, side_by_side(compared, batch, sessions[0], "copies")))
    if not parts:
        raise InputError("\n".join(failed))
    settings = {
        name: value
        for name, value in methods[0].describe().items()
        if name in ("zones", "age_range")
    }
    settings["methods"] = {method.model: method.describe() for method in methods}
    found = combine(parts)
    run = found.run | {"settings": settings, "failures": sorted(failed), "log_axis": log_axis}
    found = dataclasses.replace(found, run=run)
    if out is not None:
        storage.save(found, out, overwrite=overwrite, report=report, inputs=inputs)
    return as_result(found)
