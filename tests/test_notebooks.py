"""The notebooks are stored as a clean run leaves them. `make notebooks` runs them."""

from pathlib import Path

import nbformat
import pytest

NOTEBOOKS = sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb"))


@pytest.fixture(params=NOTEBOOKS, ids=lambda path: path.stem)
def cells(request):
    notebook = nbformat.read(request.param, as_version=4)
    nbformat.validate(notebook)
    return [cell for cell in notebook.cells if cell.cell_type == "code" and cell.source.strip()]


def test_cells_ran_in_order_without_error(cells):
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert all(output.output_type != "error" for cell in cells for output in cell.outputs)


def test_a_figure_is_stored(cells):
    kinds = {kind for cell in cells for output in cell.outputs for kind in output.get("data", {})}
    assert any(kind.startswith("image/") for kind in kinds)


def test_output_holds_no_local_paths(cells):
    for cell in cells:
        for output in cell.outputs:
            text = output.get("text", "")
            assert not any(part in text for part in ("site-packages", "ipykernel_")), text


def test_no_timestamps_are_stored(cells):
    assert not any("execution" in cell.metadata for cell in cells)
