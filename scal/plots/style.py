"""The look that all figures share: colours, panels, axes and legends.

Panels are placed by arithmetic in inches. Matplotlib's layout engines measure every label several
times over, which would take longer than the fit.
"""

import io
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from scal.errors import InputError, suggest
from scal.wording import unit_of_ssb

# Okabe and Ito's palette, which stays distinct under the common colour-vision deficiencies.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, YELLOW = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442",
)  # fmt: skip
INK, GREY, PALE = "#1c2430", "#707a87", "#e4e7eb"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
DASHES = ("-", (0, (5, 2)), (0, (1.2, 1.2)), (0, (6, 1.5, 1.2, 1.5)))
MARKERS = "osD^vPX<>*h"
OBSERVED: dict[str, Any] = {"color": INK, "marker": "o", "ms": 3, "mew": 0, "linestyle": "none"}
PREDICTED: dict[str, Any] = {"color": VERMILION, "lw": 1.5}

WIDTH = 9.0
FONT_SIZE = 9.0
CHARACTER_WIDTH = 0.072  # inches, on average, at FONT_SIZE

_SETTINGS: dict[Any, Any] = {
    "font.size": FONT_SIZE,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titley": 1.0,
    "axes.xmargin": 0.02,
}

Key = tuple[str, Artist]


class Chart(Figure):
    """A Matplotlib figure that needs no pyplot, and shows itself in a notebook."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def literal(name: object) -> str:
    """A user's name as Matplotlib must be given it, or it would read $...$ as mathematics."""
    return str(name).replace("$", r"\$")


def legend_text(name: str) -> str:
    """The same for a legend, which would hide a name that starts with an underscore."""
    return " " * name.startswith("_") + literal(name)


def of_stock(title: str, stock: str, stocks: int) -> str:
    """A title that names the stock where there are several."""
    return f"{title}, {stock}" if stocks > 1 else title


def colour(number: int) -> str:
    """The colour of the series with this number."""
    return COLOURS[number % len(COLOURS)]


def line_style(number: int) -> dict[str, Any]:
    """Colour and dashes together, so that lines can be told apart in a grey print."""
    return {"color": colour(number), "linestyle": DASHES[number % len(DASHES)]}


def marker(number: int) -> str:
    """The marker of the series with this number."""
    return MARKERS[number % len(MARKERS)]


def line_key(label: object, **style: Any) -> Key:
    """A legend entry for a line or a marker."""
    return str(label), Line2D([], [], **style)


def band_key(label: object, **style: Any) -> Key:
    """A legend entry for a shaded area."""
    style.setdefault("linewidth", 0)
    return str(label), Patch(**style)


def panels(
    rows: int,
    columns: int,
    *,
    height: float = 2.0,
    legend: Sequence[Key] = (),
    left: float = 0.75,
    gap: float = 0.75,
    below: float = 0.5,
) -> tuple[Figure, list[list[Axes]]]:
    """A page-wide figure of equal panels under a legend. Sizes are in inches.

    `height` is that of one panel's axes; `left`, `gap` and `below` leave room for the labels beside the
    first column, beside the others, and under each row.
    """
    longest = max((len(label) for label, _ in legend), default=0)
    most_across = max(1, int((WIDTH - 0.3) / (0.65 + CHARACTER_WIDTH * longest)))
    legend_rows = math.ceil(len(legend) / most_across)
    above = 0.3
    total = rows * (above + height + below) + 0.2 * legend_rows + (0.1 if legend else 0)
    width = (WIDTH - left - gap * (columns - 1) - 0.2) / columns
    with rc_context(_SETTINGS):
        figure = Chart(figsize=(WIDTH, total))
        grid: list[list[Axes]] = []
        for row in range(rows):
            bottom = (rows - 1 - row) * (above + height + below) + below
            starts = [left + column * (width + gap) for column in range(columns)]
            boxes = [(start / WIDTH, bottom / total, width / WIDTH, height / total) for start in starts]
            grid.append([_plain_axes(figure, box, width, height) for box in boxes])
        if legend:
            figure.legend(
                [handle for _, handle in legend],
                [legend_text(label) for label, _ in legend],
                loc="upper center",
                ncols=math.ceil(len(legend) / legend_rows),
                frameon=False,
                borderaxespad=0.1,
                columnspacing=1.5,
                handlelength=2.6,
            )
    return figure, grid


def wrapped_panels(count: int, columns: int, **options: Any) -> tuple[Figure, list[Axes]]:
    """`count` panels in reading order, at most `columns` across."""
    columns = min(count, columns)
    figure, grid = panels(math.ceil(count / columns), columns, **options)
    flat = [axes for row in grid for axes in row]
    for spare in flat[count:]:
        spare.remove()
    return figure, flat[:count]


