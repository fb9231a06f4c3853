"""The explorer, in a browser with no network."""

import shutil

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import scal
from scal.storage import from_text

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
QUILT = """[...document.querySelectorAll("#explorer-quilt td[data-value]")].map(cell => (
    {...cell.dataset, procedure: cell.parentElement.firstChild.textContent, text: cell.firstChild.data}
))"""


@pytest.fixture(scope="module")
def opened(awkward):
    if (browser := next(filter(None, map(shutil.which, BROWSERS)), None)) is None:
        pytest.skip("There is no Chromium on the PATH.")
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright drives the browser.")
    with playwright.sync_playwright() as driver:
        context = driver.chromium.launch(executable_path=browser, args=OFFLINE).new_context(offline=True)
        page, mishaps = context.new_page(), []
        page.set_default_timeout(120_000)
        page.on("request", lambda one: one.url.startswith(("file:", "data:")) or mishaps.append(one.url))
        page.on("console", lambda message: message.type == "error" and mishaps.append(message.text))
        page.on("pageerror", lambda error: mishaps.append(error))
        page.on("dialog", lambda dialog: (mishaps.append(dialog.message), dialog.dismiss()))
        page.goto((awkward.folder / "report.html").as_uri())
        page.wait_for_selector("#explorer-absent", state="hidden")
        for box in page.locator("#explorer-statistics input").all():
            box.check()
        yield page, mishaps


@pytest.fixture
def page(opened):
    page, mishaps = opened
    yield page
    page.emulate_media(media="screen")
    for choice in ("set", "schedule", "score"):
        page.select_option(f"#explorer-{choice}", index=0, force=True)
    page.click("#explorer-reset")
    assert mishaps == []


@pytest.fixture(scope="module")
def data(awkward):
    return scal.load_projections(awkward.folder).dataset.sel(schedule="soon")


def quilt(page, kind="measure"):
    cells = pd.DataFrame(page.evaluate(QUILT)).dropna(subset=kind)
    return cells.astype({"value": float, "error": float}).set_index(["procedure", kind])


def traces(page, chart):
    return page.evaluate(f"document.getElementById('explorer-{chart}').data")


def assert_as_stored(page, folder, group, schedule="soon", column="median"):
    stored = pd.read_csv(folder / "projections/performance.csv", converters={"procedure": from_text})
    stored = stored[(stored["om"] == group) & (stored["schedule"] == schedule)]
    stored = stored.set_index(["procedure", stored["statistic"] + " " + stored["region"]])
    shown = quilt(page).loc[stored.index]
    assert len(shown) == 5 * 8
    assert shown["value"].to_numpy() == approx(stored[column].to_numpy(), rel=1e-5, abs=1e-6)
    assert shown["error"].to_numpy() == approx(stored[f"{column}_error"].to_numpy(), rel=1e-4, abs=1e-6)
    written = shown["text"].str.replace(",", "").astype(float).to_numpy()
    assert written == approx(stored[column].to_numpy(), rel=1e-3, abs=0.51)


def test_the_quilt_is_performance_csv_for_each_choice_that_it_holds(page, awkward):
    assert_as_stored(page, awkward.folder, "all")
    page.select_option("#explorer-score", label="mean")
    assert_as_stored(page, awkward.folder, "all", column="mean")
    page.select_option("#explorer-score", label="median")
    page.uncheck("input[value='steepness=0.98']")
    assert_as_stored(page, awkward.folder, "steepness=0.9")
    page.select_option("#explorer-schedule", label="$late$")
    page.select_option("#explorer-set", label="quiet")
    assert_as_stored(page, awkward.folder, "quiet", "$late$")


def test_the_objectives_are_objectives_csv(page, awkward):
    stored = pd.read_csv(
        awkward.folder / "projections/objectives.csv", converters={"procedure": from_text}
    ).query("schedule == 'soon'")
    shown = quilt(page, "objective").loc[
        list(zip(stored["procedure"], stored["objective"] + " east", strict=True))
    ]
    assert shown[["value", "error"]].to_numpy() == approx(stored[["value", "error"]].to_numpy(), abs=1e-6)
    assert shown["text"].str.startswith("\N{CHECK MARK}").tolist() == stored["met"].tolist()


def test_new_weights_reach_every_chart(page, data):
    own = data.sel(procedure="_[/bold]")
    median = own["ssb_ratio"].sel(group="all", quantile=0.5).values[0]
    assert traces(page, "trajectories")[2]["y"] == approx(median, rel=2e-3)
    page.select_option("#explorer-score", label="mean")
    page.select_option("#explorer-y-score", label="mean")
    page.get_by_label("Weight of steepness=0.9", exact=True).fill("2.25")
    page.keyboard.press("Tab")
    levels = own.sel(group=["steepness=0.98", "steepness=0.9"])
    mean = levels["statistic_mean"].sel(measure="Br east").values @ [0.25, 0.75]
    assert quilt(page)["value"]["_[/bold]", "Br east"] == approx(mean, rel=1e-5)
    assert traces(page, "tradeoff")[2]["y"] == approx([mean], rel=1e-5)
    green = np.array([0.25, 0.75]) @ levels["kobe"].sel(stock="east", quadrant="green").values
    shown = [text for text in traces(page, "kobe")[-1]["text"] if text.startswith("_[/bold]")]
    assert [float(text.split()[-2][:-1]) for text in shown] == approx(100 * green, abs=0.7)
    ends, line = levels["ssb_ratio"].sel(quantile=0.5).values[:, 0], traces(page, "trajectories")[2]["y"]
    assert (line >= 0.998 * ends.min(0)).all() and (line <= 1.002 * ends.max(0)).all()
    assert line != approx(median, rel=2e-3)


def test_choosing_nothing_asks_for_a_choice(page):
    page.click("#explorer-none")
    assert page.inner_text("#explorer-status").startswith("Choose a procedure")
    page.check("#explorer-procedures input[value=nothing]")
    assert set(quilt(page).index.get_level_values(0)) == {"nothing"}
    page.click("#explorer-all")


def test_names_stay_text(page):
    name = "</script><b>x"
    assert name in page.locator("#explorer-tradeoff .legendtext").all_text_contents()
    assert name in page.locator("#explorer-kobe .annotation-text").all_text_contents()
    assert name in page.inner_text("#explorer-procedures") and "<i>safe" in page.inner_text("#explorer-quilt")
    assert page.locator("#explorer-app :is(b, i, u, img)").count() == 0


def test_paper_gets_the_static_report(page):
    page.emulate_media(media="print")
    assert page.is_hidden("#explorer-app") and page.is_visible("#figure-1")
