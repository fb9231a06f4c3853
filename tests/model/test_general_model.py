"""Two stocks in two areas, with every general option, against a plain NumPy and SciPy version."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, special, stats

from scal.fitting import Objective, describe, jittered_start
from scal.fitting.description import components

AGES, EDGES = np.arange(1, 7), np.arange(10.0, 131, 10)
LENGTHS = EDGES[:-1] + 5
STOCKS, FLEETS, AREA = ("north", "south"), ("net", "hook", "pot"), (0, 1, 0)


def key(mean, sd):
    below = stats.norm.cdf(EDGES, np.array(mean)[:, None], np.array(sd)[:, None])
    below[:, 0], below[:, -1] = 0, 1
    return np.diff(below)


def unfished(m):
    alive = np.exp(-np.r_[0, np.cumsum(m[:-1])])
    alive[-1] /= 1 - np.exp(-m[-1])
    return alive


@pytest.fixture(scope="module")
def plain(mixed):
    vector = jittered_start(mixed, 1, seed=3, sd=0.2)
    p = dict(zip(mixed.parameters.names, vector, strict=True))
    north_length = 120 * (1 - np.exp(-0.25 * (AGES + 0.3)))
    keys = np.array([key(north_length, 0.12 * north_length), key([30, 50, 65, 78, 88, 95], [7] * 6)])
    weight = np.array([1e-5 * LENGTHS**3, 2e-5 * LENGTHS**2.9]) / 1000
    mean_weight = (keys * weight[:, None]).sum(2)
    fecund = np.array([[0, 0.5, 1, 1, 1, 1], [0, 0, 1, 1, 1, 1]]) * mean_weight
    m = np.array([np.interp(AGES, [1, 5], [0.4, np.exp(p["ln_mortality[north,5]"])]), [0.3] * 6])
    away = special.expit([p[f"logit_presence[north,south,{1 if age < 4 else 4}]"] for age in AGES])
    theta = np.array([[1 - away, away], [[0.05] * 6, [0.95] * 6]])

    def selectivity(fleet, year):
        block = f"net:{2001 if year < 2006 else 2006}" if fleet == "net" else "hook:2001"
        a1, b1, a2, gap = (np.exp(p[f"ln_{name}[{block}]"]) for name in ("a1", "b1", "a2", "b2_minus_b1"))
        fall = 1 - special.expit(a2 * (LENGTHS - b1 - gap)) if fleet == "net" else 1
        return special.expit(a1 * (LENGTHS - b1)) * fall

    catch = mixed.tables.catch.pivot(index="year", columns="fleet", values="catch")[list(FLEETS)]
    per_recruit = [(unfished(m[s]) * fecund[s] * np.exp(-m[s] / 2)).sum() for s in (0, 1)]
    numbers = np.zeros((2, 6))
    for s, stock in enumerate(STOCKS):
        shares = [catch.loc[2001, fleet] * theta[s, AREA[f]] for f, fleet in enumerate(FLEETS)]
        mean = np.average([keys[s] @ selectivity(fleet, 2001) for fleet in FLEETS], 0, np.array(shares))
        survival = np.exp(-m[s]) * (1 - special.expit(p[f"logit_phi[{stock}]"]) * mean)
        for a in range(6):
            numbers[s, a] = (
                np.exp(p[f"ln_n_start[{stock},{a + 1}]"]) if a < 2 else numbers[s, a - 1] * survival[a - 1]
            )
        numbers[s, -1] /= 1 - survival[-1]

    years = {}
    for year in range(2001, 2013):
        local = numbers[:, None] * theta
        at_age = [keys @ selectivity(fleet, year) for fleet in FLEETS]
        weighed = [(keys * weight[:, None]) @ selectivity(fleet, year) for fleet in FLEETS]

        def total(f, at_age=at_age):
            return m[:, None] + np.stack([f[0] * at_age[0] + f[2] * at_age[2], f[1] * at_age[1]], 1)

        def miss(f, local=local, weighed=weighed, year=year, total=total):
            mean = local * (1 - np.exp(-total(f))) / total(f)
            return [
                f[i] * (weighed[i] * mean[:, AREA[i]]).sum() / catch.loc[year].iloc[i] - 1 for i in range(3)
            ]

        z = total(optimize.fsolve(miss, [0.05] * 3, xtol=1e-12))
        mid = local * np.exp(-z / 2)
        ssb = (mid * fecund[:, None]).sum(2)
        years[year] = SimpleNamespace(local=local, z=z, mid=mid, ssb=ssb, at_age=at_age)
        left = (local * np.exp(-z)).sum(1)
        numbers = np.c_[[0, 0], left[:, :-1]]
        numbers[:, -1] += left[:, -1]
        for s, (stock, sigma) in enumerate(zip(STOCKS, (0.5, 0.3), strict=True)):
            shifted = s == 0 and year + 1 >= 2007
            k, h = np.exp(p[f"ln_k[{stock},{2007 if shifted else 2001}]"]), (0.9 if shifted else (0.8, 1)[s])
            spawners = ssb[s].sum()
            numbers[s, 0] = 4 * h * k / per_recruit[s] * spawners / (k * (1 - h) + spawners * (5 * h - 1))
            if year < 2012:
                numbers[s, 0] *= np.exp(p[f"recruitment_residual[{stock},{year + 1}]"] - sigma**2 / 2)
    years[2013] = SimpleNamespace(local=numbers[:, None] * theta)
    described = describe(mixed, vector)
    return SimpleNamespace(
        vector=vector, p=p, years=years, keys=keys, mean_weight=mean_weight, selectivity=selectivity,
        catch=catch, described=described, parts=components(described), tables=mixed.tables,
    )  # fmt: skip


def test_population(plain):
    ssb = [plain.years[year].ssb.sum(1) for year in range(2001, 2013)]
    np.testing.assert_allclose(plain.described["ssb"].T, ssb, rtol=1e-9)
    np.testing.assert_allclose(plain.described["numbers"], plain.years[2013].local.sum(1), rtol=1e-9)
    np.testing.assert_allclose(plain.described["catch_predicted"], plain.described["catch"], rtol=1e-12)


def test_indices(plain):
    counted = np.clip((np.minimum(EDGES[1:], 90) - np.maximum(EDGES[:-1], 35)) / 10, 0, 1)

    def expected(name, year):
        state = plain.years[year]
        if name == "eggs":
            return state.ssb[1].sum()
        if name == "survey":
            return (state.local[:, 1] * np.exp(-state.z[:, 1] / 4) * plain.mean_weight)[:, 1:4].sum()
        return (
            state.mid[:, 0] * (plain.keys @ (plain.selectivity("net", year) * counted))
        ).sum() ** 0.75 * 1.02**year

    for name, rows in plain.tables.indices.groupby("index"):
        difference = np.log(rows["value"] / [expected(name, year) for year in rows["year"]])
        sd = {
            "cpue": np.sqrt(np.log(1 + rows["cv"] ** 2) + np.exp(2 * plain.p["ln_additional_sd[cpue]"])),
            "eggs": np.full(len(rows), np.std(difference)),
            "survey": np.full(len(rows), 0.3),
        }[name]
        nll = -(
            stats.norm.logpdf(difference, np.average(difference, weights=sd**-2), sd) + np.log(2 * np.pi) / 2
        ).sum()
        assert plain.parts["index"][name] == pytest.approx(nll * (2 if name == "survey" else 1), abs=1e-7)


def test_multinomial_lengths_on_classes_that_split_bins(plain):
    for fleet in ("net", "pot"):
        nll = 0
        for year, rows in plain.tables.lengths.query("fleet == @fleet").groupby("year"):
            at_length = np.einsum("sa,sal->l", plain.years[year].mid[:, 0], plain.keys) * plain.selectivity(
                fleet, year
            )
            below = np.interp([10, 40, 55, 70, 85, 100, 130], EDGES, np.r_[0, np.cumsum(at_length)])
            counts = rows["count"].to_numpy()
            saturated, fitted = (
                stats.multinomial.logpmf(counts, counts.sum(), p / p.sum()) for p in (counts, np.diff(below))
            )
            nll += saturated - fitted
        assert plain.parts["length"][fleet] == pytest.approx(nll, rel=1e-7)


def test_dirichlet_multinomial_ages(plain):
    nll = 0
    for year, rows in plain.tables.ages.query("year <= 2012").groupby("year"):
        caught = (plain.years[year].mid[:, 1] * plain.years[year].at_age[1]).sum(0)
        counts = rows["count"].to_numpy().astype(int)
        alpha = np.exp(plain.p["ln_age_theta[hook]"]) * counts.sum() * caught / caught.sum()
        nll -= stats.dirichlet_multinomial.logpmf(counts, alpha, counts.sum())
    assert plain.parts["age"] == pytest.approx({"net": 0, "hook": nll, "pot": 0}, rel=1e-7)


def test_stock_of_origin(plain):
    nll = 0
    for year, ages, share, count in ((2005, slice(0, 3), 0.8, 40), (2010, slice(3, 6), 0.6, 25)):
        north, south = plain.years[year].mid[:, 1, ages].sum(1)
        nll += (
            (special.logit(share) - np.log(south / north)) ** 2
            / (1 / (count * share * (1 - share)) + 0.25)
            / 2
        )
    assert plain.parts["origin"] == pytest.approx(nll, rel=1e-9)


def test_relative_harvest_ceiling(plain):
    def rate(year):
        counts = plain.tables.ages.query("year == @year")["count"].to_numpy()
        caught = counts[2] * plain.catch.loc[year, "hook"] / (counts @ plain.mean_weight[1])
        return caught / plain.years[year].local[:, 1, 2].sum()

    rates, ceiling = np.array([rate(2012), rate(2013)]), 0.5 * (rate(2004) + rate(2005)) / 2
    assert rates.max() > ceiling
    np.testing.assert_allclose(plain.described["harvest_rate"], rates, rtol=1e-9)
    assert plain.parts["harvest"] == pytest.approx(
        (np.log(np.maximum(rates / ceiling, 1)) ** 2).sum() / 0.5**2 / 2
    )


def test_autocorrelated_recruitment(plain):
    nll, lags = 0, np.abs(np.subtract.outer(range(11), range(11)))
    for stock, sigma, rho in (("north", 0.5, 0.4), ("south", 0.3, 0.0)):
        residuals = [plain.p[f"recruitment_residual[{stock},{year}]"] for year in range(2002, 2013)]
        nll += residuals @ np.linalg.solve(sigma**2 * rho**lags, residuals) / 2
    assert plain.parts["recruitment"] == pytest.approx(nll, rel=1e-10)


def test_mean_ssb_prior(plain, mixed):
    free = mixed.with_terms([replace(mixed.terms["priors"], mean_ssb_precision=np.zeros(2))])
    without = Objective(free).predict(plain.vector).fitted["priors"]["nll"]
    mean = np.mean([plain.years[year].ssb[:, 1].sum() for year in range(2003, 2013)])
    assert plain.parts["priors"] - without == pytest.approx((np.log(mean / 9000) / 0.5) ** 2 / 2)


def test_gradient_matches_differences_of_the_objective(plain, mixed):
    objective, values = Objective(mixed), plain.vector[mixed.parameters.free]
    slopes = [
        (objective(values + step).nll - objective(values - step).nll) / 2e-6
        for step in 1e-6 * np.eye(len(values))
    ]
    np.testing.assert_allclose(objective(values).gradient, slopes, rtol=1e-5, atol=1e-5)


def test_unused_parameters_are_not_estimated(mixed):
    fixed = set(mixed.parameters.names) - set(mixed.parameters.free_names)
    assert fixed == {
        "ln_k[south,unused 1]", "ln_a2[hook:2001]", "ln_b2_minus_b1[hook:2001]", "ln_additional_sd[eggs]",
        "ln_additional_sd[survey]", "ln_age_theta[net]", "ln_age_theta[pot]", "logit_presence[south,north,1]",
    }  # fmt: skip