def _plain_axes(figure: Figure, box: tuple[float, float, float, float], width: float, height: float) -> Axes:
    axes = figure.add_axes(box)
    axes.tick_params(labelsize=FONT_SIZE - 1, length=2.5, width=0.7, pad=2, color=GREY, labelcolor=INK)
    axes.grid(axis="y", color=PALE, linewidth=0.6)
    steps = [1, 2, 5, 10]
    axes.xaxis.set_major_locator(MaxNLocator(max(4, min(9, int(width * 2.4))), steps=steps))
    axes.yaxis.set_major_locator(MaxNLocator(max(4, min(7, int(height * 3))), steps=steps))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 10):g}"))
    axes.yaxis.set_major_formatter(FuncFormatter(_tick_text))
    axes.xaxis.set_label_coords(0.5, -0.25 / height)
    axes.yaxis.set_label_coords(-0.47 / width, 0.5)
    return axes


def _tick_text(value: float, _: int) -> str:
    value = round(value, 12) + 0.0
    return (f"{value:,.0f}" if 1000 <= abs(value) < 1e6 else f"{value:g}").replace("-", "\N{MINUS SIGN}")


def label(axes: Axes, title: object = "", x: str = "", y: str = "") -> None:
    """Name a panel and its axes. A title is shortened in the middle to fit the panel."""
    room = int((axes.get_position().width * WIDTH + 0.45) / (CHARACTER_WIDTH * 1.08))
    axes.set_title(
        literal(shorten(title, room)), loc="left", y=1.0, pad=5, size=FONT_SIZE, weight="bold", color=INK
    )
    axes.set_xlabel(literal(x))
    lines = textwrap.wrap(y, max(12, int(axes.get_position().height * axes.figure.bbox.height / 6.2)))
    axes.set_ylabel(literal("\n".join(lines)))


def shorten(name: object, room: int) -> str:
    """A name cut in the middle, since names that are alike differ most often at their ends."""
    text = str(name)
    if len(text) <= room:
        return text
    return text[: room // 2] + "\N{HORIZONTAL ELLIPSIS}" + text[len(text) - (room - 1) // 2 :]


def year_axis(axes: Axes) -> None:
    """Keep ticks on whole years, however short the series."""
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]


def from_zero(axes: Axes, top: float | None = None) -> None:
    """Start the vertical axis at zero, with a little room above `top` or the data."""
    highest = axes.dataLim.y1 if top is None else top
    axes.set_ylim(0, 1.06 * highest if np.isfinite(highest) and highest > 0 else 1)


def reference_line(axes: Axes, level: float, *, vertical: bool = False) -> None:
    """A thin line at a level of note, such as zero or a reference point."""
    (axes.axvline if vertical else axes.axhline)(level, color=GREY, linewidth=0.8, zorder=1)


def largest(*arrays: Any) -> float:
    """The largest finite value, or zero if there is none."""
    values = np.concatenate([np.ravel(np.asarray(array, dtype=float)) for array in arrays])
    return float(np.max(values[np.isfinite(values)], initial=0.0))


def mass_unit(tonnes: Any) -> tuple[float, str]:
    """The divisor and the unit that give these tonnages short tick labels."""
    return (1e3, "kt") if largest(tonnes) >= 2000 else (1.0, "t")


def ssb_unit(ssb: Any, data: xr.Dataset) -> tuple[float, str]:
    """The same for a result's SSB, which is a count where its stock has a fecundity."""
    return spawning_unit(ssb, unit_of_ssb(data.attrs))


def spawning_unit(ssb: Any, measure: str) -> tuple[float, str]:
    """The same for SSB in this measure: "t", or "thousand young"."""
    if measure == "t":
        return mass_unit(ssb)
    divisor, unit = count_unit(1000 * largest(ssb))
    return divisor / 1000, "young" if unit == "fish" else f"{unit} of young"


def count_unit(fish: Any) -> tuple[float, str]:
    """The divisor and the unit that give these numbers of fish short tick labels."""
    for divisor, unit in ((1e9, "billions"), (1e6, "millions"), (1e3, "thousands")):
        if largest(fish) >= 2 * divisor:
            return divisor, unit
    return 1.0, "fish"


def chosen(names: Sequence[str] | None, known: list[str], kind: str) -> list[str]:
    """The names that a user asked for, or else all."""
    for name in names or ():
        if name not in known:
            raise InputError(f'This fit has no {kind} "{name}". {suggest(name, known)}')
    if not known:
        raise InputError(f"This fit has no {kind}.")
    return list(names or known)


def dataset_of(result: Any) -> xr.Dataset:
    """The dataset of a fit, a set of operating models or a projection, or else the dataset given."""
    return getattr(result, "dataset", result)
