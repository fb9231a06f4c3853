"""What `convert`, `init` and `check` share: the filters on a file, and printing the account of it."""

import re
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scal.errors import InputError
from scal_cli.common import parse_changes, say, show_table

if TYPE_CHECKING:
    import pandas as pd

    from scal.data.tables import Tables
    from scal.settings.sources import DataSettings

SpeciesOption = Annotated[
    str | None, typer.Option("--species", metavar="CODE", help="Keep this species: BFT.")
]
StockOption = Annotated[
    str | None, typer.Option("--stock", metavar="CODES", help="Keep these stocks: ATE,MED.")
]
AreaOption = Annotated[str | None, typer.Option("--area", metavar="CODES", help="Keep these areas: 3,4.")]
YearsOption = Annotated[str | None, typer.Option("--years", metavar="FIRST-LAST", help="Keep these years.")]
ReadingOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A data setting, as in data.length_width=5. Repeatable."),
]


def data_settings(
    species: str | None, stock: str | None, area: str | None, years: str | None, changes: list[str] | None
) -> "DataSettings":
    """The `[data]` table that these options stand for."""
    from pydantic import ValidationError

    from scal.settings.keys import explain
    from scal.settings.sources import DataSettings

    values: dict[str, Any] = {
        key.removeprefix("data."): value for key, value in parse_changes(changes).items()
    }
    for key, listed in (("species", species), ("stocks", stock), ("areas", area)):
        if listed:
            values[key] = [label.strip() for label in listed.split(",") if label.strip()]
    if years:
        span = re.fullmatch(r"\s*(\d+)\s*(?:[-:,]\s*(\d+)\s*)?", years)
        if not span:
            raise InputError(f'--years "{years}": write the first and last year, as in --years 1950-2013.')
        values["years"] = [int(span[1]), int(span[2] or span[1])]
    try:
        return DataSettings.model_validate(values)
    except ValidationError as error:
        raise InputError(explain(error, DataSettings, values, "The data settings")) from None


def show_account(tables: "Tables", ledger: "pd.DataFrame") -> None:
    """Print what the tables hold, and account for the rest of what was read."""
    from scal.data.readers.account import balance, by_reason, summarise

    _show_amounts(summarise(tables), "Data")
    _show_amounts(balance(tables, ledger), "Account")
    if len(ledger):
        _show_amounts(by_reason(ledger), "Left out")
    else:
        say("\nNothing was left out.")


def _show_amounts(frame: "pd.DataFrame", title: str) -> None:
    """Amounts keep a decimal place, so that they can be checked against published totals."""
    for column in frame.select_dtypes(float):
        cells = [f"{value:,.1f}" for value in frame[column]]
        width = max(map(len, cells))
        frame = frame.assign(**{column: [cell.rjust(width) for cell in cells]})
        frame = frame.rename(columns={column: column.rjust(width)})
    show_table(frame, title)
