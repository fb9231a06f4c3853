import re
import shutil

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scal as package
from scal.storage import read_dataset, write_dataset
from scal_report.choices import Choices
from scal_report.page import Page, number
from scal_report.results import load_results


@pytest.fixture(scope="module")
def page(eastern, read_page):
    return read_page(eastern.folder / "report.html")


@pytest.fixture(scope="module")
def awkward_page(awkward, read_page):
    return read_page(awkward.folder / "report.html")


def numbers(cell):
    return [float(text.replace(",", "")) for text in re.findall(r"[\d,.]+", cell)]


def test_the_report_needs_no_other_file_and_its_contents_lead_somewhere(page):
    anchors = {f"#{attributes['id']}" for _, attributes in page.tags if "id" in attributes}
    links = [attributes["href"] for _, attributes in page.tags if "href" in attributes]
    assert len(links) >= 8
    assert set(links) <= anchors
    assert all(attributes["src"].startswith("data:") for _, attributes in page.tags if "src" in attributes)


def test_figures_and_tables_are_numbered_in_order(page):
    assert re.findall(r"Figure (\d+)\.", page.text) == [str(n + 1) for n in range(len(page.figures))]
    assert re.findall(r"Table (\d+)\.", page.text) == [str(n + 1) for n in range(len(page.tables))]


@pytest.mark.parametrize(
    "labels",
    [
        {"Spawning biomass", "Recruitment"},
        {"Stock and recruitment", "Replacement line", "Residuals"},
        {"JPLL_NEA", "Larval", "residuals"},
        {"purse_seine", "Selectivity", "Proportion"},
        {"RC", "S1", "S2a, S2b"},
        {"C0", "C15000", "C30000", "S2b"},
        {"CMP1_40000", "CMP1_nocap", "95% interval"},
        {"CMP1_30000", "CMP1_nocap", "95% interval"},
        {"S2b, 2.5th percentile", "S2b, median", "S2b, 97.5th percentile"},
        {"CMP1_40000", "CMP2_40000", "Past"},
        {"CMP1_30000", "CMP2_30000", "Past"},
        {"SSB / SSB at MSY", "F / F at MSY", "2013"},
    ],
    ids=lambda labels: min(labels),
)
def test_the_eastern_report_has_the_papers_figures(page, labels):
    assert any(labels <= set(figure) for figure in page.figures)


def test_mean_recruitment_is_split_where_a_scenario_changes_regime(page, eastern):
    series = pd.read_csv(eastern.folder / "fit/timeseries.csv")
    late = series.loc[series["year"] >= 1983, "recruitment"].mean() / 1e6
    assert any(f"Mean of 1983\N{EN DASH}2013: {late:.2f}" in figure for figure in page.figures)


def test_simulated_data_are_announced_before_any_result(page):
    assert page.text.index("Simulated data. The lengths") < page.text.index("Spawning biomass, 2013")
    assert "different inputs" not in page.text


def test_the_table_by_operating_model_agrees_with_performance_csv(page, eastern):
    stored = pd.read_csv(eastern.folder / "projections/performance.csv").set_index(
        ["om", "procedure", "statistic"]
    )
    upper, lower, *rows = page.table("and by operating model")
    assert upper[1:] == ["Weighted set", "RC", "S1", "S2a", "S2b"]
    assert lower[1:3] == ["Br", "AvC (kt)"]
    row = next(row for row in rows if row[0] == "CMP1_nocap")
    for position, om in enumerate(["all", "RC", "S1", "S2a", "S2b"]):
        status, catch = (
            stored.loc[(om, "CMP1_nocap", name), ["median", "lo", "hi"]].tolist() for name in ("Br", "AvC")
        )
        assert numbers(row[1 + 2 * position]) == pytest.approx(status, abs=0.005)
        assert numbers(row[2 + 2 * position]) == pytest.approx([tonnes / 1000 for tonnes in catch], abs=0.05)


def test_names_stay_text_in_the_page(awkward_page):
    assert not {tag for tag, _ in awkward_page.tags} & {"b", "u", "i"}
    assert sum(tag == "script" for tag, _ in awkward_page.tags) == 3
    assert not any("onerror" in attributes for _, attributes in awkward_page.tags)
    for name in ("<script>alert(1)</script>", "<img src=x onerror=alert(1)>", "$x^$<b>黒", "<u>main", "=1+1"):
        assert name in awkward_page.text


def test_names_stay_text_in_the_figures(awkward_page):
    drawn = {text for figure in awkward_page.figures for text in figure}
    assert {"$x^$<b>黒", "=SUM(A1)", "=1+1", r"$\frac$", "Schedule $late$"} <= drawn
    assert any({"_[/bold]", "Past"} <= set(figure) for figure in awkward_page.figures)


def test_names_stay_text_in_csv_and_on_the_console(awkward):
    for path in awkward.folder.rglob("*.csv"):
        cells = pd.read_csv(path, dtype=str, header=None).fillna("").to_numpy().ravel()
        assert not any(cell.startswith("=") for cell in cells), path
    assert "'=1+1" in set(pd.read_csv(awkward.folder / "projections/performance.csv")["procedure"])
    assert "_[/bold]" in awkward.output


@given(st.text(alphabet="<>&\"'/=ab {}%", min_size=1, max_size=12))
def test_any_text_survives_a_table(read_page, tmp_path_factory, text):
    page, path = Page(text), tmp_path_factory.getbasetemp() / "page.html"
    page.section(text)
    page.table(pd.DataFrame({text: [text]}), "Cells")
    path.write_text(page.html(), encoding="utf-8")
    assert read_page(path).table("Cells") == [[text], [text]]


