"""Fitting the cells: each distinct fit once, from its parent's optimum, and stored as it ends."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from conditioning.cells import SCENARIO_SET, Cell
from conditioning.inputs import Inputs, fitted_settings
from scal.data.tables import Tables
from scal.errors import InputError
from scal.execution import Executor, Piece, Progress, Store, content_key
from scal.fitting.curvature import downhill_inverse
from scal.fitting.direct import direct_neighbour, to_direct
from scal.fitting.marginal_optimum import best_estimates
from scal.fitting.objective import Objective
from scal.fitting.optimum import Optimum, without_search
from scal.fitting.result import Fit
from scal.fitting.run import jittered_start, matching_hessian
from scal.model import Model, build_model
from scal.settings.study import Study

# A fall in the objective that a Newton step promises, and that would move the estimates by half an SE.
NOTABLE_GAIN = 0.125


class CellFit(NamedTuple):
    key: str
    """The same for cells that share a fit."""
    piece: Piece


class FitJob(NamedTuple):
    study: Study
    tables: Tables
    parent: Piece | None


@dataclass(frozen=True, eq=False)
class _Node:
    key: str
    content: str
    """A hash of the model and its data."""
    cell: Cell
    parent: str | None
    """The parent's key."""


def fit_cells(
    cells: Sequence[Cell],
    inputs: Inputs,
    executor: Executor,
    store: Store,
    progress: Progress | None = None,
    known: Fit | None = None,
) -> list[CellFit]:
    """Each cell's fit. A `known` fit that converged stands in for a stand-alone scenario that it equals."""
    nodes: dict[str, _Node] = {}
    by_cell: dict[Cell, _Node] = {}
    own = [_node(cell, inputs, nodes, by_cell) for cell in cells]
    children: dict[str | None, list[_Node]] = defaultdict(list)
    for node in nodes.values():
        children[node.parent].append(node)
    results = _known_fits(known, own, children, inputs)
    # What a node's children start from: its own optimum or, if it failed, its nearest ancestor's.
    optima: dict[str | None, Piece | None] = {None: None}

    def release(parent: str | None) -> None:
        for node in children[parent]:
            if node.key in results:
                continue
            if (piece := store.get(node.key)) is not None:
                finish(node, piece)
            else:
                job = FitJob(node.cell.study, inputs.tables(node.cell.study), optima[parent])
                executor.submit(node, fit_cell, job)

    def finish(node: _Node, piece: Piece) -> None:
        results[node.key] = CellFit(node.key, piece)
        optima[node.key] = piece if "direct_estimates" in piece else optima[node.parent]
        release(node.key)

    release(None)
    if progress:
        progress("Conditioning", len(results), len(nodes))
    for node, piece in executor.finished(len(nodes) - len(results)):
        store.put(node.key, piece)
        finish(node, piece)
        if progress:
            progress("Conditioning", len(results), len(nodes))
    return [results[node.key] for node in own]


def _node(cell: Cell, inputs: Inputs, nodes: dict[str, _Node], by_cell: dict[Cell, _Node]) -> _Node:
    if cell not in by_cell:
        options = cell.study.conditioning
        parent = _node(cell.parent, inputs, nodes, by_cell) if cell.parent and options.warm_start else None
        content = inputs.key(cell.study)
        # Without a refit, whether a fit is usable depends on whether draws are taken from it.
        search = (
            options.refit or options.start_from,
            options.starts,
            options.restarts,
            options.jitter,
            options.seed,
        )
        if parent and parent.content == content and parent.cell.study.conditioning == options:
            by_cell[cell] = parent
        else:
            parent_key = parent.key if parent else None
            key = content_key("fit", content, search, parent_key)
            by_cell[cell] = nodes.setdefault(key, _Node(key, content, cell, parent_key))
    return by_cell[cell]


