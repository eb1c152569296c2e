"""The shards of a job array, checked and joined into the files of one run."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxchar.errors import InputError
from jaxchar.history.findings import Findings, combine, is_whole
from jaxchar.output import folders, storage
from jaxchar.output.checkpoints import fingerprint
from jaxchar.records.tables import PathLike
from jaxchar.shards import Shard

_MOST_NAMED = 10


class SavedShard(NamedTuple):
    folder: Path
    run: dict[str, Any]
    shard: Shard
    job: dict[str, Any]


def describe_shard(shard: Shard, job: Mapping[str, Any], **others: Any) -> dict[str, Any]:
    """For run.json. `job` is the whole run's, which every shard must share."""
    return {"number": shard.number, "total": shard.total, "job": dict(job), **others}


def checked_shards(paths: Iterable[PathLike], out: PathLike) -> list[SavedShard]:
    """In order. They are whole, unedited, of one job, and all of it, each once."""
    if not (given := [_opened(Path(path), Path(out)) for path in paths]):
        raise InputError("Give the folder of each shard.")
    first, seen = given[0], dict[int, Path]()
    for one in given:
        if one.shard.total != first.shard.total:
            raise InputError(
                f"{one.folder} is shard {one.shard} and {first.folder} is shard {first.shard}: "
                "they were not divided alike."
            )
        if changed := _differences(first.job, one.job):
            raise InputError(
                f"{one.folder} and {first.folder} are not shards of one run. They differ in: "
                f"{', '.join(changed)}."
            )
        if one.shard.number in seen:
            raise InputError(
                f"{one.folder} and {seen[one.shard.number]} overlap: both are shard {one.shard}."
            )
        seen[one.shard.number] = one.folder
    if missing := [n for n in range(1, first.shard.total + 1) if n not in seen]:
        named = ", ".join(f"{n}/{first.shard.total}" for n in missing[:_MOST_NAMED])
        more = f", and {len(missing) - _MOST_NAMED} more" * (len(missing) > _MOST_NAMED)
        raise InputError(f"These shards are missing: {named}{more}. Run them, and give all.")
    return sorted(given, key=lambda one: one.shard)


def _opened(folder: Path, out: Path) -> SavedShard:
    if folder.resolve() == out.resolve():
        raise InputError(f"{out}: this is one of the shards. Merge them into another folder.")
    run = storage.read_run(folder)
    if "shard" not in run:
        raise InputError(f"{folder}: is no shard: these results were made without --shard.")
    if not is_whole(run):
        raise InputError(f"{folder}: this shard is unfinished. Carry it on with --resume.")
    try:
        about = run["shard"]
        shard, job = Shard(int(about["number"]), int(about["total"])), dict(about["job"])
        changed = storage.changed_tables(folder, run)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{folder / storage.RUN_FILE}: damaged ({error!r}).") from error
    if changed:
        raise InputError(
            f"{folder / changed[0]}: is missing, or is not as jaxchar wrote it. Run shard {shard} "
            "again."
        )
    return SavedShard(folder, run, shard, job)


def _differences(first: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    changed = [name for name in {**first, **other} if first.get(name) != other.get(name)]
    # The order decides which shard has which.
    is_in_order = list(first.get("input records", ())) == list(other.get("input records", ()))
    return changed or ([] if is_in_order else ["the order of the records"])


def merge_fits(
    shards: Sequence[SavedShard], out: PathLike, *, overwrite: bool, report: bool
) -> Findings:
    """Draws are copied from file to file, and are not among the findings."""
    job = shards[0].job
    place = {name: number for number, name in enumerate(job["input records"])}
    errors = {k: v for one in shards for k, v in one.run["shard"]["not_fitted"].items()}
    failures = [*shards[0].run["shard"]["not_read"], *(errors[n] for n in place if n in errors)]
    if not (fitted := [one.folder for one in shards if one.run["records"]]):
        raise InputError("\n".join(["No shard has a fitted record.", *failures]))
    found = combine([storage.load(folder, draws=False) for folder in fitted])

    def in_order(table: pd.DataFrame) -> pd.DataFrame:
        return table.sort_values(
            "record", key=lambda names: names.map(place), kind="stable", ignore_index=True
        )

    records = {name: found.run["records"][name] for name in place if name not in errors}
    run = {name: value for name, value in found.run.items() if name != "shard"}
    run |= {"records": records, "failures": failures, "job_sha256": fingerprint(job)}
    tables = {name: in_order(table) for name, table in found.tables.items()}
    found = dataclasses.replace(found, tables=tables, run=run)
    draws = {
        name: folders.inside(one.folder, file)
        for one in shards
        for name, file in one.run["files"]["draws"].items()
    }
    if lost := [file for file in draws.values() if not file.is_file()]:
        raise InputError(f"{lost[0]}: is missing. Run its shard again.")
    storage.save(found, out, overwrite=overwrite, report=report, draw_files=draws)
    return found
