"""`model.random`: which parameters are integrated out, and the devices that a fit then does without."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from scal.errors import InputError, suggest
from scal.parameters import Parameter, ParameterSet
from scal.settings.keys import join_key, split_key
from scal.settings.study import Study

RECRUITMENT_BLOCKS = ("start_residual", "recruitment_residual")
SPREADS = ("sigma_r", "sd", "autocorrelation")
# Each device of a penalised fit: its value in a true density, and its name in words.
RECRUITMENT_DEVICES: dict[str, tuple[Any, str]] = {
    "bias_ramp": (None, "the bias ramp"),
    "sum_to_zero": (False, "the sum-to-zero constraint"),
    "weight": (1, "the weight"),
    "late_weight": (1, "the weight of the late years"),
}
DEVIATION_DEVICES: dict[str, tuple[Any, str]] = {
    "weight": (1, "the weight"),
    "penalise_sd": (False, "the penalty on the SD"),
    "spread_penalty": (0, "the penalty on the spread"),
}


class RandomEffects(NamedTuple):
    blocks: dict[str, Bool[np.ndarray, "parameter"]]
    """By their names in `model.random`."""
    spreads: Bool[np.ndarray, "parameter"]
    """Their SDs and autocorrelations, of which a penalised fit has no useful estimate."""
    constants: Float[np.ndarray, "parameter"]
    """What the integral over each adds to the objective, beside its curvature."""
    notices: tuple[str, ...]

    def among(self, free: Bool[np.ndarray, "parameter"]) -> Bool[np.ndarray, "free"]:
        return np.any(list(self.blocks.values()), 0)[free]


def without_devices(study: Study) -> tuple[Study, tuple[str, ...]]:
    """The study in which each random block's penalty is its density, and notices of what that turned off."""
    tables: list[tuple[tuple[str, ...], Any, dict[str, tuple[Any, str]]]] = [
        (("vary", name), own, DEVIATION_DEVICES)
        for name, own in study.vary.items()
        if study.is_random("vary", name)
    ]
    changes, notices = dict[str, Any](), []
    for name, stock in study.stocks.items() if study.is_random("recruitment") else ():
        tables.append((("stocks", name, "recruitment"), stock.recruitment, RECRUITMENT_DEVICES))
        changes[join_key(("stocks", name, "recruitment", "normalised"))] = True
    for path, settings, devices in tables:
        for key, (neutral, words) in devices.items():
            if getattr(settings, key) != neutral:
                changes[join_key((*path, key))] = neutral
                notices.append(
                    f"With random effects, {words} ({join_key((*path, key))}) is turned off: "
                    "it is a device of the penalised fit."
                )
    return study.with_changes(changes), tuple(notices)


def random_effects(study: Study, parameters: ParameterSet, notices: tuple[str, ...]) -> RandomEffects | None:
    if not study.model.random:
        return None
    choices = {"recruitment": RECRUITMENT_BLOCKS} | {
        block.name: (block.name,)
        for block in parameters.blocks
        if block.elements and block.name not in RECRUITMENT_BLOCKS
    }
    blocks, where = dict[str, np.ndarray](), f"{study.file}: model.random: "
    for name in study.model.random:
        if name not in choices:
            remedy = "A number of the study must be in [estimate] too. " * ("." in name)
            raise InputError(f'{where}there is no block "{name}". {remedy}{suggest(name, choices)}')
        blocks[name] = parameters.in_blocks(choices[name])
    random = np.any(list(blocks.values()), 0)
    if not (parameters.free & ~random).any():
        raise InputError(f"{where}every estimated parameter is random. Leave one out, such as ln_k.")

    owners = [tuple(split_key(name)[:2]) for name in blocks] + [("stocks",)] * ("recruitment" in blocks)

    def is_spread(element: Parameter) -> bool:
        path = tuple(split_key(element.name)) if element.bounds_may_bind else ()
        owned = any(path[: len(owner)] == owner for owner in owners)
        return owned and (path[0] == "terms" or path[-1] in SPREADS)

    standard = parameters.in_blocks([*RECRUITMENT_BLOCKS, *(f"vary.{name}" for name in study.vary)])
    return RandomEffects(
        blocks,
        spreads=np.array([is_spread(own) for own in parameters.elements]) & ~random,
        constants=np.array([_constant(own) for own in parameters.elements]) * (random & ~standard),
        notices=notices,
    )


def _constant(element: Parameter) -> float:
    """scal's normal densities leave out their ln(2 pi) / 2, which the integral cancels. A user's has it."""
    to_natural = -np.log(element.transform.unit)
    if np.isfinite(sd := element.prior[1]):
        return np.log(sd)
    if element.density and element.density.precision:
        return to_natural - np.log(element.density.precision) / 2
    return to_natural - np.log(2 * np.pi) / 2
