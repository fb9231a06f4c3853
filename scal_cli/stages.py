"""The stages that `scal run` shares with the commands that do one of them."""

import csv
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scal.errors import ConvergenceError
from scal.wording import unit_of_ssb
from scal_cli.common import note_simulated, say, show_progress, warn

if TYPE_CHECKING:
    from conditioning import OperatingModels
    from scal.execution import Executor
    from scal.fitting import Fit
    from scal.settings.study import Study

MOST_NUMBERS = 12


def fit_study(study: "Study", starts: int, executor: "Executor | None") -> "Fit":
    """Fit a study, and print its warnings."""
    from scal.data.readers import load_tables
    from scal.fitting import fit_model
    from scal.model import build_model

    tables = load_tables(study)
    note_simulated(tables.simulated)
    model = build_model(study, tables)
    with show_progress() as progress:
        fit = fit_model(model, starts=starts, executor=executor, progress=progress)
    for warning in fit.warnings:
        warn(warning)
    return fit


def fit_and_save(study: "Study", folder: Path, starts: int, executor: "Executor | None") -> "Fit":
    """Fit a study, store the fit whether or not it converged, and print its outcome."""
    from scal.folders import FIT

    fit = fit_study(study, starts, executor)
    if not fit.converged and holds_converged_fit(folder):
        keep_previous(folder, read_files(folder, FIT.files))
    fit.save(folder)
    _print_fit(fit)
    return fit


def require_converged(fit: "Fit", folder: Path) -> None:
    """End with the status of a fit that did not converge, if this is one."""
    if not fit.converged:
        raise ConvergenceError(
            f"The fit did not converge. {fit.reason} Its estimates are in {folder}, marked as such."
        )


def condition_and_save(
    study: "Study", folder: Path, executor: "Executor | None", fit: "Fit | None" = None
) -> "OperatingModels":
    """Condition a study's operating models and store them, whether or not they all converged."""
    from conditioning import condition
    from scal.folders import OMS

    earlier = read_files(folder, OMS.files) if holds_converged_oms(folder) else {}
    with show_progress() as progress:
        oms = condition(study, folder, executor, progress, fit=fit)
    if oms.failed:
        keep_previous(folder, earlier)
    for warning in oms.warnings:
        warn(warning)
    return oms


def read_files(folder: Path, names: tuple[str, ...]) -> dict[str, bytes]:
    """The content of those of these files that exist."""
    return {name: (folder / name).read_bytes() for name in names if (folder / name).is_file()}


def keep_previous(folder: Path, files: dict[str, bytes]) -> None:
    """Put sound results in previous/, when those of a failed run take their place."""
    from scal.storage import write_bytes

    for name, content in files.items():
        write_bytes(content, folder / "previous" / name)
    if files:
        say(f"The earlier results are kept in {folder / 'previous'}.")


def report_on(*results: Any, **options: Any) -> None:
    """Write the report as `scal_report.report` does, and print where it is."""
    from scal_report import report

    with show_progress() as progress:
        path = report(*results, **options, progress=progress)
    say(f"Report: {path}", bold=True)


def holds_converged_fit(folder: Path) -> bool:
    """Whether a fit is stored here that converged."""
    try:
        return bool(json.loads((folder / "summary.json").read_text(encoding="utf-8"))["converged"])
    except (OSError, ValueError, KeyError, TypeError):
        return False


def holds_converged_oms(folder: Path) -> bool:
    """Whether operating models are stored here, all of which converged."""
    try:
        rows = csv.DictReader((folder / "oms.csv").read_text(encoding="utf-8").splitlines())
        return all(row["converged"] == "True" for row in rows)
    except (OSError, ValueError, KeyError):
        return False


def _print_fit(fit: "Fit") -> None:
    say(
        f"{'Converged' if fit.converged else 'NOT CONVERGED'}: objective {fit.nll:.4f}, {fit.size}, "
        f"largest gradient {fit.max_gradient:.1e}.",
        bold=True,
    )
    if len(fit.outcomes) > 1:
        reached = [f"{nll:.4f}" for nll, converged in sorted(fit.outcomes) if converged]
        optima = [f"{nll} ({reached.count(nll)})" for nll in dict.fromkeys(reached)]
        say(
            f"{len(reached)} of {len(fit.outcomes)} starts converged. Optima (starts): "
            f"{', '.join(optima) or 'none'}."
        )
    data = fit.dataset
    for position, stock in enumerate(data["stock"].values):
        ssb, low, high, biomass, fishing = (
            data[name].values[position, -1] for name in ("ssb", "ssb_lo", "ssb_hi", "ssb_ratio", "f_ratio")
        )
        interval = f" (95%: {low:,.0f} to {high:,.0f})" if fit.hessian_positive_definite else ""
        status = f"SSB/SSB_MSY {biomass:.2f}, F/F_MSY {fishing:.2f}"
        say(
            f"{stock}, {data['year'].values[-1]}: SSB {ssb:,.0f} {unit_of_ssb(data.attrs)}{interval}, "
            f"{'no MSY reference points' if math.isnan(biomass) else status}"
        )
        points = data.isel(stock=position, regime=int(data["year_regime"][position, -1]))
        if not math.isnan(biomass):
            msy, ssb_msy, f_msy = (
                _with_error(float(points[name]), float(points[f"{name}_se"]), unit)
                for name, unit in (("msy", " t"), ("ssb_msy", f" {unit_of_ssb(data.attrs)}"), ("f_msy", ""))
            )
            say(f"  MSY {msy}, SSB_MSY {ssb_msy}, F_MSY {f_msy}")
    numbers, derived = fit.parameters[data["is_setting"].values & ~fit.random], fit.derived
    single = derived.drop_duplicates("quantity", keep=False)
    rows = [*numbers[["parameter", "value", "value_se"]].values, *single[["quantity", "value", "se"]].values]
    for name, value, error in rows[:MOST_NUMBERS]:
        say(f"{name}: {_with_error(value, error)}")
    if len(rows) > MOST_NUMBERS:
        say(f"... and {len(rows) - MOST_NUMBERS} more, in the tables.")


def _with_error(value: float, error: float, unit: str = "") -> str:
    value_text, error_text = (f"{own:,.0f}" if abs(own) >= 100 else f"{own:.3g}" for own in (value, error))
    return value_text + unit + f" (SE {error_text})" * math.isfinite(error)
