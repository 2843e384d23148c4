"""`oamflow.simulate`: what a simulated sensor sees of pair modes with given amplitudes."""

import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from oamflow import Array, Batch, Flowgraph, FlowgraphError, Spec, check
from oamflow.core.errors import brief, unknown
from oamflow.core.parameters import parameters
from oamflow.dsp.sampling.geometry import StreamGeometry
from oamflow.graph.registry import block_class
from oamflow.library.errors import concise_errors
from oamflow.library.in_process import run_in_process
from oamflow.studies.callback_blocks import CallbackSink

_SENSORS = ("camera", "ring_array")


@concise_errors(lambda message: re.sub(r"^(?:synth|channel|sensor): ", "", message))
def simulate(
    amplitudes: ArrayLike,
    *,
    sensor: Literal["camera", "ring_array"] = "camera",
    seed: int = 0,
    counts: bool = True,
    **options: Any,
) -> Array:
    """Turn amplitudes [frame, mode] into a camera's images [frame, y, x], in the calling process.

    One row of amplitudes gives one frame. A complex amplitude's angle is its pair's Δφ. With `sensor="ring_array"` the
    result is [frame, detector]. The options are the parameters of the blocks `synthesizer`, `channel` and the sensor,
    such as `beam="lg"`, `offset=("20 um", 0)`, `size=400` and `noise="2%"`. The same `seed` gives the same noise.

    The exposure is set by the largest amplitude, so that nothing saturates. `demux` measures total counts, and so
    gives back the amplitudes times one factor. With `counts=False` the camera's black level and that factor are taken
    out, and `demux` of the float32 images gives the amplitudes themselves.

    >>> simulate([[1, 0], [0, 1]], beam="lg", size=[64, 48], noise="2%").shape
    (2, 48, 64)
    """
    if sensor not in _SENSORS:
        raise FlowgraphError(unknown("sensor", str(sensor), _SENSORS))
    if not counts and sensor != "camera":
        raise FlowgraphError("`counts=False` is for a camera, since a ring array sees only a part of each pair's light")
    sent = _checked_amplitudes(amplitudes)
    nominal = {"levels": [0.0, float(np.abs(sent).max()) or 1.0]} | (
        {"modulation": "qam"} if sent.dtype.kind == "c" else {}
    )
    graph = Flowgraph(seed=seed).add("amplitudes", "array_source", data=sent, kind="amplitudes", meta=nominal)
    _add_link(graph, {"synth": "synthesizer", "channel": "channel", "sensor": sensor}, options)

    def store(batch: Batch) -> None:
        frames[batch.seq] = batch.data

    graph.add("frames", CallbackSink, callback=store).connect("amplitudes -> synth -> channel -> sensor -> frames")
    spec = check(graph)["sensor.out"]
    frames = np.empty((len(sent), *spec.shape), spec.dtype if counts else np.float32)
    run_in_process(graph, "simulate", len(sent))
    if not counts:
        frames -= spec.meta["black_level"]
        frames /= _counts_per_amplitude(spec)
    return frames


def _checked_amplitudes(amplitudes: ArrayLike) -> Array:
    """Return a copy as [frame, mode], or say what is wrong with them."""
    try:
        sent = np.array(amplitudes, ndmin=2)
    except ValueError:
        raise FlowgraphError("the rows of `amplitudes` differ in length") from None
    if sent.dtype.kind not in "biufc":
        raise FlowgraphError(f"`amplitudes` should be numbers, not {brief(amplitudes)}")
    if sent.ndim != 2 or not sent.size:
        raise FlowgraphError(f"`amplitudes` should be [frame, mode] or one row, not an array of shape {sent.shape}")
    if len(wrong := np.argwhere(~np.isfinite(sent) | ((sent.real < 0) & (sent.dtype.kind != "c")))):
        frame, mode = wrong[0]
        raise FlowgraphError(
            f"amplitudes[{frame}, {mode}] is {sent[frame, mode]}, but an amplitude is a power: finite, and not "
            "negative. For a phase, give a complex number"
        )
    return sent.astype(np.complex64 if sent.dtype.kind == "c" else np.float32)


def _add_link(graph: Flowgraph, types: Mapping[str, str], options: Mapping[str, Any]) -> None:
    """Add blocks of these types, by name, and give each option to the first that has such a parameter."""
    owners = {key: name for name, kind in reversed([*types.items()]) for key in parameters(block_class(kind))}
    for name, kind in types.items():
        graph.add(name, kind)
    for key, value in options.items():
        if key not in owners:
            raise FlowgraphError(unknown("option", key, sorted([*owners, "sensor", "seed", "counts"])))
        graph.set(f"{owners[key]}.{key}", value)


def _counts_per_amplitude(spec: Spec) -> float:
    """Return the total counts that a camera's images hold for a pair of unit amplitude. All modes have the same."""
    geometry = StreamGeometry(spec).fixed
    assert geometry
    lowest = np.array(spec.meta["modes"][:1])
    return float(spec.meta["gain"] / geometry._replace(gain=None).gains(lowest)[0])
