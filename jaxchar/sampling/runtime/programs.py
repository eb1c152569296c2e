"""Traced functions, kept on disk between commands.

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
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from importlib import metadata
from typing import Any

import equinox as eqx
import jax
import jax.export
import numpy as np

_PACKAGE = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "scipy")
_TRACING = threading.Lock()  # So that groups that start together trace once.

folder: str | None = None
"""Where they are kept, if anywhere."""
_COMPILERS = ThreadPoolExecutor(3)
_thread = threading.local()


def are_kept() -> bool:
    return folder is not None and [device.platform for device in jax.devices()] == ["cpu"]


@contextlib.contextmanager
def rehearsal() -> Iterator[None]:
    """Meanwhile, a kept program only starts to compile, and gives zeros.

    So the programs that follow it in this thread compile beside it, and not after it.
    """
    _thread.is_rehearsing = True
    try:
        yield
    finally:
        _thread.is_rehearsing = False


@functools.cache
def jit(function: Callable[..., Any], **compiler_options: Any) -> Callable[..., Any]:
    """`jax.jit`, with every argument that is not an array static."""
    plain = eqx.filter_jit(function, compiler_options=compiler_options)  # type: ignore[call-overload]
    loaded: dict[str, tuple[Future, Any, Any]] = {}

    def call(*arguments: Any) -> Any:
        if not are_kept():
            return plain(*arguments)
        arrays, static = eqx.partition(arguments, eqx.is_array)
        leaves = jax.tree.leaves(arrays)
        if (name := _digest(function, static, leaves)) is None:
            return plain(*arguments)
        with _TRACING:
            if name not in loaded:
                exported, structure = _kept(f"{folder}/{name}", function, arrays, static)
                lowered = jax.jit(_named(exported.call, name)).lower(*leaves)
                program = _COMPILERS.submit(lowered.compile, compiler_options)
                loaded[name] = program, exported.out_avals, structure
        program, shapes, structure = loaded[name]
        if getattr(_thread, "is_rehearsing", False):
            return jax.tree.unflatten(structure, [np.zeros(s.shape, s.dtype) for s in shapes])
        return jax.tree.unflatten(structure, program.result()(*leaves))

    return call


def _named(function: Callable[..., Any], digest: str) -> Callable[..., Any]:
    """JAX names its cache's entries after the function, so a damaged one can be found."""

    def call(*arguments: Any) -> Any:
        return function(*arguments)

    call.__name__ = f"jaxchar_{digest[:16]}"
    return call


def _digest(function: Callable[..., Any], static: Any, leaves: list[Any]) -> str | None:
    """Of all that a trace depends on; None if some of it has no name."""
    shapes = [(leaf.shape, str(leaf.dtype)) for leaf in leaves]
    pickler = pickle.Pickler(buffer := io.BytesIO())
    pickler.fast = True  # Without the memo, equal objects give equal bytes.
    try:
        pickler.dump((function, static, shapes, repr(jax.config.values), _code_digest()))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return hashlib.sha256(buffer.getvalue()).hexdigest()


@functools.cache
def _code_digest() -> str:
    digest = hashlib.sha256(repr([metadata.version(name) for name in _LIBRARIES]).encode())
    for name in sorted(glob.glob("**/*.py", root_dir=_PACKAGE, recursive=True)):
        with open(os.path.join(_PACKAGE, name), "rb") as file:
            digest.update(file.read())
    return digest.hexdigest()


def _kept(path: str, function: Callable[..., Any], arrays: Any, static: Any) -> tuple[Any, Any]:
    """The function of flat arrays, and its result's structure. A file starts with its checksum."""
    data = b""
    with contextlib.suppress(OSError), open(path, "rb") as file:
        checksum, data = file.read(hashlib.sha256().digest_size), file.read()
    if not data or hashlib.sha256(data).digest() != checksum:
        data = _traced(function, arrays, static)
        with contextlib.suppress(OSError):  # A full or read-only cache only costs time.
            os.makedirs(os.path.dirname(path), exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=os.path.dirname(path), delete=False) as new:
                new.write(hashlib.sha256(data).digest() + data)
            os.replace(new.name, path)
    program, skeleton = pickle.loads(data)
    return jax.export.deserialize(program), jax.tree.structure(skeleton)


def _traced(function: Callable[..., Any], arrays: Any, static: Any) -> bytes:
    (leaves, given), returned = jax.tree.flatten(arrays), []

    def flat(*leaves: jax.Array) -> list[jax.Array]:
        result = function(*eqx.combine(jax.tree.unflatten(given, leaves), static))
        returned.append(jax.tree.map(lambda _: 0, result))  # Equinox's structures do not pickle.
        return jax.tree.leaves(result)

    return pickle.dumps((jax.export.export(jax.jit(flat))(*leaves).serialize(), returned[0]))
