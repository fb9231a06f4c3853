import numpy as np
import pandas as pd
import pytest

import scal
from scal.data.tables import make_table

YEARS = range(2001, 2013)

# A small invented case that uses every general option at once.
MIXED = {
    "model": {
        "first_year": 2001,
        "last_year": 2012,
        "plus_group": 6,
        "start_ages": 2,
        "length_grid": {"lower": 10, "upper": 130, "width": 10},
    },
    "stocks": {
        "north": {
            "growth": {"l_inf": 120, "k": 0.25, "t0": -0.3, "cv": 0.12},
            "weight": {"a": 1e-5, "b": 3},
            "maturity": [0, 0.5, 1],
            "natural_mortality": {1: 0.4, 5: 0.2},
            "estimate_mortality_at": [5],
            "steepness": 0.8,
            "regimes": [{"first_year": 2007, "steepness": 0.9}],
            "autocorrelation": 0.4,
            "distribution": {"south": {"fraction": 0.1, "estimate": True, "age_classes": [1, 4]}},
        },
        "south": {
            "growth": {"curve": "table", "length": [30, 50, 65, 78, 88, 95], "sd": 7},
            "weight": {"a": 2e-5, "b": 2.9},
            "maturity": [0, 0, 1],
            "natural_mortality": 0.3,
            "steepness": 1,
            "sigma_r": 0.3,
            "distribution": {"north": {"fraction": 0.05}},
        },
    },
    "fleets": {
        "net": {"area": "north", "blocks": [2001, 2006]},
        "hook": {"area": "south", "selectivity": "logistic"},
        "pot": {"area": "north", "mirror": "hook"},
    },
    "indices": {
        "cpue": {
            "units": "numbers",
            "fleet": "net",
            "lengths": [35, 90],
            "trend": 0.02,
            "exponent": 0.75,
            "sigma": "cv",
        },
        "eggs": {"units": "ssb", "stock": "south"},
        "survey": {
            "units": "biomass",
            "area": "south",
            "ages": [2, 4],
            "timing": 0.25,
            "sigma": 0.3,
            "weight": 2,
        },
    },
    "likelihood": {"lengths": "multinomial", "ages": "dirichlet_multinomial", "min_proportion": 0},
    "priors": {"mean_ssb": {"south": 9000}, "mean_ssb_years": [2003, 2012], "mean_ssb_sd": 0.5},
    "harvest_limits": {
        "young": {
            "fleet": "hook",
            "ages": [3, 3],
            "years": [2012, 2013],
            "ceiling": 0.5,
            "reference_years": [2004, 2005],
            "sd": 0.5,
        }
    },
}


@pytest.fixture(scope="session")
def mixed():
    random = np.random.default_rng(4)

    def table(name, rows, columns):
        return make_table(name, pd.DataFrame(rows, columns=columns.split()))

    tables = scal.Tables(
        catch=table(
            "catch",
            [(year, fleet, random.uniform(100, 600)) for year in [*YEARS, 2013] for fleet in MIXED["fleets"]],
            "year fleet catch",
        ),
        indices=table(
            "indices",
            [
                (year, name, random.lognormal(0, 0.4), random.uniform(0.1, 0.4))
                for name in MIXED["indices"]
                for year in YEARS[::2]
            ],
            "year index value cv",
        ),
        lengths=table(
            "lengths",
            [
                (year, fleet, edge, 15, random.integers(10, 25))
                for fleet in ("net", "pot")
                for year in YEARS[::3]
                for edge in range(25, 115, 15)
            ],
            "year fleet length width count",
        ),
        ages=table(
            "ages",
            [
                (year, "hook", age, random.integers(10, 25))
                for year in (2004, 2005, 2012, 2013)
                for age in range(1, 7)
            ],
            "year fleet age count",
        ),
        origin=table(
            "origin",
            [(2005, "south", 1, 3, "south", 0.8, 40), (2010, "south", 4, 200, "south", 0.6, 25)],
            "year area min_age max_age stock share count",
        ),
    )
    return scal.build_model(scal.Study.from_settings(MIXED), tables)


@pytest.fixture(scope="session")
def eastern():
    study = scal.load_study("ebft")
    return scal.build_model(study, scal.load_tables(study))


@pytest.fixture(scope="session")
def eastern_fit(eastern):
    return scal.fit_model(eastern)


@pytest.fixture(scope="session")
def changed(eastern):
    """The bundled eastern model with other settings."""
    return lambda changes, tables=None: scal.build_model(
        eastern.study.with_changes(changes), tables or eastern.tables
    )
