"""The TMB peer: compiling it, writing its input from a scal model, and running it."""

import filecmp
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from benchmarks.processes import Finished, run_process
from scal import Model

PEER = Path(__file__).with_name("peer")
# The peer solves for F by this many fixed-point rounds, which is enough at the Reference Case's low F.
ROUNDS = 8


class Answer(NamedTuple):
    nll: float
    last_ssb: float
    last_ssb_se: float
    seconds: float
    """For the tape, the fit and the standard errors."""


def compile_peer(build: Path) -> None:
    if shutil.which("Rscript") is None:
        raise SystemExit("The comparison needs R with TMB: on Debian, apt-get install r-cran-tmb r-base-dev.")
    build.mkdir(parents=True, exist_ok=True)
    source = build / "scaltmb.cpp"
    if not (source.exists() and filecmp.cmp(source, PEER / source.name, shallow=False)):
        shutil.copyfile(PEER / source.name, source)
    run_process(["Rscript", PEER / "fit.R", build])


def run_peer(build: Path, input_file: Path) -> tuple[Finished, list[Answer]]:
    finished = run_process(["Rscript", PEER / "fit.R", build, input_file.resolve()])
    return finished, [Answer(*map(float, line.split())) for line in finished.output.splitlines()]


def write_input(
    path: Path, cases: Sequence[tuple[Model, Float[np.ndarray, "parameter"]]], errors: bool = True
) -> Path:
    """The first model's data, and for each case its start and the data in which it differs."""
    listed, first = [], _data(cases[0][0])
    for model, start in cases:
        data, parts = _data(model), model.parameters.unpack(start)
        values = {
            "lK": parts["ln_k"][0, :1],
            "lN": parts["ln_n_start"][0],
            "lphi": parts["logit_phi"],
            "sp": parts["selectivity"].ravel(),
            "z": parts["recruitment_residual"][0],
            "ln_sigma": start[model.random.spreads] if model.random else [],
        }
        changes = {name: own for name, own in data.items() if not np.array_equal(own, first[name])}
        listed.append(f"list(changes={_in_r(changes)}, start={_in_r(values)})")
    lines = (
        f"with_errors <- {str(errors).upper()}",
        f"data <- {_in_r(first)}",
        f"cases <- list({', '.join(listed)})",
    )
    path.write_text("\n".join(lines) + "\n")
    return path


def _data(model: Model) -> dict[str, Any]:
    """The peer's data, with positions counted from 1."""
    population, axes, lengths, indices = (
        model.population,
        model.axes,
        model.terms["length"],
        model.terms["index"],
    )
    groups, life = lengths.groups, population.life
    opens = groups.lower == axes.length_edges[0]
    index, year = np.nonzero(indices.weight.T)
    settings = model.study.indices.values()
    return {
        "ny": len(axes.years),
        "nb": len(population.selectivity.periods),
        "nit": ROUNDS,
        "h": population.recruitment.steepness[0, 0],
        "sr": population.recruitment.sigma_r[0],
        "wlen": lengths.fleet_weight[0],
        "C": population.catches.annual,
        "l": axes.lengths,
        "A": life.age_length[0, 0],
        "wl": life.weight_at_length[0],
        "wsp": life.mature_weight[0, 0],
        "M": population.mortality.fixed[0, 0],
        "blk": population.selectivity.fleet_period + 1,
        "reg": np.ones(len(axes.years)),
        "comps": np.c_[groups.year - axes.years[0] + 1, groups.fleet + 1][opens],
        "gc": np.cumsum(opens),
        "glo": np.searchsorted(axes.length_edges, groups.lower) + 1,
        "ghi": np.searchsorted(axes.length_edges, groups.upper),
        "gp": lengths.observed[: len(opens)],
        "ii": index + 1,
        "iy": year + 1,
        "iv": indices.log_observed[year, index],
        "iw": indices.weight[year, index],
        "ifl": [axes.fleets.index(own.fleet) + 1 if own.fleet else 1 for own in settings],
        "ity": [("numbers", "biomass", "ssb").index(own.units) for own in settings],
        "sp0": model.parameters.unpack(model.terms["priors"].mean)["selectivity"][0],
        "spsd": model.study.priors.selectivity_sds,
    }


def _in_r(value: Any) -> str:
    if isinstance(value, dict):
        return f"list({', '.join(f'{name}={_in_r(item)}' for name, item in value.items())})"
    array = np.asarray(value, float)
    vector = f"as.numeric(c({','.join(map(repr, array.ravel().tolist()))}))"
    return f"matrix({vector}, {len(array)}, byrow=TRUE)" if array.ndim == 2 else vector