def _known_fits(
    known: Fit | None, nodes: Sequence[_Node], children: dict[str | None, list[_Node]], inputs: Inputs
) -> dict[str, CellFit]:
    """It may have come from any start, so it is neither stored nor made a parent."""
    if known is None or known.model is None or not known.converged:
        return {}
    content = content_key(fitted_settings(known.model.study), inputs.tables_key(known.model.tables))
    return {
        node.key: CellFit(content_key(node.key, known.estimates), _piece(known, known.evaluations))
        for node in nodes
        if node.content == content
        and node.cell.set == SCENARIO_SET
        and node.cell.study.conditioning.refit
        and node.cell.study.conditioning.starts <= len(known.outcomes)
        and not children[node.key]
    }


def fit_cell(job: FitJob) -> Piece:
    """The best optimum from `starts` starts, or from up to `restarts` more if none has converged."""
    model, options = build_model(job.study, job.tables), job.study.conditioning
    if not model.parameters.free.any():
        raise InputError(f"{job.study.file}: every parameter is fixed. Free one in model.fixed_values.")
    if not options.refit:
        return _as_it_stands(model)
    optima: list[Optimum] = []
    for start, hessian in starts_of(model, job.parent):
        optima.append(best_estimates(model, start, hessian, direct=hessian is not None))
        converged = any(not optimum.problems for optimum in optima)
        if len(optima) >= options.starts + (0 if converged else options.restarts):
            break
    fit = Fit.best(model, optima)
    piece = _piece(fit, sum(optimum.evaluations for optimum in optima))
    if fit.converged:
        neighbour = direct_neighbour(model, fit.estimates[fit.free], fit.hessian, fit.optimum.jacobian)
        piece["direct_estimates"], piece["direct_hessian"] = neighbour
    return piece


def _as_it_stands(model: Model) -> Piece:
    """The study's own values. They count as converged if they can be used, and `reason` has any doubts."""
    found = without_search(model)
    needs_draws = model.study.conditioning.start_from in ("hessian", "lognormal")
    unusable = not np.isfinite(found.nll) or (needs_draws and not found.hessian_positive_definite)
    piece = _piece(Fit.best(model, [replace(found, problems=found.problems * unusable)]), found.evaluations)
    if not unusable and found.gradient @ downhill_inverse(found.hessian) @ found.gradient / 2 > NOTABLE_GAIN:
        piece["reason"] = np.asarray(
            "The values are taken as they stand, and are not an optimum of this model and these data. "
            "To fit them, set conditioning.refit = true."
        )
    return piece


def starts_of(
    model: Model, parent: Piece | None
) -> Iterator[tuple[Float[np.ndarray, " parameter"], Float[np.ndarray, "free free"] | None]]:
    """The parent's optimum with its Hessian, then the model's own start, then jittered copies of that.

    A cell takes its parent's recruitments, not their residuals. So the history of the stock carries over to
    another steepness or regime, under which the same residuals could crash it.
    """
    parameters, options = model.parameters, model.study.conditioning
    if parent is not None:
        names, own_names = parent["free_names"].tolist(), parameters.free_names
        values = dict(zip(names, parent["direct_estimates"], strict=True))
        if not values.keys() >= set(own_names):
            own = to_direct(Objective(model), parameters.start[parameters.free])
            values = dict(zip(own_names, own, strict=True)) | values
        start = parameters.complete(np.array([values[name] for name in own_names]))
        yield start, matching_hessian(parent["direct_hessian"], names, own_names)
    yield parameters.start, None
    for number in count(1):
        yield jittered_start(model, number, options.seed, options.jitter), None


def _piece(fit: Fit, evaluations: int) -> Piece:
    with np.errstate(invalid="ignore"):
        values = {
            "estimates": fit.estimates,
            "free": fit.free,
            "free_names": fit.free_names,
            "hessian": fit.hessian,
            "evaluations": evaluations,
            "nll": fit.nll,
            "converged": fit.converged,
            "reason": fit.reason,
            "max_gradient": fit.max_gradient,
            "hessian_positive_definite": fit.hessian_positive_definite,
            "n_parameters": (~fit.random).sum(),
            "start_nll": [nll for nll, _ in fit.outcomes],
            "start_converged": [converged for _, converged in fit.outcomes],
            "ssb_se": fit.standard_errors["ssb"],
        }
    return {name: np.asarray(value) for name, value in values.items()}
