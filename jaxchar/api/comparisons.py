"""Every method on each record, side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxchar.api.result import Result, as_result
from jaxchar.api.running import (
    as_batch,
    as_fitted,
    idle_options,
    input_files,
    peaks_by_record,
    take_run,
)
from jaxchar.errors import InputError, without_folders
from jaxchar.history.findings import Findings, Fitted, combine
from jaxchar.methods import Detector, Method
from jaxchar.options import run_options
from jaxchar.options.kinds import documented
from jaxchar.output.progress import ProgressBar
from jaxchar.records import Record
from jaxchar.records.charanalysis import TheirResults
from jaxchar.region import comparison
from jaxchar.results import storage
from jaxchar.results.folders import locked
from jaxchar.sampling.session import Session, side_by_side


@documented(run_options("compare"))
def compare(
    records: Record | Sequence[Record],
    *,
    detectors: Detector | Sequence[Detector] = (),
    failures: Sequence[str] = (),
    **options: Any,
) -> Result:
    """Run every method on each record, and the quick ones on altered copies of it.

    `result.tables["episodes"]` has each episode once, with its evidence and whether it is robust.

    Args:
        records, failures: As for `fit`.
        detectors: Any of your own, to set beside them.
        **options: Those of every method, such as `zones`, `age_range` and `seed`; and the spline's.
    """
    batch, run = as_batch(records, "compare"), take_run("compare", options)
    detectors = [detectors] if isinstance(detectors, Detector) else detectors
    methods = comparison.methods(run.models or comparison.MODELS, detectors, options)
    theirs, inputs = peaks_by_record(run.charanalysis, batch), input_files(batch, run)
    with locked(run.out):
        if run.out is not None:
            storage.check_free(run.out, comparison.TABLES, overwrite=run.overwrite, inputs=inputs)
        failed = list(failures)
        findings = _compared(batch, methods, theirs, failed, ProgressBar(run.progress))
        findings.run.update(
            settings=_settings(methods),
            failures=sorted(map(without_folders, failed)),
            log_axis=run.log_axis,
            notes=idle_options(max(methods, key=lambda method: method.has_chains), batch),
        )
        if run.out is not None:
            storage.save(findings, run.out, overwrite=True, report=run.report, inputs=inputs)
    return as_result(findings)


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
        by_method = outcomes[record.name]
        if not (
            fits := {model: fit for model, fit in by_method.items() if isinstance(fit, Fitted)}
        ):
            failed.append(f"{record.name}: {next(iter(by_method.values()))}")
            return None
        record = as_fitted(record, methods[0])
        on_copies = comparison.reruns(record, fits, session)
        return comparison.compared(record, by_method, theirs.get(record.name), on_copies)

    with bar:
        sessions = [Session(method, bar) for method in methods]
        for session in sessions:
            model = session.settings.model
            with session.executor.on_own_device():
                together = session.settings.together
                fits = side_by_side(comparison.fitted, batch, session, model, together)
            for record, fit in zip(batch, fits, strict=True):
                outcomes[record.name][model] = fit
        with sessions[0].executor.on_own_device():
            parts = list(filter(None, side_by_side(compared, batch, sessions[0], "copies")))
    if not parts:
        raise InputError("\n".join(failed))
    return combine(parts)
