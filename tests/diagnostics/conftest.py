from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import scal
from scal.data.tables import make_table
from scal.execution import SerialExecutor

YEARS = range(2001, 2017)
STOCK = {
    "growth": {"l_inf": 120, "k": 0.25, "t0": -0.3, "cv": 0.12},
    "weight": {"a": 1e-5, "b": 3},
    "maturity": [0, 0.5, 1],
    "steepness": 0.75,
    "sigma_r": 0.3,
    "start_k": 12000,
}
# Two invented stocks that mix, with every kind of data. The last block, the last regime and most of the
# index "late" lie in the years that are peeled off.
SETTINGS = {
    "model": {
        "first_year": 2001,
        "last_year": 2016,
        "plus_group": 7,
        "start_ages": 2,
        "length_grid": {"lower": 10, "upper": 130, "width": 10},
    },
    "stocks": {
        "north": STOCK
        | {
            "natural_mortality": {1: 0.4, 5: 0.2},
            "estimate_mortality_at": [5],
            "distribution": {"south": {"fraction": 0.15, "estimate": True}},
        },
        "south": STOCK | {"natural_mortality": 0.3, "regimes": [{"first_year": 2014}]},
    },
    "fleets": {
        "net": {"area": "north", "selectivity": "logistic", "blocks": [2001, 2014]},
        "pot": {"area": "north", "selectivity": "logistic"},
        "hook": {"area": "south", "selectivity": "logistic"},
    },
    "indices": {
        "cpue": {"units": "numbers", "fleet": "net", "sigma": 0.1},
        "eggs": {"units": "ssb", "stock": "south"},
        "late": {"units": "biomass", "area": "south"},
    },
    "likelihood": {"lengths": "multinomial", "ages": "dirichlet_multinomial", "sigma_floor": 0.05},
    "harvest_limits": {
        "young": {"fleet": "hook", "ages": [4, 4], "years": [2009, 2010], "ceiling": 0.08, "sd": 0.5}
    },
}


def table(name, columns, rows):
    return make_table(name, pd.DataFrame(rows, columns=columns.split()))


@pytest.fixture(scope="session")
def mixing_fit():
    study = scal.Study.from_settings(SETTINGS)
    sampled = {"cpue": YEARS, "eggs": YEARS, "late": range(2012, 2017)}
    design = scal.Tables(
        catch=table(
            "catch",
            "year fleet catch",
            [
                (year, fleet, size * (0.3 + np.sin((year - 2001) / 5) ** 2))
                for fleet, size in {"hook": 700, "net": 450, "pot": 200}.items()
                for year in YEARS
            ],
        ),
        indices=table(
            "indices", "year index value", [(year, name, 1) for name in sampled for year in sampled[name]]
        ),
        lengths=table(
            "lengths",
            "year fleet length width count",
            [(year, fleet, edge, 20, 50) for fleet in ("net", "pot") for year in YEARS for edge in (30, 70)],
        ),
        ages=table(
            "ages", "year fleet age count", [(year, "hook", age, 50) for year in YEARS for age in (2, 5)]
        ),
        origin=table(
            "origin",
            "year area min_age max_age stock share count",
            [(year, "south", 1, 200, "south", 0.8, 60) for year in (2005, 2010, 2015)],
        ),
    )
    truth = scal.build_model(study, design)
    tables = scal.simulate_tables(truth, truth.parameters.start, seed=1, index_sd=0.1, sample_size=100)
    fit = scal.fit_model(scal.build_model(study, replace(tables, hashes={"invented": "0"})))
    assert fit.converged, fit.reason
    return fit


@pytest.fixture(scope="session")
def eastern_fit():
    return scal.fit("ebft")


@pytest.fixture(scope="session")
def real_fit(shared):
    return scal.fit(scal.load_study("ebft", data=shared / "reference" / "ebft"))


class Backwards(SerialExecutor):
    """Runs the newest call first."""

    def submit(self, label, function, argument):
        super().submit(label, function, argument)
        self._waiting.rotate()


@pytest.fixture
def backwards():
    return Backwards()
