"""An imported run: its fit against Stock Synthesis's, and its cost with more years and fleets."""

import os
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import median
from time import process_time

import jax
import numpy as np
import pandas as pd

import scal
from benchmarks.processes import run_process
from scal.data.readers.stock_synthesis.report import Report
from scal.data.readers.stock_synthesis.run import read_run
from scal.fitting.objective import Objective

REPEATS = 5
FACTOR = 4


def default_run() -> Path:
    shared = os.environ.get("SCAL_TEST_DATA", Path(__file__).resolve().parents[2] / "shared")
    return Path(shared, "data", "ss3", "salb-2026", "S05")


def against_stock_synthesis(run: Path) -> dict[str, float]:
    """Whole processes that start from the control file and give standard errors. `SS3` names the peer."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        scal.import_runs(run, folder / "study", estimates=False)
        command = [sys.executable, "-m", "scal_cli", "fit", folder / "study", "--out", folder / "fit"]
        first, *warm = (
            run_process(command, {"SCAL_CACHE": str(folder / "cache")}) for _ in range(1 + REPEATS)
        )
        fit, seconds = scal.load_fit(folder / "fit"), median(own.seconds for own in warm)
        results = {
            "objective, scal": fit.nll,
            "gradients, the Hessian's included": fit.evaluations,
            "whole process, scal, first use (s)": first.seconds,
            "whole process, scal, warm cache (s)": seconds,
            "peak memory, scal, first use (MB)": first.peak_megabytes,
            "peak memory, scal, warm cache (MB)": max(own.peak_megabytes for own in warm),
        }
        if not (named := os.environ.get("SS3")):
            print("  SS3 names no Stock Synthesis executable, so only scal is timed.")
            return results
        if not (executable := shutil.which(named)):
            raise SystemExit(f"SS3 is {named}, which is not an executable.")
        peer = run_process([Path(executable).absolute()], folder=_copy_inputs(run, folder / "peer"))
        if (report := read_run(folder / "peer").report) is None:
            raise SystemExit(f"{named} wrote no report.")
    _check_same(fit, report)
    return results | {
        "objective, Stock Synthesis": report.likelihoods["total"],
        "whole process, Stock Synthesis (s)": peer.seconds,
        "peak memory, Stock Synthesis (MB)": peer.peak_megabytes,
        "RATIO times as fast, warm cache": peer.seconds / seconds,
        "RATIO times as fast, first use": peer.seconds / first.seconds,
    }


def _copy_inputs(run: Path, folder: Path) -> Path:
    starter = read_run(run, estimates=False).starter
    if starter.starts_from_estimates:
        raise SystemExit(f"{run}: starter.ss starts from the .par file. Set it to use the control file.")
    names = ("starter.ss", "forecast.ss", "wtatage.ss", starter.data_file.value, starter.control_file.value)
    folder.mkdir()
    for name in names:
        for file in run.iterdir():
            if file.name.lower() == name.lower():
                shutil.copyfile(file, folder / name)
    return folder


def _check_same(fit: scal.Fit, report: Report) -> None:
    theirs = np.array([(own.value, own.standard_error) for own in report.ssb.values()])
    gaps = np.abs(fit.timeseries[["ssb", "ssb_se"]].to_numpy() / theirs - 1).max(0)
    if not (gaps < [0.01, 0.02]).all():
        raise SystemExit(
            f"The two sides disagree by {gaps[0]:.1%} in SSB and {gaps[1]:.1%} in its standard error. The "
            f"objectives are {fit.nll:.4f} in scal and {report.likelihoods['total']:g} in Stock Synthesis."
        )


def scaling(run: Path) -> dict[str, float]:
    """The processor time and the memory of one gradient, with the run's years or its fleets repeated."""
    with tempfile.TemporaryDirectory() as folder:
        study = scal.import_runs(run, folder, estimates=False).study
        tables = scal.load_tables(study)
    cases = {
        "base": (study, tables),
        f"{FACTOR} x years": _more_years(study, tables),
        f"{FACTOR} x fleets": _more_fleets(study, tables),
    }
    results = {}
    for label, case in cases.items():
        model = scal.build_model(*case)
        objective, start, seconds = Objective(model), model.parameters.start[model.parameters.free], []
        for _ in range(200):
            began = process_time()
            objective(start)
            seconds.append(process_time() - began)
        working = objective._program.memory_analysis().temp_size_in_bytes  # type: ignore[attr-defined]
        held = sum(leaf.nbytes for leaf in jax.tree.leaves(model.parts))
        measures = {"one gradient (ms)": 1000 * median(seconds), "its memory (MB)": (working + held) / 1e6}
        results[f"{label}: parameters"] = float(len(start))
        for name, value in measures.items():
            results[f"{label}: {name}"] = value
            if label != "base":
                results[f"RATIO {label}: {name.partition(' (')[0]}"] = value / results[f"base: {name}"]
    return results


def _more_years(study: scal.Study, tables: scal.Tables) -> tuple[scal.Study, scal.Tables]:
    """Earlier copies of the history, with a deviation in every year."""
    first, years = study.model.first_year, study.model.last_year - study.model.first_year + 1
    earliest = first - (FACTOR - 1) * years
    changes = {"model.first_year": earliest, "model.start_values": {}, "model.fixed_values": {}}
    changes |= {"stocks.*.residual_years.0": earliest, "stocks.*.recruitment.early_years": None}
    repeated = {
        name: pd.concat([own.assign(year=own["year"] - n * years) for n in range(FACTOR)], ignore_index=True)
        for name, own in tables.present.items()
        if name != "biology"
    }
    return study.with_changes(changes), replace(tables, **repeated)


def _more_fleets(study: scal.Study, tables: scal.Tables) -> tuple[scal.Study, scal.Tables]:
    """Copies of each fleet, which share its catch, and have its samples and their own selectivity."""
    settings, endings = study.model_dump(exclude_unset=True), ["", *(f"_{n}" for n in range(1, FACTOR))]
    for name in study.fleets:
        for ending in endings[1:]:
            settings["fleets"][name + ending] = settings["fleets"][name]
            settings["estimate"] |= {
                key.replace(name, name + ending, 1): entry
                for key, entry in settings["estimate"].items()
                if key.startswith(f"fleets.{name}.")
            }
    repeated = {}
    for name, own in tables.present.items():
        if "fleet" in own:
            fished = own[own["fleet"].isin(list(study.fleets))]
            copies = [fished.assign(fleet=fished["fleet"] + ending) for ending in endings[1:]]
            repeated[name] = pd.concat([own, *copies], ignore_index=True)
    repeated["catch"]["catch"] /= FACTOR
    return scal.Study.from_settings(settings), replace(tables, **repeated)
