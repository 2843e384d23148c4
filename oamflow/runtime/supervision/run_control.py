"""Watch and steer a run from other threads."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Mapping, MutableSet
from dataclasses import dataclass, field
from typing import Any

from oamflow.core.errors import FlowgraphError, unknown
from oamflow.core.parameters import validate
from oamflow.core.plain import plain
from oamflow.graph.plan import Plan


@dataclass(frozen=True)
class RunSnapshot:
    """A run's counters at one moment. Each edge has its frames `given`, its `backlog` and its `capacity`."""

    seconds: float
    blocks: Mapping[str, Mapping[str, Any]]
    edges: Mapping[int, Mapping[str, int]]
    input_kinds: Mapping[str, str]  # The kind of each block's first input.
    live: Mapping[str, list[str]]
    warnings: list[str]


@dataclass
class _Request:
    change: dict[str, Any]
    awaited: int  # One answer from each replica.
    refusal: str | None = None
    over: threading.Event = field(default_factory=threading.Event)


class RunControl:
    """`orders` are taken by the run, each as a block's name and what to tell it. `on_snapshot` is called by the run."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.orders: deque[list[Any]] = deque()
        self.changes: list[dict[str, Any]] = []
        self.previews: dict[str, dict[str, Any]] = {}  # The latest of each block.
        self.stopping = False
        self.on_snapshot: Callable[[RunSnapshot], None] | None = None
        self._requests: dict[int, _Request] = {}
        self._looking: MutableSet[str] = set()
        self._tickets = itertools.count()
        self._lock = threading.Lock()
        self._closed = False

    def locate(self, name: str) -> tuple[str, str]:
        """The block and the parameter of a name that may be `set`."""
        known = [f"{block}.{key}" for block, recipe in self.plan.blocks.items() for key in recipe.cls.live]
        if name not in known:
            raise FlowgraphError(unknown("live parameter", name, known))
        block, _, parameter = name.partition(".")
        return block, parameter

    def set(self, name: str, value: Any) -> dict[str, Any]:
        """Change a "block.parameter", and give the record of that once it has been done."""
        block, parameter = self.locate(name)
        recipe = self.plan.blocks[block]
        try:
            checked = validate(recipe.cls, recipe.arguments | {parameter: value})[parameter]
            change = {"block": block, "parameter": parameter, "value": plain(checked), "frame": 0}
            order = [block, "set", ticket := next(self._tickets), parameter, plain(value)]
        except ValueError as error:
            raise FlowgraphError(f"{block}: {error}") from None
        with self._lock:
            if self._closed:
                raise FlowgraphError(f"{block}: the run has ended")
            self._requests[ticket] = request = _Request(change, recipe.replicas)
            self.orders.append(order)
        request.over.wait()
        if request.refusal:
            raise FlowgraphError(f"{block}: {request.refusal}")
        return change

    def request_preview(self, block: str) -> None:
        """Ask for a picture of the next frames that it takes. Once, or a long step would let its pipe fill."""
        if block not in self._looking:
            self._looking.add(block)
            self.orders.append([block, "look"])

    def answer(self, block: str, seconds: float, verb: str, *details: Any) -> None:
        if verb == "look":
            self.previews[block] = details[0] | {"seconds": seconds}
            self._looking.discard(block)
            return
        ticket, refusal, frame = details
        request = self._requests[ticket]
        request.awaited, request.refusal = request.awaited - 1, request.refusal or refusal
        request.change.update(frame=max(request.change["frame"], frame), seconds=seconds)
        if not request.awaited:
            if not request.refusal:
                self.changes.append(request.change)
            self._requests.pop(ticket).over.set()

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for request in self._requests.values():
            request.refusal = "the run has ended"
            request.over.set()
