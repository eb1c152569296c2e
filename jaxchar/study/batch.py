"""A simulation study over a grid of designs, whole or as one shard: `jaxchar study`."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, UInt32

from jaxchar.machine import is_lead_process
from jaxchar.options import RunOptions, StudyOptions, run_options
from jaxchar.options.kinds import as_json, declared, documented, take
from jaxchar.records import Record
from jaxchar.results import storage, studies
from jaxchar.results.folders import locked
from jaxchar.results.shards import as_shard
from jaxchar.sampling.diagnostics import LEAST_ESS, RHAT_LIMIT
from jaxchar.sampling.runtime.devices import Executor, GroupFunction
from jaxchar.study.episodes import Score, score_fires
from jaxchar.study.pulses import pulses_episodes
from jaxchar.study.simulator import FireRegime, make_slicing, simulate_counts
from jaxchar.study.spline import spline_episodes
from jaxchar.version import __version__

_FITS = {"pulses": pulses_episodes, "spline": spline_episodes}
_COLUMNS = (*Score._fields, "mean_fri", "fri_lower", "fri_upper", "rhat_max", "ess_min")


@documented(run_options("study") | declared(StudyOptions))
def run_study(**options: Any) -> pd.DataFrame:
    """Simulate, fit and score lakes under each design, on every device. A row for each fit.

    A lake's number and the seed decide its fires, so designs are compared on the same ones.
    It writes study.csv and run.json to `out`.
    """
    run = take(RunOptions, options, run_options("study"))
    settings, out, overwrite = StudyOptions(**options), run.out, run.overwrite
    part = None if run.shard is None else as_shard(run.shard)
    lakes: Sequence[int] = range(1, settings.lakes + 1)
    lakes = part.items_of(lakes, "lakes") if part else lakes
    records = {years: make_slicing(settings.years, years) for years in settings.sample_years}
    with locked(out if is_lead_process() else None):
        if out is not None:
            storage.check_free(out, ["study"], overwrite=overwrite)
        table = _scored(settings, lakes, records)
        if out is not None and is_lead_process():
            job = {"jaxchar version": __version__, **as_json(settings)}
            studies.save_study(table, job, part, out, overwrite)
    return table


def _scored(
    settings: StudyOptions, lakes: Sequence[int], records: Mapping[float, Record]
) -> pd.DataFrame:
    executor, tables = Executor(settings.device), []
    cases = list(itertools.product(set(settings.pieces), set(settings.fri), lakes))
    groups = [(_seeds(settings.seed, lake), pieces, fri) for pieces, fri, lake in cases]
    for years, record in records.items():
        with executor.on_own_device():
            rows = executor.map(_one_lake(record, settings.model, executor.generator), groups, ())
        designs = pd.DataFrame(
            [(years, *case) for case in cases], columns=[*studies.DESIGN_COLUMNS, "lake"]
        )
        columns = {
            name: np.array([row[name] for row in rows]) for name in _COLUMNS if name in rows[0]
        }
        tables.append(designs.assign(**columns))
    table = studies.in_order(tables)
    if "rhat_max" in table:
        table["converged"] = (table["rhat_max"] <= RHAT_LIMIT) & (table["ess_min"] >= LEAST_ESS)
    return table


def _seeds(seed: int, lake: int) -> UInt32[np.ndarray, "2 2"]:
    return np.random.SeedSequence([seed, lake]).generate_state(4).reshape(2, 2)


def _one_lake(record: Record, model: str, generator: str) -> GroupFunction:
    def simulate_fit_and_score(group: tuple[Array, Array, Array], _: Any) -> dict[str, Any]:
        seeds, pieces, fri = group
        lake_key = jax.random.wrap_key_data(seeds[0], impl="threefry2x32")
        lake = simulate_counts(lake_key, record, FireRegime(fri, pieces))
        fit_key = jax.random.wrap_key_data(seeds[1], impl=generator)
        episodes = _FITS[model](fit_key, record, lake.count)
        score = score_fires(lake.fires, episodes.age, record)
        values = (*score, *episodes.fri[:3], episodes.rhat_max, episodes.ess_min)
        row = zip(_COLUMNS, values, strict=True)
        return {name: value for name, value in row if value is not None}

    return simulate_fit_and_score
