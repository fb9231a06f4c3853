"""The explorer: each simulation's statistics, packed for a script that weighs them as the reader chooses."""

import base64
import gzip
import hashlib
import json
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from projections.performance.monte_carlo import CLEAR, ROUNDING
from projections.performance.objectives import limits_of, why_unjudged
from projections.performance.ranking import less_is_better
from projections.performance.scores import score_name
from projections.performance.statistics import is_probability
from projections.plots import runs
from scal.plots.style import COLOURS
from scal.wording import unit_of_ssb
from scal_report.choices import STATUS, YIELD, Choices
from scal_report.page import Page

# These bound the page's size and the time of a click. The reference set comes first, and others as they fit.
MOST_VALUES = 1_250_000
MOST_YEARLY_VALUES = 2_600_000
QUANTITIES = ("ssb_ratio", "f_ratio", "catch", "ssb")
# Nine bits of a yearly value's mantissa are finer than a pixel, and the rest would not compress.
DROPPED_BITS = 14
SCRIPTS = ("explorer_scores.js", "explorer_charts.js", "explorer.js")


def add_explorer(page: Page, choices: Choices) -> None:
    page.section("Explorer")
    content, arrays = _content(choices)
    content["arrays"] = {name: _packed(values) for name, values in arrays.items()}
    library, library_hash = _library()
    own = "\n".join(files("scal_report").joinpath("templates", name).read_text("utf-8") for name in SCRIPTS)
    # As base 64, no name can end the element that holds it.
    data = _compressed(json.dumps(content, allow_nan=False).encode())
    page.explorer(own, [library_hash, _hash(own)], data=data, library=library, interval=choices.interval)


def _content(choices: Choices) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    data, scores = choices.data, choices.scores
    sets, kept, notes = _simulations(choices)
    oms = np.unique(scores.om[kept])
    groups = _groups(choices, oms)
    ends = runs.interval_ends(data)
    levels = sorted({ends[0], 0.25, 0.5, 0.75, ends[1]})
    arrays = {
        "statistic": data["statistic"].values[..., kept],
        "kobe": _coarse(data["kobe"].sel(group=groups)),
    }
    for name in QUANTITIES:
        yearly = data[name].sel(group=groups).sel(quantile=levels, method="nearest")
        arrays[name] = _coarse(yearly)
    factors = scores.levels.loc[:, scores.levels.iloc[oms].nunique() > 1]
    weights = np.bincount(scores.om, data["simulation_weight"].values)
    row_of = {om: row for row, om in enumerate(oms.tolist())}
    content = {
        "procedures": choices.procedures,
        "shown": _first_shown(choices),
        "schedules": choices.schedules,
        "measures": [
            {
                "statistic": statistic,
                "region": region,
                "meaning": choices.meanings[statistic],
                "unit": runs.statistic_unit(statistic),
                "probability": is_probability(statistic),
                "less": less_is_better(statistic),
            }
            for statistic, region in zip(
                data["measure_statistic"].values.tolist(), data["measure_region"].values.tolist(), strict=True
            )
        ],
        "statistics": [one.statistic for one in choices.summary_criteria],
        "axes": [choices.find(patterns) for patterns in (YIELD, STATUS)],
        "objectives": [
            {
                "name": name,
                "title": score_name(one),
                "score": one.model_dump(include={"quantile", "mean", "above", "below"}),
                "measure": runs.measures(data, one.statistic)[region],
                "limit": limit,
                "side": one.side,
            }
            for name, one in choices.results.objectives.items()
            if not why_unjudged(name, one, data)
            for region, limit in limits_of(one, data).items()
        ],
        "sets": sets,
        "factors": factors.columns.tolist(),
        "oms": [
            {
                "name": scores.om_names[om],
                "set": scores.om_sets[om],
                "drawn": bool(scores.drawn[om]),
                "weight": weights[om],
                "levels": factors.iloc[om].tolist(),
            }
            for om in oms
        ],
        "simulationOm": [row_of[om] for om in scores.om[kept].tolist()],
        "groups": [
            {"name": name, "oms": [row_of[om] for om in np.flatnonzero(scores.members(name)) if om in row_of]}
            for name in groups
        ],
        "quantities": {
            name: {
                "label": runs.QUANTITIES[name][0],
                "tonnes": runs.QUANTITIES[name][1],
                "unit": unit_of_ssb(data.attrs) if name == "ssb" else "t",
                "regions": data[data[name].dims[3]].values.tolist(),
            }
            for name in QUANTITIES
        },
        "years": data["year"].values.tolist(),
        "levels": levels,
        "interval": ends,
        "deterministic": bool(data.attrs["deterministic"]),
        "notes": notes,
        "colours": COLOURS,
        "constants": {"clear": CLEAR, "rounding": ROUNDING},
    }
    return content, arrays


