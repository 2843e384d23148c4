"""Blocks that exercise the runtime, written as a user would write them."""

import ctypes
import os
import sys
import time
from fractions import Fraction
from pathlib import Path

import numpy as np

from oamflow import Batch, Block, Port, Sink, Source, Spec


def say_running():
    """In one write, so that no other process's words come into the line."""
    os.write(2, f"running {os.getpid()}\n".encode())


class Count(Source):
    """Frame n is filled with n, in a buffer that is used again, as a driver's is."""

    frames: int = 2**62
    width: int = 1

    def configure(self):
        return Spec("samples", np.int64, (self.width,))

    def open(self):
        self.sent, self.buffer = 0, np.empty((64, self.width), np.int64)

    def read(self, count):
        count = min(count, self.frames - self.sent, len(self.buffer))
        self.buffer[:count] = np.arange(self.sent, self.sent + count)[:, None]
        self.sent += count
        return self.buffer[:count] if count else None


class Device(Count):
    """Knows its spec only once it is open, and often has nothing ready."""

    ready = False

    def configure(self):
        return super().configure() if hasattr(self, "buffer") else None

    def read(self, count):
        self.ready = not self.ready
        return super().read(count) if self.ready else self.buffer[:0]


class Skip(Block):
    """Loses the frames with these numbers."""

    stateless = True
    numbers: list[int]

    def process(self, batch):
        return batch[~np.isin(batch.seq, self.numbers)]


class Hoard(Block):
    """Gives nothing until its input ends."""

    def open(self):
        self.held = []

    def process(self, batch):
        self.held.append(batch)

    def flush(self):
        return Batch.concatenate(self.held) if self.held else None


class Repeat(Block):
    ratio = 3

    def process(self, batch):
        return batch.data.repeat(3, axis=0)


class Decimate(Block):
    ratio = Fraction(1, 3)

    def process(self, batch):
        return batch.data[batch.seq % 3 == 0]


class Odd(Block):
    ratio = None

    def process(self, batch):
        return batch.data[batch.data[:, 0] % 2 == 1]


class Subtract(Block):
    inputs = (Port("in"), Port("other"))
    stateless = True

    def process(self, batch, other):
        return batch.data - other.data


class Slow(Block):
    """Takes `seconds` a frame, and says so on standard error when it reaches frame `announce`."""

    stateless = True
    seconds: float = 0.0
    announce: int = -1

    def process(self, batch):
        if self.announce in batch.seq:
            say_running()
        time.sleep(self.seconds * len(batch))
        return batch.data


class Fail(Block):
    stateless = True
    when: str = "process"
    frame: int = 0

    def open(self):
        self.maybe("open")

    def process(self, batch):
        if self.frame in batch.seq:
            self.maybe("process")
            if self.when == "exit":
                sys.exit(0)
        return batch.data

    def flush(self):
        self.maybe("flush")

    def close(self):
        self.maybe("close")

    def maybe(self, now):
        if now == self.when:
            print("about to fail")
            raise RuntimeError(f"boom in {now}")


class Hang(Block):
    """Never finishes opening."""

    def open(self):
        say_running()
        time.sleep(600)


class Witness(Sink):
    """Leaves a file when it is closed."""

    path: Path

    def process(self, batch):
        pass

    def close(self):
        self.path.write_text("closed")


class Dice(Source):
    """Each run notes itself in `log`, meets its `fate`, and reports `level` plus one seeded draw."""

    level: float = 0.0
    fate: str = "fine"
    log: Path = Path("runs.log")

    def configure(self):
        if self.fate == "refuse":
            raise ValueError("=no such luck")
        return Spec("samples", np.int64, (1,))

    def read(self, count):
        self.draw = self.context.rng().normal()
        if self.fate == "wait" and not Path("go").exists():
            say_running()
            time.sleep(600)
        if self.fate == "raise":
            raise RuntimeError("boom")
        if self.fate == "die":
            os.kill(os.getpid(), 9)
        print("chatter")
        with self.log.open("a") as file:
            file.write(f"{self.level} {self.fate} {self.draw}\n")

    def result(self):
        return {"value": self.level + getattr(self, "draw", 0)}


def double(frame):
    """Twice each sample."""
    return 2 * frame


class Stiff(Block):
    """Takes `seconds` a batch in one call that keeps Python's lock, as a kernel or a vendor's driver may."""

    seconds: int

    def process(self, batch):
        ctypes.PyDLL(None).sleep(self.seconds)
        return batch.data
