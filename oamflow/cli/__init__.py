"""The `oamflow` command line. Each command has a module of its name, and `app` registers them all."""

import sys

from oamflow.cli import ctrl_c


def main() -> None:
    """Run the `oamflow` command. The other modules are imported only after Ctrl-C handling is in place."""
    try:
        with ctrl_c.clean_interrupts():
            from oamflow.cli.app import dispatch

            dispatch()
    except (KeyboardInterrupt, SystemExit) as end:
        # Typer turns KeyboardInterrupt into this status.
        if isinstance(end, SystemExit) and end.code != ctrl_c.INTERRUPTED:
            raise
        if "--json" in sys.argv and not ctrl_c.command_prints_json:
            print(ctrl_c.INTERRUPTED_JSON)
        sys.exit(ctrl_c.INTERRUPTED)
