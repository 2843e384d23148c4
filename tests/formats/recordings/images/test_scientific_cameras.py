"""FITS, Andor SIF and Princeton SPE, which the `formats` extra reads."""

import gzip
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from bench import needs, needs_module
from containers import STACK, load, sif, spe
from recording_checks import assert_truncation_keeps

astropy, sif_parser, imageio = (needs_module(name, "formats") for name in ("astropy", "sif_parser", "imageio"))


@astropy
def test_fits(path):
    from astropy.io import fits

    bright = STACK * 16  # FITS has no unsigned words, and stores them with a zero of 32,768.
    forms = [
        [fits.PrimaryHDU(bright[0]), *map(fits.ImageHDU, bright[1:])],
        [fits.PrimaryHDU(), fits.CompImageHDU(bright)],
        [fits.PrimaryHDU(), fits.ImageHDU(0 * bright, name="ERR"), fits.ImageHDU(bright, name="SCI")],
        [fits.PrimaryHDU(bright)],
    ]
    for units in forms:
        fits.HDUList(units).writeto(path, overwrite=True)
        assert_array_equal((loaded := load(path)).data, bright, strict=True)
        assert loaded.notes == "SCI is read, and not ERR; `dataset` chooses another" * (len(units) == 3)
    (zipped := path.with_name("zipped")).write_bytes(gzip.compress(path.read_bytes()))
    assert_array_equal(load(zipped).data, bright)
    assert_truncation_keeps(path, bright[:4], 5000)
    fits.HDUList([fits.PrimaryHDU(bright[0]), fits.ImageHDU(bright[1])]).writeto(path, overwrite=True)
    assert_truncation_keeps(path, bright[:1], 5000)  # Within the second header.


@astropy
def test_a_fits_matrix_is_an_image_and_a_table_is_refused(path):
    from astropy.io import fits

    fits.writeto(path, STACK[0] / 8)
    assert_array_equal(load(path).data, STACK[:1] / 8)
    assert_array_equal(load(path, kind="ring").data, STACK[0] / 8)
    fits.BinTableHDU(np.zeros(3, [("a", "f4")])).writeto(path, overwrite=True)
    assert "holds no image" in load(path, fails=True).error


@sif_parser
def test_sif(path):
    path.write_bytes(content := sif(STACK))
    assert_array_equal((loaded := load(path)).data, STACK)
    assert_allclose(loaded.seconds, 0.02 * np.arange(6))
    assert_truncation_keeps(path, STACK[:5], 1)
    path.write_bytes(content[:60])
    assert "truncated" in load(path, fails=True).error


@sif_parser
@needs(os.environ.get("OAMFLOW_REAL_FRAMES"), "OAMFLOW_REAL_FRAMES does not name the folder of real frames")
def test_a_real_sif():
    """From sif_parser's tests."""
    data = load(Path(os.environ["OAMFLOW_REAL_FRAMES"], "andor_image.sif")).data
    assert data.shape == (1, 256, 256) and data.sum(dtype=np.float64) == 116_626_086


@imageio
def test_spe(path):
    path.write_bytes(spe(STACK))
    assert_array_equal(load(path).data, STACK, strict=True)
    assert_truncation_keeps(path, STACK[:5], 1)
    path.write_bytes(spe(STACK[:, :1]))
    assert_array_equal(load(path).data, STACK[:, 0])
    path.write_bytes(spe(STACK, version=3, stamp=16))
    assert_array_equal(load(path).data, STACK)
    path.write_bytes(content := spe(STACK, STACK[:, 5:15, :20], version=3, stamp=8))
    assert "1 (30 × 44), 2 (10 × 20)" in load(path, fails=True).error
    assert_array_equal(load(path, dataset="2").data, STACK[:, 5:15, :20])
    path.write_bytes(content[:9000])
    assert "footer" in load(path, fails=True).error


@imageio
def test_a_folder_of_an_instruments_files_and_others_gives_the_more_numerous(tmp_path):
    for index in range(2):
        (tmp_path / f"{index}.spe").write_bytes(spe(STACK[index : index + 1]))
    Image.fromarray(STACK[5]).save(tmp_path / "a.png")
    assert_array_equal(load(tmp_path).data, STACK[:2])
    Image.fromarray(STACK[4]).save(tmp_path / "b.png")
    assert_array_equal(load(tmp_path).data, STACK[[5, 4]])


@pytest.mark.parametrize(
    ("content", "form", "module"),
    [
        (b"SIMPLE  =                    T", "FITS", "astropy"),
        (b"TDSm\x0e\0\0\0", "TDMS", "nptdms"),
        (sif(STACK), "Andor SIF", "sif_parser"),
        (spe(STACK), "SPE", "imageio"),
    ],
    ids=["FITS", "TDMS", "SIF", "SPE"],
)
def test_without_the_extra_the_format_and_the_command_are_named(path, monkeypatch, content, form, module):
    path.write_bytes(content)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=rf"{form}, which needs oamflow's \[formats\] extra.*pip install {module}"):
        load(path)
