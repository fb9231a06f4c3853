"""Draw the manual's figures from the bundled ebft study, with the functions that draw the report's.

python scripts/draw_figures.py
"""

import io
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import scal
from projections import plots as projection_plots
from projections.plots.forecast import forecast_status
from scal import plots
from scal.plots.style import FONT_SIZE, VERMILION
from scal.wording import in_words

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "figures"
CAPS = ["CMP1_30000", "CMP1_nocap"]


def figures(study: scal.Study) -> Iterator[tuple[str, Figure]]:
    fit = scal.fit(study)
    yield "status", plots.biomass_and_recruitment(fit)
    yield "indices", plots.index_fits(fit, ["JPLL_NEA", "Larval"])
    yield "retrospective", scal.diagnose(fit, "retrospective").figures("retrospective")[0]
    yield "forecast", forecast_status(scal.forecast(study, fit, catches=range(0, 100_001, 20_000)))
    oms = scal.condition(study, fit=fit)
    yield "operating-models", projection_plots.spawning_biomass(oms)
    runs = scal.project(study, oms)
    yield "projections", projection_plots.trajectories(runs, oms, procedures=CAPS, groups=["S1", "S2b"])
    yield "tradeoff", projection_plots.tradeoff(runs, ("AvC", 0.5), ("Br", 0.025))


def save(figure: Figure, path: Path, note: str) -> None:
    """With the note in the image, where it stays if the image is copied, and in few colours, to be small."""
    figure.text(0.99, 0, note, ha="right", va="top", size=FONT_SIZE, color=VERMILION)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120, bbox_inches="tight")
    Image.open(image).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main() -> None:
    study = scal.load_study("ebft")
    note = f"SIMULATED {in_words(scal.load_tables(study).simulated)}: an illustration, not an assessment"
    for name, figure in figures(study):
        save(figure, FOLDER / f"{name}.png", note)


if __name__ == "__main__":
    main()
