"""A control file's parameter lines, and the blocks, trends, covariates and deviations that vary them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from scal.data.readers.stock_synthesis.options import Dimensions, checked, numbers
from scal.data.readers.stock_synthesis.stream import Stream
from scal.errors import InputError

PRIORS = (None, "symmetric_beta", "beta", "lognormal", "lognormal_by_mean", "gamma", "normal")
BLOCK_EFFECTS = ("multiply", "add", "replace", "accumulate")
_GENERATE = -12345


@dataclass(eq=False)
class ParameterLine:
    name: str
    where: str
    lower: float
    upper: float
    initial: float
    prior_mean: float
    prior_sd: float
    prior: str | None
    phase: int
    value: float
    """The initial value, until a .par file replaces it."""
    blocks: "Blocks | None" = None
    trend: "TrendLines | None" = None
    covariate: "Covariate | None" = None
    deviations: "Deviations | None" = None

    @property
    def varies(self) -> bool:
        return any((self.blocks, self.trend, self.covariate, self.deviations))


@dataclass(eq=False)
class Series:
    """One estimate a year, within common bounds."""

    name: str
    where: str
    first_year: int
    values: list[float]
    lower: float
    upper: float
    phase: int

    @property
    def years(self) -> range:
        return range(self.first_year, self.first_year + len(self.values))


@dataclass(frozen=True)
class Blocks:
    effect: str
    years: list[tuple[int, int]]
    values: list[ParameterLine]


@dataclass(frozen=True)
class TrendLines:
    form: int
    """The end and inflection are: 1, offsets on the logit scale; 2, as given; 3, shares of their range."""
    end: ParameterLine
    inflection: ParameterLine
    width: ParameterLine


@dataclass(frozen=True)
class Covariate:
    link: int
    """1, times exp(slope x); 2, plus slope x; 3, the same on the logit scale; 4, times a logistic."""
    variable: int
    """Its number in the data file. A negative one is a state of the stock."""
    coefficients: list[ParameterLine]


@dataclass(frozen=True)
class Deviations:
    link: int
    """1, multiply; 2, add; 3, random walk; 4, mean-reverting; 5, the same within bounds; 6, as 4, with a
    penalty on their spread."""
    old_penalty: bool
    persists: bool
    """Whether the last year's value holds afterwards."""
    sd: ParameterLine
    autocorrelation: ParameterLine
    series: Series


