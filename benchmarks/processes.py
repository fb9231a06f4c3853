"""Timing whole processes, with their peak memory (Linux and macOS)."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

# A child's peak memory starts from its parent's, so a small process stands between the two.
LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
status = subprocess.call(sys.argv[1:])
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(f"\\n{time.perf_counter() - began} {peak}", file=sys.stderr)
sys.exit(status)
"""


class Finished(NamedTuple):
    seconds: float
    peak_megabytes: float
    output: str


def run_process(
    command: Sequence[object], environment: Mapping[str, str] | None = None, folder: Path | None = None
) -> Finished:
    launched = [sys.executable, "-S", "-c", LAUNCHER, *map(str, command)]
    process = subprocess.run(
        launched, capture_output=True, text=True, cwd=folder, env={**os.environ, **(environment or {})}
    )
    if process.returncode:
        raise SystemExit(f"{command[0]} failed with status {process.returncode}:\n{process.stderr}")
    seconds, peak = map(float, process.stderr.splitlines()[-1].split())
    return Finished(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), process.stdout)
