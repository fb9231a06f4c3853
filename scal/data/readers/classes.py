"""Length classes: their widths, and pooling them without splitting any."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from scal.data.tables import DETAILS
from scal.errors import InputError

_STEPS_PER_CM = 1000
# So many evenly spaced classes are no accident of sparse sampling.
_CONVINCING = 6


def class_widths(edges: Float[np.ndarray, " class"]) -> Float[np.ndarray, " class"]:
    """The widths of adjoining classes with these lower edges. The last is as wide as the one before."""
    widths = np.diff(edges)
    return np.append(widths, widths[-1]).round(6)


def _steps(lengths: Float[np.ndarray, " row"]) -> Int[np.ndarray, " row"]:
    return np.round(lengths * _STEPS_PER_CM).astype(np.int64)


def _spacing(edges: Int[np.ndarray, " row"]) -> int:
    return int(np.gcd.reduce(np.diff(np.unique(edges))))


def infer_widths(frame: pd.DataFrame, place: str) -> pd.DataFrame:
    """Fill in missing widths from the spacing of each fleet's classes, unless that is in doubt."""
    widths = frame["width"].to_numpy(float, copy=True)
    unknown = np.isnan(widths)
    edges, years = _steps(frame["length"].to_numpy()), frame["year"].to_numpy()
    codes, fleets = pd.factorize(frame["fleet"].str.casefold())
    members = pd.Series(codes).groupby(codes).indices
    spacings = {code: _spacing(edges[rows]) for code, rows in members.items()}
    common = _spacing(edges)
    for code, rows in members.items():
        if not unknown[rows].any():
            continue
        distinct = np.unique(edges[rows])
        spacing = spacings[code]
        if len(distinct) < _CONVINCING and common in (*spacings.values(), 0):
            spacing = common  # Too few classes to tell, so the fleet follows the rest of the table.
        doubt = _doubt(distinct, spacing, edges[rows], years[rows])
        if doubt:
            raise InputError(
                f'{place}: the width of the length classes of "{fleets[code]}" is not clear: {doubt}. '
                "Add a width column, in cm."
            )
        widths[rows[unknown[rows]]] = spacing / _STEPS_PER_CM
    return frame.assign(width=widths)


def _doubt(
    distinct: Int[np.ndarray, " class"],
    spacing: int,
    edges: Int[np.ndarray, " row"],
    years: Int[np.ndarray, " row"],
) -> str | None:
    gaps = np.diff(distinct)
    if spacing == 0:
        return "there is only one class"
    if len(distinct) < _CONVINCING:
        return None
    if gaps.min() > spacing:
        return "they are unevenly spaced"
    runs = np.lib.stride_tricks.sliding_window_view(gaps, _CONVINCING - 1)
    if ((runs == runs[:, :1]).all(axis=1) & (runs[:, 0] > spacing)).any():
        return "they widen along the range"
    for year in np.unique(years):
        sample = np.unique(edges[years == year])
        wider = _spacing(sample)
        if wider > spacing and (np.diff(sample) == wider).sum() >= _CONVINCING:
            return f"they are {wider / _STEPS_PER_CM:g} cm apart in {year} and closer in other years"
    return None


def pool_classes(frame: pd.DataFrame, width: float) -> tuple[pd.DataFrame, np.ndarray]:
    """Move each class into the wider one that holds it. Also returns which rows straddle two."""
    lower, size = _steps(frame["length"].to_numpy()), round(width * _STEPS_PER_CM)
    start = lower // size * size
    straddles = lower + _steps(frame["width"].to_numpy()) > start + size
    return frame.assign(length=start / _STEPS_PER_CM, width=width), straddles


def first_overlap(lengths: pd.DataFrame) -> str | None:
    """Describe the first overlap within a sample, in a table sorted by sample and length."""
    fleet, year = lengths["fleet"].to_numpy(), lengths["year"].to_numpy()
    lower = lengths["length"].to_numpy()
    upper = lower + lengths["width"].to_numpy()
    keys = [name for name in ("fleet", "year", *DETAILS["lengths"]) if name in lengths]
    sample = lengths.groupby(keys, dropna=False).ngroup().to_numpy()
    overlaps = (sample[1:] == sample[:-1]) & (upper[:-1] > lower[1:] + 1e-6)
    if not overlaps.any():
        return None
    row = int(np.argmax(overlaps))
    return (
        f'"{fleet[row]}" in {year[row]} has length classes that overlap, {lower[row]:g} to {upper[row]:g} cm '
        f"and {lower[row + 1]:g} to {upper[row + 1]:g} cm. "
        "Set data.length_width to pool them into wider classes."
    )
