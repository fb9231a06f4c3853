"""Reference points at the edge of their search, and beside a stock that they have nothing to do with."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from typer.testing import CliRunner

import scal
from conditioning import condition
from projections import project
from scal.population.reference_points import missing_point_warnings, reference_points
from scal.population.trajectory import History, Trajectory
from scal.tables import make_table
from scal_cli.main import app

EDGE = Path(__file__).parent / "reference_points" / "msy-at-search-edge"
STOCK = {
    "growth": {"l_inf": 100, "k": 0.25, "t0": -0.5, "cv": 0.1},
    "weight": {"a": 1e-5, "b": 3},
    "maturity": [0, 0, 0.5, 1],
    "natural_mortality": 0.25,
    "steepness": 0.8,
    "start_k": 50000,
}


@pytest.fixture(scope="module")
def edge_fit():
    return scal.fit(EDGE)


def test_msy_at_the_edge_of_the_search_is_left_empty_with_a_warning(edge_fit):
    points = edge_fit.reference_points.iloc[0]
    assert edge_fit.converged
    assert points[["msy", "ssb_msy", "f_msy"]].isna().all()
    assert points[["ssb0", "f01"]].notna().all()
    assert edge_fit.timeseries[["ssb_ratio", "f_ratio"]].isna().all(axis=None)
    assert any("yield has no peak" in warning for warning in edge_fit.warnings)


def test_what_is_measured_against_a_missing_point_is_empty_too(edge_fit, tmp_path):
    study = edge_fit.model.study.with_changes({"projection.simulations": 4, "projection.years": 3})
    oms = condition(study, fit=edge_fit)
    assert any("yield has no peak" in warning for warning in oms.warnings)
    result = project(study, oms, ["C8000"])
    medians = result.performance.query("om == 'all'").set_index("statistic")["median"]
    assert set(medians.index[medians.isna()]) == {"Br", "LD", "PGK", "POF"}
    assert result.dataset["kobe"].isnull().all() and result.risk.empty

    result.save(tmp_path / "projections")
    assert CliRunner().invoke(app, ["report", str(tmp_path)]).exit_code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "has no MSY reference points" in page
    assert "The median Depletion against the median AvC" in page


def points_of(last_catches, stock=STOCK, **settings):
    """Stocks that are alike and do not mix, each with a fleet that takes 1,000 t until the last year."""
    study = scal.Study.from_settings(
        {
            "model": {"first_year": 2001, "last_year": 2004, "plus_group": 12, "start": "unfished"}
            | {"length_grid": {"lower": 10, "upper": 130, "width": 5}},
            "stocks": dict.fromkeys(last_catches, stock),
            "fleets": {name: {"area": name, "selectivity": "logistic"} for name in last_catches},
            **settings,
        }
    )
    rows = [
        (year, name, last if year == 2004 else 1000)
        for name, last in last_catches.items()
        for year in range(2001, 2005)
    ]
    catch = make_table("catch", pd.DataFrame(rows, columns=["year", "fleet", "catch"]))
    model = scal.build_model(study, scal.Tables(catch=catch))
    parameters = model.parameters.unpack(model.parameters.start)
    # The points need only the last year's numbers, so the history is not compiled.
    history = History(np.stack([model.population.rates(parameters).start_numbers] * 2), *[None] * 4)
    points = reference_points(Trajectory(model.population, model.parameters.start, parameters, history))
    return points._make(values[:, :1] for values in points)  # Later regimes are unused.


@given(
    own=st.just(0) | st.floats(1e-9, 1e4),
    other=st.just(0) | st.floats(1e-9, 1e5),
    pattern=st.sampled_from(["catch_shares", "f_at_age"]),
)
@example(own=1e-6, other=1000, pattern="catch_shares")
@example(own=0, other=1000, pattern="catch_shares")
def test_reference_points_do_not_depend_on_a_stock_that_is_not_met(own, other, pattern):
    conventions = {"reference_points": {"fishing_pattern": pattern}}
    together = np.array(points_of({"north": own, "south": other}, **conventions))
    alone = np.array(points_of({"north": own}, **conventions))
    assert np.isfinite(alone[..., 0]).all()
    np.testing.assert_allclose(together[:, 0, 0], alone[:, 0, 0], rtol=1e-5)


def test_f01_beyond_the_search_is_left_empty():
    # At M = 6 one age holds nearly all the fish, and the slope (M / Z)^2 reaches a tenth at F = 13.
    points = points_of(
        {"main": 1000}, STOCK | {"natural_mortality": 6}, priors={"selectivity_means": [1, 1, 1, 1]}
    )
    assert np.isnan(points.f01).all()
    assert "F0.1 is left empty" in missing_point_warnings(["main"], points._asdict())[-1]


def test_a_peak_below_the_search_is_left_empty():
    # F_MSY falls to zero as steepness falls to 0.2.
    points = points_of({"main": 1000}, STOCK | {"steepness": 0.2002})
    assert np.isnan([points.msy, points.ssb_msy, points.f_msy]).all()
    assert np.isfinite([points.ssb0, points.f01]).all()
