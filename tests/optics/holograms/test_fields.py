"""A hologram a frame, lit and imaged by HCIPy, gives the pairs' intensity on one scale."""

import json

import numpy as np
import pytest
from PIL import Image

import oamflow
import relay
from helpers import UM, chain, intensity, synthesize, through, vortex

SIZE, RING = [420, 384], {"radius": 200 * UM, "width": 20 * UM}
# The frames differ in total power, so that a scale for each frame would show.
SENT = np.float32([[0.5, 1.5, 1.0, 0.5, 1.5, 1.5], [0.5, 0.5, 0.5, 0.5, 0.5, 0.5], [1.5, 1.5, 1.5, 1.5, 1.5, 1.5]])
Y, X = np.indices(SIZE[::-1]) - (np.array(SIZE[::-1])[:, None, None] - 1) / 2


def encoded(sent=SENT, **parameters):
    light = through("precoder", synthesize(sent, phases="quadratic", **RING))
    return through("hologram_encoder", light, **{"size": SIZE} | parameters)


def compare(holograms, panel, sent=SENT):
    """The worst error as a share of the peak, with one gain for all frames, and that gain."""
    found, wanted = [], []
    for levels, symbols in zip(holograms.data, sent, strict=True):
        field, x, y = relay.imaged(panel(levels.astype(float)), holograms.spec.meta["panel"])
        found.append(np.abs(field) ** 2)
        phases = holograms.spec.meta["phases"] + np.angle(symbols)
        wanted.append(intensity(vortex(**RING), np.abs(symbols), phases, x, y))
    gain = np.vdot(found, wanted) / np.vdot(wanted, wanted)
    return np.abs(np.array(found) / gain - wanted).max() / np.max(wanted), gain * np.max(wanted)


def linear(two_pi=255, sign=1):
    return lambda levels: np.exp(sign * 2j * np.pi * levels / two_pi)


@pytest.mark.parametrize(
    ("parameters", "panel"),
    [
        ({}, linear()),
        (
            {"two_pi": 1024, "sign": "advance", "period": 5.3, "angle": "-110 deg", "center": [220, 190]},
            linear(1024, -1),
        ),
    ],
    ids=["defaults", "10 bits"],
)
def test_the_first_order_is_the_light_and_the_brightest_frame_takes_the_whole_scale(parameters, panel):
    error, peak = compare(encoded(**parameters), panel)
    assert error < 0.015 and peak == pytest.approx(0.68**2, rel=0.02)


def test_qam():
    sent = SENT * np.exp(2j * np.arange(6)).astype(np.complex64)
    light = through("synthesizer", (oamflow.Spec("amplitudes", "c8", (6,), {"modulation": "qam"}), sent), **RING)
    holograms = through("hologram_encoder", through("precoder", light), size=SIZE)
    assert compare(holograms, linear(), sent)[0] < 0.015 and not holograms.warnings


def test_the_opposite_order_is_weaker():
    assert compare(encoded(), linear(sign=-1))[1] < 0.6 * compare(encoded(), linear())[1]


