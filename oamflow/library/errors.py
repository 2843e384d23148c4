"""Report a user's mistake as one exception with a short traceback, in the words of the function that was called."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import ParamSpec, TypeVar

from oamflow import FlowgraphError, RunError

P = ParamSpec("P")
T = TypeVar("T")


@contextlib.contextmanager
def as_flowgraph_errors() -> Iterator[None]:
    """Raise a ValueError from a reader or a check as the `FlowgraphError` that the library's callers expect."""
    try:
        yield
    except ValueError as error:
        raise FlowgraphError(str(error)) from None


def concise_errors(reword: Callable[[str], str] = str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Decorate a function so that its `FlowgraphError` or `RunError` is reworded, and lists none of oamflow's calls.

    A cause that the error names, such as a bug in a user's block, stays chained to it.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            error: Exception
            try:
                return function(*args, **kwargs)
            except FlowgraphError as mistake:
                error, cause = FlowgraphError(reword(str(mistake))), mistake.__cause__
            except RunError as failure:
                error, cause = RunError(replace(failure.report, error=reword(str(failure)))), None
            # This is raised outside the handlers, so that no earlier exception is chained to it.
            # The message says what is wrong with the call.
            raise error from cause

        return call

    return decorate
