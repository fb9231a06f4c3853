"""Reading a Stock Synthesis run's starter, control, forecast, .par and report files."""

import gzip
import re
from dataclasses import fields, is_dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scal.data.readers.stock_synthesis.control import read_control
from scal.data.readers.stock_synthesis.forecast import read_forecast
from scal.data.readers.stock_synthesis.parameters import ParameterLine
from scal.data.readers.stock_synthesis.report import read_report
from scal.data.readers.stock_synthesis.run import read_run
from scal.data.readers.stock_synthesis.starter import read_starter
from scal.data.readers.stock_synthesis.stream import Stream
from scal.data.readers.stock_synthesis.weights import read_weights
from scal.errors import InputError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
FILES = ["starter.ss", "forecast.ss", "control.ss"]

# The small run's estimates, in the order in which AD Model Builder writes them.
ESTIMATES = {
    "dummy_parm": "1",
    "MGparm": "0.25 38 100 0.31 0.12 0.08 1e-5 3 3.5 -2 1 0 0.3 0 90 0 0 0 1e-5 3 1 0.5",
    "SR_parm": "7.2 0.8 0.4 0 0",
    "recdev_early": "0.1 0.2 0.3",
    "recdev1": "-0.5 -0.4 -0.3 -0.2 -0.1 0.1 0.2 0.3 0.4 0.5",
    "Fcast_recruitments": "0.06 0.07 0 0",
    "init_F": "0.04",
    "Q_parm": "-7.1 0.05 -1.1 0.12",
    "selparm": "71 16 51 -4 5.1 6.1 -999 -999 66 2 0",
    "parm_dev[1]": "0.7 0.8 0.9",
    "checksum999": "999",
}
REPORT = """#V3.30.16.00;_safe
Y  LIKELIHOOD report:2

 LIKELIHOOD report:2 12.5
Component logL*Lambda Lambda
TOTAL 12.5 NA
Survey -3 NA
Length_comp 15.5 NA
Parm_softbounds 1.6e-011  NA
#_info_for_Laplace_calculations
Catch 99 NA

 DERIVED_QUANTITIES report:6
SSB_Virgin 900 30
SSB_2001 800 40
SSB_2002 700 50
SSB_2003 600 60
Recr_Virgin 50 1
Recr_2001 51 2
Recr_2002 52 3
Recr_2003 53 4
SSB_MSY 250 9
Dead_Catch_MSY 77 8

SSB_2001 0.5
"""


def par(labelled=True, **changes):
    groups = ESTIMATES | changes
    return "".join(f"# {name}:\n" * labelled + f"{values}\n" for name, values in groups.items())


def content(record):
    """A record as plain values, without the places where they were read."""
    if is_dataclass(record):
        return {f.name: content(getattr(record, f.name)) for f in fields(record) if f.name != "where"}
    if isinstance(record, dict):
        return {key: content(value) for key, value in record.items()}
    return [content(value) for value in record] if isinstance(record, list | tuple) else record


@pytest.fixture(scope="module")
def run(small):
    return read_run(small)


@pytest.fixture(scope="module")
def parse(run):
    readers = {
        "starter.ss": read_starter,
        "forecast.ss": lambda stream: read_forecast(stream, run.dimensions),
        "control.ss": lambda stream: read_control(stream, run.dimensions, 2),
    }
    return lambda name, text: readers[name](Stream(text, name))


@pytest.fixture(scope="module")
def words(small):
    return {name: re.sub("#.*", "", (small / name).read_text()).split() for name in FILES}


def test_the_small_run_says_what_its_comments_do(run):
    control, eras = run.control, run.control.recruitment.eras
    females, males = control.biology.groups
    k = females.growth["k"]
    assert (k.lower, k.upper, k.value, k.prior, k.prior_sd) == (0.1, 0.6, 0.3, "normal", 0.05)
    assert (males.mortality[0].value, males.growth["old_length"].value) == (0.3, 90)
    assert [era.years for era in (eras.early, eras.main, eras.late)] == [
        range(1998, 2001),
        range(2001, 2011),
        range(2011, 2015),
    ]
    assert eras.main.values[:4] == [0, 0, 0.2, 0]
    midpoint, peak = (curve.parameters[0] for curve in control.selectivity.at_length[:2])
    assert (midpoint.blocks.effect, midpoint.blocks.years) == ("replace", [(2007, 2012)])
    assert (midpoint.blocks.values[0].value, peak.deviations.sd.value) == (65, 2)
    assert (peak.deviations.link, peak.deviations.series.years) == (3, range(2008, 2011))
    assert control.catchability[2].parameters["log_q"].covariate.link == 2
    assert control.adjustments["lengths", 1].value == 0.5
    assert (run.forecast.selectivity_years.value, run.forecast.allocation.value) == (
        (2010, 2012),
        (2009, 2011),
    )
    assert (run.weight("index", 2), run.weight("index", 0)) == (2, 1)


