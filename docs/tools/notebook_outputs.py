"""Run the tutorials' notebooks in an empty folder, and store their outputs in them, for the site to show."""

import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    for _ in range(2):  # The first run may have to compile kernels, and says so.
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(notebook, record_timing=False, resources={"metadata": {"path": folder}}).execute()
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":  # A progress bar leaves an empty output behind.
            cell.outputs = [each for each in cell.outputs if each.get("data", {}).get("text/plain") != ""]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for each in Path(__file__).parents[1].glob("tutorials/*.ipynb"):
        refresh(each)
