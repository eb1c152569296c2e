import contextlib
import gc
import importlib.util
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from jaxtyping import install_import_hook
from scipy.sparse import csgraph, csr_array

ROOT = Path(__file__).parent.parent

# Subprocesses inherit these, so the whole suite compiles each kernel once.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(ROOT / ".pytest_cache" / "jax"))
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["JAX_NUMPY_DTYPE_PROMOTION"] = "strict"
# A fit sets this if it is the first to use JAX, and the tests' order must not matter.
ROLLED_LOOPS = "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling"
os.environ["JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS"] = "false"  # They slow each lowering.
gc.set_threshold(50_000)  # As the command does: tracing makes many objects, and little garbage.
os.environ["MPLBACKEND"] = "agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"

_CHECKER = "beartype.beartype(conf=beartype.BeartypeConf(is_pep484_tower=True))"
# What --backend runs. They need only what a fit needs, and pytest.
KERNEL_TESTS = {
    "test_lake_kernel.py",
    "test_network_kernel.py",
    "test_network_ladders.py",
    "test_own_terms.py",
    "test_pulse_filter.py",
    "test_tuning.py",
    "test_whole_fit.py",
}

# Fits of the small record that skip the search.
PENALTIES = (50.0, 1e7)
QUICK = ("--penalties", *map(str, PENALTIES), "--quiet")


def command(*arguments):
    return [sys.executable, "-m", "jaxchar", *map(str, arguments)]


def run_apart(*arguments, **options):
    return subprocess.run(command(*arguments), capture_output=True, text=True, **options)


def run(*arguments, cwd="."):
    """The command line in this process, which saves importing JAX and tracing the kernel again."""
    from jaxchar.cli import main

    out, err = io.StringIO(), io.StringIO()
    with contextlib.chdir(cwd), contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main(list(map(str, arguments)))
    return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue())


def matches(true, listed, record):
    """How many fires pair off, one to one, within 25 years or two samples."""
    tolerance = max(25, 2 * np.median(record.duration))
    near = np.abs(np.subtract.outer(np.array(true), np.array(listed))) <= tolerance
    return int((csgraph.maximum_bipartite_matching(csr_array(near)) >= 0).sum())


def pytest_addoption(parser):
    parser.addoption(
        "--backend",
        choices=["cpu", "gpu"],
        help="run the kernels' tests, the slow ones too, on this device and in one process",
    )


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config):
    """The defaults that `addopts` cannot give, since they depend on --backend or need xdist."""
    option = config.option
    if option.backend:
        option.numprocesses = 0
        option.markexpr = "" if option.markexpr == "not slow" else option.markexpr
    elif config.pluginmanager.hasplugin("xdist") and not hasattr(config, "workerinput"):
        option.numprocesses = 2 if option.numprocesses is None else option.numprocesses
        option.dist = "loadfile" if option.dist == "no" else option.dist


def pytest_configure(config):
    backend = config.option.backend
    if backend == "gpu":
        _use_the_gpu()
    else:
        os.environ["JAX_PLATFORMS"] = "cpu"  # Or the tests' many processes would share a card.
        # The tests spend more time compiling than running.
        os.environ.setdefault("XLA_FLAGS", f"--xla_backend_optimization_level=1 {ROLLED_LOOPS}")
    # A node's image may lack beartype and Hypothesis, and the kernels' tests do without.
    if not backend or importlib.util.find_spec("beartype"):
        # Checks every annotated shape and dtype, at each call and as each function is traced.
        install_import_hook(["jaxchar.model", "jaxchar.sampling", "jaxchar.study"], _CHECKER)
    if not backend:
        from hypothesis import settings

        settings.register_profile(
            "seeded", derandomize=True, database=None, deadline=None, max_examples=60
        )
        settings.load_profile("seeded")


def _use_the_gpu():
    import jax

    try:
        jax.config.update("jax_default_device", jax.devices("gpu")[0])
    except RuntimeError as error:
        raise pytest.UsageError(f"--backend gpu: JAX finds no GPU. It says: {error}") from error


def pytest_ignore_collect(collection_path, config):
    if config.option.backend and collection_path.match("test_*.py"):
        return collection_path.name not in KERNEL_TESTS or None
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "data" in item.fixturenames:
            item.add_marker("public_records")


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("JAXCHAR_SHARED", ROOT.parent / "shared")) / "data"
    if not folder.is_dir():
        pytest.skip(
            "the public records are absent; set JAXCHAR_SHARED to the folder that has data/"
        )
    return folder


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    from jaxchar import read_record

    path = tmp_path_factory.mktemp("records") / "lake_charData.csv"

    def read(content, **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_record(path, **options)

    return read


@pytest.fixture(scope="session")
def small():
    from jaxchar.simulation import Scenario, simulate

    return simulate(Scenario(years=1200), seed=3, name="small")


@pytest.fixture(scope="session")
def small_file(small, tmp_path_factory):
    from jaxchar.simulation import save_simulation

    folder = tmp_path_factory.mktemp("small")
    save_simulation(small, folder)
    return folder / "small_charData.csv"


@pytest.fixture(scope="session")
def small_fit(small):
    import jaxchar

    return jaxchar.fit(small.record, penalties=PENALTIES)


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield
