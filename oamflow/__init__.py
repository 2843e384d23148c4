"""Streaming flowgraphs for optical links over orbital-angular-momentum pair modes.

For arrays and recordings, start with `read`, `demux`, `spectrum` and `simulate`. For flowgraphs, start with `load`,
`run`, `stream` and `sweep`. The names in `__all__` and `oamflow.testing.run_block` are the public API. Every other
module is private.
"""

import importlib

TYPE_CHECKING = False  # Type checkers treat this as `typing.TYPE_CHECKING`, and typing is slow to import.

if TYPE_CHECKING:
    from oamflow.api import *  # noqa: F403
    from oamflow.api import __version__ as __version__
    from oamflow.library.oam_spectra import OamSpectra as OamSpectra
    from oamflow.library.oam_spectra import spectrum as spectrum
    from oamflow.library.recording import Recording as Recording
    from oamflow.library.recording import read as read
    from oamflow.library.simulation import simulate as simulate
    from oamflow.library.spectra import Spectra as Spectra
    from oamflow.library.spectra import demux as demux
    from oamflow.library.streams import Stream as Stream
    from oamflow.library.streams import stream as stream
    from oamflow.library.sweeps import SweepResult as SweepResult
    from oamflow.library.sweeps import sweep as sweep
else:
    # The module in `oamflow.library` that defines each name. A block or a worker process imports none of them.
    _LIBRARY = {
        "Recording": "recording",
        "read": "recording",
        "simulate": "simulation",
        "Spectra": "spectra",
        "demux": "spectra",
        "OamSpectra": "oam_spectra",
        "spectrum": "oam_spectra",
        "Stream": "streams",
        "stream": "streams",
        "SweepResult": "sweeps",
        "sweep": "sweeps",
    }

    # The names load on first use, so that the command can handle Ctrl-C before NumPy is imported.
    def __getattr__(name: str) -> object:
        if name in _LIBRARY:
            globals()[name] = getattr(importlib.import_module(f"oamflow.library.{_LIBRARY[name]}"), name)
        else:
            api = importlib.import_module("oamflow.api")
            globals().update({each: getattr(api, each) for each in ("__version__", *api.__all__)})
            globals()["__all__"] = sorted([*api.__all__, *_LIBRARY])
        if name not in globals():
            raise AttributeError(f"module 'oamflow' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
