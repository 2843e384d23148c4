"""The library in a real Jupyter kernel."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

import oamflow
from helpers import chain

CELLS = {
    "setup": """
import multiprocessing, numpy as np, oamflow
sent = 0.5 + np.unpackbits(np.frombuffer(b"In a notebook", np.uint8)).reshape(-1, 8)
np.save("run.npy", oamflow.simulate(sent, size=200, radius="60 um", width="8 um", noise="1%"))
spectra = oamflow.demux("run.npy", modes=8)
graph = oamflow.load("hello_ring", text="<b>$1 and $2</b>")
""",
    "recording": "oamflow.read('run.npy')",
    "spectra": "spectra",
    "graph": "graph",
    "report": "oamflow.run(graph)",
    "first plot": "spectra.plot()",
    "plot": "spectra.plot()",
    "plot amid": "figure = spectra.plot()\nprint(end='')",
    "own plot": "import matplotlib.pyplot as plt\nplt.plot([1, 2]);",
    "sweep": """
oamflow.notebook.progress.DELAY_SECONDS = 0
def dim(frame, factor=1.0):
    return factor * frame
curve = oamflow.sweep(graph.replace("channel", dim), over={"noise": [0.2, 0.6]}, trials=3)
curve
""",
    "curve": "curve.plot()",
    "progress": """
import threading
shown, show = threading.Event(), oamflow.notebook.progress.NotebookProgress.count
oamflow.notebook.progress.NotebookProgress.count = lambda *args: (show(*args), shown.set())
oamflow.notebook.progress._REFRESH_SECONDS = 0
def until_shown():
    while not shown.is_set():
        yield [1]
slow = oamflow.Flowgraph().add("a", until_shown).add("b", "null_sink").connect("a -> b")
report = oamflow.run(slow, single_process=True)
""",
    "stream": """
for batch in oamflow.stream(graph.set("bits.frames", "endless"), "demux"):
    break
batch.data.shape[1:], multiprocessing.active_children()
""",
    "mistake": "oamflow.demux(np.ones((9, 9)), modes=0, kind='image')",
}


class Client(NotebookClient):
    """Also keeps each state of a display that is updated in place."""

    def process_message(self, message, cell, index):
        if message["msg_type"].endswith("display_data"):
            self.displayed.setdefault(index, []).append(message["content"]["data"]["text/plain"])
        return super().process_message(message, cell, index)


def run_notebook(folder):
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, CELLS.values())])
    client = Client(notebook, allow_errors=True, resources={"metadata": {"path": str(folder)}})
    client.displayed = {}
    client.execute()
    return notebook, {name: client.displayed.get(index, []) for index, name in enumerate(CELLS)}


@pytest.mark.long
def test_in_a_kernel(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook, displayed = run_notebook(tmp_path)
    outputs = {name: cell.outputs for name, cell in zip(CELLS, notebook.cells, strict=True)}
    (error,) = outputs.pop("mistake")
    assert not [each.evalue for cell in outputs.values() for each in cell if each.output_type == "error"]
    assert error.ename == "FlowgraphError" and "".join(error.traceback).count("Traceback") == 1

    values = {name: cell[-1].get("data", {}) for name, cell in outputs.items() if cell}
    assert all("<table" in values[name]["text/html"] for name in ("spectra", "report", "sweep"))
    assert "13 frames of image" in values["recording"]["text/html"] and values["graph"]["text/html"].startswith("<svg")
    assert all(len(values[name]["text/plain"]) < 120 for name in ("recording", "spectra", "graph", "report", "sweep"))
    for name in ("first plot", "plot", "plot amid", "own plot", "curve"):
        assert sum("image/png" in each.get("data", {}) for each in outputs[name]) == 1, name
    assert displayed["sweep"][0] == "sweep: 0 of 6 trials" and displayed["sweep"][-1] == ""
    assert re.fullmatch(r"run: [\d,]+ frames", displayed["progress"][-2]) and displayed["progress"][-1] == ""
    assert values["stream"]["text/plain"] == "((128,), [])"


def test_a_report_shows_its_results_as_text():
    class Odd(oamflow.Sink):
        def process(self, batch):
            self.context.warn("<i>odd</i>")

        def result(self):
            return {"long": "x" * 10_000}

    graph = chain(bits=("bit_source", {"text": "<script>$a$"}), text="text_sink").add("odd", Odd).connect("bits -> odd")
    report = oamflow.run(graph, single_process=True)
    page = report._repr_html_()
    assert "&lt;script&gt;<span>$</span>a" in page and "&lt;i&gt;odd" in page and len(page) < 5000
    assert re.fullmatch(r"<Report: ok in \S+ s; results of text, odd; 1 warning>", repr(report))