@dataclass
class ParameterReader:
    """Reads parameter lines, and keeps them in the order of the .par file."""

    stream: Stream
    dimensions: Dimensions
    final_year: int
    """The forecast's last."""
    block_designs: list[list[tuple[int, int]]] = field(default_factory=list)
    deviations: list[Series] = field(default_factory=list)
    _read: list[ParameterLine] = field(default_factory=list)
    _varying: list[tuple[ParameterLine, tuple[float, ...]]] = field(default_factory=list)

    def _keep(self, name: str, place: str, line: Sequence[float]) -> ParameterLine:
        lower, upper, initial, mean, sd, code, phase = line
        # Stock Synthesis takes any code below 1 for no prior.
        prior = PRIORS[checked(self.stream, max(code, 0), f"the prior type of {name}", range(len(PRIORS)))]
        if lower > upper and initial > -900:
            raise InputError(
                f"{place}: the lower bound of {name}, {lower:g}, is above its upper bound, {upper:g}. If "
                "this line is another parameter's, look for a line missing or left over above."
            )
        self._read.append(
            ParameterLine(name, place, lower, upper, initial, mean, sd, prior, int(phase), initial)
        )
        return self._read[-1]

    def short(self, name: str) -> ParameterLine:
        line = numbers(self.stream, 7, f"the line for {name}")
        return self._keep(name, line.where, line.value)

    def long(self, name: str) -> ParameterLine:
        line = numbers(self.stream, 14, f"the line for {name}")
        parameter = self._keep(name, line.where, line.value[:7])
        covariate, deviations, _, _, _, design, _ = line.value[7:]
        checked(self.stream, design, f"the block pattern of {name}", range(-3, len(self.block_designs) + 1))
        if covariate or deviations > 0 or design:
            self._varying.append((parameter, line.value[7:]))
        return parameter

    def named(self, names: Iterable[str], owner: str) -> dict[str, ParameterLine]:
        return {name: self.long(f"{name.replace('_', ' ')} ({owner})") for name in names}

    def counted(self, count: int, name: str) -> list[ParameterLine]:
        return [self.long(f"{name} {n + 1}") for n in range(count)]

    def section(self) -> list[ParameterLine]:
        """The parameters read since the last section."""
        read, self._read = self._read, []
        return read

    def read_variation(self, source: int) -> None:
        """The short lines after a section's long ones. `source` is 0 to make them up, 1 to read them, and 2
        to read them but make up those marked -12345."""
        for base, (covariate, link, first, last, phase, design, effect) in self._varying:
            if design > 0:
                base.blocks = self._blocks(base, self.block_designs[int(design) - 1], effect, source)
            elif design < 0:
                base.trend = self._trend(base, -int(design), source)
            if covariate:
                base.covariate = self._covariate(base, int(covariate), source)
            if link > 0:
                base.deviations = self._deviations(base, link, int(first), int(last), int(phase), source)
        self._varying.clear()

    def _effect(self, base: ParameterLine, name: str, default: Sequence[float], source: int) -> ParameterLine:
        name = f"{name} of {base.name}"
        if source == 0:
            return self._keep(name, base.where, default)
        line = numbers(self.stream, 7, f"the line for {name}")
        return self._keep(
            name, line.where, default if source == 2 and line.value[0] == _GENERATE else line.value
        )

    def _blocks(self, base: ParameterLine, years: list[tuple[int, int]], code: float, source: int) -> Blocks:
        effect = BLOCK_EFFECTS[checked(self.stream, code, f"the block function of {base.name}", range(4))]
        low, high = base.lower - base.initial, base.upper - base.initial
        if effect == "multiply" and min(base.lower, base.initial) > 0:
            low, high = math.log(base.lower / base.initial), math.log(base.upper / base.initial)
        default = _line(base) if effect == "replace" else (low, high, 0, 0, (high - low) / 4, 6, 4)
        return Blocks(
            effect, years, [self._effect(base, f"the {first} block", default, source) for first, _ in years]
        )

    def _trend(self, base: ParameterLine, form: int, source: int) -> TrendLines:
        first, last = self.dimensions.first_year, self.dimensions.last_year
        middle, share = (first + last) / 2, (base.initial - base.lower) / (base.upper - base.lower or 1)
        end, inflection = {
            1: ((-4, 4, 0, 0, 0.5, 6, 4), (-4, 4, 0, 0, 0.5, 6, 4)),
            2: (_line(base), (first, last, middle, middle, 0.5, 6, 4)),
            3: ((0.0001, 0.999, share, share, 0.5, 6, 4), (0.0001, 0.999, 0.5, 0.5, 0.5, 6, 4)),
        }[form]
        return TrendLines(
            form,
            self._effect(base, "the trend's end", end, source),
            self._effect(base, "the trend's inflection", inflection, source),
            self._effect(base, "the trend's width", (1, 20, 3, 3, 3, 6, 4), source),
        )

    def _covariate(self, base: ParameterLine, code: int, source: int) -> Covariate:
        link, variable = divmod(abs(code), 100)
        if not 1 <= link <= 4 or not 1 <= variable <= (self.dimensions.covariates if code > 0 else 4):
            raise InputError(
                f"{base.where}: {base.name} has the environmental code {code}. It must be 100 times a link, "
                "from 1 to 4, plus the number of a variable, and the data file has "
                f"{self.dimensions.covariates}."
            )
        bound, start = {3: (1.8, 1), 4: (0.9, 0)}.get(link, (10, 1))
        default = (-bound, bound, start, start, 0.5, 6, 4)
        names = ["the covariate's offset", "the covariate's slope"][link != 4 :]
        coefficients = [self._effect(base, name, default, source) for name in names]
        return Covariate(link, variable if code > 0 else -variable, coefficients)

    def _deviations(
        self, base: ParameterLine, code: float, first: int, last: int, phase: int, source: int
    ) -> Deviations:
        codes = [tens + link for tens in (0, 10, 20, 30) for link in range(1, 7)]
        tens, link = divmod(checked(self.stream, code, f"the deviation link of {base.name}", codes), 10)
        first, last = max(first, self.dimensions.first_year), min(last, self.final_year)
        if first > last:
            raise InputError(f"{base.where}: the deviations of {base.name} have no years within the model's.")
        series = Series(
            f"the deviations of {base.name}", base.where, first, [0.0] * (last - first + 1), -10, 10, phase
        )
        self.deviations.append(series)
        sd = self._effect(base, "the deviations' SD", (0.0001, 2, 0.5, 0.5, 0.5, 6, -5), source)
        correlation = self._effect(
            base, "the deviations' autocorrelation", (-0.99, 0.99, 0, 0, 0.5, 6, -6), source
        )
        return Deviations(link, tens % 2 == 1 and link != 6, tens >= 2, sd, correlation, series)


def _line(base: ParameterLine) -> tuple[float, ...]:
    return (
        base.lower,
        base.upper,
        base.initial,
        base.prior_mean,
        base.prior_sd,
        PRIORS.index(base.prior),
        base.phase,
    )
