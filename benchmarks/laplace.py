"""Random recruitment by the Laplace approximation: against TMB, and at ten times the random effects."""

import pickle
import sys
import tempfile
from pathlib import Path
from statistics import median

import scal
from benchmarks.fits import check_same
from benchmarks.processes import run_process
from benchmarks.scaling import CLASSES, FLEETS, YEARS, simulated_model
from benchmarks.tmb import run_peer, write_input

CHANGES = {"model.random": ["recruitment"], "estimate": {"stocks.east.sigma_r": {}}}
FLAGS = ["--set", 'model.random=["recruitment"]', "--set", 'estimate={"stocks.east.sigma_r"={}}']
FIT_STORED = """
import pickle, sys, scal
fit = scal.fit_model(scal.build_model(*pickle.loads(open(sys.argv[1], "rb").read())))
print(fit.random.sum(), fit.evaluations) if fit.converged else sys.exit(fit.reason)
"""


def against_tmb(data: str | None, build: Path) -> dict[str, float]:
    """Whole processes with standard errors. scal's is timed on first use, before and after TMB's."""
    study = scal.load_study("ebft", data=data, changes=CHANGES)
    model = scal.build_model(study, scal.load_tables(study))
    command = [sys.executable, "-m", "scal_cli", "fit", "ebft", *FLAGS, *(["--data", data] if data else [])]
    with tempfile.TemporaryDirectory() as folder:
        runs = [run_process([*command, "--out", Path(folder, "0")], {"SCAL_CACHE": f"{folder}/cache-0"})]
        peer, (answer,) = run_peer(build, write_input(build / "laplace.R", [(model, model.parameters.start)]))
        runs.append(run_process([*command, "--out", Path(folder, "1")], {"SCAL_CACHE": f"{folder}/cache-1"}))
        fit = scal.load_fit(Path(folder, "1"))
        check_same(fit, fit.nll, answer)
    seconds = median(run.seconds for run in runs)
    return {
        "objective, scal": fit.nll,
        "objective, TMB": answer.nll,
        "gradients": fit.evaluations,
        "whole process, scal, first use (s)": seconds,
        "whole process, TMB, already compiled (s)": peer.seconds,
        "RATIO times as fast as TMB": peer.seconds / seconds,
        "peak memory, scal (MB)": max(run.peak_megabytes for run in runs),
        "peak memory, TMB (MB)": peer.peak_megabytes,
    }


def scaling() -> dict[str, float]:
    """Ten times the years give ten times the random effects, and a gradient that costs more too."""
    results, runs = dict[str, float](), []
    for label, years in (("base", YEARS), ("10 x years", 10 * YEARS)):
        model = simulated_model(years, FLEETS, CLASSES)
        with tempfile.TemporaryDirectory() as folder:
            stored = Path(folder, "model.pickle")
            stored.write_bytes(pickle.dumps((model.study.with_changes(CHANGES), model.tables)))
            runs.append(
                run := run_process([sys.executable, "-c", FIT_STORED, stored], {"SCAL_CACHE": folder})
            )
        effects, gradients = map(float, run.output.split())
        results |= {f"{label}: random effects": effects, f"{label}: gradients": gradients}
        results |= {f"{label}: process (s)": run.seconds, f"{label}: peak memory (MB)": run.peak_megabytes}
    return results | {
        "RATIO time": runs[1].seconds / runs[0].seconds,
        "RATIO peak memory": runs[1].peak_megabytes / runs[0].peak_megabytes,
    }