@pytest.mark.parametrize("parameters", [{}, {"period": 3, "angle": 0}, {"period": 5, "angle": "135 deg"}])
def test_micromirrors(parameters):
    holograms = encoded(binary=True, **parameters)
    assert set(np.unique(holograms.data)) == {0, 255} and not holograms.data[:, 0, 0].any()
    error, peak = compare(holograms, lambda levels: levels / 255)
    assert error < 0.25 and peak == pytest.approx(1 / 16, rel=0.06)
    field, x, y = relay.imaged(holograms.data[0] / 255, holograms.spec.meta["panel"])
    harmonics = (
        np.exp(-2j * np.outer(np.arange(1, 7), np.arctan2(y, x)))
        @ (np.abs(field) ** 2 * vortex(**RING)(0, np.hypot(x, y))).ravel()
    )
    np.testing.assert_allclose(np.abs(harmonics) / np.abs(harmonics).sum() * SENT[0].sum(), SENT[0], atol=0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_lookup_table_undoes_a_curved_response(tmp_path, sign):
    def phase(levels):
        return 7 * (levels / 255) ** 1.7

    np.savetxt(path := tmp_path / "lut.csv", np.c_[np.arange(256), phase(np.arange(256))], "%g", ",", header="grey,rad")
    settings = {"sign": "delay" if sign > 0 else "advance"}
    corrected, plain = (
        compare(encoded(**settings, **more), lambda levels: np.exp(1j * sign * phase(levels)))
        for more in ({"lookup_table": path}, {})
    )
    assert corrected[0] < 0.02 < plain[0] and corrected[1] == pytest.approx(0.68**2, rel=0.03)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("binary", [False, True])
def test_a_flatness_map_undoes_a_bent_panel(tmp_path, sign, binary):
    bend = (X**2 + 0.5 * X * Y) / 4500  # In waves. It tilts part of the beam out of the iris.
    Image.fromarray(np.uint8(np.rint(-sign * bend * 256) % 256)).save(path := tmp_path / "flat.bmp")
    settings = {"sign": "delay" if sign > 0 else "advance", "binary": binary}

    def panel(levels):
        return (levels / 255 if binary else linear(sign=sign)(levels)) * np.exp(2j * np.pi * bend)

    corrected, plain = (compare(encoded(**settings, **more), panel) for more in ({"flatness": path}, {}))
    assert plain[0] > 0.25 and corrected[0] < (0.25 if binary else 0.03)
    assert corrected[1] == pytest.approx(1 / 16 if binary else 0.68**2, rel=0.06)


def test_the_illumination_is_divided_out(tmp_path):
    gaussian, uneven = np.exp(-(X**2 + Y**2) / 150**2), np.exp(-((X - 30) ** 2 + Y**2) / 250**2)
    np.save(path := tmp_path / "light.npy", 900 * uneven**2)
    for light, parameters in ((gaussian, {"illumination": 150 * 8 * UM}), (uneven, {"illumination_map": path})):
        corrected, plain = (
            compare(encoded(**each), lambda levels, light=light: light * linear()(levels)) for each in (parameters, {})
        )
        assert corrected[0] < 0.015 and plain[0] > 0.1
    np.save(path, uneven * (X > -100))
    assert "of the ring too dark" in encoded(illumination_map=path).warnings[0]


def test_a_frame_beyond_the_nominal_levels_is_clipped_with_a_warning():
    assert "is clipped" in encoded(2 * SENT).warnings[0] and not encoded().warnings


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"binary": True, "two_pi": 200}, "`binary` and `two_pi` do not go together"),
        ({"flatness_two_pi": 256}, "needs a `flatness` map"),
        ({"size": [64, 64]}, "too fine for this grating"),
        ({"lookup_table": "absent.lut"}, "absent.lut"),
    ],
)
def test_refusals(parameters, cause):
    with pytest.raises(ValueError, match=cause):
        encoded(**parameters)


def test_only_precoded_light_that_is_in_place_is_taken():
    with pytest.raises(ValueError, match="put a `precoder` just before"):
        through("hologram_encoder", synthesize(SENT))
    with pytest.raises(ValueError, match="take the `channel` out"):
        through("hologram_encoder", through("channel", through("precoder", synthesize(SENT)), offset=[UM, 0]))


@pytest.mark.parametrize(("suffix", "two_pi"), [("png", 255), ("png", 1024), ("tif", 1024), ("bmp", 200)])
def test_the_files_hold_the_grey_levels_and_their_description(tmp_path, suffix, two_pi):
    holograms = encoded(two_pi=two_pi)
    graph = chain(
        source=("array_source", {"data": holograms.data, "kind": "hologram", "meta": holograms.spec.meta}),
        files=("hologram_frame_sink", {"folder": tmp_path / "new", "format": suffix}),
    )
    assert oamflow.run(graph, single_process=True).results["files"]["frames"] == 3
    assert sorted(path.name for path in (tmp_path / "new").iterdir()) == [f"frame0000{n}.{suffix}" for n in range(3)]
    np.testing.assert_array_equal(oamflow.read(tmp_path / "new"), holograms.data)
    with Image.open(tmp_path / "new" / f"frame00002.{suffix}") as image:
        if suffix != "bmp":
            about = json.loads(image.info["Description"] if suffix == "png" else image.tag_v2[270])
            assert (about["version"], about["two_pi"], about["carrier"]["period"]) == (1, two_pi, 4)
    with pytest.raises(oamflow.FlowgraphError, match="is not an empty folder"):
        oamflow.check(graph)
