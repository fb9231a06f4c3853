"""The curves that a study gives as tables, at length or at age. All those of one form are one array."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from scal.arrays import AnyArray, namespace, static, traced
from scal.errors import InputError, suggest
from scal.processes.selectivity_forms import FORMS, Numbers, Selected, dog_leg
from scal.processes.study_numbers import StudyNumbers
from scal.settings.keys import join_key
from scal.settings.model import Curve
from scal.settings.numbers import Path, number_at
from scal.settings.study import Study

SEXES = ("female", "male")
Source = Path | float
"""Where an argument comes from: a number of the study, or a constant."""
Sum = tuple[Source, Source]
"""An argument and its offset for one sex."""


class Wanted(NamedTuple):
    """One period's curve."""

    source: Path | int | None
    """Its table in the study; or its row among curves that are given ready; or nothing, for 1 throughout."""
    year: int
    """The position of the period's first year."""
    within: tuple[float, float] | None = None


class Batch(NamedTuple):
    """What curves must share to be evaluated together."""

    form: str
    options: tuple[tuple[str, Any], ...]
    arguments: tuple[tuple[str, int], ...]
    """Each name, with its number of values."""


@traced
class CurveSet:
    sizes: tuple[float, ...] = static()
    batches: tuple[tuple[Batch, int], ...] = static()
    """Each with its number of curves."""
    varied: tuple[str, ...] = static()
    numbers: StudyNumbers
    constants: Float[AnyArray, "constant"]
    arguments: Int[AnyArray, "#2 argument"]
    """Positions among the numbers, the constants and the varied series; then those of any offsets."""
    rows: Int[AnyArray, "#2 period #group"]
    """Positions among the ready curves and the batches' curves; then those of any dog-legs."""
    mask: Float[AnyArray, "period 1 size"] | None
    rescaled: Float[AnyArray, "period 1 1"] | None
    """1 where a dog-leg has the two sexes scaled to a highest value of 1."""

    @classmethod
    def of(
        cls, study: Study, sizes: np.ndarray, wanted: Sequence[Wanted], ready: int, varied: Mapping[str, Any]
    ) -> Self:
        """`varied` holds a series for each key that varies, from the year before the first."""
        tables = {own.source: number_at(study, own.source) for own in wanted if isinstance(own.source, tuple)}
        sexes = 2 if any(curve.female or curve.male for curve in tables.values()) else 1
        calls = {path: _calls(study, path, curve, sexes, sizes) for path, curve in tables.items()}
        paths = [
            source
            for of_sexes in calls.values()
            for of_sex in of_sexes
            for _, sums in of_sex
            for pair in sums
            for source in pair
            if isinstance(source, tuple)
        ]
        numbers, keys = StudyNumbers.of(study, paths), {path: join_key(path) for path in paths}
        used = tuple(key for key in varied if key in keys.values())
        for key in varied.keys() - used:
            if any(key.startswith(f"{join_key(path)}.") for path in tables):
                raise InputError(
                    f'{study.file}: vary: "{key}" is a setting that cannot vary. Choose another.'
                )
        years, constants = study.model.last_year - study.model.first_year + 2, dict[str, int]()

        def position(source: Source, year: int) -> int:
            if not isinstance(source, tuple):
                return len(keys) + years * len(used) + constants.setdefault(repr(source), len(constants))
            if keys[source] in used:
                return len(keys) + years * used.index(keys[source]) + 1 + year
            return numbers.positions[source]

        batches: dict[Batch, dict[tuple, int]] = {}

        def place(batch: Batch, sums: list[Sum], year: int) -> tuple[Batch, int]:
            curves = batches.setdefault(batch, {})
            arguments = tuple((position(own, year), position(offset, year)) for own, offset in sums)
            return batch, curves.setdefault(arguments, len(curves))

        def places(own: Wanted, sex: int, part: int) -> tuple[Batch | None, int]:
            if isinstance(own.source, int) and part == 0:
                return None, own.source
            parts = calls[own.source][sex] if isinstance(own.source, tuple) else []
            return place(*parts[part], own.year) if part < len(parts) else place(Batch("flat", (), ()), [], 0)

        legs = [own.source in calls and max(map(len, calls[own.source])) > 1 for own in wanted]  # type: ignore[index]
        groups = [sex for _ in study.stocks for sex in range(2)] if sexes > 1 else [0]
        placed = [
            [[places(own, sex, part) for sex in groups] for own in wanted] for part in range(1 + any(legs))
        ]
        ends = np.cumsum([ready, *map(len, batches.values())]).tolist()
        starts = {None: 0} | dict(zip(batches, ends, strict=False))
        pairs = [pair for curves in batches.values() for arguments in curves for pair in arguments]
        arguments = np.array(pairs, np.int32).reshape(-1, 2).T
        ranges = [(own.within, getattr(tables.get(own.source), "within", None)) for own in wanted]  # type: ignore[arg-type]
        mask = np.array([_inside(sizes, one) * _inside(sizes, other) for one, other in ranges])[:, None]
        return cls(
            sizes=tuple(sizes.astype(float).tolist()),
            batches=tuple((batch, len(curves)) for batch, curves in batches.items()),
            varied=used,
            numbers=numbers,
            constants=np.array(list(constants), float),
            arguments=arguments[:sexes],
            rows=np.array(
                [[[starts[batch] + row for batch, row in own] for own in part] for part in placed], np.int32
            ),
            mask=None if mask.all() else mask,
            rescaled=np.array(legs, float)[:, None, None] if any(legs) else None,
        )

    def at(self, study: Study) -> Self:
        return replace(self, numbers=self.numbers.at(study))

    def curves(
        self, varied: Mapping[str, AnyArray], ready: Float[AnyArray, "ready size"] | None = None
    ) -> Float[AnyArray, "period #group size"]:
        xp, sizes, first = namespace(self.rows, ready, *varied.values()), np.array([self.sizes]), 0
        pool = xp.concatenate([self.numbers.values, *(varied[key] for key in self.varied), self.constants])
        values, curves = pool[self.arguments].sum(0), [] if ready is None else [ready]
        for batch, count in self.batches:
            widths = np.cumsum([0, *(width for _, width in batch.arguments)]).tolist()
            table = values[first : first + count * widths[-1]].reshape(count, widths[-1])
            columns = xp.split(table, widths[1:-1], 1)
            arguments = {name: own for (name, _), own in zip(batch.arguments, columns, strict=False)}
            curves.append(_function(batch.form)(sizes, **arguments, **dict(batch.options)))
            first += table.size
        selected, *ratio = xp.concatenate(curves)[self.rows]
        if self.mask is not None:
            selected = selected * self.mask
        if self.rescaled is not None:
            selected = selected * ratio[0]
            selected = selected / xp.where(self.rescaled > 0, selected.max((1, 2), keepdims=True), 1)
        return selected


