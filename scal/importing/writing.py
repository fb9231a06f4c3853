"""The text of an imported study's file, with its comments."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any

from scal.data.readers.stock_synthesis.parameters import ParameterLine
from scal.settings.keys import join_key
from scal.settings.numbers import Path
from scal.settings.study import Study
from scal.starter.study_file import StudyFile

DIGITS = 12
"""As many as a .par file has."""
LONGEST_INLINE = 90
NAMED = ("stocks", "fleets", "surveys", "indices", "vary", "procedures", "scenarios")
"""The tables whose members are each written as a table."""
FUTURES = ("conditioning", "projection", "procedures", "tuning", "report")
SERIES = ("start_values", "fixed_values")
COMMENTS = {
    "data": "Plain tables beside this file. docs/data.md gives their columns.",
    "model": "The calendar and the structure. Ages start at 0, and lengths are in cm.",
    "model.growth_steps": "The run's subseasons: each has its own age-length key.",
    "model.start": "The first year follows from an equilibrium, under each fleet's start_f.",
    "model.years_per_step": "The run counts shorter steps as years, and so does this study.",
    "model.start_values": "Where the estimated series start. Any that is not listed starts at 0.",
    "model.fixed_values": "Series that the run holds fixed.",
    "stocks.*.ln_r0": "scal counts fish and Stock Synthesis thousands, so this is its ln(R0) + 6.908.",
    "stocks.*.residual_years": "The main recruitment deviations.",
    "stocks.*.maturity": "A logistic curve's slope has the opposite sign to Stock Synthesis's.",
    "stocks.*.fecundity": "SSB is the run's spawning output, in the units of this fecundity.",
    "stocks.*.male": "What is not given here follows the females.",
    "stocks.*.recruitment.late_mean_of": "From forecast.ss: the level of recruits after the main deviations.",
    "fleets": "A fleet has a catch. Selectivity at length and at age multiply, and are not rescaled.",
    "surveys": "A survey has a selectivity, and no catch.",
    "indices": "A variance adjustment is already in the table's log_sd. With no ln_q, q is in closed form.",
    "likelihood": "Lambdas are those of the run's last phase. They are the fleets' and indices' weights.",
    "ageing_errors": "The SD and the bias of a read age, by true age from 0. A list's last value repeats.",
    "priors.constant": "The run counts the priors of fixed parameters too. They move no estimate.",
    "reference_points": "The benchmark years and the relative F of forecast.ss.",
    "vary": "Each table here makes the number at `key` vary by year.",
    "estimate": "The numbers that the run estimates, with their bounds and priors. Each starts from its "
    "value above. Delete a line to fix that number.",
    "conditioning.refit": "Operating models take the values in this file as they stand. Set it to true "
    "before you add a scenario that changes the model or its data.",
    "projection": "From here to the tuning, nothing is the run's own: these are settings to start from.",
    "projection.indices": "Those seen in the last three years of index data.",
    "procedures.index_ratio.multiplier": "TAC = multiplier x the reference years' catch x the indices "
    "over their level in those years.",
    "tuning": "`scal tune` finds the multiplier that gives this probability of the green Kobe quadrant.",
    "scenarios": "One for each run, which lists how it differs from the first.",
}


def study_text(
    settings: Mapping[str, Any], sources: Mapping[Path, ParameterLine], heading: Iterable[str]
) -> str:
    """`sources` are the parameters behind the numbers, whose lines the estimates cite."""
    file = StudyFile(DIGITS)
    for paragraph in heading:
        file.note(paragraph)
    cited = {join_key(path): f"{own.name}: {own.where}" for path, own in sources.items()}
    order = sorted(Study.model_fields, key=lambda name: name in FUTURES)
    first = {name: settings[name] for name in order if name in settings and name != "scenarios"}
    first["model"] = {key: value for key, value in settings["model"].items() if key not in SERIES}
    _write(file, (), first, cited)
    # The long lists come last, where they hide nothing.
    last = StudyFile(DIGITS)
    for key in SERIES:
        if key in settings["model"]:
            last.table("model", key)
            last.note(_comment(("model", key)))
            _write(last, ("model", key), dict(sorted(settings["model"][key].items())), {})
    _write(last, (), {"scenarios": settings.get("scenarios", {})}, {})
    return f"{file.text}\n{last.text}".strip() + "\n"


def _write(
    file: StudyFile, path: tuple[str, ...], table: Mapping[str, Any], cited: Mapping[str, str]
) -> None:
    inner = {key: value for key, value in table.items() if _is_table((*path, key), value)}
    for key, value in table.items():
        if key not in inner:
            file.set(key, value, _comment((*path, key)), cited.get(key, "") if path == ("estimate",) else "")
    for position, (key, value) in enumerate(inner.items()):
        if path or key not in NAMED:
            file.table(*path, key)
            if position == 0 and len(path) == 1 and path[0] in NAMED:
                file.note(_comment(path))
            file.note(_comment((*path, key)))
        _write(file, (*path, key), value, cited)


def _is_table(path: tuple[str, ...], value: Any) -> bool:
    if not isinstance(value, dict):
        return False
    if len(path) == 1 or (len(path) == 2 and path[0] in NAMED) or (path[0], len(path)) == ("scenarios", 3):
        return True
    # A scenario's changes and the estimates are by dotted key, one to a line.
    return path[0] not in ("estimate", "scenarios") and len(str(value)) > LONGEST_INLINE


def _comment(path: tuple[str, ...]) -> str:
    for pattern, text in COMMENTS.items():
        parts = pattern.split(".")
        if len(parts) == len(path) and all(map(fnmatchcase, path, parts)):
            return text
    return ""
