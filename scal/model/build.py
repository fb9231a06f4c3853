"""Building the model from a study and its tables."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from scal.data.readers.user_tables import with_user_tables
from scal.data.tables import TABLE_NAMES, Tables
from scal.errors import InputError
from scal.model.cautions import population_warnings
from scal.model.estimates import estimate_block, estimated_numbers, first_informed
from scal.model.parts import Link, Parts
from scal.model.random_effects import RandomEffects, random_effects, without_devices
from scal.parameters import ParameterSet, Scales
from scal.population.population import Population
from scal.processes.axes import Axes
from scal.processes.selectivity import SampledLengths
from scal.settings.study import Study
from scal.terms.base import Exclusion, Term
from scal.terms.priors import Priors, SoftBounds
from scal.terms.registry import BUILDERS

# Years x fleets x stocks x ages x length bins: about 200 times a two-stock Atlantic model.
LARGEST_MODEL = 2e9
# Results use these for something else, whichever terms a study has.
STORED_NAMES = ("start", "total", "laplace", "index", "length", "age")


@dataclass(frozen=True)
class Model:
    """A study ready to fit. The objective needs only its `parts`."""

    study: Study
    tables: Tables
    parts: Parts
    parameters: ParameterSet
    excluded: tuple[Exclusion, ...]
    random: RandomEffects | None = None

    @property
    def integrated(self) -> Bool[np.ndarray, "free"]:
        """Which of the free parameters are random effects."""
        free = self.parameters.free
        return self.random.among(free) if self.random else ~free[free]

    @property
    def axes(self) -> Axes:
        return self.population.axes

    @property
    def population(self) -> Population:
        return self.parts.population

    @property
    def terms(self) -> dict[str, Term]:
        return self.parts.terms

    @property
    def exclusions(self) -> pd.DataFrame:
        """The samples and index values that the likelihood leaves out, with the reason."""
        return pd.DataFrame(self.excluded, columns=list(Exclusion._fields))

    @property
    def warnings(self) -> list[str]:
        """What the data leave poorly determined, and settings that look like slips."""
        terms = self.terms.values()
        of_terms = [warning for term in terms for warning in term.warnings(self.population)]
        of_population = population_warnings(self.population, self.tables, _sampled(self.population, terms))
        return [*of_population, *of_terms, *(self.random.notices if self.random else ())]

    def study_at(self, vector: Float[np.ndarray, "parameter"]) -> Study:
        """The study with each number of `[estimate]` at its value in a parameter vector."""
        return self.parts.link.study(self.parts.natural(vector)) if self.parts.link else self.study

    def fixing(self, values: dict[str, float]) -> Self:
        """The model with the named parameters held at these values. It needs no new compilation."""
        return replace(self, parameters=self.parameters.starting_at(values, fixed=True))

    def with_terms(self, terms: Iterable[Term]) -> Self:
        """The model with these in place of its terms of the same names."""
        return replace(
            self, parts=replace(self.parts, terms=self.terms | {term.name: term for term in terms})
        )

    def with_process(self, name: str, **arrays: Any) -> Self:
        """The model with some arrays of one of its population's processes replaced."""
        population = replace(self.population, **{name: replace(getattr(self.population, name), **arrays)})
        return replace(self, parts=replace(self.parts, population=population))

    def until(self, last_year: int) -> Self:
        """The model with no data after `last_year`. It keeps its shapes, and so needs no new compilation.

        Up to `last_year` its optimum is that of a model that ends there. Later years have no catch. A prior
        or a harvest limit that rests on later years alone is dropped.
        """
        terms = {name: term.until(self.population, last_year) for name, term in self.terms.items()}
        # What only the later years could inform is held at its start, with no prior.
        informed = self._informed_by(last_year) & ~self._idle(terms.values())
        terms |= {
            name: own.only(informed) for name, own in terms.items() if isinstance(own, Priors | SoftBounds)
        }
        return replace(
            self,
            parts=replace(self.parts, population=self.population.until(last_year), terms=terms),
            parameters=replace(self.parameters, free=informed & self.parameters.free),
        )

    def _idle(self, terms: Iterable[Term]) -> Bool[np.ndarray, "parameter"]:
        """The estimated numbers that only terms without weight use."""
        tables = [path for term in terms for path in term.idle_settings()]
        return self.parameters.in_blocks(
            key
            for key, numbers in (self.parts.link.numbers if self.parts.link else {}).items()
            if all(any(own.path[: len(path)] == path for path in tables) for own in numbers)
        )

    def _informed_by(self, last_year: int) -> Bool[np.ndarray, "parameter"]:
        """Which parameters a shorter model has. It is built without the settings that it could refuse."""
        emptied: dict[str, Any] = dict.fromkeys(
            ("harvest_limits", "estimate", "terms", "model.start_values", "model.fixed_values"), {}
        )
        study = self.study.with_changes(
            emptied | {"model.last_year": last_year, "model.random": (), "priors.mean_ssb_years": None}
        )
        shorter = build_model(study, replace(self.tables, indices=self.tables.indices.assign(cv=1.0)))
        of_settings = self.parameters.in_blocks(self.study.estimate)
        of_settings &= [element.first_year <= last_year for element in self.parameters.elements]
        return np.isin(self.parameters.names, shorter.parameters.free_names) | of_settings


