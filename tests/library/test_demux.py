"""`oamflow.demux` and `oamflow.simulate`, against scenes drawn by the tests and against the command."""

import os
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image

import oamflow
from helpers import chain, long
from oamflow.dsp.sampling.radial_integration import RadialIntegrator
from scenes import counts, petals, ring_frames, vortex_frame

RNG = np.random.default_rng(5)
MESSAGE = b"A library"
SENT = 0.5 + np.unpackbits(np.frombuffer(MESSAGE, np.uint8)).reshape(-1, 12)
LIGHT = [vortex_frame((100, 120), (60 + 0.3 * i, 50), 35, 5, each, np.arange(12)) for i, each in enumerate(SENT)]
STACK = counts(LIGHT, RNG)
RING = counts(ring_frames(96, SENT, np.arange(12)), RNG, noise=0.005, black=100)
SMALL = {"size": 200, "radius": "60 um", "width": "8 um"}


def assert_same(first, second):
    for name in ("amplitudes", "phases", "center", "strongest", "visibility", "warnings", "modes"):
        np.testing.assert_equal(getattr(first, name), getattr(second, name), err_msg=name)


def test_one_image():
    light = petals((120, 150), (80.3, 55.6), 14, {3: 1})
    spectra, total = oamflow.demux(counts(light, RNG), modes=4), 3000 * light.sum() / light.max()
    np.testing.assert_allclose(spectra.amplitudes, [[0, 0, total, 0]], atol=0.01 * total)
    np.testing.assert_allclose(spectra.center, [[80.3, 55.6]], atol=0.05)
    assert (spectra.phases[0, 2], *spectra.visibility) == pytest.approx((3, 1), abs=0.02)
    assert (spectra.strongest.tolist(), spectra.warnings, repr(spectra)) == ([3], [[]], "<Spectra: 1 frame × 4 modes>")
    assert oamflow.demux(counts(light, RNG), modes=np.array([2, 3, 7])).strongest.tolist() == [3]


@pytest.mark.parametrize(
    ("frames", "flags", "options"),
    [
        (STACK, "", {}),
        (STACK, "--center 60.5,50 --roi 5,2,118,99", {"center": (60.5, 50), "roi": np.array([5, 2, 118, 99])}),
        (np.minimum(2 * STACK, 4095), "--beam pv --dark dark.npy", {"beam": "pv", "dark": [0 * STACK[0] + 600] * 2}),
        (RING, "", {}),
    ],
    ids=["images", "options", "warnings", "ring"],
)
def test_the_command_gives_the_same_numbers(command, frames, flags, options):
    np.save("a.npy", frames)
    np.save("dark.npy", 0 * STACK[:1] + 600)
    printed = command(f"demux a.npy --modes 12 --pam 2 --output a.bin --json {flags}")[1]["frames"]
    spectra = oamflow.demux(frames, modes=12, **options)
    for name in ("amplitudes", "phases"):
        np.testing.assert_allclose(getattr(spectra, name), [frame[name] for frame in printed], rtol=1e-6)
    np.testing.assert_allclose(spectra.visibility, [frame["visibility"] for frame in printed], atol=1e-5)
    np.testing.assert_equal(spectra.center, [frame["center"] or [np.nan] * 2 for frame in printed])
    assert [[*spectra.strongest], spectra.warnings] == [
        [each[key] for each in printed] for key in ("strongest", "warnings")
    ]
    assert spectra.decode(pam=2) == Path("a.bin").read_bytes()
    assert any(spectra.warnings) if "dark" in options else spectra.decode() == MESSAGE
    for on_disk in ("a.npy", Path("a.npy"), oamflow.read("a.npy")):
        assert_same(oamflow.demux(on_disk, modes=12, **options), spectra)


