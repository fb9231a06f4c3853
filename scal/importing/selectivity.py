"""A run's selectivity patterns as the curves of a study."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from scal.data.readers.stock_synthesis.parameters import ParameterLine
from scal.data.readers.stock_synthesis.selectivity import MIRRORS, SelectivityLines
from scal.importing.draft import Translation
from scal.importing.numbers import put_number
from scal.settings.numbers import Path

Table = dict[str, Any]
"""A curve's keys. Some values are still the run's parameters."""
FLAT: Table = {"form": "flat"}
UNUSED = -999
"""A parameter at or below this is a code, and not a value."""
NATURAL_END = 0.99e30
"""A spline's slope above this stands for an end with no curvature."""
OFFSETS = {
    "logistic": ("midpoint", "width", "height"),
    "double_normal": ("peak", "rise", "fall", "last", "height"),
}
DOG_LEG = ("bend", "at_first", "at_bend", "at_last")


class Lacking(Exception):
    """A feature of one curve that scal lacks."""


def translate_selectivity(draft: Translation) -> None:
    selectivity = draft.run.control.selectivity
    if selectivity.semi_parametric.value:
        draft.refuse(selectivity.semi_parametric.where, "semi-parametric selectivity")
    lengths, ages = _Patterns(draft, at_age=False), _Patterns(draft, at_age=True)
    for fleet in range(len(selectivity.at_length)):
        gear, (followed, within), aged = draft.gear(fleet), lengths.root(fleet), ages.root(fleet)[0]
        if followed == fleet:
            _write(draft, (*gear, "selectivity"), lengths.tables[fleet])
        else:
            draft.put((*gear, "mirror"), draft.gear(followed)[1])
            if within:
                draft.put((*gear, "mirror_within"), within)
        # A mirror takes its fleet's selectivity at age too, unless it has its own.
        table, inherited = (
            ages.tables[aged],
            FLAT if followed == fleet else ages.tables[ages.root(followed)[0]],
        )
        is_followed = any(ages.root(other)[0] == fleet for other in range(fleet + 1, len(ages.tables)))
        if table != inherited or (is_followed and table != FLAT):
            if aged == fleet or table == FLAT:
                _write(draft, (*gear, "age_selectivity"), table)
            else:
                draft.put((*gear, "age_mirror"), draft.gear(aged)[1])


def _write(draft: Translation, path: Path, value: Any) -> None:
    if isinstance(value, ParameterLine):
        put_number(draft, path, value, soft=True)
    elif isinstance(value, dict | list):
        for key, member in value.items() if isinstance(value, dict) else enumerate(value):
            _write(draft, (*path, key), member)
    else:
        draft.put(path, value.item() if isinstance(value, np.generic) else value)


