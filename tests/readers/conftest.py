import copy

import pytest
from typer.testing import CliRunner

from scal.data.readers import convert_file, load_tables
from scal.settings.sources import DataSettings
from scal.settings.study import Study
from scal_cli.main import app

SETTINGS = {
    "data": {"catch": "catch.csv"},
    "model": {"first_year": 2001, "last_year": 2003, "plus_group": 8},
    "stocks": {
        "east": {
            "growth": {"l_inf": 200, "k": 0.2, "t0": -0.5, "cv": 0.1},
            "weight": {"a": 2e-5, "b": 3},
            "maturity": [0, 0, 1],
            "natural_mortality": 0.2,
            "steepness": 0.8,
        }
    },
    "fleets": {"longline": {}, "trap": {}},
}
CATCH = "year,fleet,catch\n2001,longline,10\n2002,longline,20\n2003,trap,30\n"


@pytest.fixture
def save(tmp_path):
    def save(name, content):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def convert(save):
    """The tables in a file with this name and content."""
    return lambda name, content, **settings: convert_file(save(name, content), DataSettings(**settings))


@pytest.fixture
def load(tmp_path, save):
    """The tables of a two-fleet study in the test's folder, with sections replaced or added."""
    save("catch.csv", CATCH)

    def load(overrides=(), **sections):
        settings = copy.deepcopy(SETTINGS) | sections
        return load_tables(Study.from_settings(settings, folder=tmp_path, data_overrides=tuple(overrides)))

    return load


@pytest.fixture(scope="session")
def run():
    def run(*arguments, status=0):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    return run


@pytest.fixture(scope="session")
def lost():
    """How much of a table was left out, by reason."""
    return lambda tables, table: dict(
        tables.ledger.query("table == @table").groupby("reason")["amount"].sum()
    )
