"""The search over log recruitments, which warm starts use."""

import numpy as np
import pytest

import scal
from conditioning.fits import FitJob, fit_cell
from scal.data.readers import load_tables
from scal.fitting import optimum
from scal.fitting.curvature import measure_curvature
from scal.fitting.direct import direct_neighbour, direct_objective, from_direct, to_direct
from scal.fitting.objective import Objective
from scal.fitting.run import fit_model, jittered_start
from scal.model import build_model


@pytest.mark.parametrize("name", ["ebft", "sbt"])
def test_both_forms_give_the_same_objective_and_history(name):
    """Recruits are of age 1 in one study and 0 in the other. A fixed residual stays a residual."""
    study = scal.load_study(name)
    model = build_model(study, load_tables(study))
    model = model.fixing({[own for own in model.parameters.free_names if "residual" in own][10]: 0.3})
    values, objective = jittered_start(model, 1, 1, 0.05)[model.parameters.free], Objective(model)
    direct = to_direct(objective, values)
    assert np.abs(direct - values).max() > 10
    assert direct_objective(model)(direct).nll == pytest.approx(objective(values).nll, rel=1e-10)
    np.testing.assert_allclose(direct_objective(model)(direct).series, objective(values).series, rtol=1e-9)
    np.testing.assert_allclose(from_direct(model, direct), values, atol=1e-9)


def test_the_converted_hessian_is_the_one_measured_in_direct_terms(reference_fit):
    fit = reference_fit
    direct, hessian = direct_neighbour(fit.model, fit.estimates[fit.free], fit.hessian, fit.optimum.jacobian)
    measured = measure_curvature(direct_objective(fit.model), direct).hessian
    np.testing.assert_allclose(np.linalg.solve(measured, hessian), np.eye(len(direct)), atol=0.01)


def test_a_search_that_changes_form_on_the_way_ends_at_the_same_optimum(reference_fit, monkeypatch):
    monkeypatch.setattr(optimum, "STEPS_OVER_RESIDUALS", 40)
    monkeypatch.setattr(optimum, "NEARLY_THERE", 0)
    fit = fit_model(reference_fit.model)
    assert fit.converged
    np.testing.assert_allclose(fit.estimates, reference_fit.estimates, atol=1e-4)


def test_a_binding_ceiling_costs_a_warm_start_little_more_than_its_hessian():
    """The penalty makes a narrow, curved valley. Central differences are the check on its Hessian."""
    study = scal.load_study("sbt", changes={"harvest_limits.surface.ceiling": 0.3})
    tables, changed = load_tables(study), study.with_changes({"stocks.sbt.steepness": 0.5})
    piece = fit_cell(FitJob(changed, tables, fit_cell(FitJob(study, tables, None))))
    objective, values = Objective(build_model(changed, tables)), piece["estimates"][piece["free"]]
    assert piece["converged"]
    assert objective.predict(piece["estimates"]).fitted["harvest"]["nll"] > 0
    assert piece["evaluations"] < 2 * len(values)
    steps = 1e-8 * np.eye(len(values))
    central = [
        (objective(values + step).gradient - objective(values - step).gradient) / 2e-8 for step in steps
    ]
    variances = np.diag(np.linalg.inv((central + np.transpose(central)) / 2))
    np.testing.assert_allclose(np.diag(np.linalg.inv(piece["hessian"])), variances, rtol=0.01)
