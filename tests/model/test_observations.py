"""Indices, samples on fixed classes and sizes at age, against a few lines of NumPy and SciPy each."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln

import scal
from scal.data.readers.write import write_tables
from scal.data.tables import detailed, make_table
from scal.diagnostics.osa import fleet_residuals
from scal.errors import InputError
from scal.fitting import Objective
from scal.terms.base import Noise
from scal.terms.groups import pooled_groups

YEARS, AGES, EDGES = np.arange(2001, 2007), np.arange(1, 7), np.arange(10.0, 161, 10)
LENGTHS = EDGES[:-1] + 5
CLASSES, AGE_CLASSES = [30, 50, 70, 90, 110], [1, 2, 3, 5]
KNOWN = {"sigma": "cv", "additional_sd": 0}
SETTINGS = {
    "model": {
        "first_year": 2001, "last_year": 2006, "plus_group": 6, "start": "unfished", "sexes": 2, "seasons": 2,
        "seasonal": True, "growth_steps": 2, "length_grid": {"lower": 10, "upper": 160, "width": 10},
    },
    "stocks": {
        "tuna": {
            "growth": {"l_inf": 120, "k": 0.3, "t0": -0.3, "cv": 0.12},
            "male": {"growth": {"l_inf": 140, "k": 0.25, "t0": -0.3, "cv": 0.1}},
            "weight": {"a": 1e-5, "b": 3}, "maturity": [0, 0.5, 1], "natural_mortality": 0.3,
            "steepness": 0.8, "start_k": 5000,
        }
    },
    "fleets": {
        "line": {
            "season": 2, "selectivity": {"form": "logistic", "midpoint": 60, "width": 20}, "length_weight": 2,
            "lengths": {"constant": 0.01, "size_multiplier": 0.5, "least_size": 4},
            "ages": {"constant": 0.001}, "size_at_age_weight": 3,
        }
    },
    "surveys": {
        "trawl": {
            "selectivity": {"form": "logistic", "midpoint": 40, "width": 20},
            "age_selectivity": {"form": "logistic", "midpoint": 2, "width": 1},
            "lengths": {"constant": 0.001, "dispersion": "spread", "pool_tails": 0.05},
        }
    },
    "indices": {
        "spring": {"units": "thousands", "fleet": "trawl", "timing": 0.1, "added_cv": 0.05, **KNOWN},
        "autumn": {"units": "thousands", "fleet": "trawl", "timing": 0.8, "same_q_as": "spring", **KNOWN},
        "rate": {
            "units": "biomass", "fleet": "line", "timing": "catch", "ln_q": -7, "degrees_of_freedom": 4,
            **KNOWN,
        },
        "young": {"units": "recruitment_residual", "ln_q": 0.1, "bias_corrected": ["values"], **KNOWN},
        "days": {"units": "effort", "fleet": "line", "bias_corrected": ["q"], **KNOWN},
    },
    "vary": {"warmth": {"key": "indices.rate.ln_q", "covariate": "warmth", "slope": 0.5}},
    "likelihood": {
        "lengths": "multinomial", "ages": "multinomial", "length_classes": CLASSES,
        "age_classes": AGE_CLASSES, "catch_samples": "whole_season",
    },
    "ageing_errors": {"spine": {"sd": [0.3, 0.5], "bias": -0.2}},
    "dispersions": {"spread": {"ln_theta": 0.7}},
}  # fmt: skip
VALUES, SDS, WARMTH = np.array([2.0, 1.5, 1.8]), np.array([0.1, 0.2, 0.3]), np.array([0.2, -0.4, 0.6])
OBSERVED = [1, 3, 4]
FEMALES, MALES, UNSEXED, SURVEYED = [1, 5, 9, 4, 0], [0, 3, 6, 7, 2], [0, 2, 3, 1, 0], [1, 20, 30, 9, 0]
AT_LENGTH = {(30, 60): [5, 4, 1, 0], (60, np.nan): [0, 3, 9, 8]}


def rows(column, classes, counts, **labels):
    return pd.DataFrame({column: classes, "count": counts, **labels})


def table(name, *parts):
    return make_table(name, pd.concat(detailed(name, part) for part in parts))


def lengths(counts, **labels):
    return rows("length", CLASSES, counts, width=20, **labels)


TABLES = scal.Tables(
    catch=make_table("catch", {"year": YEARS, "fleet": "line", "catch": 600.0}),
    indices=table(
        "indices",
        *(
            pd.DataFrame({"year": YEARS[OBSERVED], "index": name, "value": VALUES, "log_sd": SDS})
            for name in SETTINGS["indices"]
        ),
    ),
    covariates=make_table("covariates", {"year": YEARS[OBSERVED], "covariate": "warmth", "value": WARMTH}),
    lengths=table(
        "lengths",
        lengths(FEMALES, year=2003, fleet="line", sex="female", sample_size=60),
        lengths(MALES, year=2003, fleet="line", sex="male", sample_size=60),
        lengths(UNSEXED, year=2003, fleet="line"),
        lengths(MALES, year=2006, fleet="line", sex="male", season=1),
        lengths(SURVEYED, year=2004, fleet="trawl", timing=0.3),
    ),
    ages=table(
        "ages",
        *(
            rows("age", AGE_CLASSES, counts, year=2005, fleet="line", ageing_error="spine").assign(
                min_length=shortest, max_length=longest
            )
            for (shortest, longest), counts in AT_LENGTH.items()
        ),
    ),
    sizes_at_age=table(
        "sizes_at_age",
        rows("age", [2], [8], year=2002, fleet="line", sex="male", mean_length=75.0, ageing_error="spine"),
        rows("age", [5], [3], year=2006, fleet="line", mean_weight=12.0),
    ),
)


def build(changes=None, **tables):
    study = scal.Study.from_settings(SETTINGS).with_changes(changes or {})
    return scal.build_model(study, replace(TABLES, **tables))


@pytest.fixture(scope="module")
def model():
    return build({"model.start_values": {"recruitment_residual[tuna,2004]": 0.4}})


@pytest.fixture(scope="module")
def prediction(model):
    return Objective(model).predict(model.parameters.start)


def logistic(x, midpoint, width):
    return 1 / (1 + 19 ** (-(x - midpoint) / width))


def seen(prediction, fleet, year, timing=None, season=1):
    """The selected fish by sex, age and length, at a time or over a season that is counted from 0."""
    history = prediction.trajectory.history
    numbers, z = history.numbers[year - 2001], history.mortality[year - 2001, :, :, 0]
    if timing is None:
        numbers = numbers * np.exp(-z[0] * season) * (1 - np.exp(-z[season])) / z[season]
        grown = season / 2 + 0.25
    else:
        numbers = numbers * np.exp(-z[0] * min(2 * timing, 1) - z[1] * max(2 * timing - 1, 0))
        grown = np.floor(4 * timing) / 4
    mean = np.array([[120], [140]]) * (1 - np.exp(-np.array([[0.3], [0.25]]) * (AGES + grown + 0.3)))
    below = stats.norm.cdf(EDGES, mean[..., None], (mean * [[0.12], [0.1]])[..., None])
    below[..., 0], below[..., -1] = 0, 1
    if fleet == "trawl":
        numbers = numbers * logistic(AGES, 2, 1)
    return numbers[..., None] * np.diff(below) * logistic(LENGTHS, 60 if fleet == "line" else 40, 20)


def by_class(fish):
    return np.add.reduceat(fish.sum(1), [0, 4, 6, 8, 10], axis=1)


def compared(values, constant):
    values = np.ravel(values) / np.sum(values) + constant
    return values / values.sum()


def multinomial(counts, fish, size, constant):
    return size * stats.entropy(compared(counts, constant), compared(fish, constant))


def reading():
    below = stats.norm.cdf([2, 3, 5], AGES[:, None] + 0.3, np.array([0.3, *[0.5] * 5])[:, None])
    return np.diff(below, prepend=0, append=1)


def test_lengths_by_sex_and_season(prediction):
    fish = by_class(seen(prediction, "line", 2003))
    both = multinomial([FEMALES, MALES], fish, 30, 0.01)
    unsexed = multinomial(UNSEXED, fish.sum(0), 4, 0.01)
    males = multinomial(MALES, by_class(seen(prediction, "line", 2006, season=0))[1], 9, 0.01)
    assert prediction.fitted["length"]["nll"][0] == pytest.approx(2 * (both + unsexed + males))


@pytest.mark.parametrize("saturating", [False, True])
def test_a_survey_with_pooled_tails_and_a_given_dispersion(saturating):
    model = build({"dispersions.spread.saturating": saturating})
    prediction = Objective(model).predict(model.parameters.start)
    fish = np.add.reduceat(by_class(seen(prediction, "trawl", 2004, 0.3)).sum(0), [0, 2, 3])
    counts = 60 * compared([21, 30, 9], 0.001)
    alpha = np.exp(0.7) * (1 if saturating else 60) * compared(fish, 0.001)
    density = gammaln(61) + gammaln(alpha.sum()) - gammaln(60 + alpha.sum())
    density += (gammaln(counts + alpha) - gammaln(alpha) - gammaln(counts + 1)).sum()
    assert prediction.fitted["length"]["nll"][1] == pytest.approx(-density)


def test_ages_at_length_with_ageing_error(prediction):
    fish = seen(prediction, "line", 2005).sum(0)
    expected = [fish[:, 2:5].sum(1) @ reading(), fish[:, 5:].sum(1) @ reading()]
    parts = zip(AT_LENGTH.values(), expected, strict=True)
    nll = sum(multinomial(counts, own, sum(counts), 0.001) for counts, own in parts)
    assert prediction.fitted["age"]["nll"].tolist() == [pytest.approx(nll), 0]

    # Francis's mean is that of all the lengths together, where the class of ages 3 and 4 stands at 3.5.
    (samples,) = prediction.terms["age"].samples(prediction)
    shares, values = [compared(own, 0.001) for own in expected], np.array([1, 2, 3.5, 5])
    means = np.array([own @ values for own in shares])
    variances = np.array([own @ values**2 for own in shares]) - means**2
    (mean,) = samples.means().itertuples()
    assert mean.expected == pytest.approx(means @ [10, 20] / 30)
    assert mean.sd == pytest.approx(np.sqrt(variances @ [10, 20]) / 30)


def test_mean_length_and_weight_at_age(prediction):
    def nll(observed, count, sizes, fish):
        mean = np.average(sizes, weights=fish)
        sd = np.sqrt(np.average((sizes - mean) ** 2, weights=fish) / count)
        return -stats.norm.logpdf(observed, mean, sd) - np.log(2 * np.pi) / 2

    males = nll(75, 8, LENGTHS, reading()[:, 1] @ seen(prediction, "line", 2002)[1])
    oldest = nll(12, 3, 1e-5 * LENGTHS**3, seen(prediction, "line", 2006)[:, 4:].sum((0, 1)))
    assert prediction.fitted["size_at_age"]["nll"][0] == pytest.approx(3 * (males + oldest))


def normal(residuals, sd):
    return (residuals**2 / (2 * sd**2) + np.log(sd)).sum(-1)


def test_two_indices_share_a_closed_form_q_and_an_added_cv(prediction):
    fish = [[seen(prediction, "trawl", year, time).sum() for year in YEARS[OBSERVED]] for time in (0.1, 0.8)]
    logs, sd = np.log(1000 * VALUES / fish), SDS + 0.05
    ln_q = np.average(logs, weights=[sd**-2] * 2)
    assert prediction.fitted["index"]["ln_q"][:2] == pytest.approx([ln_q] * 2)
    assert prediction.fitted["index"]["nll"][:2] == pytest.approx(normal(logs - ln_q, sd))


def test_a_catch_rate_with_students_errors_and_a_covariate_on_q(prediction):
    tonnes = [seen(prediction, "line", year).sum((0, 1)) @ (1e-8 * LENGTHS**3) for year in YEARS[OBSERVED]]
    residuals = np.log(VALUES / tonnes) + 7 - 0.5 * WARMTH
    nll = stats.t.logpdf(0, 4) - stats.t.logpdf(residuals, 4, scale=SDS)
    assert prediction.fitted["index"]["nll"][2] == pytest.approx(nll.sum())


def test_indices_of_residuals_and_of_effort(prediction):
    nll = prediction.fitted["index"]["nll"]
    assert nll[3] == pytest.approx(normal(np.log(VALUES) - 0.1 - [0, 0.4, 0] + SDS**2 / 2, SDS))
    logs = np.log(VALUES / (2 * prediction.trajectory.history.fishing_mortality[OBSERVED, 1, 0]))
    assert nll[4] == pytest.approx(normal(logs - np.average(logs + SDS**2 / 2, weights=SDS**-2), SDS))


def test_what_a_projection_is_given_reproduces_each_last_prediction(prediction):
    stored = {name: own for name, (_, own) in prediction.terms["index"].describe(prediction).items()}
    alive = [prediction.trajectory.numbers_at(time)[-1] for time in stored["index_timing"]]
    counted = stored["index_q"] * (stored["index_vulnerability"] * alive).sum((1, 2, 3))
    # The fourth has its bias taken off.
    assert np.delete(counted, 3) == pytest.approx(np.delete(stored["index_predicted"][:, -1], 3))


def test_a_peel_ignores_later_samples(model):
    junk = {name: getattr(TABLES, name) for name in ("lengths", "sizes_at_age")}
    junk = {name: own.assign(count=own["count"] + 5 * (own["year"] == 2006)) for name, own in junk.items()}
    changed = scal.build_model(model.study, replace(TABLES, **junk))
    whole, peeled = (
        [Objective(own).predict(model.parameters.start).fitted for own in pair]
        for pair in ((model, changed), (model.until(2005), changed.until(2005)))
    )
    for name in ("length", "size_at_age"):
        assert peeled[0][name]["nll"] == pytest.approx(peeled[1][name]["nll"])
        assert whole[0][name]["nll"][0] != pytest.approx(whole[1][name]["nll"][0])


def test_data_simulated_without_noise_keep_their_design_and_fit_exactly(model):
    tables = scal.simulate_tables(model, model.parameters.start, seed=1, sample_size=1e12)
    again = scal.build_model(model.study, tables)
    for name in ("length", "age"):
        pd.testing.assert_frame_equal(again.terms[name].data.design, model.terms[name].data.design)
    fitted = Objective(again).predict(model.parameters.start).fitted
    assert [fitted[name]["nll"][0] for name in ("length", "age")] == pytest.approx([0, 0], abs=1e-5)


def test_simulated_data_are_as_noisy_as_their_likelihood(model, prediction):
    random, fitted = np.random.default_rng(1), prediction.fitted["size_at_age"]
    draw = model.terms["size_at_age"].simulator(prediction, Noise())
    drawn = [draw(random)["mean_length"][0] for _ in range(200)]
    assert np.std(drawn) == pytest.approx(fitted["sd"][0] / np.sqrt(3), rel=0.15)

    term = model.terms["length"]
    draw = term.simulator(prediction, term.noise(prediction, Noise()))
    females = [draw(random).query("sex == 'female'")["count"].sum() / 37 for _ in range(100)]
    fish = seen(prediction, "line", 2003).sum((1, 2))
    share = fish[0] / fish.sum()
    assert np.mean(females) == pytest.approx(share, abs=0.02)
    assert np.std(females) == pytest.approx(np.sqrt(share * (1 - share) / 60), rel=0.2)


def test_each_sex_has_its_own_residuals_and_each_year_one_mean(prediction):
    term = prediction.terms["length"]
    residuals = fleet_residuals(next(term.samples(prediction)), np.random.default_rng(0))
    assert set(residuals.query("year == 2003")["sex"]) == {"", "female", "male"}
    assert not residuals.duplicated(["year", "sex", "lower"]).any()
    assert term.observations(prediction)["year"].tolist() == [2003, 2006, 2004]


def pooled(counts, **options):
    counts = np.array(counts, float)[None]
    design = {"has_female": True, "has_male": len(counts[0]) > 1, "sexed": len(counts[0]) > 1}
    design |= {"pool_tails": np.nan, "pool_last": 0, "combine_sexes_below": 0} | options
    return pooled_groups(counts, pd.DataFrame([design]), np.arange(counts.shape[2] + 1.0))


def test_young_males_join_the_females_and_the_last_classes_pool():
    groups = pooled([[1, 2, 3, 4], [5, 6, 7, 8]], combine_sexes_below=1, pool_last=1)
    assert groups.share * 36 == pytest.approx([6, 2, 7, 6, 15])
    assert (groups.lower.tolist(), groups.upper.tolist()) == ([0, 1, 2, 1, 2], [1, 2, 4, 2, 4])
    assert len(pooled([[0, 0, 5, 0]], pool_tails=0).share) == 4


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(0, 9), min_size=12, max_size=12).filter(any),
    st.floats(0, 0.4),
    st.integers(0, 7),
    st.integers(0, 7),
)
def test_pooling_loses_no_fish_and_keeps_each_class_within_its_group(counts, tail, last, combined):
    groups = pooled(np.reshape(counts, (2, 6)), pool_tails=tail, pool_last=last, combine_sexes_below=combined)
    assert groups.share.sum() == pytest.approx(1)
    own = groups.of_class[0]
    assert set(own.ravel()) == set(range(len(groups.share)))
    assert ((groups.lower[own] <= np.arange(6)) & (np.arange(6) < groups.upper[own])).all()


@pytest.mark.parametrize(
    ("changes", "tables", "message"),
    [
        ({"likelihood.lengths": "lognormal"}, {}, 'set lengths = "multinomial"'),
        ({"likelihood.length_classes": [30, 40, 50]}, {}, "30 to 50 cm, which .* would split"),
        ({"ageing_errors": {"spines": {"sd": 1}}}, {}, 'ageing_error "spine"'),
        ({"surveys.trawl.lengths.dispersion": "wide"}, {}, '"wide" is not in the study'),
        ({"indices.spring.same_q_as": "autumn"}, {}, "a q of its own"),
        ({"indices.days.fleet": "trawl"}, {}, "not a fleet that fishes"),
        ({"indices.spring.sigma": 0.2}, {}, "added_cv is added to the CVs"),
        ({}, {"lengths": TABLES.lengths.assign(sample_size=range(25))}, "several values of sample_size"),
        ({}, {"ages": TABLES.ages.assign(min_length=200, max_length=210)}, "outside the grid"),
        ({}, {"sizes_at_age": TABLES.sizes_at_age.assign(age=9)}, "have age 9"),
    ],
)
def test_slips_are_refused(changes, tables, message):
    with pytest.raises(InputError, match=message):
        build(changes, **tables)


def test_the_tables_come_back_from_their_files(tmp_path):
    write_tables(TABLES, tmp_path)
    files = {"data": {name: f"{name}.csv" for name in TABLES.present}}
    read = scal.load_tables(scal.Study.from_settings(SETTINGS | files, folder=tmp_path))
    assert not read.warnings
    for name, written in TABLES.present.items():
        ours, theirs = (
            own.sort_values(list(own), ignore_index=True) for own in (written, getattr(read, name))
        )
        pd.testing.assert_frame_equal(ours, theirs)


def loaded(folder, text, changes=None):
    (folder / "catch.csv").write_text("year,season,fleet,catch\n2006,1,line,5\n2006,2,line,7\n")
    (folder / "lengths.csv").write_text("year,season,fleet,sex,length,width,count\n" + text)
    files = {"data": {"catch": "catch.csv", "lengths": "lengths.csv"}}
    return scal.load_tables(scal.Study.from_settings(SETTINGS | files, folder=folder).with_changes(changes))


def test_a_study_adds_up_what_it_cannot_tell_apart(tmp_path):
    text = "2003,1,line,F,30,20,4\n2003,2,line,Male,30,20,6\n"
    assert loaded(tmp_path, text).lengths[["season", "sex"]].to_numpy().tolist() == [
        [1, "female"],
        [2, "male"],
    ]
    tables = loaded(tmp_path, text, {"model.seasonal": False, "likelihood.length_classes": []})
    assert tables.lengths.to_numpy().tolist() == [[2003, "line", 30, 20, 10]]
    assert tables.catch.to_numpy().tolist() == [[2006, "line", 12]]
    assert any("sex can be used only with likelihood.length_classes" in own for own in tables.warnings)


@pytest.mark.parametrize(("cells", "message"), [("3,line,F", 'season "3"'), ("1,line,2", 'sex "2"')])
def test_an_unknown_season_or_sex_is_refused_by_line(tmp_path, cells, message):
    with pytest.raises(InputError, match=f"line 2: {message}"):
        loaded(tmp_path, f"2003,{cells},30,20,4\n")
