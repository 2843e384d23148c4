"""A chosen offset, odd harmonics and concentric rings: the light, stated plainly, and what the sensors make of it."""

import numpy as np
import pytest

import oamflow
import relay
from helpers import UM, binned, chain, long, pixels, signal, through, vortex
from modem import mapped
from oamflow.optics.beams.field_light import FieldLight

RINGS = {"radius": 120 * UM, "width": 10 * UM, "rings": 3, "spacing": 24 * UM, "harmonics": "all"}
PHI = np.linspace(0, 2 * np.pi, 2**14, endpoint=False)


def precoded(modes=60, frames=3, offset=None, order=16, kind="qam", **synth):
    sent = mapped(kind, order, modes, frames)[1]
    return sent.data, through("precoder", through("synthesizer", sent, phases="quadratic", **synth), offset=offset)


def fields(light, frame, phi):
    """Each ring's E(φ). A ring whose highest harmonic is H has the charges ±0, ±1, ... up to H/2, rounded up."""
    plus, minus = FieldLight.of(light.data.copy()).coefficients[frame]
    ends = np.cumsum([(count + 1) // 2 + 1 for count in light.spec.meta["layout"]["rings"]])
    for own_plus, own_minus in zip(np.split(plus, ends[:-1]), np.split(minus, ends[:-1]), strict=True):
        waves = np.exp(1j * np.multiply.outer(phi, np.arange(len(own_plus))))
        yield waves @ own_plus + waves.conj() @ own_minus


def picture(light, frame, x, y):
    """|Σ √u · E|² for the light of `RINGS`."""
    r, rings = np.hypot(x, y), fields(light, frame, np.arctan2(y, x))
    return (
        np.abs(sum(np.sqrt(vortex(at * UM, 10 * UM)(0, r)) * e for at, e in zip((120, 96, 72), rings, strict=True)))
        ** 2
    )


@pytest.mark.parametrize(("kind", "order"), [("qam", 64), ("pam", 4)])
def test_the_offset_is_so_many_standard_deviations_and_each_symbol_has_its_harmonic(kind, order):
    sent, light = precoded(101, 200, 8, order, kind, harmonics="all")
    rings = np.abs([next(fields(light, frame, PHI[::16])) for frame in range(200)]) ** 2
    assert rings.mean() / rings.std() == pytest.approx(8, rel=0.01) and light.result["clipped_frames"] == 0
    spectrum = 4 * np.fft.rfft(rings, norm="forward")
    np.testing.assert_allclose(spectrum[:, 1:102], sent * np.exp(1j * np.array(light.spec.meta["phases"])), atol=1e-3)
    assert np.abs(spectrum[:, 102:]).max() < 1e-3


def test_rings_share_the_modes_by_radius_and_are_equally_bright():
    _, light = precoded(120, **RINGS)
    assert light.spec.meta["layout"]["rings"] == [50, 40, 30]
    assert np.ptp([np.mean(np.abs(field) ** 2) for field in fields(light, 0, PHI)]) < 1e-4


@pytest.mark.parametrize("offset", [long(2.0), long(2.5), 3.0])
def test_clipping_keeps_the_light_in_range_and_its_cost_is_counted(offset):
    sent, light = precoded(200, 60, offset, harmonics="all")
    rings = np.abs([next(fields(light, frame, PHI)) for frame in range(60)]) ** 2
    assert 0 < rings.min() < 0.06 * rings.mean() and 1.94 * rings.mean() < rings.max() < 2 * rings.mean()
    errors = 4 * np.fft.rfft(rings, norm="forward")[:, 1:201] - sent * np.exp(1j * np.array(light.spec.meta["phases"]))
    cost = 10 * np.log10(np.sum(np.abs(errors) ** 2) / np.sum(np.abs(sent) ** 2))
    assert light.result["distortion_db"] == pytest.approx(cost, abs=0.02) and not light.warnings
    assert light.result["clipped_frames"] == np.count_nonzero(np.abs(errors).max(axis=1) > 1e-3)
    # Plain clipping, which would need every harmonic, changes a Gaussian signal by this much.
    x = np.linspace(0.95 * offset, 10, 10_000)
    assert (
        0 < cost - 10 * np.log10(2 * np.trapezoid((x - x[0]) ** 2 * np.exp(-(x**2) / 2), x) / np.sqrt(2 * np.pi)) < 4.5
    )


def test_no_data_saturates_a_sensor_and_heavy_clipping_is_warned_of():
    light = through(
        "synthesizer", mapped("pam", 2, 180, 2)[1], **RINGS | {"spacing": 14 * UM}
    )  # All phases are matched.
    light = through("precoder", light)
    assert "`phases: quadratic`" in light.warnings[0]
    for stream in (light, through("speckle", light, contrast=1e-9)):
        counts = through("camera", stream, size=300, exposure=1.0)
        assert not counts.warnings and 0.5 * 4095 < counts.data.max() <= 4095


def test_a_camera_sees_the_sum_of_the_rings_fields():
    _, light = precoded(**RINGS)
    x, y = pixels((320, 320), split=3)
    found = signal(through("camera", through("channel", light, offset=(3.3 * UM, 0), rotation=2.0), size=320, bits=16))[
        1
    ]
    turned = (x - 3.3 * UM + 1j * y) * np.exp(-2j)
    wanted = binned(picture(light, 1, turned.real, turned.imag), 3)
    assert np.abs(found - wanted).max() < 1e-3 * wanted.max()


def test_a_hologram_gives_that_light_too():
    _, light = precoded(**RINGS)
    holograms = through("hologram_encoder", light, size=[420, 400], illumination="2 mm")
    x, y = pixels((400, 420), 8 * UM)
    lit = np.exp(2j * np.pi * holograms.data[1] / 255 - (x**2 + y**2) / 2e-3**2)
    field, x, y = relay.imaged(lit, holograms.spec.meta["panel"])
    found, wanted = np.abs(field) ** 2, picture(light, 1, x, y)
    assert np.abs(found * wanted.sum() / found.sum() - wanted).max() < 0.02 * wanted.max() and not holograms.warnings


@pytest.mark.parametrize(
    ("synth", "after", "cause"),
    [
        ({"harmonics": "all"}, ["camera"], "put a `precoder` before this block"),
        ({"rings": 2, "beam": "lg"}, [], "are for a perfect vortex"),
        ({"rings": 9}, [], "there is room for 8 of these `rings`"),
        ({"rings": 2, "modes": [1, 5]}, [], "leave `modes` out"),
        ({"rings": 200, "width": "0.5 um"}, [], "leave some of the 200 `rings` empty"),
        ({"phases": "quadratc"}, [], "It may also be 'matched', 'quadratic' or 'random'"),
        ({"spacing": "1 um"}, [], "`spacing` needs several `rings`"),
        ({"rings": 2}, ["precoder", "ring_array"], "cannot read several rings"),
        ({"rings": 2}, ["precoder", ("turbulence", {"strehl": 0.9})], "the light of one ring"),
        ({"rings": 2}, ["precoder", "camera", "restorer"], "only a `matched_filter` reads"),
        ({"rings": 2}, ["precoder", "camera", ("matched_filter", {"modes": 4})], "leave `modes` unset"),
        ({"rings": 2, "radius": "60 um", "width": "9 um"}, ["precoder", "camera", "matched_filter"], "resolve only"),
    ],
)
def test_refusals(synth, after, cause):
    bits = "bit_source", {"modes": 200 if "radius" in synth else 128}
    blocks = {f"b{i}": block for i, block in enumerate([*after, "null_sink"])}
    with pytest.raises(oamflow.FlowgraphError, match=cause):
        oamflow.check(chain(bits=bits, mapper="pam_mapper", synth=("synthesizer", synth), **blocks))
