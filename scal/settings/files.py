"""Finding and reading study files."""

import os
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from scal.errors import InputError, suggest
from scal.settings.study import Study
from scal.text import decode, read_bytes

PathLike = str | os.PathLike[str]
STUDY_FILE = "study.toml"


def bundled_studies() -> dict[str, Path]:
    """The folder of each study that ships with scal."""
    root = Path(__file__).resolve().parents[2]
    # A wheel holds the checkout's data/ as scal_studies/, which cannot shadow anyone's `data` module.
    folder = root / "data" if (root / "pyproject.toml").is_file() else root / "scal_studies"
    return {path.parent.name: path.parent for path in sorted(folder.glob(f"*/{STUDY_FILE}"))}


def find_study(study: PathLike) -> Path:
    """The study file that a path, a folder or a bundled name stands for."""
    path = Path(study).expanduser()
    for candidate in (path, path / STUDY_FILE):
        if candidate.is_file():
            return candidate
    bundled = bundled_studies()
    if str(study).lower() in bundled:
        return bundled[str(study).lower()] / STUDY_FILE
    if path.is_dir():
        raise InputError(f"{path}: this folder has no {STUDY_FILE}. Give the path of the study file.")
    raise InputError(
        f"{study}: there is no such study file, and no bundled study of that name. "
        f"{suggest(str(study), bundled)}"
    )


def load_study(
    study: PathLike,
    data: PathLike | Sequence[PathLike] | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Study:
    """Read a study from a file, a folder or a bundled name.

    `data` names folders or files that replace whichever of the study's tables they hold, and `changes`
    gives new values for dotted keys, as `--data` and `--set` do.
    """
    path = find_study(study)
    text, assumed = decode(read_bytes(path), path.name)
    if assumed:
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows-1252. If names or titles look wrong, save it as "
            "UTF-8.",
            stacklevel=2,
        )
    try:
        settings = tomllib.loads(text := _plain_spacing(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: this is not valid TOML: {error}. Write text in straight quotes, numbers with a "
            "decimal point and no thousands separator, and Windows paths with / or in single quotes."
        ) from None
    overrides = [data] if isinstance(data, str | os.PathLike) else data or []
    folder = path.resolve().parent
    return Study.from_settings(
        settings,
        name=folder.name if path.name == STUDY_FILE else path.stem,
        file=folder.name if folder in bundled_studies().values() else str(path),
        folder=folder,
        source_file=path.resolve(),
        source_text=text,
        data_overrides=tuple(Path(override).expanduser().absolute() for override in overrides),
    ).with_changes(changes or {}, "as changed")


def _plain_spacing(text: str) -> str:
    """Undo what old editors and pasting from a document do to line ends and spaces."""
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")
