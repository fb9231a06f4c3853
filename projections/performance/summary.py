"""From simulations to what is stored: quantiles, means and a few trajectories for each group of OMs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from projections.performance.monte_carlo import Sample
from projections.performance.quantiles import weighted_quantiles
from projections.performance.statistics import SERIES, Statistic, statistic_quantiles
from projections.setup.plan import ProjectionPlan
from scal.errors import InputError
from scal.execution import Piece

PROBABILITIES = (0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975)
WORM_SERIES = ("ssb", "ssb_ratio", "f_ratio", "catch")
QUADRANTS = ("green", "yellow", "orange", "red")


class OMGroup(NamedTuple):
    name: str
    kind: str
    oms: Int[np.ndarray, "om"]


def probabilities(interval: float) -> list[float]:
    return sorted({*PROBABILITIES, round((1 - interval) / 2, 10), round((1 + interval) / 2, 10)})


def find_groups(plan: ProjectionPlan) -> list[OMGroup]:
    """The weighted set, each set, each level of the reference set's factors, and each OM."""
    oms, data = plan.oms, plan.oms.dataset
    sets = data["set"].values
    reference = sets == (oms.reference if oms.reference in oms.sets else oms.sets[0])
    groups = [OMGroup("all", "all", np.flatnonzero(reference))]
    if len(oms.sets) > 1 or oms.sample(oms.sets[0]) is not None:
        groups += [OMGroup(name, "set", np.flatnonzero(sets == name)) for name in oms.sets]
    for factor in data["factor"].values.tolist() if "level" in data else ():
        levels = data["level"].sel(factor=factor).values
        if len(names := dict.fromkeys(levels[reference].tolist())) > 1:
            groups += [
                OMGroup(f"{factor}={name}", "level", np.flatnonzero(reference & (levels == name)))
                for name in names
            ]
    drawn = {name for name in oms.sets if oms.sample(name) is not None}
    groups += [
        OMGroup(name, "om", np.array([om])) for om, name in enumerate(oms.names) if sets[om] not in drawn
    ]
    if len({group.name for group in groups}) < len(groups):
        raise InputError('Each scenario and set needs a name of its own, and none may be "all". Rename one.')
    used = np.unique(plan.simulations.om)
    return [group for group in groups if np.isin(group.oms, used).any()]


def group_weights(
    plan: ProjectionPlan, group: OMGroup, followed: bool = False
) -> tuple[np.ndarray | slice, Float[np.ndarray, "simulation"]]:
    """Where a group's simulations stand among all of them, or among those followed, and their weights."""
    chosen = plan.simulations.followed if followed else slice(None)
    members = np.flatnonzero(np.isin(plan.simulations.om[chosen], group.oms))
    weights = plan.simulations.weight[chosen][members]
    # An OM or level of no weight in its set still has results of its own.
    weights = weights if weights.any() else np.ones_like(weights)
    return as_slice(members), weights / weights.sum()


def whole_sample(plan: ProjectionPlan) -> Sample:
    """All the simulations of a plan that has one set."""
    om, weights = plan.simulations.om, plan.simulations.weight
    drawn = plan.oms.sample(plan.oms.sets[0]) is not None
    return Sample.among(np.ones(len(om), bool), weights, om * (not drawn), plan.settings.deterministic)


def summarise(
    plan: ProjectionPlan, groups: Sequence[OMGroup], statistics: Sequence[Statistic], whole: Piece
) -> Piece:
    """One procedure's variables of projections.nc, without the procedure axis."""
    settings = plan.settings
    levels = probabilities(settings.interval)
    summaries: dict[bytes, Piece] = {}
    for group in groups:
        if group.oms.tobytes() in summaries:
            continue
        members, weights = group_weights(plan, group)
        values = whole["statistic"][..., members].astype(float)
        one = {
            "statistic_quantiles": statistic_quantiles(statistics, values, weights, levels),
            "statistic_mean": values @ weights,
        }
        members, weights = group_weights(plan, group, followed=True)
        series = {name: whole[name][..., members] for name in SERIES}
        # Worms are spread through the simulations by weight.
        worms = np.searchsorted(
            np.cumsum(weights), (np.arange(settings.worms) + 0.499) / max(settings.worms, 1)
        )
        yearly = {name: weighted_quantiles(values, weights, levels) for name, values in series.items()}
        yearly |= {f"{name}_worms": series[name][..., worms] for name in WORM_SERIES}
        quadrant = (series["ssb_ratio"] <= 1) + np.uint8(2) * (series["f_ratio"] >= 1)
        yearly["kobe"] = np.stack(
            [np.einsum("...n,n", quadrant == n, weights) for n in range(len(QUADRANTS))], -1
        )
        yearly["kobe"][np.isnan(series["f_ratio"][..., weights > 0]).any(-1)] = np.nan
        summaries[group.oms.tobytes()] = one | {
            name: values.astype(np.float32) for name, values in yearly.items()
        }
    parts = [summaries[group.oms.tobytes()] for group in groups]
    summary = {name: np.stack([part[name] for part in parts]) for name in parts[0]}
    summary |= {"refits": whole["refits"]} if "refits" in whole else {}
    if not settings.keep_trajectories:
        return summary | {"statistic": whole["statistic"].astype(np.float32)}
    return summary | {"statistic": whole["statistic"]} | {f"{name}_all": whole[name] for name in SERIES}


def as_slice(positions: Int[np.ndarray, "simulation"]) -> np.ndarray | slice:
    """Rising positions as a slice if they have no gaps, which spares a copy."""
    if len(positions) and positions[-1] - positions[0] + 1 == len(positions):
        return slice(positions[0], positions[-1] + 1)
    return positions