def test_a_list_of_files_is_calibrated_one_by_one_as_the_command_does(command):
    for index, frame in enumerate(STACK):
        tifffile.imwrite(f"{index}.tif", frame)
    paths = sorted(Path().glob("*.tif"))
    printed = command("demux --modes 12 --json", *paths)[1]["frames"]
    spectra = oamflow.demux(paths, modes=12)
    np.testing.assert_allclose(spectra.amplitudes, [frame["amplitudes"] for frame in printed], rtol=1e-6)
    assert spectra.files == [frame["file"] for frame in printed] and spectra.decode() == MESSAGE
    assert command("calibrate 0.tif")[0] == 0
    printed = command("demux *.tif --modes 12 --calibration calibration.json --json")[1]["frames"]
    saved = oamflow.demux(STACK, modes=12, calibration=Path("calibration.json"))
    np.testing.assert_allclose(saved.amplitudes, [frame["amplitudes"] for frame in printed], rtol=1e-6)


def test_any_layout_gives_the_same_and_is_left_as_it_was(tmp_path):
    expected, wide = oamflow.demux(STACK, modes=12), np.repeat(STACK, 2, axis=2)
    frozen = np.frombuffer(STACK.tobytes(), STACK.dtype).reshape(STACK.shape)
    np.save(tmp_path / "a.npy", STACK)
    arrays = [STACK.copy(), np.asfortranarray(STACK), wide[..., ::2], STACK[::-1].copy()[::-1], frozen]
    arrays += [STACK.astype(">u2"), np.load(tmp_path / "a.npy", "r+"), np.stack([STACK] * 3, axis=3)]
    for array in arrays:
        before = array.copy(), array.flags.writeable
        assert_same(oamflow.demux(array, modes=12), expected)
        assert (array == before[0]).all() and array.flags.writeable == before[1]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        others = [list(STACK), iter(STACK), [*map(Image.fromarray, STACK)], file.create_dataset("a", data=STACK)]
        batches = oamflow.stream(
            oamflow.Flowgraph().add("a", "array_source", data=STACK), "a", single_process=True, batch=4
        )
        for frames in (*others, batches):
            assert_same(oamflow.demux(frames, modes=12), expected)
    assert_same(oamflow.demux(np.moveaxis(STACK, 0, 2), modes=12, frame_axis="last"), expected)


@pytest.mark.parametrize("dtype", ["f4", "f2", *map(long, ["f8", "g", "i2", "i4", "i8", "u4", "u8", "u1", "i1"])])
def test_any_type_of_counts(dtype):
    image = STACK[0] // 32
    np.testing.assert_allclose(
        oamflow.demux(image.astype(dtype), modes=12).amplitudes, oamflow.demux(image, modes=12).amplitudes, rtol=0.01
    )


def test_masked_pixels_are_filled_in():
    image = np.ma.masked_array(STACK[0].copy())
    image.data[50, 95], image[50, 95] = 60_000, np.ma.masked
    spectra = oamflow.demux(image, modes=12)
    assert spectra.warnings[0][0].startswith("missing values") and spectra.visibility[0] < 0.2


def test_no_beam():
    spectra = oamflow.demux(np.zeros((64, 64), np.uint16), modes=3, kind="image")
    assert np.isnan(spectra.center).all() and not (spectra.strongest.any() or spectra.amplitudes.any())
    assert spectra.warnings[0][0].startswith("no beam") and "no beam" in spectra._repr_html_()


def test_a_recording_that_oamflow_wrote_knows_its_modes_and_its_length(tmp_path):
    graph = oamflow.load("record", text="Hey", modes=16, output=tmp_path / "run.tif").remove("channel")
    oamflow.run(graph.replace("sensor", "camera", size=240).set("synth.radius", "80 um"), single_process=True)
    assert oamflow.demux(tmp_path / "run.tif").decode() == b"Hey"


def test_a_repeat_reuses_its_tables_and_no_call_changes_a_later_one(monkeypatch):
    other, first = counts(petals((100, 120), (50, 45), 12, {2: 1}), RNG), oamflow.demux(STACK, modes=12)
    oamflow.demux(other, modes=12)
    made, make = [], RadialIntegrator.__init__
    monkeypatch.setattr(RadialIntegrator, "__init__", lambda *args: made.append(make(*args)))
    for _ in range(3):
        assert_same(oamflow.demux(STACK, modes=12), first)
    assert len(made) == 1


