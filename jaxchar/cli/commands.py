"""One function for each command. Each imports late, since JAX and the report are slow to load."""

import contextlib
import dataclasses
import functools
import importlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxchar import pool
from jaxchar.errors import InputError
from jaxchar.machine import MOST_JOBS, collect_often, cores, may_use_gpu, nothing_collected
from jaxchar.methods import DEFAULT, configured
from jaxchar.options import HostOptions, PeriodOptions, ReadingOptions, StudyOptions
from jaxchar.options.kinds import declared, take
from jaxchar.output.text import csv_text
from jaxchar.records import Record, read_records, read_sites
from jaxchar.records.gathering import survey
from jaxchar.records.record import SiteTables
from jaxchar.records.samples import Reading
from jaxchar.results.folders import locked

if TYPE_CHECKING:
    import pandas as pd

    from jaxchar.api import Result

DONE, BAD_INPUT, NOT_CONVERGED = 0, 2, 3

_FIGURES_PER_RECORD = 4
_RECORDS_WORTH_A_JAX = 16  # For each helper, which must load or compile the programs itself.


class Call(NamedTuple):
    """`options` are those given, by their names in Python."""

    options: dict[str, Any]
    owns_process: bool

    def pop_reading(self) -> dict[str, Any]:
        names = declared(ReadingOptions, self.options)
        return {name: self.options.pop(name) for name in names}


def complain(error: object) -> None:
    print(f"jaxchar: error: {error}", file=sys.stderr)


def _start_helpers(call: Call, records: int, uses_jax: bool = False) -> None:
    has_figures = call.options.get("report", True)
    if call.owns_process and (has_figures or records > 1):
        from jaxchar.output.figures import warm_up

        if records > 1:  # They fit and save too, so they begin with all that imported.
            importlib.import_module("jaxchar.api")
        number = min(records * (_FIGURES_PER_RECORD if has_figures else 1), cores(), MOST_JOBS)
        start_jax = None
        is_large = uses_jax and number > 1 and records >= _RECORDS_WORTH_A_JAX * number
        if is_large and not may_use_gpu(call.options.get("device", "auto")):
            importlib.import_module("jaxchar.sampling.runtime.process")
            start_jax = functools.partial(_start_jax, "cpu", HostOptions(), keep_programs=True)
        if records > _RECORDS_WORTH_A_JAX:
            collect_often()
        pool.start_helpers(number, warm_up if has_figures else None, start_jax)


def _start_jax(device: str | None, hosts: HostOptions, keep_programs: bool = False) -> None:
    from jaxchar.sampling.runtime.process import prepare_process

    prepare_process(device, hosts, keep_programs)


def _fitting(call: Call, records: int) -> dict[str, Any]:
    """Options for the library, with JAX made ready if it is needed."""
    hosts = take(HostOptions, call.options)
    method = configured(call.options.get("model", DEFAULT), call.options)  # Before slow imports.
    _start_helpers(call, records, method.uses_jax and not hosts.coordinator)
    with nothing_collected() if call.owns_process else contextlib.nullcontext():
        if method.uses_jax or hosts.coordinator:
            _start_jax(method.device, hosts, call.owns_process)
        importlib.import_module("jaxchar.api")
    return {"progress": True} | call.options


def _conclude(result: "Result", call: Call) -> int:
    print(result)
    _say_if_a_shard(call)
    folder = call.options["out"]
    page = Path(folder) / "report.html"
    print(f"Open {page}" if page.exists() else f"Saved in {folder}. jaxchar report draws them.")
    for failure in result.run["failures"]:
        complain(f"not fitted: {failure}")
    if result.run["failures"]:
        return BAD_INPUT
    return DONE if result.converged else NOT_CONVERGED


def _conclude_study(table: "pd.DataFrame", call: Call) -> int:
    from jaxchar.results import storage, studies

    print(studies.overview(table))
    _say_if_a_shard(call)
    print(f"Each lake is a row of {Path(call.options['out']) / storage.STUDY_FILE}")
    return DONE if "converged" not in table or table["converged"].all() else NOT_CONVERGED


def _say_if_a_shard(call: Call) -> None:
    if "shard" in call.options:
        print(f"This is shard {call.options['shard']} alone. When all are done, run jaxchar merge.")