def _simulations(choices: Choices) -> tuple[list[str], np.ndarray, list[str]]:
    """The sets and simulations that there is room for, and notes on the others."""
    data = choices.data
    of_set, number = data["simulation_set"].values, data["simulation_number"].values
    room = MOST_VALUES // (data["statistic"].size // len(number))
    sets, kept, notes = [choices.reference], of_set == choices.reference, []
    if (whole := kept.sum()) > room:
        kept &= number < max(np.sort(number[kept])[room], 2)
        notes.append(
            f"To keep the page small, the statistics here rest on the first {kept.sum():,} of {whole:,} "
            "simulations, and differ from the other sections' by about their errors."
        )
    for name in choices.other_sets:
        if (kept | (of_set == name)).sum() <= room:
            sets, kept = [*sets, name], kept | (of_set == name)
    if absent := len(choices.other_sets) + 1 - len(sets):
        notes.append(f'For lack of room, {absent} of the sets are only under "Risk and robustness".')
    return sets, kept, notes


def _groups(choices: Choices, oms: np.ndarray) -> list[str]:
    """The groups whose yearly results go in: the sets, then the reference set's parts, then others."""
    data, scores = choices.data, choices.scores
    each = 5 * sum(data[name].size for name in QUANTITIES) // data.sizes["quantile"] + data["kobe"].size
    room = MOST_YEARLY_VALUES // (each // data.sizes["group"])
    inside = [
        name for name in choices.groups if scores.members(name)[oms].any() and name != choices.reference
    ]
    levels = runs.groups_of_kind(data, "level")
    chosen = ["all"]
    for more in ([name for name in inside if scores.kinds[name] == "set"], levels, choices.oms, inside):
        wider = list(dict.fromkeys([*chosen, *(name for name in more if name in inside)]))
        chosen = wider if len(wider) <= room else chosen
    return chosen


def _first_shown(choices: Choices) -> list[str]:
    """As many as have colours of their own."""
    if len(choices.procedures) <= len(COLOURS):
        return choices.procedures
    return list(dict.fromkeys([*choices.focus, *choices.meeting, *choices.candidates]))[: len(COLOURS) - 1]


def _coarse(values: Any) -> np.ndarray:
    exact = np.ascontiguousarray(values, np.float32)
    bits = (exact.view(np.uint32) + np.uint32(1 << DROPPED_BITS - 1)) >> DROPPED_BITS << DROPPED_BITS
    return np.where(np.isfinite(exact), bits.view(np.float32), np.nan)


def _packed(values: np.ndarray) -> dict[str, Any]:
    """Single precision, with the first bytes of all numbers together, and so on, which compresses better."""
    planes = np.ascontiguousarray(values, "<f4").reshape(-1, 1).view(np.uint8).T
    return {"shape": values.shape, "bytes": _compressed(planes.tobytes())}


def _compressed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, 4, mtime=0)).decode("ascii")


def _hash(script: str) -> str:
    """As a content security policy names a script that may run."""
    return "sha256-" + base64.b64encode(hashlib.sha256(script.encode()).digest()).decode("ascii")


@cache
def _library() -> tuple[str, str]:
    from plotly.offline import get_plotlyjs

    script = get_plotlyjs()
    return _compressed(script.encode()), _hash(script)
