from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal

import numpy as np

from oamflow import Batch, Field, Port, Sink, Spec
from oamflow.formats.saved import hologram_files
from oamflow.optics.beams.light import TransmitterDesign, is_compact, unpack
from oamflow.optics.holograms.pairs import HologramGenerator
from oamflow.optics.holograms.panel import grey_levels

from .._panel import PanelParameters

FORMAT_VERSION = 1
_THREADS = 4


class HologramSink(Sink, PanelParameters, writes="folder"):
    """Export what a bench needs to make the synthesizer's light with a phase-only spatial light modulator.

    The folder gets a hologram for each pair, `schedule.csv` with each frame's amplitudes, and `holograms.json`.
    The pair is the first diffraction order, in an image of the panel. Its result has `folder`, `holograms`,
    `frames` and `lost_frames`.
    """

    inputs = (Port("in", "light", "the synthesizer's `out`"),)

    folder: Path = Field(description="A new or empty folder.")
    format: Literal["png", "bmp", "tif"] = Field("png", description="The holograms' file format.")

    def configure(self, spec: Spec) -> None:
        if not is_compact(spec):
            raise ValueError("it takes the synthesizer's `out`, not light that is sampled on a grid")
        hologram_files.check_folder(self.folder, self.format, eight_bits=self.two_pi <= 256)
        self._design = TransmitterDesign.from_spec(spec)
        if self._design.layout:
            raise ValueError("it exports a hologram for each pair; for precoded light, use a `hologram_encoder`")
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

    def _write_holograms(self) -> None:
        design, holograms = self._design, HologramGenerator(self._design.beam, self._panel)

        def write(mode: int, shift: float) -> dict[str, Any]:
            phase, light = holograms.phase(mode, shift)
            name = f"pair{mode:04}.{self.format}"
            hologram_files.write_image(self.folder / name, grey_levels(phase, self.two_pi, self.sign == "delay"))
            return {"mode": mode, "file": name, "phase": shift, "light_per_amplitude": light}

        with ThreadPoolExecutor(_THREADS) as pool:
            pairs = list(pool.map(write, design.modes.tolist(), design.phases.tolist()))
        description = {"version": FORMAT_VERSION, **self._describe_optics(design, self._panel), "pairs": pairs}
        hologram_files.write_description(self.folder / "holograms.json", description | {"schedule": "schedule.csv"})
