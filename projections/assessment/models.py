"""The model that a procedure fits, and those behind the operating models, from which its data come."""

import json
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from conditioning.inputs import Inputs, described_settings
from conditioning.operating_models import OperatingModels
from projections.procedures.assessed import Assessed
from projections.procedures.status import Status
from scal.data.readers import load_tables
from scal.data.tables import Tables
from scal.errors import ConvergenceError, InputError, suggest
from scal.execution import Progress, content_key
from scal.fitting.objective import Objective
from scal.fitting.result import Fit
from scal.fitting.run import fit_model
from scal.model import build_model
from scal.settings.files import load_study
from scal.settings.keys import join_key
from scal.settings.study import Study


@dataclass(frozen=True)
class StudyAndData:
    """Two with the same key are equal, so a worker can keep what it has built from one."""

    key: str
    study: Study = field(compare=False)
    tables: Tables = field(compare=False)

    @classmethod
    def of(cls, study: Study, inputs: Inputs, *more: Any) -> tuple[str, Study, Tables]:
        return content_key(inputs.key(study), described_settings(study), more), study, inputs.tables(study)


@dataclass(frozen=True)
class TrueModel(StudyAndData):
    estimates: Float[np.ndarray, "draw parameter"] = field(compare=False)
    ssb: Float[np.ndarray, "stock year"] = field(compare=False)
    """As stored, by which to check that the study still gives this OM."""


@dataclass(frozen=True)
class AssessmentModel(StudyAndData):
    start: dict[str, float] = field(compare=False)
    """Its estimates on the real data."""


@dataclass(frozen=True)
class Models:
    assessment: AssessmentModel | None
    """None with perfect information."""
    truths: dict[str, TrueModel]

    def only(self, oms: Iterable[str]) -> Self:
        return replace(self, truths={name: self.truths[name] for name in oms})


def with_models(rule: Assessed, study: Study, oms: OperatingModels, progress: Progress | None) -> Assessed:
    """The procedure, ready for the loop. This fits its assessment to the real data."""
    if "estimates" not in oms.dataset:
        raise InputError('These operating models do not hold their parameters. Run "scal condition" again.')
    inputs, truths, data = Inputs(study), {}, oms.dataset
    for row, name in enumerate(oms.names):
        own = study.with_changes(json.loads(data["changes"].values[row]), f'operating model "{name}"')
        estimates = data["estimates"].values[row]
        estimates = estimates[:, ~np.isnan(estimates[0])]
        truths[name] = TrueModel(
            *StudyAndData.of(own, inputs, estimates), estimates, data["ssb"].values[row, 0]
        )
    if rule.perfect_information:
        return replace(rule, models=Models(None, truths))
    assessed = assessed_study(rule, study)
    key, _, tables = StudyAndData.of(
        assessed, inputs if assessed.folder == study.folder else Inputs(assessed)
    )
    for name in tables.user:
        warnings.warn(
            f"terms.{name} gets no future data, so every refit has its real data alone.", stacklevel=1
        )
    fit = _converged_fit(assessed, tables, progress)
    start = dict(zip(fit.free_names, fit.estimates[fit.free].tolist(), strict=True))
    return replace(rule, models=Models(AssessmentModel(key, assessed, tables, start), truths))


def with_real_status(
    rule: Assessed, study: Study, tables: Tables, last_year: int, progress: Progress | None
) -> tuple[Assessed, int]:
    """The procedure, ready to set a real TAC, and its fit's last year, which may be that of the catches."""
    if rule.perfect_information:
        raise InputError("the true status of a real stock is not known. Set perfect_information = false.")
    assessed = assessed_study(rule, study)
    tables = load_tables(assessed) if rule.assessment else tables
    last_year = min(last_year, int(tables.catch["year"].max()))
    fit = _converged_fit(moved_on(assessed, last_year), tables, progress)
    assert fit.model is not None
    status = Status.estimated(Objective(fit.model).predict(fit.estimates).trajectory)
    if not status.has_reference_points:
        raise InputError('the assessment gives no MSY. "scal fit" says why.')
    return replace(rule, status=status), last_year


def _converged_fit(study: Study, tables: Tables, progress: Progress | None) -> Fit:
    fit = fit_model(build_model(study, tables), starts=study.conditioning.starts, progress=progress)
    if not fit.converged:
        raise ConvergenceError(f"The procedure's assessment does not converge on the real data. {fit.reason}")
    return fit


def assessed_study(rule: Assessed, study: Study) -> Study:
    if not rule.assessment or rule.assessment in study.scenarios:
        return study.scenario(rule.assessment)
    if not (path := study.folder / rule.assessment).exists():
        raise InputError(
            f'assessment: "{rule.assessment}" is neither a scenario nor a study in {study.folder}. '
            f"{suggest(rule.assessment, study.scenarios)}"
        )
    other = load_study(path)
    for key, own, wanted in (
        ("stocks", list(other.stocks), list(study.stocks)),
        ("model.areas", list(other.areas), list(study.areas)),
        ("fleets", list(other.fleets), list(study.fleets)),
        ("model.last_year", other.model.last_year, study.model.last_year),
    ):
        if own != wanted:
            raise InputError(
                f"assessment: {other.file} has {key} = {own}, and this study has {wanted}. Make them agree."
            )
    # The fleets' future shares are the study's to say, and they enter the reference points.
    return other.model_copy(update={"projection": study.projection})


def moved_on(study: Study, last_year: int) -> Study:
    """The study as it would be updated: spans that count back from its last year move with that year."""
    years, changes = last_year - study.model.last_year, dict[tuple[str, ...], Any]()

    def move(path: tuple[str, ...], span: tuple[float, ...] | None, kept: int = 0) -> None:
        if span:
            changes[path] = [*span[:kept], *(year + years for year in span[kept:])]

    for name, stock in study.stocks.items():
        own, path = stock.recruitment, ("stocks", name, "recruitment")
        move(("stocks", name, "residual_years"), stock.residual_years, 1)
        move((*path, "late_years"), own.late_years)
        move((*path, "bias_ramp", "years"), own.bias_ramp.years if own.bias_ramp else None, 2)
    for key in ("pattern_years", "selectivity_years", "biology_years"):
        if (span := getattr(study.reference_points, key)) and span[1] >= study.model.last_year:
            move(("reference_points", key), span)
    return study.with_changes(
        {join_key(path): span for path, span in changes.items()} | {"model.last_year": last_year}
    )
