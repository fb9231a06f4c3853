"""The record of the assessments in the loop: `refits.csv`, which has a row for each refit and stock."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

STATUS = ("ssb", "fishing_mortality", "ssb_msy", "f_msy")
QUANTITIES = ("failure", "max_gradient", "gradients", *STATUS, *(f"true_{name}" for name in STATUS))
MOST_FAILED = 0.05


class Failure(IntEnum):
    """Why a refit could not be used."""

    none = 0
    gradient = 1
    catch = 2
    reference_points = 3


REASONS = {
    "gradient": "did not meet the test on the gradient",
    "catch": "could not take the catches",
    "reference_points": "gave no MSY",
}


def refit_variables(
    records: Mapping[int, Float[np.ndarray, "schedule quantity stock year simulation"]],
) -> dict[str, Any]:
    """The variables of projections.nc, from the records of the procedures at these positions."""
    places, values = [], []
    for procedure, record in records.items():
        by_refit = record.transpose(0, 4, 3, 2, 1)
        made = ~np.isnan(by_refit[..., 0])
        places.append(np.insert(np.argwhere(made), 0, procedure, 1))
        values.append(by_refit[made])
    if not records:
        return {}
    return {
        "refit_place": (("refit", "refit_axis"), np.concatenate(places).astype(np.int32)),
        "refit_values": (("refit", "refit_quantity"), np.concatenate(values)),
        "refit_axis": ["procedure", "schedule", "simulation", "year", "stock"],
        "refit_quantity": list(QUANTITIES),
    }


def refit_table(data: xr.Dataset) -> pd.DataFrame:
    """Empty if no procedure assessed. `year` is that of the TAC, and the status is of `last_data_year`."""
    if "refit" not in data.dims:
        return pd.DataFrame()
    procedure, schedule, simulation, year, stock = data["refit_place"].values.T
    table = pd.DataFrame(
        {
            "procedure": data["procedure"].values[procedure],
            "schedule": data["schedule"].values[schedule],
            **{name: data[f"simulation_{name}"].values[simulation] for name in ("set", "om", "weight")},
            "simulation": data["simulation_number"].values[simulation],
            "year": data["year"].values[year],
            "last_data_year": data["year"].values[year] - data.attrs["data_lag"],
            "stock": data["stock"].values[stock],
        }
    ).join(pd.DataFrame(data["refit_values"].values, columns=data["refit_quantity"].values))
    reasons = np.array([own.name if own else "" for own in Failure])[table["failure"].astype(int)]
    return table.assign(failure=reasons, gradients=table["gradients"].astype(int))


def count_refits(table: pd.DataFrame) -> pd.DataFrame:
    """By procedure: its `refits`, how many `failed` in all and for each reason, and mean `gradients`."""
    once = table[table["stock"] == table["stock"].iloc[0]]
    flags = {"failed": once["failure"] != ""} | {name: once["failure"] == name for name in REASONS}
    counts = pd.DataFrame({"refits": 1, **flags}).groupby(once["procedure"], sort=False).sum()
    return counts.assign(gradients=once.groupby("procedure")["gradients"].mean())


def describe_counts(name: str, counts: pd.Series) -> str:
    """A sentence on one row of `count_refits`."""
    refits, failed = int(counts["refits"]), int(counts["failed"])
    if not failed:
        return f"{name}: all {refits:,} refits converged."
    reasons = "; ".join(f"{int(counts[own]):,} {words}" for own, words in REASONS.items() if counts[own])
    share = f"{failed:,} of {refits:,} refits ({failed / refits:.2%})"
    return f"{name}: {share} failed, and took the fallback: {reasons}."
