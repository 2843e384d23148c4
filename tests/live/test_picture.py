"""The part of a frame that is sent to a page, its levels, and the sliders' ranges."""

import math

import numpy as np
import pytest

from oamflow import Spec
from oamflow.core.parameters import parameters, validate
from oamflow.graph.registry import block_class, built_in_types
from oamflow.live.picture import MOST_PIXELS, Region, levels, picture
from oamflow.live.sliders import sliders

RNG = np.random.default_rng(0)


def levels_of(frame, **meta):
    return levels(frame, Spec("image", frame.dtype, frame.shape, meta))


@pytest.mark.parametrize(
    "region", [Region(), Region(5, 7, 20, 19), Region(-9, 4, 99, 30, 3), Region(70, 70, 0, 0, 0), Region(step=10**30)]
)
def test_each_point_is_the_brightest_of_its_pixels(region):
    frame = RNG.integers(0, 65536, (37, 50), np.uint16)
    shown = picture(frame, Spec("image", frame.dtype, frame.shape), region)
    left, top, step = shown["region"]
    assert shown["counts"].size and shown["counts"].dtype == np.uint16
    for (row, column), count in np.ndenumerate(shown["counts"]):
        assert count == frame[top + row * step :][:step, left + column * step :][:, :step].max()
    rows, columns = shown["counts"].shape
    assert left <= max(region.left, 0) and left + columns * step >= min(region.right, 50)
    assert top <= max(region.top, 0) and top + rows * step >= min(region.bottom, 37)


def test_a_large_frame_is_not_sent_whole():
    left, top, right, bottom, step = Region().within((4000, 6000))
    assert MOST_PIXELS / 4 < (right - left) * (bottom - top) / step**2 <= MOST_PIXELS


@pytest.mark.parametrize(
    ("dtype", "top", "pixels", "nominal", "saturated"),
    [
        ("u1", 255, 1, None, 1),
        ("u2", 4095, 5, None, 5),
        ("u2", 255, 1, None, 0),  # A dim frame's peak may be that by chance.
        ("u2", 4095, 5, 65535, 0),
        ("u2", 65520, 5, 65535, 5),
        ("u2", 3000, 5, 3000, 5),
        ("u2", 3000, 5, None, 0),
    ],
)
def test_saturation(dtype, top, pixels, nominal, saturated):
    frame = RNG.integers(0, 100, (20, 20)).astype(dtype)
    frame[3, :pixels] = top
    assert levels_of(frame, saturation=nominal)["saturated"] == saturated


def test_the_contrast_runs_from_the_background_to_the_beam_and_not_to_a_hot_pixel():
    frame = RNG.normal(300, 5, (100, 100)).astype(np.uint16)
    frame[40:50, 40:50], frame[7, 9] = 1000, 4000
    found = levels_of(frame)
    assert found["contrast"] == pytest.approx([300, 1000], abs=2) and found["peak"] == 4000
    assert found["range"] == [0, 4095] and found["histogram"][1000 * 128 // 4095] == 100


@pytest.mark.parametrize("values", [[0, 0], [-3, -1], [math.nan, math.nan], [1, math.inf], [1e-9, math.nan]])
def test_any_counts_have_a_contrast(values):
    found = levels_of(np.float32([values, values]))
    assert np.isfinite([*found["contrast"], *found["range"]]).all()
    assert found["contrast"][0] < found["contrast"][1] and found["range"][0] < found["range"][1]


@pytest.mark.long
def test_both_ends_of_every_built_in_slider_are_allowed():
    made = {}
    for kind in built_in_types():
        for name in (cls := block_class(kind)).live:
            parameter = parameters(cls)[name]
            first = {"rate": 30.0, "center": (600.0, 400.0), "settle": 0.1}.get(name, parameter.field.default)
            made[kind, name] = ranges = sliders(parameter, first, first)
            alone = type("Alone", (), {"__annotations__": {name: parameter.hint}, name: parameter.field})
            for end in ("low", "high"):
                values = [each[end] for each in ranges]
                validate(alone, {name: values if len(values) > 1 else values[0]})
            assert all(each["low"] < each["high"] for each in ranges)
    assert [(each["low"], each["high"]) for each in made["restorer", "center"]] == [(550, 650), (350, 450)]
    assert made["basler_source", "exposure"] == [{"low": 1e-5, "high": 1, "value": None, "log": True, "whole": False}]
