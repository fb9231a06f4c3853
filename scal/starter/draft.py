"""A commented study file for a user's data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scal.data.readers.filters import labels_in
from scal.settings.files import STUDY_FILE
from scal.settings.model import LikelihoodSettings
from scal.settings.sources import DataSettings
from scal.starter.biology import length_quantile
from scal.starter.facts import Facts
from scal.starter.folders import check_free, path_from
from scal.starter.study_file import StudyFile
from scal.storage import write_text

_FEWEST_SAMPLES = 3
_ROOM_FOR_SPREAD = 1.25


@dataclass(frozen=True)
class Draft:
    path: Path
    to_supply: list[str]
    warnings: tuple[str, ...]


def draft_study(files: Sequence[Path], folder: Path, settings: DataSettings | None = None) -> Draft:
    """Write a one-stock study for these files or folders, with what the user must supply marked SUPPLY."""
    check_free(folder, [STUDY_FILE])
    facts, toml = Facts(files, settings or DataSettings()), StudyFile()
    formats = ", ".join(dict.fromkeys(reading.format for reading in facts.readings))
    toml.note(f"A starting point for {', '.join(file.name for file in files)} ({formats}).")
    toml.note("Supply any marked value, run `scal check` to see what is left out, then `scal fit`.")
    toml.set("title", folder.resolve().name)
    toml.table("data")
    toml.set("files", [path_from(folder, file) for file in files])
    for section in (_data, _model, _stock, _fleets, _indices, _likelihood):
        section(facts, toml)
    write_text(toml.text, folder / STUDY_FILE)
    return Draft(folder / STUDY_FILE, toml.to_supply, (*facts.warnings, *facts.tables.warnings))


def _data(facts: Facts, toml: StudyFile) -> None:
    tables = facts.tables
    for key, value in facts.settings.model_dump(exclude_defaults=True, exclude={"ignore", "files"}).items():
        toml.set(key, value)
    if not (len(tables.catch) or facts.hints.fleets_in_numbers):
        notes = [reading.no_catch for reading in facts.readings if reading.no_catch]
        toml.supply("data.catch", " ".join(['the catch in tonnes, as in catch = "catch.csv".', *notes]))
    idle = [name for name in labels_in([tables.catch, facts.samples], ["fleet"]) if name not in facts.fleets]
    unused = [name for name, (_, why) in facts.indices.items() if why and name not in facts.hints.indices]
    if ignored := [*facts.settings.ignore, *idle, *unused]:
        toml.set("ignore", ignored, "Left out: fleets with no catch, and indices that are too short.")
    if guesses := [f"stocks.{facts.stock}.{setting.key}" for setting in facts.biology if setting.guessed]:
        toml.set("placeholders", guesses, "Every run warns of these. Remove each once you have supplied it.")


def _model(facts: Facts, toml: StudyFile) -> None:
    tables, hints = facts.tables, facts.hints
    growth = next(setting.value for setting in facts.biology if setting.key == "growth") or {}
    grown = max([growth.get("l_inf", 0), *growth.get("lengths", []), *tables.biology["length"].dropna()])
    measured = length_quantile(tables, 1) if len(tables.lengths) else 400
    longest = max(measured, _ROOM_FOR_SPREAD * grown, hints.longest or 0)
    width = 5 if longest > 150 else 2 if longest > 60 else 1
    grid = {"lower": 0, "upper": width * math.ceil(longest / width), "width": width}
    toml.table("model")
    toml.set("first_year", facts.years[0])
    toml.set("last_year", facts.years[1])
    toml.set("plus_group", facts.plus_group)
    toml.set("length_grid", grid, "In cm. It should cover the largest fish that the growth curve gives.")
    spawning = 0.5 if hints.spawning_time is None else float(hints.spawning_time)
    if hints.first_age == 0:
        toml.set("first_age", 0, "The data have fish of age 0, which recruit at the start of the year.")
        toml.set("spawning_time", 0, f"So spawning is then too, where the data's is at {spawning:.2g}.")
    else:
        toml.set("spawning_time", spawning, "As a fraction of the year.")
    toml.set("start", "estimated", 'Or "unfished", if there was no fishing before the first year.')


def _stock(facts: Facts, toml: StudyFile) -> None:
    toml.table("stocks", facts.stock)
    for setting in facts.biology:
        if setting.guessed:
            toml.supply(f"stocks.{facts.stock}.{setting.key}", setting.comment)
        else:
            toml.note(setting.comment)
        if setting.value is not None:
            toml.set(setting.key, setting.value)


def _fleets(facts: Facts, toml: StudyFile) -> None:
    toml.table("fleets")
    toml.note('Selectivity is a dome unless selectivity = "logistic". blocks = [1985, 2007] lets it change')
    toml.note('in those years, and mirror = "NAME" shares another fleet\'s.')
    toml.note('To merge fleets of the data: NAME = { source = { fleets = ["A", "B"] } }')
    sampled = facts.samples.groupby("fleet")["year"].nunique()
    largest = None if set(facts.logistic) & set(facts.fleets) else facts.fleet_of_largest_fish()
    for name in facts.fleets:
        fleet: dict[str, Any] = {"selectivity": "logistic"} if name in (*facts.logistic, largest) else {}
        followed = facts.mirrors.get(name)
        if followed in facts.fleets and followed not in facts.mirrors:
            fleet = {"mirror": followed}
        elif name == largest:
            toml.note(
                "This fleet takes the largest fish. With domes alone, unseen old fish inflate the stock."
            )
        elif sampled.get(name, 0) < _FEWEST_SAMPLES:
            toml.note(f"This fleet has samples in {sampled.get(name, 0)} years. Consider a mirror.")
        if name in facts.hints.fleets_in_numbers:
            remedy = "kg a fish, as this catch is in numbers: source = { mean_weight = 50 }"
            toml.supply(f"fleets.{name}.source.mean_weight", remedy)
        toml.set(name, fleet)
    if sampled.empty:
        toml.supply("data.lengths", "lengths or ages in [data]. Without them, selectivity is only its prior.")


def _indices(facts: Facts, toml: StudyFile) -> None:
    toml.table("indices")
    toml.note('units are "numbers", "biomass" or "ssb". fleet lends its selectivity, which ages or')
    toml.note('lengths = [low, high] narrow. sigma = "cv" adds an estimated variance to the data\'s CVs.')
    if facts.mirrors:
        toml.note("Each fleet is the one that the index mirrors in the control file. Check them.")
    indices = facts.indices
    for name, (index, reason) in indices.items():
        if reason:
            toml.offer(name, index, f"Not used: {reason}.")
            continue
        if name not in facts.hints.indices:
            toml.supply(f"indices.{name}.units", "its units, and its fleet or ages: the data do not say.")
        elif index["units"] != "ssb" and not index.keys() & {"fleet", "ages", "lengths"}:
            toml.note("This counts fish of every size. If it should not, give it a fleet, ages or lengths.")
        toml.set(name, index)
    if all(reason for _, reason in indices.values()):
        toml.supply("data.indices", "an index of abundance: name its table in [data], and list it here.")


def _likelihood(facts: Facts, toml: StudyFile) -> None:
    usual = LikelihoodSettings().min_fish
    # Some formats give effective sample sizes, which are far below the numbers measured.
    effective = facts.samples["count"].median() < 2 * usual
    toml.table("likelihood")
    toml.set("w_len", 0.5, "The weights on lengths and ages. Stock size depends on them, so try others.")
    toml.set("w_age", 0.5)
    toml.set("min_fish", 1 if effective else usual, "Smaller samples are left out.")
