"""Training the procedures that learn from projections of the study's OMs."""

import logging
from dataclasses import replace
from typing import Any

from conditioning.operating_models import OperatingModels
from projections.procedures.base import Procedure
from projections.procedures.registry import naming
from projections.setup.candidates import Candidate
from scal.execution import Progress
from scal.settings.study import Study


def needs_training(procedure: Procedure) -> bool:
    return procedure.family == "ai" or type(procedure).train is not Procedure.train


def trained(
    candidate: Candidate, study: Study, oms: OperatingModels, progress: Progress | None = None
) -> Candidate:
    procedure: Any = candidate.procedure
    with naming(candidate.name):
        if procedure.family == "ai" and not procedure.networks:
            # Only a study with networks need import their optimiser.
            from projections.runner.ai_training import train_networks

            procedure = replace(procedure, networks=train_networks(procedure, study, oms, progress))
        if procedure.assesses:
            from projections.assessment.models import with_models

            procedure = with_models(procedure, study, oms, progress)
        procedure = procedure.train(study, oms, progress)
    if note := procedure.training_note():
        logging.getLogger("projections").info("%s: %s", candidate.name, note)
    return replace(candidate, procedure=procedure, description=f"{candidate.description} {note}".strip())
