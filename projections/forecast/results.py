"""A stored forecast. forecast.nc holds, for each constant `catch`:

    P, P_se (stock, catch, year)         P is p_not_overfishing, p_not_overfished or p_green
    Q (stock, catch, year, quantile)     Q is ssb, fishing_mortality, recruitment, ssb_ratio or f_ratio
    catch_taken (catch, year, quantile)  in the areas that the catch applies to
    p_shortfall (catch, year)            that the stock cannot yield some area's catch
    area_catch (catch, area), present_catch (area)
    largest_catch, largest_catch_se, largest_p_green (stock)

`year` starts after the last fitted year, and the constant catch in the attribute `first_year`.
"""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr

from projections.forecast.probabilities import EVENTS
from scal.folders import FORECAST
from scal.settings.base import Affects
from scal.settings.dependence import apart_from
from scal.staleness import Record
from scal.storage import read_dataset, write_csv, write_dataset
from scal.wording import in_words

KIND = "forecast"
QUANTITIES = ("ssb", "fishing_mortality", "recruitment", "ssb_ratio", "f_ratio")
# What a forecast sets for itself, or has no use for.
UNUSED_KEYS = (
    *("years", "simulations", "deterministic", "data_lag", "schedules", "use_schedules", "use_sets"),
    *("statistics_first_year", "keep_trajectories", "indices", "index_defaults", "sampled_fleets"),
)


