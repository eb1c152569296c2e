"""Compiled functions: the settings of XLA's compiler, and programs kept on disk between commands.

JAX's cache saves compiling, but finds its key by tracing, which takes seconds. These are found by
a digest of jaxchar's source. So only the command line keeps them: a Python program may trace code
of its own. Loading one runs its code, so nobody else may be able to write to their folder.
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
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache

from jaxchar.machine import return_freed_memory
from jaxchar.pool import threads

CACHE_BYTES = 500 * 10**6

ONE_CORE = {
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

folder: str | None = None  # Where programs are kept, if anywhere.


def quick(level: int) -> dict[str, Any]:
    """For what takes longer to compile than to run. XLA's older emitters take half the time."""
    return ONE_CORE | {
        "xla_backend_optimization_level": level,
        "xla_cpu_use_fusion_emitters": False,
    }


def known(options: dict[str, Any]) -> dict[str, Any]:
    """Those that this version of XLA knows: its options come and go."""
    if _accepts(*options.items()):
        return options
    return dict(option for option in options.items() if _accepts(option))


@functools.cache
def _accepts(*options: tuple[str, Any]) -> bool:
    try:
        jax.jit(lambda: ()).lower().compile(dict(options))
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


def keep_in(path: str) -> None:
    """In place of JAX's cache: a program that came from there cannot be saved again."""
    global folder
    folder = path
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()


class _Compiled(NamedTuple):
    """A function of flat arrays, which may still be compiling; and the form of its result."""

    function: Future
    outline: Any
    shapes: list[tuple[tuple[int, ...], Any]]

    def as_result(self, leaves: Iterable[Any]) -> Any:
        return jax.tree.unflatten(jax.tree.structure(self.outline), leaves)


class Program:
    """As `jax.jit`, with every argument that is not an array static."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        self._known: dict[Any, _Compiled] = {}

    def __call__(self, *arguments: Any) -> Any:
        compiled, arrays = self._find(arguments)
        return compiled.as_result(compiled.function.result()(*arrays))

    def ahead(self, *arguments: Any) -> Any:
        """Start compiling in the background. Shapes will do for arrays, and it gives shapes."""
        compiled, _ = self._find(arguments)
        return compiled.as_result(jax.ShapeDtypeStruct(*shape) for shape in compiled.shapes)

    def _find(self, arguments: tuple[Any, ...]) -> tuple[_Compiled, list[Any]]:
        leaves, structure = jax.tree.flatten(arguments)
        arrays = list(filter(_is_array, leaves))
        forms = tuple((a.shape, a.dtype) if _is_array(a) else a for a in leaves)
        key = (structure, forms, jax.enable_x64.value, jax.default_device.value)
        if key not in self._known:
            with _TRACING:
                if key not in self._known:
                    self._known[key] = self._loaded_or_made(arguments, arrays)
        return self._known[key], arrays

    def _loaded_or_made(self, arguments: tuple[Any, ...], arrays: list[Any]) -> _Compiled:
        traced, static = eqx.partition(arguments, _is_array)
        name = folder and _digest((self._function, static, self._options), arrays)
        path, outlines = name and os.path.join(folder or "", name), []
        if path and (loaded := _loaded(path, len(arrays))):
            return loaded

        def flat(*leaves: jax.Array) -> list[Any]:
            given = eqx.combine(jax.tree.unflatten(jax.tree.structure(traced), leaves), static)
            result = self._function(*given)
            # Equinox's structures do not pickle.
            outlines.append(jax.tree.map(lambda _: 0, result))
            return jax.tree.leaves(result)

        lowered = jax.jit(flat).lower(*(jax.ShapeDtypeStruct(a.shape, a.dtype) for a in arrays))
        form = outlines[0], [(array.shape, array.dtype) for array in lowered.out_info]
        options = known(self._options)

        def compile_and_keep() -> jax.stages.Compiled:
            compiled = lowered.compile(options)
            if path:
                _keep(path, pickle.dumps((serialize_executable.serialize(compiled)[0], *form)))
            return_freed_memory()
            return compiled

        return _Compiled(threads("compiling").submit(compile_and_keep), *form)


@functools.cache
def jit(function: Callable[..., Any], **compiler_options: Any) -> Program:
    return Program(function, compiler_options)


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.generic | jax.ShapeDtypeStruct)


def _digest(static: Any, arrays: list[Any]) -> str | None:
    """Of all that a program depends on; None if some of it has no name."""
    shapes = [(array.shape, str(array.dtype)) for array in arrays]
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


def _loaded(path: str, arguments: int) -> _Compiled | None:
    """A file starts with its checksum."""
    try:
        with open(path, "rb") as file:
            checksum, data = file.read(hashlib.sha256().digest_size), file.read()
    except OSError:
        return None
    if hashlib.sha256(data).digest() != checksum:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # Those least lately used are the first to go.
    code, outline, shapes = pickle.loads(data)
    trees = map(jax.tree.structure, [((0,) * arguments, {}), [0] * len(shapes)])
    if b"lapack_" in code:
        _link_lapack()
    loading = threads("compiling").submit(serialize_executable.deserialize_and_load, code, *trees)
    return _Compiled(loading, outline, shapes)


@functools.cache
def _link_lapack() -> None:
    """JAX does so only as it lowers a call. A program that was loaded first would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype="float32"))


def make_room(cache: str) -> None:
    """Make the folder, for its owner alone, or drop the files that were least lately used."""
    with contextlib.suppress(OSError):  # A full or read-only cache only costs time.
        os.makedirs(cache, mode=0o700, exist_ok=True)
        files, total = [entry for entry in os.scandir(cache) if entry.is_file()], 0
        for file in sorted(files, key=lambda file: -file.stat().st_mtime):
            total += file.stat().st_size
            if total > CACHE_BYTES:
                os.remove(file)


def _keep(path: str, data: bytes) -> None:
    make_room(within := os.path.dirname(path))
    with contextlib.suppress(OSError):
        with tempfile.NamedTemporaryFile(dir=within, delete=False) as new:
            new.write(hashlib.sha256(data).digest() + data)
        os.replace(new.name, path)