def test_a_grid_is_split_by_its_first_factor_and_counts_its_risks(awkward_page):
    assert awkward_page.table("by level of steepness")[0][1:] == [
        "Weighted set",
        "steepness=0.98",
        "steepness=0.9",
    ]
    heading, *rows = awkward_page.table("Numbers of operating models")
    counts = {row[0]: row[1] for row in rows}
    assert heading[1] == "All (of 8)"
    # Ten times 40,000 t a year ruins the stock in the two cells with that overage.
    assert numbers(counts["_[/bold]"])[:2] == [2, 2]
    assert numbers(counts["nothing"]) == [0, 0, 0]
    assert [row[0] for row in awkward_page.table("Robustness of")[1:]] == ["<u>main", "quiet"]


def test_a_schedule_table_holds_the_quantile_asked_for(awkward, awkward_page):
    quantiles = read_dataset(awkward.folder / "projections/projections.nc", "projections")[
        "statistic_quantiles"
    ]
    heading, *rows = awkward_page.table("10th percentile of Br by schedule")
    assert [row[0] for row in rows] == ["soon", "$late$"]
    expected = quantiles.sel(
        group="all", measure="Br east", quantile=0.1, schedule="$late$", procedure=heading[1:]
    )
    assert [float(cell) for cell in rows[1][1:]] == pytest.approx(expected.values, abs=0.005)


def test_a_procedure_that_takes_no_catch_is_not_ranked(awkward_page):
    ranked = {row[1] for row in awkward_page.table("in order of their mean rank")[2:]}
    assert ranked == {"=1+1", r"$\frac$", "_[/bold]", "</script><b>x"}


def test_a_report_can_be_made_from_operating_models_alone(scal, stored, read_page, tmp_path):
    assert scal("report", stored / "oms", "--out", tmp_path, "--set", "report.title=Draft").exit_code == 0
    text = read_page(tmp_path / "report.html").text
    assert text.startswith("Draft")
    assert "Operating models" in text
    assert "Stock status" not in text


def test_parts_from_different_inputs_are_flagged(scal, stored, read_page):
    for part in ("fit", "projections"):
        shutil.move(stored / part, stored.parent / part)
    fit = read_dataset(stored.parent / "fit/fit.nc", "fit")
    fit.attrs["settings"] = fit.attrs["settings"].replace('"steepness":0.98', '"steepness":0.7')
    fit.attrs["hashes"] = re.sub(r'("catch.csv": ")\w{4}', r"\g<1>zzzz", fit.attrs["hashes"])
    del fit.attrs["sources"]
    write_dataset(fit, stored / "fit.nc", "fit")
    result = scal("report", stored)
    sentence = "The fit and the operating models differ in catch.csv and stocks.east.steepness."
    assert sentence in result.stderr
    assert sentence in read_page(stored / "report.html").text


def test_a_damaged_file_is_named_and_the_old_report_kept(scal, stored):
    (stored / "oms/oms.nc").write_bytes(b"cut short")
    before = (stored / "report.html").read_bytes()
    result = scal("report", stored)
    assert result.exit_code == 2
    assert "oms.nc" in result.stderr
    assert (stored / "report.html").read_bytes() == before


def test_a_misspelt_name_is_left_out_with_a_suggestion(eastern):
    results = load_results(eastern.folder)
    results.change_settings({"report.focus": ["CMP1_4000", "C0"]})
    with pytest.warns(UserWarning, match='Did you mean "CMP1_40000"'):
        assert Choices(results, results.projections).focus == ["C0"]


def test_python_reports_on_results_as_the_command_does_on_their_folder(eastern, tmp_path, read_page):
    loaders = (package.load_projections, package.load_fit, package.load_operating_models)
    quiet = package.load_projections(eastern.folder / "projections" / "deterministic")
    path = package.report(quiet, *(load(eastern.folder) for load in loaders), out=tmp_path / "mine.html")
    ours, theirs = read_page(path), read_page(eastern.folder / "report.html")
    assert path == tmp_path / "mine.html"
    assert (ours.tables, ours.figures) == (theirs.tables, theirs.figures)
    assert "Simulated data" in ours.text


@pytest.mark.parametrize(
    ("given", "words"), [((), "no stored results"), ((".", "."), "one results folder"), ((1,), "int cannot")]
)
def test_python_refuses_what_is_not_a_result(given, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(package.InputError, match=words):
        package.report(*given)
    assert not list(tmp_path.iterdir())


def test_import_scal_reaches_every_verb_and_loader():
    verbs = {"fit", "diagnose", "sample", "condition", "project", "tune", "report"}
    kinds = ("study", "fit", "diagnostics", "posterior", "operating_models", "projections", "tuning")
    for name in verbs | {f"load_{kind}" for kind in kinds}:
        assert name in dir(package) and getattr(package, name).__name__ == name


@pytest.mark.parametrize(
    ("value", "decimals", "text"),
    [
        (590107.6, None, "590,108"),
        (0.30412, None, "0.304"),
        (1.4e-9, None, "1.4e-09"),
        (-0.001, 2, "0.00"),
        (float("nan"), 2, "\N{EN DASH}"),
    ],
)
def test_numbers_are_written_for_reading(value, decimals, text):
    assert number(value, decimals) == text
