import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import skdeblur
from skdeblur import io, psf
from skdeblur._apps import large

fits = pytest.importorskip("astropy.io.fits")
wcs = pytest.importorskip("astropy.wcs")
PSF, KERNEL = "--psf gaussian:sigma=1.5", psf.gaussian(1.5)
SKY = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "CRPIX1": 30.0, "CRPIX2": 41.5}
SKY |= {"CRVAL1": 250.0, "CRVAL2": 36.0, "A_ORDER": 2, "B_ORDER": 2, "A_2_0": 1e-3, "B_1_1": 2e-3}


@pytest.fixture
def frames(sharp):
    rng, soft = np.random.default_rng(0), ndimage.convolve(sharp, KERNEL)
    shifted = [ndimage.shift(soft, by, mode="nearest") for by in ((0, 0), (1.5, -2), (-3, 0.5))]
    frames = (shifted + rng.normal(0, 2, (3, *sharp.shape))).astype(np.float32)
    for number, frame in enumerate(frames):
        io.write(f"{number}.tif", frame)
    return frames


def test_files_and_a_stack_give_what_python_gives(run, frames):
    lines = run(f"combine ?.tif {PSF} -o a.tif --report a.json --plot a.png")
    assert any("Combined 3 frames" in line for line in lines)
    (entry,) = json.loads(Path("a.json").read_text())["files"]
    assert entry["frames"] == ["0.tif", "1.tif", "2.tif"]
    np.testing.assert_allclose(entry["messages"][0]["values"]["shifts"][1], (-1.5, 2), atol=0.05)
    tifffile.imwrite("stack.tif", frames, imagej=True, metadata={"axes": "TYX"})
    run(f"combine stack.tif {PSF} {PSF} {PSF} -o b.tif")
    for name in ("a.tif", "b.tif"):
        np.testing.assert_allclose(io.read(name), skdeblur.combine(frames, KERNEL), atol=0.01)


@pytest.mark.parametrize(
    "scale",
    [
        {"CD1_1": -1e-4, "CD1_2": 2e-5, "CD2_1": 2e-5, "CD2_2": 1e-4},
        {"PC1_1": -1e-4, "PC2_2": 1e-4},
    ],
)
def test_a_finer_grid_keeps_its_place_on_the_sky_and_its_flux(run, frames, scale):
    cards = SKY | scale | {"MAGZERO": 25.0, "PHOTFLAM": 8e-20, "BUNIT": "Jy/pixel", "XPIXSZ": 9}
    for number, frame in enumerate(frames):
        errors = fits.ImageHDU(np.full_like(frame, 2), name="ERR")
        fits.HDUList([fits.PrimaryHDU(frame, fits.Header(cards)), errors]).writeto(f"{number}.fits")
    run(f"combine ?.fits {PSF} --upsample 2 --method wiener --uncertainty -o out.fits")
    with fits.open("out.fits") as hdus:
        header, total = hdus[0].header, hdus[0].data.sum()
        assert [(hdu.name, hdu.shape) for hdu in hdus] == [
            (n, (192, 160)) for n in ("PRIMARY", "ERR")
        ]
    old, new = (wcs.WCS(one) for one in (fits.getheader("0.fits"), header))
    places = np.array([(0.0, 0), (70, 90), (10, 60)])
    np.testing.assert_allclose(
        new.all_pix2world(2 * places + 0.5, 0), old.all_pix2world(places, 0), 0, 1e-8
    )
    flux = frames[0].sum()
    assert total * header["PHOTFLAM"] == pytest.approx(flux * 8e-20, rel=0.01, abs=0)
    assert header["MAGZERO"] - 2.5 * np.log10(total) == pytest.approx(
        25 - 2.5 * np.log10(flux), abs=0.01
    )
    assert (header["BUNIT"], header["XPIXSZ"]) == ("0.25 Jy/pixel", 4.5)
    assert "combined 0.fits, 1.fits, 2.fits" in "".join(header["HISTORY"])


def test_a_pixel_size_and_a_place_on_the_map_are_scaled(run, frames):
    like = io.ImageInfo(frames[0].shape, "f4", pixel_size={"X": 0.2, "Y": 0.4}, unit="µm")
    io.write("cell.tif", frames[0], like=like)
    tags = [(33550, "d", 3, (30, 30, 0)), (33922, "d", 6, (2, 3, 0, 500, 600, 0))]
    tifffile.imwrite("map.tif", frames[0], extratags=tags)
    for name in ("cell", "map"):
        run(f"combine {name}.tif 1.tif {PSF} --upsample 2 --method wiener -o {name}2.tif")
    assert io.read_info("cell2.tif").pixel_size == pytest.approx({"X": 0.1, "Y": 0.2})
    with tifffile.TiffFile("map2.tif") as file:
        assert [file.pages[0].tags[n].value for n in (33550, 33922)] == [
            (15, 15, 0),
            (4, 6, 0, 500, 600, 0),
        ]


def test_large_frames_are_restored_in_tiles(run, frames, monkeypatch):
    pytest.importorskip("dask")
    monkeypatch.setattr(large, "LARGEST_WHOLE", 100)
    run(f"combine ?.tif {PSF} -o a.tif")
    assert np.std(io.read("a.tif") - skdeblur.combine(frames, KERNEL)) < 0.5


def test_a_file_that_does_not_fit_is_named(run, refused, frames):
    io.write("other.tif", frames[0][::-1])
    assert any(
        "other.tif was left out" in line for line in run(f"combine 0.tif other.tif {PSF} -o a.tif")
    )
    io.write("small.tif", frames[0][1:])
    said = refused(f"combine 0.tif small.tif {PSF} -o b.tif")
    assert f"small.tif must be one image of the shape {frames[0].shape}" in said
    assert "missing.tif" in refused(f"combine 0.tif missing.tif {PSF} -o b.tif")
    assert "one for each of the 3 frames" in refused(f"combine [012].tif {PSF} {PSF} -o b.tif")
    assert "1.tif" in refused(f"combine 0.tif 1.tif {PSF} -o 1.tif --overwrite")
    assert "--upsample must" in refused(f"combine ?.tif {PSF} --upsample 0 -o b.tif")


def test_the_uncertainty_takes_the_place_of_the_inputs_errors(run, frames):
    maps = [
        fits.ImageHDU(np.full_like(frames[0], n), name=name) for n, name in ((4, "VAR"), (0, "DQ"))
    ]
    fits.HDUList([fits.PrimaryHDU(frames[0]), *maps]).writeto("in.fits")
    for name in ("out.fits", "out.tif"):
        run(f"restore in.fits {PSF} --method wiener --uncertainty -o {name}")
    expected = skdeblur.uncertainty(frames[0], KERNEL, method="wiener", noise_level=2, rng=1)
    with fits.open("out.fits") as hdus:
        assert [hdu.name for hdu in hdus] == ["PRIMARY", "DQ", "ERR"]
        assert hdus["ERR"].data.mean() == pytest.approx(expected.mean(), rel=0.05)
        np.testing.assert_array_equal(io.read("out_err.tif"), hdus["ERR"].data)
