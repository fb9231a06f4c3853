"""Whole studies on first use, and one compiled fit, beside an earlier release."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter, sleep

import psutil

from benchmarks.processes import run_process

RELEASE = "8fd01b3"
STUDIES = ("ebft", "abft", "sbt")
CHECKOUT = Path(__file__).resolve().parents[1]
SECONDS_BETWEEN_SAMPLES = 0.2
TURNS = 3
# Importing scal has set this for the present process, and each side must set its own.
UNSET = ["env", "-u", "XLA_FLAGS"]
# It uses only what both sides have, and prints the objective and then each fit's seconds.
COMPILED_FITS = """
import sys, time, scal
study = scal.load_study("ebft", data=sys.argv[1] or None)
model = scal.build_model(study, scal.load_tables(study))
print(scal.fit_model(model).nll)
for _ in range(7):
    began = time.perf_counter()
    scal.fit_model(model).standard_errors
    print(time.perf_counter() - began)
"""


def against_release(
    release: Path | None, data: str | None, studies: tuple[str, ...] = STUDIES
) -> dict[str, float]:
    """Each side runs its own bundled studies once, with an empty cache. `data` is for the compiled fit."""
    results = {}
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        sides = {
            "release": release.resolve() if release else _extracted(scratch / "release"),
            "now": CHECKOUT,
        }
        for source in sides.values():
            # As an installation would, so that neither side's time includes Python's own compilation.
            run_process([sys.executable, "-m", "compileall", "-q", *source.glob("[cps]*/")])
        for study in studies:
            for side, source in sides.items():
                print(f"Running {study}: {side}...", flush=True)
                seconds, megabytes = _first_use(study, source, scratch / f"{study}-{side}")
                results[f"{study}, {side} (s)"] = seconds
                results[f"{study}, {side}, peak memory of all processes (MB)"] = megabytes
            results[f"RATIO {study} over the release"] = seconds / results[f"{study}, release (s)"]
        return results | _compiled_fits(sides, data, scratch)


def _extracted(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"This checkout does not hold release {RELEASE}. Give a copy with --release FOLDER.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def _first_use(study: str, source: Path, folder: Path) -> tuple[float, float]:
    """The seconds of `scal run`, and the most megabytes that its processes held at one time."""
    folder.mkdir()
    environment = os.environ | {"PYTHONPATH": str(source), "SCAL_CACHE": str(folder / "cache")}
    command, peak = [*UNSET, sys.executable, "-m", "scal_cli", "run", study], 0
    with (folder / "log").open("wb") as log:
        began = perf_counter()
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        while process.poll() is None:
            peak = max(peak, _resident_bytes(process))
            sleep(SECONDS_BETWEEN_SAMPLES)
        seconds = perf_counter() - began
    if process.returncode:
        raise SystemExit(f"scal run {study} failed in {source}:\n{(folder / 'log').read_text()}")
    return seconds, peak / 1e6


def _resident_bytes(process: psutil.Process) -> int:
    """A library that several processes share is counted for each."""
    try:
        return sum(own.memory_info().rss for own in (process, *process.children(recursive=True)))
    except psutil.NoSuchProcess:
        return 0


def _compiled_fits(sides: dict[str, Path], data: str | None, scratch: Path) -> dict[str, float]:
    """The sides take turns, so that a change in the machine's load meets both."""
    command = [*UNSET, sys.executable, "-c", COMPILED_FITS, Path(data).resolve() if data else ""]
    objectives, seconds = {}, dict[str, list[float]]()
    for side, source in TURNS * list(sides.items()):
        environment = {"PYTHONPATH": str(source), "SCAL_CACHE": str(scratch / f"cache-{side}")}
        objectives[side], *times = map(float, run_process(command, environment, scratch).output.split())
        seconds.setdefault(side, []).extend(times)
    if abs(objectives["now"] - objectives["release"]) > 1e-3:
        raise SystemExit(f"The two sides reach different objectives: {objectives}.")
    results = {f"compiled fit, {side} (s)": median(own) for side, own in seconds.items()}
    return results | {
        "RATIO compiled fit over the release": median(seconds["now"]) / median(seconds["release"])
    }
