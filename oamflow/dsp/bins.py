"""Add up orbits by zone and azimuth, in one pass that also sums each ring.

Adding each pixel to its nearest angular bin would let the bins' unequal counts leak the offset, 128
times one mode's swing, into the modes. Here a pixel keeps its exact angle: it is spread over four
bins by a cubic B-spline, whose known roll-off the demultiplexer divides out.

That is linear, so the offset can be taken away afterwards, as each ring's mean times its footprint.
"""

from typing import NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.dsp import simd
from oamflow.dsp.interpolation import spline_taps
from oamflow.dsp.kernel import kernel
from oamflow.dsp.offsets import ring_taps
from oamflow.dsp.orbits import Pixels

f32, u64 = np.float32, np.uint64
_AHEAD = 48  # Orbits. A bin runs across the rows, where the processor cannot foresee what is read next.


class Entries(NamedTuple):
    """Orbits, each listed once for every zone that it is in. The weights of all pixels come to 1."""

    orbit: Array
    zone: Array
    weight: Array
    ring: Array
    outward: Array
    slot: Array  # The row of the rings' sums to which it adds.

    def take(self, which: Array) -> "Entries":
        return Entries(*(column[which] for column in self))


class Bins:
    """Zones, counted from 0, with so many `samples` round each.

    A zone's *strip* is its profile over the orbits' span of azimuth, and three samples more for the spline.
    """

    def __init__(self, orbits: Pixels, entries: Entries, zones: int, rings: int, samples: int) -> None:
        lanes = len(orbits.TURNS)
        width = samples // lanes
        position = orbits.azimuth[entries.orbit] / (2 * np.pi) % 1 * samples
        below = np.minimum(position.astype(np.int64), width - 1)
        bins = (entries.zone * width + below).astype(np.min_scalar_type(zones * width))
        order = np.argsort(bins, kind="stable")
        entries, below, fraction = entries.take(order), below[order], np.minimum(position - below, 1 - 1e-12)[order]

        self._firsts = np.searchsorted(bins[order], np.arange(zones * width + 1)).astype(np.uint32)
        spread = np.ascontiguousarray(spline_taps(fraction)[1].T * (samples * entries.weight), f32)
        own = {"slot": 2 * lanes * entries.slot, "outward": entries.outward, **dict(zip("abcd", spread, strict=True))}
        self._table = _table(orbits.columns(entries.orbit) | own)
        self._words = self._table.view(np.uint32).reshape(len(self._table), -1)
        self._strips = np.empty((zones, width + 3, lanes), f32)
        self._footprints = _footprints(entries, below, spread, (zones, rings, width + 3))
        places = orbits.TURNS * samples + orbits.SENSES * np.arange(-1, width + 2)[:, None]
        self._places, self._samples = (places % samples).astype(np.uint32), samples

    def sweep(self, packed: Array, sums: Array) -> None:
        """Read an image. To `sums`, which is [slot, 2, lane], add each value and that times its `outward`."""
        _sweep(packed, self._firsts, self._table, self._words, sums, self._strips)

    def profiles(self, means: Array) -> Array:
        """[zone, azimuth] of the image that was last read, less its rings' `means`."""
        return _lay_out(self._strips, means, self._footprints, self._places, self._samples)


def _table(columns: dict[str, Array]) -> Array:
    """One record for each entry, and blank ones for `_sweep` to look ahead to."""
    kinds = [(name, f32 if column.dtype.kind == "f" else np.uint32) for name, column in columns.items()]
    table = np.zeros(len(columns["slot"]) + _AHEAD, kinds)
    for name, column in columns.items():
        table[name][:-_AHEAD] = column
    return table


def _footprints(entries: Entries, below: Array, spread: Array, shape: tuple[int, int, int]) -> tuple[Array, ...]:
    """For each ring that reaches a zone: the zone, the ring, and what an offset of 1 there adds to the strip."""
    zones, rings, length = shape
    own, reached = entries.zone * rings + entries.ring, np.zeros(zones * rings, bool)
    taps = ring_taps(entries.ring, entries.outward, rings)
    for step, tap in enumerate(taps, -1):
        reached[own[tap != 0] + step] = True
    rows, footprints = np.maximum(np.cumsum(reached) - 1, 0), np.zeros(reached.sum() * length, f32)
    for step, tap in enumerate(taps, -1):
        cells = rows.take(own + step, mode="clip") * length + below
        for shift, part in enumerate(spread):
            np.add.at(footprints[shift:], cells, part * tap)
    return *np.divmod(np.flatnonzero(reached), rings), footprints.reshape(-1, length)


@kernel
def _sweep(packed: Array, firsts: Array, table: Array, words: Array, sums: Array, strips: Array) -> None:
    """`words` is the table again, as [entry, field]."""
    zones, length, lanes = strips.shape
    zero = simd.zeros(1) if packed.ndim == 1 else simd.zeros(8)  # These choices are made when it is compiled.
    for zone in range(zones):
        a = b = c = d = zero  # The four samples round the bin.
        for k in range(length):
            index = zone * (length - 3) + min(k, length - 3)
            for i in range(u64(firsts[index]), u64(firsts[index + (k < length - 3)])):
                entry, ahead = table[i], table[i + u64(_AHEAD)]
                simd.prefetch(words, (i + u64(5 * _AHEAD)) * u64(words.shape[1]))
                simd.prefetch(packed, ahead.start)
                if packed.ndim == 1:
                    values = simd.load(packed, entry.start, 1)
                else:
                    simd.prefetch(packed, ahead.mirrored)
                    values = simd.load(packed, (entry.start, entry.mirrored), 4)
                a, b, c, d = a + entry.a * values, b + entry.b * values, c + entry.c * values, d + entry.d * values
                slot, outer = entry.slot, entry.outward * values
                simd.add_to(sums, slot, values)
                simd.add_to(sums, slot + lanes, outer)
            simd.store(strips, (zone * length + k) * lanes, a)
            a, b, c, d = b, c, d, zero


@kernel
def _lay_out(strips: Array, means: Array, footprints: tuple[Array, ...], places: Array, samples: int) -> Array:
    """Take the offset from the strips, and put each lane in its place round the ring."""
    zones, rings, shapes = footprints
    offsets, out = np.zeros(strips.shape[:2], f32), np.zeros((len(strips), samples), f32)
    for row in range(len(shapes)):
        offset, mean = offsets[zones[row]], means[rings[row]]
        for k in range(len(offset)):
            offset[k] += mean * shapes[row, k]
    for zone in range(len(strips)):
        for k in range(len(places)):
            for lane in range(places.shape[1]):
                out[zone, places[k, lane]] += strips[zone, k, lane] - offsets[zone, k]
    return out
