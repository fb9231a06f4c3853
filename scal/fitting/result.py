"""A fit: its estimates, their uncertainty, and its files."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from scal.errors import ConvergenceError
from scal.fitting.derived import derived_table, linear_draws
from scal.fitting.description import components, describe, with_laplace
from scal.fitting.objective import Objective
from scal.fitting.optimum import Optimum
from scal.fitting.uncertainty import RATIOS, delta_method, normal_draws
from scal.folders import FIT
from scal.model import Model
from scal.population.reference_points import AT_MSY, missing_point_warnings
from scal.population.trajectory import SERIES
from scal.settings.base import Affects
from scal.staleness import Record
from scal.storage import (
    FORMAT_VERSION,
    JSON_ATTRIBUTES,
    provenance,
    read_dataset,
    replacing,
    write_csv,
    write_dataset,
    write_json,
)

if TYPE_CHECKING:
    import xarray as xr

KIND = "fit"
Z_95 = 1.959963984540054
STORED_DRAWS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of a fit. Where the Hessian is not positive definite, the standard errors are NaN."""

    optimum: Optimum
    names: tuple[str, ...]
    free: Bool[np.ndarray, "parameter"]
    outcomes: tuple[tuple[float, bool], ...]
    """The objective that each start reached, and whether it converged."""
    model: Model | None = None
    """None for a fit that was loaded from its files."""
    stored: "xr.Dataset | None" = None

    @classmethod
    def of(cls, model: Model, optimum: Optimum, outcomes: tuple[tuple[float, bool], ...]) -> Self:
        return cls(optimum, model.parameters.names, model.parameters.free, outcomes, model)

    @classmethod
    def best(cls, model: Model, optima: Sequence[Optimum]) -> Self:
        """At the first of the lowest optima that converged."""
        # Starts that reach the same optimum differ by rounding, which must not decide between them.
        best = min(optima, key=lambda optimum: (bool(optimum.problems), round(optimum.nll, 6)))
        return cls.of(model, best, tuple((optimum.nll, not optimum.problems) for optimum in optima))

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else f"not converged. {self.reason}"
        return f"<Fit of {self.size}: objective {self.nll:.4f}, {verdict}>"

    @property
    def nll(self) -> float:
        """The objective: with random effects, the negative logarithm of the marginal likelihood."""
        return self.optimum.nll

    @property
    def random(self) -> Bool[np.ndarray, "free"]:
        """Which of the estimates are random effects."""
        if self.model is not None:
            return self.model.integrated
        return self.dataset["is_random"].values if "is_random" in self.dataset else ~self.free[self.free]

    @property
    def size(self) -> str:
        """How much is estimated, in words."""
        random = self.random
        return f"{(~random).sum()} parameters" + f" and {random.sum()} random effects" * bool(random.any())

    @property
    def aic(self) -> float:
        """NaN for a penalised fit, whose residuals are neither free parameters nor integrated out."""
        return float(2 * (self.nll + (~self.random).sum())) if self.random.any() else np.nan

    @property
    def converged(self) -> bool:
        """Whether the gradient is under 1e-4, the Hessian is positive definite and catches are met."""
        return not self.optimum.problems

    @property
    def reason(self) -> str:
        """Why the fit has not converged; empty if it has."""
        return " ".join(self.optimum.problems)

    @property
    def max_gradient(self) -> float:
        """The largest absolute gradient at the estimates."""
        return float(np.abs(self.optimum.gradient).max())

    @property
    def hessian_positive_definite(self) -> bool:
        """Whether it is, which the standard errors need."""
        return self.optimum.hessian_positive_definite

    @property
    def evaluations(self) -> int:
        return self.optimum.evaluations

    @property
    def estimates(self) -> Float[np.ndarray, "parameter"]:
        """The whole parameter vector, fixed values included."""
        return self.optimum.estimates

    @property
    def free_names(self) -> list[str]:
        """The estimated parameters, in the order of `hessian` and `covariance`."""
        return np.array(self.names)[self.free].tolist()

    @property
    def hessian(self) -> Float[np.ndarray, "free free"]:
        """Of the objective, on the estimated scale."""
        return self.optimum.hessian

    @cached_property
    def covariance(self) -> Float[np.ndarray, "free free"]:
        """The inverse of the Hessian; NaN if that is not positive definite."""
        return np.linalg.inv(self.hessian) if self.hessian_positive_definite else self.hessian * np.nan

    @cached_property
    def standard_errors(self) -> dict[str, Float[np.ndarray, "stock year"]]:
        """Of SSB, recruitment, F and depletion, by the delta method."""
        jacobian = self.optimum.jacobian
        return dict(zip(SERIES, np.sqrt(((jacobian @ self.covariance) * jacobian).sum(-1)), strict=True))

    @property
    def starts(self) -> pd.DataFrame:
        """A row a start; start 0 is the model's own."""
        return pd.DataFrame(self.outcomes, columns=["nll", "converged"]).rename_axis("start").reset_index()

    @property
    def summary(self) -> dict[str, Any]:
        """As in summary.json."""
        return json.loads(self.dataset.attrs["summary"])

    @property
    def warnings(self) -> list[str]:
        """What the console warns of for this fit."""
        return self.summary["warnings"]

    @property
    def parameters(self) -> pd.DataFrame:
        """As in parameters.csv: a row for each estimated parameter. `value` is on its natural scale."""
        columns = {
            "parameter": self.free_names,
            "estimate": self.estimates[self.free],
            "se": np.sqrt(np.diag(self.covariance)),
            "gradient": self.optimum.gradient,
        }
        natural = self._natural() if self.model else self.dataset
        columns |= {name: np.asarray(natural[name]) for name in ("value", "value_se") if name in natural}
        return pd.DataFrame(columns | ({"random": self.random} if self.random.any() else {}))

    @property
    def timeseries(self) -> pd.DataFrame:
        """As in timeseries.csv. Intervals are 95%, on the log scale."""
        columns = [f"{name}{suffix}" for name in SERIES for suffix in ("", "_se", "_lo", "_hi")]
        columns += [
            "dynamic_ssb0",
            *RATIOS,
            *(f"{name}_{suffix}" for name in RATIOS for suffix in ("se", "lo", "hi")),
        ]
        return self._table(columns, "year")

    @property
    def reference_points(self) -> pd.DataFrame:
        """As in reference_points.csv: a row for each stock and regime."""
        columns = ["regime_first_year", "steepness", "ssb0", "msy", "ssb_msy", "f_msy", "f01"]
        table = self._table([*columns, *(f"{name}_se" for name in AT_MSY)], "regime")
        return table.drop_duplicates(["stock", "regime_first_year"]).reset_index(drop=True)

    @property
    def derived(self) -> pd.DataFrame:
        """As in derived.csv: the quantities of `[derived]`, with their standard errors."""
        return derived_table(self.dataset)

    @property
    def limits(self) -> Float[np.ndarray, "2 free"]:
        """The bounds that draws keep within."""
        if self.model is not None:
            return self.model.parameters.limits
        return (
            self.dataset["limits"].values
            if "limits" in self.dataset
            else np.outer([-np.inf, np.inf], self.free[self.free])
        )

    def draws(self, count: int = STORED_DRAWS, seed: int = 1) -> Float[np.ndarray, "draw parameter"]:
        """Whole parameter vectors from the normal distribution that the Hessian implies."""
        if not self.hessian_positive_definite:
            raise ConvergenceError(f"No draws can be made from this fit. {self.reason}")
        noise = np.random.default_rng(seed).standard_normal((count, len(self.hessian)))
        vectors = np.tile(self.estimates, (count, 1))
        vectors[:, self.free] = normal_draws(self.estimates[self.free], self.covariance, self.limits, noise)
        return vectors

    @cached_property
    def dataset(self) -> "xr.Dataset":
        """As in fit.nc: all of `describe`, with the estimates, their uncertainty and the provenance."""
        if self.model is None:
            assert self.stored is not None
            return self.stored
        optimum, random = self.optimum, self.random
        dataset = with_laplace(describe(self.model, self.estimates), self.model, self.nll)
        prediction = Objective(self.model).predict(self.estimates)
        added: dict[str, Any] = {
            "estimate": ("parameter", self.estimates),
            "estimated": ("parameter", self.free),
            "gradient": ("free", optimum.gradient),
            "hessian": (("free", "free_column"), self.hessian),
            "jacobian": (("series", "stock", "year", "free"), optimum.jacobian),
            "is_setting": ("free", self.model.parameters.in_blocks(self.model.study.estimate)[self.free]),
            **({"is_random": ("free", random)} if random.any() else {}),
            "limits": (("side", "free"), self.limits),
            **{name: ("free", values) for name, values in self._natural().items()},
            **delta_method(self.model, optimum, self.covariance, dataset),
            "start_nll": ("start", [nll for nll, _ in self.outcomes]),
            "start_converged": ("start", [converged for _, converged in self.outcomes]),
        }
        for name, error in (self.standard_errors | {name: added[f"{name}_se"][1] for name in RATIOS}).items():
            value = dataset[name].values
            with np.errstate(over="ignore", invalid="ignore"):
                factor = np.exp(Z_95 * error / np.where(value > 0, value, 1))
            parts = {"se": error, "lo": value / factor, "hi": value * factor}
            added |= {f"{name}_{suffix}": (("stock", "year"), part) for suffix, part in parts.items()}
        origin = provenance(self.model.study, self.model.tables)
        summary = {
            "nll": self.nll,
            "components": components(dataset),
            "converged": self.converged,
            "max_gradient": self.max_gradient,
            "hessian_positive_definite": self.hessian_positive_definite,
            "n_parameters": int((~random).sum()),
            **({"n_random": int(random.sum()), "aic": self.aic} if random.any() else {}),
            "problems": list(optimum.problems),
            "warnings": [
                *self.model.tables.warnings,
                *self.model.warnings,
                *(warning for term in prediction.terms.values() for warning in term.fit_warnings(prediction)),
                *(
                    f'"{name}" is at a bound, where the standard errors hold it. Widen the bound, give it a '
                    "prior, or fix it."
                    for name in optimum.at_bounds
                ),
                *missing_point_warnings(self.model.axes.stocks, dataset),
            ],
            "evaluations": self.evaluations,
            "starts": self.starts.to_dict("records"),
            "biology_from_table": list(self.model.population.life.from_table),
        }
        labels = {"parameter": list(self.names), "free": self.free_names, "series": list(SERIES)}
        return dataset.assign(added).assign_coords(labels).assign_attrs(origin, summary=json.dumps(summary))

    def save(self, folder: str | Path) -> None:
        """Write fit.nc, draws.nc and the tables. summary.json comes last, so it marks a complete set."""
        attributes = self.dataset.attrs
        tables = {name: getattr(self, name) for name in ("timeseries", "parameters", "reference_points")}
        origin = {name: attributes[name] for name in ("scal_version", "study", "scenario", "seed")}
        origin |= {name: json.loads(attributes[name]) for name in JSON_ATTRIBUTES if name in attributes}
        with FIT.saving(folder) as home:
            write_dataset(self.dataset, home / FIT.file, KIND)
            for name, table in tables.items():
                write_csv(table, home / f"{name}.csv")
            if len(derived := self.derived):
                write_csv(derived, home / "derived.csv")
            else:
                (home / "derived.csv").unlink(missing_ok=True)
            if self.hessian_positive_definite:
                with replacing(home / "draws.nc") as temporary:
                    self._posterior().to_netcdf(temporary, group="posterior", engine="h5netcdf")
            else:
                (home / "draws.nc").unlink(missing_ok=True)
            write_json(self.summary | {"format_version": FORMAT_VERSION} | origin, home / "summary.json")

    def _table(self, names: list[str], axis: str) -> pd.DataFrame:
        """A fit that an earlier release stored lacks some of the variables."""
        return (
            self.dataset[[name for name in names if name in self.dataset]]
            .to_dataframe(["stock", axis])
            .reset_index()
        )

    def _natural(self) -> dict[str, Float[np.ndarray, "free"]]:
        assert self.model is not None
        pairs = [
            (own.transform, value)
            for own, value in zip(self.model.parameters.elements, self.estimates, strict=True)
        ]
        value, slope = np.array([(own.natural(value), own.slope(value)) for own, value in pairs])[self.free].T
        return {"value": value, "value_se": slope * np.sqrt(np.diag(self.covariance))}

    def _posterior(self) -> "xr.Dataset":
        """Draws in ArviZ's layout. The series follow the parameters linearly, on the log scale."""
        import xarray as xr

        data = self.dataset
        values = self.draws(seed=int(data.attrs["seed"]))[:, self.free]
        variables: dict[str, Any] = {"parameters": (("chain", "draw", "parameter"), values[None])}
        for name in ("ssb", "recruitment"):
            estimate = data[name].values
            change = np.tensordot(
                values - self.estimates[self.free], self.optimum.jacobian[SERIES.index(name)], (1, 2)
            )
            variables[name] = (
                ("chain", "draw", "stock", "year"),
                (estimate * np.exp(change / estimate))[None],
            )
        variables |= linear_draws(data, values - self.estimates[self.free])
        labels = {
            "chain": [0],
            "draw": np.arange(len(values)),
            "parameter": self.free_names,
            "stock": data["stock"],
            "year": data["year"],
        }
        attributes = {name: value for name, value in data.attrs.items() if name not in ("summary", "kind")}
        return xr.Dataset(
            variables, labels, attributes | {"method": "Hessian draws", "format_version": FORMAT_VERSION}
        )


def load_fit(folder: str | Path) -> Fit:
    """Read a fit from a results folder or its fit.nc. It warns if the study or its data have changed."""
    dataset = read_dataset(file := FIT.require(folder), KIND)
    Record(dataset.attrs, Affects.FIT).warn_if_stale(file, FIT.remedy)
    summary = json.loads(dataset.attrs["summary"])
    optimum = Optimum(
        estimates=dataset["estimate"].values,
        nll=summary["nll"],
        gradient=dataset["gradient"].values,
        hessian=dataset["hessian"].values,
        jacobian=dataset["jacobian"].values,
        hessian_positive_definite=summary["hessian_positive_definite"],
        problems=tuple(summary["problems"]),
        evaluations=summary["evaluations"],
    )
    outcomes = tuple((start["nll"], start["converged"]) for start in summary["starts"])
    return Fit(
        optimum,
        tuple(dataset["parameter"].values.tolist()),
        dataset["estimated"].values,
        outcomes,
        stored=dataset,
    )
