"""The public names. Import them from `oamflow`, which loads this module when one is first used."""

from importlib.metadata import version as _version

from pydantic import Field

from oamflow.core.block import Block, Port, Sink, Source
from oamflow.core.device import Device
from oamflow.core.errors import FlowgraphError
from oamflow.core.hooks import hook
from oamflow.core.outputs import OutputFile
from oamflow.core.panel import Panel
from oamflow.core.parameters import Proportion, format_quantity
from oamflow.core.parts import Part
from oamflow.core.stream import Array, Batch, Spec, freeze
from oamflow.core.units import Angle, Attenuation, Deviation, Duration, Frequency, Length, Size
from oamflow.core.windows import Windows
from oamflow.graph.flowgraph import Flowgraph
from oamflow.graph.loader import load
from oamflow.graph.plan import check
from oamflow.live.running import Running, start
from oamflow.runtime.launch import run
from oamflow.runtime.report import Interrupted, Report, RunError

__version__ = _version("oamflow")

__all__ = [
    "Angle",
    "Array",
    "Attenuation",
    "Batch",
    "Block",
    "Deviation",
    "Device",
    "Duration",
    "Field",
    "Flowgraph",
    "FlowgraphError",
    "Frequency",
    "Interrupted",
    "Length",
    "OutputFile",
    "Panel",
    "Part",
    "Port",
    "Proportion",
    "Report",
    "RunError",
    "Running",
    "Sink",
    "Size",
    "Source",
    "Spec",
    "Windows",
    "check",
    "format_quantity",
    "freeze",
    "hook",
    "load",
    "run",
    "start",
]
