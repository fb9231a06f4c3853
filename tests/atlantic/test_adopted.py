"""The adopted rules: each branch by a worked calculation, and the TACs that ICCAT published."""

from dataclasses import replace
from math import nan, sqrt

import pytest
from pytest import approx
from typer.testing import CliRunner

import scal
from projections.procedures.adopted import AdoptedBluefin
from scal.errors import InputError
from scal_cli.main import app

EAST, WEST = 35_032.314, 2_269.362
BASE = 12_600 * 0.7562222838
PREVIOUS = ["--previous", "east=36000", "--previous", "west=2726"]


def at_level(view, level, year, previous):
    """Every index was 1 until 2018, and is at `level` in the three years that the rule reads."""
    return view(year, {"*": {(year - 4, year - 2): level}}, tac=previous)


@pytest.mark.parametrize(
    ("year", "alpha", "beta"),
    [
        (2022, 1.235, 0.810),
        (2023, 1.235, 0.810),
        (2026, 1.847, 0.714),
        (2027, 2.051, 0.682),
        (2029, 2.051, 0.618),
        (2030, 2.051, 0.586),
        (2044, 2.051, 0.586),
    ],
)
def test_bluefin_moves_by_the_root_of_a_raw_tac_whose_ramps_end(tac, view, year, alpha, beta):
    raw = [EAST * alpha, WEST * beta]
    previous = (raw[0] / 1.21, raw[1] / 1.21)
    assert tac("br_adopted", view(year, tac=previous)) == approx([raw[0] / 1.1, raw[1] / 1.1])


@pytest.mark.parametrize(
    ("level", "year", "previous", "expected"),
    [
        # Above 1 the raw TAC is in proportion to J_av, and below it to the square.
        (1.1, 2032, (60_000, 1_200), (sqrt(60_000 * EAST * 2.051 * 1.1), sqrt(1_200 * WEST * 0.586 * 1.1))),
        (0.8, 2032, (60_000, 1_200), (sqrt(60_000 * EAST * 2.051 * 0.64), sqrt(1_200 * WEST * 0.586 * 0.64))),
        # +20% always; -10% at the first decision, and -35% from the second.
        (9, 2023, (30_000, 2_000), (36_000, 2_400)),
        (9, 2026, (30_000, 2_000), (36_000, 2_400)),
        (0.2, 2023, (30_000, 2_000), (27_000, 1_800)),
        (0.2, 2026, (30_000, 2_000), (19_500, 1_300)),
        # The least change is judged after the limits: 20% of these is 999.8 and 49.8 t, then 1,000 and 50.
        (9, 2026, (4_999, 249), (4_999, 249)),
        (9, 2026, (5_000, 250), (6_000, 300)),
        # 35% of these is 980 and 49 t, then 1,015 and 52.5.
        (0.01, 2026, (2_800, 140), (2_800, 140)),
        (0.01, 2026, (2_900, 150), (1_885, 97.5)),
        (nan, 2026, (30_000, 2_000), (30_000, 2_000)),
        (1, 2026, (0, 0), (0, 0)),
    ],
)
def test_bluefin_branches_and_limits(tac, view, level, year, previous, expected):
    assert tac("br_adopted", at_level(view, level, year, previous)) == approx(expected)


def test_bluefin_weights_the_indices_that_a_year_has(procedure, decide, view):
    indices = {"MED_LAR_SUV": {2024: 2, 2023: 2, 2021: 50}, "MOR_POR_TRAP": {2024: nan}}
    # 2017 is the last of this index's 12 reference years, whose mean becomes 2.
    steps = decide(procedure("br_adopted"), view(2026, indices | {"CAN_SWNS": {2017: 13}}))[1]
    assert steps["East: 3. J_av, their mean"] == approx((1 + (1 + 1.66 / 6.81) + (1 + 1.66 / 5.38)) / 3)
    reference, recent = (12.11 + 2.88 * 5.5) / 12.11, (12.11 - 2.88 * 0.5) / 12.11
    assert steps["West: 4. raw TAC"] == approx(WEST * 0.714 * recent**2 / reference)


def test_bluefin_keeps_its_own_lag_where_a_study_has_newer_data(tac, view):
    newer = replace(view(2027, {"*": {2025: 9}}), year=view(2026).year)
    assert tac("br_adopted", newer) == approx(tac("br_adopted", view(2026)))


def test_bluefin_constants_are_parameters_and_a_change_is_owned_up_to(procedure, tac, view):
    changes = {"damping": 1, "beta": 0.1, "east_threshold": 4, "max_decrease": 1, "east_reference_catch": 1e4}
    # Beta's ramp would take it below zero.
    assert tac("br_adopted", view(2032), **changes) == approx([1e4 * 2.051 / 4, 0], abs=1e-6)
    assert procedure("br_adopted", alpha=1).source_note().endswith("Changed from the adopted rule: alpha.")
    assert "Changed" not in procedure("br_adopted", east_area="E").source_note()


def swordfish(view, ratio):
    """For 2030 the rule reads 2025 to 2027, though the view has 2028."""
    return view(2030, {"CAN_SWNS": {(2025, 2027): ratio, 2028: 99, 2024: 99}}, tac=(30_000, 5_000))


STEPS = [0.5, 0.75, 1.15, 1.25, 1.35, 1.45, 1.55, 1.65, 1.75, 1.85]
LEVELS = [0.5, 0.75, 1, 1.15, 1.25, 1.35, 1.45, 1.55, 1.65, 1.75, 1.85]


