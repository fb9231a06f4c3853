"""A fit in the layouts of AD Model Builder's .par, .std and .cor files, for existing R scripts."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from scal.fitting import Fit
from scal.population.trajectory import SERIES
from scal.storage import write_csv, write_text

REPORTED = ("ssb", "recruitment")


def export_admb(fit: Fit, folder: str | Path, name: str = "scal") -> list[Path]:
    """Write NAME.par and, if the Hessian is positive definite, NAME.std, NAME.cor and a key to their rows."""
    paths = {suffix: Path(folder) / f"{name}{suffix}" for suffix in (".par", ".std", ".cor", "_key.csv")}
    write_text(_par(fit), paths[".par"])
    if not fit.hessian_positive_definite:
        # AD Model Builder writes none either, and those of an earlier fit must not pass for this one's.
        for path in list(paths.values())[1:]:
            path.unlink(missing_ok=True)
        return [paths[".par"]]

    dataset = fit.dataset
    stocks, years = dataset["stock"].values, dataset["year"].values
    among_free = np.cumsum(fit.free) - 1
    order = [among_free[each] for vector in _vectors(fit).values() for each in vector if fit.free[each]]
    labels = [
        *np.array(fit.free_names)[order],
        *(f"{s}[{stock},{year}]" for s in REPORTED for stock in stocks for year in years),
    ]
    series = [dataset[each].transpose("stock", "year").values.ravel() for each in REPORTED]
    values = np.concatenate([fit.estimates[fit.free][order], *series])
    count = len(fit.free_names)
    slopes = [fit.optimum.jacobian[SERIES.index(each)].reshape(-1, count) for each in REPORTED]
    jacobian = np.vstack([np.eye(count)[order], *slopes])
    covariance = jacobian @ fit.covariance @ jacobian.T
    errors = np.sqrt(np.diag(covariance))
    scale = np.where(errors > 0, errors, np.inf)
    correlation = covariance / np.outer(scale, scale)

    names = [_block(label) for label in labels]
    width = max(map(len, names))
    heading = f" index   {'name':<{width}} {'value':>14} {'std.dev':>13}"
    rows = [
        f"{index:6d}   {own:<{width}} {value:14.7e} {error:13.7e}"
        for index, (own, value, error) in enumerate(zip(names, values, errors, strict=True), start=1)
    ]
    triangle = [
        f" The logarithm of the determinant of the hessian = {np.linalg.slogdet(fit.hessian)[1]:.9g}",
        heading + "".join(f" {index:7d}" for index in range(1, len(rows) + 1)),
        *(row + "".join(f" {value:7.4f}" for value in correlation[n, : n + 1]) for n, row in enumerate(rows)),
    ]
    write_text("\n".join([heading, *rows, ""]), paths[".std"])
    write_text("\n".join([*triangle, ""]), paths[".cor"])
    write_csv(
        pd.DataFrame({"index": range(1, len(rows) + 1), "name": names, "label": labels}), paths["_key.csv"]
    )
    return list(paths.values())


def _block(label: str) -> str:
    """AD Model Builder names each element after its vector, so "ln_k[east,1950]" is "ln_k"."""
    return re.sub(r"[\s#'\"]+", "_", label.partition("[")[0])


def _vectors(fit: Fit) -> dict[str, list[int]]:
    """The positions of each vector's parameters.

    Readers pair the .par and .std files by position, as in AD Model Builder a vector is estimated whole or
    not at all. So the fixed elements of a partly estimated vector make another, NAME_fixed.
    """
    estimated = set(map(_block, fit.free_names))
    vectors = defaultdict(list)
    for position, (block, free) in enumerate(zip(map(_block, fit.names), fit.free, strict=True)):
        vectors[block if free or block not in estimated else f"{block}_fixed"].append(position)
    return vectors


def _par(fit: Fit) -> str:
    lines = [
        f"# Number of parameters = {fit.free.sum()} Objective function value = {fit.nll:.12g}  "
        f"Maximum gradient component = {fit.max_gradient:.6g}"
    ]
    for name, positions in _vectors(fit).items():
        lines += [f"# {name}:", "".join(f" {value:.15g}" for value in fit.estimates[positions])]
    return "\n".join([*lines, ""])
