import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import scal as package
from scal.storage import from_text
from scal_report import explorer
from scal_report.choices import Choices
from scal_report.results import load_results


def test_the_report_opens_with_the_objectives_and_ranks_those_that_meet_them(awkward, read_page):
    page = read_page(awkward.folder / "report.html")
    assert page.text.index("1 Management objectives") < page.text.index("2 Summary")
    judged = pd.read_csv(awkward.folder / "projections/objectives.csv", converters={"procedure": from_text})
    met = judged[judged["schedule"] == "soon"].groupby("procedure")["met"].all().drop("nothing")
    assert 1 < met.sum() < len(met)
    ranked = page.table("that meet every objective")[2:]
    assert {row[1] for row in ranked} == set(met.index[met])
    # Their catches differ by a tonne.
    assert {row[1]: row[-1] for row in ranked}["=1+1"] == "</script><b>x"
    assert "Objectives" in awkward.output and "Their Monte Carlo errors" in awkward.output


def test_objectives_can_change_with_no_new_projection(awkward):
    results = load_results(awkward.folder)
    results.change_settings({"objectives.catch": {"statistic": "AvC", "at_least": 1e6}})
    assert Choices(results, results.projections).meeting == []


def test_the_explorer_says_what_it_has_no_room_for(awkward, monkeypatch):
    # 5 procedures, 2 schedules and 8 statistics leave room for 5 simulations of each of 8 OMs.
    monkeypatch.setattr(explorer, "MOST_VALUES", 80 * 43)
    results = load_results(awkward.folder)
    content, arrays = explorer._content(Choices(results, results.projections))
    assert np.bincount(content["simulationOm"]).tolist() == [5] * 8 and arrays["statistic"].shape[-1] == 40
    assert "first 40 of 160" in content["notes"][0] and "1 of the sets" in content["notes"][1]


def test_slick_gets_its_arrays_in_rs_order(scal, awkward, tmp_path):
    result = scal("export", awkward.folder, "--format", "slick", "--out", tmp_path)
    assert result.exit_code == 0 and "weighs all operating models equally" in result.stderr
    assert "simulated" in (tmp_path / "study.csv").read_text() and (tmp_path / "make_slick.R").is_file()
    sizes = pd.read_csv(tmp_path / "arrays.csv", index_col="chart")["sizes"]
    arrays = {
        chart: np.fromfile(tmp_path / f"{chart}.bin", "<f4").reshape([*map(int, size.split())], order="F")
        for chart, size in sizes.items()
    }
    data, oms = (
        package.load_projections(awkward.folder).dataset,
        package.load_operating_models(awkward.folder),
    )
    past = oms.dataset.sizes["year"]
    assert {chart: array.shape for chart, array in arrays.items()} == {
        **dict.fromkeys(["quilt", "tradeoff", "spider"], (8, 10, 8)),
        "boxplot": (20, 8, 10, 8),
        "kobe": (10, 8, 10, 2, 12),
        "timeseries": (10, 8, 10, 4, past + 12),
    }
    om = pd.read_csv(tmp_path / "oms.csv")["om"][5]
    assert pd.read_csv(tmp_path / "design.csv").iloc[5].tolist() == [0.9, 0.1]
    assert pd.read_csv(tmp_path / "procedures.csv")["code"][5] == "_[/bold] $late$"
    run = data.sel(procedure="_[/bold]", schedule="$late$", group=om)
    each = run["statistic"].values[:, data["simulation_om"].values == om].T
    assert_allclose(arrays["boxplot"][:, 5, 5], each)
    assert_allclose(arrays["quilt"][5, 5], np.median(each, 0), rtol=1e-5)
    assert_allclose(arrays["kobe"][:, 5, 5, 1], run["f_ratio_worms"].values[0].T)
    history = oms.dataset["ssb"].sel(om=om).values[0, 0]
    assert_allclose(
        arrays["timeseries"][3, 5, 5, 0], [*history, *run["ssb_worms"].values[0, :, 3]], rtol=1e-6
    )
    # No catch is the worst yield, and the least overfishing is the best.
    assert arrays["spider"].min() == 0 and arrays["spider"].max() == 1
    assert arrays["spider"][:, -2, 0].max() == 0 and arrays["spider"][:, -2, -1].max() == 1


def test_slick_needs_projections_and_a_set_that_they_hold(awkward, tmp_path):
    with pytest.raises(package.InputError, match="no projections here"):
        package.export_slick(tmp_path)
    with pytest.raises(package.InputError, match='Did you mean "quiet"'):
        package.export_slick(awkward.folder, out=tmp_path, om_set="quite")
    assert not list(tmp_path.iterdir())
