"""The processes of a study together, and the rates that they give at some parameters."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, label, namespace, static, traced
from scal.data.tables import Tables
from scal.dynamics.equilibrium import unfished_per_recruit, unfished_ssb
from scal.dynamics.step import Biology, Fishery, Recruits, in_fleet_areas
from scal.parameters import ParameterBlock, Parameters
from scal.processes.axes import Axes
from scal.processes.distribution import Distribution
from scal.processes.fishing import Catches
from scal.processes.life_history import LifeHistory
from scal.processes.mortality import Mortality
from scal.processes.recruitment import Curves, Recruitment
from scal.processes.selectivity import SampledLengths, Selectivity, selected_at_age
from scal.processes.start import equilibrium_start, estimated_start, start_blocks
from scal.processes.variation import Variation
from scal.settings.study import Study


class Rates(NamedTuple):
    """What the parameters imply before any year is run."""

    biology: Biology
    """With the first year's M and mature weight."""
    selectivity_at_length: Float[AnyArray, "period #group length"]
    selectivity_at_age: Float[AnyArray, "period #group age"] | None
    selectivity: Float[AnyArray, "year season fleet group age"]
    selected_weight: Float[AnyArray, "year season fleet group age"]
    curves: Curves
    recruits: Recruits
    """For the year after each."""
    unfished_numbers: Float[AnyArray, "group age"]
    """The equilibrium of the first regime."""
    start_numbers: Float[AnyArray, "group age"]
    varied: dict[str, Float[AnyArray, "1+year"]]
    """By its key, each number that `[vary]` names, from the year before the first."""
    start_catch: Float[AnyArray, "season fleet"] | None = None
    """Of the equilibrium from which the model starts."""
    mortality_by_year: Float[AnyArray, "year+1 season group age"] | None = None
    """Natural mortality, if it varies."""

    def fishery(self, year: int) -> Fishery:
        return Fishery(self.selectivity[year], self.selected_weight[year])


@traced
class Population:
    """Whatever a grid, a peel or a profile varies is an array here, so one program serves them all."""

    study: Study = label()
    axes: Axes = label()
    first_age: int = static()
    spawns_later: bool = static()
    """Whether fish of age 0 are spawned after the start of their year."""
    life: LifeHistory
    mortality: Mortality
    distribution: Distribution
    recruitment: Recruitment
    selectivity: Selectivity
    catches: Catches
    variation: Variation | None

    @classmethod
    def of(cls, study: Study, tables: Tables, axes: Axes) -> Self:
        catches = Catches.of(study, tables, axes)
        life = LifeHistory.of(study, tables.biology, axes)
        variation = Variation.of(study, tables.covariates, axes)
        return cls(
            study=study,
            axes=axes,
            first_age=study.model.first_age,
            spawns_later=study.model.first_age == 0 and study.model.spawning_time > 0,
            life=life,
            mortality=Mortality.of(study, life),
            distribution=Distribution.of(study, axes),
            recruitment=Recruitment.of(study, axes),
            selectivity=Selectivity.of(study, life, variation),
            variation=variation,
            catches=catches,
        )

    def at(self, study: Study) -> Self:
        """With the arrays that follow from the numbers of a study that differs in nothing else."""
        life = self.life.at(study)
        return replace(
            self,
            study=study,
            life=life,
            mortality=self.mortality.at(study, life),
            recruitment=self.recruitment.at(study),
            selectivity=self.selectivity.at(study),
            variation=self.variation and self.variation.at(study),
            catches=self.catches.at(study),
        )

    def until(self, last_year: int) -> Self:
        """With no catch, and recruitment on its curve, after `last_year`."""
        kept = self.axes.years <= last_year
        return replace(
            self,
            catches=replace(self.catches, observed=self.catches.observed * kept[:, None, None]),
            recruitment=self.recruitment.until(kept[1:]),
            variation=self.variation and self.variation.until(last_year),
        )

    def parameter_blocks(
        self, sampled: SampledLengths, observation: list[ParameterBlock]
    ) -> list[ParameterBlock]:
        """In the order of the parameter vector, with the blocks of the observation model in their place."""
        study, axes = self.study, self.axes
        capacity, knots = (
            self.recruitment.capacity_block(study, self.catches.annual),
            self.mortality.block(study),
        )
        start = {
            block.name: np.reshape([element.start for element in block.elements], block.shape)
            for block in (capacity, knots, self.distribution.block)
        }
        return [
            capacity,
            *start_blocks(study, axes, self._unfished(start)[2]),
            self.selectivity.block(study, self.life, sampled),
            *self.recruitment.residual_blocks(axes),
            *observation,
            self.distribution.block,
            knots,
            *(self.variation.parameter_blocks() if self.variation else ()),
        ]

    def rates(self, parameters: Parameters) -> Rates:
        varied = self.variation.series(parameters) if self.variation else {}
        by_year = self.mortality.by_year(parameters, varied)
        gear, (biology, curves, unfished) = self.selectivity, self._unfished(parameters, by_year)
        at_length, at_age = gear.at_length(parameters, varied), gear.at_age(varied)
        selected, fleets = selected_at_age(at_length, self.life), len(self.catches.fleet_areas)
        if at_age is not None:
            selected = selected * at_age[:, None, None]
        selected = selected[gear.fleet_period[:, None, :fleets], :, gear.fleet_key[..., :fleets]]
        selectivity, selected_weight, start = selected[:, :, :, 0], selected[:, :, :, 1], unfished
        selectivity, selected_weight = self.life.as_caught(Fishery(selectivity, selected_weight))
        if parameters["ln_n_start"].size:
            met = in_fleet_areas(biology.distribution, self.catches.fleet_areas)
            shares = self.catches.start_shares[:, None, None] * met
            mean_selectivity = (shares * selectivity[0].mean(0)).sum(0) / shares.sum(0)
            start = estimated_start(parameters, biology.natural_mortality.sum(0), mean_selectivity)
        recruitment, catch = self.recruitment.varying(varied), None
        if parameters["start_residual"].size:
            fishery = Fishery(selectivity[0], selected_weight[0])
            start, catch = equilibrium_start(
                parameters, biology, fishery, self.catches, recruitment, curves, self.first_age
            )
        return Rates(
            biology,
            at_length,
            at_age,
            selectivity,
            selected_weight,
            curves,
            recruitment.recruits(parameters, curves),
            unfished,
            start,
            varied,
            catch,
            by_year,
        )

    def _unfished(
        self, parameters: Parameters, by_year: AnyArray = None
    ) -> tuple[Biology, Curves, Float[AnyArray, "group age"]]:
        life, natural_mortality = (
            self.life,
            self.mortality.rates(parameters) if by_year is None else by_year[0],
        )
        biology = Biology(
            natural_mortality,
            self.distribution.shares(parameters),
            life.mature_weight[0],
            life.spawning_time,
            life.entering(natural_mortality),
        )
        per_recruit = unfished_per_recruit(biology)
        curves = self.recruitment.curves(parameters, unfished_ssb(per_recruit, biology))
        recruits = namespace(curves.ssb0).repeat(curves.unfished_recruits[:, :1], biology.sexes, 0)
        return biology, curves, recruits * per_recruit
