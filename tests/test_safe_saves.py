"""A save leaves all the old results or all the new, whatever fails."""

import _thread
import errno
import itertools
import os
import shutil
import signal
import threading
import time
from pathlib import Path

import pytest

import jaxchar
from jaxchar import InputError
from jaxchar.methods import configured
from jaxchar.results import folders
from jaxchar.sampling.session import Progress, Session, side_by_side
from scripts import run as installer
from tests.conftest import run
from tests.test_output import SAVED, contents

OLD = {"a.csv": b"old a", "gone.csv": b"old", "figures/x.png": b"old x", "mine.txt": b"mine"}
NEW = {"a.csv": b"new a", "added.csv": b"new", "figures/x.png": b"new x"}
AFTER = NEW | {"mine.txt": b"mine"}
STEPS = ("replace", "rename", "mkdir", "fsync", "unlink", "rmdir")


class Killed(BaseException):
    pass


def write(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def visible(folder):
    return {name: data for name, data in contents(folder).items() if not name.startswith(".")}


@pytest.mark.parametrize("fault", [PermissionError(13, "denied"), KeyboardInterrupt(), Killed()])
def test_a_failure_at_every_step(tmp_path, monkeypatch, fault):
    outcomes = []
    for failing in itertools.count():
        write(folder := tmp_path / str(failing) / "results", OLD)
        calls, message = itertools.count(), ""

        def faulty(real, calls=calls, failing=failing):
            def call(*arguments, **options):
                number = next(calls)
                if number == failing or (isinstance(fault, Killed) and number > failing):
                    raise fault
                return real(*arguments, **options)

            return call

        with monkeypatch.context() as patch:
            for step in STEPS:
                patch.setattr(os, step, faulty(getattr(os, step)))
            try:
                with folders.transaction(folder, OLD.keys() - {"mine.txt"}, rescue=True) as staging:
                    write(staging, NEW)
            except (InputError, OSError, KeyboardInterrupt, Killed) as error:
                message = str(error)
        assert isinstance(fault, Killed) or visible(folder) in (OLD, AFTER), failing
        folders.finish_transaction(folder)
        assert visible(folder) in ([OLD] if "intact" in message else [OLD, AFTER]), failing
        if "results-new" in message:
            assert contents(folder.with_name("results-new")) == NEW
        outcomes.append(visible(folder) == AFTER)
        if next(calls) <= failing:
            break
    assert len(outcomes) > 20
    assert not outcomes[0]
    assert outcomes[-1]


def lock(monkeypatch, path):
    """As Windows does for a file that Excel holds."""

    def guarded(real):
        def call(*arguments, **options):
            if any(Path(one) == path for one in arguments):
                raise PermissionError(errno.EACCES, "Permission denied", str(path))
            return real(*arguments, **options)

        return call

    for step in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, step, guarded(getattr(os, step)))


def test_a_table_open_in_excel_costs_neither_result(small_file, tmp_path, monkeypatch):
    folder = shutil.copytree(SAVED / "format1-pulses", tmp_path / "results")
    arguments = ("fit", small_file, "--model", "pulses", "--out", folder, "--no-report")
    with monkeypatch.context() as patch:
        lock(patch, folder / "summary.csv")
        done = run(*arguments, "--overwrite")
    assert done.returncode == 2
    assert "summary.csv: cannot be replaced" in done.stderr
    assert "results-new" in done.stderr
    assert visible(folder) == contents(SAVED / "format1-pulses")
    assert jaxchar.load(tmp_path / "results-new").summary["record"].tolist() == ["small"]
    assert run(*arguments, "--overwrite", "--resume").returncode == 0
    assert contents(folder) == contents(tmp_path / "results-new")


def test_full_disk_leaves_earlier_results_whole(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    folder = shutil.copytree(SAVED / "format1", tmp_path / "results")
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(InputError, match="No space left"):
        jaxchar.load(SAVED / "format1-pulses").save(folder, overwrite=True)
    assert contents(folder) == contents(SAVED / "format1")


@pytest.fixture
def ctrl_c():
    """A shell starts background jobs with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_stops_a_batch_without_a_signal_to_wake_it(ctrl_c):
    """`interrupt_main` wakes no waiting thread, like Ctrl-C on Windows."""
    finished, once = [], threading.Lock()

    def work(item, session):
        for step in range(500):
            if step == 20 and once.acquire(blocking=False):
                _thread.interrupt_main()
            time.sleep(0.01)
            session.report(Progress("sampling", step, None))
        finished.append(item)

    session = Session(configured("pulses", {}))
    if session.executor.concurrent_jobs == 1:
        pytest.skip("one core runs a batch in the main thread")
    with pytest.raises(KeyboardInterrupt):
        side_by_side(work, range(8), session, "records")
    assert not finished


@pytest.mark.parametrize(
    ("system", "machine", "words"),
    [("Darwin", "x86_64", "Intel Macs"), ("Windows", "ARM64", "wsl"), ("Darwin", "arm64", None)],
)
def test_computers_without_jax_are_told_so(monkeypatch, system, machine, words):
    monkeypatch.setattr(installer.platform, "system", lambda: system)
    monkeypatch.setattr(installer.platform, "machine", lambda: machine)
    if words is None:
        assert installer.why_jax_is_missing() is None
    else:
        with pytest.raises(SystemExit, match=words):
            installer.main("demo")
