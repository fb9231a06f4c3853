"""The translation of a run's indices, samples and covariates."""

import numpy as np
import pytest

import scal
from scal.data.readers.stock_synthesis.run import read_run
from scal.importing.draft import Translation
from scal.importing.numbers import finish_numbers
from scal.importing.observations import translate_observations
from scal.importing.population import translate_population
from scal.importing.selectivity import translate_selectivity

SEINE_2002 = "2002 7 2 0 0 100 3 3 28 23 26 14 3 0 0 0 0 0 0 0 0 0 0 0\n"
OPTIONS = "1              # lengths\n-1 0.0001 0 0 0 0 1"


def imported(folder):
    draft = Translation(read_run(folder))
    for translate in (translate_population, translate_selectivity, translate_observations, finish_numbers):
        translate(draft)
    return draft, scal.build_model(scal.Study.from_settings(draft.settings), scal.Tables(**draft.tables))


def test_the_small_run(small):
    draft, model = imported(small)
    study, tables, (longline, survey) = model.study, model.tables, model.study.indices.values()
    assert not draft.omissions
    assert (longline.units, longline.timing, longline.ln_q, longline.added_cv) == (
        "biomass",
        "catch",
        None,
        0.05,
    )
    assert (survey.units, survey.timing, survey.ln_q, survey.weight) == ("thousands", 0.25, -1, 2)
    assert tables.indices.groupby("index")["log_sd"].mean().tolist() == pytest.approx([0.1, 0.2])
    assert study.likelihood.length_classes == tuple(range(20, 101, 10))
    assert model.terms["length"].data.design["size"].tolist() == [100] * 6 + [50] * 6
    first = tables.lengths.query("fleet == 'longline' and year == 2002")
    assert first.groupby("sex")["count"].sum().to_dict() == {"female": 64, "male": 36}
    lengths = model.terms["age"].data.design[["min_length", "max_length"]].to_numpy()
    np.testing.assert_equal(lengths, [[np.nan, np.nan], [60, 70], [70, 80]])
    assert (study.ageing_errors["1"].sd, study.ageing_errors["1"].bias) == (0.4, 0)


def test_an_index_at_two_times_of_year_is_two_with_one_q(edited):
    _, model = imported(edited(("data.ss", "2003 4 3 189.7 0.2", "2003 4 3 189.7 0.2\n2003 10 3 150 0.2")))
    _, spring, autumn = model.study.indices.values()
    assert (spring.timing, autumn.timing, autumn.same_q_as, autumn.ln_q) == (
        0.25,
        0.75,
        "survey_time_1",
        None,
    )


def test_rows_stay_apart_and_a_sex_with_no_fish_stays_in_its_sample(edited):
    again = SEINE_2002.replace("2 0 0 100", "2 3 0 100") + SEINE_2002.replace("2 0 0 100", "2 1 0 100")
    _, model = imported(edited(("data.ss", SEINE_2002, again + SEINE_2002.replace(" 7 2 ", " 7 -2 "))))
    design = model.terms["length"].data.design.query("fleet == 'seine' and year == 2002")
    assert design[["has_female", "has_male", "fish"]].to_numpy().tolist() == [[1, 1, 100], [1, 0, 100]]


def test_the_options_of_a_fleets_samples(edited):
    _, model = imported(edited(("data.ss", OPTIONS, "1\n0.01 0.002 2 3 0 0 120")))
    assert model.study.fleets["longline"].lengths.model_dump(exclude_defaults=True) == {
        "pool_tails": 0.01, "constant": 0.002, "combine_sexes_below": 40, "pool_last": 3, "least_size": 120,
    }  # fmt: skip


def test_mean_weights_at_age(edited):
    row = "1 2004 7 1 3 0 -1 1 " + "0 2.5 0 0 0 0  0 0 4 0 0 0  9 7 0 0 0 0  0 0 5 0 0 0"
    _, model = imported(edited(("data.ss", "0              # no sizes at age", f"{row}\n-9999{' 0' * 30}")))
    rows = model.tables.sizes_at_age[["sex", "age", "mean_weight", "count"]]
    assert rows.to_numpy().tolist() == [["female", 2, 2.5, 7], ["male", 3, 4, 5]]


def test_a_covariate_can_be_centred(edited, small):
    plain = imported(small)[1].tables.covariates["value"]
    centred = imported(edited(("data.ss", "2001 1 0\n", "-2 1 0\n2001 1 0\n")))[1].tables.covariates["value"]
    assert centred.tolist() == pytest.approx((plain - plain.mean()).tolist())


@pytest.mark.parametrize(
    ("old", "new", "line", "feature"),
    [
        ("2003 4 3 189.7 0.2\n2004 4", "2003 -4 3 189.7 0.2\n2004 -4", 54, "super-period"),
        ("2004 7 2 0 0 100", "2004 7 2 0 1 100", 80, "length samples of the discards"),
        (
            "0 0            # no discards or mean weights",
            "0 1 30\n2004 7 1 0 2 9 0.1\n-9999 0 0 0 0 0 0",
            66,
            "mean body",
        ),
    ],
)
def test_data_that_cannot_be_fitted_are_named_by_line(edited, old, new, line, feature):
    ((where, found),) = imported(edited(("data.ss", old, new)))[0].omissions
    assert where.endswith(f"data.ss, line {line}") and feature in found
