"""Building the model from a study and its tables."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float

import scal.compilation  # noqa: F401  (float64 must be on before any array reaches JAX)
from scal.data.series import yearly_catch
from scal.data.tables import Tables
from scal.errors import InputError
from scal.model.arrays import CatchData, ModelData, PriorData, Structure
from scal.model.axes import Axes, within
from scal.model.biology import LifeHistory, life_history
from scal.model.cautions import data_warnings
from scal.model.compositions import Exclusion, Groups, composition_data
from scal.model.gear import Block, gear_data, selectivity_blocks
from scal.model.observations import harvest_data, index_data, origin_data
from scal.model.parameters import Layout, ParameterSet, lay_out
from scal.model.stocks import stock_data
from scal.settings.study import Study

# Years x fleets x stocks x ages x length bins: about 200 times a two-stock Atlantic model.
LARGEST_MODEL = 2e9


@dataclass(frozen=True)
class Model:
    """A study ready to fit. The objective needs only `structure` and `data`; the rest labels its results."""

    study: Study
    tables: Tables
    axes: Axes
    life: LifeHistory
    structure: Structure
    data: ModelData
    parameters: ParameterSet
    blocks: tuple[Block, ...]
    length_groups: Groups | None
    age_groups: Groups | None
    origin_rows: pd.DataFrame
    harvest_labels: tuple[tuple[str, str, int, int, bool], ...]
    """For each harvest rate: its limit, fleet, year and age, and whether it is under the ceiling."""
    excluded: tuple[Exclusion, ...]

    @property
    def exclusions(self) -> pd.DataFrame:
        """The samples and index values that the likelihood leaves out, with the reason."""
        return pd.DataFrame(self.excluded, columns=list(Exclusion._fields))

    @property
    def warnings(self) -> list[str]:
        """What the data leave poorly determined."""
        return data_warnings(self)

    def fixing(self, values: dict[str, float]) -> Self:
        """The model with the named parameters held at these values. It needs no new compilation."""
        return replace(self, parameters=self.parameters.starting_at(values, fixed=True))

    def until(self, last_year: int) -> Self:
        """The model with no data after `last_year`. It keeps its shapes, and so needs no new compilation.

        Up to `last_year` its optimum is that of a model that ends there. Later years have no catch. A
        prior or a harvest limit that rests on later years alone is dropped.
        """
        data, kept = self.data, self.axes.years <= last_year
        data = data._replace(
            catch=data.catch._replace(observed=data.catch.observed * kept[:, None]),
            stocks=data.stocks._replace(has_residual=data.stocks.has_residual * kept[1:]),
        )
        if data.priors.log_mean_ssb.size:
            years = data.priors.mean_ssb_years * kept
            priors = data.priors._replace(mean_ssb_precision=data.priors.mean_ssb_precision * years.any())
            if years.any():
                priors = priors._replace(mean_ssb_years=years / years.sum())
            data = data._replace(priors=priors)
        shorter = self._ending_in(last_year)
        if data.indices is not None and shorter.data.indices is not None:
            variance = np.concatenate(
                [shorter.data.indices.given_variance, data.indices.given_variance[~kept]]
            )
            weight = data.indices.weight * kept[:, None]
            data = data._replace(indices=data.indices._replace(weight=weight, given_variance=variance))
        for name, groups in (("lengths", self.length_groups), ("ages", self.age_groups)):
            if groups is not None:
                weight = getattr(data, name).weight.copy()
                weight[np.flatnonzero(groups.year > last_year)] = 0
                data = data._replace(**{name: getattr(data, name)._replace(weight=weight)})
        if data.origin is not None:
            data = data._replace(
                origin=data.origin._replace(weight=data.origin.weight * kept[data.origin.year])
            )
        if data.harvest is not None:
            known, reference = data.harvest.year <= kept.sum(), data.harvest.reference
            share = (reference * known).sum(1, keepdims=True)
            enforced = data.harvest.enforced * known * ((share[:, 0] > 0) | ~reference.any(1))
            reference = np.divide(reference * known, share, out=reference.copy(), where=share > 0)
            data = data._replace(harvest=data.harvest._replace(enforced=enforced, reference=reference))
        # What only the later years could inform is held at its start, with no prior.
        free = np.isin(self.parameters.names, shorter.parameters.free_names)
        precision = data.priors.precision * free
        return replace(
            self,
            data=data._replace(priors=data.priors._replace(precision=precision)),
            parameters=replace(self.parameters, free=free & self.parameters.free),
        )

    def _ending_in(self, last_year: int) -> "Model":
        """A shorter model, without the settings that could name what it lacks."""
        changes: dict[str, object] = {"model.last_year": last_year, "priors.mean_ssb_years": None}
        changes |= {"harvest_limits": {}, "model.start_values": {}, "model.fixed_values": {}}
        study = self.study.with_changes(changes)
        # An index whose CVs all come later takes their mean.
        indices = self.tables.indices
        cv = indices["cv"].where((indices["cv"] > 0) & (indices["value"] > 0))
        early = cv.where(indices["year"].between(self.axes.years[0], last_year))
        known = early.groupby(indices["index"]).transform("count") > 0
        cv = cv.where(known, cv.groupby(indices["index"]).transform("mean"))
        return build_model(study, replace(self.tables, indices=indices.assign(cv=cv)))


def build_model(study: Study, tables: Tables) -> Model:
    axes = Axes.of(study)
    _check_size(study, axes)
    catch = _catch_data(study, tables, axes)
    life = life_history(study, tables.biology, axes)
    stocks = stock_data(study, axes, life)
    blocks, fleet_block = selectivity_blocks(study, axes)
    gear = gear_data(study, axes, life, blocks, fleet_block)
    indices, zeros = index_data(study, tables.indices, axes, life)
    lengths, length_groups, unused_lengths = composition_data(
        "lengths", tables.lengths, study, axes, catch.observed
    )
    ages, age_groups, unused_ages = composition_data("ages", tables.ages, study, axes, catch.observed)
    origin, origin_rows, unused_origin = origin_data(study, tables.origin, axes)
    harvest, harvest_labels = harvest_data(study, tables, axes, life)

    samples = {"lengths": (lengths, length_groups), "ages": (ages, age_groups)}
    layout = lay_out(study, axes, life, stocks, gear, catch, indices, samples, blocks)
    structure = Structure(
        parameter_shapes=layout.shapes,
        fleet_areas=tuple(axes.areas.index(study.fleet_area(name)) for name in axes.fleets),
        first_age=study.model.first_age,
        length_likelihood=study.likelihood.lengths,
        age_likelihood=study.likelihood.ages,
    )
    data = ModelData(
        stocks, gear, catch, _prior_data(study, axes, layout), indices, lengths, ages, origin, harvest
    )
    return Model(
        study=study,
        tables=tables,
        axes=axes,
        life=life,
        structure=structure,
        data=data,
        parameters=layout.parameters,
        blocks=tuple(blocks),
        length_groups=length_groups,
        age_groups=age_groups,
        origin_rows=origin_rows,
        harvest_labels=tuple(harvest_labels),
        excluded=(*zeros, *unused_lengths, *unused_ages, *unused_origin),
    )


def _check_size(study: Study, axes: Axes) -> None:
    cells = np.prod(
        [len(axis) for axis in (axes.years, axes.fleets, axes.stocks, axes.ages, axes.lengths)], dtype=float
    )
    if cells > LARGEST_MODEL:
        raise InputError(
            f"{study.file}: years x fleets x stocks x ages x length bins is {cells:,.0f}, above the limit of "
            f"{LARGEST_MODEL:,.0f}. Widen model.length_grid.width, or merge fleets."
        )


def _catch_data(study: Study, tables: Tables, axes: Axes) -> CatchData:
    catch: Float[np.ndarray, "year fleet"] = yearly_catch(study, tables).T[: len(axes.years)].copy()
    if not (catch > 0).any():
        raise InputError(
            f"{study.file}: the data have no catch from {axes.years[0]} to {axes.years[-1]}. "
            "Check model.first_year, model.last_year and the fleets' sources."
        )
    if axes.years[-1] > tables.catch["year"].max():
        raise InputError(
            f"{study.file}: model.last_year is {axes.years[-1]}, but the catches end in "
            f"{tables.catch['year'].max()}. Lower it, or add the later catches (0 for none)."
        )
    first = catch[catch.any(1)][0]
    # Every fleet has a trace of a share, so that a stock that no fleet met that year still has a selectivity.
    shares = first / first.sum() + 1e-15
    high_f, max_f = study.likelihood.high_f, study.model.max_f
    if high_f is not None and high_f >= max_f:
        raise InputError(f"{study.file}: likelihood.high_f must be under model.max_f, {max_f:g}. Lower it.")
    return CatchData(
        catch,
        shares,
        np.array(max_f, float),
        np.array(study.likelihood.catch_sd, float),
        None if high_f is None else np.array(high_f, float),
    )


def _prior_data(study: Study, axes: Axes, layout: Layout) -> PriorData:
    priors = study.priors
    areas = axes.areas if priors.mean_ssb else ()
    # An unfished start leaves no initial depletion to estimate.
    depletion = priors.initial_depletion if study.model.start == "estimated" else {}
    stocks = axes.stocks if depletion else ()
    years = within(axes.years, priors.mean_ssb_years)
    if not years.any():
        raise InputError(f"{study.file}: priors.mean_ssb_years holds none of the model's years. Change it.")
    return PriorData(
        mean=layout.prior_mean,
        precision=layout.prior_precision,
        start_precision=np.array(priors.start / priors.start_numbers_sd**2),
        log_mean_ssb=np.log(np.array([priors.mean_ssb.get(area, 1) for area in areas], float)),
        mean_ssb_precision=np.array(
            [(area in priors.mean_ssb) / priors.mean_ssb_sd**2 for area in areas], float
        ),
        mean_ssb_years=years / years.sum(),
        mean_ssb_geometric=np.array(priors.mean_ssb_kind == "geometric", float),
        log_initial_depletion=np.log(np.array([depletion.get(name, 1) for name in stocks], float)),
        initial_depletion_precision=np.array(
            [(name in depletion) / priors.initial_depletion_sd**2 for name in stocks], float
        ),
    )
