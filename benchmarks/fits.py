"""The Reference Case and a grid of 100 cells, in scal and in TMB."""

import json
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np

import scal
from benchmarks.grid_cells import FACTORS, run_grid
from benchmarks.processes import run_process
from benchmarks.tmb import Answer, run_peer, write_input
from scal.execution import open_executor
from scal.execution.threads import available_cores

REPEATS = 5


def reference_case(data: str | None, build: Path) -> dict[str, float]:
    """The fit with standard errors once compiled, and whole processes, each as the median of several."""
    study = scal.load_study("ebft", data=data)
    model = scal.build_model(study, scal.load_tables(study))
    input_file = write_input(build / "reference-case.R", [(model, model.parameters.start)])

    def fit_seconds() -> float:
        began = perf_counter()
        fit = scal.fit_model(model)
        fit.standard_errors  # noqa: B018  (calculated on first use)
        return perf_counter() - began

    fit = scal.fit_model(model)
    command = [sys.executable, "-m", "scal_cli", "fit", "ebft", *(["--data", data] if data else [])]
    compiled, cold, warm, peer = [], [], [], []
    # The two sides take turns, so that a change in the machine's load meets both.
    for _ in range(REPEATS):
        compiled.append(fit_seconds())
        with tempfile.TemporaryDirectory() as folder:
            cache = {"SCAL_CACHE": str(Path(folder, "cache"))}
            cold.append(run_process([*command, "--out", Path(folder, "cold")], cache))
            warm.append(run_process([*command, "--out", Path(folder, "warm")], cache))
            stored_nll = json.loads(Path(folder, "warm", "summary.json").read_text())["nll"]
        peer.append(run_peer(build, input_file))
        check_same(fit, stored_nll, peer[-1][1][0])

    peer_fit = median(answers[0].seconds for _, answers in peer)
    peer_process = median(finished.seconds for finished, _ in peer)
    cold_seconds, warm_seconds = (median(run.seconds for run in runs) for runs in (cold, warm))
    return {
        "objective, scal": fit.nll,
        "objective, TMB": peer[0][1][0].nll,
        "gradients, the Hessian's included": fit.evaluations,
        "fit and standard errors, scal once compiled (s)": median(compiled),
        "tape, fit and standard errors, TMB (s)": peer_fit,
        "RATIO times as fast as TMB, once compiled": peer_fit / median(compiled),
        "whole process, scal, first use (s)": cold_seconds,
        "whole process, scal, warm cache (s)": warm_seconds,
        "whole process, TMB, already compiled (s)": peer_process,
        "RATIO first use over TMB's process": cold_seconds / peer_process,
        "RATIO warm cache over TMB's process": warm_seconds / peer_process,
        "peak memory, scal, first use (MB)": max(run.peak_megabytes for run in cold),
        "peak memory, scal, warm cache (MB)": max(run.peak_megabytes for run in warm),
        "peak memory, TMB (MB)": max(finished.peak_megabytes for finished, _ in peer),
    }


def check_same(fit: scal.Fit, stored_nll: float, answer: Answer) -> None:
    last = fit.timeseries.iloc[-1]
    same = (
        max(abs(fit.nll - answer.nll), abs(stored_nll - answer.nll)) < 1e-3
        and abs(last["ssb"] / answer.last_ssb - 1) < 1e-3
        and abs(last["ssb_se"] / answer.last_ssb_se - 1) < 1e-2
    )
    if not same:
        raise SystemExit(
            f"The two sides disagree: scal has {fit.nll} and SSB {last['ssb']}; TMB has {answer}."
        )


def grid(data: str | None, build: Path) -> dict[str, float]:
    """Each side has every core, and the same start for each cell. Both calculate standard errors."""
    cores = available_cores()
    with open_executor(workers=cores) as executor:
        first, *later = (run_grid(executor, data) for _ in range(4))
    seconds = median(run.seconds for run in later)

    study = scal.load_study("ebft", data=data)
    tables = scal.load_tables(study)
    changes = [
        {factor["key"]: cell[name] for name, factor in FACTORS.items()} for _, cell in first.cells.iterrows()
    ]
    cases = [
        (scal.build_model(study.with_changes(own), tables), start)
        for own, start in zip(changes, first.starts, strict=True)
    ]
    inputs = [write_input(build / f"grid-{core}.R", cases[core::cores]) for core in range(cores)]
    with ThreadPoolExecutor(cores) as threads:
        peers = list(threads.map(lambda input_file: run_peer(build, input_file), inputs))
    peer_nll = np.empty(len(cases))
    for core, (_, answers) in enumerate(peers):
        peer_nll[core::cores] = [answer.nll for answer in answers]
    # R's start-up is left out, as the workers' is.
    peer_seconds = max(sum(answer.seconds for answer in answers) for _, answers in peers)
    difference = first.cells["nll"].to_numpy() - peer_nll
    return {
        "cores": cores,
        "cells that converged in scal": first.cells["converged"].sum(),
        "cells with the same objective, within 0.001": (np.abs(difference) < 1e-3).sum(),
        "cells where scal's optimum is better": (difference <= -1e-3).sum(),
        "cells where TMB's optimum is better": (difference >= 1e-3).sum(),
        "scal, with the workers' start-up (s)": first.seconds,
        "scal, once compiled (s)": seconds,
        "TMB (s)": peer_seconds,
        "RATIO times as fast as TMB, once compiled": peer_seconds / seconds,
    }
