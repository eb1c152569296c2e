"""The entry points that fit: one record, a batch, a network, or the shards of a batch."""

import contextlib
import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxchar import limits
from jaxchar.api.batches import RecordExtras, fit_each
from jaxchar.api.result import Result, as_result, load
from jaxchar.api.running import (
    Output,
    as_batch,
    as_fitted,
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
from jaxchar.history.findings import Findings, Fitted, NetworkFit, combine, describe_run, is_a_fit
from jaxchar.methods import Method, Network, require
from jaxchar.options import ProxyOptions, RunOptions, SiteChoice, SynthesisOptions, run_options
from jaxchar.options.kinds import documented, given, take
from jaxchar.records import Record, Site, check_sites
from jaxchar.records.charanalysis import Parameters
from jaxchar.records.gathering import choose, with_place
from jaxchar.records.tables import PathLike
from jaxchar.region import findings as region_findings
from jaxchar.region.lakes import recent_edges
from jaxchar.region.proxies import TABLES as PROXY_TABLES
from jaxchar.results import studies
from jaxchar.results.checkpoints import CheckpointFolder, describe_job
from jaxchar.results.folders import locked
from jaxchar.results.saved_tables import held
from jaxchar.results.shards import as_shard, checked_shards, describe_shard, merge_fits
from jaxchar.results.storage import table_names
from jaxchar.sampling.session import Session

if TYPE_CHECKING:
    from jaxchar.model.network import Covariance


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
    return as_result(held(fit_leaving_tables(records, failures, hold_draws, options)))


def fit_leaving_tables(
    records: Record | Sequence[Record],
    failures: Sequence[str],
    hold_draws: bool,
    options: dict[str, Any],
) -> Result:
    """A saved batch's tables are read from its folder only as they are looked up."""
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
        findings = dataclasses.replace(findings, run=findings.run | about)
        return folder.with_parts_tables(findings) if folder and not findings.tables else findings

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


@documented(run_options("network"))
def fit_network(
    sites: Sequence[Site], *, covariance: "Covariance | None" = None, **options: Any
) -> Result:
    """Fit lakes jointly, and estimate the regional fire return interval.

    Args:
        sites: From `read_sites`. Their order does not matter.
        covariance: Replaces the exponential: a JAX function of distances in km and φ.
        **options: As for `fit`; and those of `composite` that choose sites and shape a synthesis.
    """
    run, proxy_options = take_run("network", options), take(ProxyOptions, options)
    choice, synthesis = take(SiteChoice, options), take(SynthesisOptions, options)
    method, given_records = method_of(options), [site.record for site in sites]
    known = known_by_record(run.known_fires, given_records, method)
    check_sites(sites)
    files = [choice.site_table, *method.input_files(), *proxy_options.input_files()]
    inputs = input_files(given_records, run, files)
    records, left_out = choose([with_place(site) for site in sites], choice)
    ordered = sorted(
        (s for s in sites if s.record.name not in left_out), key=lambda s: s.record.name
    )
    check_sites(ordered)
    samples = sum(len(as_fitted(record, method)) for record in records)
    if samples > limits.MAX_NETWORK_SAMPLES:
        raise InputError(
            f"The network has {samples:,} samples, past the limit of "
            f"{limits.MAX_NETWORK_SAMPLES:,} in all. Use fewer lakes or --age-range; or jaxchar "
            "composite, which has no such limit."
        )
    known = {name: fires for name, fires in known.items() if name not in left_out}
    composed, proxies = None, proxy_tests(proxy_options, method, records, is_region=True)
    if synthesis.shapes_composite:
        composed = region_findings.compose(
            records, synthesis, method.seed, method.age_range, left_out
        )
    if synthesis.recent:
        recent_edges(records, *synthesis.recent)  # So that a fault is refused before the fit.
    if covariance is not None:
        require(method, "covariance")
    fits = _earlier_fits(run)

    def analyse(session: Session, folder: CheckpointFolder | None) -> Findings:
        if method.pools_lakes:
            lakes = [site.record for site in ordered]
            each = fit_each(lakes, RecordExtras(known), session, folder, output, is_network=True)
            findings = _pooled(ordered, each, method)
        else:
            joint = method.fit_network(Network(ordered, known, covariance, fits), session)
            findings = region_findings.pooled_lakes(ordered, joint, method)
        findings.run["notes"] = idle_options(method, records)
        findings = region_findings.with_synthesis(findings, synthesis, composed, left_out)
        return proxies.with_network(findings) if proxies else findings

    job = describe_job(method.describe(), [site.record for site in ordered], known)
    job["coordinates"] = [[float(site.latitude), float(site.longitude)] for site in ordered]
    job["covariance"] = covariance and _probed(covariance, method.device)
    job |= given(synthesis)
    tables = region_findings.table_names(synthesis, bool(composed or left_out), bool(method.zones))
    tables += table_names(method.describe(), is_network=True)
    tables += {name for record in records for name in classes.table_names(record)}
    if proxies:
        job["proxies"] = proxies.describe()
        tables += PROXY_TABLES
    output = Output(run, inputs, tables, run.draws)
    return run_job(analyse, method, job, output)


def _earlier_fits(run: RunOptions) -> Findings | None:
    """Those given, or else any that are about to be replaced."""
    if run.fits is not None:
        fits = run.fits if isinstance(run.fits, Findings) else load(run.fits, draws=False)
        if not is_a_fit(fits.run):
            raise InputError(f"--fits takes the results of fit, not a {fits.run['kind']}.")
        return fits
    if run.out is not None and run.overwrite:
        with contextlib.suppress(InputError):
            if is_a_fit((earlier := load(run.out, draws=False)).run):
                return earlier
    return None


def _pooled(
    sites: Sequence[Site], each: Mapping[str, Findings | str | None], method: Method
) -> Fitted:
    """Of the lakes that there was time for."""
    if errors := [why for why in each.values() if isinstance(why, str)]:
        raise InputError("\n".join(errors))
    fitted = {name: lake for name, lake in each.items() if isinstance(lake, Fitted)}
    fitted_sites = [site for site in sites if site.record.name in fitted]
    findings = region_findings.pooled_lakes(fitted_sites, NetworkFit([*fitted.values()]), method)
    if left := [name for name in each if name not in fitted]:
        findings.run["not_begun"] = left
    return findings


def _probed(covariance: "Covariance", device: str) -> list[Any]:
    """A function cannot be saved, so its values at one distance stand for it."""
    import jax.numpy as jnp

    from jaxchar.sampling.runtime.devices import Executor

    with Executor(device).on_own_device():
        return np.asarray(covariance(3 - 3 * jnp.eye(2), jnp.array(0.2))).tolist()
