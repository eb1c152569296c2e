"""Every method on each record, side by side."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxchar.api.result import Result, as_result
from jaxchar.api.running import (
    as_batch,
    as_fitted,
    idle_options,
    input_files,
    peaks_by_record,
)
from jaxchar.comparison import findings, runs
from jaxchar.errors import InputError
from jaxchar.fitting.batch import side_by_side
from jaxchar.fitting.session import Session
from jaxchar.history.findings import Findings, Fitted, combine
from jaxchar.methods import Detector, Method
from jaxchar.output import storage
from jaxchar.output.locks import locked
from jaxchar.output.progress import ProgressBar
from jaxchar.records import Record
from jaxchar.records.charanalysis import TheirResults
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
    failures: Sequence[str] = (),
    **options: Any,
) -> Result:
    """Run every method on each record, and the quick ones on altered copies of it.

    `result.tables["episodes"]` has each episode once, with its evidence and whether it is robust.

    Args:
        records, progress, charanalysis, failures: As for `fit`.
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
    inputs = input_files(batch, charanalysis)
    with locked(out):
        if out is not None:
            storage.check_free(
                Path(out), (), {}, False, findings.TABLES, overwrite=overwrite, inputs=inputs
            )
        found = _compared(batch, methods, theirs, failed, ProgressBar(progress))
        found.run.update(settings=_settings(methods), failures=sorted(failed), log_axis=log_axis)
        found.run["notes"] = idle_options(max(methods, key=lambda one: one.has_chains), batch)
        if out is not None:
            storage.save(found, out, overwrite=overwrite, report=report, inputs=inputs)
    return as_result(found)


def _settings(methods: Sequence[Method]) -> dict[str, Any]:
    each = {method.model: method.describe() for method in methods}
    return {"zones": methods[0].describe()["zones"], "methods": each}


def _compared(
    batch: Sequence[Record],
    methods: Sequence[Method],
    theirs: Mapping[str, TheirResults],
    failed: list[str],
    bar: ProgressBar,
) -> Findings:
    """A record that no method can fit is added to `failed`."""
    outcomes: dict[str, dict[str, Fitted | str]] = {record.name: {} for record in batch}

    def compared(record: Record, session: Session) -> Findings | None:
        own = outcomes[record.name]
        if not (fits := {method: one for method, one in own.items() if isinstance(one, Fitted)}):
            failed.append(f"{record.name}: {next(iter(own.values()))}")
            return None
        record = as_fitted(record, methods[0])
        return findings.compared(
            record, own, theirs.get(record.name), runs.reruns(record, fits, session)
        )

    with bar:
        sessions = [Session(method, bar) for method in methods]
        for session in sessions:
            model = session.settings.model
            suited = [record for record in batch if runs.suits(session.settings, record)]
            with session.executor.on_own_device():
                fits = side_by_side(runs.fitted, suited, session, model) if suited else []
            for record, one in zip(suited, fits, strict=True):
                outcomes[record.name][model] = one
        with sessions[0].executor.on_own_device():
            parts = list(filter(None, side_by_side(compared, batch, sessions[0], "copies")))
    if not parts:
        raise InputError("\n".join(failed))
    return combine(parts)
