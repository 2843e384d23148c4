"""Streaming flowgraphs for optical links over orbital-angular-momentum pair modes.

The names in `__all__` and `oamflow.testing.run_block` are the public API. Every other module is private.
"""

import importlib

TYPE_CHECKING = False  # Type checkers take it for typing's, which is slow to import.

if TYPE_CHECKING:
    from oamflow.api import *  # noqa: F403
    from oamflow.api import __all__ as __all__
    from oamflow.api import __version__ as __version__
else:
    # The names load on first use, so that the command can handle Ctrl-C before NumPy is imported.
    def __getattr__(name: str) -> object:
        api = importlib.import_module("oamflow.api")
        globals().update({each: getattr(api, each) for each in ("__all__", "__version__", *api.__all__)})
        if name not in globals():
            raise AttributeError(f"module 'oamflow' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
