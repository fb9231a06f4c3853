"""Measure every speed ratio in one run, checking that both sides reach the same answers.

python -m benchmarks [--data PATH] [--run FOLDER] [--release FOLDER] [PART ...]
"""

import argparse
import os
import platform
from collections.abc import Callable
from pathlib import Path

import jax

from benchmarks import fits, laplace, projection, refits, scaling, studies, synthesis, tmb
from scal.storage import write_json

PARTS = (
    "fit",
    "grid",
    "refits",
    "scaling",
    "synthesis",
    "synthesis-scaling",
    "projection",
    "million",
    "float32",
    "studies",
)
# TMB takes a quarter of an hour over the first, and scal some minutes over the second.
OPTIONAL_PARTS = ("laplace", "laplace-scaling")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__.splitlines()[0])
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"any of {', '.join(PARTS)}, which are the default; or {' or '.join(OPTIONAL_PARTS)}",
    )
    parser.add_argument("--data", help="real ebft tables for the fits; by default the lengths are simulated")
    parser.add_argument(
        "--run",
        type=Path,
        default=synthesis.default_run(),
        help="a Stock Synthesis run to import; its own program is timed too if SS3 names the executable",
    )
    parser.add_argument(
        "--release",
        type=Path,
        help=f"a copy of the release for the studies; by default {studies.RELEASE}, from git",
    )
    parser.add_argument("--device", default="cpu", choices=["cpu", "gpu"], help="for the projections")
    parser.add_argument(
        "--out", type=Path, default=Path("build", "benchmarks"), help="for TMB and results.json"
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - {*PARTS, *OPTIONAL_PARTS}:
        parser.error(f"there is no part {unknown.pop()}")
    chosen, folder = options.parts or PARTS, options.out.resolve()
    if not (options.parts or options.run.is_dir()):
        print("There is no Stock Synthesis run, so its parts are left out. Give one with --run.")
        chosen = [name for name in chosen if not name.startswith("synthesis")]

    setting = f"Python {platform.python_version()}, jax {jax.__version__}, {os.cpu_count()} cores"
    print(f"{setting}. Data are simulated, but for any given with --data and the Stock Synthesis run.")
    if {"fit", "grid", "refits", "laplace"} & set(chosen):
        print("Compiling the TMB peer, which is not timed...", flush=True)
        tmb.compile_peer(folder)
    parts: dict[str, Callable[[], dict[str, float]]] = {
        "fit": lambda: fits.reference_case(options.data, folder),
        "grid": lambda: fits.grid(options.data, folder),
        "refits": lambda: refits.against_tmb(options.data, folder),
        "scaling": scaling.scaling,
        "laplace": lambda: laplace.against_tmb(options.data, folder),
        "laplace-scaling": laplace.scaling,
        "synthesis": lambda: synthesis.against_stock_synthesis(options.run),
        "synthesis-scaling": lambda: synthesis.scaling(options.run),
        "projection": lambda: projection.against_numpy(device=options.device),
        "million": lambda: projection.at_scale(device=options.device),
        "float32": lambda: projection.float32_error(device=options.device),
        "studies": lambda: studies.against_release(options.release, options.data),
    }
    results = {}
    for name in chosen:
        print(f"\n{name}", flush=True)
        results[name] = parts[name]()
        for label, value in results[name].items():
            print(f"  {label.replace('_', ' '):<56}{value:>12.7g}")
        write_json({"setting": setting, "data": options.data} | results, folder / "results.json")


if __name__ == "__main__":
    main()
