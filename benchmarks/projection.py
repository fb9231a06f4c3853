"""The closed loop against NumPy, at scale, and in float32.

python -m benchmarks.projection [--device gpu] [--oms DIR] [against_numpy] [at_scale] [float32_error]
"""

import argparse
import json
import sys
import tempfile
import timeit
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import scal
from benchmarks.numpy_loop import NumpyLoop
from benchmarks.processes import run_process
from conditioning import OperatingModels, condition, load_operating_models
from projections import project
from projections.performance.statistics import parse_statistics
from projections.runner.jobs import make_jobs, run_jobs
from projections.runner.work import divide_work
from projections.setup.candidates import named_candidate
from projections.setup.plan import make_plan
from projections.simulation.draws import Identity, normal_draws
from scal.execution import SerialExecutor, ThreadExecutor

PROCEDURE = "CMP2_30000"
SIMULATIONS = 40_000
NUMPY_BLOCKS = (1000, 2500, 5000, 10_000)
REPEATS = 5
TURNS = 25


def reference_case(oms: OperatingModels | None = None) -> OperatingModels:
    return (oms or condition("ebft", sets="RC")).select(["RC"])


def against_numpy(oms: OperatingModels | None = None, device: str = "cpu") -> dict[str, float]:
    """Draws, loop and each simulation's statistics, on both sides. NumPy has its best block size."""
    study, oms = scal.load_study("ebft", changes={"projection.simulations": SIMULATIONS}), reference_case(oms)
    plan, candidate = make_plan(study, oms, ["annual"]), named_candidate(study, PROCEDURE)
    statistics = parse_statistics(study.projection.statistics, plan.axes, list(plan.timetables.values()))
    works, followed = (divide_work(plan, device, series) for series in (False, True))
    jobs, followed_jobs = (make_jobs(plan, one, candidate, statistics) for one in (works, followed))
    began = perf_counter()
    ours = run_jobs(plan, works, jobs, None)
    first_call = perf_counter() - began
    series = run_jobs(plan, followed, followed_jobs, None)

    one = oms.dataset.isel(om=0, draw=0, stock=0, area=0, regime=0)
    peer, threads = NumpyLoop(one, study.projection, candidate.procedure), ThreadExecutor().threads
    theirs = peer.run(_same_draws(plan, 2000))
    pairs = [
        (ours["statistic"][0], theirs["statistic"]),
        *((series[name][0, 0], theirs[name]) for name in ("ssb", "catch")),
    ]
    difference = max(np.max(np.abs(a[..., :2000] - b) / np.maximum(np.abs(b), 1)) for a, b in pairs)
    if not difference < 1e-5:
        raise SystemExit(f"The compiled loop and the NumPy one differ by {difference:.2g}.")

    def in_numpy(block: int, workers: int) -> None:
        def run(seed: int) -> np.ndarray:
            return peer.run(peer.draws(np.random.default_rng(seed), block))["statistic"]

        with ThreadPoolExecutor(workers) as pool:
            np.concatenate(list(pool.map(run, range(SIMULATIONS // block))), 1)

    best = {n: min(NUMPY_BLOCKS, key=lambda block, n=n: _time(in_numpy, block, n)) for n in {1, threads}}
    numpy_seconds, threaded, seconds, alone, with_series = _in_turns(
        lambda: in_numpy(best[1], 1),
        lambda: in_numpy(best[threads], threads),
        lambda: run_jobs(plan, works, jobs, None),
        lambda: run_jobs(plan, works, jobs, SerialExecutor()),
        lambda: run_jobs(plan, followed, followed_jobs, None),
    )
    return {
        "simulations": SIMULATIONS,
        "threads": threads,
        "first_call_seconds": first_call,
        "seconds": seconds,
        "one_thread_seconds": alone,
        "seconds_keeping_ten_series": with_series,
        "numpy_seconds": numpy_seconds,
        "threaded_numpy_seconds": threaded,
        "ratio": numpy_seconds / seconds,
        "ratio_on_one_thread": numpy_seconds / alone,
        "ratio_to_threaded_numpy": threaded / seconds,
        "million_simulation_years_a_second": SIMULATIONS * study.projection.years / seconds / 1e6,
        "largest_relative_difference": float(difference),
    }


def at_scale(oms: OperatingModels | None = None, device: str = "cpu") -> dict[str, float]:
    """`scal project` as a whole process, for up to a million simulations, starting with nothing compiled."""
    results = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        reference_case(oms).save(folder / "oms")
        for label, count in (
            ("cold", 250_000),
            ("250000", 250_000),
            ("500000", 500_000),
            ("million", 1_000_000),
        ):
            command = [sys.executable, "-m", "scal_cli", "project", "ebft", "--oms", folder / "oms"]
            command += ["--out", folder / label, "--procedure", PROCEDURE, "--device", device]
            command += ["--set", f"projection.simulations={count}"]
            finished = run_process(command, {"SCAL_CACHE": str(folder / "cache")})
            results |= {
                f"{label}_seconds": finished.seconds,
                f"{label}_peak_megabytes": finished.peak_megabytes,
            }
        results["million_stored_megabytes"] = (folder / "million" / "projections.nc").stat().st_size / 1e6
    # In linear time, a further simulation costs the same at every size.
    early = (results["500000_seconds"] - results["250000_seconds"]) / 0.25
    late = (results["million_seconds"] - results["500000_seconds"]) / 0.5
    return results | {"seconds_a_million_early": early, "seconds_a_million_late": late}


def float32_error(oms: OperatingModels | None = None, device: str = "cpu") -> dict[str, float]:
    """Relative errors over all of the study's OMs and procedures, against float64 with the same draws."""
    study, oms = scal.load_study("ebft"), oms or condition("ebft")
    studies = [study, study.with_changes({"projection.precision": "float32"})]
    double, single = (project(one, oms, device=device) for one in studies)

    def errors(name: str, measure: str) -> np.ndarray:
        exact, rounded = (run.dataset[name].sel(measure=measure).values for run in (double, single))
        return np.abs(rounded - exact) / np.maximum(np.abs(exact), 1)

    measures = ("SSB_final east", "AvC east")
    simulations = np.array([errors("statistic", measure) for measure in measures])
    large = [one.with_changes({"projection.simulations": SIMULATIONS}) for one in studies]
    seconds = [
        _time(lambda one: project(one, reference_case(oms), PROCEDURE, device=device), one) for one in large
    ]
    return {
        "median_error_of_a_simulation": float(np.median(simulations)),
        "largest_error_of_a_simulation": float(simulations.max()),
        "largest_error_of_a_quantile": float(
            max(errors("statistic_quantiles", one).max() for one in measures)
        ),
        "speed_over_float64": seconds[0] / seconds[1],
    }


def _same_draws(plan: Any, size: int) -> dict[str, np.ndarray]:
    layout, years = plan.axes, len(plan.axes.years)
    identity = Identity(np.uint32([plan.settings.seed]), plan.streams[:1], np.arange(size, dtype=np.uint32))

    def draws(purpose: str, names: tuple[str, ...], count: int) -> np.ndarray:
        return np.asarray(normal_draws(identity, [f"{purpose}: {name}" for name in names], count))

    return {
        "start": draws("start", layout.stocks, len(layout.start_error_ages))[:, 0],
        "recruitment": draws("recruitment", layout.stocks, years + 1)[1:, 0],
        "index": draws("index", layout.indices, years),
    }


def _in_turns(*sides: Callable[[], Any]) -> list[float]:
    """Each side's median time. They take turns, so that a change in the machine's load meets them all."""
    return np.median([[timeit.timeit(side, number=1) for side in sides] for _ in range(TURNS)], 0).tolist()


def _time(function: Callable[..., Any], *arguments: Any) -> float:
    return min(timeit.repeat(lambda: function(*arguments), number=1, repeat=REPEATS))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (against_numpy, at_scale, float32_error)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default, all")
    parser.add_argument("--device", default="cpu", choices=["cpu", "gpu", "auto"])
    parser.add_argument("--oms", help="stored OMs of ebft, to save conditioning them")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    models = load_operating_models(options.oms) if options.oms else condition("ebft")
    for name in options.parts or parts:
        print(name, json.dumps(parts[name](models, options.device), indent=2), flush=True)
