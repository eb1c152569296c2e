"""One function for each command. Only those whose method needs JAX import it."""

import dataclasses
import functools
import importlib
import os
import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxchar import helpers
from jaxchar.errors import InputError
from jaxchar.machine import cores
from jaxchar.methods import DEFAULT, RECOMMENDED, WHICH_MODEL_RAN, configured
from jaxchar.output.locks import locked
from jaxchar.output.text import csv_text
from jaxchar.records import Record, read_record, read_records, read_sites
from jaxchar.records.options import Reading
from jaxchar.records.record import SiteTables
from jaxchar.records.survey import survey
from jaxchar.region_options import CompositeOptions, ProxyOptions, SiteChoice, SynthesisOptions
from jaxchar.settings import Settings
from jaxchar.study_options import StudyOptions

if TYPE_CHECKING:
    import pandas as pd

    from jaxchar.api import Result

DONE, BAD_INPUT, NOT_CONVERGED = 0, 2, 3

_FIGURES_PER_RECORD = 4
_MOST_HELPERS = 8
_RECORDS_WORTH_A_JAX = 16  # For each helper, which must load or compile the programs itself.
_PROCESS = ("device", "coordinator", "processes", "process_id", "local_devices")
_FILE_FORM = ("sheet", "encoding", "decimal")
_READING = (*(field.name for field in dataclasses.fields(Reading)), *_FILE_FORM, "site")


def complain(error: object) -> None:
    print(f"jaxchar: error: {error}", file=sys.stderr)


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if hasattr(arguments, name)}


def _fields(arguments: Namespace, *groups: Any) -> dict[str, Any]:
    return _given(arguments, (one.name for group in groups for one in dataclasses.fields(group)))


def _reading(arguments: Namespace) -> dict[str, Any]:
    named = _given(arguments, ("columns", "age_model_columns"))
    return _given(arguments, _READING) | {name: dict(pairs) for name, pairs in named.items()}


def _start_helpers(arguments: Namespace, records: int, is_brief: bool = False) -> None:
    has_figures = getattr(arguments, "report", True)
    if arguments.owns_process and (has_figures or records > 1):
        from jaxchar.output.painters import warm_up

        if records > 1:  # They fit and save too, so they begin with all that imported.
            importlib.import_module("jaxchar.api")
        number = min(records * (_FIGURES_PER_RECORD if has_figures else 1), cores(), _MOST_HELPERS)
        start_jax = None
        if is_brief and number > 1 and records >= _RECORDS_WORTH_A_JAX * number:
            importlib.import_module("jaxchar.sampling")
            start_jax = functools.partial(_start_jax, Namespace(device="cpu"), keep_programs=True)
        helpers.start(number, warm_up if has_figures else None, start_jax)


def _start_jax(arguments: Namespace, keep_programs: bool = False) -> None:
    from jaxchar.sampling.runtime.process import prepare_process

    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxchar"
    prepare_process(
        str(cache),
        *(getattr(arguments, name, None) for name in _PROCESS),
        keep_programs=keep_programs,
    )


def _fitting(arguments: Namespace, records: int) -> dict[str, Any]:
    """Options for the library, with JAX made ready if it is needed."""
    settings = _fields(arguments, Settings)
    method = configured(settings.get("model", DEFAULT), settings)  # Before the slow imports.
    _start_helpers(arguments, records, method.is_brief)
    if method.uses_jax or hasattr(arguments, "coordinator"):
        _start_jax(arguments, arguments.owns_process)
    progress = not getattr(arguments, "quiet", False)
    return (
        settings
        | _fields(arguments, SiteChoice, SynthesisOptions, ProxyOptions)
        | _given(
            arguments,
            (
                "out",
                "resume",
                "overwrite",
                "known_fires",
                "charanalysis",
                "zones_from",
                "report",
                "draws",
                "max_minutes",
                "shard",
                "log_axis",
            ),
        )
        | {"progress": progress}
    )


def _conclude(result: "Result", arguments: Namespace) -> int:
    print(result)
    folder = arguments.out
    if arguments.command in ("fit", "network") and not hasattr(arguments, "model"):
        print(WHICH_MODEL_RAN)
    _say_if_a_shard(arguments)
    page = Path(folder) / "report.html"
    print(f"Open {page}" if page.exists() else f"Saved in {folder}. jaxchar report draws them.")
    for failure in result.run["failures"]:
        complain(f"not fitted: {failure}")
    return BAD_INPUT if result.run["failures"] else DONE if result.converged else NOT_CONVERGED


def _say_if_a_shard(arguments: Namespace) -> None:
    if hasattr(arguments, "shard"):
        print(f"This is shard {arguments.shard} alone. When all are done, run jaxchar merge.")


def example(arguments: Namespace) -> int:
    from jaxchar.simulation.examples import copy_examples

    print(f"Wrote to {arguments.out}: {', '.join(copy_examples(Path(arguments.out)))}")
    return DONE


