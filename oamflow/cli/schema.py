"""`oamflow schema`: print the JSON Schema of a flowgraph."""

from oamflow.cli.common import print_stderr, stdout_to_stderr


def schema() -> None:
    """Print the JSON Schema of a flowgraph, for an editor.

    It has every installed block type. After installing a plug-in, run: oamflow schema > oamflow.schema.json
    """
    print(installed_schema(), end="")


def installed_schema() -> str:
    """Return the schema's text. Warnings, and whatever a plug-in prints as it loads, go to standard error."""
    from oamflow.graph.schema.flowgraph import schema_text

    with stdout_to_stderr():
        return schema_text(lambda message: print_stderr(f"warning: {message}"))
