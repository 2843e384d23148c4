"""Run one of the library's flowgraphs in the calling thread."""

import functools

from oamflow import Flowgraph, Report
from oamflow.core import compiling
from oamflow.core.reuse import reusing
from oamflow.notebook.progress import notebook_progress
from oamflow.runtime.launch import execute, prepare


def run_in_process(graph: Flowgraph, title: str, frames: int | None) -> Report:
    """Run a flowgraph with no other process, and keep its blocks' costly tables for the next call.

    A notebook shows its progress under `title`, out of so many `frames` if their number is known.
    """
    with reusing(), compiling.announcing(), notebook_progress(title) as progress:
        return execute(*prepare(graph, single_process=True), functools.partial(progress.follow_run, total=frames))
