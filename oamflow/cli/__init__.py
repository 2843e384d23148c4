"""The command line, one file a command."""

import sys

from oamflow.cli import ctrl_c


def main() -> None:
    """The `oamflow` command. It imports the rest only once Ctrl-C is handled."""
    try:
        with ctrl_c.clean_interrupts():
            from oamflow.cli.app import dispatch

            dispatch()
    except (KeyboardInterrupt, SystemExit) as end:
        if isinstance(end, SystemExit) and end.code != ctrl_c.INTERRUPTED:  # Typer turns the one into the other.
            raise
        if "--json" in sys.argv and not ctrl_c.command_prints_json:
            print(ctrl_c.INTERRUPTED_JSON)
        sys.exit(ctrl_c.INTERRUPTED)
