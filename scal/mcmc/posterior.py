"""MCMC draws: their checks, their comparison with the Hessian, and posterior.nc in ArviZ's layout."""

import json
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int

from scal.diagnostics.results import Verdict
from scal.errors import InputError
from scal.fitting.derived import sampled_draws
from scal.fitting.result import Z_95
from scal.folders import POSTERIOR
from scal.settings.base import Affects
from scal.staleness import Record
from scal.storage import FORMAT_VERSION, provenance, replacing, way_to_study, write_csv
from scal.wording import in_words, unit_of_ssb

if TYPE_CHECKING:
    from scal.fitting import Fit

KIND = "posterior"
# The limits that Vehtari et al. (2021) advise.
MOST_R_HAT, LEAST_ESS_A_CHAIN = 1.01, 100
LEVELS = {"lo": 0.025, "median": 0.5, "hi": 0.975}
DRAW = ("chain", "draw")


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The draws of `sample`, with the checks on their mixing."""

    tree: xr.DataTree
    """The groups of posterior.nc: posterior, sample_stats, summary and optima."""

    def __repr__(self) -> str:
        chains, draws = (self.draws.sizes[axis] for axis in DRAW)
        return f"<Posterior: {chains} chains of {draws} draws, {'mixed' if self.mixed else 'NOT mixed'}>"

    @property
    def draws(self) -> xr.Dataset:
        """The parameters and the series, by chain and draw."""
        return self.tree["posterior"].to_dataset()

    @property
    def statistics(self) -> xr.Dataset:
        """The sampler's record of each transition."""
        return self.tree["sample_stats"].to_dataset()

    @property
    def optima(self) -> xr.Dataset:
        """The optima, the one at which each chain began, and the one nearest each draw."""
        return self.tree["optima"].to_dataset()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """As in posterior_summary.csv: a row for each parameter, and for each series, stock and year."""
        table = self.tree["summary"].to_dataset().to_dataframe().reset_index(drop=True)
        return table.astype({"year": "Int64"})

    @property
    def mixed(self) -> bool:
        """Whether every R-hat and effective sample size is within its limit."""
        checked, chains = self._checked, self.draws.sizes["chain"]
        enough = checked[["ess_bulk", "ess_tail"]].min(axis=1, skipna=False) >= LEAST_ESS_A_CHAIN * chains
        return bool(((checked["r_hat"] <= MOST_R_HAT) & enough).all())

    @property
    def divergences(self) -> int:
        """How many of the kept transitions diverged."""
        return int(self.statistics["diverging"].sum())

    @property
    def chains(self) -> pd.DataFrame:
        """As in posterior_chains.csv: where each chain began, where it spent its draws, and how it moved."""
        statistics, optima = self.statistics, self.optima
        nearest, nll = optima["nearest"].values, optima["nll"].values
        columns = {
            "chain": statistics["chain"].values,
            "start_nll": nll[optima["start"].values],
            "divergences": statistics["diverging"].values.sum(1),
            "step_size": statistics["step_size"].values[:, -1],
            "mean_steps": statistics["n_steps"].values.mean(1),
            "crossings": (np.diff(nearest) != 0).sum(1),
        }
        shares = {f"near_optimum_{own + 1}": (nearest == own).mean(1) for own in range(len(nll))}
        return pd.DataFrame(columns | shares)

    @property
    def verdicts(self) -> list[Verdict]:
        """What `scal sample` prints: on mixing, the optima, divergences and the intervals."""
        return [self.mixing(), *self._optima(), *self._transitions(), *self._intervals(), *self._laplace()]

    def save(self, folder: str | Path) -> None:
        """Write posterior.nc, posterior_summary.csv and posterior_chains.csv."""
        with POSTERIOR.saving(folder) as home:
            tree = self.tree.copy()
            tree.attrs = tree.attrs | way_to_study(tree.attrs, home)
            with replacing(home / POSTERIOR.file) as temporary:
                tree.to_netcdf(temporary, engine="h5netcdf")
            write_csv(self.summary, home / "posterior_summary.csv")
            write_csv(self.chains, home / "posterior_chains.csv")

    @property
    def _checked(self) -> pd.DataFrame:
        """Without the series that no parameter moves, such as F in a year with no catch."""
        table = self.summary
        constant = (table["hi"] - table["lo"] <= 1e-9 * table["median"].abs()) & (
            table["variable"] != "parameters"
        )
        return table[~constant]

    def mixing(self) -> Verdict:
        checked, chains = self._checked, self.draws.sizes["chain"]
        worst = checked.loc[checked["r_hat"].fillna(np.inf).idxmax()]
        sizes = checked[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1)
        text = (
            f"The largest R-hat is {worst['r_hat']:.3f}, for {_name(worst)}, and the smallest "
            "effective sample "
            f"size is {sizes.min():,.0f}, for {_name(checked.loc[sizes.idxmin()])}."
        )
        if self.mixed:
            return Verdict("good", f"The chains have mixed. {text}")
        failed = ~(checked["r_hat"] <= MOST_R_HAT) | (sizes < LEAST_ESS_A_CHAIN * chains)
        limits = f"R-hat above {MOST_R_HAT} or an effective size under {LEAST_ESS_A_CHAIN * chains}"
        return Verdict(
            "caution" if worst["r_hat"] < 1.05 else "bad",
            f"The chains have not mixed: {failed.sum()} of {len(checked)} quantities have {limits}. {text} "
            "Take more --draws before relying on them.",
        )

    def _optima(self) -> list[Verdict]:
        nll, table = self.optima["nll"].values, self.chains
        if len(nll) == 1:
            starts = json.loads(self.tree.attrs["options"])["starts"]
            found = (
                f"{starts} jittered starts found no other that matters"
                if starts
                else "no other was looked for"
            )
            return [Verdict("plain", f"Every chain began near the optimum at {nll[0]:.4f}; {found}.")]
        begun = table["start_nll"].unique()
        shares = table.filter(like="near_optimum").mean()
        text = (
            f"The chains began at {len(begun)} of {len(nll)} optima. Their draws lie nearest to "
            f"{in_words(f'{own:.4f} ({share:.0%})' for own, share in zip(nll, shares, strict=True))}."
        )
        if table["crossings"].min() >= 10 and len(begun) == len(nll):
            return [
                Verdict(
                    "good",
                    f"{text} Every chain crossed between them at least {table['crossings'].min()} times.",
                )
            ]
        crossings = f"The chains crossed between them {in_words(table['crossings'])} times"
        advice = " Use more --chains to start at each." if len(begun) < len(nll) else ""
        return [Verdict("caution", f"{text} {crossings}, so those shares may be wrong.{advice}")]

    def _transitions(self) -> list[Verdict]:
        statistics, verdicts = self.statistics, [Verdict("good", "No transition diverged.")]
        total, depth = statistics["diverging"].size, json.loads(self.tree.attrs["options"])["max_depth"]
        if self.divergences:
            text = (
                f"{self.divergences} of {total:,} transitions diverged, so some tails may be under-sampled."
            )
            verdicts = [
                Verdict(
                    "caution" if self.divergences < 0.05 * total else "bad",
                    f"{text} Raise --target-acceptance.",
                )
            ]
        if (cut := int((statistics["n_steps"] >= 2**depth - 1).sum())) > 0.1 * total:
            verdicts.append(
                Verdict(
                    "plain",
                    f"{cut:,} trajectories were cut short by --max-depth, which costs mixing but not "
                    "accuracy.",
                )
            )
        return verdicts

    def _intervals(self) -> list[Verdict]:
        ssb = self.summary[self.summary["variable"] == "ssb"]
        unit = unit_of_ssb(self.tree.attrs)
        return [
            Verdict(
                "plain",
                f"{row.name}, {row.year}: the median SSB is {row.median:,.0f} {unit} (95%: {row.lo:,.0f} "
                f"to {row.hi:,.0f}; R-hat {row.r_hat:.3f}). The fit gives {row.estimate:,.0f} {unit} "
                f"({row.hessian_lo:,.0f} to {row.hessian_hi:,.0f}).",
            )
            for row in ssb[ssb["year"] == ssb["year"].max()].itertuples()
        ]

    def _laplace(self) -> list[Verdict]:
        """The sampler integrates over the random effects exactly, so it checks the approximation."""
        table = self.summary
        fixed = table[table["name"].isin(json.loads(self.tree.attrs.get("fixed_effects", "[]")))]
        if fixed.empty:
            return []
        error = (fixed["hessian_hi"] - fixed["hessian_lo"]) / (2 * Z_95)
        gaps = (fixed["median"] - fixed["estimate"]).abs() / error
        text = (
            f"Of the fixed effects' medians, the farthest from its Laplace estimate is that of "
            f"{fixed['name'][gaps.idxmax()]}, at {gaps.max():.2f} standard errors."
        )
        if gaps.max() < 1:
            return [Verdict("good" if self.mixed else "plain", text)]
        return [Verdict("caution", f"{text} The likelihood is skewed there, or the approximation is poor.")]


