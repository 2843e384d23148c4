"""Watch a run, change its parameters and stop it, from other threads."""

import contextlib
import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, MutableSet
from dataclasses import dataclass, field
from typing import Any

from oamflow.core.errors import FlowgraphError, unknown
from oamflow.core.parameters import validate
from oamflow.core.plain import plain
from oamflow.core.stream import Batch, Spec
from oamflow.graph.plan import Plan


@dataclass(frozen=True)
class RunSnapshot:
    """A run's counters after `seconds` of streaming. Each edge has `produced`, `backlog` and `capacity`, in frames."""

    seconds: float
    blocks: Mapping[str, Mapping[str, Any]]
    edges: Mapping[int, Mapping[str, int]]
    input_kinds: Mapping[str, str]  # The kind of each block's first input.
    live: Mapping[str, list[str]]  # The parameters of each block that can be changed now.
    warnings: list[str]  # All that have been given.
    present_warnings: list[str]  # Those that hold for the blocks' latest frames.
    taps: Mapping[str, Mapping[str, Any]]  # The status of each block's `OutputTap`, in flow order.
    ended: bool


@dataclass
class _PendingChange:
    change: dict[str, Any]
    replies_awaited: int  # Each replica sends one.
    refusal: str | None = None
    finished: threading.Event = field(default_factory=threading.Event)


class RunControl:
    """Passes requests from other threads to a run's blocks, and keeps their replies.

    Setting `stopping` ends the sources. The run calls `on_snapshot` a few times a second, and `on_frame` with each
    frame that a tap sends. `changes` records each change of a parameter that has been made.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._requests: deque[list[Any]] = deque()
        self.changes: list[dict[str, Any]] = []
        self.previews: dict[str, dict[str, Any]] = {}  # The latest of each block, by its name.
        self.stopping = False
        self.on_snapshot: Callable[[RunSnapshot], None] | None = None
        self.on_frame: Callable[[str, Spec, Batch], None] | None = None
        self._deliver: Callable[..., None] | None = None
        self._delivery_lock = threading.Lock()
        self._pending_changes: dict[int, _PendingChange] = {}
        self._previews_requested: MutableSet[str] = set()
        self._change_ids = itertools.count()
        self._lock = threading.Lock()
        self._closed = False

    def locate(self, name: str) -> tuple[str, str]:
        """Split "block.parameter" into its two names. Raises FlowgraphError unless that is a live parameter."""
        known = [f"{block}.{key}" for block, recipe in self.plan.blocks.items() for key in recipe.cls.live]
        if name not in known:
            raise FlowgraphError(unknown("live parameter", name, known))
        block, _, parameter = name.partition(".")
        return block, parameter

    def set(self, name: str, value: Any) -> dict[str, Any]:
        """Change a live "block.parameter", wait until every replica has done so, and return the entry in `changes`."""
        block, parameter = self.locate(name)
        recipe = self.plan.blocks[block]
        try:
            checked = validate(recipe.cls, recipe.arguments | {parameter: value})[parameter]
            change = {"block": block, "parameter": parameter, "value": plain(checked), "frame": 0}
            message = [block, "set", change_id := next(self._change_ids), parameter, plain(value)]
        except ValueError as error:
            raise FlowgraphError(f"{block}: {error}") from None
        with self._lock:
            if self._closed:
                raise FlowgraphError(f"{block}: the run has ended")
            self._pending_changes[change_id] = pending = _PendingChange(change, recipe.replicas)
            self._requests.append(message)
        pending.finished.wait()
        if pending.refusal:
            raise FlowgraphError(f"{block}: {pending.refusal}")
        return change

    def request_preview(self, block: str) -> None:
        """Ask a block for a preview of its next input, which will appear in `previews`.

        Only one request is outstanding for each block, or a long step would let its pipe fill.
        """
        if block not in self._previews_requested:
            self._previews_requested.add(block)
            self._requests.append([block, "look"])

    def request_frame(self, block: str) -> None:
        """Ask a block's tap for its newest frame, at once and not at the next heartbeat, if the stream is running."""
        with self._delivery_lock:
            if self._deliver:
                self._deliver(block, "frame")

    def request_recording(self, block: str, path: str | None) -> None:
        """Ask a block's tap to start a recording at `path` or, with None, to stop."""
        self._requests.append([block, "record", path])

    @contextlib.contextmanager
    def delivering(self, deliver: Callable[..., None]) -> Iterator[None]:
        """Within the `with` block, any thread may pass a request that cannot wait straight to `deliver`."""
        self._deliver = deliver
        try:
            yield
        finally:
            with self._delivery_lock:
                self._deliver = None

    def receive_frame(self, block: str, spec: Spec, batch: Batch) -> None:
        """Pass on a frame that a block's tap has sent."""
        if self.on_frame:
            self.on_frame(block, spec, batch)

    def take_requests(self) -> list[list[Any]]:
        """Remove and return the waiting requests. Each is a block's name, a verb, and any details."""
        return [self._requests.popleft() for _ in range(len(self._requests))]

    def record_reply(self, block: str, seconds: float, kind: str, *details: Any) -> None:
        """Store a block's reply to a request, which came after `seconds` of streaming."""
        if kind == "look":
            self.previews[block] = details[0] | {"seconds": seconds}
            self._previews_requested.discard(block)
            return
        change_id, refusal, frame = details
        pending = self._pending_changes[change_id]
        pending.replies_awaited, pending.refusal = pending.replies_awaited - 1, pending.refusal or refusal
        pending.change.update(frame=max(pending.change["frame"], frame), seconds=seconds)
        if not pending.replies_awaited:
            if not pending.refusal:
                self.changes.append(pending.change)
            self._pending_changes.pop(change_id).finished.set()

    def close(self) -> None:
        """Refuse the changes that are pending and any that follow, since the run has ended."""
        with self._lock:
            self._closed = True
        for pending in self._pending_changes.values():
            pending.refusal = "the run has ended"
            pending.finished.set()
