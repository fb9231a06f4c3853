"""Choose the rows of a file that are wanted and usable, whatever the study calls them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from jaxtyping import Bool

from scal.data.readers.classes import pool_classes
from scal.data.readers.ledger import Ledger, name_column
from scal.data.readers.reading import LABELS, Part
from scal.data.tables import amounts
from scal.errors import InputError, suggest
from scal.settings.sources import DataSettings

_TOTAL = re.compile(r"(grand|sub)?(totals?|sum|all)(catch(es)?|landings|fleets|gears|general)?(m?t|tonnes)?")
_VALUES = {"catch": "catch", "indices": "value", "covariates": "value", "origin": "share"}


def fold(name: str) -> str:
    """Names match whatever their case, and a space matches an underscore."""
    return "_".join(str(name).casefold().split())


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(re.sub(r"[\W_]+", "", label.casefold())))


def among(frame: pd.DataFrame, columns: Iterable[str], wanted: Iterable[str]) -> Bool[np.ndarray, " row"]:
    """Which rows have a wanted label in any of the columns."""
    folded = {fold(label) for label in wanted}
    found = np.zeros(len(frame), dtype=bool)
    for column in columns:
        if column in frame:
            codes, labels = pd.factorize(frame[column], use_na_sentinel=False)
            found |= np.array([fold(label) in folded for label in labels], dtype=bool)[codes]
    return found


def labels_in(frames: Iterable[pd.DataFrame], columns: Iterable[str]) -> list[str]:
    found = {
        str(x) for frame in frames for column in columns if column in frame for x in frame[column].unique()
    }
    return sorted(found - {""})


def outside(frame: pd.DataFrame, years: tuple[int, int] | None) -> Bool[np.ndarray, " row"]:
    year = frame["year"].to_numpy()
    return (year < years[0]) | (year > years[1]) if years else np.zeros(len(frame), dtype=bool)


def select_rows(parts: list[Part], settings: DataSettings, ledger: Ledger) -> list[tuple[Part, pd.DataFrame]]:
    """Each part with its rows that pass the filters and hold a usable value. The ledger gets the rest."""
    _check_filters(parts, settings, ledger)
    for part in parts:
        if part.unique:
            _check_repeats(part)
    selected = [(part, _filter_rows(part, settings, ledger)) for part in parts]
    if not settings.species:
        _check_one_species([rows for _, rows in selected])
    return selected


def _check_filters(parts: list[Part], settings: DataSettings, ledger: Ledger) -> None:
    """A label that no file has is a slip, and would quietly lose data."""
    frames = [part.frame for part in parts if part.table in ("catch", "lengths", "ages")]
    for name in ("species", "stocks", "areas"):
        known = labels_in(frames, LABELS[name]) if getattr(settings, name) else []
        if getattr(settings, name) and not known and not any(part.plain for part in parts):
            ledger.warnings.append(
                f"The data do not name their {name}, so the filter on {name} does nothing."
            )
        for label in getattr(settings, name):
            if known and fold(label) not in map(fold, known):
                raise InputError(
                    f'The filter on {name}: "{label}" is not in the data. {suggest(label, known)}'
                )


def _filter_rows(part: Part, settings: DataSettings, ledger: Ledger) -> pd.DataFrame:
    table, frame = part.table, part.frame
    ledger.totals_read[table] += float(amounts(table, frame).sum())

    def without(unwanted: Bool[np.ndarray, " row"], reason: str) -> pd.DataFrame:
        return ledger.leave_out(table, part.place, frame, unwanted, reason)

    if table == "biology":
        return frame
    if name_column(table) == "fleet" and (totals := _totals(frame)).any():
        ledger.warnings.append(
            f"{part.place}, line {frame['line'].to_numpy()[totals][0]}: a total of other rows is left out "
            f"({totals.sum()} in all)."
        )
        frame = without(totals, "a total of other rows")
    for name in ("species", "stocks", "areas") if name_column(table) == "fleet" else ():
        wanted = getattr(settings, name)
        if wanted and LABELS[name][0] in frame:
            frame = without(~among(frame, LABELS[name], wanted), f"{name} other than {', '.join(wanted)}")
    if settings.years:
        frame = without(outside(frame, settings.years), "years outside {} to {}".format(*settings.years))
    if settings.ignore and name_column(table) == "fleet":
        frame = without(among(frame, LABELS["fleets"], settings.ignore), "listed in data.ignore")
    for reason in labels_in([frame], ["excluded"]):
        frame = without((frame["excluded"] == reason).to_numpy(), reason)
    gaps = np.isnan(frame[_VALUES.get(table, "count")].to_numpy(float))
    if "thousands" in frame:
        gaps &= np.isnan(frame["thousands"].to_numpy(float))
    if table == "catch" and gaps.any():
        ledger.warnings.append(
            f"{part.place}, line {frame['line'].to_numpy()[gaps][0]}: the catch is missing "
            f"({gaps.sum()} in all), and is taken as zero."
        )
    frame = without(gaps, "no value")
    if table == "lengths" and settings.length_width:
        frame, straddles = pool_classes(frame, settings.length_width)
        frame = without(straddles, f"class straddles the {settings.length_width:g} cm classes")
    return frame


def _totals(frame: pd.DataFrame) -> Bool[np.ndarray, " row"]:
    """The rows labelled "Total", or "NAME total" beside NAME, in a year that has other rows."""
    totals = np.zeros(len(frame), dtype=bool)
    for column in (columns[0] for columns in LABELS.values() if columns[0] in frame):
        labels = set(map(fold, frame[column].unique()))
        sums = [label for label in labels if "total" in label and is_total(label)]
        sums += labels & {f"{label}_total" for label in labels}
        if sums:
            marked = among(frame, [column], sums)
            totals |= marked & frame["year"].isin(frame["year"][~marked]).to_numpy()
    return totals


def _check_one_species(frames: list[pd.DataFrame]) -> None:
    species = sorted({name.upper() for name in labels_in(frames, ["species"])})
    if len(species) > 1:
        raise InputError(
            f"The data hold {len(species)} species ({', '.join(species[:12])}"
            f"{', ...' if len(species) > 12 else ''}). Choose with data.species, or --species."
        )


def _check_repeats(part: Part) -> None:
    measured = {"line", "catch", "value", "cv", "count", "share", "excluded"}
    measured |= {"log_sd", "sample_size", "mean_length", "mean_weight"}
    keys = ["stock", "sex", "fleet", "year", "season", "age"] if part.table == "biology" else None
    frame = part.frame[
        [column for column in keys or part.frame if column in part.frame and column not in measured]
    ]
    name = name_column(part.table)
    frame = frame.assign(**{name: frame[name].str.casefold()})
    repeated = frame.duplicated().to_numpy()
    if repeated.any():
        row = int(np.argmax(repeated))
        groups = frame.groupby(list(frame), dropna=False).ngroup().to_numpy()
        first, second = part.frame.iloc[int(np.argmax(groups == groups[row]))], part.frame.iloc[row]
        what = ", ".join(
            f"{column} {second[column]:g}"
            for column in ("year", "length", "age")
            if column in frame and pd.notna(second[column])
        )
        raise InputError(
            f'{part.place}, line {second["line"]}: duplicate {what} for "{second[name]}", first given on '
            f"line {first['line']}. Keep one row, or add them up."
        )
