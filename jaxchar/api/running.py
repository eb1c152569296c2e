"""What every fit shares: its method, its inputs, its checkpoints and its folder."""

import dataclasses
import numbers
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxchar.api.result import Result, as_result, load
from jaxchar.errors import InputError
from jaxchar.fitting.session import Session
from jaxchar.history.findings import Findings, is_whole
from jaxchar.history.regime import idle_zones
from jaxchar.machine import is_lead_process
from jaxchar.methods import DEFAULT, Method, configured, declared_options, require
from jaxchar.options import idle_option
from jaxchar.output import storage
from jaxchar.output.checkpoints import CheckpointFolder
from jaxchar.output.locks import locked
from jaxchar.output.progress import ProgressBar
from jaxchar.proxies.findings import ProxyTests
from jaxchar.records import Record
from jaxchar.records.charanalysis import TheirResults, read_results
from jaxchar.records.known_fires import KnownFires, KnownFiresLike, read_known_fires
from jaxchar.records.tables import PathLike
from jaxchar.region_options import ProxyOptions
from jaxchar.settings import Settings

if TYPE_CHECKING:
    pass


_OF_CHAINS = ("chains", "replicas", "max_sweeps")


class Output(NamedTuple):
    folder: PathLike | None
    resume: bool
    overwrite: bool
    progress: bool
    report: bool
    draws: bool
    hold_draws: bool
    inputs: list[PathLike]
    max_minutes: float | None
    log_axis: bool
    optional_tables: Sequence[str] = ()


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
    given: PathLike | Sequence[PathLike] | None, names: Sequence[str]
) -> dict[str, TheirResults]:
    if given is None:
        return {}
    paths = [given] if isinstance(given, str | os.PathLike) else list(given)
    if len(paths) != len(names):
        raise InputError(
            f"Give --charanalysis once for each record: there are {len(names)} records that can "
            f"be read, and {len(paths)} results."
        )
    return dict(zip(names, map(read_results, paths), strict=True))


def method_of(options: Mapping[str, Any]) -> Method:
    if unknown := options.keys() - {"model", *declared_options()}:
        raise TypeError(f"There is no option {min(unknown)!r}: see help(jaxchar.Settings).")
    return configured(options.get("model", DEFAULT), options)


def described(method: Method) -> dict[str, Any]:
    """Released results name every method's options."""
    return Settings().describe() | method.describe()


def input_files(records: Sequence[Record], *options: Any) -> list[PathLike]:
    """Every path among the records' sources and these options, which saving must leave alone."""
    given = [record.source for record in records]
    given += [record.age_model.source for record in records if record.age_model]
    for option in options:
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


def idle_options(method: Method, records: Sequence[Record]) -> list[str]:
    """Warnings of those that change nothing."""
    spans = [(own.age_top[0], own.age_bot[-1]) for own in (as_fitted(r, method) for r in records)]
    unused = [
        name for name in _OF_CHAINS if not method.has_chains and getattr(method, name) is not None
    ]
    flags = ", ".join(f"--{name.replace('_', '-')}" for name in unused)
    return idle_zones(method.zones, spans) + [
        idle_option(flags, f"{method.model} runs no chains")
    ] * bool(unused)


def proxy_tests(
    options: ProxyOptions, method: Method, records: Sequence[Record], is_region: bool
) -> ProxyTests | None:
    if not options.proxy:
        return None
    require(method, "sites", "--proxy")  # Those that can form a network give draws of episodes.
    return ProxyTests(options, [as_fitted(record, method) for record in records], is_region)


def run_job(
    analyse: Callable[[Session, CheckpointFolder | None], Findings],
    method: Method,
    job: dict[str, Any],
    output: Output,
) -> Result:
    with locked(output.folder if is_lead_process() else None):
        return _run_in_own_folder(analyse, method, job, output)


def _run_in_own_folder(
    analyse: Callable[[Session, CheckpointFolder | None], Findings],
    method: Method,
    job: dict[str, Any],
    output: Output,
) -> Result:
    out, folder = output.folder, None
    if out is None and output.resume:
        raise InputError("resume needs the folder, out, that holds the checkpoint.")
    minutes = output.max_minutes
    if minutes is not None and not (isinstance(minutes, numbers.Real) and minutes > 0):
        raise InputError(f"--max-minutes must be a positive number, not {minutes!r}.")
    bar = ProgressBar(output.progress and is_lead_process())
    session = Session(method, bar, minutes)
    if out is not None:
        folder = CheckpointFolder(out, job | {"draws": output.draws}, writable=is_lead_process())
        if output.resume and folder.is_finished():
            return load(out, draws=output.hold_draws)
        folder.open(
            resume=output.resume,
            overwrite=output.overwrite,
            inputs=output.inputs,
            optional_tables=output.optional_tables,
        )
        session.checkpoints = folder
    with bar, session.executor.on_own_device():
        found = analyse(session, folder)
    found.run.update(settings=described(method), log_axis=output.log_axis)
    if not output.draws:
        found = dataclasses.replace(found, draws={}, network_draws=None)
    if out is None or folder is None:
        return as_result(found)
    if is_whole(found.run):
        found = dataclasses.replace(found, run=found.run | {"job_sha256": folder.fingerprint})
    result = as_result(found)
    if is_lead_process():
        parts = {name: folder.part(name) for name in found.run["records"]}
        # Opening the checkpoint has settled that overwriting is wanted.
        storage.save(
            result, out, overwrite=True, report=output.report, parts=parts, inputs=output.inputs
        )
        if is_whole(found.run):
            folder.remove()
    return result
