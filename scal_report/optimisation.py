"""The section on an optimised procedure and its trade-off frontier."""

import pandas as pd
import xarray as xr

from projections.optimising.results import Optimisation
from scal.diagnostics.results import Tone
from scal_report.page import Page, TableCell, decimals_for, number, with_error


def add_optimisation(page: Page, data: xr.Dataset | None) -> None:
    if data is None:
        return
    result = Optimisation(data)
    page.section("Optimised procedure")
    for text, tone in result.findings:
        page.verdict(text, tone)
    page.text(result.basis)
    if swept := data.attrs["swept"]:
        page.figure(
            result.figure(),
            f'The frontier: the best {result.goal} found at each limit of "{swept}", with the '
            "others held. A procedure with a hollow marker fails one of those, so may lie "
            "beyond the frontier. Bars are one Monte Carlo error each way, and a vertical line is the "
            "study's limit.",
        )
    page.table(
        _scores(result),
        "Scores on the fresh simulations, with their Monte Carlo errors. The headings' limits are those "
        f"of {result.name}. Each point of a sweep is judged against its own.",
    )
    wide = result.parameters.pivot(index="parameter", columns="procedure", values="value")
    columns = {"Lower bound": data["lower"], "Upper bound": data["upper"], "Start": data["start"]}
    for name in result.reached.index:
        heading = "Chosen" if name == result.name else f"At {swept} {name.removeprefix(f'{result.name}_')}"
        columns[heading] = wide[name][data["parameter"].values]
    cells = {name: [TableCell(f"{value:,.5g}") for value in own.values] for name, own in columns.items()}
    page.table(
        pd.DataFrame({"Parameter": data["parameter"].values} | cells),
        "The parameters that were chosen. tuning.csv has them in full, for scal project --tuning.",
    )


def _scores(result: Optimisation) -> pd.DataFrame:
    data, reached = result.dataset, result.reached
    names = data["procedure"].values.tolist()
    columns: dict[tuple[str, str], list] = {("", "Procedure"): names}
    for column in sorted(range(data.sizes["criterion"]), key=lambda one: data["objective"].values[one] != ""):
        own = data.isel(criterion=column)
        objective, decimals = own["objective"].item(), decimals_for(own["value"].values)
        score, region = own["score"].item(), own["region"].item()
        if objective:
            score = f"{objective}: {score}"
            region += f" {'≥' if own['side'] > 0 else '≤'} {number(float(own['limit'][0]), decimals)}"
        tones: list[Tone] = [
            "plain" if met or not objective else "bad" if clear else "caution"
            for met, clear in zip(own["met"].values, own["clear"].values, strict=True)
        ]
        columns[score, region] = [
            with_error(value, error, decimals, tone)
            for value, error, tone in zip(own["value"].values, own["error"].values, tones, strict=True)
        ]
    verdicts = result.verdicts["verdict"]
    columns["", "Verdict"] = [
        verdicts[name] if reached.get(name, True) else f"limits not reached; {verdicts[name]}"
        for name in names
    ]
    return pd.DataFrame(columns)
