"""The entry points, which join the analysis to its outputs."""

import contextlib
import dataclasses
import numbers
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jaxchar.errors import InputError
from jaxchar.fitting.batch import side_by_side
from jaxchar.fitting.session import Session
from jaxchar.helpers import Job, have_jax
from jaxchar.history.agreement import with_agreement
from jaxchar.history.findings import Findings, combine, describe_run, is_whole
from jaxchar.machine import is_lead_process, is_only_process
from jaxchar.methods import DEFAULT, Method, Network, configured, declared_options, require
from jaxchar.output import merging, narrative, storage, studies
from jaxchar.output.checkpoints import CheckpointFolder, describe_job
from jaxchar.output.progress import ProgressBar
from jaxchar.records import Record, Site, check_sites
from jaxchar.records.charanalysis import Parameters, TheirResults, read_results
from jaxchar.records.known_fires import KnownFires, KnownFiresLike, read_known_fires
from jaxchar.records.tables import PathLike
from jaxchar.settings import Settings
from jaxchar.shards import as_shard

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxchar.model.spatial import Covariance


class Result(Findings):
    """A fire history for one record, several, or a network.

    `tables` holds every table by the stem of its CSV file, `draws` each record's posterior draws,
    `network_draws` a network's, and `run` the contents of run.json.
    """

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each record."""
        return self.tables["summary"]

    @property
    def intervals(self) -> pd.DataFrame:
        """A row for each sample."""
        return self.tables["intervals"]

    @property
    def fires(self) -> pd.DataFrame:
        """A row for each listed fire."""
        return self.tables["fires"]

    @property
    def region(self) -> pd.DataFrame | None:
        """A network's regional quantities."""
        return self.tables.get("region")

    @property
    def converged(self) -> bool:
        """Whether every record was fitted and converged."""
        return bool(self.summary["converged"].all()) and not self.run.get("not_begun")

    def plot(self, record: str | None = None) -> "Figure":
        """The paper's three panels, for one record: by default the first.

        Args:
            record: The record's name.
        """
        from matplotlib import pyplot

        from jaxchar.output.figures import plot_history

        figure, axes = pyplot.subplots(3, sharex=True, figsize=(10, 7), layout="constrained")
        plot_history(self, record, axes)
        return figure

    def save(
        self, folder: PathLike, *, overwrite: bool = False, report: bool = True, draws: bool = True
    ) -> None:
        """Write the tables, draws, figures and report. Earlier results stay whole on failure."""
        storage.save(self, folder, overwrite=overwrite, report=report, draws=draws)

    def __repr__(self) -> str:
        return "\n".join(narrative.overview(self))

    def _repr_html_(self) -> str:
        from jaxchar.output import report

        return report.notebook_html(self)


class _Output(NamedTuple):
    folder: PathLike | None
    resume: bool
    overwrite: bool
    progress: bool
    report: bool
    draws: bool
    hold_draws: bool
    inputs: list[PathLike]
    max_minutes: float | None


def _result(findings: Findings) -> Result:
    return Result(findings.tables, findings.draws, findings.run, findings.network_draws)


def load(folder: PathLike, *, draws: bool = True) -> Result:
    """Open results saved by this or any earlier version; without `draws`, only the tables."""
    return _result(storage.load(folder, draws=draws))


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
            may also be a `Detector` of your own.
    """
    batch = [records] if isinstance(records, Record) else list(records)
    if not batch or not all(isinstance(record, Record) for record in batch):
        raise InputError("fit takes a Record, or a list of them: see jaxchar.read_record.")
    names = [record.name for record in batch]
    uses = Counter(names)
    for record in batch:
        if uses[record.name] > 1:
            sources = ", ".join(other.source for other in batch if other.name == record.name)
            raise InputError(f"Several records are named {record.name!r} ({sources}). Rename one.")
    method = _method(_with_zones(zones_from, options))
    known = _known_by_record(known_fires, batch, method)
    peaks = _peaks_by_record(charanalysis, names)

    inputs = _input_files(batch, known_fires, charanalysis, zones_from, method.input_files())
    holds = draws and hold_draws
    output = _Output(out, resume, overwrite, progress, report, draws, holds, inputs, max_minutes)
    job = describe_job(_described(method), batch, known)
    job["CharAnalysis's peaks"] = {name: one.peaks.tolist() for name, one in peaks.items()}
    share = None if shard is None else as_shard(shard)
    batch = share.own(batch, "records") if share else batch

    def analyse(session: Session, folder: CheckpointFolder | None) -> Findings:
        # Hosts could disagree about what is finished, so a cluster relies on checkpoints alone.
        parts = folder if len(batch) > 1 and is_only_process() else None
        begun: list[Record] = []  # However short the time, each run gets somewhere.
        is_on_the_cpu = session.executor.concurrent_jobs > 1
        in_helpers = len(batch) > 1 and (not method.uses_jax or (have_jax() and is_on_the_cpu))

        def fit_one(record: Record, session: Session) -> Findings | str | None:
            if parts and parts.has_part(record.name):
                return storage.load(parts.part(record.name), draws=output.hold_draws)
            if begun and session.is_out_of_time():
                return None
            begun.append(record)
            theirs = {record.name: peaks[record.name]} if peaks else {}
            part = parts.part(record.name) if parts else None
            given = (method, record, known.get(record.name), theirs, output, part)
            return Job(_fitted, *given).result() if in_helpers else _fitted(*given, session)

        results = side_by_side(fit_one, batch, session, "records")
        each = {record.name: found for record, found in zip(batch, results, strict=True)}
        errors = {name: found for name, found in each.items() if isinstance(found, str)}
        run: dict[str, Any] = {"failures": [*failures, *errors.values()]}
        if left := [name for name, found in each.items() if found is None]:
            run["not_begun"] = left
        if share:
            whole, unread = job | {"draws": draws}, list(failures)
            run["shard"] = merging.describe_shard(share, whole, not_read=unread, not_fitted=errors)
        if not (fitted := [found for found in results if isinstance(found, Findings)]):
            if share and folder and not left:
                folder.finish_empty(describe_run(session, {}) | run)
            raise InputError("\n".join(errors.values()))
        found = combine(fitted)
        return dataclasses.replace(found, run=found.run | run)

    return _run(analyse, method, job | {"shard": str(share)} if share else job, output)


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
    if "study" in checked[0].run:
        return studies.merge_studies(checked, out, overwrite)
    return _result(merging.merge_fits(checked, out, overwrite=overwrite, report=report))


def _fitted(
    method: Method,
    record: Record,
    known: KnownFires | None,
    peaks: dict[str, TheirResults],
    output: _Output,
    part: Path | None,
    session: Session | None = None,
) -> Findings | str:
    """One record, saved as a batch's `part`; or why it has no fit. A helper has no `session`."""
    try:
        found = with_agreement(method.fit(record, session or Session(method), known), peaks)
    except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
        return f"{record.name}: {error}"
    if part:
        Job(storage.save_part, found, part, report=output.report, draws=output.draws).result()
    is_held = output.hold_draws if part else output.draws
    return found if is_held else dataclasses.replace(found, draws={})


