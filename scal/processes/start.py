"""The numbers in the first year."""

import numpy as np
from jaxtyping import Float

from scal.arrays import AnyArray, namespace
from scal.dynamics.equilibrium import survivorship
from scal.parameters import LOG, LOGIT, Parameter, ParameterBlock, Parameters
from scal.processes.axes import Axes
from scal.settings.study import Study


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
