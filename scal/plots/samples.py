"""How the model fits samples of lengths and ages, with the selectivity behind them."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scal.errors import InputError
from scal.plots import style
from scal.plots.style import GREY, INK, OBSERVED, PREDICTED

Kind = Literal["length", "age"]

AXES = {"length": "Length (cm)", "age": "Age"}
BUBBLE: dict[str, Any] = {"marker": "o", "linestyle": "none", "mec": INK, "mew": 0.3}
BUBBLE_POINTS = 4.0  # the diameter for a residual of 1
LARGEST_BUBBLE = 9.0  # as a residual
MOST_CURVES = 7
# An age sample from no more than this share of the length grid is one of age at length.
NARROW = 0.25


def sampled_fleets(fit: Any, kind: Kind = "length") -> list[str]:
    """The fleets and surveys that have length, or age, compositions."""
    data = style.dataset_of(fit)
    sampled = set(data[f"{kind}_group_fleet"].values) if f"{kind}_group_fleet" in data else set()
    return [name for name in data["gear" if "gear" in data else "fleet"].values.tolist() if name in sampled]


def compositions(fit: Any, kind: Kind = "length", fleets: Sequence[str] | None = None) -> Figure:
    """For each fleet and sex: its selectivity, its mean composition, and the residuals."""
    data = style.dataset_of(fit)
    names = style.chosen(fleets, sampled_fleets(data, kind), f"fleet with {kind} compositions")
    legend = [
        style.band_key("Observed", color="#c3c9d1"),
        style.line_key("Model", **PREDICTED),
        style.line_key("Residual of +1", mfc=GREY, ms=BUBBLE_POINTS, **BUBBLE),
        style.line_key("Residual of \N{MINUS SIGN}4", mfc="white", ms=2 * BUBBLE_POINTS, **BUBBLE),
    ]
    groups, axis = _groups(data, kind), AXES[kind]
    rows = [(name, *part) for name in names for part in groups[groups["fleet"] == name].groupby("sex")]
    figure, grid = style.panels(len(rows), 3, height=1.3, legend=legend, below=0.45)
    for (left, middle, right), (name, sex, own) in zip(grid, rows, strict=True):
        own = _close_outer_groups(own, kind)
        style.label(left, _of_sex(name, sex), AXES[_selectivity(left, data, name, sex, kind)], "Selectivity")
        _mean_composition(middle, own)
        style.label(middle, "", axis, "Proportion")
        _bubbles(right, own)
        style.label(right, "", y=axis)
    return figure


def has_ages_at_length(fit: Any) -> bool:
    return len(_at_length(style.dataset_of(fit))) > 0


def ages_at_length(fit: Any) -> Figure:
    """Observed and predicted mean age in each length class that was aged, over all years."""
    groups = _at_length(style.dataset_of(fit))
    if groups.empty:
        raise InputError("This fit has no samples of age at length.")
    panels = groups.groupby(["fleet", "sex"], sort=False)
    figure, grid = _observed_panels(panels.ngroups)
    for axes, ((name, sex), own) in zip(grid, panels, strict=True):
        # A pooled tail counts at its inner end, in the observed mean and the predicted alike.
        own = _close_outer_groups(own, "age")
        age, length = (own["lower"] + own["upper"]) / 2, (own["min_length"] + own["max_length"]) / 2
        for column, look in (("predicted", PREDICTED), ("observed", OBSERVED)):
            fish = own[column] * own["sample_size"]
            axes.plot((fish * age).groupby(length).sum() / fish.groupby(length).sum(), **look)
        style.label(axes, _of_sex(name, sex), AXES["length"], "Mean age")
        style.from_zero(axes)
    return figure


def sizes_at_age(fit: Any) -> Figure:
    """Each observed mean length or weight at age, with the mean of the model's values for them."""
    data = style.dataset_of(fit)
    if "size_at_age_observed" not in data:
        raise InputError("This fit has no sizes at age.")
    columns = ("fleet", "sex", "unit", "age", "observed", "predicted")
    rows = pd.DataFrame({column: data[f"size_at_age_{column}"].values for column in columns})
    panels = rows.groupby(["fleet", "sex", "unit"], sort=False)
    figure, grid = _observed_panels(panels.ngroups)
    for axes, ((name, sex, unit), own) in zip(grid, panels, strict=True):
        axes.plot(own["age"], own["observed"], **OBSERVED)
        axes.plot(own.groupby("age")["predicted"].mean(), **PREDICTED)
        style.label(
            axes, _of_sex(name, sex), "Age as read", f"{'Length' if unit == 'cm' else 'Weight'} ({unit})"
        )
        style.from_zero(axes)
    return figure


def _observed_panels(count: int) -> tuple[Figure, list[Axes]]:
    legend = [style.line_key("Observed", **OBSERVED), style.line_key("Model", **PREDICTED)]
    return style.wrapped_panels(count, 2 if count == 4 else 3, height=1.7, legend=legend)


def _of_sex(name: str, sex: str) -> str:
    return f"{name}, {sex}s" if sex else name


def _groups(data: xr.Dataset, kind: Kind) -> pd.DataFrame:
    """Where a fit does not number its samples, each fleet has one a year."""
    prefix = f"{kind}_group_"
    groups = pd.DataFrame(
        {str(name).removeprefix(prefix): data[name].values for name in data if str(name).startswith(prefix)}
    )
    return groups if "sample" in groups else groups.assign(sample=groups["year"], sex="")


