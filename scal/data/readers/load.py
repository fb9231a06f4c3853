"""The tables of a study: its own files, replaced by whatever `--data` holds."""

from pathlib import Path

import pandas as pd

from scal.data.readers.classes import first_overlap
from scal.data.readers.combine import combine
from scal.data.readers.details import details_for
from scal.data.readers.filters import labels_in, outside, select_rows
from scal.data.readers.formats import read_file, read_files
from scal.data.readers.ledger import Ledger
from scal.data.readers.mapping import check_sources, map_names
from scal.data.readers.reading import Part, Reading
from scal.data.readers.user_tables import with_user_tables
from scal.data.tables import OUTSIDE_MODEL_YEARS, TABLE_NAMES, Tables
from scal.errors import InputError, suggest
from scal.settings.study import Study

# A fleet that took less of the catch than this is not missed.
NOTABLE_SHARE = 0.05


def load_tables(study: Study) -> Tables:
    """Read, check and rename a study's data, keeping account of all that is left out."""
    ledger = Ledger()
    chosen = _choose_readings(study)
    parts = [
        part for table in chosen for reading in chosen[table] for part in reading.parts if part.table == table
    ]
    check_sources(parts, study, ledger)
    pieces = [
        (part, details_for(study, part, map_names(part, rows, study, ledger), ledger))
        for part, rows in select_rows(parts, study.data, ledger)
    ]
    frames = {table: combine(table, [each for each in pieces if each[0].table == table]) for table in chosen}
    if "lengths" in frames and (overlap := first_overlap(frames["lengths"])):
        raise InputError(f"{', '.join(reading.name for reading in chosen['lengths'])}: {overlap}")
    _check_coverage(study, frames, parts, ledger)
    simulated = frozenset(part.table for part, rows in pieces if part.simulated and len(rows))
    if simulated and study.data_overrides and any(not part.simulated for part in parts):
        ledger.warnings.append(
            f"Real and SIMULATED data are mixed: the {' and '.join(sorted(simulated))} data are simulated. "
            "Give real ones with --data too before using any result."
        )
    if study.data.placeholders:
        ledger.warnings.append(
            f"These settings are still guesses: {', '.join(study.data.placeholders)}. "
            "Supply them, then take them out of data.placeholders."
        )
    ledger.warnings += study.data.remarks
    tables = ledger.close(
        frames, [reading for readings in chosen.values() for reading in readings], simulated
    )
    return with_user_tables(study, tables)


def _by_table(readings: list[Reading]) -> dict[str, list[Reading]]:
    held = {
        table: [s for s in readings if any(part.table == table for part in s.parts)] for table in TABLE_NAMES
    }
    return {table: holders for table, holders in held.items() if holders}


def _choose_readings(study: Study) -> dict[str, list[Reading]]:
    """For each table, the files that give it: `--data`, or else its own key, or else `data.files`."""
    settings = study.data
    overrides = [reading for path in study.data_overrides for reading in read_files(path, settings)]
    chosen = _by_table(overrides)
    for table in TABLE_NAMES:
        name = getattr(settings, table)
        if name and table not in chosen:
            reading = read_file(study.folder / name, settings, table)
            if table not in _by_table([reading]):
                raise InputError(
                    f"data.{table}: {name} holds {' and '.join(_by_table([reading]))}, not {table}."
                )
            chosen[table] = [reading]
    paths = [study.folder / name for name in settings.files]
    paths = [path for path in paths if not _stands_in(overrides, path)]
    listed = [reading for path in paths for reading in read_files(path, settings)]
    chosen = _by_table(listed) | chosen
    if "catch" not in chosen:
        notes = [reading.no_catch for reading in (*listed, *overrides) if reading.no_catch]
        remedy = notes[0] if notes else "Name a file in data.catch or data.files, or give --data."
        raise InputError(f"The study has no catch. {remedy}")
    return chosen


def _stands_in(overrides: list[Reading], path: Path) -> bool:
    """A study may name a download that each user keeps elsewhere, perhaps as a later edition."""
    published = [reading for reading in overrides if not any(part.plain for part in reading.parts)]
    edition = path.suffix and any(reading.name.endswith(path.suffix) for reading in published)
    return path.name in [reading.name for reading in overrides] or bool(edition and not path.exists())


def _check_coverage(study: Study, frames: dict[str, pd.DataFrame], parts: list[Part], ledger: Ledger) -> None:
    """Say which indices have no data, and count the rows outside the model's years."""
    catch = frames["catch"]
    if not (catch["catch"].to_numpy() > 0).any():
        theirs = labels_in([part.frame for part in parts if part.table == "catch"], ["fleet"])
        raise InputError(
            f"No catch belongs to any fleet of the study. Give each fleet a source, such as "
            f"source = {{ fleets = [...] }}, and check the filters. The data have: {', '.join(theirs[:30])}."
        )
    observed = set(frames["indices"]["index"]) if "indices" in frames else set()
    for name, index in study.indices.items():
        if name not in observed:
            theirs = labels_in([part.frame for part in parts], ["index"])
            wanted = (index.source and index.source.name) or name
            ledger.warnings.append(f'Index "{name}" has no values in the data. {suggest(wanted, theirs)}')
    _check_last_catch(study, catch, ledger)
    years = (study.model.first_year, study.model.last_year)
    for table, frame in frames.items():
        if table not in ("biology", "covariates"):
            places = ", ".join(dict.fromkeys(part.place for part in parts if part.table == table))
            ledger.leave_out(table, places, frame, outside(frame, years), OUTSIDE_MODEL_YEARS)


def _check_last_catch(study: Study, catch: pd.DataFrame, ledger: Ledger) -> None:
    """The last year is often incomplete, and it sets the stock's status and the pattern of fishing at MSY."""
    last = study.model.last_year
    reported = set(catch.loc[catch["year"] == last, "fleet"])
    before = catch[catch["year"] == last - 1].groupby("fleet")["catch"].sum()
    for name, tonnes in before.items() if reported else ():
        if name not in reported and tonnes > NOTABLE_SHARE * before.sum():
            ledger.warnings.append(
                f'Fleet "{name}" has no catch for {last}, the last year, though it took '
                f"{tonnes / before.sum():.0%} of that in {last - 1}. It is taken as zero, which lowers F and "
                "leaves the fleet out of MSY. Add its catch (0 for none), or lower model.last_year."
            )
