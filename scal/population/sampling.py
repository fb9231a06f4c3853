"""The fish that a fleet or a survey meets: the one prediction behind indices and samples."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from scal.arrays import AnyArray, namespace
from scal.population.population import Population
from scal.population.trajectory import Trajectory

# Up to here, one product with all the matrices is quicker than fetching a copy for each sample.
MOST_STACKED_MATRICES = 8


class Times(NamedTuple):
    """Some moments of the year, or whole seasons."""

    elapsed: Float[AnyArray, "time season"]
    """The share of each season that has passed."""
    averaged: Float[AnyArray, "time season"] | None
    """1 for the season that follows, if it is that season's mean numbers that are seen."""
    settled: Float[AnyArray, "time age"] | None
    """0 for the recruits, in the growth steps that start before they settle."""

    @classmethod
    def of(
        cls, timing: Float[np.ndarray, "time"], whole: Bool[np.ndarray, "time"], population: Population
    ) -> Self:
        """From fractions of the year. Where `whole`, the fraction only says which season."""
        axes, life, settled = population.axes, population.life, None
        if life.settlement > 0:
            steps = life.step_keys[0].size
            begun = np.floor(timing * steps + 1e-9) / steps
            settled = 1.0 * (begun[:, None] + axes.ages + 1e-9 >= life.settlement)
        passed = timing[:, None] * axes.seasons - np.arange(axes.seasons)
        averaged = whole[:, None] & (passed >= 0) & (passed < 1)
        return cls(np.clip(passed, 0, 1) * ~averaged, averaged * 1.0 if whole.any() else None, settled)


class Places(NamedTuple):
    """Where and when some samples were taken, as positions on the axes."""

    year: Int[AnyArray, "sample"]
    time: Int[AnyArray, "sample"]
    """Among `times`."""
    gear: Int[AnyArray, "sample"]
    area: Int[AnyArray, "sample"]
    key: Int[AnyArray, "sample"]
    """Among `keys`."""
    times: Times
    keys: Int[AnyArray, "key"]
    """The age-length keys that any sample meets."""
    lengths: Float[AnyArray, "sample length"] | None
    """The share of each bin that a sample is drawn from; None for all."""

    def padded(self, samples: int) -> Self:
        """With so many more samples, copies of the last."""
        by_sample: dict[str, AnyArray] = {
            name: np.pad(own, [(0, samples)] + [(0, 0)] * (own.ndim - 1), "edge")
            for name, own in self._asdict().items()
            if name not in ("times", "keys") and own is not None
        }
        return self._replace(**by_sample)


def numbers_seen(trajectory: Trajectory, times: Times) -> Float[AnyArray, "year time group area age"]:
    mortality = trajectory.history.mortality[:, None]
    xp = namespace(mortality)

    def over_seasons(shares: Float[AnyArray, "time season"]) -> Float[AnyArray, "year time group area age"]:
        return (mortality * shares[None, :, :, None, None, None]).sum(2)

    numbers = trajectory.local[:, None] * xp.exp(-over_seasons(times.elapsed))
    if times.settled is not None:
        numbers = numbers * times.settled[None, :, None, None]
    if times.averaged is None:
        return numbers
    whole = times.averaged.sum(1)[None, :, None, None, None]
    rate = over_seasons(times.averaged) + 1 - whole
    return numbers * (1 - whole + whole * (1 - xp.exp(-rate)) / rate)  # B6


def sampled_lengths(trajectory: Trajectory, places: Places) -> Float[AnyArray, "sample #group length"]:
    """The numbers selected at each length, to which a catch is proportional (B18)."""
    keys, selectivity = _keys(trajectory, places), _at_length(trajectory, places)
    if len(keys) == 1 and trajectory.rates.selectivity_at_age is None and trajectory.rates.biology.sexes == 1:
        # All fleets meet the same fish, so these are put through the key only once a year.
        by_area = numbers_seen(trajectory, places.times).swapaxes(2, 3)
        met = namespace(by_area).tensordot(by_area, keys[0], 2)
        return met[places.year, places.time, places.area][:, None] * selectivity
    return through(_met(trajectory, places), keys, places.key) * selectivity


def sampled_ages(
    trajectory: Trajectory, places: Places, each: Float[AnyArray, "#sample #group length"] | float = 1.0
) -> Float[AnyArray, "sample group age"]:
    """The same at each true age. With `each`, the sum over those fish of something that goes by length."""
    keys = _keys(trajectory, places).swapaxes(2, 3)
    selected = _at_length(trajectory, places) * each
    selected = namespace(selected).broadcast_to(selected, (len(selected), *keys.shape[1:3]))
    return _met(trajectory, places) * through(selected, keys, places.key)


def by_sex(values: Float[AnyArray, "sample group bin"], sexes: int) -> Float[AnyArray, "sample sex bin"]:
    """Summed over the stocks; with `sexes` of 1, over the sexes too."""
    return values.reshape(len(values), -1, sexes, values.shape[2]).sum(1)


def through(
    values: Float[AnyArray, "sample part bin"],
    matrices: Float[AnyArray, "matrix #part bin class"],
    chosen: Int[AnyArray, "sample"],
) -> Float[AnyArray, "sample part class"]:
    """Each sample times its own matrix."""
    xp, (samples, parts, _) = namespace(values, matrices, chosen), values.shape
    if len(matrices) > MOST_STACKED_MATRICES:
        return (values[..., None] * matrices[chosen]).sum(2)
    if len(matrices) > 1:
        is_own = chosen[:, None] == np.arange(len(matrices))[None]
        values = (values[:, :, None] * is_own[:, None, :, None]).reshape(samples, parts, -1)
    stacked = matrices.swapaxes(0, 1).reshape(matrices.shape[1], -1, matrices.shape[3])
    if len(stacked) == 1:
        return (values.reshape(samples * parts, -1) @ stacked[0]).reshape(samples, parts, -1)
    return xp.matmul(values.swapaxes(0, 1), stacked).swapaxes(0, 1)


def _keys(trajectory: Trajectory, places: Places) -> Float[AnyArray, "key group age length"]:
    keys = trajectory.population.life.age_length
    return keys if len(keys) == len(places.keys) else keys[places.keys]


def _periods(trajectory: Trajectory, places: Places) -> Int[AnyArray, "sample"]:
    return trajectory.population.selectivity.fleet_period[places.year, places.gear]


def _at_length(trajectory: Trajectory, places: Places) -> Float[AnyArray, "sample #group length"]:
    selectivity = trajectory.rates.selectivity_at_length[_periods(trajectory, places)]
    return selectivity if places.lengths is None else selectivity * places.lengths[:, None]


def _met(trajectory: Trajectory, places: Places) -> Float[AnyArray, "sample group age"]:
    """After selectivity at age, and before that at length."""
    met = numbers_seen(trajectory, places.times).swapaxes(2, 3)[places.year, places.time, places.area]
    at_age = trajectory.rates.selectivity_at_age
    return met if at_age is None else met * at_age[_periods(trajectory, places)]
