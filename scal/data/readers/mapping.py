"""From the files' names for fleets, indices, stocks and areas to the study's."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Bool

from scal.data.readers.filters import among, fold, labels_in, outside
from scal.data.readers.ledger import Ledger
from scal.data.readers.reading import LABELS, Part
from scal.errors import InputError, suggest
from scal.settings.sources import FleetSource, IndexSource
from scal.settings.study import Study

LARGEST_CV = 5
_SELECTORS = ("fleets", "gears", "areas", "stocks", "flags", "seasons")


def map_names(part: Part, frame: pd.DataFrame, study: Study, ledger: Ledger) -> pd.DataFrame:
    """The rows that the study uses, under its names."""
    if part.table == "indices":
        return _map_indices(part, frame, study, ledger)
    if part.table == "covariates":
        return frame
    if part.table == "biology":
        if "fleet" in frame:
            of_fleet = (frame["fleet"] != "").to_numpy()
            frame = pd.concat([frame[~of_fleet], _map_fleets(part, frame[of_fleet], study, ledger)])
        unnamed = (frame["stock"] == "").to_numpy()
        for_all = [frame[unnamed].assign(stock=stock) for stock in study.stocks]
        return pd.concat([_map_places(part, frame[~unnamed], "stock", study, ledger), *for_all])
    if part.table == "origin":
        return _map_origin(part, frame, study, ledger)
    return _map_fleets(part, frame, study, ledger)


def _claims(
    frame: pd.DataFrame, name: str, source: FleetSource | None, plain: bool
) -> Bool[np.ndarray, " row"]:
    """A fleet takes the rows that its source selects, and rows under its own name that do not conflict."""
    named = among(frame, ["fleet"], [name])
    if source is None:
        return named
    given = [selector for selector in _SELECTORS if getattr(source, selector)]
    selected = np.full(len(frame), bool(given) or source.rest)
    for selector in given:
        matches = among(frame, LABELS[selector], getattr(source, selector))
        selected &= matches
        if LABELS[selector][0] in frame and not (plain and selector == "fleets"):
            named &= matches
    return (selected | named) & ~outside(frame, source.years)


def _map_fleets(part: Part, frame: pd.DataFrame, study: Study, ledger: Ledger) -> pd.DataFrame:
    sources = {name: fleet.source for name, fleet in study.fleets.items()}
    if part.table != "catch":
        sources |= dict.fromkeys(study.surveys)
    owners = np.full(len(frame), "", dtype=object)
    for rest in (False, True):
        free = owners == ""
        for name, source in sources.items():
            if bool(source and source.rest) != rest:
                continue
            claimed = _claims(frame, name, source, part.plain) & free
            twice = claimed & (owners != "")
            if twice.any():
                row = frame[twice].iloc[0]
                raise InputError(
                    f'{part.place}, line {row["line"]}: this row of "{row["fleet"]}" belongs to both '
                    f'"{owners[twice][0]}" and "{name}". Narrow the source of one of these fleets.'
                )
            owners[claimed] = name
    unclaimed = owners == ""
    if part.plain:
        listed = [label for source in sources.values() if source for label in source.fleets]
        _refuse_unknown(part, frame[unclaimed], "fleet", list(sources), listed)
    lost = frame["catch"].to_numpy()[unclaimed] if part.table == "catch" else np.zeros(0)
    if np.nansum(lost) > 0:
        ledger.warnings.append(
            f"{part.place}: {np.nansum(lost):,.1f} t of catch belongs to no fleet of the study and is "
            f"left out ({', '.join(labels_in([frame[unclaimed]], ['fleet'])[:8])}). See `scal check`."
        )
    frame = ledger.leave_out(part.table, part.place, frame, unclaimed, "no fleet of the study takes it")
    return _weigh(part, frame.assign(fleet=owners[~unclaimed]), sources, ledger)


def _weigh(
    part: Part, frame: pd.DataFrame, sources: Mapping[str, FleetSource | None], ledger: Ledger
) -> pd.DataFrame:
    """Turn catch in thousands of fish into tonnes."""
    if "thousands" not in frame:
        return frame
    weights = {name: source.mean_weight for name, source in sources.items() if source and source.mean_weight}
    tonnes = frame["thousands"] * frame["fleet"].map(weights).astype(float)
    unweighed = frame[frame["thousands"].notna() & tonnes.isna()]
    if len(unweighed):
        name = unweighed["fleet"].iloc[0]
        raise InputError(
            f'{part.place}, line {unweighed["line"].iloc[0]}: "{name}" has its catch in numbers. '
            f"Set fleets.{name}.source.mean_weight in kg, or give tonnes in data.catch."
        )
    ledger.totals_read["catch"] += float(tonnes.sum())
    return frame.assign(catch=frame["catch"].fillna(tonnes))


def _map_indices(part: Part, frame: pd.DataFrame, study: Study, ledger: Ledger) -> pd.DataFrame:
    used = np.zeros(len(frame), dtype=bool)
    known = used.copy()
    series = [frame.iloc[:0]]
    for name, index in study.indices.items():
        source = index.source or IndexSource()
        named = among(frame, ["index", "index_code"], [source.name or name])
        if not named.any():
            named = among(frame, ["index"], [name])
        wanted = named & ~outside(frame, source.years)
        series.append(frame[wanted].assign(index=name))
        known, used = known | named, used | wanted
    if part.plain:
        _refuse_unknown(part, frame[~known], "index", list(study.indices), list(study.data.ignore))
    ledger.leave_out("indices", part.place, frame, ~known, "not an index of the study")
    ledger.leave_out("indices", part.place, frame, known & ~used, "outside the years of the index's source")
    frame = pd.concat(series)
    ledger.totals_read["indices"] += len(frame) - used.sum()  # A series may serve two indices.
    if "cv" in frame and (absurd := frame["cv"].to_numpy() > LARGEST_CV).any():
        names = frame["index"][absurd].unique()
        ledger.warnings += [
            f'{part.place}: "{name}" has CVs above {LARGEST_CV}, which look like standard errors or '
            "percentages. Its CVs are not used."
            for name in names
        ]
        frame = frame.assign(cv=np.where(frame["index"].isin(names), np.nan, frame["cv"]))
    zero = (frame["value"] == 0).to_numpy()
    for name, rows in frame[zero].groupby("index") if zero.any() else ():
        ledger.warnings.append(
            f'{part.place}: "{name}" is zero in {", ".join(map(str, rows["year"]))}. '
            "A lognormal likelihood cannot fit a zero, so it is left out."
        )
    return ledger.leave_out("indices", part.place, frame, zero, "zero has no logarithm")


def _map_places(part: Part, frame: pd.DataFrame, column: str, study: Study, ledger: Ledger) -> pd.DataFrame:
    """Rename stocks or areas."""
    ours = list(study.stocks if column == "stock" else study.areas)
    aliases = getattr(study.data, f"{column}_names")
    for name in aliases:
        if name not in ours:
            raise InputError(f'data.{column}_names: "{name}" is not in the study. {suggest(name, ours)}')
    names = np.full(len(frame), "", dtype=object)
    for name in ours:
        found = among(frame, [column, f"{column}_code"], [name, *aliases.get(name, ())])
        if (found & (names != "")).any():
            raise InputError(
                f'data.{column}_names: "{frame[column][found].iloc[0]}" is listed for two {column}s.'
            )
        names[found] = name
    unknown = names == ""
    if part.plain:
        _refuse_unknown(part, frame[unknown], column, ours, [])
    frame = ledger.leave_out(
        part.table, part.place, frame, unknown, f"its {column} is not in data.{column}_names"
    )
    return frame.assign(**{column: names[~unknown]})


def _map_origin(part: Part, frame: pd.DataFrame, study: Study, ledger: Ledger) -> pd.DataFrame:
    if len(study.stocks) == 1:
        return ledger.leave_out(
            "origin", part.place, frame, np.ones(len(frame), bool), "the study has one stock"
        )
    frame = _map_places(part, _map_places(part, frame, "area", study, ledger), "stock", study, ledger)
    wanted = study.data.origin_areas
    if wanted is None:
        return frame
    for area in wanted:
        if area not in study.areas:
            raise InputError(f'data.origin_areas: "{area}" is not in the study. {suggest(area, study.areas)}')
    unwanted = ~among(frame, ["area"], wanted)
    return ledger.leave_out("origin", part.place, frame, unwanted, "its area is not in data.origin_areas")


def _refuse_unknown(part: Part, rows: pd.DataFrame, column: str, ours: list[str], listed: list[str]) -> None:
    unknown = rows[~among(rows, [column], [*ours, *listed])] if len(rows) else rows
    if len(unknown):
        name = unknown[column].iloc[0]
        remedy = " To leave it out, list it in data.ignore." if column in ("fleet", "index") else ""
        raise InputError(
            f'{part.place}, line {unknown["line"].iloc[0]}: {column} "{name}" is not in the study. '
            f"{suggest(name, ours)}{remedy}"
        )


def check_sources(parts: list[Part], study: Study, ledger: Ledger) -> None:
    """Warn of a label in a fleet's source that the files lack: a slip there would move catch unseen."""
    frames = [part.frame for part in parts if not part.plain and "fleet" in part.frame]
    for selector in _SELECTORS if frames else ():
        known = labels_in(frames, LABELS[selector])
        folded = set(map(fold, known))
        for name, fleet in study.fleets.items():
            for label in getattr(fleet.source, selector, ()):
                if known and fold(label) not in folded:
                    ledger.warnings.append(
                        f'fleets.{name}.source.{selector}: "{label}" is not in the data. '
                        + suggest(label, known)
                    )
