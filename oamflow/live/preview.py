"""Small pictures of a stream, made in the worker that has it. Their cost does not grow with its rate."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from oamflow.core.hooks import has_hook
from oamflow.core.plain import plain
from oamflow.core.stream import Array, Batch, Spec

_MOST_PIXELS_A_SIDE = 400
_MOST_POINTS = 1024  # In a curve.
_MOST_SYMBOLS = 2048


def preview(block: Any, spec: Spec, batch: Batch) -> dict[str, Any]:
    """What the live view draws for a block's input `batch`: its newest frame, and what the block's hook adds.

    The result is plain data, with arrays of float32, or of uint8 for pixels.
    """
    batch = batch[-max(1, _MOST_SYMBOLS // math.prod(spec.shape)) :]
    shown = dict(block.preview(batch)) if has_hook(type(block), "preview") else {}
    draw = _PICTURES.get((spec.kind, len(spec.shape)))
    frames = shown.pop("frames", batch.data)
    if draw in (_image, _ring) and frames is not batch.data:
        shown["own"] = True  # The large picture is the sensor's, so this one gets a panel.
    return {"kind": spec.kind, "frame": int(batch.seq[-1]), **plain(shown), **(draw(frames, spec) if draw else {})}


def is_sensor(block: Any, takes: Spec | None, gives: Spec) -> bool:
    """Whether a block's output is a sensor's own frames, and not frames that it has made from those."""
    if (gives.kind, len(gives.shape)) not in (("image", 2), ("ring", 1)):
        return False
    return not takes or takes.kind not in ("image", "ring") or "hologram" in block.inputs[0].kind


def _image(frames: Array, spec: Spec) -> dict[str, Any]:
    """An image reduced to every few pixels. A mean would take longer, and wash the fringes out."""
    step = math.ceil(max(spec.shape) / _MOST_PIXELS_A_SIDE)
    sample = frames[-1][::step, ::step].astype(np.float32)
    if frames.dtype.kind == "f":
        np.nan_to_num(sample, copy=False, posinf=0, neginf=0)
    black = spec.meta.get("black_level", 0.0)
    sample -= black
    sample *= 255 / max(float(sample.max()), 1e-30)
    return {
        "pixels": sample.clip(0, 255, out=sample).astype(np.uint8),
        "step": step,
        "size": spec.shape,
        **_peak_level(frames, spec),
    }


def _ring(frames: Array, spec: Spec) -> dict[str, Any]:
    counts = frames[-1].real - np.float32(spec.meta.get("black_level", 0.0))
    step = math.ceil(len(counts) / (4 * _MOST_POINTS))
    even = np.arange(len(counts)) * spec.meta.get("arc", 2 * math.pi) / len(counts)
    angles = np.asarray(spec.meta.get("angles", even), np.float32)
    return {
        "counts": np.float32(counts[::step]),
        "angles": angles[::step],
        "size": spec.shape,
        **_peak_level(frames, spec),
    }


def _peak_level(frames: Array, spec: Spec) -> dict[str, Any]:
    return {"peak": float(frames[-1].real.max()), "saturation": spec.meta.get("saturation")}


def _profile(frames: Array, spec: Spec) -> dict[str, Any]:
    """A profile's least and greatest value in each column of the plot, so that no fringe is lost."""
    profile = frames[-1].real.astype(np.float32)
    starts = np.linspace(0, len(profile), min(len(profile), _MOST_POINTS), endpoint=False).astype(int)
    arc = spec.meta.get("arc", 2 * math.pi)
    return {"lows": np.minimum.reduceat(profile, starts), "highs": np.maximum.reduceat(profile, starts), "arc": arc}


def _amplitudes(frames: Array, spec: Spec) -> dict[str, Any]:
    """The last frame's spectrum, and all the batch's `symbols`. For QAM those are real and imaginary parts in turn."""
    modes, quadrature = spec.meta.get("modes", []), spec.meta.get("modulation") == "qam"
    values = (np.abs(frames) if np.iscomplexobj(frames) else frames).astype(np.float32)
    return {
        "modes": np.float32(modes if len(modes) == spec.shape[0] else np.arange(1, spec.shape[0] + 1)),
        "spectrum": values[-1],
        "symbols": frames.astype(np.complex64).ravel().view(np.float32) if quadrature else values.ravel(),
        "quadrature": quadrature,
    }


_PICTURES: dict[tuple[str, int], Callable[[Array, Spec], dict[str, Any]]] = {
    ("image", 2): _image,
    ("ring", 1): _ring,
    ("profile", 1): _profile,
    ("amplitudes", 1): _amplitudes,
}
