"""What a forecast starts from. A fit, a posterior and a grid all become one weighted set of OMs."""

import json
import math
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from conditioning.cells import SCENARIO_SET, plan_cells
from conditioning.operating_models import OperatingModels
from conditioning.workflow import condition
from scal.data.readers import load_tables
from scal.errors import ConvergenceError, InputError
from scal.execution import Executor, Progress
from scal.fitting import Fit
from scal.mcmc.posterior import Posterior
from scal.model import build_model
from scal.settings.base import Affects
from scal.settings.dependence import apart_from
from scal.settings.study import Study
from scal.staleness import Record
from scal.storage import sources
from scal.wording import in_words

Source = Fit | Posterior | OperatingModels
# Every model meets the same normal deviates, so a grid has only as many distinct draws as each model.
LEAST_DRAWS = 20
MOST_DRAWS_FOR_A_GRID = 5000


class Start(NamedTuple):
    oms: OperatingModels
    title: str
    """What they are, as in a sentence."""


def is_one_fit(study: Study) -> bool:
    """Whether a forecast from the study alone is of its own fit. Scenarios are as a rule sensitivities."""
    imported_runs = not study.conditioning.refit and len(study.scenarios) > 1
    several = study.grid.factors or study.grid.sets or study.conditioning.sets or imported_runs
    return not study.forecast.sets and (bool(study.scenario_name) or not several)


def start_from(
    study: Study,
    source: Source | None,
    executor: Executor | None,
    progress: Progress | None,
    pieces: Path | None = None,
) -> Start:
    """`pieces` are those of an earlier conditioning, whose fits need not be made again."""
    if isinstance(source, OperatingModels):
        oms = source.select(study.forecast.sets or [source.reference])
        _require_one_set(oms.sets)
        return Start(oms, f"the stored {_set_title(oms)}")
    if source is not None and not isinstance(source, Fit | Posterior):
        raise InputError(
            f"A forecast cannot start from a {type(source).__name__}. Give a fit, a posterior or operating "
            "models, as load_fit, load_posterior and load_operating_models read them."
        )
    if source is not None and study.forecast.sets:
        raise InputError(
            "forecast.sets chooses operating models, but a fit or posterior is one model. Drop one."
        )
    one = source is not None or is_one_fit(study)
    chosen = _as_one_model(study) if one else _as_one_set(study)
    options: dict[str, Any] = {"executor": executor, "progress": progress}
    options["pieces"] = pieces if chosen.conditioning.refit else None
    title = "the fit" if chosen.conditioning.refit else "the study's own estimates"
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(source, Fit):
            chosen = chosen.with_changes({"conditioning.refit": True, "conditioning.starts": 1})
            if chosen.conditioning.start_from == "mcmc":
                chosen = chosen.with_changes({"conditioning.start_from": "lognormal"})
            fit, title = _with_model(chosen, source), "the fit"
            options |= {"fit": fit, "tables": fit.model and fit.model.tables}
        if isinstance(source, Posterior):
            source.save(folder)
            chosen = chosen.with_changes(
                {"conditioning.start_from": "mcmc", "conditioning.posterior": folder}
            )
            kept = source.draws.sizes["chain"] * source.draws.sizes["draw"]
            oms, title = _drawn(chosen, min(study.forecast.draws, kept + 1), options), "the posterior"
            oms = _without(oms, f"the posterior in {Path(folder, 'posterior.nc')}", "its posterior")
        else:
            oms = _drawn(chosen, study.forecast.draws, options)
    if not one:
        title = f"the {_set_title(oms)}"
    elif study.scenario_name:
        title += f" of scenario {study.scenario_name}"
    # They were made for this forecast, so they follow from the study as it was given.
    origin = {"settings": study.model_dump_json(), "sources": sources(study)}
    return Start(OperatingModels(oms.dataset.assign_attrs(origin)), title)


def _as_one_model(study: Study) -> Study:
    return study.with_changes({"scenarios": {}, "grid": {}, "conditioning.sets": []})


def _as_one_set(study: Study) -> Study:
    names = list(study.forecast.sets)
    if not names:
        cells = plan_cells(study)
        sets = [cell.set for cell in cells]
        reference = study.grid.reference if study.grid.reference in sets else sets[0]
        names = [cell.name for cell in cells if cell.set == reference == SCENARIO_SET] or [str(reference)]
    chosen = study.with_changes({"conditioning.sets": names})
    _require_one_set(list(dict.fromkeys(cell.set for cell in plan_cells(chosen))))
    return chosen


def _require_one_set(sets: list[str]) -> None:
    if len(sets) > 1:
        raise InputError(
            f"forecast.sets: {in_words(sets)} have no weights against each other. Name one set, or some "
            "scenarios, and forecast from the rest with another --out."
        )


def _set_title(oms: OperatingModels) -> str:
    if len(oms.names) == 1:
        return f"operating model {oms.names[0]}"
    if oms.sets[0] == SCENARIO_SET:
        return f"scenarios {in_words(oms.names)}"
    return f'set "{oms.sets[0]}" of {len(oms.names)} operating models'


def _with_model(study: Study, fit: Fit) -> Fit:
    """A stored fit has estimates but no model, and the reference points may have been changed since."""
    if not fit.converged:
        raise ConvergenceError(f"The fit did not converge, so it gives no forecast. {fit.reason}")
    if changes := fit_changes(study, fit):
        raise InputError(
            f"The fit was made with other inputs than the study has: {in_words(changes)}. Fit again, or give "
            "the --data, --scenario and --set that it was made with."
        )
    return replace(fit, model=build_model(study, fit.model.tables if fit.model else load_tables(study)))


def fit_changes(study: Study, fit: Fit) -> list[str]:
    """The files and settings in which the study's objective differs from the fit's."""
    return Record(fit.dataset.attrs, Affects.POSTERIOR, apart_from("derived", "projection")).changes_in(study)


def _drawn(study: Study, draws: int, options: dict[str, Any]) -> OperatingModels:
    """With so many draws in all: as the study's conditioning asks, or else lognormal ones."""
    at_estimates = study.with_changes({"conditioning.start_from": "estimate"})
    models = len(plan_cells(study))
    if draws == 1 or not study.forecast.uncertainty:
        return condition(at_estimates, **options)
    each = max(math.ceil(draws / models), min(LEAST_DRAWS, draws))
    if each * models > max(draws + models, MOST_DRAWS_FOR_A_GRID):
        warnings.warn(
            f"With {models} operating models, each stays at its estimates. To draw their parameters too, "
            f"set forecast.draws to {LEAST_DRAWS * models}.",
            stacklevel=2,
        )
        return condition(at_estimates, **options)
    method = "lognormal" if study.conditioning.start_from == "estimate" else study.conditioning.start_from
    oms = condition(
        study.with_changes({"conditioning.start_from": method, "conditioning.draws": each}), **options
    )
    if oms.failed and not study.conditioning.refit:
        warnings.warn(
            f"No parameters can be drawn for {in_words(oms.failed)}: at the study's values the Hessian is "
            "not positive definite. So the forecast has no uncertainty of parameters or reference points. "
            "Set conditioning.refit = true, or fix the parameters that the data do not inform.",
            stacklevel=2,
        )
        return condition(at_estimates, **options)
    return oms


def _without(oms: OperatingModels, place: str, words: str) -> OperatingModels:
    """Warnings must not name a temporary file."""
    texts = {
        key: json.dumps([text.replace(place, words) for text in json.loads(oms.dataset.attrs[key])])
        for key in ("warnings", "unmixed")
    }
    return OperatingModels(oms.dataset.assign_attrs(texts))
