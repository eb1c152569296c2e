"""A run in progress: its checkpoints, in a hidden folder, and a batch's finished records."""

import contextlib
import hashlib
import json
import shutil
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jaxchar.errors import InputError
from jaxchar.history.findings import Findings
from jaxchar.options import RunOptions
from jaxchar.output.text import file_stems
from jaxchar.records import Record
from jaxchar.records.known_fires import KnownFires
from jaxchar.records.tables import PathLike
from jaxchar.results import folders, storage
from jaxchar.results.manifest import RUN_FILE, read_run, saved_run
from jaxchar.results.saved_tables import join_tables, with_saved_tables
from jaxchar.version import __version__

_FINISHED = "records-so-far"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def fingerprint(job: Mapping[str, Any]) -> str:
    return _digest(json.dumps(job).encode())


def describe_job(
    settings: Mapping[str, Any],
    records: Sequence[Record],
    known: Mapping[str, KnownFires] | None = None,
) -> dict[str, Any]:
    """Everything that must be the same for a run to be resumed."""
    inputs = {}
    for record in records:
        model = record.age_model
        columns = () if model is None else (model.depth, model.lower, model.upper, model.draws)
        ages = b"".join(column.tobytes() for column in columns if column is not None)
        inputs[record.name] = [record.fingerprint(), _digest(ages), record.measure, record.unit]
        for name, values in (*record.classes.items(), ("shapes", record.shapes)):
            if values is not None:
                inputs[record.name] += [name, _digest(values.tobytes())]
    fires = {
        name: _digest(np.array([dates.age, dates.error, dates.metres]).tobytes())
        for name, dates in (known or {}).items()
    }
    return {
        "jaxchar version": __version__,
        "input records": inputs,
        "known fires": fires,
        **settings,
    }


def differences(job: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    return sorted(name for name in {**job, **other} if job.get(name) != other.get(name))


class CheckpointFolder:
    def __init__(self, results: PathLike, job: Mapping[str, Any], *, writable: bool) -> None:
        self._results, self._job, self._writable = Path(results), dict(job), writable
        self._folder = self._results / ".checkpoint"
        self._job_file = self._folder / "job.json"
        self._resumed = False
        self._stems = file_stems(job["input records"])
        self.fingerprint = fingerprint(job)

    def is_finished(self) -> bool:
        """Whether the results of this very job are already saved."""
        return saved_run(self._results).get("job_sha256") == self.fingerprint

    def remove_leftovers(self) -> None:
        """Those of this job, if it was killed as it saved. Another job's checkpoint stays."""
        job = _digest(self._job_file.read_bytes()) if self._job_file.exists() else None
        if self._writable and job in (None, self.fingerprint):
            self.remove()

    def open(self, run: RunOptions, inputs: Sequence[PathLike], tables: Sequence[str]) -> None:
        """Check that the job may run here. With nothing to resume, it starts afresh."""
        if run.resume and self._job_file.exists():
            self._refuse_changes()
            self._resumed = True
            return
        if not self._writable:
            return
        results = self._results
        if run.resume and not run.overwrite and (results / RUN_FILE).exists():
            raise InputError(
                f"{results}: cannot resume: its results came from different inputs or "
                "settings. Choose another folder, or replace them with --overwrite."
            )
        storage.check_free(
            results,
            tables,
            overwrite=run.overwrite,
            inputs=inputs,
            records=self._stems,
            settings=self._job,
        )
        is_begun = any(self._folder.glob("*.npz")) or (results / _FINISHED).exists()
        if is_begun and self._job_file.exists() and not run.overwrite:
            raise InputError(
                f"{results}: holds an unfinished run. Carry on with --resume, or start again with "
                "--overwrite."
            )
        self.remove()
        folders.refuse_replacing(results, [_FINISHED], (), overwrite=True)
        with folders.writing(self._results), self._replacing(self._job_file) as file:
            file.write(json.dumps(self._job).encode())

    def load(self, name: str) -> dict[str, np.ndarray] | None:
        path = self._path(name)
        if not (self._resumed and path.exists()):
            return None
        try:
            with np.load(path) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path}: the checkpoint is damaged. Start again with --overwrite."
            ) from error

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        if self._writable:
            with folders.writing(self._folder), self._replacing(self._path(name)) as file:
                np.savez(file, **arrays)

    def part(self, record: str) -> Path:
        """Where one record's results wait until the whole batch is saved."""
        return self._results / _FINISHED / self._stems[record]

    def with_parts_tables(self, findings: Findings) -> Findings:
        """A batch's, which were never all in memory."""
        parts = {name: self.part(name) for name in findings.run["records"]}
        shutil.rmtree(joined := self._folder / "joined", ignore_errors=True)
        with folders.writing(self._results):
            return with_saved_tables(findings, join_tables(parts, findings.run, joined))

    def has_part(self, record: str) -> bool:
        """Whether an earlier run finished this record."""
        folders.finish_transaction(part := self.part(record))
        is_saved = self._resumed and (part / RUN_FILE).exists()
        return is_saved and "out_of_time" not in read_run(part)["records"][record]

    def finish_empty(self, run: Mapping[str, Any]) -> None:
        """A shard whose every record failed must say so, or the others could not be merged."""
        if self._writable:
            nothing = Findings({}, {}, {**run, "job_sha256": self.fingerprint})
            storage.save(nothing, self._results, overwrite=True, report=False)
            self.remove()

    def remove(self) -> None:
        """A finished record's folder stays if the user has put a file in it."""
        finished = self._results / _FINISHED
        with contextlib.suppress(OSError):
            for part in finished.glob("*/") if self._job_file.exists() else ():
                written = [RUN_FILE, *saved_run(part).get("files", {}).get("all", ())]
                if all(name in written or name[0] == "." for name in folders.files_in(part)):
                    part.rename(self._folder / f"part-{part.name}")  # A kill then leaves no half.
            finished.rmdir()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _path(self, name: str) -> Path:
        return self._folder / f"{_digest(name.encode(errors='replace'))[:16]}.npz"

    @contextlib.contextmanager
    def _replacing(self, path: Path) -> Iterator[BinaryIO]:
        self._folder.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        try:
            with partial.open("wb") as file:
                yield file
            folders.flush(partial)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def _refuse_changes(self) -> None:
        try:
            saved = json.loads(self._job_file.read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise InputError(f"{self._job_file}: damaged. Start again with --overwrite.") from error
        if changed := differences(saved, self._job):
            raise InputError(
                f"{self._results}: cannot resume, because these have changed: "
                f"{', '.join(changed)}. "
                "Restore them, or start again with --overwrite and without --resume."
            )
