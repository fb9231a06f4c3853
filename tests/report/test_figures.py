import io
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from projections import plots as projection_plots
from projections.plots import runs
from scal import InputError, plots
from scal_report.performance_tables import by_region
from scal_report.results import load_results


@pytest.fixture(scope="module")
def results(eastern):
    return load_results(eastern.folder)


def test_the_replacement_line_meets_the_curve_at_unfished_biomass(results):
    curve, replacement, points = plots.stock_recruitment(results.fit).axes[0].lines
    unfished = results.fit["ssb0"].item() / 1000
    assert np.interp(unfished, *curve.get_data()) == pytest.approx(
        np.interp(unfished, *replacement.get_data()), rel=1e-4
    )
    # Fish of age 1 in 1951 were spawned in 1950.
    first = (
        results.fit["ssb"].sel(year=1950).item() / 1000,
        results.fit["recruitment"].sel(year=1951).item() / 1e6,
    )
    assert points.get_xydata()[0] == pytest.approx(first)


def test_mean_compositions_lose_no_fish(results):
    heights, edges, _ = plots.compositions(results.fit, fleets=["longline"]).axes[1].patches[0].get_data()
    assert heights @ np.diff(edges) / 25 == pytest.approx(1)


def test_the_kobe_path_ends_at_the_last_years_ratios(results):
    last = results.fit.isel(stock=0, year=-1, regime=0)
    expected = [float(last["ssb"] / last["ssb_msy"]), float(last["fishing_mortality"] / last["f_msy"])]
    assert plots.kobe(results.fit).axes[0].lines[0].get_xydata()[-1] == pytest.approx(expected)


def test_deterministic_constant_catches_are_drawn_at_their_level_after_the_past(results):
    figure = projection_plots.trajectories(
        results.deterministic, results.oms, procedures=["C15000"], groups=["RC"]
    )
    past, *_, future = figure.axes[0].lines
    assert figure.axes[0].get_ylabel() == "Catch (kt)"
    # Table A1's total for 2013, Appendix C's catch for 2014, and the constant.
    assert past.get_xydata()[-1] == pytest.approx([2013, 8.09265])
    assert future.get_xydata()[[0, -1]].ravel() == pytest.approx([2014, 13.5, 2038, 15], rel=1e-5)


def test_the_past_of_a_set_is_its_weighted_median(results):
    oms = results.oms.assign(weight=("om", [0.1, 0.6, 0.15, 0.15]))
    past = runs.history(oms, "ssb", "east", np.ones(4, bool))
    np.testing.assert_array_equal(past, oms["ssb"].sel(om="S1", stock="east").isel(draw=0))


def test_harvest_rates_are_weighted_and_a_rate_on_its_ceiling_stays_under_it():
    oms = xr.Dataset(
        {
            "harvest_rate": (("om", "harvest"), [[0.3], [1.2], [0.602], [0.59]]),
            "harvest_ceiling": (("om", "harvest"), [[0.6]] * 4),
            "weight": ("om", [0.75, 0.25, 0.5, 0.5]),
            "set": ("om", ["free", "free", "held", "held"]),
        },
        {"harvest": ["surface"]},
    )
    free, held = (axes.patches[0].get_data() for axes in projection_plots.harvest_rates(oms).axes)
    assert free.values[free.values > 0].tolist() == [75, 25]
    assert held.values.max() == 100
    assert held.edges[held.values.argmax() + 1] < 0.61


@pytest.mark.parametrize(
    "draw", [plots.biomass_and_recruitment, plots.catch_and_mortality, plots.kobe, plots.stock_recruitment]
)
def test_a_fit_with_nothing_finite_can_still_be_drawn(results, draw):
    names = [
        name for name in results.fit if name.startswith(("ssb", "recruitment", "fishing", "f_", "alpha"))
    ]
    figure = draw(results.fit.assign({name: results.fit[name] * np.nan for name in names}))
    assert isinstance(figure, Figure)
    figure.savefig(io.BytesIO(), format="svg")


def test_unknown_names_get_a_suggestion(results):
    with pytest.raises(InputError, match='Did you mean "Larval"'):
        plots.index_fits(results.fit, ["larva"])
    with pytest.raises(InputError, match='Did you mean "AvC"'):
        projection_plots.ranges(results.projections, ["avc"])
    with pytest.raises(InputError, match="0.33 is not stored"):
        projection_plots.tradeoff(results.projections, ("AvC", 0.33), ("Br", 0.5))


@pytest.mark.parametrize(
    ("quantile", "name"),
    [
        (0.5, "median"),
        (0.025, "2.5th percentile"),
        (0.01, "1st percentile"),
        (0.11, "11th percentile"),
        (0.1, "10th percentile"),
    ],
)
def test_quantiles_are_named(quantile, name):
    assert runs.quantile_name(quantile) == name


def test_a_stock_and_the_area_of_its_name_share_a_panel_and_a_block_of_rows():
    medians = np.array([1.5, 0.5, 2500, 40000])
    data = xr.Dataset(
        {
            "statistic_quantiles": (
                ("group", "procedure", "schedule", "measure", "quantile"),
                np.outer(medians, [0.5, 1, 2])[None, None, None],
            )
        },
        {
            "group": ["all"],
            "procedure": ["rule"],
            "schedule": ["annual"],
            "quantile": [0.05, 0.5, 0.95],
            "measure_statistic": ("measure", ["Br30", "Br30", "AvC30", "AvC30"]),
            "measure_region": ("measure", ["east", "west", "West", "East"]),
        },
        {"interval": 0.9},
    )
    panels = projection_plots.tradeoff(data, ("AvC30", 0.5), ("Br30", 0.5)).axes
    assert [axes.lines[0].get_xydata()[0].tolist() for axes in panels] == [[2.5, 0.5], [40, 1.5]]
    scores = SimpleNamespace(data=data, median_errors=0 * data["statistic_quantiles"].isel(quantile=0))
    table = by_region(
        scores, ["Br30", "AvC30"], rows="procedure", names=["rule"], blocks=["all"], schedule="annual"
    )
    assert table["Region"].tolist() == ["east", "west"]
    assert [cell.text for cell in table["AvC30 (kt)"]] == ["40.00", "2.50"]
