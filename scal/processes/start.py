"""The numbers in the first year."""

import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, namespace
from scal.dynamics.equilibrium import (
    mortality_at,
    numbers_per_recruit,
    survivorship,
    unfished_per_recruit,
    unfished_ssb,
)
from scal.dynamics.step import Biology, Fishery, in_groups, step_at_rates
from scal.parameters import LOG, LOGIT, Parameter, ParameterBlock, Parameters
from scal.processes.axes import Axes
from scal.processes.fishing import Catches
from scal.processes.recruitment import Curves, Recruitment
from scal.settings.study import Study

# Of R0: what is left at the start, if the curve cannot sustain the first F.
LEAST_SHARE = 1e-6


def start_blocks(study: Study, axes: Axes, unfished: Float[np.ndarray, "group age"]) -> list[ParameterBlock]:
    """The numbers at the youngest ages, which start unfished, and the fishing that has thinned the rest."""
    estimated, (mean, sd) = study.model.start == "estimated", study.priors.logit_phi
    numbers = [
        [
            Parameter(f"ln_n_start[{name},{age}]", value, True, value - 15, value + 15, transform=LOG)
            for age, value in zip(axes.ages[: study.model.start_ages * estimated], values, strict=False)
        ]
        for name, values in zip(axes.groups, np.log(unfished), strict=True)
    ]
    prior = (mean, sd if study.priors.start else np.inf)
    phi = [Parameter(f"logit_phi[{name}]", mean, estimated, -15, 10, prior, LOGIT) for name in axes.stocks]
    return [ParameterBlock.of("ln_n_start", numbers, sets_scale=True), ParameterBlock.of("logit_phi", phi)]


def estimated_start(
    parameters: Parameters,
    natural_mortality: Float[AnyArray, "group age"],
    selectivity: Float[AnyArray, "group age"],
) -> Float[AnyArray, "group age"]:
    """Estimated at the youngest ages, then thinned by phi (B11 to B13)."""
    xp = namespace(parameters["ln_n_start"])
    young, phi = xp.exp(parameters["ln_n_start"]), LOGIT.natural(parameters["logit_phi"])
    survival = xp.exp(-natural_mortality) * (
        1 - xp.repeat(phi, len(young) // len(phi))[:, None] * selectivity
    )
    return xp.concatenate([young[:, :-1], young[:, -1:] * survivorship(survival[:, young.shape[1] - 1 :])], 1)


def equilibrium_start(
    parameters: Parameters,
    biology: Biology,
    fishery: Fishery,
    catches: Catches,
    recruitment: Recruitment,
    curves: Curves,
    first_age: int,
) -> tuple[Float[AnyArray, "group age"], Float[AnyArray, "season fleet"] | None]:
    """The equilibrium at the fleets' first F, times each cohort's residual; and that equilibrium's catch."""
    cohorts, curve, sexes = recruitment.cohorts, curves.pick(np.s_[:, 0]), biology.sexes
    xp, rates, areas = namespace(parameters["ln_k"]), catches.start_f, catches.fleet_areas
    if rates is None:
        per_recruit = unfished_per_recruit(biology)
    else:
        per_recruit = numbers_per_recruit(mortality_at(rates, biology, fishery, areas), biology)
    recruits = curves.unfished_recruits[:, 0]
    if cohorts.start_on_curve is not None and rates is not None:
        steady = curve.steady(step_at_rates(per_recruit, rates, biology, fishery, areas).ssb)
        recruits = xp.where(cohorts.start_on_curve > 0, xp.maximum(steady, LEAST_SHARE * recruits), recruits)
    if cohorts.start_shift is not None:
        recruits = recruits * xp.exp(cohorts.start_shift)
    steady_numbers, catch = xp.repeat(recruits, sexes)[:, None] * per_recruit, None
    if rates is not None:
        catch = step_at_rates(steady_numbers, rates, biology, catches.in_units(fishery), areas).catch
    factors = xp.exp(recruitment.log_factors(parameters)[:, : per_recruit.shape[1]])[:, ::-1]
    numbers = steady_numbers * xp.repeat(factors, sexes, 0)
    if first_age == 0:
        ssb = unfished_ssb(numbers, biology)
        born = in_groups(curve.expected(ssb) * factors[:, 0], biology.sex_ratio)
        numbers = xp.concatenate([born[:, None], numbers[:, 1:]], 1)
    return numbers, catch