def _method(options: Mapping[str, Any]) -> Method:
    if unknown := options.keys() - {"model", *declared_options()}:
        raise TypeError(f"There is no option {min(unknown)!r}: see help(jaxchar.Settings).")
    return configured(options.get("model", DEFAULT), options)


def _described(method: Method) -> dict[str, Any]:
    """Released results name every method's options."""
    return Settings().describe() | method.describe()


def _input_files(records: Sequence[Record], *options: Any) -> list[PathLike]:
    """Every path among the records' sources and these options, which saving must leave alone."""
    given = [record.source for record in records]
    given += [record.age_model.source for record in records if record.age_model]
    for option in options:
        given += option if isinstance(option, list | tuple) else [option]
    return [path for path in given if isinstance(path, str | os.PathLike)]


def _with_zones(path: PathLike | None, options: dict[str, Any]) -> dict[str, Any]:
    if path is None:
        return options
    if options.get("zones") is not None:
        raise InputError("Give either --zones or --zones-from, not both.")
    youngest, *inner, oldest = Parameters(path).zone_divisions()
    age_range = options.get("age_range") or (youngest, oldest)
    return options | {"zones": inner or None, "age_range": age_range}


def _peaks_by_record(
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


def _known_by_record(
    given: KnownFiresLike | None, records: Sequence[Record], method: Method
) -> dict[str, KnownFires]:
    if given is None:
        method.check_without_known_fires()
        return {}
    require(method, "known_fires")
    return read_known_fires(given).by_record(records)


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
    **options: Any,
) -> Result:
    """Fit lakes jointly, and estimate the regional fire return interval.

    Args:
        sites: From `read_sites`. Their order does not matter.
        covariance: Replaces the exponential: a JAX function of distances in km and φ.
        fits: Finished single-lake fits, whose penalty searches are reused where they match.
            By default, any that `out` holds.
        out, resume, overwrite, progress, known_fires, max_minutes, **options: As for `fit`.
    """
    method = _method(options)
    known = _known_by_record(known_fires, [site.record for site in sites], method)
    check_sites(sites)
    require(method, "sites")
    if covariance is not None:
        require(method, "covariance")
    if fits is None and out is not None and overwrite:
        with contextlib.suppress(InputError):
            fits = load(out, draws=False)

    def analyse(session: Session, _: CheckpointFolder | None) -> Findings:
        return method.fit_network(Network(ordered, known, covariance, fits), session)

    ordered = sorted(sites, key=lambda site: site.record.name)
    job = describe_job(_described(method), [site.record for site in ordered], known)
    job["coordinates"] = [[float(site.latitude), float(site.longitude)] for site in ordered]
    job["covariance"] = covariance and _probed(covariance, method.device)
    inputs = _input_files([site.record for site in sites], known_fires, method.input_files())
    output = _Output(out, resume, overwrite, progress, report, draws, draws, inputs, max_minutes)
    return _run(analyse, method, job, output)


def _probed(covariance: "Covariance", device: str) -> list[Any]:
    """A function cannot be saved, so its values at one distance stand for it."""
    import jax.numpy as jnp

    from jaxchar.sampling.runtime.devices import Executor

    with Executor(device).on_own_device():
        return np.asarray(covariance(3 - 3 * jnp.eye(2), jnp.array(0.2))).tolist()


def _run(
    analyse: Callable[[Session, CheckpointFolder | None], Findings],
    method: Method,
    job: dict[str, Any],
    output: _Output,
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
        folder.open(resume=output.resume, overwrite=output.overwrite, inputs=output.inputs)
        session.checkpoints = folder
    with bar, session.executor.on_own_device():
        found = analyse(session, folder)
    found.run["settings"] = _described(method)
    if not output.draws:
        found = dataclasses.replace(found, draws={}, network_draws=None)
    if out is None or folder is None:
        return _result(found)
    if is_whole(found.run):
        found = dataclasses.replace(found, run=found.run | {"job_sha256": folder.fingerprint})
    result = _result(found)
    if is_lead_process():
        parts = {name: folder.part(name) for name in found.run["records"]}
        # Opening the checkpoint has settled that overwriting is wanted.
        storage.save(
            result, out, overwrite=True, report=output.report, parts=parts, inputs=output.inputs
        )
        if is_whole(found.run):
            folder.remove()
    return result
