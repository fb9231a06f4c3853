"""The notebooks, run at a small size, with checks of what their text claims."""

from pathlib import Path

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[2] / "notebooks"
# For each: the values that replace its parameters, and a last cell.
RUNS = {
    "1_first_assessment": (
        "JITTERS, PEELS = 2, 1",
        "assert all(own.converged for own in fits.values())\n"
        "assert scal.load_fit('results/first').nll == fit.nll",
    ),
    "2_your_own_iccat_file": (
        "",
        "assert abs(fit.nll - scal.fit(bundled).nll) < 1e-6\n"
        "assert ledger.loc[ledger['table'] == 'catch', 'amount'].sum() == 3 * 500 + 2 * 40",
    ),
    "3_operating_model_grid": (
        "STEEPNESS, MORTALITY, SIMULATIONS = {0.85: 1, 0.98: 3}, [1.0], 20",
        "assert oms.table['weight'].round(9).tolist() == [0.25, 0.75]\nassert levels['om'].nunique() >= 2",
    ),
    "4_your_own_procedure": (
        "SIMULATIONS, SCENARIOS = 40, ['RC']",
        "medians = overall.set_index(['procedure', 'statistic'])['median']\n"
        "assert abs(medians['mine_tuned', 'Br'] - TARGET) < 0.01",
    ),
}


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One kernel serves them all, to import and compile once."""
    manager = KernelManager()
    manager.start_kernel(cwd=str(tmp_path_factory.mktemp("notebooks")))
    yield manager
    manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.full_size
def test_notebook_runs(path, kernel):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    small, checks = map(nbformat.v4.new_code_cell, RUNS[path.stem])
    place = next(
        place for place, cell in enumerate(notebook.cells) if "parameters" in cell.metadata.get("tags", [])
    )
    cells = notebook.cells
    notebook.cells = [
        nbformat.v4.new_code_cell("%reset -f"),
        *cells[: place + 1],
        small,
        *cells[place + 1 :],
        checks,
    ]
    client = NotebookClient(notebook, km=kernel, timeout=900)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    drawing = [
        cell
        for cell in cells
        if cell.cell_type == "code" and ("plots." in cell.source or ".figures(" in cell.source)
    ]
    assert drawing
    assert all("image/png" in cell.outputs[-1]["data"] for cell in drawing)
