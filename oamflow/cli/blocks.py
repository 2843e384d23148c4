"""`oamflow blocks`: list the block types, or describe one."""

import textwrap
from typing import Annotated

import typer

from oamflow import FlowgraphError
from oamflow.cli.common import format_table, print_stderr, printable
from oamflow.core.errors import explain
from oamflow.graph.reference import BlockReference, describe, to_markdown
from oamflow.graph.registry import block_class, block_types


def blocks(
    name: Annotated[str | None, typer.Argument(metavar="[TYPE]", help="Describe this type.")] = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the reference as Markdown.")] = False,
) -> None:
    """List the block types, or describe one."""
    pages = []
    for each in [name] if name else block_types():
        try:
            pages.append(describe(each, block_class(each)))
        except Exception as error:
            if name:
                raise FlowgraphError(explain(error)) from None
            print_stderr(f"warning: {explain(error)}")
    if markdown:
        print(printable(to_markdown(pages)))
    elif name:
        print(printable(_as_text(pages[0])))
    else:
        print(format_table([(page.name, page.text.partition("\n")[0]) for page in pages]))


def _as_text(page: BlockReference) -> str:
    lines = [f"{page.name}: {page.text}", "", *page.ports]
    for name, kind, default, meaning in page.parameters:
        lines += ["", f"{name} = {default}  ({kind})", textwrap.indent(textwrap.fill(meaning, 92), "    ")]
    return "\n".join(lines)
