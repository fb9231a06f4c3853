"""Stored tunings: tuning.csv, and beside it tuning.json, which says what each was made from."""

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from scal.errors import InputError, StaleWarning
from scal.folders import locked
from scal.settings.base import Affects
from scal.settings.dependence import Key
from scal.settings.study import Study
from scal.staleness import Record
from scal.storage import FORMAT_VERSION, JSON_ATTRIBUTES, from_text, way_to_study, write_csv, write_json
from scal.wording import in_words

FILE = "tuning.csv"
COLUMNS = ("name", "procedure", "parameter", "value")
PROVENANCE = "provenance"
"""The key of a table's `attrs` that holds each tuning's provenance, by name."""
RECORDED = ("scal_version", "study", "scenario", "stale_oms", *JSON_ATTRIBUTES)


def save_tuning(table: pd.DataFrame, folder: str | Path) -> None:
    """Add the result of `tune` to the folder's tuning.csv, in place of any rows of the same names."""
    path = Path(folder, FILE)
    with locked(folder):
        made = {
            name: own | way_to_study(own, path.parent)
            for name, own in table.attrs.get(PROVENANCE, {}).items()
        }
        if path.is_file():
            earlier = read_tuning(path)
            kept = earlier[~earlier["name"].isin(table["name"])]
            made = {name: own for name, own in _provenance(path).items() if name in set(kept["name"])} | made
            table = pd.concat([kept.astype(object), table.astype(object)])
        write_csv(table, path)
        write_json({"format_version": FORMAT_VERSION, "tunings": made}, path.with_suffix(".json"))


def load_tuning(path: str | Path) -> pd.DataFrame:
    """Read a tuning.csv, given the file or its folder. It warns of tunings whose study has been edited."""
    file = tuning_file(path)
    table = read_tuning(file)
    for name, record in _records(table).items():
        if edits := record.edits_since(file.parent):
            _warn(name, record, edits)
    return table


def check_tuning(table: pd.DataFrame, study: Study) -> None:
    """Warn of each tuning that was made with other inputs than this study's."""
    for name, record in _records(table).items():
        # What `scal tune` was told to aim at is no change to the study.
        aimed = study.with_changes(record.overrides(study, ["tuning"]))
        if changes := [*record.stale_oms, *record.changes_in(aimed)]:
            _warn(name, record, list(dict.fromkeys(changes)))


def read_tuning(path: str | Path) -> pd.DataFrame:
    """A tuning.csv as it stands, given the file or its folder."""
    path = tuning_file(path)
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    except FileNotFoundError:
        raise InputError(f'{path}: there is no such file. Make it with "scal tune".') from None
    except ValueError:
        table = pd.DataFrame()
    if not set(COLUMNS) <= set(table):
        raise InputError(f'{path}: it needs the columns {", ".join(COLUMNS)}. Make it with "scal tune".')
    values = pd.to_numeric(table["value"], errors="coerce")
    if len(bad := table.index[~values.abs().lt(float("inf"))]):
        raise InputError(f'{path}, line {bad[0] + 2}: the value "{table["value"][bad[0]]}" is not a number.')
    table = table.map(from_text).assign(value=table["value"].map(float))
    table.attrs[PROVENANCE] = _provenance(path)
    return table


def tuning_file(path: str | Path) -> Path:
    return Path(path, FILE) if Path(path).is_dir() else Path(path)


def _provenance(path: Path) -> dict[str, dict[str, Any]]:
    """Empty for a table that was written by hand, or copied without its tuning.json."""
    try:
        return dict(json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))["tunings"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _records(table: pd.DataFrame) -> dict[str, Record]:
    made = table.attrs.get(PROVENANCE, {})
    procedures = dict(zip(table["name"], table["procedure"], strict=True))
    return {name: _record(made[name], name, own) for name, own in procedures.items() if name in made}


def _record(attributes: Mapping[str, Any], name: str, procedure: str) -> Record:
    def concerns(key: Key) -> bool:
        """Other procedures and other tunings leave this one alone."""
        if key[:2] == ("tuning", "runs"):
            return key[2:3] == (name,)
        return key[0] != "procedures" or key[1:2] == (procedure,)

    return Record(attributes, Affects.TUNING, concerns)


def _warn(name: str, record: Record, changes: list[str]) -> None:
    warnings.warn(
        f'"{name}" was tuned with different inputs ({in_words(changes)}), so may miss its '
        f'target. Run "scal {record.attributes.get("command", "tune")}" again.',
        StaleWarning,
        stacklevel=3,
    )
