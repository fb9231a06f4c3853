"""Make the wholly simulated tables of the bundled sbt study.

    python scripts/simulate_sbt.py

Every number here is invented. The stock is fished down hard and then has two weak cohorts, those of 2000 and
2001, so that the ceiling on the surface fishery's harvest rate has something to hold.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import scal
from scal.data.readers import write_tables
from scal.data.tables import Tables, make_table

SEED = 2005
# One year beyond the model's, whose catch at age the harvest limit reads.
YEARS = np.arange(1952, 2005)
SAMPLE_SIZE = 60
CLASS_WIDTH = 12
CPUE_SD = 0.2
CPUE_MEAN = 1.0
K = 660_000
RECRUITMENT_SD = 0.25
WEAK_COHORTS = {2000: -0.7, 2001: -0.8}

# Each fleet's catch is a bell (peak year, width in years, tonnes) plus a rise to a plateau (year, tonnes).
CATCHES = {
    "LL1": ((1972, 9, 24_000), (1960, 6_000)),
    "LL2": ((1990, 5, 500), (1980, 1_000)),
    "LL3": ((1962, 4, 25_000), (1955, 0)),
    "LL4": ((1960, 5, 9_000), (1955, 0)),
    "Indonesia": ((1998, 4, 500), (1992, 1_000)),
    "Australia": ((1980, 6, 8_000), (1960, 6_500)),
}
# The slope and midpoint of the rise, the slope of the fall, and the distance to its midpoint, in cm.
SELECTIVITY = {
    "LL1": (0.12, 115, 0.08, 60),
    "LL2": (0.15, 95, 0.08, 35),
    "LL3": (0.2, 135, 0.15, 35),
    "LL4": (0.2, 150, 0.1, 30),
    "Indonesia": (0.15, 165, 0.1, 100),
    "Australia": (0.2, 70, 0.12, 35),
}
LATE_SURFACE_SELECTIVITY = (0.4, 90, 0.3, 14)
LATE_SURFACE_YEAR = 1990
LENGTH_YEARS = {"LL1": YEARS, "LL2": YEARS[-9::2], "LL3": YEARS[3:19:3], "LL4": YEARS[2:18:3]}
AGE_YEARS = {"Indonesia": YEARS[-9::2], "Australia": YEARS[12:]}
CPUE_YEARS = YEARS[17:]


def catch_table() -> pd.DataFrame:
    parts = []
    for fleet, ((peak, width, height), (rise, plateau)) in CATCHES.items():
        bell = height * np.exp(-(((YEARS - peak) / width) ** 2) / 2)
        tonnes = (bell + plateau / (1 + np.exp((rise - YEARS) / 2))).round(-1)
        parts.append(pd.DataFrame({"year": YEARS, "fleet": fleet, "catch": tonnes}))
    return make_table("catch", pd.concat(parts).query("catch > 0"))


def design() -> Tables:
    """The catches, with placeholders that tell the simulator where to sample."""

    def samples(years: dict[str, np.ndarray], column: str, classes: tuple[int, int]) -> pd.DataFrame:
        return pd.concat(
            pd.DataFrame({"year": own, "fleet": fleet, column: value, "count": SAMPLE_SIZE / 2})
            for fleet, own in years.items()
            for value in classes
        )

    return Tables(
        catch=catch_table(),
        indices=make_table("indices", pd.DataFrame({"year": CPUE_YEARS, "index": "CPUE", "value": 1.0})),
        lengths=make_table("lengths", samples(LENGTH_YEARS, "length", (102, 150)).assign(width=CLASS_WIDTH)),
        ages=make_table("ages", samples(AGE_YEARS, "age", (6, 7))),
        simulated=frozenset({"catch"}),
    )


def true_parameters(model: scal.Model) -> np.ndarray:
    stock, random = model.study.stocks["sbt"], np.random.default_rng(SEED)
    values, residual = {"ln_k[sbt,1952]": np.log(K)}, 0.0
    for year in YEARS[1:]:
        innovation = random.normal(0, RECRUITMENT_SD * np.sqrt(1 - stock.autocorrelation**2))
        residual = WEAK_COHORTS.get(year, stock.autocorrelation * residual + innovation)
        values[f"recruitment_residual[sbt,{year}]"] = residual
    for block in model.population.selectivity.periods:
        late = block.fleet == "Australia" and block.first_year >= LATE_SURFACE_YEAR
        curve = LATE_SURFACE_SELECTIVITY if late else SELECTIVITY[block.fleet]
        for name, value in zip(("ln_a1", "ln_b1", "ln_a2", "ln_b2_minus_b1"), curve, strict=True):
            values[f"{name}[{block.label}]"] = np.log(value)
    return model.parameters.starting_at(values).start


def simulate() -> Tables:
    first, last = YEARS[[1, -1]].tolist()
    changes = {"model.last_year": last, "stocks.sbt.residual_years": [first, last], "harvest_limits": {}}
    study = scal.load_study("sbt", changes=changes)
    model = scal.build_model(study, design())
    tables = scal.simulate_tables(model, true_parameters(model), SEED, CPUE_SD, SAMPLE_SIZE)
    cpue = tables.indices["value"]
    return replace(tables, indices=tables.indices.assign(value=(CPUE_MEAN * cpue / cpue.mean()).round(3)))


if __name__ == "__main__":
    note = "Made by scripts/simulate_sbt.py from an invented stock and invented catches."
    write_tables(simulate(), scal.load_study("sbt").folder, note=note)
