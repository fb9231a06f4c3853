"""How the time of a fit grows with ten times the years, fleets or length classes, on simulated data."""

from statistics import median
from time import perf_counter

import numpy as np
import pandas as pd

import scal
from scal.data.tables import make_table
from scal.fitting import Objective

YEARS, FLEETS, CLASSES = 60, 5, 16
SEED = 1


def simulated_model(years: int, fleets: int, classes: int) -> scal.Model:
    """Eastern bluefin's biology under an invented fishery, with a length bin for each class."""
    names, width = [f"fleet {number}" for number in range(fleets)], 400 / classes
    study = scal.Study.from_settings(
        {
            "model": {
                "first_year": 1001,
                "last_year": 1000 + years,
                "plus_group": 15,
                "length_grid": {"width": width},
            },
            "stocks": scal.load_study("ebft").model_dump(exclude_unset=True)["stocks"],
            "fleets": {name: {} for name in names},
            "indices": {"spawners": {"units": "ssb"}, "cpue": {"units": "numbers", "fleet": names[0]}},
            "likelihood": {"lengths": "multinomial", "min_proportion": 0},
        }
    )
    places = pd.MultiIndex.from_product([range(1001, 1001 + years), names], names=["year", "fleet"]).to_frame(
        index=False
    )
    cycle = 1 + 0.6 * np.sin(places["year"] / 5)
    surveyed = places[places["fleet"] == names[0]]
    design = scal.Tables(
        catch=make_table("catch", places.assign(catch=25_000 / fleets * cycle)),
        indices=make_table(
            "indices", pd.concat(surveyed.assign(index=name, value=1) for name in study.indices)
        ),
        lengths=make_table(
            "lengths", pd.concat(places.assign(length=edge, width=width, count=100) for edge in (100, 200))
        ),
    )
    template, random = scal.build_model(study, design), np.random.default_rng(SEED)
    vector = template.parameters.start.copy()
    truth = template.parameters.unpack(vector)
    truth["selectivity"][:, 1] = np.log(np.linspace(70, 200, fleets))
    truth["recruitment_residual"][:] = random.normal(0, 0.5, truth["recruitment_residual"].shape)
    return scal.build_model(
        study, scal.simulate_tables(template, vector, SEED, index_sd=0.2, sample_size=200)
    )


def scaling() -> dict[str, float]:
    sizes = {
        "base": (YEARS, FLEETS, CLASSES),
        "10 x years": (10 * YEARS, FLEETS, CLASSES),
        "10 x fleets": (YEARS, 10 * FLEETS, CLASSES),
        "10 x classes": (YEARS, FLEETS, 10 * CLASSES),
    }
    results: dict[str, float] = {}
    for label, size in sizes.items():
        model = simulated_model(*size)
        fit = scal.fit_model(model)
        if not fit.converged:
            raise SystemExit(f"The fit with {label} did not converge. {fit.reason}")
        objective, gradient_seconds = Objective(model), []
        for _ in range(50):
            began = perf_counter()
            objective(fit.estimates[fit.free])
            gradient_seconds.append(perf_counter() - began)
        began = perf_counter()
        scal.fit_model(model).standard_errors  # noqa: B018  (calculated on first use)
        results |= {
            f"{label}: parameters": fit.free.sum(),
            f"{label}: gradients": fit.evaluations,
            f"{label}: one gradient (ms)": 1000 * median(gradient_seconds),
            f"{label}: fit and standard errors (s)": perf_counter() - began,
        }
        if label != "base":
            for measure in ("one gradient (ms)", "fit and standard errors (s)"):
                results[f"RATIO {label}: {measure.partition(' (')[0]}"] = (
                    results[f"{label}: {measure}"] / results[f"base: {measure}"]
                )
    return results