def build_model(study: Study, tables: Tables) -> Model:
    """Assemble a study and its tables into a model. Nothing is fitted yet."""
    axes = Axes.of(study)
    _check_size(study, axes)
    tables = with_user_tables(study, tables)
    as_fitted, notices = without_devices(study)
    population = Population.of(as_fitted, tables, axes)
    built = [item for build in BUILDERS for item in build(population, tables)]
    terms = [item for item in built if isinstance(item, Term)]

    numbers = estimated_numbers(study, first_informed(population, tables)) if study.estimate else {}
    estimated = [estimate_block(study, key, own) for key, own in numbers.items()]
    of_terms = [block for term in terms for block in term.parameter_blocks(population)]
    parameters = ParameterSet.of(
        [*population.parameter_blocks(_sampled(population, terms), of_terms), *estimated]
    )
    parameters = parameters.starting_at(study.model.start_values, where=f"{study.file}: model.start_values: ")
    parameters = parameters.starting_at(study.model.fixed_values, True, f"{study.file}: model.fixed_values: ")

    terms.append(Priors.of(population, parameters))
    terms += SoftBounds.of(parameters)
    _check_names(study, terms)
    parts = Parts(population=population, terms={term.name: term for term in terms}, shapes=parameters.shapes)
    if estimated:
        scales = Scales.of([element.transform for element in parameters.elements])
        parts = replace(parts, link=Link.of(parts, numbers, estimated), scales=scales)
    excluded = tuple(item for item in built if isinstance(item, Exclusion))
    return Model(study, tables, parts, parameters, excluded, random_effects(study, parameters, notices))


def _sampled(population: Population, terms: Iterable[Term]) -> SampledLengths:
    found = [own for term in terms if (own := term.sampled_lengths(population))]
    return SampledLengths(*(np.concatenate(columns) for columns in zip(((),) * 3, *found, strict=True)))


def _check_names(study: Study, terms: list[Term]) -> None:
    names = [term.name for term in terms]
    for name in study.terms:
        if names.count(name) > 1 or name in (*TABLE_NAMES, *STORED_NAMES):
            raise InputError(
                f'{study.file}: terms.{name}: scal uses the name "{name}" itself. Choose another.'
            )


def _check_size(study: Study, axes: Axes) -> None:
    sizes = [len(axis) for axis in (axes.years, axes.fleets, axes.groups, axes.ages, axes.lengths)]
    if (cells := np.prod(sizes, dtype=float)) > LARGEST_MODEL:
        raise InputError(
            f"{study.file}: years x fleets x stocks x ages x length bins is {cells:,.0f}, above the limit of "
            f"{LARGEST_MODEL:,.0f}. Widen model.length_grid.width, or merge fleets."
        )