def test_every_parameter_knows_its_line(run, small):
    lines = (small / "control.ss").read_text().split("\n")
    parameters = [item for item in run.control.estimates if isinstance(item, ParameterLine)]
    assert len(parameters) == 43
    for parameter in parameters:
        written = lines[int(parameter.where.removeprefix("control.ss, line ")) - 1].split()[:3]
        assert [float(word) for word in written] == [parameter.lower, parameter.upper, parameter.initial]


def test_a_last_phase_fixes_later_parameters_and_lambdas(edited):
    run = read_run(edited(("starter.ss", "10             #", "1 #")))
    assert not run.estimates(run.control.biology.groups[0].growth["k"])
    assert run.estimates(run.control.recruitment.parameters["log_r0"])
    assert run.weight("index", 2) == 0


def test_lines_are_made_up_when_the_control_file_asks(edited):
    block = "40 100 65 0 0 0 3                         # the block"
    run = read_run(
        edited(("control.ss", "1 1 1 1 1 ", "1 1 1 1 2 "), ("control.ss", block, "-12345 0 0 0 0 0 0"))
    )
    made = run.control.selectivity.at_length[0].parameters[0].blocks.values[0]
    assert (made.lower, made.upper, made.value, made.phase) == (40, 100, 70, 2)


@seeded
@given(name=st.sampled_from(FILES), seed=st.integers(0, 2**32))
def test_comments_and_line_ends_change_nothing(parse, words, name, seed):
    gaps = [" ", "\t", "\n", "\n\n", " # 999 -9999 NatM_p_1\n", "#_Nblock_Patterns 3\n"]
    chosen = np.random.default_rng(seed).choice(gaps, len(words[name]))
    text = "".join(word + gap for word, gap in zip(words[name], chosen, strict=True))
    assert content(parse(name, text)) == content(parse(name, " ".join(words[name])))


@seeded
@given(name=st.sampled_from(FILES), data=st.data())
def test_a_file_cut_anywhere_is_refused(parse, words, name, data):
    kept = data.draw(st.integers(0, len(words[name]) - 1))
    with pytest.raises(InputError, match=rf"{name}, line {max(kept, 1)}: the file ends before .* cut short"):
        parse(name, "\n".join(words[name][:kept]))


@seeded
@given(data=st.data())
def test_a_number_lost_from_the_control_file_is_refused(parse, words, data):
    changed = list(words["control.ss"])
    del changed[data.draw(st.integers(0, len(changed) - 1))]
    with pytest.raises(InputError, match=r"control\.ss, line \d+: "):
        parse("control.ss", "\n".join(changed))


@settings(seeded, max_examples=300)
@given(
    name=st.sampled_from(FILES),
    data=st.data(),
    word=st.sampled_from(["-9999", "-1", "0", "2", "3", "5", "27", "0.5", "1e9", "NA"]),
)
def test_a_wrong_number_is_read_or_refused_by_line(parse, words, name, data, word):
    changed = list(words[name])
    changed[data.draw(st.integers(0, len(changed) - 1))] = word
    refusal = f"{name}, line 1"
    try:
        parse(name, "\n".join(changed))
    except InputError as error:
        refusal = str(error)
    assert re.match(rf"{name}, line \d+", refusal)


