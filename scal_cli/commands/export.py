"""`scal export`."""

import json
import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from scal.errors import ConvergenceError, InputError
from scal_cli.common import note_simulated, output_folder, say


class Format(StrEnum):
    admb = "admb"
    slick = "slick"


def export(
    results: Annotated[
        Path, typer.Argument(metavar="DIR", help="The results of scal fit, scal project or scal run.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="DIR", help="The folder for the files.", show_default="DIR, or DIR/slick"
        ),
    ] = None,
    name: Annotated[str, typer.Option("--name", help="The files' name, as in NAME.par.")] = "scal",
    layout: Annotated[
        Format | None,
        typer.Option(
            "--format", help="admb for a fit, slick for projections.", show_default="admb, given a fit"
        ),
    ] = None,
    om_set: Annotated[
        str | None,
        typer.Option(
            "--om-set", metavar="NAME", help="The set of OMs for Slick.", show_default="the reference set"
        ),
    ] = None,
) -> None:
    """Write a fit in AD Model Builder's .par, .std and .cor layouts, or projections as Slick's arrays."""
    from scal.folders import FIT, PROJECTIONS

    projected = (results.is_dir() or results.name == PROJECTIONS.file) and PROJECTIONS.find(
        results
    ) is not None
    fitted = results.name != PROJECTIONS.file and FIT.find(results) is not None
    if layout is Format.slick or (layout is None and (om_set or (projected and not fitted))):
        _export_slick(results.parent if results.is_file() else results, out, om_set)
        return
    if om_set:
        raise InputError("--om-set is for --format slick. Leave it out.")
    _export_admb(results, out, name)
    if projected and layout is None:
        say("To export the projections for Slick, add --format slick.")


def _export_slick(results: Path, out: Path | None, om_set: str | None) -> None:
    from scal_report.results import load_results
    from scal_report.slick import SCRIPT, export_slick

    stored = load_results(results, ("oms", "projections"))
    folder = output_folder(out or results / "slick", "")
    note_simulated(stored.simulated)
    arrays = export_slick(stored, out=folder, om_set=om_set)
    for chart, array in arrays.items():
        say(f"{chart}: {', '.join(f'{axis} {size:,}' for axis, size in array.sizes.items())}")
    say(
        f'\nIn R: source("{(folder / SCRIPT).as_posix()}", chdir = TRUE); Slick::App(slick = slick)',
        bold=True,
    )


def _export_admb(results: Path, out: Path | None, name: str) -> None:
    from scal.admb import export_admb
    from scal.fitting import load_fit

    if not re.fullmatch(r"\w[\w.-]*", name):
        raise InputError(
            f'--name "{name}": use letters, digits, "_", "-" and ".". Choose the folder with --out.'
        )
    fit = load_fit(results)
    folder = output_folder(out or (results if results.is_dir() else results.parent), name)
    written = export_admb(fit, folder, name)
    note_simulated(json.loads(fit.dataset.attrs["simulated"]))
    say(f"Wrote {', '.join(path.name for path in written)} in {folder}")
    if not fit.converged:
        raise ConvergenceError(f"The fit that was exported did not converge. {fit.reason}")
