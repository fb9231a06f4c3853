"""Report.sso and ss_summary.sso: the answers that Stock Synthesis gave, to compare with scal's."""

import re
from dataclasses import dataclass

from scal.errors import InputError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# The two files, and the versions of each, name some components differently.
_COMPONENTS = {
    "total": "total",
    "total_logl": "total",
    "catch": "catch",
    "equil_catch": "equilibrium_catch",
    "survey": "index",
    "discard": "discards",
    "mean_body_wt": "mean_weight",
    "length_comp": "lengths",
    "age_comp": "ages",
    "size_at_age": "size_at_age",
    "sizefreq": "size_frequencies",
    "gen_size_comp": "size_frequencies",
    "morphcomp": "morphs",
    "tag_comp": "tag_shares",
    "tag_data_1": "tag_shares",
    "tag_negbin": "tag_numbers",
    "tag_data_2": "tag_numbers",
    "recruitment": "recruitment",
    "initeq_regime": "regime",
    "forecast_recruitment": "late_recruitment",
    "parm_priors": "priors",
    "parm_softbounds": "soft_bounds",
    "parm_devs": "deviations",
    "f_ballpark": "ballpark",
    "crash_pen": "crash",
}


@dataclass(frozen=True)
class ReportedValue:
    value: float
    standard_error: float
    """0 if the run made none."""


@dataclass(frozen=True)
class Report:
    place: str
    version: tuple[int, ...] | None
    """None for a build that does not give its number."""
    likelihoods: dict[str, float]
    """Each component times its weight, and the total."""
    ssb: dict[int, ReportedValue]
    recruitment: dict[int, ReportedValue]
    unfished_ssb: ReportedValue
    msy: ReportedValue | None
    ssb_msy: ReportedValue | None


def _likelihoods(text: str) -> dict[str, float]:
    table = re.search(r"^\s*\w+ +logL\*Lambda.*\n((?:[^#\n].*\n)+)", text, flags=re.MULTILINE)
    pairs = re.findall(rf"^\s*(\S+) +({_NUMBER})\s", table[1] if table else "", flags=re.MULTILINE)
    return {_COMPONENTS[name.lower()]: float(value) for name, value in pairs if name.lower() in _COMPONENTS}


def _derived(text: str) -> dict[str, ReportedValue]:
    """The first line for each name, as later tables repeat some of them with other columns."""
    start = re.search(r"^\s*(?:SSB|SPB)_Virgin ", text, flags=re.MULTILINE)
    names = r"(?:SSB|SPB|Recr)_\w+|Dead_Catch_MSY|TotYield_MSY"
    pattern = re.compile(rf"^ *({names}) +({_NUMBER})(?: +({_NUMBER}))?\s", flags=re.MULTILINE)
    found: dict[str, ReportedValue] = {}
    for name, value, error in pattern.findall(text, start.start()) if start else []:
        found.setdefault(name.replace("SPB", "SSB"), ReportedValue(float(value), float(error or 0)))
    return found


def read_report(text: str, place: str, years: range) -> Report:
    likelihoods, derived = _likelihoods(text), _derived(text)
    if "total" not in likelihoods or "SSB_Virgin" not in derived or "Recr_Virgin" not in derived:
        raise InputError(
            f"{place}: its likelihoods or derived quantities are missing. It may have been cut short. "
            "Run Stock Synthesis again, or remove the file to import without the comparison."
        )
    ssb, recruitment = (
        {
            int(name[len(prefix) :]): found
            for name, found in derived.items()
            if re.fullmatch(rf"{prefix}\d+", name)
        }
        for prefix in ("SSB_", "Recr_")
    )
    if not ssb or min(ssb) < years.start or not ssb.keys() & set(years) or ssb.keys() != recruitment.keys():
        raise InputError(
            f"{place}: its SSB and recruitment do not cover the data file's years, {years.start} to "
            f"{years[-1]}. It is cut short, or from another run. Remove it to import without the comparison."
        )
    version = re.search(r"^#V(3\.30\.\d+)", text[:1000], flags=re.MULTILINE)
    return Report(
        place,
        tuple(map(int, version[1].split("."))) if version else None,
        likelihoods,
        {year: ssb[year] for year in years if year in ssb},
        {year: recruitment[year] for year in years if year in recruitment},
        derived["SSB_Virgin"],
        derived.get("Dead_Catch_MSY", derived.get("TotYield_MSY")),
        derived.get("SSB_MSY"),
    )
