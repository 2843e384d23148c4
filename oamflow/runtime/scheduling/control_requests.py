"""Carry out what a `RunControl` asks of one block, between its frames."""

from collections import deque
from typing import Any

from oamflow.core.errors import explain
from oamflow.core.parameters import proportion_warnings, validate
from oamflow.core.stream import Batch, Spec
from oamflow.runtime.options import PreviewFunction
from oamflow.runtime.scheduling.block_caller import BlockCaller, Emitted
from oamflow.runtime.scheduling.output_tap import OutputTap


class ControlRequests:
    """One block's requests for parameter changes, previews and, if it has a `tap`, its frames.

    They are submitted on one thread, carried out on the block's, and their answers are collected on a third.
    """

    def __init__(self, caller: BlockCaller, arguments: dict[str, Any], preview: PreviewFunction | None) -> None:
        self.changes: deque[list[Any]] = deque()
        self.tap: OutputTap | None = None
        self._preview_wanted = False
        self._last_input: tuple[Spec, Batch] | None = None  # Unless it has been previewed.
        self._caller, self._arguments, self._preview = caller, arguments, preview
        self._answers: deque[list[Any]] = deque()

    def submit(self, verb: str, *details: Any) -> None:
        """Take a request.

        It is "set" with a ticket, a parameter's name and its new value; "look" for a preview; "frame" for the newest
        output frame; or "record" with the path of a new recording, or with None to stop.
        """
        if verb == "set":
            self.changes.append([*details])
        elif verb == "look":
            self._preview_wanted = True
        elif verb == "frame" and self.tap:
            self.tap.request_frame()
        elif verb == "record" and self.tap:
            self.tap.record(*details)

    def answers(self) -> list[list[Any]]:
        """Remove and return the answers that are ready, each a list that starts with its request's verb."""
        return [self._answers.popleft() for _ in range(len(self._answers))]

    def note_input(self, spec: Spec, batch: Batch) -> None:
        """Take the input batch that the block has just processed, and answer any request for a preview from it."""
        self._last_input = spec, batch
        if self._preview_wanted:
            self.make_preview()

    def note_output(self, emitted: Emitted) -> None:
        """Show the tap, if there is one, what the block has just given."""
        if self.tap:
            for port, batch in emitted:
                if port == self.tap.port:
                    self.tap.offer(batch)

    def make_preview(self) -> None:
        """Answer with a preview of the latest input, unless that has had one."""
        latest, self._last_input, self._preview_wanted = self._last_input, None, False
        if self._preview and latest:
            try:
                self._answers.append(["look", self._preview(self._caller.block, *latest)])
            except Exception as error:  # No picture is worth the run.
                self._caller.block.context.warn(f"the live view cannot show its frames: {explain(error)}")

    def apply(self, refusal: str | None = None) -> None:
        """Make the parameter changes that are queued or, given a `refusal`, answer them all with it."""
        while self.changes:
            ticket, name, value = self.changes.popleft()
            self._answers.append(["set", ticket, refusal or self._change(name, value), self._caller.next])

    def _change(self, name: str, value: Any) -> str | None:
        """Set one live parameter. Return the reason if the block refuses, and it then keeps the old value."""
        block = self._caller.block
        if name not in block.live:
            return f"as it is set up, `{name}` cannot change while it runs"
        before = getattr(block, name)
        try:
            setattr(block, name, validate(type(block), self._arguments | {name: value})[name])
            block.retune()
        except ValueError as error:
            setattr(block, name, before)
            block.retune()
            return explain(error)
        for warning in proportion_warnings(type(block), {name: value}):
            block.context.warn(warning)
        return None