def _at_length(data: xr.Dataset) -> pd.DataFrame:
    if "age_group_min_length" not in data:
        return pd.DataFrame()
    groups = _groups(data, "age")
    return groups[groups["max_length"] - groups["min_length"] <= NARROW * np.ptp(data["length"].values)]


def _close_outer_groups(groups: pd.DataFrame, kind: Kind) -> pd.DataFrame:
    """Minus and plus groups reach the ends of the grid. Draw them one class wide, beside their neighbours."""
    edges = np.unique(groups[["lower", "upper"]].to_numpy(dtype=float))
    width = np.median(np.diff(edges))
    lower, upper = groups["lower"].astype(float), groups["upper"].astype(float)
    first, last = (
        lower == lower.groupby(groups["sample"]).transform("min"),
        upper == upper.groupby(groups["sample"]).transform("max"),
    )
    shift = 0.5 if kind == "age" else 0  # centres a single age on its tick
    return groups.assign(
        lower=lower.mask(first & ~last, np.maximum(lower, upper - width)) - shift,
        upper=upper.mask(last, np.minimum(upper, lower + width)) - shift,
    )


def _selectivity(axes: Axes, data: xr.Dataset, name: str, sex: str, kind: Kind) -> Kind:
    """Each block's curves, scaled to a peak of 1 since only their shape is estimated. Returns their axis."""
    axis = "fleet" if name in data["fleet"].values else "survey"
    blocks, years = data[f"{axis}_block"].sel({axis: name}).values, data["year"].values
    distinct = pd.unique(blocks)
    shown = distinct[np.linspace(0, len(distinct) - 1, min(len(distinct), MOST_CURVES)).round().astype(int)]
    stored = {"length": "selectivity_at_length", "age": "age_selectivity"}
    curves: dict[Any, np.ndarray] = {
        along: data.get(f"group_{own}", data[own]).values[shown].reshape(len(shown), -1, data.sizes[along])
        for along, own in stored.items()
        if own in data
    }
    if axis == "fleet":
        last_years = [np.flatnonzero(blocks == block)[-1] for block in shown]
        curves["age"] = data["selectivity"].sel(fleet=name).values[:, last_years].swapaxes(0, 1)
    # Where selectivity is flat along the samples' own axis, the other is the one to see.
    shaped = [along for along in (kind, *curves) if along in curves and np.ptp(curves[along], axis=2).any()]
    along = shaped[0] if shaped else "length"
    sexes = 2 if "group" in data else 1
    for number, (block, by_group) in enumerate(zip(shown, curves[along][:, :sexes], strict=True)):
        by_group = by_group / (style.largest(by_group) or 1)
        look = style.line_style(number)
        axes.plot(
            data[along], by_group[-(sex == "male")], lw=1.3, label=str(years[blocks == block][0]), **look
        )
        if not sex and not np.allclose(by_group[0], by_group[-1], atol=1e-3):
            axes.plot(data[along], by_group[-1], lw=0.6, **look)
    if len(shown) > 1:
        # Beside the title, over the empty heads of the other two panels, where it hides no curve.
        axes.text(1.75, 1.06, "Selectivity from:", transform=axes.transAxes, ha="right", size=7.5, color=GREY)
        axes.legend(
            loc="lower left", bbox_to_anchor=(1.76, 1.0), ncols=8, fontsize=7, frameon=False,
            borderaxespad=0.1, columnspacing=0.7, handletextpad=0.3, handlelength=1.8,
        )  # fmt: skip
    axes.set_ylim(0, 1.05)
    return along


def _mean_composition(axes: Axes, groups: pd.DataFrame) -> None:
    """Groups differ between samples, so each is spread evenly over the classes that it spans."""
    edges = np.unique(groups[["lower", "upper"]].to_numpy())
    lower, upper = (groups[end].to_numpy()[:, None] for end in ("lower", "upper"))
    overlap = np.clip(np.minimum(upper, edges[1:]) - np.maximum(lower, edges[:-1]), 0, None) / (upper - lower)
    # Heights are per class of the usual width, so that a narrow class does not look empty.
    scale = np.median(upper - lower) / np.diff(edges) / groups["sample"].nunique()
    axes.stairs(groups["observed"].to_numpy() @ overlap * scale, edges, fill=True, color="#c3c9d1")
    predicted = groups["predicted"].to_numpy() @ overlap * scale
    axes.plot(edges, [*predicted, predicted[-1]], drawstyle="steps-post", **PREDICTED)
    style.from_zero(axes)


def _bubbles(axes: Axes, groups: pd.DataFrame) -> None:
    """Several samples of one year show as one, whose residuals are again of unit variance."""
    pooled = groups.groupby(["year", "lower", "upper"], sort=False)["residual"]
    groups = (pooled.sum() / np.sqrt(pooled.size())).reset_index(name="residual")
    residual = np.clip(groups["residual"].to_numpy(), -LARGEST_BUBBLE, LARGEST_BUBBLE)
    # A few distinct sizes let a vector image define each circle once.
    sizes = np.sign(residual) * np.round(2 * BUBBLE_POINTS * np.sqrt(np.abs(residual))) / 2
    years, middles = groups["year"].to_numpy(), (groups["lower"] + groups["upper"]).to_numpy() / 2
    for size in sorted(set(sizes) - {0}, key=lambda size: (-abs(size), size)):
        own = sizes == size
        axes.plot(years[own], middles[own], ms=abs(size), mfc=GREY if size > 0 else "white", **BUBBLE)
    axes.grid(visible=False)
    axes.set_xlim(years.min() - 2, years.max() + 2)
    axes.set_ylim(groups["lower"].min(), groups["upper"].max())
    style.year_axis(axes)
