"""The translation of a run's biology, recruitment, catches and benchmarks."""

import numpy as np
import pytest

import scal
from scal.data.readers.stock_synthesis.run import read_run
from scal.importing.draft import Translation
from scal.importing.numbers import finish_numbers
from scal.importing.population import translate_population
from scal.importing.selectivity import translate_selectivity

R0, REGIME = "4 12 7 0 0 0 1 0 0 0 0 0 0 0", "-5 5 0 0 0 0 -1 0 0 0 0 0 0 0"
AFTER_RECRUITMENT = "1 2001 2010 2 "


def drafted(folder):
    draft = Translation(read_run(folder))
    translate_population(draft)
    return draft


def modelled(folder):
    draft = drafted(folder)
    translate_selectivity(draft)
    assert not draft.refusals
    finish_numbers(draft)
    return scal.build_model(scal.Study.from_settings(draft.settings), scal.Tables(**draft.tables))


def rates_of(model):
    return model.population.rates(model.parameters.unpack(model.parameters.start))


def test_the_small_run(small):
    model = modelled(small)
    study, stock = model.study, model.study.stocks["stock"]
    assert np.exp(stock.ln_r0) == pytest.approx(1000 * np.exp(7))
    assert (stock.recruitment.early_years, stock.residual_years) == ((1998, 2000), (2001, 2010))
    assert stock.recruitment.late_years == (2011, 2012) and stock.recruitment.sum_to_zero
    assert study.model.start_values["recruitment_residual[stock,2003]"] == 0.2
    assert (stock.maturity.age_50, stock.maturity.slope, stock.fecundity) == (3.5, 2, None)
    lengths = model.population.life.mean_length[0]
    assert lengths[:, 3] == pytest.approx(np.array([100, 90]) - np.array([62, 52]) * np.exp(-0.6))
    assert rates_of(model).biology.natural_mortality[0, :, 5] == pytest.approx([0.25, 0.3])
    longline, seine = study.fleets.values()
    assert (longline.start_f, longline.start_catch, longline.start_catch_cv) == (0.05, 190, 0.2)
    assert (longline.catch_units, seine.catch_units) == ("tonnes", "thousands")
    assert model.population.catches.observed[0, 0].tolist() == [150, 40]
    assert study.reference_points.pattern_years == (2009, 2011)
    assert study.reference_points.selectivity_years == (2010, 2012)


def test_males_by_offsets(edited):
    changes = ("2 2 1 0 1 ", "2 2 1 0 2 "), ("70 140 90", "-1 1 -0.1")
    model = modelled(edited(*(("control.ss", *change) for change in changes)))
    limit = 100 * np.exp(-0.1)
    assert model.population.life.mean_length[0, 1, 3] == pytest.approx(limit - (limit - 38) * np.exp(-0.6))
    assert rates_of(model).biology.natural_mortality[0, 1, 5] == pytest.approx(0.25 * np.exp(0.3))


def test_a_block_of_r0_is_a_regime(edited):
    changes = (R0, R0[:-3] + "1 2"), (AFTER_RECRUITMENT, "4 12 7.5 0 0 0 1\n" + AFTER_RECRUITMENT)
    model = modelled(edited(*(("control.ss", *change) for change in changes)))
    assert model.population.recruitment.regime_years == ([2001, 2007],)
    assert rates_of(model).curves.unfished_recruits[0] == pytest.approx(1000 * np.exp([7, 7.5]))


def test_blocks_of_the_regime_and_of_m(edited, small):
    changes = (
        (REGIME, REGIME[:-3] + "1 1"),
        (AFTER_RECRUITMENT, "-5 5 0.4 0 0 0 1\n" + AFTER_RECRUITMENT),
        ("0.05 1 0.25 0 0 0 -1 0 0 0 0 0 0 0", "0.05 1 0.25 0 0 0 -1 0 0 0 0 0 1 2"),
        ("0 0 0 0 0 0 0 0 0 0                       # no", "0.05 1 0.35 0 0 0 -1\n0 0 0 0 0 0 0 0 0 0 # no"),
    )
    rates, plain = (
        rates_of(modelled(edited(*(("control.ss", *own) for own in changes)))),
        rates_of(modelled(small)),
    )
    assert np.log(rates.recruits.multiplier / plain.recruits.multiplier)[:-1, 0] == pytest.approx(
        [0] * 5 + [0.4] * 6
    )
    assert rates.mortality_by_year[5:7, 0, :, 5] == pytest.approx(np.array([[0.25, 0.3], [0.35, 0.3]]))


def test_the_forecast_file_sets_late_recruits_and_a_proxy_for_msy(edited):
    changes = (
        ("3 3 0 1 0", "3 3 4 0.9 0"),
        ("-3 0 -999 0 0", "-3 0 2003 2008 0"),
        ("1 2            # bench", "1 1 # bench"),
    )
    study = modelled(edited(*(("forecast.ss", *change) for change in changes))).study
    recruitment = study.stocks["stock"].recruitment
    assert (recruitment.late_mean_of, recruitment.late_multiplier) == ((2003, 2008), 0.9)
    assert study.reference_points.target_spr == 0.4


@pytest.mark.parametrize(
    ("change", "where", "feature"),
    [
        (("control.ss", "3 3 5 ", "1 0.9 "), "control.ss, line 51", "Pope's"),
        (("control.ss", "3 0 0          # Bev", "6 0 0 # Bev"), "control.ss, line 37", "flat topped"),
        (("control.ss", AFTER_RECRUITMENT, "3 2001 2010 2 "), "control.ss, line 43", "from R0"),
        (("control.ss", "0 0            # no added", "0 4 # no added"), "control.ss, line 11", "lognormal"),
        (
            ("data.ss", "1              # spawning", "6 # spawning"),
            "control.ss, line 4",
            "before the spawning",
        ),
        (("forecast.ss", "3 3 0 1 0", "3 3 4 1 0"), "forecast.ss, line 9", "themselves late"),
    ],
)
def test_what_scal_lacks_is_named_with_its_line(edited, change, where, feature):
    ((place, named),) = drafted(edited(change)).refusals
    assert place == where and feature in named
