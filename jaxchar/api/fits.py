"""One record or a batch, each fitted alone."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxchar.api.batches import RecordExtras, fit_each
from jaxchar.api.result import Result, as_result
from jaxchar.api.running import (
    Output,
    as_batch,
    idle_options,
    input_files,
    known_by_record,
    method_of,
    peaks_by_record,
    proxy_tests,
    run_job,
    take_run,
)
from jaxchar.errors import InputError, without_folders
from jaxchar.history import classes
from jaxchar.history.findings import Findings, combine, describe_run
from jaxchar.options import ProxyOptions, RunOptions, run_options
from jaxchar.options.kinds import documented, take
from jaxchar.records import Record
from jaxchar.records.charanalysis import Parameters
from jaxchar.records.tables import PathLike
from jaxchar.region.proxies import TABLES as PROXY_TABLES
from jaxchar.results import studies
from jaxchar.results.checkpoints import CheckpointFolder, describe_job
from jaxchar.results.folders import locked
from jaxchar.results.shards import as_shard, checked_shards, describe_shard, merge_fits
from jaxchar.results.storage import table_names
from jaxchar.sampling.session import Session


@documented(run_options("fit"))
def fit(
    records: Record | Sequence[Record],
    *,
    failures: Sequence[str] = (),
    hold_draws: bool = True,
    **options: Any,
) -> Result:
    """Reconstruct the fire history of one record, or of each of several.

    `known_fires` may be a file, a DataFrame or a list of ages in cal yr BP. If `max_minutes` runs
    out, the records not yet begun are listed in `result.run["not_begun"]`.

    Args:
        records: From `read_record`. If one of several fails, the others go on, and the message
            is kept in `result.run["failures"]`.
        failures: Messages about records that could not be read, to keep with the results.
        hold_draws: If false, a batch's draws go to `out` alone, so that memory stays flat.
        **options: The fields of `Settings`, such as `seed`, `preset` and `penalties`. `model`
            may also be a `Detector` of your own. Also `proxy`, and the other flags for proxies.
    """
    batch, run = as_batch(records, "fit"), take_run("fit", options)
    proxy_options = take(ProxyOptions, options)
    method = method_of(_with_zones(run.zones_from, options))
    known = known_by_record(run.known_fires, batch, method)
    peaks = peaks_by_record(run.charanalysis, batch)
    proxies = proxy_tests(proxy_options, method, batch, is_region=False)

    job = describe_job(method.describe(), batch, known)
    job["CharAnalysis's peaks"] = {name: theirs.peaks.tolist() for name, theirs in peaks.items()}
    tables = [*table_names(method.describe(), is_network=False)]
    tables += {name for record in batch for name in classes.table_names(record)}
    if proxies:
        job["proxies"] = proxies.describe()
        tables += PROXY_TABLES
    inputs = input_files(batch, run, method.input_files(), proxy_options.input_files())
    output = Output(run, inputs, tables, run.draws and hold_draws)
    notes, unread = idle_options(method, batch), list(map(without_folders, failures))
    share = None if run.shard is None else as_shard(run.shard)
    batch = share.items_of(batch, "records") if share else batch

    def analyse(session: Session, folder: CheckpointFolder | None) -> Findings:
        each = fit_each(batch, RecordExtras(known, peaks, proxies), session, folder, output)
        errors = {name: why for name, why in each.items() if isinstance(why, str)}
        unfitted = {name: without_folders(why) for name, why in errors.items()}
        about: dict[str, Any] = {"failures": [*unread, *unfitted.values()], "notes": notes}
        if left := [name for name, outcome in each.items() if outcome is None]:
            about["not_begun"] = left
        if share:
            whole = job | {"draws": run.draws}
            about["shard"] = describe_shard(share, whole, not_read=unread, not_fitted=unfitted)
        if not (fitted := [lake for lake in each.values() if isinstance(lake, Findings)]):
            if share and folder and not left:
                folder.finish_empty(describe_run(session, {}) | about)
            raise InputError("\n".join(errors.values()))
        findings = combine(fitted)
        return dataclasses.replace(findings, run=findings.run | about)

    return run_job(analyse, method, job | {"shard": str(share)} if share else job, output)


@documented(run_options("merge"))
def merge(shards: Sequence[PathLike], *, out: PathLike, **options: Any) -> Result | pd.DataFrame:
    """Join the shards of a batch or a study into the files that one run would have written.

    Gives a study's table, or a batch's result without its draws, which `load` opens.

    Args:
        shards: Their folders, in any order. It refuses any that overlap, are missing, unfinished
            or edited, or differ in their settings or inputs.
    """
    run = take(RunOptions, options, run_options("merge"))
    if options:
        raise TypeError(f"merge has no option {min(options)!r}.")
    checked = checked_shards([shards] if isinstance(shards, str | os.PathLike) else shards, out)
    with locked(out):
        if "study" in checked[0].run:
            return studies.merge_studies(checked, out, run.overwrite)
        return as_result(merge_fits(checked, out, overwrite=run.overwrite, report=run.report))


def _with_zones(path: PathLike | None, options: dict[str, Any]) -> dict[str, Any]:
    if path is None:
        return options
    if options.get("zones") is not None:
        raise InputError("Give either --zones or --zones-from, not both.")
    youngest, *inner, oldest = Parameters(path).zone_divisions()
    age_range = options.get("age_range") or (youngest, oldest)
    return options | {"zones": inner or None, "age_range": age_range}
