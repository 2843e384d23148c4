"""The `oamflow view` command."""

import contextlib
import functools
import os
import sys
import threading
import time
import webbrowser
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from oamflow import Flowgraph, FlowgraphError, Interrupted, RunError, Source
from oamflow.cli import recording_options as shared
from oamflow.cli.common import FAILED, INTERRUPTED, assignments, load_graph, print_stderr
from oamflow.cli.progress import showing_run_progress
from oamflow.cli.run import PortOption, results_table
from oamflow.core.errors import unknown
from oamflow.graph.registry import block_class, block_types
from oamflow.graph.shipped import shipped
from oamflow.graph.values import Setting, Typed
from oamflow.live.playback import Playback
from oamflow.live.running import serving_live_view
from oamflow.runtime.launch import execute, prepare
from oamflow.runtime.supervision.run_control import RunControl


@shared.with_reading_flags
def view(
    context: typer.Context,
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE", help="A recording or an image, a flowgraph, or a block type such as basler_source."
        ),
    ],
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="Set a parameter of the block, a recording's `rate`, or as for `run`. Repeatable.",
        ),
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Option("--folder", metavar="FOLDER", help="For saved frames and recordings. By default this one."),
    ] = None,
    port: PortOption = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")] = False,
) -> None:
    """Watch a camera, a recording or a flowgraph in a browser, and align a beam by it. Ctrl-C ends it."""
    reading, _ = shared.block_parameters(context.params)
    if folder and not folder.is_dir():
        raise FlowgraphError(f"there is no folder {folder}", "--folder")
    kind = _kind_of(source)
    if reading and kind != "recording":
        flag = shared.with_flags(f"`{next(iter(reading))}`")
        raise FlowgraphError(f"it says how to read a recording, and {source} is a {kind}; use --set", flag)
    reword = functools.partial(shared.reword, file=source) if kind == "recording" else str
    with showing_run_progress(reword, live=False):
        graph = load_graph(source, settings) if kind == "flowgraph" else _source_alone(source, kind, settings, reading)
        try:
            plan, options = prepare(graph)
        except FlowgraphError as error:
            raise FlowgraphError(reword(str(error))) from error.__cause__
        # Frames that wait in a camera's buffer are worth the wait only if they are bound for a file.
        options = replace(options, drop_at_stop=not any(use.written for use in plan.files()))
        control = RunControl(plan)
        with serving_live_view(graph, control, options, port or 0, folder, watched=True) as (options, url):
            assert url
            print_stderr(f"live view: {url}")
            opener = _BrowserOpener(url, wanted=not no_browser)
            try:
                report = execute(plan, options, opener.on_progress, control)
            except (RunError, Interrupted) as early:
                report = early.report
            if kind == "flowgraph" and any(block["frames"] for block in report.blocks.values()):
                print(results_table(plan, report), flush=True)
            if report.status == "ok":
                opener.open()
                _hold_page()
    if report.error:
        print_stderr(reword(report.error))
    if report.status != "ok":
        raise typer.Exit(FAILED if report.error else INTERRUPTED)


def _kind_of(source: str) -> str:
    """Tell whether SOURCE names a "flowgraph", a "block type" or a "recording". A file comes before a name."""
    path = Path(source)
    if path.suffix.lower() in (".yaml", ".yml") or (source in shipped() and not path.is_file()):
        return "flowgraph"
    if os.path.lexists(source) or any(sign in source for sign in "*?["):
        return "recording"
    if source in block_types() or ".py:" in source:
        return "block type"
    known = [*shipped(), *(name for name in block_types() if name.endswith("_source"))]
    raise FlowgraphError(f"no such file, and {unknown('flowgraph or block type', source, known)}", source)


def _source_alone(source: str, kind: str, settings: list[str] | None, reading: dict[str, Any]) -> Flowgraph:
    """Return a flowgraph of a block named "source", which is of this type or plays this recording, and a sink."""
    if kind == "recording":
        graph = Flowgraph().add("source", Playback, reading={"path": source, **reading}, process="view")
    else:
        _check_is_source(source)
        graph = Flowgraph().add("source", source, process="view")
    graph.add("discard", "null_sink", process="view").connect("source -> discard")._label = source
    for name, text in assignments(settings).items():
        graph._assign(f"source.{name.removeprefix('source.')}", Setting(Typed(text), f"--set {name}"))
    return graph


def _check_is_source(kind: str) -> None:
    try:
        cls = block_class(kind)
    except ValueError as error:
        raise FlowgraphError(str(error)) from None
    if not issubclass(cls, Source):
        raise FlowgraphError(f"{kind} needs an input, so it can be viewed only in a flowgraph, such as `live`")
    if (gives := cls.outputs[0].kind) and not {"image", "ring"} & set(gives.split("|")):
        raise FlowgraphError(f"{kind} gives {gives}, and not a sensor's images or ring frames")


class _BrowserOpener:
    """Opens the page once the stream has started, so that a camera that fails to open leaves no dead page."""

    def __init__(self, url: str, wanted: bool) -> None:
        # With no display, `webbrowser` would choose a browser that takes over the terminal.
        has_one = sys.platform in ("win32", "darwin") or any(map(os.getenv, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
        self._url, self._due = url, wanted and has_one

    def on_progress(self, blocks: object, seconds: float) -> None:
        if seconds:
            self.open()

    def open(self) -> None:
        if self._due:
            self._due = False
            threading.Thread(target=webbrowser.open, args=(self._url,), daemon=True).start()


def _hold_page() -> None:
    with contextlib.suppress(KeyboardInterrupt):
        print_stderr("the run has ended; the page keeps its last frame until Ctrl-C")
        while True:
            time.sleep(3600)
