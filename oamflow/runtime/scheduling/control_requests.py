"""Carry out what a `RunControl` asks of one block, between its frames."""

from collections import deque
from typing import Any

from oamflow.core.errors import explain
from oamflow.core.parameters import proportion_warnings, validate
from oamflow.core.stream import Batch, Spec
from oamflow.runtime.options import PreviewFunction
from oamflow.runtime.scheduling.block_caller import BlockCaller


class ControlRequests:
    """Orders come on one thread, are carried out on the block's, and are answered on a third."""

    def __init__(self, caller: BlockCaller, arguments: dict[str, Any], glance: PreviewFunction | None) -> None:
        self.changes: deque[list[Any]] = deque()
        self.looking = False
        self._caller, self._arguments, self._glance = caller, arguments, glance
        self._answers: deque[list[Any]] = deque()

    def submit(self, verb: str, *details: Any) -> None:
        if verb == "look":
            self.looking = True
        else:
            self.changes.append([*details])

    def answers(self) -> list[list[Any]]:
        return [self._answers.popleft() for _ in range(len(self._answers))]

    def look(self, spec: Spec, batch: Batch) -> None:
        self.looking = False
        if self._glance:
            try:
                self._answers.append(["look", self._glance(self._caller.block, spec, batch)])
            except Exception as error:  # No picture is worth the run.
                self._caller.block.context.warn(f"the live view cannot show its frames: {explain(error)}")

    def apply(self, refusal: str | None = None) -> None:
        """Make the changes that wait, or refuse them all."""
        while self.changes:
            ticket, name, value = self.changes.popleft()
            self._answers.append(["set", ticket, refusal or self._change(name, value), self._caller.next])

    def _change(self, name: str, value: Any) -> str | None:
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
