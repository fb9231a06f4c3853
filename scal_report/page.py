"""The page that the sections of the report are written on, and its HTML."""

import base64
import io
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from numbers import Integral, Real
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from scal.diagnostics.results import Tone

MISSING = "\N{EN DASH}"


@dataclass(frozen=True)
class TableCell:
    """A table cell with a lighter second line, such as an interval, or with a tone."""

    text: str
    detail: str = ""
    tone: Tone = "plain"
    numeric: bool = True
    shade: int = 0
    """From 1, for a probability under a half, to 6."""
    hint: str = ""
    """Shown under the pointer."""


@dataclass
class Chapter:
    """A numbered section and the blocks in it, each a mapping that the template reads."""

    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)


class Page:
    """Collects text, figures and tables in order, and numbers them. All text is escaped on output."""

    def __init__(self, title: str, description: str = "", byline: str = "") -> None:
        self.title, self.description, self.byline = title, description, byline
        self.banners: list[dict[str, str]] = []
        self.chapters: list[Chapter] = []
        self.script_hashes: list[str] = []
        self._figures = self._tables = 0

    def banner(self, title: str, text: str, tone: Tone = "caution") -> None:
        """A notice above everything else, for what a reader must not miss."""
        self.banners.append({"title": title, "text": text, "tone": tone})

    def section(self, title: str) -> None:
        """Start a numbered section, which is listed in the contents."""
        self.chapters.append(Chapter(title))

    def heading(self, text: str) -> None:
        """A heading within the section."""
        self._add("heading", text=text)

    def text(self, text: str) -> None:
        """A paragraph."""
        self._add("text", text=text)

    def verdict(self, text: str, tone: Tone) -> None:
        """A finding in a sentence or two, marked as passed, calling for caution, or failed."""
        self._add("verdict", text=text, tone=tone)

    def facts(self, facts: Iterable[tuple[str, str, str]]) -> None:
        """A row of headline numbers, each as (label, value, detail)."""
        self._add("facts", facts=list(facts))

    def figure(self, figure: Figure, caption: str) -> None:
        """A numbered figure. The caption says what is shown, and in what units."""
        self._figures += 1
        self._add("figure", number=self._figures, caption=caption, image=_svg(figure))

    def table(
        self, frame: pd.DataFrame, caption: str, *, group: str | None = None, folded: bool = False
    ) -> None:
        """A numbered table, without the frame's index.

        Columns named by pairs get two rows of headings. The values of the column `group` become
        headings over runs of rows. A folded table opens on a click, and is for long reference lists.
        """
        self._tables += 1
        groups = list(frame[group]) if group else [""] * len(frame)
        names = [name for name in frame.columns if name != group]
        columns = [_cells(frame[name].tolist(), _is_year(name)) for name in names]
        rows = zip(groups, zip(*columns, strict=True), strict=True)
        pairs = [name if isinstance(name, tuple) else ("", name) for name in names]
        spans = [(text, len(list(run))) for text, run in groupby(upper for upper, _ in pairs)]
        self._add(
            "table",
            number=self._tables,
            caption=caption,
            spans=spans if any(text for text, _ in spans) else [],
            headings=[
                (lower, any(cell.numeric for cell in cells))
                for (_, lower), cells in zip(pairs, columns, strict=True)
            ],
            groups=[(text, [row for _, row in run]) for text, run in groupby(rows, key=lambda row: row[0])],
            folded=folded,
        )

    def explorer(self, script: str, hashes: Iterable[str], **content: str) -> None:
        """The interactive part. No script runs in the page but those whose hashes are given."""
        self.script_hashes += hashes
        self._add("explorer", script=script, **content)

    def extend(self, other: "Page") -> None:
        """Add the sections of another page, with its figures and tables numbered on from these."""
        before = {"figure": self._figures, "table": self._tables}
        for chapter in other.chapters:
            blocks = [
                block | {"number": before[block["kind"]] + block["number"]} if "number" in block else block
                for block in chapter.blocks
            ]
            self.chapters.append(Chapter(chapter.title, blocks))
        self._figures += other._figures
        self._tables += other._tables

    def html(self) -> str:
        """The whole report, with no reference to any other file."""
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("scal_report", "templates"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        chapters = [chapter for chapter in self.chapters if chapter.blocks]
        return environment.get_template("report.html").render(page=self, chapters=chapters)

    def _add(self, kind: str, **content: Any) -> None:
        self.chapters[-1].blocks.append({"kind": kind, **content})


def number(value: float, decimals: int | None = None) -> str:
    """A number for reading: to the decimals given, or else to about three figures."""
    if not math.isfinite(value):
        return MISSING
    if decimals is None:
        if value != 0 and not 1e-3 <= abs(value) < 1e12:
            return f"{value:.1e}"
        decimals = decimals_for([value])
    text = f"{round(value, decimals) + 0.0:,.{decimals}f}"
    return text.replace("-", "\N{MINUS SIGN}")


def decimals_for(values: Any) -> int:
    """The decimals at which the largest of these values shows three figures."""
    sizes = np.abs(np.asarray(values, dtype=float))
    top = np.max(sizes[np.isfinite(sizes)], initial=0.0)
    return 0 if top == 0 else max(0, 2 - math.floor(math.log10(top)))


def interval(centre: float, low: float, high: float, decimals: int | None = None) -> TableCell:
    """An estimate with its interval under it, unless that has no width."""
    decimals = decimals_for([centre]) if decimals is None else decimals
    known = math.isfinite(low) and math.isfinite(high) and number(low, decimals) != number(high, decimals)
    # Beside a minus sign, a dash would read as another.
    between = " to " if low < 0 else "\N{EN DASH}"
    ends = f"{number(low, decimals)}{between}{number(high, decimals)}"
    return TableCell(number(centre, decimals), ends * known)


def plus_minus(error: float, decimals: int) -> str:
    """A Monte Carlo error, with one more decimal than its value if need be. Nothing, if too small to show."""
    return (
        f"\N{PLUS-MINUS SIGN}{number(error, decimals + (error < 10**-decimals))}"
        if error >= 0.05 * 10**-decimals
        else ""
    )


def with_error(value: float, error: float, decimals: int, tone: Tone = "plain") -> TableCell:
    return TableCell(number(value, decimals), plus_minus(float(error), decimals), tone)


def _is_year(heading: object) -> bool:
    return str(heading).lower().endswith("year")


def _cells(values: Sequence[Any], years: bool) -> list[TableCell]:
    def cell(value: Any) -> TableCell:
        if isinstance(value, TableCell):
            return value
        if isinstance(value, bool | np.bool_):
            return TableCell("yes" if value else "no", numeric=False)
        if value is None or value is pd.NA:
            return TableCell(MISSING, numeric=False)
        if isinstance(value, Integral):
            return TableCell(str(value) if years else f"{value:,}")
        if isinstance(value, Real):
            return TableCell(number(float(value)))
        return TableCell(str(value), numeric=False)

    return [cell(value) for value in values]


@contextmanager
def missing_glyphs_allowed() -> Iterator[None]:
    """Silence Matplotlib about names in scripts that its own font lacks."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _svg(figure: Figure) -> str:
    """The figure as base 64 SVG. Text stays text, so the reader's fonts supply any script."""
    image = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "scal"}), missing_glyphs_allowed():
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return base64.b64encode(image.getvalue()).decode("ascii")
