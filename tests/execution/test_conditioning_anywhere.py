"""The same grid serially, on local workers and on a cluster, with workers and the command killed."""

import os
import subprocess
import sys
import time

import pytest
import xarray as xr
from typer.testing import CliRunner

import scal
from conditioning import condition, fits, load_operating_models
from scal.execution import SerialExecutor
from scal_cli.main import app

FACTOR = {"key": "stocks.east.steepness", "values": [0.8, 0.85, 0.9, 0.95, 0.98]}


@pytest.fixture(scope="module")
def study():
    return scal.load_study("ebft", changes={"grid.factors.h": FACTOR, "conditioning.sets": "grid"})


@pytest.fixture(scope="module")
def serial(study):
    return condition(study, executor=SerialExecutor())


def assert_same(oms, serial):
    # Linear algebra rounds differently with more threads, and what is left of a gradient is all rounding.
    ours, theirs = (one.dataset.drop_vars(["max_gradient", "evaluations"]) for one in (oms, serial))
    xr.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)
    assert not oms.failed


def test_workers_give_the_serial_results_even_if_one_is_killed(workers, study, serial, tmp_path, monkeypatch):
    mark = tmp_path / "killed"

    def fit_or_die(job):
        if job.study.stocks["east"].steepness == 0.95 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), 9)
        from conditioning.fits import fit_cell

        return fit_cell(job)

    monkeypatch.setattr(fits, "fit_cell", fit_or_die)
    assert_same(condition(study, executor=workers), serial)
    assert mark.exists()


@pytest.mark.full_size
def test_a_killed_command_resumes_where_it_was(serial, tmp_path):
    factor = f'grid.factors.h={{ key = "{FACTOR["key"]}", values = {FACTOR["values"]} }}'
    arguments = [
        "condition",
        "ebft",
        "--set",
        factor,
        "--sets",
        "grid",
        "--workers",
        "1",
        "--out",
        str(tmp_path),
    ]
    # The command stalls after its second fit, so that the kill cannot come too late.
    code = (
        "import itertools, time; from conditioning import fits; from scal_cli.main import main\n"
        "fit_cell, calls = fits.fit_cell, itertools.count()\n"
        "fits.fit_cell = lambda job: fit_cell(job) if next(calls) < 2 else time.sleep(600)\n"
        "main()"
    )
    with subprocess.Popen([sys.executable, "-c", code, *arguments]) as command:
        try:
            deadline = time.monotonic() + 240
            while len(pieces := list(tmp_path.glob("oms/pieces/*.npz"))) < 2:
                assert command.poll() is None and time.monotonic() < deadline
                time.sleep(0.1)
        finally:
            command.kill()
    assert not (tmp_path / "oms.csv").exists()
    written = [path.stat().st_mtime_ns for path in pieces]

    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0, result.output
    assert "Conditioning: 2/5" in result.output
    assert [path.stat().st_mtime_ns for path in pieces] == written
    assert_same(load_operating_models(tmp_path), serial)
