"""The section that says what the results came from."""

import json

import pandas as pd

from scal_report.page import Page
from scal_report.results import TITLES, Results


def add_provenance(page: Page, results: Results) -> None:
    """Versions, seeds and input files, by which the results can be traced and made again."""
    if not results.parts:
        return
    page.section("Provenance")
    parts = [
        {
            "Results": TITLES[name].capitalize(),
            "Study": part.attrs["study"]
            + (f", scenario {part.attrs['scenario']}" if part.attrs["scenario"] else ""),
            "Simulated tables": ", ".join(json.loads(part.attrs["simulated"])) or "none",
            "Seed": str(part.attrs["seed"]) if name in ("projections", "forecast", "optimisation") else None,
            "Version of scal": part.attrs["scal_version"],
        }
        for name, part in results.parts.items()
    ]
    page.table(
        pd.DataFrame(parts, dtype=object), "The stored results. Each NetCDF file holds its full settings."
    )
    users: dict[tuple[str, str], list[str]] = {}
    for name, part in results.parts.items():
        for file in json.loads(part.attrs["hashes"]).items():
            users.setdefault(file, []).append(TITLES[name])
    files = [
        (file, digest[:16], "all" if len(names) == len(parts) else ", ".join(names))
        for (file, digest), names in users.items()
    ]
    page.table(
        pd.DataFrame(files, columns=["File", "SHA-256", "Used by"]),
        "The input files, with the first 16 digits of their hashes.",
    )