def _function(form: str) -> Callable[..., Selected]:
    return dog_leg if form == "dog_leg" else FORMS[form]


def _inside(sizes: np.ndarray, limits: tuple[float, float] | None) -> Float[np.ndarray, "size"]:
    low, high = limits or (-np.inf, np.inf)
    return 1.0 * ((sizes >= low) & (sizes <= high))


def _calls(
    study: Study, path: Path, curve: Curve, sexes: int, sizes: np.ndarray
) -> list[list[tuple[Batch, list[Sum]]]]:
    """For each sex, its curve and any dog-leg."""
    where, keys = f"{study.file}: {join_key(path)}", curve.model_extra or {}
    if curve.form not in FORMS:
        raise InputError(f'{where}.form: there is no form "{curve.form}". {suggest(curve.form, FORMS)}')
    calls = []
    for sex in SEXES[:sexes]:
        own = getattr(curve, sex)
        if own and study.model.sexes == 1:
            raise InputError(f"{where}.{sex} needs two sexes: set model.sexes = 2.")
        calls.append([_call(study, path, curve.form, keys, sex, {} if "bend" in own else own)])
        if "bend" in own:
            calls[-1].append(_call(study, (*path, sex), "dog_leg", own, sex, {}))
    try:
        with np.errstate(all="ignore"):
            batch = calls[0][0][0]
            trial = {name: np.ones((1, width)) for name, width in batch.arguments}
            FORMS[curve.form](1.0 * sizes[None], **trial, **dict(batch.options))
    except (ValueError, TypeError, IndexError):
        given = ", ".join(name for name, _ in batch.options) or "keys"
        raise InputError(
            f"{where}: its {given} do not suit the form, or the model's sizes of {sizes[0]:g} to "
            f"{sizes[-1]:g}. Correct them."
        ) from None
    return calls


def _call(
    study: Study, path: Path, form: str, keys: Mapping[str, Any], sex: str, offsets: Mapping[str, Any]
) -> tuple[Batch, list[Sum]]:
    """Match the keys of a table with the arguments of its form."""

    def require(condition: Any, key: str, problem: str) -> None:
        if not condition:
            raise InputError(f"{study.file}: {join_key(path)}.{key} {problem}")

    _, *parameters = inspect.signature(_function(form)).parameters.values()
    names, knots = [own.name for own in parameters], keys.get("knots", ())
    for key in keys:
        require(key in names, key, f'is not a key of the form "{form}". {suggest(key, names)}')
    for own in parameters:
        require(own.name in keys or own.default is not own.empty, own.name, "is missing. Add it.")
    require(np.ndim(knots) and (np.diff(knots) > 0).all(), "knots", "must be a list that increases.")
    options, arguments, sums = [], [], list[Sum]()
    for own in parameters:
        name, given = own.name, own.name in keys
        if own.kind is own.KEYWORD_ONLY:
            options += [(name, keys[name])] if given else []
        elif own.annotation is Numbers:
            for key, value in ((name, keys[name]), (f"{sex}.{name}", offsets.get(name, knots))):
                require(np.shape(value) == (len(knots),) and knots, key, "must list a value for each knot.")
            arguments.append((name, len(knots)))
            sums += [
                ((*path, name, knot), (*path, sex, name, knot) if name in offsets else 0.0)
                for knot in range(len(knots))
            ]
        elif given or own.default is not None:
            for key, value in ((name, keys.get(name, 0)), (f"{sex}.{name}", offsets.get(name, 0))):
                require(not isinstance(value, tuple | bool), key, "must be one number.")
            source, offset = (*path, name) if given else float(own.default), (*path, sex, name)
            arguments.append((name, 1))
            if name == "height" and name in offsets:
                sums.append((offset, 0.0))
            else:
                require(given or name not in offsets, f"{sex}.{name}", f"is added to {name}. Give that too.")
                sums.append((source, offset if name in offsets else 0.0))
    for key in offsets:
        problem = f'is not a number of the form "{form}". {suggest(key, dict(arguments))}'
        require(key in dict(arguments), f"{sex}.{key}", problem)
    return Batch(form, tuple(options), tuple(arguments)), sums
