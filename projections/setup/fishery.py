"""An OM's future catches and monitoring, and the history that procedures start from."""

from typing import Any

import numpy as np
from jaxtyping import Float

from projections.setup.arrays import FutureFishing, LoopAxes, Monitoring, Observations
from projections.setup.catches import fixed_catches, fleet_shares, given_tacs, share_years
from projections.setup.stored_oms import StoredOM
from projections.setup.views import real_record


def read_fishing(om: StoredOM, axes: LoopAxes) -> FutureFishing:
    data, rows = om.data, om.rows("fleet", axes.fleets, "")
    selectivity = om.by_season("selectivity")[:, rows]
    return FutureFishing(
        selectivity=selectivity,
        selected_weight=selectivity * om.by_season("catch_weight")[:, rows],
        shares=(fleet_shares(data)[:, None] * _season_shares(om))[..., rows, None],
        given_tac=given_tacs(data)[..., None],
        overage=om.settings.overage * np.isnan(fixed_catches(data)).all(1)[:, None].astype(float),
        is_real=np.isin(axes.years, data.real_years)[:, None],
    )


def _season_shares(om: StoredOM) -> Float[np.ndarray, "season fleet"]:
    """A fleet keeps its seasons of the share years, or failing those the seasons of all its years."""
    catch = om.by_season("catch")[..., : len(om.data.fitted_years), 0]
    recent = catch[..., om.data.columns(share_years(om.data), "projection.share_years")].sum(2)
    seasons = np.where(recent.any(0), recent, catch.sum(2) + 1e-300)
    return seasons / seasons.sum(0)


def read_monitoring(om: StoredOM, axes: LoopAxes) -> Monitoring:
    values, rows = om.values, om.rows("index", axes.indices, "")
    models = [_index_model(om, axes, name, row) for name, row in zip(axes.indices, rows, strict=True)]

    def gather(key: str) -> np.ndarray:
        return (
            np.stack(np.broadcast_arrays(*(model[key] for model in models))) if models else np.zeros((0, 1))
        )

    fleets = om.rows("fleet", axes.sampled_fleets, "")
    samples = [om.settings.sampled_fleets.get(name) for name in axes.sampled_fleets]
    variance = [1 / sample.sample_size if sample and sample.sample_size else 0.0 for sample in samples]
    names = ("log_q", "trend", "exponent", "sd", "autocorrelation", "carried_error", "first_sd")
    return Monitoring(
        vulnerability=values["index_vulnerability"][rows],
        observed=gather("observed").reshape(len(rows), len(axes.years)).T[..., None].astype(bool),
        real_indices=gather("real").reshape(len(rows), len(axes.years)).T[..., None],
        sampled_selectivity=om.by_season("selectivity")[:, fleets],
        sampled_weight=om.by_season("catch_weight")[:, fleets],
        sampled_seasons=_season_shares(om)[:, fleets, None],
        sample_variance=np.array(variance).reshape(-1, 1),
        **{name: gather(name) for name in names},
    )


def read_history(om: StoredOM, axes: LoopAxes) -> Observations:
    return Observations(*(values[..., None] for values in real_record(om.data, axes, axes.years[0] - 1)))


def _index_model(om: StoredOM, axes: LoopAxes, name: str, row: int) -> dict[str, Any]:
    data, values, future = om.data, om.values, om.data.future_index(name)
    # An index that only another OM's scenario continues may have no data here.
    last_seen = max(data.years_seen(name, axes.years[0] - 1), default=axes.first_year)
    gap = axes.years[0] - last_seen
    residual = values["index_residual"][row, last_seen - axes.first_year]
    sd = values["index_sd"][row] if future.sd is None else np.array([future.sd])
    rho = (
        values["index_autocorrelation"][row]
        if future.autocorrelation is None
        else np.array([future.autocorrelation])
    )
    log_q, trend, fitted = (
        np.log(values["index_q"][row]),
        values["index_trend"][row],
        values["index_exponent"][row],
    )
    exponent = fitted if future.exponent is None else np.array([future.exponent])
    # A new exponent leaves the index as it was at the abundance of its last observation.
    log_predicted = np.log(data.index(name)[last_seen - axes.first_year]) - residual
    log_abundance = (log_predicted - log_q + trend * (gap - 1)) / fitted
    return {
        "log_q": log_q + (fitted - exponent) * log_abundance,
        "trend": trend + np.log1p(future.catchability_trend or 0),
        "exponent": exponent,
        "observed": data.index_schedule(name),
        "real": data.real_index(name),
        "sd": sd,
        "autocorrelation": rho,
        # A given SD rescales the error that is carried on, too.
        "carried_error": rho**gap * residual * sd / np.maximum(values["index_sd"][row], 1e-12),
        "first_sd": sd * np.sqrt(1 - rho ** (2 * gap)),
    }
