"""The shards of a job array: each task's share, and joining them into the files of one run."""

import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from jaxchar.errors import InputError
from jaxchar.history.findings import Findings, is_whole
from jaxchar.records.tables import PathLike
from jaxchar.results import folders, manifest, storage
from jaxchar.results.checkpoints import differences, fingerprint
from jaxchar.results.saved_tables import held, join_tables, read_saved, with_saved_tables

Item = TypeVar("Item")


_MOST_NAMED = 10


class Shard(NamedTuple):
    """Number `number` of `total`, from 1. It takes every `total`th item, from its own place."""

    number: int
    total: int

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    def items_of(self, items: Sequence[Item], what: str) -> list[Item]:
        if self.total > len(items):
            raise InputError(
                f"--shard {self} asks for more shards than the {len(items)} {what} that there are."
            )
        return list(items[self.number - 1 :: self.total])


def as_shard(given: object) -> Shard:
    """From `I/N`. Shard 0 is shard N, so that an array's tasks may count from 0 or from 1."""
    if match := re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", str(given)):
        number, total = map(int, match.groups())
        if number <= total and total > 0:
            return Shard(number or total, total)
    raise InputError(f"--shard must be I/N, with I from 1 to N, as in 3/8; not {given!r}.")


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
    for other in given:
        _refuse_mismatch(first, other)
        if other.shard.number in seen:
            raise InputError(
                f"{other.folder} and {seen[other.shard.number]} overlap: both are shard "
                f"{other.shard}."
            )
        seen[other.shard.number] = other.folder
    if missing := [n for n in range(1, first.shard.total + 1) if n not in seen]:
        named = ", ".join(f"{n}/{first.shard.total}" for n in missing[:_MOST_NAMED])
        if len(missing) > _MOST_NAMED:
            named += f", and {len(missing) - _MOST_NAMED} more"
        raise InputError(f"These shards are missing: {named}. Run them, and give all.")
    return sorted(given, key=lambda saved: saved.shard)


def _refuse_mismatch(first: SavedShard, other: SavedShard) -> None:
    if other.shard.total != first.shard.total:
        raise InputError(
            f"{other.folder} is shard {other.shard} and {first.folder} is shard {first.shard}: "
            "they were not divided alike."
        )
    changed = differences(first.job, other.job)
    orders = [list(saved.job.get("input records", ())) for saved in (first, other)]
    if not changed and orders[0] != orders[1]:  # The order decides which shard has which.
        changed = ["the order of the records"]
    if changed:
        raise InputError(
            f"{other.folder} and {first.folder} are not shards of one run. They differ in: "
            f"{', '.join(changed)}."
        )


def _opened(folder: Path, out: Path) -> SavedShard:
    if folder.resolve() == out.resolve():
        raise InputError(f"{out}: this is one of the shards. Merge them into another folder.")
    run = manifest.read_run(folder)
    if "shard" not in run:
        raise InputError(f"{folder}: is no shard: these results were made without --shard.")
    if not is_whole(run):
        raise InputError(f"{folder}: this shard is unfinished. Carry it on with --resume.")
    try:
        about = run["shard"]
        shard, job = Shard(int(about["number"]), int(about["total"])), dict(about["job"])
        changed = manifest.changed_files(folder, run["files"]["sha256"], ".csv", ".nc")
        changed += _other_lakes_draws(folder, run["files"])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{folder / manifest.RUN_FILE}: damaged ({error!r}).") from error
    if changed:
        raise InputError(
            f"{folder / changed[0]}: is missing, or is not as jaxchar wrote it. Run shard {shard} "
            "again."
        )
    return SavedShard(folder, run, shard, job)


def _other_lakes_draws(folder: Path, files: Mapping[str, Any]) -> list[str]:
    """Format 2 has no checksum of draws, so those are opened, and must hold the record's counts."""
    unchecked = {
        r: file for r, file in files.get("draws", {}).items() if file not in files["sha256"]
    }
    if not unchecked:
        return []
    counts = storage.load(folder, draws=False).tables["intervals"].groupby("record")["count"]
    wrong = []
    for record, file in unchecked.items():
        observed = read_saved(storage.read_draws, folder, file)["observed_data"]["count"]
        if observed.to_numpy().tolist() != counts.get_group(record).tolist():
            wrong.append(file)
    return wrong


def merge_fits(
    shards: Sequence[SavedShard], out: PathLike, *, overwrite: bool, report: bool
) -> Findings:
    """Draws are copied from file to file, and are not among the findings."""
    job = shards[0].job
    place = {name: number for number, name in enumerate(job["input records"])}
    errors = {k: v for saved in shards for k, v in saved.run["shard"]["not_fitted"].items()}
    failures = [*shards[0].run["shard"]["not_read"], *(errors[n] for n in place if n in errors)]
    if not (fitted := [saved for saved in shards if saved.run["records"]]):
        raise InputError("\n".join(["No shard has a fitted record.", *failures]))
    holder = {name: saved for saved in fitted for name in saved.run["records"]}
    records = {name: holder[name].run["records"][name] for name in place if name not in errors}
    run = {name: value for name, value in fitted[0].run.items() if name not in ("shard", "files")}
    run |= {"records": records, "failures": failures, "job_sha256": fingerprint(job)}
    draws = {
        name: folders.inside(saved.folder, file)
        for saved in shards
        for name, file in saved.run["files"]["draws"].items()
    }
    with folders.writing(Path(out)), tempfile.TemporaryDirectory() as joined:
        tables = join_tables({name: holder[name].folder for name in records}, run, Path(joined))
        findings = with_saved_tables(Findings({}, {}, run), tables)
        storage.save(findings, out, overwrite=overwrite, report=report, draw_files=draws)
        return held(findings)
