"""Make the simulated lengths of the bundled ebft study.

    python scripts/simulate_ebft.py           # from the stored estimates of the Reference Case
    python scripts/simulate_ebft.py FOLDER    # first refit the Reference Case to the real lengths in FOLDER

The sampling design is made up: the same number of fish from every fleet in every year with a catch.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import scal
from scal.data.readers import write_tables
from scal.data.tables import make_table
from scal.storage import write_csv

ESTIMATES = Path(__file__).with_name("ebft_estimates.csv")
FISH = 100
CLASS_WIDTH = 25
SEED = 2013


def main(real_data: str | None = None) -> None:
    if real_data:
        fitted = scal.fit(scal.load_study("ebft", data=real_data))
        write_csv(fitted.parameters[["parameter", "estimate"]].round(6), ESTIMATES)
    study = scal.load_study("ebft")
    tables = scal.load_tables(study.with_changes({"data.lengths": None}))
    # Two classes a sample are enough to tell the simulator where to sample, and how many fish.
    fished = tables.catch.loc[tables.catch["catch"] > 0, ["year", "fleet"]]
    design = pd.concat(
        fished.assign(length=length, width=CLASS_WIDTH, count=FISH / 2) for length in (100, 200)
    )
    model = scal.build_model(study, replace(tables, lengths=make_table("lengths", design)))

    estimates = pd.read_csv(ESTIMATES, index_col="parameter")["estimate"]
    vector = model.parameters.complete(np.array(estimates[model.parameters.free_names]))
    simulated = scal.simulate_tables(model, vector, SEED, sample_size=FISH)
    note = f"Drawn from the fitted Reference Case by scripts/simulate_ebft.py: {FISH} fish a fleet and year."
    write_tables(simulated, study.folder, names=["lengths"], note=note)


if __name__ == "__main__":
    main(*sys.argv[1:])
