"""A run's lengths, ages and sizes at age, with its ageing errors."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from scal.data.readers.classes import class_widths
from scal.data.readers.stock_synthesis.record import COMPOSITION_ERRORS, CompositionRows
from scal.data.tables import SEXES, make_table
from scal.importing.draft import Translation
from scal.importing.numbers import put_number
from scal.importing.timing import adjustment, usable_rows

UNSEXED, FEMALES, MALES, BOTH = range(4)
MULTINOMIAL, LINEAR, SATURATING = range(3)
LEAST_AGEING_SD = 1e-6


def translate_samples(draft: Translation) -> None:
    data = draft.run.data
    for kind, found in (("length", data.lengths), ("age", data.ages)):
        if found:
            _compositions(draft, kind, found)
    if data.sizes_at_age:
        _sizes_at_age(draft)
    read = [own["ageing_error"] for own in draft.tables.values() if "ageing_error" in own]
    for number in sorted({int(name) for names in read for name in names.unique()}):
        draft.put(("ageing_errors", str(number)), _ageing_error(draft, number))


def _compositions(draft: Translation, kind: str, found: CompositionRows) -> None:
    table = f"{kind}s"
    samples = usable_rows(draft, found.samples.reset_index(drop=True), f"{kind} samples")
    samples = samples[found.counts[samples.index].any((1, 2))]
    if kind == "age" and (found.edges % 1).any():
        draft.omit_rows(samples, "age classes that are not whole years")
        return
    options = found.options.set_index(["fleet", "partition"])
    for number, own in samples.groupby("fleet"):
        setup = options.loc[(number, own["partition"].iloc[0])]
        if setup["error"] > SATURATING:
            draft.omit_rows(own, f"the {COMPOSITION_ERRORS[setup['error']]} likelihood")
            samples = samples.drop(own.index)
        else:
            _fleet_settings(draft, kind, number - 1, own, setup, found.edges)
    if samples.empty:
        return
    design = _design(draft, samples, _drawn_lengths(draft, samples) if kind == "age" else {})
    counts, code = found.counts[samples.index], samples["sex"].to_numpy()
    # A sex that was looked for has a row, even if none was found.
    written = counts > 0
    written[:, :, 0] |= (code == BOTH)[:, None] & ~written.any(2)
    sample, sex, position = np.nonzero(written)
    sexed = (code[sample] != UNSEXED) & (draft.run.data.sexes == 2)
    rows = design.iloc[sample].assign(
        **{kind: found.edges[position]},
        width=class_widths(found.edges)[position] if kind == "length" else 1,
        count=counts[written],
        sex=np.where(sexed, np.array(SEXES)[sex], ""),
        sample_size=samples["size"].to_numpy()[sample].clip(0),
    )
    draft.tables[table] = make_table(table, rows)
    _classes(draft, kind, found.edges)


def _classes(draft: Translation, kind: str, edges: Float[np.ndarray, "class"]) -> None:
    draft.put(("likelihood", f"{kind}s"), "multinomial")
    draft.put(
        ("likelihood", f"{kind}_classes"), [int(edge) if edge % 1 == 0 else float(edge) for edge in edges]
    )
    draft.put(("likelihood", "catch_samples"), "whole_season")


def _fleet_settings(
    draft: Translation,
    kind: str,
    fleet: int,
    samples: pd.DataFrame,
    setup: pd.Series,
    edges: Float[np.ndarray, "class"],
) -> None:
    settings: dict[str, Any] = {"constant": float(setup["constant"])}
    if (factor := adjustment(draft, f"{kind}s", fleet)) != 1:
        settings["size_multiplier"] = factor
    if (samples["size"] * factor < setup["least_size"]).any():
        settings["least_size"] = float(setup["least_size"])
    if setup["tail"] >= 0:
        settings["pool_tails"] = float(setup["tail"])
    if setup["compress_bins"] > 0:
        settings["pool_last"] = int(setup["compress_bins"])
    if setup["combine_sexes"] > 0 and draft.run.data.sexes == 2:
        settings["combine_sexes_below"] = float(edges[min(int(setup["combine_sexes"]), len(edges) - 1)])
    if setup["error"] != MULTINOMIAL:
        settings["dispersion"] = name = str(int(setup["error_parameter"]))
        parameter = draft.run.control.selectivity.dispersions[int(name) - 1]
        put_number(draft, ("dispersions", name, "ln_theta"), parameter, soft=True)
        if setup["error"] == SATURATING:
            draft.put(("dispersions", name, "saturating"), True)
    draft.put((*draft.gear(fleet), f"{kind}s"), settings)
    _weight(draft, f"{kind}s", f"{kind}_weight", fleet)


def _weight(draft: Translation, component: str, key: str, fleet: int) -> None:
    if (weight := draft.run.weight(component, fleet)) != 1:
        draft.put((*draft.gear(fleet), key), weight)


def _design(draft: Translation, samples: pd.DataFrame, more: dict[str, np.ndarray]) -> pd.DataFrame:
    """Samples that nothing else tells apart are numbered."""
    run = draft.run
    names = {number: draft.gear(number - 1)[1] for number in samples["fleet"].unique()}
    design = samples[["year", "timing"]].assign(fleet=samples["fleet"].map(names), **more)
    if len(run.data.calendar.durations) > 1:
        design["season"] = samples["season"]
    if "ageing_error" in samples:
        design["ageing_error"] = samples["ageing_error"].abs().astype(str)
    repeat = design.groupby(list(design), dropna=False).cumcount()
    return design.assign(sample=(repeat + 1).astype(str)) if repeat.any() else design


def _drawn_lengths(draft: Translation, samples: pd.DataFrame) -> dict[str, np.ndarray]:
    """A run names the first and the last of the population's bins that an age sample is drawn from."""
    edges = draft.run.data.population_edges
    first = np.searchsorted(edges, samples["shortest"] - 0.002).clip(max=len(edges) - 1)
    beyond = np.maximum(np.searchsorted(edges, samples["longest"] + 0.002), first + 1)
    return {
        "min_length": np.where(first > 0, edges[first], np.nan),
        "max_length": np.append(edges, np.nan)[beyond],
    }


