"""`scal convert`."""

from pathlib import Path
from typing import Annotated

import typer

from scal.errors import InputError
from scal_cli.common import note_simulated, output_folder, say, warn
from scal_cli.data_options import (
    AreaOption,
    ReadingOption,
    SpeciesOption,
    StockOption,
    YearsOption,
    data_settings,
    show_account,
)


def convert(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A data file, or a folder of them.")],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="DIR", help="The folder for the tables.", show_default="results/<file>"
        ),
    ] = None,
    species: SpeciesOption = None,
    stock: StockOption = None,
    area: AreaOption = None,
    years: YearsOption = None,
    changes: ReadingOption = None,
) -> None:
    """Turn an ICCAT, CCSBT, Stock Synthesis, VPA-2BOX or spreadsheet file into plain tables."""
    from scal.data.readers.convert import convert_readings
    from scal.data.readers.formats import read_files
    from scal.data.readers.write import write_tables
    from scal.data.tables import TABLE_NAMES
    from scal.storage import write_csv

    settings = data_settings(species, stock, area, years, changes)
    folder = output_folder(out, str(file).removesuffix(".gz"))
    readings = read_files(file, settings)
    tables = convert_readings(readings, settings)
    inputs = {(file / reading.name if file.is_dir() else file).resolve() for reading in readings}
    for name in tables.present:
        if (folder / f"{name}.csv").resolve() in inputs:
            raise InputError(
                f"--out {folder}: this would overwrite {name}.csv, an input. Choose another folder."
            )
    written = write_tables(tables, folder)
    write_csv(tables.ledger, folder / "left_out.csv")

    for reading in readings:
        say(" ".join([f"{reading.name}: {reading.format}.", *reading.notes, reading.no_catch]).rstrip())
    show_account(tables, tables.ledger)
    for warning in tables.warnings:
        warn(warning)
    for name in TABLE_NAMES:
        if name not in tables.present and (folder / f"{name}.csv").exists():
            warn(f"{folder / f'{name}.csv'} was there already, and is not from this file.")
    note_simulated(tables.simulated)
    say(f"\nWrote {', '.join(path.name for path in written)} and left_out.csv in {folder}")
