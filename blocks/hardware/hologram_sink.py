import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import PositiveInt

from oamflow import Angle, Batch, Field, Length, Port, Sink, Spec, format_quantity
from oamflow.formats.saved import hologram_files
from oamflow.numerics.polar import edge_distance
from oamflow.optics.beams import beam_types
from oamflow.optics.beams.light import TransmitterDesign, is_compact, unpack
from oamflow.optics.holograms import IRIS_RATIO, HologramGenerator, ModulatorPanel, grey_levels

FORMAT_VERSION = 1
_MAX_PIXELS = 2**26
_THREADS = 4


class HologramSink(Sink, writes="folder"):
    """Export what a bench needs to make the synthesizer's light with a phase-only spatial light modulator.

    The folder gets a hologram for each pair, `schedule.csv` with each frame's amplitudes, and `holograms.json`.
    The pair is the first diffraction order, in an image of the panel. Its result has `folder`, `holograms`,
    `frames` and `lost_frames`.
    """

    inputs = (Port("in", "light", "the synthesizer's `out`"),)

    folder: Path = Field(description="A new or empty folder.")
    size: tuple[PositiveInt, PositiveInt] = Field((1920, 1080), description="The panel's [width, height] in pixels.")
    pitch: Length = Field(8e-6, gt=0, description="The side of the panel's pixels.")
    center: tuple[float, float] | None = Field(
        None, description="The beam's [x, y] on the panel. By default the middle."
    )
    magnification: float | None = Field(
        None, gt=0, description="The beam's size on the panel over its size as synthesized. By default it just fits."
    )
    illumination: Length | None = Field(
        None, gt=0, description="The waist of a Gaussian beam that lights the panel, to divide out. By default even."
    )
    period: float = Field(4.0, ge=3, description="The period of the carrier grating, in pixels.")
    angle: Angle = Field(math.pi / 6, description="Where the first order goes, from the x axis towards the y axis.")
    two_pi: int = Field(255, ge=8, le=2**16, description="The grey level for 2π. Above 256 the files have 16 bits.")
    sign: Literal["delay", "advance"] = Field("delay", description="What a higher grey level does to the light.")
    format: Literal["png", "bmp", "tif"] = Field("png", description="The holograms' file format.")

    def configure(self, spec: Spec) -> None:
        if not is_compact(spec):
            raise ValueError("it takes the synthesizer's `out`, not light that is sampled on a grid")
        if self.folder.exists() and (not self.folder.is_dir() or any(self.folder.iterdir())):
            raise ValueError(f"{self.folder} exists, and is not an empty folder; choose another `folder`")
        if self.format == "bmp" and self.two_pi > 256:
            raise ValueError("a BMP has only 256 grey levels; choose png or tif as the `format`")
        if math.prod(self.size) > _MAX_PIXELS:
            raise ValueError(f"the panel's `size` passes the limit of {_MAX_PIXELS:,} pixels")
        self._design = TransmitterDesign.from_spec(spec)
        self._panel = self._fit_panel(self._design)

    def open(self) -> None:
        self._frames = 0

    def process(self, batch: Batch) -> None:
        design, pairs = self._design, unpack(batch.data)
        if pairs.offsets.any() or np.abs(np.sin((pairs.phases - design.phases) / 2)).max() > 1e-4:
            raise ValueError("a hologram fixes its pair's phase and place, and these frames change them")
        if not self._frames:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._schedule = self.context.open_output(self.folder / "schedule.csv", False, in_place=True)
            self._write_holograms()
        with self._schedule.appending() as file:
            if not self._frames:
                file.write(",".join(["frame", *(f"p{mode}" for mode in design.modes)]).encode() + b"\n")
            rows = np.column_stack([batch.seq, pairs.amplitudes])
            np.savetxt(file, rows, ["%d", *["%.7g"] * len(design.modes)], ",")
        self._frames += len(batch)

    def flush(self) -> None:
        if self._frames:
            self._schedule.finish()

    def result(self) -> dict[str, Any]:
        holograms = len(self._design.modes) if self._frames else 0
        counts = {"holograms": holograms, "frames": self._frames, "lost_frames": self.context.lost}
        return {"folder": str(self.folder), **counts}

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        return f"{result['folder']}: holograms {result['holograms']:,}, scheduled frames {result['frames']:,}"

    def _fit_panel(self, design: TransmitterDesign) -> ModulatorPanel:
        columns, rows = self.size
        center = self.center or ((columns - 1) / 2, (rows - 1) / 2)
        reach = edge_distance((rows, columns), center)
        if reach < 8:
            raise ValueError(f"the beam's `center` is not well inside a panel of {columns} × {rows} pixels")
        outer = beam_types.annulus(design.beam, design.modes, beam_types.DARK_MARGIN)[1]
        scale = self.pitch / self.magnification if self.magnification else outer / reach
        if outer / scale > reach * (1 + 1e-9):
            raise ValueError(f"the beam overfills the panel; `magnification` can be {reach * self.pitch / outer:.3g}")
        if (longest := IRIS_RATIO * math.tau / (design.beam.bandwidth(design.modes) * scale)) < self.period:
            advice = f"a `period` of at most {math.floor(longest * 10) / 10}" if longest >= 3 else "a larger panel"
            raise ValueError(
                f"the beam is too fine for this grating to part from the other orders; use {advice}, "
                "fewer modes or a wider ring"
            )
        if self.illumination and self.illumination < 0.5 * outer / scale * self.pitch:
            radius = format_quantity(outer / scale * self.pitch, Length, 3)
            raise ValueError(f"`illumination` is too narrow to light a beam of radius {radius}")
        waist = (self.illumination or math.inf) / self.pitch
        return ModulatorPanel((rows, columns), center, scale, self.period, self.angle, waist)

    def _write_holograms(self) -> None:
        design, holograms = self._design, HologramGenerator(self._design.beam, self._panel)

        def write(mode: int, shift: float) -> dict[str, Any]:
            phase, light = holograms.phase(mode, shift)
            name = f"pair{mode:04}.{self.format}"
            hologram_files.write_image(self.folder / name, grey_levels(phase, self.two_pi, self.sign == "delay"))
            return {"mode": mode, "file": name, "phase": shift, "light_per_amplitude": light}

        with ThreadPoolExecutor(_THREADS) as pool:
            pairs = list(pool.map(write, design.modes.tolist(), design.phases.tolist()))
        hologram_files.write_description(self.folder / "holograms.json", self._description(pairs))

    def _description(self, pairs: list[dict[str, Any]]) -> dict[str, Any]:
        design, sign = self._design, "+" if self.sign == "delay" else "-"
        sine = min(1, design.wavelength / (self.period * self.pitch))
        return {
            "version": FORMAT_VERSION,
            "panel": {"size": self.size, "pitch": self.pitch, "two_pi": self.two_pi, "sign": self.sign},
            "convention": f"The panel multiplies the field by exp({sign}2 pi i grey / two_pi), for waves "
            "exp(i(kz - wt)). x runs along a row and y down a column. Lengths are in metres, and angles in radians.",
            "carrier": {
                "period": self.period,
                "angle": self.angle,
                "deflection": math.asin(sine),
                "iris": math.asin(IRIS_RATIO * sine),
            },
            "center": self._panel.center,
            "magnification": self.pitch / self._panel.scale,
            "illumination": self.illumination,
            "wavelength": design.wavelength,
            "beam": beam_types.to_meta(design.beam),
            "pairs": pairs,
            "schedule": "schedule.csv",
        }
