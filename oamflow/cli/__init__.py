"""The command line, one file a command."""

import sys

from oamflow.cli.ctrl_c import INTERRUPTED, INTERRUPTED_JSON, clean_interrupts


def main() -> None:
    """The `oamflow` command. It imports the rest only once Ctrl-C is handled."""
    loaded = False
    try:
        with clean_interrupts():
            from oamflow.cli.app import dispatch

            loaded = True
            dispatch()
    except KeyboardInterrupt:
        if "--json" in sys.argv and not loaded:
            print(INTERRUPTED_JSON)
        sys.exit(INTERRUPTED)
