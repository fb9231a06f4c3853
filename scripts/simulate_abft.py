"""Make the tables of the bundled abft study: python scripts/simulate_abft.py

Everything here is invented: the catch histories, selectivities, stock sizes and sampling design. The names of
fleets and indices are ICCAT's, so that the same study file also reads ICCAT's data.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

import scal
from scal.data.readers import write_tables
from scal.data.tables import Tables, make_table
from scal.model import Model
from scal.settings.study import Study

SEED = 2019
FISH, CLASS_WIDTH, YEARS_BETWEEN_SAMPLES = 100, 25, 4
INDEX_CV, INDEX_SD = 0.2, 0.3
RECRUITMENT_SD = 0.35
TABLES = ("catch", "indices", "lengths", "origin")


class Fleet(NamedTuple):
    """Catch is a bell curve in time, cut off outside the fleet's years. Selectivity is a dome in length."""

    years: tuple[int, int]
    peak_year: int
    peak_catch: float
    spread: float
    lengths: tuple[float, float]


FLEETS = {
    "east_longline": Fleet((1960, 2019), 2005, 2500, 25, (150, 260)),
    "east_japan_old": Fleet((1960, 2009), 1990, 2500, 18, (160, 250)),
    "east_japan": Fleet((2010, 2019), 2025, 2500, 18, (180, 240)),
    "baitboat_old": Fleet((1950, 2006), 1975, 2500, 35, (65, 110)),
    "baitboat": Fleet((2007, 2019), 2007, 600, 15, (80, 160)),
    "med_seine_old": Fleet((1950, 2008), 2000, 12000, 16, (80, 160)),
    "med_seine_spawning_old": Fleet((1950, 2008), 2000, 12000, 14, (110, 260)),
    "med_seine": Fleet((2009, 2019), 2030, 25000, 13, (160, 250)),
    "norway_seine": Fleet((1950, 1985), 1955, 8000, 9, (190, 320)),
    "croatia_seine": Fleet((1970, 2019), 2000, 1200, 20, (70, 120)),
    "trap_old": Fleet((1950, 2011), 1950, 9000, 32, (170, 260)),
    "trap": Fleet((2012, 2019), 2025, 5000, 12, (180, 280)),
    "east_other": Fleet((1950, 2019), 1990, 4000, 25, (120, 260)),
    "west_longline": Fleet((1960, 2019), 1995, 350, 30, (180, 280)),
    "west_japan_old": Fleet((1960, 2009), 1968, 2500, 15, (130, 240)),
    "west_japan": Fleet((2010, 2019), 2020, 400, 20, (180, 260)),
    "west_seine_old": Fleet((1950, 1982), 1968, 1500, 8, (75, 135)),
    "west_seine": Fleet((1983, 2015), 1990, 300, 12, (180, 250)),
    "canada_rod": Fleet((1950, 2019), 2010, 500, 30, (200, 400)),
    "us_rod_small": Fleet((1950, 2019), 1995, 200, 35, (75, 135)),
    "us_rod_large": Fleet((1950, 2019), 2010, 750, 30, (180, 280)),
    "west_other": Fleet((1950, 2019), 1970, 200, 25, (150, 280)),
}
# The first and last year of each index. They cover the years on which the procedures standardise it.
INDICES = {
    (1960, 2005): "SPN_BB",
    (1975, 1985): "JPLL_GOM",
    (1975, 2009): "JPN_LL_Eatl_Med JPN_LL_West1",
    (1975, 2019): "GOM_LAR_SUV",
    (1980, 1995): "US_RR_145 US_RR_195",
    (1985, 2009): "MOR_SPN_TRAP JPN_LL_NEAtl1",
    (1995, 2016): "CAN_ACO_SUV1",
    (1995, 2019): "US_RR_66_144 US_RR_177 MEXUS_GOM_PLL CAN_SWNS US_RR_66_114 US_RR_115_144 CAN_GSL",
    (2000, 2005): "FR_AER_SUV1",
    (2005, 2019): "MED_LAR_SUV FR_AER_SUV2",
    (2007, 2015): "SPN_FR_BB",
    (2010, 2019): "JPN_LL_NEAtl2 JPN_LL_West2 GBYP_AER_SUV_BAR",
    (2012, 2019): "MOR_POR_TRAP",
    (2015, 2019): "CAN_ACO_SUV2",
}
# Every index is near 1 but this one, whose scale the F0.1 procedure's published q assumes.
INDEX_LEVELS = {"MED_LAR_SUV": 40.0}
# These put the stocks near the study's priors on scale and on initial depletion.
CARRYING_CAPACITY = {"east,1950": 1.08e6, "east,1988": 1.95e6, "west,1950": 1.8e5, "west,1975": 6e4}
LOGIT_PHI = {"east": -3.5, "west": -4.1}
EASTERN_FISH_IN_WEST = {1: 0.03, 5: 0.04, 9: 0.02}