def test_no_process_is_started(monkeypatch, tmp_path):
    for module, name in ((os, "fork"), (os, "posix_spawn"), (subprocess, "Popen")):
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("a process was started"), raising=False)
    np.save(tmp_path / "a.npy", oamflow.simulate(SENT, **SMALL))
    assert oamflow.demux(oamflow.read(tmp_path / "a.npy"), modes=12).decode() == MESSAGE


@pytest.mark.parametrize("modes", [list(range(1, 17)), list(range(2, 34, 2))], ids=["two peaks", "four peaks"])
def test_equal_pixels_round_a_noiseless_peak_are_not_saturation(modes):
    (image,) = oamflow.simulate(np.ones(16), modes=modes, size=400, radius="150 um")
    assert (image == image.max()).sum() >= 8
    assert oamflow.demux(image, modes=modes).warnings == [[]]
    ((warning,),) = oamflow.demux(image.clip(max=int(0.9 * image.max())), modes=modes).warnings
    assert warning.startswith("saturation")


@pytest.mark.parametrize("options", [SMALL, {"beam": "lg", "size": 200}], ids=["pv", "lg"])
@pytest.mark.parametrize("scale", [1e-3, 1, 500])
def test_demux_undoes_simulate(options, scale):
    sent = scale * RNG.uniform(0.3, 2, (3, 6)) * np.exp(1j * RNG.uniform(-3, 3, (3, 6)))
    for amplitudes in (sent, abs(sent)):
        before = amplitudes.copy()
        spectra = oamflow.demux(oamflow.simulate(amplitudes, **options), modes=6)
        np.testing.assert_allclose(
            spectra.amplitudes / spectra.amplitudes.mean(), abs(sent) / abs(sent).mean(), rtol=0.01
        )
        np.testing.assert_allclose(spectra.phases, np.angle(amplitudes), atol=0.02)
        assert not any(spectra.warnings) and (amplitudes == before).all()
    images = oamflow.simulate(sent, counts=False, **options)
    np.testing.assert_allclose(oamflow.demux(images, modes=6).amplitudes, abs(sent), rtol=0.01)
    np.testing.assert_allclose(images.sum(axis=(1, 2)), abs(sent).sum(axis=1), rtol=0.01)


def test_a_text_at_the_reference_size():
    sent = 0.5 + np.unpackbits(np.frombuffer(text := b"Junsu Kim Stream, and once again", np.uint8)).reshape(2, 128)
    images = oamflow.simulate(sent, beam="pv", noise="2%", seed=1)
    assert (images.shape, images.dtype) == ((2, 1200, 1200), np.uint16)
    assert images[0, :100, :100].std() / (images[0].max() - 256) == pytest.approx(0.02, rel=0.1)
    assert oamflow.demux(images, modes=128).decode(pam=2) == text