def check(arguments: Namespace) -> int:
    options = _reading(arguments)
    site, form = options.pop("site", None), {name: options.pop(name, None) for name in _FILE_FORM}
    sites = SiteTables(arguments.record, Reading(**options), **form)
    if site is None and len(sites) > 1:
        table = survey(dict(iter(sites)))
        print(csv_text(table), end="", flush=True)
        suit = table["suits_peak_analysis"].sum()
        print(f"{suit} of {len(sites)} records suit peak analysis.", file=sys.stderr)
    record = sites.record(site)
    if age_range := Settings(**_fields(arguments, Settings)).age_range:
        record = record.between(*age_range)
    print(repr(record)[1:-1], *record.notes, sep="\n", file=sys.stderr)
    print(
        record.to_frame().to_csv(index=False, float_format="%.12g", lineterminator="\n"),
        end="",
        flush=True,
    )
    return DONE


def _records(arguments: Namespace) -> tuple[list[Record], list[str]]:
    """Those that can be read, and why each other cannot."""
    records, failures, options = [], [], _reading(arguments)

    def fail(error: InputError) -> None:
        complain(error)
        failures.append(str(error))

    for path in arguments.records:
        try:
            if "site" in options:
                records.append(read_record(path, **options))
            else:
                records += read_records(path, on_error=fail, **options)
        except InputError as error:
            fail(error)
    if records and hasattr(arguments, "name"):
        if len(records) > 1 or not arguments.name.strip():
            raise InputError(f"--name gives one record a name, and there are {len(records)}.")
        records = [dataclasses.replace(records[0], name=arguments.name, title="")]
    return records, failures


def compare(arguments: Namespace) -> int:
    records, failures = _records(arguments)
    if not records:
        return BAD_INPUT
    options = _fitting(arguments, len(records)) | _given(arguments, ["models"])
    from jaxchar import api  # Only now, since it is slow to import.

    return _conclude(api.compare(records, failures=failures, **options), arguments)


def fit(arguments: Namespace) -> int:
    records, failures = _records(arguments)
    if not records:
        return BAD_INPUT
    options = _fitting(arguments, len(records))
    from jaxchar import api  # Only now, since it is slow to import.

    result = api.fit(records, failures=failures, hold_draws=False, **options)
    return _conclude(result, arguments)


def network(arguments: Namespace) -> int:
    sites = read_sites(arguments.sites, **_reading(arguments))
    options = _fitting(arguments, len(sites))
    from jaxchar import api  # Only now, since it is slow to import.

    fits = api.load(arguments.fits, draws=False) if hasattr(arguments, "fits") else None
    return _conclude(api.fit_network(sites, fits=fits, **options), arguments)


def composite(arguments: Namespace) -> int:
    options = _fields(arguments, SiteChoice, SynthesisOptions, CompositeOptions, ProxyOptions)
    options |= _reading(arguments) | _given(arguments, ["out", "overwrite", "report"])
    from jaxchar import api

    return _conclude(api.composite(arguments.records, **options), arguments)


def report(arguments: Namespace) -> int:
    from jaxchar.output.storage import read_run, redraw

    _start_helpers(arguments, len(read_run(Path(arguments.folder)).get("records", ())))
    with locked(arguments.folder):
        warnings = redraw(arguments.folder, **_given(arguments, ["log_axis"]))
    for warning in warnings:
        print(warning)
    print(f"Open {Path(arguments.folder) / 'report.html'}")
    return DONE


def merge(arguments: Namespace) -> int:
    from jaxchar import api
    from jaxchar.output.storage import read_run

    records = sum(len(read_run(Path(shard)).get("records", ())) for shard in arguments.shards)
    if records:
        _start_helpers(arguments, records)
    found = api.merge(arguments.shards, **_given(arguments, ["out", "overwrite", "report"]))
    if isinstance(found, api.Result):
        return _conclude(found, arguments)
    return _conclude_study(found, arguments)


def study(arguments: Namespace) -> int:
    options = _fields(arguments, StudyOptions)
    StudyOptions(**options)  # Before the slow imports.
    _start_jax(arguments)
    from jaxchar.study import run_study

    options |= _given(arguments, ["out", "overwrite", "shard"])
    return _conclude_study(run_study(**options), arguments)


def _conclude_study(table: "pd.DataFrame", arguments: Namespace) -> int:
    from jaxchar.output import storage, studies

    print(studies.overview(table))
    _say_if_a_shard(arguments)
    print(f"Each lake is a row of {Path(arguments.out) / storage.STUDY_FILE}")
    return DONE if "converged" not in table or table["converged"].all() else NOT_CONVERGED


def simulate(arguments: Namespace) -> int:
    from jaxchar import simulation

    scenario, seed = (
        simulation.Scenario(**_fields(arguments, simulation.Scenario)),
        _given(arguments, ["seed"]),
    )
    if arguments.lakes == 1:
        made = simulation.simulate(scenario, **seed)
    else:
        made = simulation.simulate_network(arguments.lakes, scenario, **seed)
    names = simulation.save_simulation(made, arguments.out, **_given(arguments, ["overwrite"]))
    print(
        f"Simulated {len(made.true_fires)} local fires. Wrote to {arguments.out}: "
        f"{', '.join(names)}"
    )
    return DONE


def demo(arguments: Namespace) -> int:
    from jaxchar import simulation

    options = _fitting(arguments, 1)
    made = simulation.simulate(name="demo", **_given(arguments, ["seed"]))
    from jaxchar import api  # Only now, since it is slow to import.

    result = api.fit(made.record, model=RECOMMENDED, **options)
    simulation.save_simulation(made, Path(arguments.out) / "simulated", overwrite=True)
    print(f"The simulated record has {len(made.true_fires)} true local fires.")
    return _conclude(result, arguments)
