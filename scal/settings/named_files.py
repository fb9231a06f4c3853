"""The files that settings name, and their content. Any text that names a file counts, whatever its key."""

import ast
import hashlib
import re
from collections.abc import Iterator, Mapping
from os.path import abspath, exists, expanduser, isfile
from pathlib import Path
from typing import Any, NamedTuple

from scal.settings.dependence import Key
from scal.settings.sources import DATA_SUFFIXES


class NamedFile(NamedTuple):
    key: Key
    path: str
    """Relative to the study's folder, unless it was found elsewhere."""
    hashes: dict[str, str]


def named_files(settings: Any, folder: Path) -> list[NamedFile]:
    """The files and folders that these settings name, as "pairs.csv" or "rules.py:function"."""
    found = []
    for key, text in _texts(settings, ()):
        # Folders count only where they are expected, since a fleet or an area may share a folder's name.
        takes_folder = "data.files" in ".".join(key)
        if "conditioning.posterior" in ".".join(key):
            names = [text, f"{text}/posterior.nc"]
        else:
            names = [re.sub(r"(?<=\.py):[\w.]+$", "", text)] if "." in text or takes_folder else []
        # A study file's paths start from its folder, and the command line's from the working one.
        paths = [path for name in names for path in (expanduser(name), abspath(name))]  # noqa: PTH100, PTH111
        if path := next((one for one in paths if (exists if takes_folder else isfile)(folder / one)), None):
            found.append(NamedFile(key, path, file_hashes(folder / path)))
    return found


def file_hashes(path: Path) -> dict[str, str]:
    """By name, the SHA-256 of a file and the modules that it imports from beside it, or of a folder's."""
    waiting, hashes = [path], {}
    if path.is_dir():
        visible = [file for file in sorted(path.iterdir()) if not file.name.startswith((".", "~$"))]
        waiting = [file for file in visible if file.suffix.lower() in DATA_SUFFIXES]
    root = path if path.is_dir() else path.parent
    for file in waiting:
        name = file.relative_to(root).as_posix()
        if name not in hashes and file.is_file():
            content = file.read_bytes()
            hashes[name] = hashlib.sha256(content).hexdigest()
            waiting += _imported(content, root) if file.suffix == ".py" else []
    return hashes


def _imported(source: bytes, folder: Path) -> list[Path]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return []
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
    places = [folder / module.partition(".")[0] for module in modules]
    return [file for place in places for file in (place.with_suffix(".py"), *sorted(place.rglob("*.py")))]


def _texts(value: Any, key: Key) -> Iterator[tuple[Key, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from _texts(item, (*key, name))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item, key)
