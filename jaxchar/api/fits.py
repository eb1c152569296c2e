"""One record or a batch, each fitted alone."""

import dataclasses
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxchar.api.batches import Beside, fit_each
from jaxchar.api.result import Result, as_result
from jaxchar.api.running import (
    Output,
    as_batch,
    described,
    idle_options,
    input_files,
    known_by_record,
    method_of,
    peaks_by_record,
    proxy_tests,
    run_job,
)
from jaxchar.errors import InputError
from jaxchar.fitting.session import Session
from jaxchar.history import classes
from jaxchar.history.findings import Findings, combine, describe_run
from jaxchar.output import merging, studies
from jaxchar.output.checkpoints import CheckpointFolder, describe_job
from jaxchar.output.locks import locked
from jaxchar.proxies import findings as proxy_findings
from jaxchar.records import Record
from jaxchar.records.charanalysis import Parameters
from jaxchar.records.known_fires import KnownFiresLike
from jaxchar.records.tables import PathLike
from jaxchar.region_options import ProxyOptions, take
from jaxchar.shards import as_shard

if TYPE_CHECKING:
    pass


def fit(
    records: Record | Sequence[Record],
    *,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    failures: Sequence[str] = (),
    known_fires: KnownFiresLike | None = None,
    charanalysis: PathLike | Sequence[PathLike] | None = None,
    zones_from: PathLike | None = None,
    report: bool = True,
    draws: bool = True,
    hold_draws: bool = True,
    max_minutes: float | None = None,
    shard: str | None = None,
    log_axis: bool = False,
    **options: Any,
) -> Result:
    """Reconstruct the fire history of one record, or of each of several.

    Args:
        records: From `read_record`. If one of several fails, the others go on, and the message
            is kept in `result.run["failures"]`.
        out: A folder for checkpoints as the fit runs, and for the results when it ends.
        resume: Carry on from the checkpoint in `out`; refused if anything has changed.
        overwrite: Replace results or a checkpoint in `out`; never an input, or your own files.
        progress: Show progress bars on stderr.
        failures: Messages about records that could not be read, to keep with the results.
        known_fires: For the pulses model: a file or DataFrame of fires known from maps, tree rings
            or documents, or a list of their ages in cal yr BP.
        charanalysis: CharAnalysis's results for each record, in order, to set beside ours.
        zones_from: CharAnalysis's parameters, whose zoneDiv gives `zones` and `age_range`.
        report: Write the figures, the workbook and report.html to `out`.
        draws: Keep the posterior draws, in the result and in `out`.
        hold_draws: If false, a batch's draws go to `out` alone, so that memory stays flat.
        max_minutes: Stop sampling then, and give what there is, as not converged. Records not
            yet begun are listed in `result.run["not_begun"]`. `resume` carries such a run on.
        shard: As `"3/8"`: fit only every eighth record, from the third. `merge` joins them.
        **options: The fields of `Settings`, such as `seed`, `preset` and `penalties`. `model`
            may also be a `Detector` of your own. Also `proxy`, and the other flags for proxies.
    """
    batch = as_batch(records, "fit")
    beside = take(ProxyOptions, options)
    method = method_of(_with_zones(zones_from, options))
    known = known_by_record(known_fires, batch, method)
    peaks = peaks_by_record(charanalysis, [record.name for record in batch])
    proxies = proxy_tests(beside, method, batch, is_region=False)

    files = (known_fires, charanalysis, zones_from, method.input_files(), beside.input_files())
    inputs = input_files(batch, *files)
    holds = draws and hold_draws
    output = Output(
        out, resume, overwrite, progress, report, draws, holds, inputs, max_minutes, log_axis
    )
    job = describe_job(described(method), batch, known)
    job["CharAnalysis's peaks"] = {name: one.peaks.tolist() for name, one in peaks.items()}
    if proxies:
        job["proxies"] = proxies.describe()
    tables = {name for record in batch for name in classes.table_names(record)}
    output = output._replace(optional_tables=[*tables, *proxy_findings.TABLES * bool(proxies)])
    notes = idle_options(method, batch)
    share = None if shard is None else as_shard(shard)
    batch = share.own(batch, "records") if share else batch

    def analyse(session: Session, folder: CheckpointFolder | None) -> Findings:
        each = fit_each(batch, Beside(known, peaks, proxies), session, folder, output)
        errors = {name: found for name, found in each.items() if isinstance(found, str)}
        run: dict[str, Any] = {"failures": [*failures, *errors.values()], "notes": notes}
        if left := [name for name, found in each.items() if found is None]:
            run["not_begun"] = left
        if share:
            whole, unread = job | {"draws": draws}, list(failures)
            run["shard"] = merging.describe_shard(share, whole, not_read=unread, not_fitted=errors)
        if not (fitted := [found for found in each.values() if isinstance(found, Findings)]):
            if share and folder and not left:
                folder.finish_empty(describe_run(session, {}) | run)
            raise InputError("\n".join(errors.values()))
        found = combine(fitted)
        return dataclasses.replace(found, run=found.run | run)

    return run_job(analyse, method, job | {"shard": str(share)} if share else job, output)


def merge(
    shards: Sequence[PathLike], *, out: PathLike, overwrite: bool = False, report: bool = True
) -> "Result | pd.DataFrame":
    """Join the shards of a batch or a study into the files that one run would have written.

    Gives a study's table, or a batch's result without its draws, which `load` opens.

    Args:
        shards: Their folders, in any order. It refuses any that overlap, are missing, unfinished
            or edited, or differ in their settings or inputs.
        out: Another folder.
    """
    given = [shards] if isinstance(shards, str | os.PathLike) else shards
    checked = merging.checked_shards(given, out)
    with locked(out):
        if "study" in checked[0].run:
            return studies.merge_studies(checked, out, overwrite)
        return as_result(merging.merge_fits(checked, out, overwrite=overwrite, report=report))


def _with_zones(path: PathLike | None, options: dict[str, Any]) -> dict[str, Any]:
    if path is None:
        return options
    if options.get("zones") is not None:
        raise InputError("Give either --zones or --zones-from, not both.")
    youngest, *inner, oldest = Parameters(path).zone_divisions()
    age_range = options.get("age_range") or (youngest, oldest)
    return options | {"zones": inner or None, "age_range": age_range}