def assemble(
    fit: "Fit",
    values: Float[np.ndarray, "chain draw free"],
    series: Float[np.ndarray, "chain draw series stock year"],
    statistics: dict[str, np.ndarray],
    optima: dict[float, Float[np.ndarray, "free"]],
    origins: Int[np.ndarray, "chain"],
    options: dict[str, Any],
) -> Posterior:
    """A posterior from its draws. `optima` are by objective, and `origins` says where each chain began."""
    assert fit.model is not None
    data = fit.dataset
    axes = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
    variables: dict[str, Any] = {"parameters": ((*DRAW, "parameter"), values)}
    for position, name in enumerate(data["series"].values.tolist()):
        variables[name] = ((*DRAW, "stock", "year"), series[:, :, position])
    origin = provenance(fit.model.study, fit.model.tables) | {"seed": options["seed"], "method": "NUTS"}
    origin |= {"kind": KIND, "format_version": FORMAT_VERSION, "options": json.dumps(options)}
    if fit.random.any():
        origin["fixed_effects"] = json.dumps(np.array(fit.free_names)[~fit.random].tolist())
    draws = xr.Dataset(
        variables, axes | {"parameter": fit.free_names, "stock": data["stock"], "year": data["year"]}, origin
    )
    points = np.array(list(optima.values()))
    groups = {
        "/": xr.Dataset(attrs=origin),
        "posterior": draws.assign(sampled_draws(fit.model, values)),
        "sample_stats": xr.Dataset({name: (DRAW, own) for name, own in statistics.items()}, axes),
        "summary": xr.Dataset({name: ("row", own) for name, own in _summary(fit, draws).items()}),
        "optima": xr.Dataset(
            {
                "nll": ("optimum", list(optima)),
                "parameters": (("optimum", "parameter"), points),
                "start": ("chain", origins),
                "nearest": (DRAW, nearest_optimum(values, points, np.sqrt(np.diag(fit.covariance)))),
            },
            axes | {"parameter": fit.free_names},
        ),
    }
    return Posterior(xr.DataTree.from_dict(groups))


