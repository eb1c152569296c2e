"""Lakes fitted together, with the region's syntheses."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxchar import limits
from jaxchar.api.batches import Beside, fit_each
from jaxchar.api.result import Result, load
from jaxchar.api.running import (
    Output,
    as_fitted,
    described,
    idle_options,
    input_files,
    known_by_record,
    method_of,
    proxy_tests,
    run_job,
)
from jaxchar.errors import InputError
from jaxchar.fitting.session import Session
from jaxchar.history import classes
from jaxchar.history.findings import Findings, Fitted, is_a_fit
from jaxchar.methods import Method, Network, require
from jaxchar.output.checkpoints import CheckpointFolder, describe_job
from jaxchar.proxies import findings as proxy_findings
from jaxchar.records import Site, check_sites
from jaxchar.records.choice import choose
from jaxchar.records.gathering import with_place
from jaxchar.records.known_fires import KnownFiresLike
from jaxchar.records.tables import PathLike
from jaxchar.region import findings as region_findings
from jaxchar.region_options import ProxyOptions, SiteChoice, SynthesisOptions, given, take

if TYPE_CHECKING:
    from jaxchar.model.spatial import Covariance


def fit_network(
    sites: Sequence[Site],
    *,
    covariance: "Covariance | None" = None,
    fits: Result | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    known_fires: KnownFiresLike | None = None,
    report: bool = True,
    draws: bool = True,
    max_minutes: float | None = None,
    log_axis: bool = False,
    **options: Any,
) -> Result:
    """Fit lakes jointly, and estimate the regional fire return interval.

    Args:
        sites: From `read_sites`. Their order does not matter.
        covariance: Replaces the exponential: a JAX function of distances in km and φ.
        fits: Finished single-lake fits, whose penalty searches are reused where they match.
            By default, any that `out` holds.
        out, resume, overwrite, progress, known_fires, max_minutes: As for `fit`.
        **options: As for `fit`; and those of `composite` that choose sites and shape a synthesis.
    """
    choice, synthesis = take(SiteChoice, options), take(SynthesisOptions, options)
    beside, method = take(ProxyOptions, options), method_of(options)
    known = known_by_record(known_fires, [site.record for site in sites], method)
    check_sites(sites)
    require(method, "sites", "A network")
    inputs = input_files(
        [site.record for site in sites],
        *(known_fires, choice.site_table, method.input_files(), beside.input_files()),
    )
    records, left_out = choose([with_place(site) for site in sites], choice)
    ordered = sorted(
        (s for s in sites if s.record.name not in left_out), key=lambda s: s.record.name
    )
    check_sites(ordered)
    samples = sum(len(as_fitted(one, method)) for one in records)
    if samples > limits.MAX_NETWORK_SAMPLES:
        raise InputError(
            f"The network has {samples:,} samples, past the limit of "
            f"{limits.MAX_NETWORK_SAMPLES:,} in all. Use fewer lakes or --age-range; or jaxchar "
            "composite, which has no such limit."
        )
    known = {name: fires for name, fires in known.items() if name not in left_out}
    composed, proxies = None, proxy_tests(beside, method, records, is_region=True)
    if synthesis.shapes_composite:
        composed = region_findings.compose(
            records, synthesis, method.seed, method.age_range, left_out
        )
    region_findings.check_before_fitting(records, synthesis)
    if covariance is not None:
        require(method, "covariance")
    if fits is not None and not is_a_fit(fits.run):
        raise InputError(f"--fits takes the results of fit, not a {fits.run['kind']}.")
    if fits is None and out is not None and overwrite:
        with contextlib.suppress(InputError):
            fits = earlier if is_a_fit((earlier := load(out, draws=False)).run) else None

    def analyse(session: Session, folder: CheckpointFolder | None) -> Findings:
        if method.pools_lakes:
            lakes = [site.record for site in ordered]
            each = fit_each(lakes, Beside(known), session, folder, output, is_network=True)
            found = _pooled(ordered, each, method)
        else:
            found = method.fit_network(Network(ordered, known, covariance, fits), session)
        found.run["notes"] = idle_options(method, records)
        found = region_findings.with_synthesis(found, synthesis, composed, left_out)
        return proxies.with_network(found) if proxies else found

    job = describe_job(described(method), [site.record for site in ordered], known)
    job["coordinates"] = [[float(site.latitude), float(site.longitude)] for site in ordered]
    job["covariance"] = covariance and _probed(covariance, method.device)
    job |= given(synthesis) | ({"proxies": proxies.describe()} if proxies else {})
    tables = region_findings.table_names(synthesis, bool(composed or left_out), bool(method.zones))
    tables += proxy_findings.TABLES * bool(proxies)
    tables += {name for record in records for name in classes.table_names(record)}
    output = Output(
        out, resume, overwrite, progress, report, draws, draws, inputs, max_minutes, log_axis
    )
    return run_job(analyse, method, job, output._replace(optional_tables=tables))


def _pooled(
    sites: Sequence[Site], each: Mapping[str, Findings | str | None], method: Method
) -> Fitted:
    """Of the lakes that there was time for."""
    if errors := [found for found in each.values() if isinstance(found, str)]:
        raise InputError("\n".join(errors))
    fitted = {name: found for name, found in each.items() if isinstance(found, Fitted)}
    found = method.pool(
        [site for site in sites if site.record.name in fitted], list(fitted.values())
    )
    if left := [name for name in each if name not in fitted]:
        found.run["not_begun"] = left
    return found


def _probed(covariance: "Covariance", device: str) -> list[Any]:
    """A function cannot be saved, so its values at one distance stand for it."""
    import jax.numpy as jnp

    from jaxchar.sampling.runtime.devices import Executor

    with Executor(device).on_own_device():
        return np.asarray(covariance(3 - 3 * jnp.eye(2), jnp.array(0.2))).tolist()