@pytest.mark.parametrize(
    ("sensor", "parameters"), [("camera", {"size": [220, 200]}), ("ring_array", {"detectors": 96})]
)
def test_simulate_gives_what_the_blocks_give(sensor, parameters):
    beam, offset = {"radius": 60e-6, "width": 8e-6}, {"offset": ["3 um", 0]}
    source = ("array_source", {"data": SENT, "kind": "amplitudes"})
    blocks = {
        "synth": ("synthesizer", beam),
        "channel": ("channel", offset),
        "sensor": (sensor, {"noise": 0.02, **parameters}),
    }
    expected = oamflow.run(chain(7, sent=source, **blocks, out="array_sink"), single_process=True).results["out"][
        "data"
    ]
    options = {"sensor": sensor, "noise": "2%", **beam, **offset, **parameters}
    assert (oamflow.simulate(SENT, seed=8, **options) != expected).any()
    np.testing.assert_array_equal(oamflow.simulate(SENT.tolist(), seed=7, **options), expected, strict=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: oamflow.read("none.tif"), "^there is no file none.tif$"),
        (lambda: oamflow.read("a.npy", color="red"), "did you mean 'colour'"),
        (lambda: oamflow.read("a.npy", skip=3), "give its sample type as `raw`"),
        (lambda: oamflow.read(["a.npy"]), "a pattern such as"),
        (lambda: oamflow.demux("none.tif", modes=2), "^there is no file none.tif$"),
        (lambda: oamflow.demux("cut.npy", modes=2), "^cut.npy: is truncated"),
        (lambda: oamflow.demux(STACK), "give `modes`"),
        (lambda: oamflow.demux(STACK, modes=0), "^`modes`: pair modes run from 1"),
        (lambda: oamflow.demux(STACK, modes=2, centre=(1, 2)), "did you mean 'center'"),
        (lambda: oamflow.demux(STACK, modes=2, center=(500, 2)), "^`center` lies outside"),
        (lambda: oamflow.demux(STACK, modes=2, pam=2), "decode"),
        (lambda: oamflow.demux(STACK, modes=2, raw="int16"), "already in memory"),
        (lambda: oamflow.demux(STACK, modes=2, kind="ring"), "holds image frames, but `kind` is ring"),
        (lambda: oamflow.demux(STACK, modes=2, dark=STACK[:, 1:]), r"`dark` has frames of the shape \(99, 120\)"),
        (lambda: oamflow.demux(STACK * 1j, modes=2), "squared magnitude"),
        (lambda: oamflow.demux(STACK[:0], modes=2), "holds no frames"),
        (lambda: oamflow.demux([], modes=2), "holds no frames"),
        (lambda: oamflow.demux(None, modes=2), "expected an image"),
        (lambda: oamflow.demux([STACK[0], STACK[0, 1:]], modes=2), "must all be alike"),
        (lambda: oamflow.demux(RNG.normal(size=(64, 64)), modes=2), "set `kind` to image or ring"),
        (lambda: oamflow.demux(RING, modes=30), "lower `modes` to 23"),
        (lambda: oamflow.demux(RING, modes=12).decode(pam=3), "^`pam` should be 2, 4, 8 or 16"),
        (lambda: oamflow.simulate([1, -1]), r"amplitudes\[0, 1\] is -1"),
        (lambda: oamflow.simulate([[1], [1, 2]]), "differ in length"),
        (lambda: oamflow.simulate(STACK), r"\[frame, mode\]"),
        (lambda: oamflow.simulate("hello"), "should be numbers"),
        (lambda: oamflow.simulate([1], nose=1), "did you mean 'noise'"),
        (lambda: oamflow.simulate([1], beam="bessel"), "^`beam` should be 'pv' or 'lg'"),
        (lambda: oamflow.stream("hello", "demx"), "did you mean 'demux'"),
        (lambda: oamflow.stream("hello", "ber"), "ber is a sink"),
        (lambda: oamflow.sweep("hello", over={"nose": [1]}), "^`over` nose: .*did you mean 'noise'"),
        (lambda: oamflow.sweep("hello", over={"noise": []}), "has no values"),
        (lambda: oamflow.sweep("hello", over=["noise"]), "should be a dict"),
        (lambda: oamflow.sweep("hello", trials=0), "^`trials` should be"),
        (lambda: oamflow.load("hello").remove("chanel"), "did you mean 'channel'"),
    ],
)
def test_a_mistake_is_one_short_exception(command, call, message):
    np.save("a.npy", STACK)
    Path("cut.npy").write_bytes(Path("a.npy").read_bytes()[:-9])
    with pytest.raises((oamflow.FlowgraphError, oamflow.RunError, TypeError), match=message) as caught:
        call()
    assert caught.value.__cause__ is None and caught.value.__context__ is None and len(caught.traceback) <= 4
