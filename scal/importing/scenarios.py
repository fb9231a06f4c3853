"""Several runs as the scenarios of one study."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from scal.errors import InputError
from scal.settings.keys import join_key

RESERVED = ("all", "scenarios")
"""Names that stand for sets of operating models."""


def run_folders(paths: Sequence[Path]) -> dict[str, Path]:
    """By name. A folder that is no run stands for the runs in it, and a run given twice counts once."""
    folders: dict[Path, Path] = {}
    for path in paths:
        path = path.parent if path.is_file() else path
        within = sorted(filter(_is_run, path.iterdir())) if path.is_dir() and not _is_run(path) else []
        for folder in within or [path]:
            folders.setdefault(Path(os.path.abspath(folder)), folder)  # noqa: PTH100
    if not folders:
        raise InputError("Give the folder of at least one Stock Synthesis run.")
    # Folders of one name are told apart by those that hold them.
    for depth in range(1, max(len(folder.parts) for folder in folders) + 1):
        names = ["_".join(folder.parts[1:][-depth:]) for folder in folders]
        names = [f"run_{name}" if name in RESERVED else name for name in names]
        if len({name.lower() for name in names}) == len(names):
            return dict(zip(names, folders.values(), strict=True))
    raise InputError("Two of these runs would have the same name. Rename a folder.")


def _is_run(folder: Path) -> bool:
    return folder.is_dir() and any(file.name.lower().startswith("starter.ss") for file in folder.iterdir())


def changes_between(first: Mapping[str, Any], other: Mapping[str, Any]) -> dict[str, Any]:
    """The dotted keys that turn the first study's settings into the other's."""
    changes: dict[str, Any] = {}
    for name in {**first, **other}:
        old, new = first.get(name, {}), other.get(name, {})
        if not _extends(old, new):
            # A scenario reads a whole table as changes to its keys, so it is emptied first.
            changes[name], old = {}, {}
        changes |= {join_key(path): value for path, value in _changes(old, new, (name,))}
    return changes


def _extends(old: Any, new: Any) -> bool:
    """Whether two tables differ only by keys that are changed or added."""
    return isinstance(old, dict) and isinstance(new, dict) and old.keys() <= new.keys()


def _changes(old: Any, new: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in new.items():
        if key in old and _extends(old[key], value):
            yield from _changes(old[key], value, (*path, key))
        elif key not in old or old[key] != value:
            yield (*path, key), value