@pytest.mark.parametrize(
    ("changes", "labelled"),
    [
        ({}, True),
        ({}, False),
        ({"Fcast_recruitments": "0.06 0.07 0 0 0 0 0"}, True),
        ({"Fcast_recruitments": "0.06 0.07 0 0\n# Fcast_impl_error:\n0 0"}, True),
        ({"Fcast_recruitments": "0.06 0.07 0 0 0 0"}, False),
    ],
)
def test_estimates_replace_the_initial_values(edited, changes, labelled):
    folder = edited(("SS.PAR", "", par(labelled, **changes)))
    control = read_run(folder).control
    k, peak = control.biology.groups[0].growth["k"], control.selectivity.at_length[1].parameters[0]
    assert (k.initial, k.value, control.fishing.initial[0, 0].value) == (0.3, 0.31, 0.04)
    assert control.recruitment.eras.late.values == [0.06, 0.07, 0, 0]
    assert (peak.value, peak.deviations.series.values) == (51, [0.7, 0.8, 0.9])
    assert read_run(folder, estimates=False).control.fishing.initial[0, 0].value == 0.05


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("ss3.par", "", par(init_F="")), "ss3.par: it holds 62 estimates, and the control file defines 63"),
        (("ss3.par", "", par()[:200]), r"ss3.par, line \d+: .* no closing 999"),
        (("ss3.par", "", par(init_F="1.5")), "ss3.par, line 14: 1.5 is outside the bounds of the initial F"),
        (("Report.sso", "", REPORT[:150]), "Report.sso: .* cut short"),
        (("Report.sso", "", REPORT.replace("_200", "_198")), "Report.sso: .* from another run"),
        (("starter.ss", "control.ss", "contrl.ss"), 'starter.ss, line 3: .* Did you mean "control.ss"'),
        (("starter.ss", "0 0 0          # basis", "0 999 #"), "3.24 or earlier"),
        (("control.ss", "3 1 0 0 0 0 ", "2 1 0 0 0 0 "), "seine has a catchability here, and no index"),
        (("control.ss", " 201 ", " 202 "), "environmental code 202.* the data file has 1"),
        (("control.ss", "0 1 1          #", "1 1 1 #"), 'control.ss, line 2: the run needs "wtatage.ss"'),
    ],
)
def test_files_that_do_not_belong_together(edited, change, message):
    with pytest.raises(InputError, match=message):
        read_run(edited(change))


def test_files_are_found_in_any_letter_case_and_packed(edited):
    folder = edited(("starter.ss", "control.ss", ".\\Control.SS"), ("ss.par", "", par()))
    (folder / "report.SSO.gz").write_bytes(gzip.compress(REPORT.encode()))
    assert read_run(folder / "starter.ss").report.msy.value == 77
    with pytest.raises(InputError, match=r"no starter\.ss"):
        read_run(folder.parent)


@pytest.mark.parametrize(
    ("opening", "row", "closing"),
    [
        ("Num Label Value Phase", "7 {} {} _", "Number_of_parameters: 63"),
        ("#label value se", "{} {} 0", "#_Derived_Q"),
    ],
)
def test_without_a_par_file_the_report_gives_the_estimates(edited, opening, row, closing):
    groups = list((ESTIMATES | {"Fcast_recruitments": "0.06 0.07 0"}).items())[1:-1]
    rows = [
        row.format(name.replace("Fcast", "ForeRecr"), value)
        for name, values in groups
        for value in values.split()
    ]
    run = read_run(edited(("Report.sso", "", "\n".join([REPORT, opening, *rows, closing]))))
    assert run.estimates_file == "Report.sso"
    assert content(run.control) == content(read_run(edited(("ss.par", "", par()))).control)


def test_a_report_gives_the_models_years_only():
    report = read_report(REPORT, "Report.sso", range(2001, 2003))
    assert report.version == (3, 30, 16)
    assert report.likelihoods == {"total": 12.5, "index": -3, "lengths": 15.5, "soft_bounds": 1.6e-11}
    assert content(report.ssb) == {
        2001: {"value": 800, "standard_error": 40},
        2002: {"value": 700, "standard_error": 50},
    }


def test_weights_at_age_fill_later_years_and_ages(run):
    text = "1\n-2001 1 1 1 1 -2 0 5\n2001 1 2 1 1 1 1 2\n2003 1 2 1 1 1 3 4\n-9999"
    weights = read_weights(Stream(text, "wtatage.ss"), run.dimensions)
    assert weights.fecundity[-1, 0, 0].tolist() == [0] + [5] * 10
    np.testing.assert_array_equal(weights.fleets[0, :, 0, 1, 10], [2, np.nan] + [4] * 10)


@pytest.mark.parametrize(
    ("folder", "parameters", "objective"),
    [
        ("salb-2026/S05", 91, 218.187),
        ("simple-small", 32, 754.302),
        ("mako-2017", 78, 76.2717),
        ("wbft-2021-run", 146, 6672.16),
        ("iotc-albacore", 78, 898.915),
    ],
)
def test_real_runs_have_the_parameters_that_their_reports_count(shared, folder, parameters, objective):
    run = read_run(shared / "data" / "ss3" / folder)
    estimated = [item for item in run.control.estimates if run.estimates(item)]
    assert sum(1 if isinstance(item, ParameterLine) else len(item.values) for item in estimated) == parameters
    likelihoods = dict(run.report.likelihoods)
    assert likelihoods.pop("total") == objective
    assert sum(likelihoods.values()) == pytest.approx(objective, abs=0.015)  # Six digits are printed.
