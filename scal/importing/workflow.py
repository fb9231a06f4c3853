"""From the folders of Stock Synthesis runs to the folder of a study."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from scal.data.readers import load_tables
from scal.data.readers.stock_synthesis.run import read_run
from scal.data.readers.write import write_tables
from scal.data.tables import Tables
from scal.errors import InputError
from scal.importing.agreement import compare, disagreements
from scal.importing.draft import Translation
from scal.importing.futures import future_settings
from scal.importing.scenarios import changes_between, run_folders
from scal.importing.translation import remarks, translate
from scal.importing.writing import study_text
from scal.model import build_model
from scal.settings.files import STUDY_FILE, load_study
from scal.settings.study import Study
from scal.starter.folders import check_free
from scal.storage import write_bytes, write_csv, write_text
from scal.wording import in_words

AGREEMENT_FILE = "agreement.csv"
Folder = str | PathLike[str]


@dataclass(frozen=True, eq=False)
class ImportedStudy:
    """The study that `import_runs` wrote, and how it agrees with the runs' own reports."""

    study: Study
    runs: tuple[str, ...]
    agreement: pd.DataFrame | None
    """As in agreement.csv; None if no run has a report."""
    warnings: tuple[str, ...]


def import_runs(
    runs: Folder | Sequence[Folder],
    out: Folder,
    estimates: bool = True,
    progress: Callable[[str, int, int], None] | None = None,
) -> ImportedStudy:
    """Write the study of a Stock Synthesis run in the folder `out`. Several runs become its scenarios.

    Without `estimates`, the parameters start from the control file, and no .par file or report is read.
    """
    given = [runs] if isinstance(runs, str | PathLike) else runs
    folders, out = run_folders([Path(run).expanduser() for run in given]), Path(out).expanduser()
    check_free(out, [])
    tell, drafts = progress or (lambda *_: None), {}
    for done, (name, folder) in enumerate(folders.items()):
        tell("Reading", done, len(folders))
        with _naming(folder):
            drafts[name] = translate(read_run(folder, estimates))
    tell("Reading", len(folders), len(folders))

    # What is compared is the study as it is read back. Nothing reaches `out` unless that works.
    with TemporaryDirectory() as temporary:
        staged = Path(temporary)
        _write_study(drafts, staged)
        _check_nothing_lost(staged, out)
        study = load_study(staged).model_copy(update={"file": "the imported study"})
        agreement, found = _check_runs(study, drafts, tell)
        if agreement is not None:
            write_csv(agreement, staged / AGREEMENT_FILE)
        for file in sorted(_files(staged), key=lambda file: file.name == STUDY_FILE):
            write_bytes((staged / file).read_bytes(), out / file)
    for text in found:
        warnings.warn(text, stacklevel=2)
    return ImportedStudy(load_study(out), tuple(drafts), agreement, tuple(found))


@contextmanager
def _naming(folder: Path) -> Iterator[None]:
    """Runs have files of the same names, so an error says whose it is."""
    try:
        yield
    except InputError as error:
        named = str(error).startswith(str(folder))
        raise InputError(str(error) if named else f"{folder}: {error}") from None


def _files(folder: Path) -> list[Path]:
    return sorted(file.relative_to(folder) for file in folder.rglob("*") if file.is_file())


def _check_nothing_lost(staged: Path, out: Path) -> None:
    """The same import may be made again, but it replaces no other file, nor one that has been edited."""
    same = {
        file
        for file in _files(staged)
        if (out / file).is_file() and (out / file).read_bytes() == (staged / file).read_bytes()
    }
    others = [str(file) for file in _files(staged) if file not in same]
    check_free(out, others + [AGREEMENT_FILE] * (Path(STUDY_FILE) not in same))


def _write_study(drafts: Mapping[str, Translation], folder: Path) -> None:
    (name, first), several = next(iter(drafts.items())), len(drafts) > 1
    written: dict[Path, pd.DataFrame] = {}
    own = {
        other: {"data": _data(draft, folder, Path() if draft is first else Path("runs", other), written)}
        | draft.settings
        for other, draft in drafts.items()
    }
    title = f"{name} and {len(drafts) - 1} more" if several else name
    settings: dict[str, Any] = {"title": f"{title}, imported from Stock Synthesis"}
    settings |= own[name] | future_settings(first)
    if several:
        settings["scenarios"] = {other: {"set": changes_between(own[name], own[other])} for other in own}
    if all(draft.run.estimates_file for draft in drafts.values()):
        settings["conditioning"] = {"refit": False}
    if any(draft.run.report for draft in drafts.values()):
        settings["report"] = {"agreement": AGREEMENT_FILE}
    run = first.run
    heading = [
        f"The Stock Synthesis run {name} ({run.starter.data_file.value}, {run.starter.control_file.value}), "
        f"with the values of {run.estimates_file or 'its control file'}.",
        "docs/study-file.md explains each key, and docs/stock-synthesis.md the import.",
    ]
    write_text(study_text(settings, first.sources, heading), folder / STUDY_FILE)


def _data(draft: Translation, folder: Path, home: Path, written: dict[Path, pd.DataFrame]) -> dict[str, Any]:
    """The run's `[data]`. The tables that no earlier run has are written in the subfolder `home`."""
    data: dict[str, Any] = {}
    for table, frame in Tables(**draft.tables).present.items():
        file = next((file for file in written if frame.equals(written[file])), home / f"{table}.csv")
        if file not in written:
            write_tables(Tables(**{table: frame}), folder / home)
            written[file] = frame
        data[table] = file.as_posix()
    return data | ({"remarks": found} if (found := remarks(draft)) else {})


def _check_runs(
    study: Study, drafts: Mapping[str, Translation], tell: Callable[[str, int, int], None]
) -> tuple[pd.DataFrame | None, list[str]]:
    """Build each run's model, and compare it with the run's report. Returns the table and the warnings."""
    several, parts, layouts = len(drafts) > 1, [], {}
    found: dict[str, list[str]] = {}
    for done, (name, draft) in enumerate(drafts.items()):
        tell("Checking", done, len(drafts))
        with _naming(draft.run.folder):
            own = study.scenario(name if several else None)
            model, texts = build_model(own, load_tables(own)), remarks(draft)
        if report := draft.run.report:
            table = compare(model, report)
            parts.append(table.assign(run=name) if several else table)
            texts += disagreements(table, report)
        for text in texts:
            found.setdefault(text, []).append(name)
        axes = model.axes
        layouts[name] = (axes.years.tolist(), axes.ages.tolist(), axes.groups, axes.fleets, axes.indices)
    tell("Checking", len(drafts), len(drafts))
    texts = [f"{in_words(names)}: {text}" if several else text for text, names in found.items()]
    if apart := [name for name, layout in layouts.items() if layout != next(iter(layouts.values()))]:
        texts.append(
            f"{in_words(apart)}: the years, ages, sexes, fleets or indices are not the first run's, so "
            'they cannot be one set of operating models. Choose among them with "scal condition --sets".'
        )
    return pd.concat(parts, ignore_index=True) if parts else None, texts
