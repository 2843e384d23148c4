from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from oamflow import Batch, Field, Port, Sink, Spec
from oamflow.formats.saved import hologram_files

FORMAT = {"format": "oamflow hologram frame", "version": 1}


class HologramFrameSink(Sink, writes="folder"):
    """Write each hologram to a file that is named by its frame's number: `frame00000.png` and on.

    A PNG or a TIFF describes the panel and the optics in its own metadata. Its result has `folder`, `frames`,
    `lost_frames`, and that description as `panel`.
    """

    inputs = (Port("in", "hologram"),)

    folder: Path = Field(description="A new or empty folder.")
    format: Literal["png", "bmp", "tif"] = Field("png", description="The files' format.")

    def configure(self, spec: Spec) -> None:
        if len(spec.shape) != 2 or spec.dtype not in ("uint8", "uint16"):
            raise ValueError(f"a hologram is an image of uint8 or uint16 grey levels, not {spec}")
        hologram_files.check_folder(self.folder, self.format, eight_bits=spec.dtype == "uint8")
        self._panel, self._frames = spec.meta.get("panel", {}), 0

    def process(self, batch: Batch) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        for number, levels in zip(batch.seq.tolist(), batch.data, strict=True):
            hologram_files.write_image(self.folder / f"frame{number:05}.{self.format}", levels, FORMAT | self._panel)
            self._frames += 1

    def result(self) -> dict[str, Any]:
        counts = {"frames": self._frames, "lost_frames": self.context.lost}
        return {"folder": str(self.folder), **counts, "panel": self._panel}

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        return f"{result['folder']}: {result['frames']:,} hologram{'s' * (result['frames'] != 1)}"