@pytest.mark.parametrize(
    ("ratio", "expected"),
    [
        *((edge - 1e-9, BASE * level) for edge, level in zip(STEPS, LEVELS, strict=False)),
        *((edge + 1e-9, BASE * level) for edge, level in zip(STEPS, LEVELS[1:], strict=True)),
        *((edge, BASE * level) for edge, level in ((0.5, 0.75), (0.75, 1), (1.25, 1.25), (1.75, 1.75))),
        (0.01, BASE * 0.5),
        (30, BASE * 1.85),
        (nan, 5_000),
    ],
)
def test_swordfish_steps_with_no_limit_on_change(tac, view, ratio, expected):
    assert tac("mcc11", swordfish(view, ratio), index="CAN_SWNS", area="west") == approx([30_000, expected])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"area": "west"}, "Set index to one of"),
        ({"index": "CAN_SWNS"}, "Set area to one of: west, east"),
        ({"levels": [1, 2]}, "one more of levels"),
        ({"thresholds": [2, 1], "levels": [1, 2, 3]}, "rising order"),
        ({"index": "CAN_SWNS", "area": "west", "reference_years": [1970, 1972]}, "Change reference_years"),
    ],
)
def test_swordfish_mistakes(procedure, view, parameters, message):
    with pytest.raises(InputError, match=message):
        procedure("mcc11", **parameters).prepare(view())


def run_tac(*arguments):
    return CliRunner().invoke(app, ["tac", *map(str, arguments)])


def test_the_published_tacs(shared):
    bluefin, tables = ["--procedure", "BR_adopted", "--year"], shared / "data/adopted"
    previous = ["--previous", "east=40570", "--previous", "west=2726"]
    output = run_tac("abft", "--data", shared / "data/iccat-bft", *bluefin, 2026, *previous).output
    assert "east: 48,403 t" in output and "west: 2,568 t" in output
    assert "Unchecked:" in output and "sets no TAC" not in output
    for source in (
        [tables / "bluefin_indices_2022.csv"],
        ["abft", "--data", tables / "bluefin_indices_2022.csv"],
    ):
        output = run_tac(*source, *bluefin, 2023, *PREVIOUS).output
        assert "east: 40,574 t" in output and "west: 2,726 t" in output and "2,689.9" in output
    output = run_tac(tables / "swordfish_index_2024.csv", "--procedure", "MCC11", "--year", 2025).output
    assert "14,769 t" in output and "1.6364" in output and "Warning" not in output


@pytest.mark.parametrize(
    ("header", "row"),
    [("year,index", "{},{}"), ("Year;CPUE", "{};{}"), ("index,year,value", "longline,{},{}")],
)
def test_a_table_alone_in_each_layout(tmp_path, header, row):
    rows = [row.format(year, 2 if year < 2020 else 3) for year in range(2017, 2023)]
    (path := tmp_path / "series.csv").write_text("\n".join(["# simulated", header, *rows]))
    advice = scal.advise_from_indices(path, "MCC11", 2025, parameters={"multiplier": 1})
    assert advice.tac.item() == approx(12_600 * 1.45) and advice.simulated and not advice.warnings
    late = scal.advise_from_indices(path, "MCC11", 2026).warnings
    assert "for 2023, but it has no value" in late[0] and "sets no TAC for 2026" in late[1]


def test_a_bluefin_table_alone(tmp_path):
    names = [name.replace("_", " ") for name in AdoptedBluefin().index_names()]
    rows = [f"{year}{',1' * len(names)}" for year in range(2006, 2022)]
    (path := tmp_path / "indices.csv").write_text("\n".join([",".join(["year", *names]), *rows]))
    advice = scal.advise_from_indices(path, "BR_adopted", 2023, previous={"West": 2_000, "East": 36_000})
    assert advice.tac.to_dict() == approx(
        {"east": sqrt(36_000 * EAST * 1.235), "west": sqrt(2e3 * WEST * 0.81)}
    )


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        ("2017,1\n2017,2", ["MCC11"], 'line 3: "index" has a second value for 2017'),
        ("2017,1\n2018,x", ["MCC11"], "line 3"),
        ("2017,0", ["MCC11"], "no index has a value"),
        ("2017,1", ["MCC11"], "--previous, or newer indices"),
        ("2017,1", ["MCC11", "--previous", "-1"], "is not a TAC"),
        ("2017,1", ["MCC11", "--set", "multipler=1"], 'Did you mean "multiplier"'),
        ("2017,1", ["MCC11", "--oms", "results"], "needs a study"),
        ("2030,1", ["MCC11"], "Give the year of the TAC"),
        ("2017,1", ["TC"], "needs a study"),
        ("2017,1", ["BR_adopted"], "needs both TACs in force"),
        ("2017,1", ["BR_adopted", *PREVIOUS], "FR_AER_SUV2"),
    ],
)
def test_mistakes_with_a_table_alone(tmp_path, rows, arguments, message):
    (path := tmp_path / "index.csv").write_text(f"year,index\n{rows}\n")
    result = run_tac(path, "--year", 2025, "--procedure", *arguments)
    assert result.exit_code == 2 and message in result.output


@pytest.mark.parametrize("family", ["br", "ea", "fxp", "tn", "cmp1", "cmp2"])
def test_the_other_families_that_a_table_serves_need_nothing_more(tmp_path, family):
    """A study's view of the same indices, with catches and past TACs, gives the same TAC."""
    eastern = family.startswith("cmp")
    study, previous = scal.load_study("ebft" if eastern else "abft"), {"east": 20_000, "west": 2_000}
    tables, year = scal.load_tables(study), study.model.last_year + 2
    previous = {area: previous[area] for area in study.areas}
    tables.indices.to_csv(path := tmp_path / "indices.csv", index=False)
    study = study.with_changes({"procedures.own": {"family": family}})
    expected = scal.advise(study, "own", year, previous=previous, tables=tables).tac.to_dict()
    assert scal.advise_from_indices(path, family, year, previous=previous).tac.to_dict() == approx(expected)
    assert expected != previous
