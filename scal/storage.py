"""Writing results so that no failure damages earlier ones, and reading them back."""

import hashlib
import json
import math
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

import pandas as pd

from scal.errors import InputError
from scal.settings.named_files import NamedFile, file_hashes, named_files
from scal.text import read_text
from scal.version import __version__

if TYPE_CHECKING:
    import xarray as xr

    from scal.settings.study import Study

FORMAT_VERSION = 1
JSON_ATTRIBUTES = ("simulated", "hashes", "settings", "sources")
# A spreadsheet runs a cell that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A temporary file beside `path`, which takes its place only if the block succeeds."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        yield temporary
        try:
            os.replace(temporary, path)  # noqa: PTH105
        except PermissionError:
            raise InputError(
                f"{path}: this file cannot be replaced. Close any program that has it open."
            ) from None
    finally:
        temporary.unlink(missing_ok=True)


def write_bytes(content: bytes, path: str | Path) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def write_text(text: str, path: str | Path) -> None:
    write_bytes(text.encode("utf-8"), path)


def write_json(content: Any, path: str | Path) -> None:
    """Strict JSON, which R's jsonlite reads: NaN and infinity become null."""
    write_text(json.dumps(_plain(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n", path)


def as_text(value: Any) -> Any:
    """A cell that a spreadsheet shows and does not run: an apostrophe goes before a leading "="."""
    if not isinstance(value, str) or not value.startswith(FORMULA_STARTS):
        return value
    try:
        float(value)
    except ValueError:
        return f"'{value}"
    return value


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS) else cell


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    texts = {
        name: frame[name].map(as_text) for name in frame if not pd.api.types.is_numeric_dtype(frame[name])
    }
    guarded = frame.copy()
    for name, column in texts.items():
        guarded[name] = column
    write_text(guarded.rename(columns=as_text).to_csv(index=False, lineterminator="\n"), path)


def write_dataset(dataset: "xr.Dataset", path: str | Path, kind: str) -> None:
    stamped = dataset.assign_attrs(
        kind=kind, format_version=FORMAT_VERSION, **way_to_study(dataset.attrs, Path(path).parent)
    )
    stamped.attrs.setdefault("scal_version", __version__)
    with replacing(path) as temporary:
        stamped.to_netcdf(temporary, engine=_writer(temporary))


def _writer(path: Path) -> Literal["netcdf4", "h5netcdf"]:
    """The C library is five times as quick with many variables, but on Windows it misreads accented paths."""
    return "netcdf4" if str(path.absolute()).isascii() else "h5netcdf"


def read_dataset(path: str | Path, kind: str) -> "xr.Dataset":
    import xarray as xr

    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file. Give the folder that holds the stored {kind}.")
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, KeyError):
        raise InputError(f"{path}: this file is damaged, or is not NetCDF. Make the {kind} again.") from None
    if dataset.attrs.get("kind") != kind:
        raise InputError(f"{path}: this file does not hold scal's {kind}. Check the path.")
    if dataset.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: scal {dataset.attrs['scal_version']} wrote this file in a newer format. Upgrade "
            "scal to read it."
        )
    return dataset


class DataOrigin(Protocol):
    """What a result keeps of its tables."""

    @property
    def hashes(self) -> Mapping[str, str]: ...
    @property
    def simulated(self) -> frozenset[str]: ...


def provenance(study: "Study", tables: DataOrigin) -> dict[str, Any]:
    """What a result came from, as NetCDF attributes. Those of `JSON_ATTRIBUTES` are JSON."""
    return {
        "scal_version": __version__,
        "study": study.name,
        "title": study.title,
        "scenario": study.scenario_name,
        "seed": study.projection.seed,
        "settings": study.model_dump_json(),
        "hashes": json.dumps(tables.hashes),
        "simulated": json.dumps(sorted(tables.simulated)),
        "sources": sources(study),
    } | _agreement(study)


def _agreement(study: "Study") -> dict[str, str]:
    """An import's comparison goes with the results, so that a report needs no other file."""
    file = study.folder / (study.report.agreement or "")
    return {"agreement": read_text(file)} if file.is_file() else {}


def sources(study: "Study", given: Mapping[str, Any] | None = None) -> str:
    """Where a study and its files are, and their content. `given` names more files, as settings would."""
    files = named_files(json.loads(study.model_dump_json()), study.folder)
    files += named_files(given, study.folder)
    files += [NamedFile(("data",), str(path), file_hashes(path)) for path in study.data_overrides]
    return json.dumps(
        {
            "study_file": study.source_file and str(study.source_file),
            "study_text": study.source_text,
            "data_overrides": [str(path) for path in study.data_overrides],
            "files": [file._asdict() for file in files],
        }
    )


def way_to_study(attributes: Mapping[Any, Any], folder: Path) -> dict[str, str]:
    """The attribute that leads from a result's folder to its study, even after both have been moved."""
    if file := json.loads(attributes.get("sources", "{}")).get("study_file"):
        with suppress(ValueError):  # On Windows there is no way from one drive to another.
            return {"study_path": Path(os.path.relpath(file, folder.resolve())).as_posix()}
    return {}


@cache
def code_version(*packages: str) -> str:
    """The version and a hash of the packages' source, since installs from git share a version number."""
    digest = hashlib.sha256()
    for package in packages:
        spec = find_spec(package)
        for folder in (spec and spec.submodule_search_locations) or ():
            files = {file.relative_to(folder).as_posix(): file for file in Path(folder).rglob("*.py")}
            for name in sorted(files):
                digest.update(f"\0{name}\0".encode() + files[name].read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:16]}"


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