@dataclass(frozen=True, repr=False)
class Forecast:
    """Stock status under constant catches."""

    dataset: xr.Dataset

    def __repr__(self) -> str:
        return f"<Forecast. {' '.join(self.verdicts)}>"

    @property
    def kobe_matrix(self) -> pd.DataFrame:
        """As in kobe_matrix.csv: a row for each stock, catch and year of that catch."""
        data = self.dataset.sel(year=slice(self.dataset.attrs["first_year"], None))
        columns = data[[*EVENTS, *(f"{name}_se" for name in EVENTS), "p_shortfall"]]
        for area in data["area"].values if data.sizes["area"] > 1 else ():
            columns[f"catch_in_{area}"] = data["area_catch"].sel(area=area, drop=True)
        return columns.to_dataframe(["stock", "catch", "year"]).reset_index()

    @property
    def timeseries(self) -> pd.DataFrame:
        """As in forecast.csv: medians, and the ends of the interval."""
        columns = {
            name + suffix: self.dataset[name].isel(quantile=place, drop=True)
            for name in (*QUANTITIES, "catch_taken")
            for suffix, place in (("", 1), ("_lo", 0), ("_hi", 2))
        }
        return xr.Dataset(columns).to_dataframe(["stock", "catch", "year"]).reset_index()

    @property
    def largest_catch(self) -> pd.DataFrame:
        """As in largest_catch.csv. The catch is empty if none meets the probability, and inf if all do."""
        data, attributes = self.dataset, self.dataset.attrs
        return pd.DataFrame(
            {
                "stock": data["stock"].values,
                "probability": attributes["probability"],
                "year": attributes["by_year"],
                "catch": data["largest_catch"].values,
                "catch_se": data["largest_catch_se"].values,
                "p_green": data["largest_p_green"].values,
            }
        )

    @property
    def simulated(self) -> list[str]:
        """The tables that hold simulated data."""
        return json.loads(self.dataset.attrs["simulated"])

    @property
    def warnings(self) -> list[str]:
        return json.loads(self.dataset.attrs["forecast_warnings"])

    @property
    def record(self) -> Record:
        unused = apart_from("procedures", *(f"projection.{key}" for key in UNUSED_KEYS))
        return Record(self.dataset.attrs, Affects.FORECAST, unused)

    @property
    def basis(self) -> str:
        """What it was made from, and which uncertainties it carries."""
        attributes = self.dataset.attrs
        draws, models, count = (int(attributes[name]) for name in ("draws", "models", "simulations"))
        start = f"The forecast is from {attributes['source']}"
        if not attributes["uncertainty"]:
            return (
                f"{start}, without uncertainty: at the estimates, and with no recruitment errors. "
                + ("A probability is the weight of the models that agree." if models > 1 else "")
            ).strip()
        carried = ["the parameters", "the reference points"] * (draws > 1) + ["future recruitment"]
        carried += ["the choice of model"] * (models > 1)
        each = " of each model" * (models > 1)
        return f"{start}. Its {count:,} simulations carry the uncertainty of {in_words(carried)}. " + (
            f"There are {draws:,} draws of the parameters{each}, each with its own reference points."
            if draws > 1
            else f"The parameters and reference points{each} stay at their estimates."
        )

    @property
    def catch_rule(self) -> str:
        """How a row's catch is taken."""
        data, attributes = self.dataset, self.dataset.attrs
        first, area = int(attributes["first_year"]), attributes["area"]
        present = dict(zip(data["area"].values.tolist(), data["present_catch"].values, strict=True))
        text = f"Each catch is held from {first} to {data['year'].values[-1]}"
        if len(present) == 1:
            text += f", in place of the present {sum(present.values()):,.0f} t."
        elif area:
            others = in_words(
                f"{tonnes:,.0f} t in {name}" for name, tonnes in present.items() if name != area
            )
            text += f' in the area "{area}", in place of {present[area]:,.0f} t. The rest stays at {others}.'
        else:
            parts = in_words(f"{tonnes:,.0f} t in {name}" for name, tonnes in present.items())
            text += f". It is the total of all areas, shared as the present catch is: {parts}."
        if first > data["year"].values[0]:
            text += " Until then the catches are those that the study fixes, or the present one."
        return text + " A stock bears the catch of every area that it is in." * (data.sizes["stock"] > 1)

    @property
    def verdicts(self) -> list[str]:
        """The largest catch of each stock, in a sentence."""
        attributes, sentences = self.dataset.attrs, []
        aim = f"in the green quadrant in {attributes['by_year']}"
        if attributes["uncertainty"] or attributes["models"] > 1:
            aim += f" with a probability of at least {100 * attributes['probability']:g}%"
        for row in self.largest_catch.to_dict("records"):
            stock, catch, error = f'the stock "{row["stock"]}"', row["catch"], row["catch_se"]
            if math.isnan(row["p_green"]):
                sentences.append(f"There are no MSY reference points for {stock}, so no probabilities.")
            elif math.isnan(catch):
                sentences.append(
                    f"Not even a catch of zero puts {stock} {aim}. It gives {row['p_green']:.0%}."
                )
            elif math.isinf(catch):
                sentences.append(f"However large, this catch leaves {stock} {aim}.")
            else:
                within = f" (Monte Carlo error {tonnes_text(error)} t)" if error > 0 else ""
                sentences.append(
                    f"The largest catch that puts {stock} {aim} is {tonnes_text(catch)} t{within}."
                )
        return sentences

    def save(self, folder: str | Path) -> None:
        """Write forecast.nc, kobe_matrix.csv, forecast.csv and largest_catch.csv."""
        tables = (self.kobe_matrix, self.timeseries, self.largest_catch)
        with FORECAST.saving(folder) as home:
            write_dataset(self.dataset, home / FORECAST.file, KIND)
            for name, table in zip(FORECAST.tables, tables, strict=True):
                write_csv(table, home / name)


def tonnes_text(tonnes: float) -> str:
    return f"{tonnes:,.0f}" if tonnes >= 100 else f"{tonnes:.3g}"


def whole_percent(probability: float) -> int:
    """Rounded down, so that no cell seems to meet a probability that it misses."""
    return math.floor(100 * probability + 1e-7)


def load_forecast(path: str | Path) -> Forecast:
    """Read forecast.nc, given the file or a results folder. It warns if its inputs have changed."""
    result = Forecast(read_dataset(file := FORECAST.require(path), KIND))
    result.record.warn_if_stale(file, FORECAST.remedy)
    return result
