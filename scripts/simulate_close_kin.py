"""Write the simulated tables of docs/examples/close_kin."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import scal
from scal.data.readers.write import write_tables
from scal.data.tables import make_table

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "examples" / "close_kin"
SEED = 1


def main() -> None:
    years = np.arange(2001, 2021)
    lengths = product(years[::4], ["longline"], range(20, 130, 10), [10], [20])
    pairs = [
        (year, "main", cohort, age, round(2_000_000 * 0.75 ** (age - 5)), 0)
        for year, age in product(years[9:], range(5, 12, 2))
        for cohort in range(year - 3, year)
    ]
    design = scal.Tables(
        catch=make_table("catch", {"year": years, "fleet": ["longline"] * 20, "catch": [450] * 20}),
        indices=make_table("indices", {"year": years, "index": ["cpue"] * 20, "value": np.ones(20)}),
        lengths=make_table(
            "lengths", pd.DataFrame(lengths, columns=["year", "fleet", "length", "width", "count"])
        ),
        user={
            "close_kin": pd.DataFrame(
                pairs, columns=["year", "stock", "cohort", "age", "comparisons", "pairs"]
            )
        },
    )
    changes = {"terms.close_kin.parameters.exponent": 1.5, "stocks.main.start_k": 10_000}
    model = scal.build_model(scal.load_study(FOLDER, changes=changes), design)
    truth = model.parameters.start.copy()
    model.parameters.unpack(truth)["recruitment_residual"][:] = np.random.default_rng(SEED).normal(0, 0.3, 19)
    tables = scal.simulate_tables(model, truth, SEED)
    tables = replace(
        tables, user={"pairs": tables.user["close_kin"]}, simulated=tables.simulated | {"catch", "pairs"}
    )
    write_tables(tables, FOLDER, digits=6)


if __name__ == "__main__":
    main()
