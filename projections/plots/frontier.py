"""The trade-off frontier of an optimisation, with the study's procedures against it."""

import json
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from projections.plots import runs
from scal.errors import InputError
from scal.plots import style


def frontier(optimisation: Any) -> Figure:
    """The goal against the swept objective's score in its worst region, both on the fresh simulations."""
    data = style.dataset_of(optimisation)
    if not (swept := data.attrs["swept"]):
        raise InputError("This optimisation has no frontier. Make one with --sweep.")
    own = data.isel(criterion=data["objective"].values == swept)
    worst = own.isel(criterion=(own["side"] * own["value"]).fillna(np.inf).argmin("criterion"))
    goal = data.isel(criterion=0)
    (across, x_name), (up, y_name) = (
        runs.scaled(str(one["statistic"].values.flat[0]), one["value"]) for one in (worst, goal)
    )
    x, y = worst["value"].values / across, goal["value"].values / up
    errors = np.array([worst["error"].values / across, goal["error"].values / up])
    roles, names = data["role"].values, data["procedure"].values
    reached = ~data["search_missed"].any("criterion").values
    meets_rest: Any = data["met"].values[:, ~np.isin(data["objective"].values, ["", swept])].all(1)

    line: dict[str, Any] = {"color": style.INK, "marker": "o", "ms": 4, "lw": 1.5}
    star: dict[str, Any] = {"color": style.INK, "marker": "*", "ms": 13, "linestyle": "none"}
    # With another procedure's risk, the optimum has a limit for each region, unlike the sweep's points.
    points = np.flatnonzero(
        np.isin(roles, ["sweep", *["optimised"] * (not data.attrs["same_risk"])]) & reached
    )
    points = points[np.argsort(own["limit"].values[points].mean(1))]
    looks = {0: star} if reached[0] else {}
    for number, row in enumerate(np.flatnonzero(np.isin(roles, ["baseline", "other"])).tolist()):
        looks[row] = {"color": style.COLOURS[number % 6], "marker": style.marker(number), "linestyle": "none"}
        looks[row] |= {"ms": 6.5} | ({} if meets_rest[row] else {"mfc": "none"})
    legend = [style.line_key("Frontier", **line)] * bool(len(points))
    legend += [style.line_key(style.shorten(names[row], 24), **look) for row, look in looks.items()]
    figure, ((axes,),) = style.panels(1, 1, height=4.0, legend=legend)
    axes.errorbar(x[points], y[points], errors[1, points], errors[0, points], elinewidth=0.7, **line)
    for row, look in looks.items():
        axes.errorbar(x[row], y[row], errors[1, row], errors[0, row], elinewidth=0.7, **look)
    if not data.attrs["same_risk"]:
        for limit in np.unique(own["limit"].values[0]):
            style.reference_line(axes, limit / across, vertical=True)
    title = "SIMULATED DATA. " * bool(json.loads(data.attrs["simulated"]))
    title += f"{data.attrs['procedure']}, optimised at each limit of {swept}"
    title += ": none can be met" * (not len(points))
    regions = own["region"].values
    x_label = f"{own['score'].values[0]}{x_name.removeprefix(own['statistic'].values[0])}, "
    y_label = (
        f"{goal['score'].item()}{y_name.removeprefix(goal['statistic'].item())}, {goal['region'].item()}"
    )
    style.label(axes, title, x_label + (regions[0] if len(regions) == 1 else "in the worst region"), y_label)
    axes.margins(0.05)
    return figure
