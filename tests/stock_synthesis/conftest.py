import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def small():
    """A small Stock Synthesis run, with simulated data."""
    return Path(__file__).parent / "small"


@pytest.fixture
def edited(small, tmp_path):
    """A copy of the small run, with (file, old text, new text) replacements. No old text makes a new file."""

    def edited(*changes):
        folder = shutil.copytree(small, tmp_path / f"run{len(list(tmp_path.iterdir()))}")
        for name, old, new in changes:
            text = (folder / name).read_text() if old else ""
            assert text.count(old) == 1
            (folder / name).write_text(text.replace(old, new))
        return folder

    return edited
