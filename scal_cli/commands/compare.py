"""`scal compare`: several fits in one figure and table."""

from pathlib import Path
from typing import Annotated

import typer

from scal.errors import InputError
from scal_cli.common import note_simulated, output_folder, say, show_table, warn


def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="The folders of two or more fits.")],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for results.")] = Path(
        "results/comparison"
    ),
    names: Annotated[
        list[str] | None,
        typer.Option(
            "--name", metavar="TEXT", help="A name for each fit, in order.", show_default="the folders'"
        ),
    ] = None,
) -> None:
    """Set stored fits side by side: comparison.html, comparison.png and comparison.csv."""
    if len(folders) < 2:
        raise InputError('Give the folders of two or more fits, each made by "scal fit STUDY --out DIR".')
    names = names or _short_names(folders)
    if len(names) != len(folders) or len(set(names)) != len(names):
        raise InputError(
            f"Give each of the {len(folders)} fits once, and a different --name for each or for none."
        )
    folder = output_folder(out, "")

    from scal.fitting import load_fit
    from scal.staleness import noting_stale
    from scal_report.comparison import FitComparison

    with noting_stale() as stale:
        fits = {name: load_fit(path).dataset for name, path in zip(names, folders, strict=True)}
    comparison = FitComparison(fits, stale)
    comparison.save(folder)
    note_simulated(comparison.simulated)
    columns = ["fit", "stock", "converged", "nll", "year", "ssb", "ssb_se", "ssb_ratio", "f_ratio", "msy"]
    table = comparison.table[columns].assign(nll=comparison.table["nll"].map("{:.4f}".format))
    if "aic" in comparison.table:
        table.insert(4, "aic", comparison.table["aic"].map("{:.2f}".format, na_action="ignore").fillna(""))
    show_table(table)
    if comparison.failed:
        warn(f"These fits did not converge: {', '.join(comparison.failed)}.")
    say(f"Comparison: {folder / 'comparison.html'}", bold=True)


def _short_names(folders: list[Path]) -> list[str]:
    """The shortest ends of the paths that tell them apart."""
    paths = [folder.resolve().parts for folder in folders]
    paths = [parts[:-1] if parts[-1] == "fit.nc" else parts for parts in paths]
    paths = [parts[:-1] if parts[-1] == "fit" else parts for parts in paths]
    for length in range(1, max(map(len, paths)) + 1):
        names = ["/".join(parts[-length:]) for parts in paths]
        if len(set(names)) == len(names):
            return names
    return [str(folder) for folder in folders]
