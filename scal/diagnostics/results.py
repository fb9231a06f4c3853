"""What the diagnostics found, and its files: a CSV a table, and diagnostics.json."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import pandas as pd

from scal.errors import InputError, suggest
from scal.folders import DIAGNOSTICS
from scal.settings.base import Affects
from scal.settings.dependence import apart_from
from scal.staleness import Record
from scal.storage import FORMAT_VERSION, JSON_ATTRIBUTES, from_text, way_to_study, write_csv, write_json
from scal.wording import in_words as in_words
from scal.wording import unit_of_ssb

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INDEX_FILE = DIAGNOSTICS.file
TITLES = {
    "jitter": "Jitter",
    "retrospective": "Retrospective pattern",
    "hindcast": "Hindcast skill",
    "profile": "Likelihood profiles",
    "runs": "Runs tests",
    "osa": "One-step-ahead residuals",
    "francis": "Francis weights",
    "aspm": "Production model",
    "sensitivity": "Sensitivities",
    "self_test": "Self-test",
}

Tone = Literal["good", "caution", "bad", "plain"]
MARKS: dict[Tone, str] = {"bad": "Problem", "caution": "Caution", "good": "Passed", "plain": "Note"}
"""What a reader sees for each tone, the worst first."""


class Verdict(NamedTuple):
    tone: Tone
    text: str


@dataclass(frozen=True, eq=False)
class Finding:
    """One diagnostic's result. One that does not apply to the study says so, and has no tables."""

    verdicts: list[Verdict]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """The verdicts, tables and figures of the checks on one fit."""

    findings: dict[str, Finding]
    attributes: dict[str, Any]
    """The provenance of the fit, as in fit.nc, with its objective as `nll`."""

    def __repr__(self) -> str:
        return f"<Diagnostics: {', '.join(self.findings)}>"

    @property
    def verdicts(self) -> pd.DataFrame:
        """A row for each verdict: its diagnostic, its tone and its text."""
        rows = [(name, *verdict) for name, own in self.findings.items() for verdict in own.verdicts]
        return pd.DataFrame(rows, columns=["diagnostic", "tone", "verdict"])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its file."""
        return {name: table for own in self.findings.values() for name, table in own.tables.items()}

    def table(self, name: str) -> pd.DataFrame:
        """One table, by the name of its file, such as "mohns_rho"."""
        if name not in self.tables:
            raise InputError(f'These diagnostics have no table "{name}". {suggest(name, self.tables)}')
        return self.tables[name]

    def figures(self, name: str) -> "list[Figure]":
        """The figures of one diagnostic."""
        from scal.diagnostics.plots import captioned_figures

        if name not in self.findings:
            raise InputError(f'"{name}" is not among these diagnostics. {suggest(name, self.findings)}')
        drawn = captioned_figures(name, self.findings[name].tables, unit_of_ssb(self.attributes))
        return [figure for figure, _ in drawn]

    def save(self, folder: str | Path) -> None:
        """Write the tables, then diagnostics.json.

        Other diagnostics of the same fit stay in the folder. Those of another fit are removed, lest they be
        taken for this one's.
        """
        with DIAGNOSTICS.saving(folder) as home:
            self._write(home)

    def _write(self, folder: Path) -> None:
        origin = _converted(self.attributes, json.loads) | way_to_study(self.attributes, folder)
        try:
            earlier = _read_index(folder / INDEX_FILE)
        except InputError:
            earlier = {"diagnostics": {}}
        entries = (
            dict(earlier["diagnostics"])
            if _same_fit(_converted(earlier, json.dumps), self.attributes)
            else {}
        )
        for name, own in self.findings.items():
            for table, frame in own.tables.items():
                write_csv(frame, folder / f"{table}.csv")
            entries[name] = {
                "options": own.options,
                "verdicts": [verdict._asdict() for verdict in own.verdicts],
                "tables": {table: _column_kinds(frame) for table, frame in own.tables.items()},
            }
        ordered = {name: entries[name] for name in TITLES if name in entries}
        write_json({"format_version": FORMAT_VERSION, "diagnostics": ordered} | origin, folder / INDEX_FILE)
        for table in _table_names(earlier["diagnostics"]) - _table_names(entries):
            (folder / f"{table}.csv").unlink(missing_ok=True)


def load_diagnostics(folder: str | Path) -> Diagnostics:
    """Read what `scal diagnose` or `Diagnostics.save` wrote. It warns if the study or data have changed."""
    file = DIAGNOSTICS.require(folder)
    folder, index = file.parent, _read_index(file)
    findings = {
        name: Finding(
            [Verdict(**verdict) for verdict in entry["verdicts"]],
            {table: _read_table(folder / f"{table}.csv", kinds) for table, kinds in entry["tables"].items()},
            entry["options"],
        )
        for name, entry in index.pop("diagnostics").items()
    }
    del index["format_version"]
    attributes = _converted(index, json.dumps)
    Record(attributes, Affects.DIAGNOSTICS).warn_if_stale(file, DIAGNOSTICS.remedy)
    return Diagnostics(findings, attributes)


def chosen_diagnostics(
    only: str | Iterable[str] | None,
    skip: str | Iterable[str] | None,
    with_self_test: bool,
    with_profile: bool,
) -> list[str]:
    """The diagnostics to run, in their usual order. Names may be joined by commas."""

    def names(option: str, given: str | Iterable[str] | None) -> set[str]:
        text = given if isinstance(given, str) else ",".join(given or ())
        words = [word.strip().lower().replace("-", "_") for word in text.split(",") if word.strip()]
        for word in words:
            if word not in (*TITLES, "all"):
                raise InputError(f'{option}: there is no diagnostic "{word}". {suggest(word, TITLES)}')
        return set(TITLES if "all" in words else words)

    wanted = names("--only", only) or set(TITLES) - {"self_test"}
    # Replicates, or a quantity to profile, ask for their diagnostic.
    wanted |= {name for name, asked in (("self_test", with_self_test), ("profile", with_profile)) if asked}
    wanted -= names("--skip", skip)
    if not wanted:
        raise InputError("--skip leaves no diagnostic to run. Skip fewer.")
    return [name for name in TITLES if name in wanted]


def _read_index(path: Path) -> dict[str, Any]:
    try:
        index = json.loads(path.read_text(encoding="utf-8"))
        newer = index["format_version"] > FORMAT_VERSION
        sound = all(name.isidentifier() for name in _table_names(index["diagnostics"]))
        sound &= {"simulated", "hashes", "settings", "nll"} <= set(index) and set(
            index["diagnostics"]
        ) <= set(TITLES)
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        newer = sound = False
    if newer:
        raise InputError(f"{path}: this file is in a newer format. Upgrade scal to read it.")
    if not sound:
        raise InputError(f'{path}: this file is damaged. Run "scal diagnose" again.')
    return index


def _converted(attributes: dict[str, Any], convert: Callable[[Any], Any]) -> dict[str, Any]:
    return attributes | {name: convert(attributes[name]) for name in JSON_ATTRIBUTES if name in attributes}


def _same_fit(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """From the same inputs, and at the same optimum. Each diagnostic keeps its own seed."""
    if one.get("scal_version") != other["scal_version"] or not abs(one["nll"] - other["nll"]) < 1e-6:
        return False
    records = [Record(own, Affects.DIAGNOSTICS, apart_from("projection.seed")) for own in (one, other)]
    return not Record.differences_from(*records)


def _table_names(entries: dict[str, Any]) -> set[str]:
    return {table for entry in entries.values() for table in entry["tables"]}


def _column_kinds(frame: pd.DataFrame) -> dict[str, str]:
    return {name: "number" if pd.api.types.is_numeric_dtype(frame[name]) else "text" for name in frame}


def _read_table(path: Path, kinds: dict[str, str]) -> pd.DataFrame:
    """A name such as "NA" or "1" stays a name, and loses the apostrophe that guarded it."""
    texts = [name for name, kind in kinds.items() if kind == "text"]
    try:
        table = pd.read_csv(
            path,
            dtype=dict.fromkeys(texts, str),
            keep_default_na=False,
            na_values=[""],
        )
        return table[list(kinds)].assign(**{name: table[name].fillna("").map(from_text) for name in texts})
    except (FileNotFoundError, ValueError, KeyError):
        raise InputError(f'{path}: this file is missing or damaged. Run "scal diagnose" again.') from None
