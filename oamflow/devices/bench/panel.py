"""Show holograms on a panel, and leave it blank."""

from concurrent import futures

import numpy as np

from oamflow.core.errors import blaming
from oamflow.core.panel import Panel
from oamflow.core.stream import Array, Spec
from oamflow.devices.cameras.driver_thread import DriverThread

_BLANK_SECONDS = 5.0  # After so long, a panel that was to be blanked is taken to be stuck.


class BenchPanel:
    """Drives a `Panel` for a stream of `holograms`. Making one checks what can be checked without opening the panel.

    Every call to the panel is made on one thread of its own. So any thread may ask for the blank, and Ctrl-C never
    interrupts a write.
    """

    def __init__(self, panel: Panel, holograms: Spec) -> None:
        self._panel, self._holograms = panel, holograms
        self._nominal = holograms.meta.get("panel", {})
        self._thread: DriverThread | None = None
        self._is_open = self._is_blank = self._ended = False
        if len(holograms.shape) != 2 or holograms.dtype not in ("uint8", "uint16"):
            raise ValueError(f"a hologram is an image of uint8 or uint16 grey levels, not {holograms}")
        with blaming("`panel`"):
            panel.configure(holograms)
        self._check_fit()

    def open(self) -> None:
        """Open the panel and blank it. Call `close` afterwards, even if this raises."""
        self._thread = DriverThread()
        self._thread.call(self._open, None, self._panel.context.check_cancelled)

    def show(self, hologram: Array) -> None:
        """Return once the panel has these [y, x] grey levels. After `end`, they are not shown."""
        assert self._thread
        if np.iinfo(hologram.dtype).max > self._top_level:
            self._check_level(int(hologram.max()))
        self._thread.call(lambda: self._write(hologram), None, self._panel.context.check_cancelled)

    def end(self) -> None:
        """Blank the panel, and show nothing after that. Any thread may call this, at any time."""
        self._ended = True
        if self._thread and self._is_open and not self._is_blank:
            if not futures.wait([blanked := self._thread.submit(self._blank)], _BLANK_SECONDS).done:
                raise ValueError(f"the panel has not answered for {_BLANK_SECONDS:g} s, and may not be blank")
            blanked.result()

    def close(self) -> None:
        """Release the panel. Call `end` first."""
        if self._thread:
            self._thread.close(self._close)

    @property
    def _top_level(self) -> int:
        return int(2 ** (self._panel.bits or 16) - 1)

    def _check_fit(self) -> None:
        size, (height, width) = self._panel.size, self._holograms.shape
        if size and tuple(size) != (width, height):
            raise ValueError(
                f"the holograms are {width} × {height} pixels, and the panel is {size[0]} × {size[1]}; "
                f"make them with `size: [{size[0]}, {size[1]}]`"
            )
        self._check_level(self._nominal.get("top_level", 0))
        if self._holograms.dtype == np.uint8 and (self._panel.bits or 0) > 8 and not self._nominal.get("binary"):
            self._panel.context.warn(
                f"the holograms have 8 bits, and the panel's grey levels go up to {self._top_level}; they are not "
                "scaled, so check the `two_pi` or the `lookup_table` that they are made with"
            )

    def _check_level(self, level: int) -> None:
        if level > self._top_level:
            raise ValueError(
                f"the holograms reach the grey level {level}, and the panel's {self._panel.bits} bits end at "
                f"{self._top_level}; check the `two_pi` or the `lookup_table` that they are made with"
            )

    # The methods below run on the panel's thread.

    def _open(self) -> None:
        panel = self._panel
        with blaming("`panel`"):
            panel.open()
        self._is_open = True
        if not (panel.size and panel.bits):
            self._is_blank = True  # Nothing has been shown, and nothing can be.
            raise ValueError(f"`panel`: give its `{'bits' if panel.size else 'size'}`, or have its class set that")
        self._blank()
        self._check_fit()

    def _write(self, hologram: Array) -> None:
        self._is_blank = False  # Before the test, so that `end` sees either this or has been seen.
        if not self._ended:
            with blaming("`panel`"):
                self._panel.show(hologram.astype(np.min_scalar_type(self._top_level), copy=False))

    def _blank(self) -> None:
        if self._is_open and not self._is_blank:
            assert self._panel.size
            level = min(self._nominal.get("blank", 0), self._top_level)
            with blaming("the panel could not be blanked"):
                self._panel.show(np.full(self._panel.size[::-1], level, np.min_scalar_type(self._top_level)))
            self._is_blank = True

    def _close(self) -> None:
        if self._is_open:
            self._is_open = False
            with blaming("`panel`"):
                self._panel.close()
