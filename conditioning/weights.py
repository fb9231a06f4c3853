"""The weights of a set's cells, and the scenarios drawn by them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float, Int

from scal.settings.scenarios import FactorSettings

# The share of a set's weight on one level that leaves the factor's other levels all but untested.
COLLAPSED = 0.9


def cell_weights(
    factors: Mapping[str, FactorSettings],
    levels: Sequence[Mapping[str, str]],
    nll: Float[np.ndarray, " cell"],
) -> Float[np.ndarray, " cell"]:
    """Weights that sum to 1, for cells with these levels and objectives (NaN for a failed fit).

    Each combination of the factors weighted by prior keeps its prior weight, which its cells share in
    proportion to prior times likelihood. A failed fit has no likelihood, so its combination keeps its priors.
    """
    named = {name: factor.named_levels for name, factor in factors.items()}
    weights = np.array(
        [math.prod(named[name][level].weight for name, level in cell.items()) for cell in levels], float
    )
    if not weights.any():
        weights[:] = 1  # A set may keep only levels that have no weight in the whole grid.
    strata = defaultdict(list)
    for position in np.flatnonzero(weights).tolist():
        cell = levels[position]
        strata[tuple(cell[name] for name in cell if factors[name].weighting == "prior")].append(position)
    for members in strata.values():
        if np.isfinite(nll[members]).all():
            posterior = weights[members] * np.exp(nll[members].min() - nll[members])
            weights[members] = weights[members].sum() * posterior / posterior.sum()
    return weights / weights.sum()


def collapse_warnings(
    factors: Mapping[str, FactorSettings],
    sets: Sequence[str],
    levels: Sequence[Mapping[str, str]],
    weights: Float[np.ndarray, " cell"],
) -> list[str]:
    """A warning for each edge level on which the likelihood, and not the prior, piles a set's weight."""
    shares: dict[tuple[str, str], dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for set_name, cell, weight in zip(sets, levels, weights, strict=True):
        for name, level in cell.items():
            if factors[name].weighting == "likelihood" and factors[name].named_levels[level].weight:
                shares[name, set_name][level] += weight
    collapsed: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for (name, set_name), share in shares.items():
        prior = {level: factors[name].named_levels[level].weight for level in share}
        ordered = [level for level in _in_order(factors[name]) if level in share]
        for edge in (ordered[0], ordered[-1]):
            if prior[edge] / sum(prior.values()) < COLLAPSED <= share[edge]:
                collapsed[name, edge][set_name] = share[edge]
    warnings = []
    for (name, edge), by_set in collapsed.items():
        (set_name, held), *others = by_set.items()
        also = f" (and {COLLAPSED:.0%} or more in {', '.join(other for other, _ in others)})" * bool(others)
        warnings.append(
            f'grid.factors.{name}: the likelihood puts {held:.0%} of the weight on "{edge}", a level at '
            f'the edge of the grid, in the set "{set_name}"{also}. The other levels are hardly tested, and '
            'the best fit may lie outside the grid. Add a level beyond it, or set weighting = "prior".'
        )
    return warnings


def _in_order(factor: FactorSettings) -> list[str]:
    """The levels by the first key to which each gives a number; failing that, as they are listed."""
    changes = {name: level.set for name, level in factor.named_levels.items()}
    for key in next(iter(changes.values())):
        if all(isinstance(change.get(key), int | float) for change in changes.values()):
            return [name for _, name in sorted((change[key], name) for name, change in changes.items())]
    return list(changes)


def draw_cells(weights: Float[np.ndarray, " cell"], size: int, seed: int) -> Int[np.ndarray, " sample"]:
    """Cells drawn by weight, in random order, each within one of its expected count (systematic sampling).

    The random numbers depend on the seed alone. So sets with the same fits get the same scenarios, and sets
    with similar weights get mostly the same.
    """
    generator = np.random.default_rng(seed)
    points = (generator.permutation(size) + generator.uniform()) / size
    edges = np.cumsum(weights)
    return np.searchsorted(edges / edges[-1], points, side="right")
