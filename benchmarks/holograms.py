"""A hologram a frame at 1920 × 1080 and 128 modes, beside plain NumPy, on one core.

Both go from the synthesizer's frames to grey levels, one frame a call, with each pixel's geometry worked out
beforehand. Both visit only the lit pixels, and interpolate the same kind of table.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from timing import figure, heading, on_this_machine, opened, row, take_turns, timer

from oamflow import Array, Batch, Spec
from oamflow.optics.beams.light import TransmitterDesign, unpack
from oamflow.testing import run_block

MODES, SAMPLES, ROUNDS = 128, 8192, 15
SENT = np.random.default_rng(0).choice([0.5, 1.5], (8, MODES)).astype(np.float32)
LIGHT = run_block(
    "synthesizer",
    (Spec("amplitudes", "f4", (MODES,), {"levels": [0.5, 1.5]}), SENT),
    parameters={"phases": "quadratic"},
)


def ours(**parameters: Any) -> Callable[[Batch], Array]:
    precoder, field = opened("precoder", LIGHT.spec)
    encoder = opened("hologram_encoder", field, **parameters)[0]
    return lambda batch: np.asarray(encoder.process(batch.with_data(precoder.process(batch)))[0])


class PlainNumpy:
    """The same hologram, from whole-array expressions."""

    def __init__(self) -> None:
        assert LIGHT.spec
        y, x = np.indices((1080, 1920)) - np.array([539.5, 959.5])[:, None, None]
        r = np.hypot(x, y) * 556 / 540  # In µm of the beam.
        self._lit = np.flatnonzero((np.abs(r - 500) < 66) & (r < 556))
        x, y, r = x.flat[self._lit], y.flat[self._lit], r.flat[self._lit]
        position = np.arctan2(y, x) / (2 * np.pi) % 1 * SAMPLES
        self._below, self._share = position.astype(np.intp), (position % 1).astype(np.float32)
        carrier = np.exp(2j * np.pi * (x * np.cos(np.pi / 6) + y * np.sin(np.pi / 6)) / 4)
        peak = TransmitterDesign.from_spec(LIGHT.spec).peak_intensity()
        self._factors = (carrier * np.exp(-(((r - 500) / 20) ** 2)) / np.sqrt(peak)).astype(np.complex64)
        theta, depths = np.linspace(0, 2 * np.pi, 64, endpoint=False), np.linspace(0, 1.9, 1000)
        first = np.cos(np.outer(depths, np.sin(theta) - np.sin(2 * theta) / 4) - theta).mean(axis=1)
        self._depths = (np.interp(np.linspace(0, 0.68, 4097), first, depths) * 255 / (2 * np.pi)).astype(np.float32)

    def __call__(self, batch: Batch) -> Array:
        pairs = next(unpack(batch.data).frames())
        series = np.append(pairs.amplitudes.sum() / 2, pairs.amplitudes * np.exp(1j * pairs.phases) / 4)
        cepstrum = np.fft.rfft(np.log(np.fft.irfft(series, 2048, norm="forward")))
        cepstrum[0] /= 2
        spectrum = np.zeros(SAMPLES, np.complex64)
        factor = np.fft.fft(np.exp(np.fft.ifft(cepstrum, 2048)), norm="forward")
        spectrum[np.arange(-MODES, MODES + 1, 2)] = factor[: MODES + 1]
        table = np.fft.ifft(spectrum, norm="forward")
        field = (table.take(self._below) + self._share * (np.roll(table, -1) - table).take(self._below)) * self._factors
        magnitude = np.abs(field) + np.float32(1e-12)
        depth = self._depths.take((magnitude * 4096 + 0.5).astype(np.intp), mode="clip")
        levels = np.full(1080 * 1920, 128, np.uint8)
        levels[self._lit] = 128 + depth * field.imag / magnitude * (1 - 0.5 * field.real / magnitude)
        return levels.reshape(1080, 1920)


if __name__ == "__main__":
    assert LIGHT.batch
    frames = [LIGHT.batch[i : i + 1] for i in range(len(SENT))]
    contenders: dict[str, Callable[[Batch], Array]] = {
        "oamflow": ours(),
        "oamflow, `binary`": ours(binary=True),
        "Plain NumPy": PlainNumpy(),
    }
    assert np.abs(contenders["oamflow"](frames[0]).astype(int) - contenders["Plain NumPy"](frames[0])).max() <= 1
    with on_this_machine(), threadpool_limits(1):
        seconds = take_turns({name: timer(work, frames) for name, work in contenders.items()}, ROUNDS)
        heading("Holograms by", "ms a frame", "Frames a second", "Speed over NumPy's")
        for name, each in seconds.items():
            row(name, figure(1e3 * each), figure(1 / each), f"{seconds['Plain NumPy'] / each:.1f}")
