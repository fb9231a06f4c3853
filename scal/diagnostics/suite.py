"""Running a choice of diagnostics on one fit."""

from collections.abc import Callable, Iterable
from functools import cache

from scal.diagnostics.aspm import aspm
from scal.diagnostics.francis import francis
from scal.diagnostics.hindcast import hindcast
from scal.diagnostics.jitter import jitter
from scal.diagnostics.osa import osa
from scal.diagnostics.profile import profile
from scal.diagnostics.profiled import profiled_quantities
from scal.diagnostics.refits import Runner, require_sound
from scal.diagnostics.results import Diagnostics, Finding, chosen_diagnostics
from scal.diagnostics.retrospective import fit_peels, retrospective
from scal.diagnostics.runs import runs
from scal.diagnostics.self_test import FEWEST_REPLICATES, self_test
from scal.diagnostics.sensitivity import sensitivity
from scal.errors import InputError
from scal.execution import Executor, Progress, SerialExecutor
from scal.fitting import Fit
from scal.fitting.run import JITTER_SD
from scal.storage import provenance

REPLICATES = 200
FEWEST_YEARS = 3


def diagnose(
    fit: Fit,
    only: str | Iterable[str] | None = None,
    *,
    skip: str | Iterable[str] | None = None,
    jitters: int = 50,
    jitter_sd: float = JITTER_SD,
    peels: int = 5,
    profiles: str | Iterable[str] | None = None,
    points: int = 13,
    replicates: int | None = None,
    index_sd: float | None = None,
    sample_size: float | None = None,
    new_recruitment: bool = False,
    seed: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    on_finding: Callable[[Diagnostics], None] | None = None,
) -> Diagnostics:
    """Run the diagnostics named in `only`; by default all, the self-test only if `replicates` is given.

    docs/diagnostics.md explains the options. The seed is by default the study's. Results do not depend on the
    executor. `on_finding` is given each diagnostic as it ends, so that a long run can be saved as it goes.
    """
    names = chosen_diagnostics(only, skip, with_self_test=replicates is not None, with_profile=bool(profiles))
    model = require_sound(fit, "diagnosed")
    count = REPLICATES if replicates is None else replicates
    start = model.study.projection.seed if seed is None else seed
    least = {"jitters": (jitters, 1), "peels": (peels, 1), "points": (points, 3), "seed": (start, 0)}
    least["replicates"] = (count, FEWEST_REPLICATES)
    for name, (value, lowest) in least.items():
        if value < lowest:
            raise InputError(f"--{name} is {value}, and must be {lowest} or more.")
    for name, size in {"jitter-sd": jitter_sd, "index-sd": index_sd, "sample-size": sample_size}.items():
        if size is not None and not 0 < size < float("inf"):
            raise InputError(f"--{name} is {size}, and must be a number above 0.")
    if {"retrospective", "hindcast"} & set(names):
        fished = model.axes.years[model.population.catches.annual.any(1)][0]
        most = int(model.axes.years[-1] - max(fished, model.axes.years[FEWEST_YEARS - 1]))
        if peels > most:
            raise InputError(f"--peels is {peels}, but the model has years for only {most}. Lower it.")
    requests = [profiles] if isinstance(profiles, str) else list(profiles or ["K"])
    quantities = profiled_quantities(fit, requests) if "profile" in names else []

    runner = Runner(executor or SerialExecutor(), progress)
    peeled = cache(lambda: fit_peels(fit, peels, runner))
    parts: dict[str, Callable[[], Finding]] = {
        "jitter": lambda: jitter(fit, jitters, jitter_sd, start, runner),
        "retrospective": lambda: retrospective(fit, peeled()),
        "hindcast": lambda: hindcast(fit, peeled()),
        "profile": lambda: profile(fit, quantities, points, runner),
        "runs": lambda: runs(fit),
        "osa": lambda: osa(fit, start),
        "francis": lambda: francis(fit),
        "aspm": lambda: aspm(fit, runner),
        "sensitivity": lambda: sensitivity(fit, runner),
        "self_test": lambda: self_test(fit, count, start, runner, index_sd, sample_size, new_recruitment),
    }
    findings, origin = {}, provenance(model.study, model.tables) | {"nll": fit.nll}
    for name in names:
        findings[name] = parts[name]()
        if on_finding:
            on_finding(Diagnostics({name: findings[name]}, origin))
    return Diagnostics(findings, origin)
