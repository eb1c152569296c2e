"""What makes the command quick: compiler settings, kept programs, and painters."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

from jaxchar import model as jm
from jaxchar.machine import cores
from jaxchar.sampling.runtime import programs
from tests.conftest import QUICK, ROLLED_LOOPS, ROOT, command, run, run_apart
from tests.test_output import contents

TRACES = []


def scaled(counts, factor):
    TRACES.append(factor)
    return jm.Counts(factor * counts.count, counts.exposure, counts.observed)


@pytest.fixture
def afresh(tmp_path, monkeypatch):
    """Calls `scaled` as a new command would, and says whether it was traced."""
    monkeypatch.setattr(programs, "folder", None)  # So that it is put back.
    programs.keep_in(str(tmp_path / "programs"))

    def call(samples=3, factor=2):
        programs.jit.cache_clear()
        TRACES.clear()
        counts = jax.device_put(jm.make_counts(np.arange(samples), np.ones(samples)))
        assert programs.jit(scaled)(counts, factor).count[2] == 2 * factor
        return bool(TRACES)

    yield call
    jax.config.update("jax_enable_compilation_cache", True)
    compilation_cache.reset_cache()


def test_a_program_is_traced_again_only_if_something_has_changed(afresh, monkeypatch):
    assert [afresh(), afresh()] == [True, False]
    assert afresh(samples=4)
    assert afresh(factor=3)
    with jax.default_matmul_precision("bfloat16"):
        assert afresh()
    assert not afresh()
    monkeypatch.setattr(programs, "_code_digest", lambda: "another version")
    assert afresh()


def test_the_digest_follows_every_source_file(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "jaxchar", copy := tmp_path / "jaxchar")
    digest = programs._code_digest.__wrapped__
    before = digest()
    monkeypatch.setattr(programs, "_PACKAGE", str(copy))
    assert digest() == before
    with (copy / "model/likelihoods/negbin.py").open("a") as file:
        file.write("_LEAST_SIZE = 5.0\n")
    assert digest() != before


def test_a_damaged_or_unwritable_cache_costs_only_time(afresh, tmp_path):
    afresh()
    [file] = (tmp_path / "programs").iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    assert [afresh(), afresh()] == [True, False]
    shutil.rmtree(tmp_path / "programs")
    (tmp_path / "programs").touch()
    assert [afresh(), afresh()] == [True, True]


@pytest.mark.slow
def test_a_truncated_compiled_program_is_replaced_without_a_warning(small_file, tmp_path):
    arguments = ("fit", small_file, "--model", "pulses", "--quiet", "--no-report", "--out")
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")}
    assert run_apart(*arguments, tmp_path / "first", env=environment).returncode == 0
    entry = max(tmp_path.glob("cache/programs/*"), key=lambda path: path.stat().st_size)
    entry.write_bytes(truncated := entry.read_bytes()[:1000])
    done = run_apart(*arguments, tmp_path / "second", env=environment)
    assert (done.returncode, done.stderr) == (0, "")
    assert entry.stat().st_size > len(truncated)


def test_a_program_begun_from_shapes_is_not_traced_again(afresh):
    counts = jax.device_put(jm.make_counts(np.arange(3), np.ones(3)))
    programs.jit.cache_clear()
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), counts)
    assert programs.jit(scaled).ahead(shapes, 2).count.shape == (3,)
    TRACES.clear()
    assert programs.jit(scaled)(counts, 2).count[2] == 4
    assert not TRACES


def test_a_full_cache_drops_what_was_least_lately_used(afresh, tmp_path, monkeypatch):
    afresh(samples=3)
    afresh(samples=4)
    sizes = [file.stat().st_size for file in (tmp_path / "programs").iterdir()]
    monkeypatch.setattr(programs, "CACHE_BYTES", 1.25 * sum(sizes))
    assert not afresh(samples=3)
    afresh(samples=5)
    programs.make_room(str(tmp_path / "programs"))
    assert [afresh(samples=3), afresh(samples=5), afresh(samples=4)] == [False, False, True]


@pytest.mark.skipif(sys.platform == "win32", reason="its folders have no mode")
def test_nobody_else_can_write_to_a_new_cache(afresh, tmp_path):
    afresh()
    assert (tmp_path / "programs").stat().st_mode & 0o077 == 0


def test_an_option_that_xla_does_not_know_is_left_out():
    known = {"xla_cpu_multi_thread_eigen": False}
    assert programs.known(known | {"xla_cpu_no_such_option": 1}) == known


@pytest.mark.parametrize(
    ("given", "is_added"),
    [
        ("", True),
        ("--xla_cpu_ftz=true", True),
        ("flags.txt", False),
        ("--xla_backend_extra_options=a", False),
    ],
)
def test_the_user_s_own_xla_flags_are_kept(given, is_added, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", given)
    with programs.loops_kept_rolled():
        assert os.environ["XLA_FLAGS"] == (f"{given} {ROLLED_LOOPS}".strip() if is_added else given)
    assert os.environ["XLA_FLAGS"] == given


def test_xla_takes_the_option_from_a_fit_that_starts_it():
    code = (
        "import os, jax.extend, jaxchar.sampling; jaxchar.sampling.Executor(); "
        "assert 'XLA_FLAGS' not in os.environ; "
        "options = jax.extend.backend.get_compile_options(1, 1).SerializeAsString(); "
        "assert b'xla_cpu_disable_loop_unrolling' in options"
    )
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment)


@pytest.mark.slow
def test_the_command_s_own_process_writes_the_same_files(small_file, tmp_path):
    other = shutil.copy(small_file, tmp_path / "other.csv")
    arguments = ("fit", small_file, other, "--model", "pulses", "--quiet", "--out")
    assert run(*arguments, tmp_path / "plain").returncode == 0
    assert run_apart(*arguments, tmp_path / "quick").returncode == 0
    assert contents(tmp_path / "quick") == contents(tmp_path / "plain")


@pytest.mark.skipif(sys.platform != "linux" or cores() < 2, reason="it needs two helpers")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "options"), [("fork", QUICK), ("spawn", ("--model", "pulses", "--quiet"))]
)
def test_helpers_with_their_own_jax_fit_a_batch_as_the_command_would(
    small_file, tmp_path, start, options
):
    files = [shutil.copy(small_file, tmp_path / f"lake{number}.csv") for number in range(3)]
    arguments = ("fit", *files, *options, "--no-report", "--out")
    code = (
        "import sys; from jaxchar.cli import commands; from jaxchar.__main__ import run; "
        f"commands._RECORDS_WORTH_A_JAX = 1; commands.pool._START_METHOD = {start!r}; "
        "fitters = {'jaxchar.methods.pulses.lake', 'jaxchar.methods.spline.lake'}; "
        "sys.exit(run() or not fitters.isdisjoint(sys.modules))"  # If it fitted any here.
    )
    subprocess.run([sys.executable, "-c", code, *arguments, tmp_path / "helped"], check=True)
    assert run(*arguments, tmp_path / "plain").returncode == 0
    assert contents(tmp_path / "helped") == contents(tmp_path / "plain")


@pytest.mark.slow
def test_a_second_command_loads_the_spline_s_programs_and_gives_the_same(small_file, tmp_path):
    arguments = ("fit", small_file, *QUICK, "--no-report", "--out")
    for name in ("first", "second"):
        assert run_apart(*arguments, tmp_path / name).returncode == 0
    assert contents(tmp_path / "first") == contents(tmp_path / "second")


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_a_forked_child_gets_threads_of_its_own():
    code = (
        "import os; from jaxchar.pool import threads; threads('fits').submit(int).result(); "
        "child = os.fork(); threads('fits').submit(int).result(20); "
        "os._exit(child and os.waitstatus_to_exitcode(os.wait()[1]))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has painters")
@pytest.mark.parametrize("victim", ["command", "painter"])
@pytest.mark.slow
def test_killing_one_process_strands_no_other(small_file, tmp_path, victim):
    arguments = ("fit", small_file, "--model", "pulses", "--quiet", "--out", tmp_path)
    with subprocess.Popen(command(*arguments), stdout=subprocess.PIPE) as process:
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
        while not (tmp_path / ".checkpoint").exists() and process.poll() is None:
            time.sleep(0.01)
        painters = list(map(int, children.read_text().split()))
        os.kill(painters[0] if victim == "painter" else process.pid, signal.SIGKILL)
        process.communicate(timeout=120)
    deadline = time.monotonic() + 30
    while any(map(is_running, painters)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert set(map(is_running, painters)) == {False}
    if victim == "painter":
        assert process.returncode == 0
        assert (tmp_path / "figures/small.history.pdf").exists()
