"""`scal forecast` from a study, a fit and a posterior, and its section of the report."""

import re

import numpy as np
import pandas as pd
import pytest

from scal import StaleWarning, load_fit, load_forecast

QUICK = ("--workers", 1, "--years", 3, "--set", "forecast.draws=10", "--set", "forecast.simulations=40")


def test_a_stored_fit_gives_the_matrix_and_its_three_tables(scal, study, tmp_path):
    out = tmp_path / "out"
    assert scal("fit", study, "--out", out, "--workers", 1).exit_code == 0
    result = scal("forecast", study, "--out", out, *QUICK, "--catch", "0:150000:50000", "--by", 2019)
    assert result.exit_code == 0, result.output
    assert all(words in result.output for words in ("Using the fit", "SIMULATED", "present 23,155 t"))
    matrix = pd.read_csv(out / "kobe_matrix.csv")
    assert len(matrix) == 4 * 3
    assert (matrix.query("catch == 0")["p_not_overfishing"] == 1).all()
    assert 0 < matrix["p_green"].mean() < matrix["p_not_overfished"].mean()
    largest = pd.read_csv(out / "largest_catch.csv")["catch"].item()
    assert matrix.query("year == 2019").eval(f"(p_green > 0.5999) == (catch <= {largest})").all()

    html = (out / "report.html").read_text(encoding="utf-8")
    cells = np.array(re.findall(r'shade-(\d)">(\d+)<', html), int).reshape(3, -1, 2)
    for table, name in zip(cells, matrix.columns[3:6], strict=True):
        np.testing.assert_array_equal(table[:, 1], np.floor(100 * matrix[name] + 1e-6))
        np.testing.assert_array_equal(table[:, 0], np.clip(table[:, 1] // 10 - 3, 1, 6))
    assert "differ in" not in html

    refused = scal("forecast", study, "--fit", out, "--out", out, "--set", "likelihood.w_len=1")
    assert refused.exit_code == 2
    assert "likelihood.w_len" in refused.output
    with (study / "study.toml").open("a") as file:
        file.write("\n[forecast]\nprobability = 0.7\n")
    load_fit(out)
    with pytest.warns(StaleWarning, match="forecast.probability changed"):
        load_forecast(out)
