"""Lakes fitted together, with the region's syntheses."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxchar import limits
from jaxchar.api.batches import RecordExtras, fit_each
from jaxchar.api.result import Result, load
from jaxchar.api.running import (
    Output,
    as_fitted,
    idle_options,
    input_files,
    known_by_record,
    method_of,
    proxy_tests,
    run_job,
    take_run,
)
from jaxchar.errors import InputError
from jaxchar.history import classes
from jaxchar.history.findings import Findings, Fitted, NetworkFit, is_a_fit
from jaxchar.methods import Method, Network, require
from jaxchar.options import ProxyOptions, RunOptions, SiteChoice, SynthesisOptions, run_options
from jaxchar.options.kinds import documented, given, take
from jaxchar.records import Site, check_sites
from jaxchar.records.gathering import choose, with_place
from jaxchar.region import findings as region_findings
from jaxchar.region.lakes import recent_edges
from jaxchar.region.proxies import TABLES as PROXY_TABLES
from jaxchar.results.checkpoints import CheckpointFolder, describe_job
from jaxchar.results.storage import table_names
from jaxchar.sampling.session import Session

if TYPE_CHECKING:
    from jaxchar.model.network import Covariance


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
