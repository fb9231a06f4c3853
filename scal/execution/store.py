"""Finished pieces of work on disk, each under a hash of all that it depends on."""

import dataclasses
import hashlib
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import Enum
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from scal.execution.base import Executor, Progress
from scal.storage import code_version, replacing

Piece = dict[str, np.ndarray]
"""Named arrays of numbers, booleans or text."""

_PIECE_FILE = re.compile(r"\.?[0-9a-f]{8}-[0-9a-f]{32}\.npz(\.[0-9a-f]+\.(tmp|partial))?")


def content_key(*parts: Any) -> str:
    """A hash of values, arrays, settings, dataclasses and containers of them, the same in every process."""
    digest = hashlib.sha256()
    for chunk in _chunks(parts):
        digest.update(len(chunk).to_bytes(8, "little"))
        digest.update(chunk)
    return digest.hexdigest()[:32]


def _chunks(value: Any) -> Iterator[bytes]:
    if value is None or isinstance(value, bool | int | float | str | range | Path | Enum):
        yield repr(value.item() if isinstance(value, np.generic) else value).encode()
    elif isinstance(value, bytes):
        yield from (b"bytes", value)
    elif isinstance(value, BaseModel):
        yield from _chunks((type(value).__qualname__, dict(value)))
    elif dataclasses.is_dataclass(value):
        fields = {
            field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.compare
        }
        yield from _chunks((type(value).__qualname__, fields))
    elif isinstance(value, Mapping):
        # Order counts: it is the order of fleets, stocks and indices on their axes.
        yield from _chunks(("mapping", *value.items()))
    elif isinstance(value, set | frozenset):
        yield from _chunks(("set", *sorted(map(content_key, value))))
    elif isinstance(value, list | tuple):
        yield f"sequence {len(value)}".encode()
        for item in value:
            yield from _chunks(item)
    elif hasattr(value, "columns"):
        yield from _chunks({name: value[name].to_numpy() for name in value.columns})
    elif hasattr(value, "__array__"):
        array = np.asarray(value)
        yield f"array {array.dtype} {array.shape}".encode()
        yield repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
    else:
        # Its repr may hold an address, or leave out what matters.
        raise TypeError(f"A {type(value).__name__} cannot be part of a content key.")


class Store:
    """A folder of pieces made by the code of `packages`. With no folder, nothing is kept."""

    def __init__(self, folder: str | PathLike[str] | None, packages: Sequence[str] = ("scal",)) -> None:
        self.folder = None if folder is None else Path(folder)
        self._prefix = "" if folder is None else content_key(code_version(*packages))[:8]
        self._used: set[str] = set()

    def get(self, key: str) -> Piece | None:
        """The piece, or None if it is absent or damaged."""
        if self.folder is None:
            return None
        try:
            with (
                (self.folder / self._name(key)).open("rb") as file,
                np.load(file, allow_pickle=False) as saved,
            ):
                return dict(saved)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile, NotImplementedError):
            return None

    def put(self, key: str, piece: Mapping[str, Any]) -> None:
        if self.folder is None:
            return
        with (
            replacing(self.folder / self._name(key)) as temporary,
            zipfile.ZipFile(temporary, "w") as archive,
        ):
            for name, array in piece.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)

    def discard_stale(self, keep_unused: bool = True) -> None:
        """Delete the pieces of other code and, if asked, those that this run has not touched."""
        if self.folder is None or not self.folder.is_dir():
            return
        for path in self.folder.iterdir():
            current = path.name.startswith(self._prefix) and path.suffix == ".npz"
            keep = path.name in self._used or (keep_unused and current)
            if _PIECE_FILE.fullmatch(path.name) and not keep:
                path.unlink(missing_ok=True)

    def _name(self, key: str) -> str:
        name = f"{self._prefix}-{key}.npz"
        self._used.add(name)
        return name


def run_pieces(
    function: Callable[[Any], Piece],
    arguments: Sequence[Any],
    keys: Sequence[str],
    executor: Executor,
    store: Store,
    progress: Progress | None = None,
    label: str = "Working",
) -> Iterator[tuple[int, Piece]]:
    """Each argument's position and piece: first those in the store, then the rest, stored as they end."""

    def pieces() -> Iterator[tuple[int, Piece]]:
        missing = []
        for position, key in enumerate(keys):
            if (piece := store.get(key)) is None:
                missing.append(position)
            else:
                yield position, piece
        for place, piece in executor.map(function, (arguments[position] for position in missing)):
            store.put(keys[missing[place]], piece)
            yield missing[place], piece

    if progress:
        progress(label, 0, len(keys))
    for done, result in enumerate(pieces(), start=1):
        if progress:
            progress(label, done, len(keys))
        yield result