def _records(call: Call) -> tuple[list[Record], list[str]]:
    """Those that can be read, and why each other cannot."""
    records, failures, reading = [], [], call.pop_reading()

    def fail(error: InputError) -> None:
        complain(error)
        failures.append(str(error))

    for path in call.options.pop("records"):
        try:
            records += read_records(path, on_error=fail, **reading)
        except InputError as error:
            fail(error)
    if records and (name := call.options.pop("name", None)) is not None:
        if len(records) > 1 or not name.strip():
            raise InputError(f"--name gives one record a name, and there are {len(records)}.")
        records = [dataclasses.replace(records[0], name=name, title="")]
    return records, failures


def example(call: Call) -> int:
    from jaxchar.simulation.examples import copy_examples

    print(f"Wrote to {call.options['out']}: {', '.join(copy_examples(Path(call.options['out'])))}")
    return DONE


def check(call: Call) -> int:
    reading, periods = take(Reading, call.options), take(PeriodOptions, call.options)
    sites = SiteTables(call.options["record"], reading)
    if reading.site is None and len(sites) > 1:
        table = survey(dict(iter(sites)))
        print(csv_text(table), end="", flush=True)
        suit = table["suits_peak_analysis"].sum()
        print(f"{suit} of {len(sites)} records suit peak analysis.", file=sys.stderr)
    record = sites.record(reading.site)
    if periods.age_range:
        record = record.between(*periods.age_range)
    print(repr(record)[1:-1], *record.notes, sep="\n", file=sys.stderr)
    samples = record.to_frame().to_csv(index=False, float_format="%.12g", lineterminator="\n")
    print(samples, end="", flush=True)
    return DONE


def compare(call: Call) -> int:
    records, failures = _records(call)
    if not records:
        return BAD_INPUT
    options = _fitting(call, len(records))
    from jaxchar import api

    return _conclude(api.compare(records, failures=failures, **options), call)


def fit(call: Call) -> int:
    records, failures = _records(call)
    if not records:
        return BAD_INPUT
    options = _fitting(call, len(records))
    from jaxchar.api.fits import fit_leaving_tables

    return _conclude(fit_leaving_tables(records, failures, False, options), call)


def network(call: Call) -> int:
    sites = read_sites(call.options.pop("sites"), **call.pop_reading())
    options = _fitting(call, len(sites))
    from jaxchar import api

    return _conclude(api.fit_network(sites, **options), call)


def composite(call: Call) -> int:
    from jaxchar import api

    return _conclude(api.composite(**call.options), call)


def report(call: Call) -> int:
    from jaxchar.results import manifest, storage

    folder = Path(call.options["folder"])
    _start_helpers(call, len(manifest.read_run(folder).get("records", ())))
    with locked(folder):
        edits = storage.redraw(folder, call.options.get("log_axis"))
    print(*edits, f"Open {folder / 'report.html'}", sep="\n")
    return DONE


def merge(call: Call) -> int:
    from jaxchar import api
    from jaxchar.results.manifest import read_run

    runs = [read_run(Path(shard)) for shard in call.options["shards"]]
    if records := sum(len(run.get("records", ())) for run in runs):
        _start_helpers(call, records)
    if isinstance(merged := api.merge(**call.options), api.Result):
        return _conclude(merged, call)
    return _conclude_study(merged, call)


def study(call: Call) -> int:
    settings = take(StudyOptions, dict(call.options))  # Before the slow imports.
    _start_jax(settings.device, HostOptions())
    from jaxchar.study import run_study

    return _conclude_study(run_study(**call.options), call)


def simulate(call: Call) -> int:
    from jaxchar import simulation

    options = call.options
    given = {name: options[name] for name in declared(simulation.Scenario, options)}
    scenario, seed = simulation.Scenario(**given), options.get("seed", 0)
    if (lakes := options.get("lakes", 1)) == 1:
        made = simulation.simulate(scenario, seed=seed)
    else:
        made = simulation.simulate_network(lakes, scenario, seed=seed)
    names = simulation.save_simulation(made, options["out"], overwrite="overwrite" in options)
    fires = len(made.true_fires)
    print(f"Simulated {fires} local fires. Wrote to {options['out']}: {', '.join(names)}")
    return DONE


def demo(call: Call) -> int:
    from jaxchar import simulation

    options = _fitting(call, 1)
    made = simulation.simulate(name="demo", seed=options.get("seed", 0))
    from jaxchar import api

    result = api.fit(made.record, **options)
    simulation.save_simulation(made, Path(options["out"]) / "simulated", overwrite=True)
    print(f"The simulated record has {len(made.true_fires)} true local fires.")
    return _conclude(result, call)
