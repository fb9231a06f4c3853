"""Several fits side by side."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from scal.plots import compare_fits
from scal.settings.base import Affects
from scal.staleness import Record
from scal.storage import replacing, write_csv, write_text
from scal.wording import in_words, unit_of_ssb
from scal_report.page import Page, TableCell, interval, missing_glyphs_allowed, number
from scal_report.summary import add_simulated_banner, add_stale_banner


@dataclass
class FitComparison:
    """The datasets of stored fits, by name."""

    fits: dict[str, xr.Dataset]
    stale: Sequence[str] = ()
    """What has changed since the fits were made."""

    @property
    def simulated(self) -> list[str]:
        """The tables that were simulated in any fit."""
        return sorted({name for fit in self.fits.values() for name in json.loads(fit.attrs["simulated"])})

    @property
    def failed(self) -> list[str]:
        """The fits that did not converge."""
        return list(self.table.loc[~self.table["converged"], "fit"].unique())

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each fit and stock, with the estimates for that fit's last year."""
        rows = []
        for name, fit in self.fits.items():
            summary = json.loads(fit.attrs["summary"])
            for stock in fit["stock"].values.tolist():
                last = fit.sel(stock=stock).isel(year=-1)
                last = last.isel(regime=int(last["year_regime"]))
                estimates = ("ssb", "ssb_se", "ssb_lo", "ssb_hi", "ssb_ratio", "f_ratio", "ssb0", "msy")
                rows.append(
                    {"fit": name, "stock": stock}
                    | {key: summary[key] for key in ("converged", "nll", "n_parameters", "max_gradient")}
                    | {"n_random": summary.get("n_random", 0)}
                    | {"marginal_nll": summary["nll"] if "aic" in summary else np.nan}
                    | {"aic": summary.get("aic", np.nan)}
                    | {"year": int(last["year"])}
                    | {key: float(last[key]) for key in estimates}
                    | {"simulated": " ".join(json.loads(fit.attrs["simulated"]))}
                )
        table = pd.DataFrame(rows)
        if not table["n_random"].any():
            return table.drop(columns=["n_random", "marginal_nll", "aic"])
        sound = table["aic"].where(table["converged"])
        table.insert(list(table).index("aic") + 1, "delta_aic", sound - sound.min())
        return table

    def save(self, folder: Path) -> None:
        """Write the page, and its figure and table on their own."""
        figure = compare_fits(
            {name + " (not converged)" * (name in self.failed): fit for name, fit in self.fits.items()}
        )
        page = Page("Comparison of fits", byline=in_words(self.fits, most=20))
        add_simulated_banner(page, self.simulated)
        if self.failed:
            page.banner("Fits did not converge", f"{in_words(self.failed)}.", "bad")
        add_stale_banner(page, self.stale)
        page.section("Estimates")
        page.figure(
            figure, "Estimates in each fit." + " Shading is the 95% interval." * (len(self.fits) <= 3)
        )
        page.table(
            self._readable(),
            "Each fit in its last year, with the 95% interval of SSB beneath. Objectives are comparable "
            "only between fits that weight the same data alike."
            + " With random effects the objective is the marginal one. A penalised fit has none, and no AIC."
            * ("aic" in self.table),
            group="Stock",
        )
        page.section("Inputs")
        (first, base), *others = self.fits.items()
        record = Record(base.attrs, Affects.FIT)
        changes = [
            (name, in_words(record.differences_from(Record(fit.attrs, Affects.FIT)), most=20) or "nothing")
            for name, fit in others
        ]
        page.table(
            pd.DataFrame(changes, columns=["Fit", "Differs in"]),
            f"The files and settings that differ from those of {first}.",
        )
        write_text(page.html(), folder / "comparison.html")
        write_csv(self.table, folder / "comparison.csv")
        if self.simulated:
            figure.text(0.995, 0.003, "Simulated data", ha="right", va="bottom", size=7, weight="bold")
        with replacing(folder / "comparison.png") as temporary, missing_glyphs_allowed():
            figure.savefig(temporary, format="png", dpi=150)

    @staticmethod
    def _marginal(table: pd.DataFrame) -> dict[str, Sequence]:
        return {
            "Random effects": table["n_random"].tolist(),
            "AIC": [TableCell(number(value, 2)) for value in table["aic"]],
            "Above the best": [TableCell(number(value, 2)) for value in table["delta_aic"]],
        }

    def _readable(self) -> pd.DataFrame:
        table = self.table.sort_values("stock", kind="stable")
        columns = {
            "Stock": table["stock"] if table["stock"].nunique() > 1 else "",
            "Fit": table["fit"],
            "Converged": table["converged"],
            "Objective": [TableCell(number(nll, 4)) for nll in table["nll"]],
            "Parameters": table["n_parameters"],
            **(self._marginal(table) if "aic" in table else {}),
            "Year": table["year"],
            f"SSB ({' or '.join(sorted({unit_of_ssb(fit.attrs) for fit in self.fits.values()}))})": [
                interval(ssb, low, high, 0)
                for ssb, low, high in table[["ssb", "ssb_lo", "ssb_hi"]].to_numpy()
            ],
        }
        for name, heading, decimals in (
            ("ssb_ratio", "SSB / SSB at MSY", 2),
            ("f_ratio", "F / F at MSY", 2),
            ("msy", "MSY (t)", 0),
        ):
            columns[heading] = [TableCell(number(value, decimals)) for value in table[name]]
        return pd.DataFrame(columns)
