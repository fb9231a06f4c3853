"""Compiling the objective once: for this process, and on disk for later ones.

JAX's own cache keeps the machine code, but finds it only after tracing the model again, which takes longer
than a fit. So the traced program is kept too, as portable StableHLO.
"""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax import export

from scal.compilation import cache_folder, compile_small, memoised
from scal.errors import InputError
from scal.storage import code_version, write_bytes

DIGEST_SIZE = hashlib.sha256().digest_size


def small_program(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """`function(*arguments)`, compiled for the CPU as a function of the arguments' leaves."""
    leaves, tree = jax.tree.flatten(arguments)
    return _compiled(function, tree, tuple((leaf.shape, leaf.dtype.str) for leaf in leaves))


@memoised
def _compiled(
    function: Callable[..., Any], tree: Any, shapes: tuple[tuple[tuple[int, ...], str], ...]
) -> Callable[..., Any]:
    specifications = [jax.ShapeDtypeStruct(*shape) for shape in shapes]
    identity = repr((function.__qualname__, str(tree), shapes, jax.__version__, code_version("scal")))
    folder = cache_folder()
    path = folder and folder / "programs" / hashlib.sha256(identity.encode()).hexdigest()
    traced = _read(path)
    if traced is None:
        flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(tree, leaves)))
        traced = bytes(export.export(flat, platforms=["cpu"])(*specifications).serialize())
        _write(path, traced)
    with jax.default_device(jax.devices("cpu")[0]):
        return compile_small(jax.jit(export.deserialize(bytearray(traced)).call).lower(*specifications))


def _read(path: Path | None) -> bytes | None:
    """The stored program, unless it is absent or damaged."""
    try:
        content = path.read_bytes() if path else b""
    except OSError:
        return None
    digest, program = content[:DIGEST_SIZE], content[DIGEST_SIZE:]
    return program if hashlib.sha256(program).digest() == digest else None


def _write(path: Path | None, program: bytes) -> None:
    if path is not None:
        # A cache that cannot be written costs time, and nothing else.
        with contextlib.suppress(OSError, InputError):
            write_bytes(hashlib.sha256(program).digest() + program, path)