def _sizes_at_age(draft: Translation) -> None:
    data = draft.run.data
    assert data.sizes_at_age and data.ages
    samples = usable_rows(draft, data.sizes_at_age.samples.reset_index(drop=True), "sizes at age")
    factors = np.array([adjustment(draft, "size_at_age", number - 1) for number in samples["fleet"]])
    means, counts = data.sizes_at_age.means[samples.index], data.sizes_at_age.counts[samples.index]
    counts = counts * factors[:, None, None]
    sample, sex, position = np.nonzero(used := (means > 0) & (counts > 0))
    if not len(sample):
        return
    weighed = samples["ageing_error"].to_numpy()[sample] < 0
    rows = (
        _design(draft, samples, {})
        .iloc[sample]
        .assign(
            age=data.ages.edges[position],
            sex=np.array(SEXES)[sex] if data.sexes == 2 else "",
            mean_length=np.where(weighed, np.nan, means[used]),
            mean_weight=np.where(weighed, means[used], np.nan),
            count=counts[used],
        )
    )
    draft.tables["sizes_at_age"] = make_table("sizes_at_age", rows)
    _classes(draft, "age", data.ages.edges)
    for number in samples["fleet"].iloc[sample].unique():
        _weight(draft, "size_at_age", "size_at_age_weight", number - 1)


def _ageing_error(draft: Translation, number: int) -> dict[str, Any]:
    mean, sd = draft.run.data.ageing_errors[number - 1]
    ages = np.arange(len(mean))
    bias = np.where(mean <= -1, 0, mean - ages - 0.5)
    if sd[0] < 0:
        bias, sd = _from_parameters(draft, ages)

    def shortened(values: Float[np.ndarray, "age"]) -> float | list[float]:
        values = values.round(10)
        last = max(np.flatnonzero(np.diff(values)), default=-1) + 1
        return values[: last + 1].tolist() if last else float(values[0])

    return {"sd": shortened(sd.clip(LEAST_AGEING_SD))} | ({"bias": shortened(bias)} if bias.any() else {})


def _from_parameters(
    draft: Translation, ages: np.ndarray
) -> tuple[Float[np.ndarray, "age"], Float[np.ndarray, "age"]]:
    """The bias and the SD each run from a starting age to the oldest, on a line or an exponential curve."""
    parameters = draft.run.control.biology.ageing_error
    if moving := [own for own in parameters if own.varies or draft.run.estimates(own)]:
        draft.omit(moving[0].where, "an ageing error whose parameters are estimated, or vary by year")
    start, *values = (own.value for own in parameters)

    def curve(first: float, last: float, rate: float) -> Float[np.ndarray, "age"]:
        run = np.expm1(-rate * (ages - start)) if rate else ages - start
        return first + (last - first) * run / run[-1]

    young = ages < int(start)
    return np.where(young, 0, curve(*values[:3])), np.where(
        young, values[3] * (ages + 0.5) / (start + 0.5), curve(*values[3:])
    )
