"""Statistical catch-at-length stock assessment in JAX.

import scal

study = scal.load_study("ebft")
fit = scal.fit(study)
oms = scal.condition(study)
scal.report(fit, oms, scal.project(study, oms), out="results/first")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scal.errors import ConvergenceError, InputError, ScalError, StaleWarning
from scal.version import __version__

if TYPE_CHECKING:
    from conditioning.operating_models import load_operating_models as load_operating_models
    from conditioning.workflow import condition as condition
    from projections.advice import advise as advise
    from projections.circumstances.workflow import monitor as monitor
    from projections.forecast.results import load_forecast as load_forecast
    from projections.forecast.workflow import forecast as forecast
    from projections.optimising.results import load_optimisation as load_optimisation
    from projections.optimising.workflow import optimise as optimise
    from projections.performance.results import compare_procedures as compare_procedures
    from projections.performance.results import judge_objectives as judge_objectives
    from projections.performance.results import load_projections as load_projections
    from projections.replaying import replay as replay
    from projections.setup.stored_tuning import load_tuning as load_tuning
    from projections.setup.stored_tuning import save_tuning as save_tuning
    from projections.table_advice import advise_from_indices as advise_from_indices
    from projections.tuning.targets import tune as tune
    from projections.workflow import project as project
    from scal.data.readers import load_tables as load_tables
    from scal.data.tables import Tables as Tables
    from scal.diagnostics import diagnose as diagnose
    from scal.diagnostics import load_diagnostics as load_diagnostics
    from scal.fitting import Fit as Fit
    from scal.fitting import fit as fit
    from scal.fitting import fit_model as fit_model
    from scal.fitting import load_fit as load_fit
    from scal.importing.workflow import import_runs as import_runs
    from scal.mcmc.nuts import sample as sample
    from scal.mcmc.posterior import load_posterior as load_posterior
    from scal.model import Model as Model
    from scal.model import build_model as build_model
    from scal.settings.files import load_study as load_study
    from scal.settings.study import Study as Study
    from scal.simulation.simulator import simulate_tables as simulate_tables
    from scal_report import report as report
    from scal_report.slick import export_slick as export_slick

# Imported on first use, so that `scal --help` does not wait for JAX, nor a fit for the later stages.
_MODULES = {
    "Fit": "scal.fitting",
    "Model": "scal.model",
    "Study": "scal.settings.study",
    "Tables": "scal.data.tables",
    "advise": "projections.advice",
    "advise_from_indices": "projections.table_advice",
    "build_model": "scal.model",
    "compare_procedures": "projections.performance.results",
    "condition": "conditioning.workflow",
    "diagnose": "scal.diagnostics",
    "export_slick": "scal_report.slick",
    "fit": "scal.fitting",
    "fit_model": "scal.fitting",
    "forecast": "projections.forecast.workflow",
    "import_runs": "scal.importing.workflow",
    "judge_objectives": "projections.performance.results",
    "load_diagnostics": "scal.diagnostics",
    "load_fit": "scal.fitting",
    "load_forecast": "projections.forecast.results",
    "load_operating_models": "conditioning.operating_models",
    "load_optimisation": "projections.optimising.results",
    "load_posterior": "scal.mcmc.posterior",
    "load_projections": "projections.performance.results",
    "load_study": "scal.settings.files",
    "load_tables": "scal.data.readers",
    "load_tuning": "projections.setup.stored_tuning",
    "monitor": "projections.circumstances.workflow",
    "optimise": "projections.optimising.workflow",
    "project": "projections.workflow",
    "replay": "projections.replaying",
    "report": "scal_report",
    "sample": "scal.mcmc.nuts",
    "save_tuning": "projections.setup.stored_tuning",
    "simulate_tables": "scal.simulation.simulator",
    "tune": "projections.tuning.targets",
}

__all__ = ["ConvergenceError", "InputError", "ScalError", "StaleWarning", "__version__", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'scal' has no attribute '{name}'")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
