"""A user's panels and cameras, for the `bench` block. They meet in `SHOWN`, as real ones meet in the light."""

import ctypes
import os
import queue
import sys
import threading
import time
from pathlib import Path

import numpy as np

from oamflow import Batch, Block, Device, Duration, Panel, Source, Spec, hook

BLANK = 7
SHOWN = []  # The time and the grey levels of each write.


def light(response=0.0):
    """The grey levels that a panel with this response time has reached."""
    settled = [levels for at, levels in SHOWN if time.perf_counter() - at >= response]
    return settled[-1] if settled else np.zeros_like(SHOWN[0][1])


def announce():
    print("running", os.getpid(), file=sys.stderr, flush=True)


def hang():
    """Wait in C, as a driver does, where no signal lets Python run."""
    lock, mutex = ctypes.CDLL(None).pthread_mutex_lock, ctypes.create_string_buffer(64)
    lock(mutex)
    announce()
    lock(mutex)


class Holograms(Source):
    """Frame n has the level 100 + n % 100 everywhere."""

    frames: int = 10**9

    def configure(self):
        self._next = 0
        return Spec("hologram", "uint8", (6, 8), {"panel": {"blank": BLANK, "top_level": 255}})

    def read(self, count):
        self._next += 1
        return np.full((1, 6, 8), 100 + (self._next - 1) % 100, np.uint8) if self._next <= self.frames else None


class Slate(Panel):
    """It writes the level of its first pixel to a `log` for each write, and then "closed"."""

    size = (8, 6)
    bits = 8
    log: Path | None = None
    write_time: Duration = 0.0
    fails_at: int | None = None

    def open(self):
        SHOWN.clear()
        self._thread = threading.get_ident()

    def show(self, levels):
        if levels[0, 0] == self.fails_at:
            raise OSError(5, "the cable is out")
        time.sleep(self.write_time)
        SHOWN.append((time.perf_counter(), levels.copy()))
        self._note(levels[0, 0])

    def close(self):
        self._note("closed")

    def _note(self, what):
        assert threading.get_ident() == self._thread
        if self.log:
            with self.log.open("a") as file:
                print(what, file=file)


class Snapshot(Device):
    """It sees the panel itself. Its `fault` comes on opening, or at the level 102."""

    fault: str = ""
    response: Duration = 0.0

    def open(self):
        if self.fault == "absent":
            raise ValueError("no camera is plugged in")

    @hook
    def fresh_frame(self):
        frame = light(self.response)
        if frame[0, 0] == 102:
            {"announces": announce, "hangs": hang, "fails": self._fail}.get(self.fault, int)()
        return frame

    def close(self):
        if self.fault == "hangs on closing":
            hang()

    def _fail(self):
        raise ValueError("it was unplugged")


class FreeRunning(Device):
    """It has no hook, exposes all the time that it is open, and queues every frame."""

    response: Duration = 0.0

    def configure(self):
        return Spec("image", "uint8", (6, 8), {"saturation": 255})

    def open(self):
        self._queue, self._closed = queue.Queue(), threading.Event()
        self._thread = threading.Thread(target=self._expose, daemon=True)
        self._thread.start()

    def read(self, count):
        return Batch(self._queue.get()[None], np.array([5000]))

    def close(self):
        self._closed.set()
        self._thread.join()

    def _expose(self):
        while not self._closed.is_set():
            frame = light(self.response)
            self._closed.wait(0.001)
            self._queue.put(frame)


class Trouble(Block):
    """Another block, which `fails` or `hangs` at its third frame."""

    fault: str = ""

    def process(self, batch):
        if self.fault and batch.seq[-1] >= 2:
            if self.fault == "hangs":
                hang()
            raise ValueError("it broke")
        return batch.data
