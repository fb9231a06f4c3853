import base64
import shutil
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from scal.settings.files import find_study
from scal_cli.main import app

# A grid whose names would be markup to a browser, a spreadsheet, Matplotlib or rich.
AWKWARD_STUDY = r"""
[grid.factors.steepness]
key = "stocks.east.steepness"
values = [0.98, 0.9]
weights = [0.75, 0.25]

[grid.factors.overage]
key = "projection.overage"
values = [0, 0.1, 0.2, 9]

[grid.sets."<u>main"]
[grid.sets.quiet]
only = { steepness = [0.98] }
set = { "projection.recruitment_sd" = 0.1 }

[projection]
years = 12
simulations = 20
interval = 0.9
schedules = { soon = { years = [2015] }, "$late$" = { years = [2018], every = 3 } }

[procedures]
"=1+1" = { family = "constant", catch = 10000, description = "<img src=x onerror=alert(1)>" }
'$\frac$' = { family = "constant", catch = 20000 }
"_[/bold]" = { family = "constant", catch = 40000 }
"</script><b>x" = { family = "constant", catch = 10001 }
nothing = { family = "constant", catch = 0 }

[objectives]
"<i>safe" = { statistic = "LD", quantile = 0.15, at_least = 0.005, description = "</script><b>" }
green = { statistic = "PGK", mean = true, at_least = 0.6 }
rich = { statistic = "Br", above = 1, at_least = 0.5 }

[report]
title = "<script>alert(1)</script>"
focus = ['$\frac$']
tables = [{ statistic = "Br", quantile = 0.1 }]
"""


@pytest.fixture(scope="session")
def scal():
    def invoke(*arguments):
        return CliRunner().invoke(app, [str(one) for one in arguments], catch_exceptions=False)

    return invoke


@pytest.fixture(scope="session")
def bundled():
    return Path(find_study("ebft")).parent


@pytest.fixture
def study(bundled, tmp_path):
    return Path(shutil.copytree(bundled, tmp_path / "study"))


@pytest.fixture(scope="session")
def eastern(scal, tmp_path_factory):
    """`scal run ebft` with few simulations, and how many searches for an optimum it made."""
    import conditioning.fits
    import scal.fitting.run as fitting

    folder, searches = tmp_path_factory.mktemp("eastern"), []
    original = fitting.best_estimates

    def counted(*arguments, **options):
        searches.append(1)
        return original(*arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        for module in (fitting, conditioning.fits):
            patch.setattr(module, "best_estimates", counted)
        result = scal("run", "ebft", "--out", folder, "--workers", 1, "--set", "projection.simulations=20")
    assert result.exit_code == 0, result.output
    return SimpleNamespace(folder=folder, output=result.output, searches=len(searches))


@pytest.fixture
def stored(eastern, tmp_path):
    """A copy of that run, for a test to change."""
    return Path(
        shutil.copytree(eastern.folder, tmp_path / "results", ignore=shutil.ignore_patterns("pieces"))
    )


@pytest.fixture(scope="session")
def awkward(scal, bundled, tmp_path_factory):
    folder = Path(shutil.copytree(bundled, tmp_path_factory.mktemp("awkward") / "study"))
    for path in folder.glob("*.csv"):
        text = path.read_text(encoding="utf-8")
        path.write_text(text.replace("Larval", "$x^$<b>黒").replace("longline", "=SUM(A1)"), encoding="utf-8")
    text = (folder / "study.toml").read_text(encoding="utf-8")
    text = text[: text.index("[scenarios")].replace("\nLarval =", '\n"$x^$<b>黒" =')
    text = text.replace('"longline"', '"=SUM(A1)"').replace("\nlongline =", '\n"=SUM(A1)" =')
    (folder / "study.toml").write_text(text + AWKWARD_STUDY, encoding="utf-8")
    result = scal("run", folder, "--out", folder / "results", "--workers", 1)
    assert result.exit_code == 0, result.output
    return SimpleNamespace(folder=folder / "results", output=result.output)


class Document(HTMLParser):
    """A report as a browser would read it."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.pieces, self.figures, self.tables, self._cell = [], [], [], {}, False
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = " ".join("".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append((tag, attributes))
        if tag == "img":
            image = ElementTree.fromstring(base64.b64decode(attributes["src"].partition(",")[2]))
            self.figures.append([text.text.strip() for text in image.iterfind(".//{*}text") if text.text])
        elif tag == "table":
            self._rows = self.tables[self._caption()] = []
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._rows[-1].append("")
            self._cell = True
        elif attributes.get("class") == "caption":
            self._caption_start = len(self.pieces)

    def handle_endtag(self, tag):
        self._cell = self._cell and tag not in ("td", "th")

    def handle_data(self, data):
        if self.cdata_elem == "script":
            return
        self.pieces.append(data)
        if self._cell:
            self._rows[-1][-1] += data

    def _caption(self):
        return "".join(self.pieces[self._caption_start :]).strip()

    def table(self, words):
        (rows,) = [rows for caption, rows in self.tables.items() if words in caption]
        return rows


@pytest.fixture(scope="session")
def read_page():
    return Document
