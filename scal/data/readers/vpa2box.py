"""VPA-2BOX data files: catch at age and indices, for one stock."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from scal import limits
from scal.data.readers.reading import Part, Reading, first_reason
from scal.data.readers.records import Records, opening_integers
from scal.settings.sources import DataSettings

_END = -1
_FLEET = "all"
_KILOGRAMS = {"kg": 1.0, "g": 0.001}


def is_vpa2box(text: str) -> bool:
    """A data file opens with its first and last year, then its youngest, oldest and plus-group ages."""
    years, ages, indices = opening_integers(text, 3)
    shaped = len(years) == 2 and len(ages) in (3, 4) and len(indices) == 1
    return shaped and 0 < years[0] < years[1] and 0 <= ages[0] < ages[1] <= limits.MAX_AGE


def read_vpa2box(text: str, place: str, settings: DataSettings) -> Reading:
    records = Records(text, place)
    years, _ = records.leading(2, "the years")
    (youngest, oldest, _), _ = records.leading(3, "the ages")
    ages = np.arange(int(youngest), int(oldest) + 1)
    records.words("the number of indices")
    (spawning_month,), _ = records.leading(1, "the spawning season")
    maturity, _ = records.leading(len(ages), "the maturity at age")
    records.words("the title")
    lines, year, numbers = _by_year(records, len(ages), "the catch at age")
    hints: dict[str, Any] = {
        "years": [int(value) for value in years],
        "spawning_time": min(max(spawning_month / 12, 0), 1),
    }
    indices = _read_indices(records, int(oldest), hints)
    records.table(1, _END, "the indices' vulnerabilities or partial catches", labelled=True)
    records.table(1, _END, "the indices' weights at age", labelled=True)
    _, weight_years, weights = _by_year(records, len(ages), "the fecundity at age")
    if not records.finished and len(records.words("")) == 1 and not records.finished:
        raise records.error("a second stock starts here. scal reads one-stock files: save each stock apart")

    labels = {"line": lines, "year": year, "fleet": _FLEET}
    by_age = [pd.DataFrame({**labels, "age": age, "count": numbers[:, n]}) for n, age in enumerate(ages)]
    biology = pd.DataFrame({"line": 0, "stock": "", "year": np.nan, "age": ages, "maturity": maturity})
    frames = {
        "ages": pd.concat(by_age, ignore_index=True),
        "indices": indices,
        "biology": biology,
    }
    notes = ["Not read: the indices' partial catches, which are within the total, and their weights."]
    no_catch = ""
    if settings.vpa_weights:
        position = pd.Index(weight_years).get_indexer(year)
        records.refuse(position < 0, lines, "this year has no row in the fecundity table, to weigh its catch")
        kilograms = (numbers * weights[position]).sum(axis=1) * _KILOGRAMS[settings.vpa_weights]
        frames["catch"] = pd.DataFrame({**labels, "catch": kilograms / 1000})
    else:
        no_catch = (
            "VPA-2BOX files hold no catch in tonnes. Give a catch table, or, if the fecundity table holds "
            'weights, set data.vpa_weights to "kg" or "g" to multiply the catch at age by them.'
        )
    parts = [Part(table, place, frame, unique=True) for table, frame in frames.items() if len(frame)]
    return Reading("VPA-2BOX", parts, hints=hints, notes=notes, no_catch=no_catch)


def _by_year(
    records: Records, ages: int, what: str
) -> tuple[Int[np.ndarray, " year"], Int[np.ndarray, " year"], Float[np.ndarray, "year age"]]:
    lines, rows = records.table(1 + ages, _END, what, labelled=True)
    records.refuse((rows < 0).any(axis=1), lines, f"{what} has a negative number")
    years = records.years(rows[:, 0], lines)
    records.refuse(pd.Index(years).duplicated(), lines, f"duplicate year in {what}")
    return lines, years, rows[:, 1:]


def _read_indices(records: Records, oldest: int, hints: dict[str, Any]) -> pd.DataFrame:
    names: dict[float, str] = {}
    unused = []
    hints["indices"] = {}
    while not records.ends(_END, "the index specifications"):
        (number, error, units, _, month, first, last), title = records.leading(7, "an index specification")
        name = " ".join(title).strip("'\" ") or f"index_{number:g}"
        names[number] = name = f"{name}_{number:g}" if name in names.values() else name
        if error == 0:
            unused.append(number)
            continue
        hints["indices"][name] = {
            "units": "biomass" if units == 2 else "numbers",
            "ages": [int(first), limits.MAX_AGE if last >= oldest else int(last)],
            "timing": 0.5 if month < 0 else round(min(month / 12, 1), 3),
        }
    lines, rows = records.table(4, _END, "the indices", labelled=True)
    number, year, value, cv = rows.T
    records.refuse(~np.isin(number, list(names)), lines, "this index has no specification")
    reasons = {"switched off in the file": np.isin(number, unused), "marked as missing": value < 0}
    return pd.DataFrame(
        {
            "line": lines,
            "year": records.years(year, lines),
            "index": [names[each] for each in number],
            "index_code": number.astype(int),
            "value": value,
            "cv": np.where(cv > 0, cv, np.nan),
            "excluded": first_reason(reasons),
        }
    )
