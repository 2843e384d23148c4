"""A first look at a frame: its background, roughly where its beam is, and what is wrong with it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from oamflow.core.stream import Array
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.background import surface
from oamflow.dsp.calibration.view import DETECTED, Sighting, View


@dataclass(frozen=True)
class Survey:
    sighting: Sighting | None
    background: float  # At the beam.
    warnings: list[str]


def survey(image: Array, quantum: float, last: complex | None, fixed: bool) -> Survey:
    """Subtract the background from `image`, in place. `last` is where the beam was, or is if it is `fixed`."""
    whole = View(image, 0j, quantum)
    ground = surface(whole.fit, image.shape)
    image -= ground
    if inverted := -whole.light.min() > max(2 * whole.light.max(), DETECTED * whole.noise):
        image *= -1
        whole.light *= -1
    if not (first := whole.find(last, fixed)):
        return Survey(None, float(ground.mean()), [faults.NO_BEAM])
    sighting, views = _close_in(image, whole, first, last, fixed)
    several = any(view.shows_others(sighting) for view in views)
    # A pair is dark on its axis. A plain spot beside or under one is stray light, or a modulator's zero order.
    for rest in whole.alternatives(sighting, several) if sighting.plain and not fixed else ():
        if second := whole.find(last, fixed, rest):
            other, its_views = _close_in(image, whole, second, last, fixed)
            if not other.plain:
                sighting, views = other, its_views
                break

    pedestal = float(views[-1].fit[0]) if len(views) > 1 else 0.0
    if pedestal:
        image -= np.float32(pedestal)
    found = {
        faults.INVERTED: inverted,
        faults.CUT: _is_cut(image, sighting, views[-1]),
        faults.SEVERAL: several,
    }
    background = ground[window(image.shape, sighting.center, 1)].mean() + (-pedestal if inverted else pedestal)
    return Survey(sighting, float(background), [fault for fault in found if found[fault]])


def _close_in(
    image: Array, whole: View, sighting: Sighting, last: complex | None, fixed: bool
) -> tuple[Sighting, list[View]]:
    """Look again on finer cells, for as long as the beam is too small for the last."""
    views = [whole]
    while views[-1].step > 1 and sighting.outer < 9 * views[-1].step:
        rows, columns = window(image.shape, sighting.center, 2.5 * sighting.outer)
        near = View(image[rows, columns], complex(columns.start, rows.start), whole.quantum)
        if near.step >= views[-1].step or not (closer := near.find(last, fixed)):
            break
        views.append(near)
        sighting = closer
    return sighting, views


def window(shape: tuple[int, ...], center: complex, half: float) -> tuple[slice, slice]:
    """The rows and columns within `half` of a point."""
    rows, columns = (
        slice(int(np.clip(middle - half, 0, length - 1)), int(np.clip(middle + half + 2, 1, length)))
        for middle, length in zip((center.imag, center.real), shape, strict=True)
    )
    return rows, columns


def _is_cut(image: Array, beam: Sighting, view: View) -> bool:
    """Whether the beam is still bright where the frame ends."""
    y, x = np.arange(len(image)), np.arange(image.shape[1])
    borders = (x, image[0]), (x + 1j * y[-1], image[-1]), (1j * y, image[:, 0]), (x[-1] + 1j * y, image[:, -1])
    for places, values in borders:
        edge = ndimage.uniform_filter1d(values, max(3, 2 * view.step))[np.abs(places - beam.center) < beam.outer]
        if edge.max(initial=0) > max(0.2 * view.level, 6 * view.noise * math.sqrt(view.step)):
            return True
    return False
