"""Compiled functions: the settings of XLA's compiler, and programs kept on disk between commands.

JAX's cache saves compiling, but finds its key by tracing, which takes seconds. These are found by
a digest of jaxchar's source. So only the command line keeps them: a Python program may trace code
of its own.
"""

import contextlib
import functools
import glob
import hashlib
import io
import os
import pickle
import platform
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache

from jaxchar.machine import return_freed_memory

_ONE_CORE = {
    # The groups already fill the cores; XLA's own threads would only contend with them.
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # Or a loop's small steps are handed from thread to thread, which doubles their cost.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # Where the CPU has such registers, one holds a group's 16 lanes.
    "xla_cpu_prefer_vector_width": 512,
    # Calling YNNPACK takes longer than our small products do.
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_EXTRA_OPTIONS = "--xla_backend_extra_options"

_PACKAGE = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
_TRACING = threading.Lock()  # So that groups that start together trace once.
_COMPILERS = ThreadPoolExecutor(3)
_thread = threading.local()

folder: str | None = None  # Where programs are kept, if anywhere.


@functools.cache
def one_core_options() -> dict[str, Any]:
    return _known(_ONE_CORE)


@functools.cache
def quick_options(level: int) -> dict[str, Any]:
    """For what takes longer to compile than to run. XLA's older emitters take half the time."""
    return {"xla_backend_optimization_level": level} | _known(
        {"xla_cpu_use_fusion_emitters": False}
    )


def _known(options: dict[str, Any]) -> dict[str, Any]:
    """Those that this version of XLA knows: its options come and go."""
    if _accepts(options):
        return options
    return {name: value for name, value in options.items() if _accepts({name: value})}


def _accepts(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: ()).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


@contextlib.contextmanager
def loops_kept_rolled() -> Iterator[None]:
    """For starting JAX. LLVM would unroll a loop over 16 lanes, and then fail to vectorise it.

    XLA reads this option only from the environment, and only as JAX starts its devices. It then
    holds for the whole process; if they have already started, nothing changes.
    """
    given = os.environ.get("XLA_FLAGS")
    flags = (given or "").strip()
    # XLA reads anything but a flag as the name of a file of flags.
    if _EXTRA_OPTIONS not in flags and flags[:1] in ("", "-"):
        os.environ["XLA_FLAGS"] = f"{flags} {_EXTRA_OPTIONS}=xla_cpu_disable_loop_unrolling".strip()
    try:
        yield
    finally:
        if given is None:
            os.environ.pop("XLA_FLAGS", None)
        else:
            os.environ["XLA_FLAGS"] = given


class _Program(NamedTuple):
    """A function of flat arrays, which may still be compiling; and the form of its result."""

    compiled: Future
    outline: Any
    shapes: list[tuple[tuple[int, ...], Any]]


def keep_in(path: str) -> None:
    """In place of JAX's cache: a program that came from there cannot be saved again."""
    global folder
    folder = path
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()


@contextlib.contextmanager
def rehearsal() -> Iterator[None]:
    """Start compiling in the background: within this, a kept program gives zeros at once."""
    _thread.is_rehearsing = True
    try:
        yield
    finally:
        _thread.is_rehearsing = False


@functools.cache
def jit(function: Callable[..., Any], **compiler_options: Any) -> Callable[..., Any]:
    """`jax.jit`, with every argument that is not an array static."""
    plain = eqx.filter_jit(function, compiler_options=compiler_options)  # type: ignore[call-overload]
    known: dict[str, _Program] = {}

    def call(*arguments: Any) -> Any:
        if folder is None:
            return plain(*arguments)
        arrays, static = eqx.partition(arguments, eqx.is_array)
        leaves = jax.tree.leaves(arrays)
        if (name := _digest((function, static, compiler_options), leaves)) is None:
            return plain(*arguments)
        with _TRACING:
            if name not in known:
                given = (function, arrays, static, compiler_options)
                known[name] = _loaded(path := f"{folder}/{name}", leaves) or _made(path, *given)
        compiled, outline, shapes = known[name]
        if getattr(_thread, "is_rehearsing", False):
            results = [np.zeros(*shape) for shape in shapes]
        else:
            results = compiled.result()(*leaves)
        return jax.tree.unflatten(jax.tree.structure(outline), results)

    return call


def _digest(static: Any, leaves: list[Any]) -> str | None:
    """Of all that a program depends on; None if some of it has no name."""
    shapes = [(leaf.shape, str(leaf.dtype)) for leaf in leaves]
    settings = repr(jax.config.values), os.environ.get("XLA_FLAGS")
    pickler = pickle.Pickler(buffer := io.BytesIO())
    pickler.fast = True  # Without the memo, equal objects give equal bytes.
    try:
        pickler.dump((static, shapes, settings, _code_digest(), _processor()))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return hashlib.sha256(buffer.getvalue()).hexdigest()


@functools.cache
def _code_digest() -> str:
    versions = [library.__version__ for library in (jax, jaxlib, eqx, np)]
    digest = hashlib.sha256(repr([*versions, platform.python_version()]).encode())
    for name in sorted(glob.glob("**/*.py", root_dir=_PACKAGE, recursive=True)):
        with open(os.path.join(_PACKAGE, name), "rb") as file:
            digest.update(file.read())
    return digest.hexdigest()


@functools.cache
def _processor() -> str:
    """Its instructions, or else this machine's name: unlike nodes may share a home folder."""
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as about:
        return next(line for line in about if line.startswith(("flags", "Features")))
    return f"{platform.node()} {platform.machine()}"


def _loaded(path: str, leaves: list[Any]) -> _Program | None:
    """A file starts with its checksum."""
    try:
        with open(path, "rb") as file:
            checksum, data = file.read(hashlib.sha256().digest_size), file.read()
    except OSError:
        return None
    if hashlib.sha256(data).digest() != checksum:
        return None
    code, outline, shapes = pickle.loads(data)
    trees = map(jax.tree.structure, [(tuple(leaves), {}), [0] * len(shapes)])
    if b"lapack_" in code:
        _link_lapack()
    compiled = _COMPILERS.submit(serialize_executable.deserialize_and_load, code, *trees)
    return _Program(compiled, outline, shapes)


@functools.cache
def _link_lapack() -> None:
    """JAX does so only as it lowers a call. A program that was loaded first would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype="float32"))


def _made(
    path: str, function: Callable[..., Any], arrays: Any, static: Any, options: dict[str, Any]
) -> _Program:
    (leaves, given), outlines = jax.tree.flatten(arrays), []

    def flat(*leaves: jax.Array) -> list[jax.Array]:
        result = function(*eqx.combine(jax.tree.unflatten(given, leaves), static))
        outlines.append(jax.tree.map(lambda _: 0, result))  # Equinox's structures do not pickle.
        return jax.tree.leaves(result)

    lowered = jax.jit(flat).lower(*leaves)
    form = outlines[0], [(array.shape, array.dtype) for array in lowered.out_info]

    def compile_and_keep() -> jax.stages.Compiled:
        compiled = lowered.compile(options)
        data = pickle.dumps((serialize_executable.serialize(compiled)[0], *form))
        with contextlib.suppress(OSError):  # A full or read-only cache only costs time.
            os.makedirs(os.path.dirname(path), exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=os.path.dirname(path), delete=False) as new:
                new.write(hashlib.sha256(data).digest() + data)
            os.replace(new.name, path)
        return_freed_memory()
        return compiled

    return _Program(_COMPILERS.submit(compile_and_keep), *form)
