import numpy as np
import pytest
import xarray as xr

import scal
from conditioning import condition
from scal.errors import InputError
from scal.storage import provenance


def conditioned(fit, executor, sets="RC", **options):
    study = scal.load_study("ebft", changes={f"conditioning.{key}": value for key, value in options.items()})
    return condition(study, executor=executor, sets=sets, fit=fit).dataset.isel(om=0, stock=0)


def test_hessian_draws_spread_as_the_delta_method_says(reference_fit, recorder):
    data = conditioned(reference_fit, recorder, start_from="hessian", draws=60)
    ssb = data["ssb"].isel(year=-1).values
    assert ssb[0] == pytest.approx(reference_fit.dataset["ssb"].values[0, -1])
    assert len(set(ssb)) == 60
    # The SD of 60 draws has a standard error of 9%.
    assert np.log(ssb).std() == pytest.approx(data["ssb_se"].values[-1] / ssb[0], rel=0.3)


def test_lognormal_draws_follow_the_slopes_behind_the_standard_errors(reference_fit, recorder):
    data, fit = conditioned(reference_fit, recorder, start_from="lognormal", draws=9), reference_fit
    steps = (fit.draws(8) - fit.estimates)[:, fit.free]
    ssb = fit.dataset["ssb"].values[0]
    expected = ssb * np.exp(steps @ fit.optimum.jacobian[0, 0].T / ssb)
    np.testing.assert_allclose(data["ssb"][1:], expected, rtol=0.01)
    # The larval index follows SSB, so its catchability must have moved with the history.
    larval = data.sel(index="Larval").isel(year=-1)
    np.testing.assert_allclose(larval["index_q"] * larval["ssb"], larval["index_predicted"], rtol=0.01)
    assert len(set(data["f_msy"].values[:, 0])) == 9


@pytest.fixture
def posterior(reference_fit, tmp_path):
    """Two chains with K at 1.1, 1.2 and 1.3, 1.4 times its estimate, and the parameters in reverse."""
    fit = reference_fit
    values = np.tile(fit.estimates[fit.free], (2, 2, 1))
    values[..., fit.free_names.index(next(name for name in fit.names if name.startswith("ln_k")))] += np.log(
        [[1.1, 1.2], [1.3, 1.4]]
    )
    draws = xr.Dataset(
        {"parameters": (("chain", "draw", "parameter"), values[..., ::-1])},
        {"parameter": fit.free_names[::-1]},
        provenance(fit.model.study, fit.model.tables),
    )
    draws.to_netcdf(tmp_path / "posterior.nc", group="posterior", engine="h5netcdf")
    return str(tmp_path / "posterior.nc")


def test_mcmc_draws_are_matched_by_name_and_taken_from_every_chain(reference_fit, recorder, posterior):
    data = conditioned(reference_fit, recorder, start_from="mcmc", draws=3, posterior={"RC": posterior})
    k = data["ssb0"].isel(regime=0).values
    assert k / k[0] == pytest.approx([1, 1.1, 1.4])


def test_a_posterior_of_another_model_is_refused(reference_fit, recorder, posterior):
    with pytest.raises(InputError, match='than "S1" has: .*indices.Larval.year_weights'):
        conditioned(reference_fit, recorder, "RC,S1", start_from="mcmc", posterior=posterior)
    assert not recorder.fits


def test_a_missing_or_wrong_file_is_named(reference_fit, recorder, tmp_path):
    (tmp_path / "text.nc").write_text("year,ssb")
    for given, message in [
        (None, 'no file for "RC"'),
        ("none.nc", "no file"),
        (tmp_path / "text.nc", "not a posterior"),
    ]:
        with pytest.raises(InputError, match=message):
            conditioned(reference_fit, recorder, start_from="mcmc", posterior=given and str(given))
