"""Fragments of HTML for `_repr_html_`. They escape all text, and take their colours from the notebook's theme."""

import html
from collections.abc import Container, Iterable, Sequence

from oamflow.core.terminal import printable


class Markup(str):
    """HTML that is already safe, which `escape` leaves as it is."""


def escape(text: str) -> Markup:
    """Return text as HTML, with its control characters spelled out.

    Each dollar sign gets an element of its own, or Jupyter would typeset what lies between two as mathematics.

    >>> escape("<b>")
    '&lt;b&gt;'
    """
    return text if isinstance(text, Markup) else Markup(html.escape(printable(text)).replace("$", "<span>$</span>"))


def paragraph(text: str, *, title: str = "") -> Markup:
    """Return a paragraph, with its `title` in bold before it."""
    heading = f"<b>{escape(title)}</b> " if title else ""
    return Markup(f'<p style="margin:0.4em 0;white-space:pre-wrap">{heading}{escape(text)}</p>')


def table(rows: Sequence[Sequence[str]], right: Container[int] = ()) -> Markup:
    """Return a table whose first row is its headings. The columns numbered in `right` are set flush right."""

    def row(cells: Sequence[str], tag: str) -> str:
        sides = ("right" if column in right else "left" for column in range(len(cells)))
        parts = (
            f'<{tag} style="text-align:{side};padding:0.2em 0.7em">{escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    body = "".join(row(cells, "td") for cells in rows[1:])
    style = "margin:0.4em 0;width:auto;table-layout:auto"
    return Markup(f'<table style="{style}"><thead>{row(rows[0], "th")}</thead><tbody>{body}</tbody></table>')


def bar(fraction: float) -> Markup:
    """Return a horizontal bar for a table's cell, whose length is a fraction from 0 to 1 of the longest."""
    return Markup(f'<div style="width:{10 * fraction:.2f}em;height:0.8em;background:#3b8fc2"></div>')


def join(parts: Iterable[Markup]) -> Markup:
    """Return several fragments as one element."""
    return Markup(f"<div>{''.join(parts)}</div>")
