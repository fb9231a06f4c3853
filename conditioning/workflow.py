"""Conditioning a study: from its scenarios and grid to a set of operating models."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from conditioning.assembly import assemble, shared_labels
from conditioning.cells import Cell, plan_cells
from conditioning.fits import CellFit, fit_cells
from conditioning.inputs import Inputs, described_settings
from conditioning.operating_models import PACKAGES, OperatingModels
from conditioning.posterior import Draws, posterior_draws
from conditioning.states import StateJob, describe_cell
from conditioning.weights import collapse_warnings
from scal.data.tables import Tables
from scal.execution import Executor, Piece, Progress, Store, content_key, open_executor, run_pieces
from scal.fitting.result import Fit
from scal.folders import OMS
from scal.settings.files import PathLike, load_study
from scal.settings.study import Study
from scal.storage import code_version, provenance


def condition(
    study: Study | PathLike,
    out: PathLike | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    *,
    sets: str | Sequence[str] | None = None,
    fit: Fit | None = None,
    tables: Tables | None = None,
    pieces: PathLike | None = None,
) -> OperatingModels:
    """Fit the study's scenarios and grid, or those that `sets` names. A fit that fails is kept and marked.

    With `out`, the results are saved there, and each fit as it ends, so that a rerun resumes. `fit` is a fit
    that need not be made again, and `tables` stand in for the study's data files. Without `out`, `pieces` is
    the folder of that name from which to resume.
    """
    study = study if isinstance(study, Study) else load_study(study)
    if sets:
        study = study.with_changes({"conditioning.sets": sets if isinstance(sets, str) else list(sets)})
    cells, inputs = plan_cells(study), Inputs(study, tables)
    # What can be refused is refused before the first fit.
    shared_labels(cells)
    posteriors = posterior_draws(study, cells, inputs)

    with ExitStack() as stack:
        home = None if out is None else stack.enter_context(OMS.saving(Path(out)))
        store = Store(pieces if home is None else home / "pieces", PACKAGES)
        running = stack.enter_context(open_executor()) if executor is None else executor
        fits = fit_cells(cells, inputs, running, store, progress, known=fit)
        states = _describe_cells(cells, fits, inputs, posteriors, running, store, progress)
        dataset = assemble(study, cells, fits, states)
        unmixed = [text for draws in posteriors.values() for text in draws.warnings]
        attributes = _attributes(study, cells, inputs, fits, states, dataset["weight"].values, unmixed)
        oms = OperatingModels(dataset.assign_attrs(attributes))
        if home is not None:
            oms.save(home)
            store.discard_stale()
    return oms


def _describe_cells(
    cells: Sequence[Cell],
    fits: Sequence[CellFit],
    inputs: Inputs,
    posteriors: Mapping[str, Draws],
    executor: Executor,
    store: Store,
    progress: Progress | None,
) -> list[Piece]:
    jobs, keys = {}, []
    for cell, fit in zip(cells, fits, strict=True):
        posterior = posteriors[inputs.key(cell.study)].values if posteriors else None
        # Cells that share a fit may still differ, as in the fleet shares behind their reference points.
        keys.append(content_key(fit.key, described_settings(cell.study), posterior))
        jobs[keys[-1]] = StateJob(cell.study, inputs.tables(cell.study), fit.piece, posterior)
    distinct = list(jobs)
    pieces = run_pieces(
        describe_cell, list(jobs.values()), distinct, executor, store, progress, "Reference points"
    )
    states = {distinct[position]: piece for position, piece in pieces}
    return [states[key] for key in keys]


def _attributes(
    study: Study,
    cells: Sequence[Cell],
    inputs: Inputs,
    fits: Sequence[CellFit],
    states: Sequence[Piece],
    weights: np.ndarray,
    unmixed: list[str],
) -> dict[str, Any]:
    loaded = inputs.loaded
    warnings = [*unmixed, *(warning for tables in loaded for warning in tables.warnings)]
    raised = [
        (cell, text) for cell, state in zip(cells, states, strict=True) for text in state["warnings"].tolist()
    ]
    raised += [
        (cell, str(fit.piece["reason"]))
        for cell, fit in zip(cells, fits, strict=True)
        if fit.piece["converged"] and str(fit.piece["reason"])
    ]
    counts = Counter(text for _, text in raised)
    for text, name in {text: cell.name for cell, text in reversed(raised)}.items():
        others = f" and {counts[text] - 1} more" if counts[text] > 1 else ""
        warnings.append(text if counts[text] == len(cells) else f"{name}{others}: {text}")
    chosen = [cell.set for cell in cells]
    warnings += collapse_warnings(study.grid.factors, chosen, [cell.levels for cell in cells], weights)
    return provenance(study, loaded[0]) | {
        "hashes": json.dumps({name: digest for tables in loaded for name, digest in tables.hashes.items()}),
        "simulated": json.dumps(sorted({name for tables in loaded for name in tables.simulated})),
        "warnings": json.dumps(list(dict.fromkeys(warnings))),
        "unmixed": json.dumps(unmixed),
        "code": code_version(*PACKAGES),
        "reference_set": study.grid.reference if study.grid.reference in chosen else chosen[0],
    }
