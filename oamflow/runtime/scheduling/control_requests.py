"""Carry out what a `RunControl` asks of one block, between its frames."""

from collections import deque
from typing import Any

from oamflow.core.errors import explain
from oamflow.core.parameters import proportion_warnings, validate
from oamflow.core.stream import Batch, Spec
from oamflow.runtime.options import PreviewFunction
from oamflow.runtime.scheduling.block_caller import BlockCaller


class ControlRequests:
    """One block's requests for parameter changes and previews.

    They are submitted on one thread, carried out on the block's, and their answers are collected on a third.
    """

    def __init__(self, caller: BlockCaller, arguments: dict[str, Any], preview: PreviewFunction | None) -> None:
        self.changes: deque[list[Any]] = deque()
        self.preview_wanted = False
        self._caller, self._arguments, self._preview = caller, arguments, preview
        self._answers: deque[list[Any]] = deque()

    def submit(self, verb: str, *details: Any) -> None:
        """Queue a request: "look" for a preview, or "set" with a ticket, a parameter's name and its new value."""
        if verb == "look":
            self.preview_wanted = True
        else:
            self.changes.append([*details])

    def answers(self) -> list[list[Any]]:
        """Remove and return the answers that are ready, each a list that starts with its request's verb."""
        return [self._answers.popleft() for _ in range(len(self._answers))]

    def make_preview(self, spec: Spec, batch: Batch) -> None:
        """Answer the request for a preview, from the input batch that the block has just processed."""
        self.preview_wanted = False
        if self._preview:
            try:
                self._answers.append(["look", self._preview(self._caller.block, spec, batch)])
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
