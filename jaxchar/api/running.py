"""Running a fit: its method, inputs and folder."""

import dataclasses
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxchar.api.result import Result, as_result, load
from jaxchar.errors import InputError
from jaxchar.history.findings import Findings, is_whole
from jaxchar.history.regime import idle_zones
from jaxchar.machine import is_lead_process
from jaxchar.methods import DEFAULT, Method, configured, declared_options, require
from jaxchar.notes import Note
from jaxchar.options import ProxyOptions, RunOptions, idle_option, run_options
from jaxchar.options.kinds import take
from jaxchar.output.progress import ProgressBar
from jaxchar.records import Record
from jaxchar.records.charanalysis import TheirResults, read_results
from jaxchar.records.known_fires import KnownFires, KnownFiresLike, read_known_fires
from jaxchar.records.tables import PathLike
from jaxchar.region.proxies import ProxyTests
from jaxchar.results import storage
from jaxchar.results.checkpoints import CheckpointFolder
from jaxchar.results.folders import locked
from jaxchar.results.saved_tables import SavedTables, with_saved_tables
from jaxchar.sampling.session import Session

_OF_CHAINS = ("chains", "replicas", "max_sweeps")


class Output(NamedTuple):
    """Beside the run's options: the files that saving must leave alone, and its tables' names."""

    run: RunOptions
    inputs: list[PathLike]
    tables: Sequence[str]
    holds_draws: bool


def take_run(command: str, options: dict[str, Any]) -> RunOptions:
    """It is refused at once if a package that it will need is missing."""
    accepted = run_options(command)
    run = take(RunOptions, options, accepted)
    if run.out is not None:
        storage.require_packages(report=run.report, draws=run.draws and "draws" in accepted)
    return run


def as_batch(records: Record | Sequence[Record], function: str) -> list[Record]:
    batch = [records] if isinstance(records, Record) else list(records)
    if not batch or not all(isinstance(record, Record) for record in batch):
        raise InputError(f"{function} takes a Record, or a list of them: see jaxchar.read_record.")
    uses = Counter(record.name for record in batch)
    for record in batch:
        if uses[record.name] > 1:
            sources = ", ".join(other.source for other in batch if other.name == record.name)
            raise InputError(f"Several records are named {record.name!r} ({sources}). Rename one.")
    return batch


def peaks_by_record(
    paths: Sequence[str] | None, batch: Sequence[Record]
) -> dict[str, TheirResults]:
    if paths is None:
        return {}
    if len(paths) != len(batch):
        raise InputError(
            f"Give --charanalysis once for each record: there are {len(batch)} records that can "
            f"be read, and {len(paths)} results."
        )
    return {record.name: read_results(path) for record, path in zip(batch, paths, strict=True)}


def method_of(options: Mapping[str, Any]) -> Method:
    if unknown := options.keys() - {"model", *declared_options()}:
        raise TypeError(f"There is no option {min(unknown)!r}: see help(jaxchar.Settings).")
    return configured(options.get("model", DEFAULT), options)


def input_files(records: Sequence[Record], run: RunOptions, *others: Any) -> list[PathLike]:
    """Every path among the records' sources and the options, which saving must leave alone."""
    given: list[Any] = [record.source for record in records]
    given += [record.age_model.source for record in records if record.age_model]
    for option in (run.known_fires, run.charanalysis, run.zones_from, *others):
        given += option if isinstance(option, list | tuple) else [option]
    return [path for path in given if isinstance(path, str | os.PathLike)]


def known_by_record(
    given: KnownFiresLike | None, records: Sequence[Record], method: Method
) -> dict[str, KnownFires]:
    if given is None:
        method.check_without_known_fires()
        return {}
    require(method, "known_fires")
    return read_known_fires(given).by_record(records)


def as_fitted(record: Record, method: Method) -> Record:
    try:
        return record.between(*method.age_range) if method.age_range else record
    except InputError:  # Its fit will say why.
        return record


def idle_options(method: Method, records: Sequence[Record]) -> list[Note]:
    """Warnings of those that change nothing."""
    fitted = [as_fitted(record, method) for record in records]
    notes = idle_zones(method.zones, [(lake.age_top[0], lake.age_bot[-1]) for lake in fitted])
    given = [name for name in _OF_CHAINS if getattr(method, name) is not None]
    if given and not method.has_chains:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in given)
        notes.append(idle_option(flags, f"{method.model} runs no chains"))
    return notes


def proxy_tests(
    options: ProxyOptions, method: Method, records: Sequence[Record], is_region: bool
) -> ProxyTests | None:
    if not options.proxy:
        return None
    return ProxyTests(options, [as_fitted(record, method) for record in records], is_region)


def run_job(
    analyse: Callable[[Session, CheckpointFolder | None], Findings],
    method: Method,
    job: dict[str, Any],
    output: Output,
) -> Result:
    run, is_lead = output.run, is_lead_process()
    if run.out is None and run.resume:
        raise InputError("resume needs the folder, out, that holds the checkpoint.")
    bar = ProgressBar(run.progress and is_lead)
    session = Session(method, bar, run.max_minutes)

    def analysed(folder: CheckpointFolder | None) -> Findings:
        session.checkpoints = folder
        with bar, session.executor.on_own_device():
            findings = analyse(session, folder)
        findings.run.update(log_axis=run.log_axis, tables_not_made=_not_made(findings, run))
        return (
            findings if run.draws else dataclasses.replace(findings, draws={}, network_draws=None)
        )

    if run.out is None:
        return as_result(analysed(None))
    with locked(run.out if is_lead else None):
        folder = CheckpointFolder(run.out, job | {"draws": run.draws}, writable=is_lead)
        if run.resume and folder.is_finished():
            folder.remove_leftovers()
            return load(run.out, draws=output.holds_draws)
        folder.open(run, output.inputs, output.tables)
        findings = analysed(folder)
        if is_whole(findings.run):
            findings.run["job_sha256"] = folder.fingerprint
        if is_lead:
            parts = {name: folder.part(name) for name in findings.run["records"]}
            storage.save(
                findings,
                run.out,
                overwrite=True,  # Opening the checkpoint has settled that it is wanted.
                report=run.report,
                draws=run.draws,
                parts={name: part for name, part in parts.items() if part.exists()},
                inputs=output.inputs,
            )
            if isinstance(tables := findings.tables, SavedTables):
                findings = with_saved_tables(findings, tables.moved_to(Path(run.out), findings.run))
            if is_whole(findings.run):
                folder.remove()
    return as_result(findings)


def _not_made(findings: Findings, run: RunOptions) -> dict[str, list[str]]:
    """The columns of the tables that this method or these options do not make."""
    names = ["thresholds", "penalties"]  # If made, they have rows.
    if not findings.run["settings"]["zones"]:
        names.append("zone_comparisons")
    if run.known_fires is None:
        names.append("known_fires")
    tables = findings.tables
    return {name: list(tables[name]) for name in names if name in tables and tables[name].empty}
