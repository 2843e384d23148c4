"""Keep users' text, such as a file's name or a docstring, from driving the terminal that shows it."""

import logging
import re
import warnings

# The C0 and C1 controls but for tab and line feed, and the marks that override the direction of what follows.
_CONTROLS = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_format_warning = warnings.formatwarning


def printable(text: str) -> str:
    r"""Text with its control characters spelled out.

    >>> print(printable("a\x1b[2Jb"))
    a\x1b[2Jb
    """
    return _CONTROLS.sub(lambda match: repr(match[0])[1:-1], text)


def printable_line(text: str) -> str:
    r"""Text with its control characters, tabs and line feeds spelled out, for a cell of a table.

    >>> print(printable_line("a\nb"))
    a\nb
    """
    return printable(text).replace("\t", r"\t").replace("\n", r"\n")


def make_warnings_printable() -> None:
    """Apply `printable` to Python's warnings and to libraries' logs, for the rest of this process."""
    warnings.formatwarning = lambda *args, **kwargs: printable(_format_warning(*args, **kwargs))
    if logging.lastResort:
        logging.lastResort.setFormatter(_PrintableFormatter())


class _PrintableFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))
