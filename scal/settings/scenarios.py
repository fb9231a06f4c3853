"""Scenarios, factorial grids and the options of conditioning."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, field_validator, model_validator

from scal.errors import InputError, suggest
from scal.settings.base import Affects, Section


def _dotted(changes: Any) -> Any:
    """Read TOML's unquoted `a.b = 1`, which arrives as nested tables, as the quoted `"a.b" = 1`."""
    if not isinstance(changes, Mapping):
        return changes
    flat = {}
    for key, value in changes.items():
        if isinstance(value, Mapping) and value and "." not in str(key):
            flat.update({f"{key}.{inner}": leaf for inner, leaf in _dotted(value).items()})
        else:
            flat[key] = value
    return flat


def _names(value: Any) -> Any:
    """Accept one name for a list of names, and a number for the level that it names."""
    if value is None:
        return None
    return [level_name(item) for item in (value if isinstance(value, list | tuple) else [value])]


def level_name(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


Changes = Annotated[dict[str, Any], BeforeValidator(_dotted)]
Names = Annotated[tuple[str, ...], BeforeValidator(_names)]


class ScenarioSettings(Section):
    """A named set of changes to the study: `[scenarios.NAME]`."""

    description: Annotated[str, Affects.NOTHING] = ""
    base: str | None = None
    """Another scenario, whose changes come first."""
    set: Changes = {}
    default: bool = True
    """Whether it is conditioned when nothing is chosen by name."""


class LevelSettings(Section):
    """One level of a factor."""

    description: Annotated[str, Affects.NOTHING] = ""
    weight: NonNegativeFloat = 1.0
    set: Changes = {}


class FactorSettings(Section):
    """One axis of the grid: either `key` and `values`, or named `levels` that each change several keys."""

    description: Annotated[str, Affects.NOTHING] = ""
    key: str | None = None
    values: tuple[Any, ...] = ()
    weights: tuple[NonNegativeFloat, ...] = ()
    levels: dict[str, LevelSettings] = {}
    weighting: Literal["prior", "likelihood"] = "prior"
    """With "likelihood", the levels' weights are multiplied by each cell's exp(-nll)."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.levels) == bool(self.key or self.values or self.weights):
            raise ValueError("give either key and values, or levels")
        if not self.levels and not (self.key and self.values):
            raise ValueError("give both key and values")
        if self.weights and len(self.weights) != len(self.values):
            raise ValueError(f"there are {len(self.values)} values but {len(self.weights)} weights")
        if len(self.named_levels) < len(self.values):
            raise ValueError("a value is listed twice")
        if not any(level.weight for level in self.named_levels.values()):
            raise ValueError("at least one level needs a weight above zero")
        return self

    @property
    def named_levels(self) -> dict[str, LevelSettings]:
        if self.key is None:
            return self.levels
        weights = self.weights or (1.0,) * len(self.values)
        return {
            level_name(value): LevelSettings(weight=weight, set={self.key: value})
            for value, weight in zip(self.values, weights, strict=True)
        }


class SetSettings(ScenarioSettings):
    """The grid, or some of its cells, with further changes: `[grid.sets.NAME]`. `base` names another set."""

    only: dict[str, Names] = {}
    """The levels to keep, by factor."""


class GridSettings(Section):
    """A factorial grid of operating models. Without `sets`, its cells form one set named "grid"."""

    factors: dict[str, FactorSettings] = {}
    sets: dict[str, SetSettings] = {}
    only: dict[str, Names] = {}
    """Shrinks every set to these levels, by factor. A set with none of them keeps its own."""
    reference: str | None = None
    """The set that results call "all". By default, the first that is conditioned."""
    sample: int = Field(default=0, ge=0, le=10_000_000)
    """How many scenarios to draw from each set's cells, by weight. With 0, every cell is projected."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.reference is not None and self.reference not in self.sets:
            raise ValueError(
                f'reference: there is no set "{self.reference}". {suggest(self.reference, self.sets)}'
            )
        choices = {"only": self.only} | {f"sets.{name}.only": one.only for name, one in self.sets.items()}
        for where, only in choices.items():
            for factor, names in only.items():
                if factor not in self.factors:
                    raise ValueError(
                        f'{where}: there is no factor "{factor}". {suggest(factor, self.factors)}'
                    )
                if not names:
                    raise ValueError(f"{where}.{factor}: list at least one level")
                levels = self.factors[factor].named_levels
                for name in names:
                    if name not in levels:
                        raise ValueError(
                            f'{where}.{factor}: there is no level "{name}". {suggest(name, levels)}'
                        )
        return self


class ConditioningSettings(Section):
    """Which operating models are conditioned, how hard the search is, and where simulations start."""

    sets: Names = ()
    """Sets and scenarios by name, or "all". By default, those not marked `default = false`."""
    refit: bool = True
    """Without it, the study's values are taken as they stand, as for an imported assessment."""
    starts: int = Field(default=1, ge=1, le=10_000)
    """Starts for every fit. The best optimum is kept."""
    restarts: int = Field(default=4, ge=0, le=1_000)
    """Further starts for a fit that has not converged."""
    jitter: float = Field(default=0.4, gt=0)
    """The SD of a start's perturbation, on the estimated scale."""
    warm_start: bool = True
    """Whether a grid's cells start from a neighbour's optimum and Hessian."""
    seed: int = Field(default=1, ge=0)
    start_from: Literal["estimate", "hessian", "lognormal", "mcmc"] = "estimate"
    draws: int = Field(default=200, ge=1, le=100_000)
    """Parameter vectors kept for each operating model, unless it starts from the "estimate"."""
    posterior: str | dict[str, str] | None = None
    """With "mcmc", the posterior.nc of `scal sample`; for several fits, a table of them by OM."""

    @field_validator("sets")
    @classmethod
    def _split(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(part.strip() for name in names for part in name.split(",") if part.strip())


def lineage(scenarios: Mapping[str, ScenarioSettings], name: str, kind: str = "scenario") -> list[str]:
    """The names from a scenario's first base down to itself."""
    names: list[str] = []
    current: str | None = name
    while current is not None:
        if current not in scenarios:
            where = f'The base of {kind} "{names[0]}": there' if names else "There"
            raise InputError(f'{where} is no {kind} "{current}". {suggest(current, scenarios)}')
        if current in names:
            circle = " -> ".join([*reversed(names), current])
            raise InputError(f'The {kind} "{current}" is its own base ({circle}). Remove one "base".')
        names.insert(0, current)
        current = scenarios[current].base
    return names


def merge_changes(*changes: Mapping[str, Any]) -> dict[str, Any]:
    """Changes in the order in which they apply: a repeated key moves to its later place."""
    merged: dict[str, Any] = {}
    for layer in changes:
        for key, value in layer.items():
            merged.pop(key, None)
            merged[key] = value
    return merged


def scenario_changes(scenarios: Mapping[str, ScenarioSettings], name: str) -> dict[str, Any]:
    """All that a scenario changes, by dotted key, its bases' changes included."""
    return merge_changes(*(scenarios[one].set for one in lineage(scenarios, name)))