class _Patterns:
    """The curves of every fleet, at length or at age."""

    def __init__(self, draft: Translation, at_age: bool) -> None:
        self.run, self.at_age = draft.run, at_age
        data, selectivity = self.run.data, self.run.control.selectivity
        self.curves = selectivity.at_age if at_age else selectivity.at_length
        self.edges = np.arange(data.oldest_age + 1.0) if at_age else data.population_edges
        self.widths = np.diff(self.edges, append=2 * self.edges[-1] - self.edges[-2])
        self.sizes: Float[np.ndarray, "size"] = self.edges + self.widths / 2 * (not at_age)
        self.tables = []
        for curve, name in zip(self.curves, self.run.dimensions.fleets, strict=True):
            if curve.discards:
                draft.refuse(curve.where, f"discards and retention, for {name}")
            try:
                self.tables.append(self._table(curve))
            except Lacking as lacking:
                draft.refuse(
                    curve.where, f"{lacking}, in {name}'s selectivity at {'age' if at_age else 'length'}"
                )
                self.tables.append(FLAT)

    def root(self, fleet: int) -> tuple[int, list[float] | None]:
        """The fleet at the end of a chain of mirrors, and the lengths that all of them keep."""
        first, last = 0, len(self.sizes) - 1
        while (curve := self.curves[fleet]).pattern in MIRRORS:
            if curve.parameters:
                low, high = (int(own.initial) for own in curve.parameters)
                first, last = max(first, low - 1), min(last, high - 1) if high > 0 else last
            fleet = curve.special - 1
        return fleet, self._within(first, last).get("within")

    def _within(self, first: float, last: float = np.inf) -> Table:
        """From one position to another, with the ends of the bins, so that rounding cannot lose one."""
        first, last = max(int(first), 0), int(min(last, len(self.sizes) - 1))
        if (first, last) == (0, len(self.sizes) - 1):
            return {}
        if self.at_age:
            return {"within": [first, last]}
        return {"within": [float(self.edges[first]), float(self.edges[last] + self.widths[last])]}

    def _table(self, curve: SelectivityLines) -> Table:
        pattern, own = curve.pattern, curve.parameters
        if pattern in MIRRORS and curve.sex_option in (1, 2):
            raise Lacking("a dog-leg on a mirror")
        if pattern in MIRRORS or pattern == 0 or 30 <= pattern <= 36:
            table = dict(FLAT)
        else:
            build = (self._at_age() if self.at_age else self._at_length()).get(pattern)
            if build is None:
                raise Lacking(f"pattern {pattern}")
            table = build(curve, own)
        if curve.youngest_age and pattern not in (0, 10, 11, *MIRRORS):
            low, high = table.get("within", (0, np.inf))
            table |= self._within(max(low, curve.youngest_age), high)
        if curve.sex_option in (1, 2):
            table["male" if curve.sex_option == 1 else "female"] = dict(
                zip(DOG_LEG, curve.sex_offsets, strict=True)
            )
        elif curve.sex_option and pattern not in MIRRORS:
            if pattern not in (1, 2, 20, 24):
                raise Lacking(f"offsets by sex for pattern {pattern}")
            offsets = zip(OFFSETS[table["form"]], curve.sex_offsets, strict=True)
            sex = "male" if curve.sex_option == 3 else "female"
            table[sex] = {key: offset for key, offset in offsets if key in table or key == "height"}
        return table

    def _at_length(self) -> dict[int, Callable[[SelectivityLines, list[ParameterLine]], Table]]:
        return {
            1: _named("logistic", "midpoint", "width"),
            **dict.fromkeys((2, 24), self._double_normal),
            **dict.fromkeys((6, 43), self._log_linear),
            8: self._joined_logistic,
            9: self._double_logistic,
            11: lambda _, own: (
                FLAT | self._within(own[0].initial - 1, own[1].initial - 1 if own[1].initial > 0 else np.inf)
            ),
            21: self._linear,
            25: _named("exponential_logistic", "rise", "peak", "fall"),
            **dict.fromkeys((27, 42), self._spline),
        }

    def _at_age(self) -> dict[int, Callable[[SelectivityLines, list[ParameterLine]], Table]]:
        return {
            10: lambda *_: FLAT | self._within(1),
            11: lambda _, own: (
                FLAT | self._within(own[0].initial, own[1].initial if own[1].initial >= 0 else np.inf)
            ),
            12: _named("logistic", "midpoint", "width"),
            14: lambda _, own: {"form": "logits", **_given(own, "values", 0)},
            **dict.fromkeys((17, 41), self._random_walk),
            18: self._joined_logistic,
            19: self._double_logistic,
            20: self._double_normal,
            26: _named("exponential_logistic", "rise", "peak", "fall"),
            **dict.fromkeys((27, 42), self._spline),
        }

    def _double_normal(self, curve: SelectivityLines, own: list[ParameterLine]) -> Table:
        table, data = _named("double_normal", "peak", "plateau", "rise", "fall")(curve, own), self.run.data
        for key, end in zip(("first", "last"), own[4:], strict=True):
            values = [end, *(end.blocks.values if end.blocks and end.blocks.effect == "replace" else ())]
            if all(value.value > UNUSED for value in values):
                table[key] = end
            elif any(value.value != end.value for value in values):
                raise Lacking(f"a block that turns the double normal's {key} value on or off")
        first, last = own[4].value, own[5].value
        begins = (
            int(np.searchsorted(self.edges, data.lengths.edges[0])) if data.lengths and not self.at_age else 0
        )
        if first < -1000:
            table |= self._within(-1001 - first + self.at_age)
        elif begins := begins or curve.youngest_age:
            table["start"] = self.edges[begins]
        if last < -1000:
            table["end"] = self.sizes[min(int(-1000 - last) - (not self.at_age), len(self.sizes) - 1)]
        if not np.allclose(self.widths, self.widths[0]):
            table["least_plateau"] = self.widths[len(self.widths) // 2 - 1]
        if curve.pattern != 24 and curve.sex_option > 2 and "last" in table:
            table["last_follows_height"] = False
        return table

    def _double_logistic(self, curve: SelectivityLines, own: list[ParameterLine]) -> Table:
        table = _named("double_logistic", "rise_at", "rise", "fall_at", "fall")(curve, own)
        first, share = _fixed(own[4:])
        if share not in (0, 1):
            raise Lacking("a sixth parameter that is neither 0 nor 1")
        start = self.edges[int(np.clip(first - (not self.at_age), 0, len(self.edges) - 1))]
        return table | {"start": start, "fall_from_rise": share == 1}

    def _joined_logistic(self, curve: SelectivityLines, own: list[ParameterLine]) -> Table:
        if curve.special and not self.at_age:
            raise Lacking("a double logistic that ends at the oldest age's length")
        keys = ("peak", "first", "rise_at", "rise", "last", "fall_at", "fall", "plateau")
        options = (
            {"log_slopes": False, "sharpness": 30, "margin": 1e-5}
            if self.at_age
            else {"start": self.edges[0]}
        )
        return _named("joined_logistic", *keys)(curve, own) | options

    def _scaling(
        self, curve: SelectivityLines, own: list[ParameterLine]
    ) -> tuple[Table, list[ParameterLine]]:
        """Patterns above 40 start with the bins or ages over which they are scaled."""
        if curve.pattern < 40:
            return {}, own
        ends = np.clip(np.array(_fixed(own[:2]), int) - (not self.at_age), 0, len(self.sizes) - 1)
        return {"scaled_over": self.sizes[np.maximum.accumulate(ends)].tolist()}, own[2:]

    def _spline(self, curve: SelectivityLines, own: list[ParameterLine]) -> Table:
        scaling, (code, *own) = self._scaling(curve, own)
        if code.initial % 10 == 2 or (code.initial % 10 == 1 and not self.run.estimates_file):
            raise Lacking("a spline that Stock Synthesis sets up from the data (import its control.ss_new)")
        slopes = zip(("first_slope", "last_slope"), own, strict=False)
        return (
            {
                "form": "spline",
                "knots": _fixed(own[2 : 2 + curve.special]),
                "values": own[2 + curve.special :],
            }
            | {key: slope for key, slope in slopes if slope.value <= NATURAL_END}
            | ({"zero_below": True} if code.value >= 10 else {})
            | scaling
        )

    def _log_linear(self, curve: SelectivityLines, own: list[ParameterLine]) -> Table:
        scaling, own = self._scaling(curve, own)
        knots = np.linspace(*_fixed(own[:2]), curve.special).tolist()  # type: ignore[call-overload]
        before = int(self.sizes[0] < knots[0])
        return {
            "form": "log_linear",
            "knots": [self.sizes[0]] * before + knots,
            "values": [-10.0] * before + own[2:],
        } | scaling

    def _linear(self, curve: SelectivityLines, own: list[ParameterLine]) -> Table:
        if not np.allclose(self.widths, self.widths[0]):
            raise Lacking("pattern 21 on bins of unequal width")
        # Stock Synthesis evaluates this pattern at the lower edges.
        knots = np.array([0, *_fixed(own[: curve.special])]) + self.widths[0] / 2
        return {"form": "linear", "knots": knots.tolist(), "values": [0.0, *own[curve.special :]]}

    def _random_walk(self, curve: SelectivityLines, own: list[ParameterLine]) -> Table:
        scaling, own = self._scaling(curve, own)
        table = {"form": "random_walk", **_given(own[1:], "steps", 1)} | scaling
        if len(own) < len(self.sizes) or not table["knots"]:
            table["knots"].append(len(own))
            table["steps"].append(0.0)
        unselected = int(np.cumprod([step.value == -1000 for step in own]).sum())
        return table | self._within(unselected, len(own) - 1 if curve.special < 0 else np.inf)


def _named(form: str, *keys: str) -> Callable[[SelectivityLines, list[ParameterLine]], Table]:
    return lambda _, own: {"form": form, **dict(zip(keys, own, strict=False))}


def _given(parameters: list[ParameterLine], key: str, first_age: int) -> Table:
    """One parameter an age, where a code repeats the one before."""
    given = {age: own for age, own in enumerate(parameters, first_age) if own.value > UNUSED}
    return {"knots": list(given), key: list(given.values())}


def _fixed(parameters: Sequence[ParameterLine]) -> list[float]:
    """The values of parameters that lay out a curve. Stock Synthesis takes no derivative of them."""
    if any(own.varies for own in parameters):
        raise Lacking("knots or limits that vary by year")
    return [own.value for own in parameters]