def design(study: Study) -> Tables:
    """The catches, with placeholders that tell the simulator where to sample."""
    catch = pd.DataFrame(
        (
            year,
            name,
            np.ceil(fleet.peak_catch * np.exp(-(((year - fleet.peak_year) / fleet.spread) ** 2) / 2)),
        )
        for name, fleet in FLEETS.items()
        for year in range(fleet.years[0], fleet.years[1] + 1)
    ).set_axis(["year", "fleet", "catch"], axis=1)
    sampled = catch.loc[
        (study.model.last_year - catch["year"]) % YEARS_BETWEEN_SAMPLES == 0, ["year", "fleet"]
    ]
    lengths = pd.concat(
        sampled.assign(length=length, width=CLASS_WIDTH, count=FISH / 2) for length in (100, 200)
    )
    indices = pd.DataFrame(
        {"year": year, "index": name, "value": INDEX_LEVELS.get(name, 1.0), "cv": INDEX_CV}
        for (first, last), names in INDICES.items()
        for name in names.split()
        for year in range(first, last + 1)
    )
    origin = pd.DataFrame(
        {"year": year, "min_age": young, "max_age": old, "method": method}
        for method, years in {"otoliths": range(2000, 2020, 2), "genetics": range(2011, 2020, 2)}.items()
        for year in years
        for young, old in ((1, 4), (5, 8), (9, study.model.plus_group))
    ).assign(area="west", stock="west", share=0.5, count=FISH)
    frames = {"catch": catch, "indices": indices, "lengths": lengths, "origin": origin}
    return Tables(
        **{name: make_table(name, frame) for name, frame in frames.items()}, simulated=frozenset(TABLES)
    )


def true_parameters(model: Model) -> Float[np.ndarray, "parameter"]:
    values = {f"ln_k[{regime}]": np.log(tonnes) for regime, tonnes in CARRYING_CAPACITY.items()}
    values |= {f"logit_phi[{stock}]": value for stock, value in LOGIT_PHI.items()}
    values |= {
        f"logit_presence[east,west,{age}]": np.log(p / (1 - p)) for age, p in EASTERN_FISH_IN_WEST.items()
    }
    for name, fleet in FLEETS.items():
        if model.study.fleets[name].mirror:
            continue
        low, high = fleet.lengths
        shape = {"ln_a1": 10 / low, "ln_b1": low, "ln_a2": 0.06, "ln_b2_minus_b1": high - low}
        values |= {f"{key}[{name}:1950]": np.log(value) for key, value in shape.items()}
    # The first year's young fish are those of an unfished stock, which the model's start gives for its own K.
    start = dict(zip(model.parameters.names, model.parameters.start, strict=True))
    for stock, age in product(model.study.stocks, range(1, model.study.model.start_ages + 1)):
        size, name = f"ln_k[{stock},1950]", f"ln_n_start[{stock},{age}]"
        values[name] = start[name] + values[size] - start[size]
    random = np.random.default_rng([SEED, 0])
    for name in model.parameters.free_names:
        if name.startswith("recruitment_residual"):
            values[name] = random.normal(0, RECRUITMENT_SD)
    return model.parameters.starting_at(values).start


def simulate() -> Tables:
    study = scal.load_study("abft")
    model = scal.build_model(study, design(study))
    tables = scal.simulate_tables(model, true_parameters(model), SEED, index_sd=INDEX_SD, sample_size=FISH)
    return replace(tables, lengths=tables.lengths.round({"count": 0}))


if __name__ == "__main__":
    note = "Made by scripts/simulate_abft.py from invented catches and biology. These are not ICCAT's data."
    write_tables(simulate(), scal.load_study("abft").folder, names=TABLES, note=note, digits=5)
