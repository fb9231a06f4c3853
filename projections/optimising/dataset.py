"""Laying out an optimisation as optimisation.nc, which `results.py` describes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from projections.optimising.question import Criterion, Question
from projections.optimising.search import Search
from projections.performance.monte_carlo import CLEAR, ROUNDING, Estimate
from projections.performance.scores import score_name
from projections.procedures.registry import parameter_values
from projections.setup.candidates import Candidate


class Entry(NamedTuple):
    """A procedure that is to be judged, and how it did on the search's simulations."""

    candidate: Candidate
    searched: Float[np.ndarray, "criterion"]
    limits: Float[np.ndarray, "criterion"]
    missed: Bool[np.ndarray, "limit"] | None = None


def make_dataset(
    origin: dict[str, Any],
    question: Question,
    criteria: Sequence[Criterion],
    entries: Sequence[Entry],
    judged: Sequence[Estimate],
    search: Search,
) -> xr.Dataset:
    """`entries` are the optimum, the points of the sweep, the baseline, and the others."""

    def padded(values: Any) -> np.ndarray:
        return np.append(values, np.full(len(criteria) - len(values), np.nan))

    roles = np.array(
        ["optimised", *["sweep"] * len(question.sweep), "baseline", *["other"] * len(question.others)]
    )
    objectives, sides = (
        np.array([one.objective for one in criteria]),
        np.array([one.side for one in criteria]),
    )
    baseline = judged[1 + len(question.sweep)]
    value, error = np.array([one.value for one in judged]), np.array([one.error for one in judged])
    paired = np.array([np.linalg.norm(one.residuals - baseline.residuals, axis=-1) for one in judged])
    searched_limit = np.array([padded(one.limits) for one in entries])
    # The baseline's risk is measured afresh too, and on the same random numbers.
    relative = (
        question.same_risk & (objectives != "") & ~np.outer(roles == "sweep", objectives == question.swept)
    )
    limit = np.where(relative, baseline.value, searched_limit)
    room = sides * (value - limit) + ROUNDING * np.abs(limit)
    missed = [padded([] if one.missed is None else [False, *one.missed]) == 1 for one in entries]
    by_criterion = {
        "value": value,
        "error": error,
        "difference": value - baseline.value,
        "difference_error": paired,
        "limit": limit,
        "met": (room >= 0).astype(np.int8),
        "clear": (np.abs(room) >= CLEAR * np.where(relative, paired, error)).astype(np.int8),
        "search_value": np.array([padded(one.searched) for one in entries]),
        "search_limit": searched_limit,
        "search_missed": np.array(missed, np.int8),
    }
    variables: dict[str, Any] = {
        name: (("procedure", "criterion"), own) for name, own in by_criterion.items()
    }
    own_values = [parameter_values(one.candidate.procedure) for one in entries]
    start, scales = parameter_values(question.candidate.procedure), question.scales
    variables |= {
        "parameter_value": (
            ("procedure", "parameter"),
            [[own.get(path, np.nan) for path in scales] for own in own_values],
        ),
        "start": ("parameter", [start[path] for path in scales]),
        "lower": ("parameter", [one.low for one in scales.values()]),
        "upper": ("parameter", [one.high for one in scales.values()]),
        "stepped": ("parameter", search.stepped.astype(np.int8)),
        "summit": ("climb", question.side * np.array(search.summits[: question.starts])),
        "best_tried": (
            "criterion",
            sides * padded(np.nanmax([one.exact for one in search.tried.values()], 0)),
        ),
    }
    coordinates = {
        "procedure": [one.candidate.name for one in entries],
        "role": ("procedure", roles),
        "parameter": list(scales),
        "objective": ("criterion", objectives),
        "statistic": ("criterion", [one.score.statistic for one in criteria]),
        "score": ("criterion", [score_name(one.score) for one in criteria]),
        "region": ("criterion", [" + ".join(one.regions) for one in criteria]),
        "side": ("criterion", sides.astype(np.int8)),
    }
    attributes = {
        "swept": question.swept,
        "same_risk": int(question.same_risk),
        "margin": question.margin,
        "runs": len(search.tried),
        "gradients": len(search.derivatives),
    }
    return xr.Dataset(variables, coordinates, origin | attributes)