def load_posterior(folder: str | Path) -> Posterior:
    """Read a posterior.nc, or the one in a folder. It warns if the study or its data have changed."""
    path = POSTERIOR.find(folder) or Path(folder, POSTERIOR.file if Path(folder).is_dir() else "")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as stored:
            tree = stored.load()
    except (OSError, ValueError, KeyError):
        raise InputError(f'{path}: this file is missing or damaged. Make it with "scal sample".') from None
    if tree.attrs.get("kind") != KIND:
        raise InputError(f'{path}: this file does not come from "scal sample". Check the path.')
    if tree.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path}: this file is in a newer format. Upgrade scal to read it.")
    Record(tree.attrs, Affects.POSTERIOR).warn_if_stale(path, POSTERIOR.remedy)
    return Posterior(tree)


def nearest_optimum(
    values: Float[np.ndarray, "chain draw free"],
    optima: Float[np.ndarray, "optimum free"],
    errors: Float[np.ndarray, "free"],
) -> Int[np.ndarray, "chain draw"]:
    """The optimum nearest each draw, in standard errors of the parameters that most set the optima apart."""
    apart = np.abs(optima[:, None] - optima) / errors
    telling = (apart >= apart.max(2, keepdims=True) / 2)[np.triu_indices(len(optima), 1)].any(0)
    return (((values[..., None, telling] - optima[:, telling]) / errors[telling]) ** 2).sum(-1).argmin(-1)


def convergence(draws: xr.Dataset) -> dict[str, xr.Dataset]:
    """Rank-normalised split R-hat, and bulk and tail effective sample sizes."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # ArviZ 0.23 announces version 1 when imported, and both warn of series that do not vary.
        warnings.simplefilter("ignore")
        import arviz

        sizes = {
            "ess_bulk": arviz.ess(draws, method="bulk"),
            "ess_tail": arviz.ess(draws, method="tail", prob=(0.05, 0.95)),
        }
        return {"r_hat": arviz.rhat(draws), **sizes}


def _summary(fit: "Fit", draws: xr.Dataset) -> dict[str, np.ndarray]:
    data, checks, parts = fit.dataset, convergence(draws), []
    labels: tuple[Any, Any]
    hessian: tuple[np.ndarray, ...]
    for variable, values in draws.items():
        if variable == "parameters":
            estimate, error = fit.estimates[fit.free], Z_95 * np.sqrt(np.diag(fit.covariance))
            labels, hessian = (fit.free_names, np.nan), (estimate, estimate - error, estimate + error)
        else:
            stocks, years = data["stock"].values, data["year"].values
            labels = np.repeat(stocks, len(years)), np.tile(years, len(stocks))
            hessian = tuple(data[f"{variable}{end}"].values for end in ("", "_lo", "_hi"))
        columns = dict(
            zip(LEVELS, np.quantile(values.values, list(LEVELS.values()), axis=(0, 1)), strict=True)
        )
        columns |= {name: own[variable].transpose(*values.dims[2:]).values for name, own in checks.items()}
        columns |= dict(zip(("estimate", "hessian_lo", "hessian_hi"), hessian, strict=True))
        flat = {name: np.ravel(own) for name, own in columns.items()}
        parts.append(pd.DataFrame({"variable": variable, "name": labels[0], "year": labels[1], **flat}))
    table = pd.concat(parts)
    return {name: np.array(table[name].tolist()) for name in table}


def _name(row: pd.Series) -> str:
    return (
        row["name"] if row["variable"] == "parameters" else f"{row['variable']}[{row['name']},{row['year']}]"
    )
