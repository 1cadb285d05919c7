"""A PSF for each channel, from the header, or on other pixels."""

import json
import tracemalloc

import numpy as np
import pytest
import tifffile

from skdeblur import datasets, deblur, io, psf
from skdeblur._apps import large

TWO = "--psf gaussian:1 --psf disk:3"


@pytest.fixture
def channels(sharp):
    kernels = psf.gaussian(1), psf.disk(3)
    image = np.stack([datasets.blur(sharp, k, noise_level=1, rng=0) for k in kernels])
    io.write("two.tif", image, axes="CYX")
    return np.stack(list(map(deblur, image, kernels)))


@pytest.mark.parametrize("streamed", [False, True])
def test_each_channel_takes_its_own_psf(streamed, channels, run, folder, monkeypatch):
    if streamed:
        pytest.importorskip("dask.array")
        monkeypatch.setattr(large, "LARGEST_WHOLE", 100)
    run(f"restore two.tif {TWO} -o out.tif --report report.json --plot plot.png")
    np.testing.assert_allclose(io.read("out.tif"), channels, atol=1e-3)
    assert json.loads((folder / "report.json").read_text())["psf"] == ["gaussian:1", "disk:3"]


def test_tune_takes_them_too(channels, run, folder):
    run(f"tune two.tif {TWO} --method wiener -o settings.json")
    assert json.loads((folder / "settings.json").read_text())["params"]


def test_psfs_that_do_not_match_the_channels_are_refused(channels, refused):
    assert "got 2 for 1 channel" in refused(f"restore in.png {TWO} -o out.png")
    assert "no second --psf" in refused("restore two.tif --psf auto --psf disk:3 -o out.tif")
    assert "same number of axes" in refused("restore two.tif --psf box:3x3x3 --psf disk:3 -o o.tif")


def write_with_pixels(name, image, sizes, unit="µm"):
    axes = "ZYX"[-image.ndim :]
    sizes = dict(zip(axes, sizes, strict=True))
    io.write(name, image, like=io.ImageInfo(image.shape, image.dtype, axes, False, sizes, unit))


def test_a_psf_on_other_pixels_is_resampled(blurred, run, refused):
    write_with_pixels("image.tif", blurred, (0.2, 0.2))
    write_with_pixels("fine.tif", psf.gaussian((3, 1.5)).astype(np.float32), (100, 200), "nm")
    lines = run("restore image.tif --psf fine.tif -o out.tif")
    assert "resampled fine.tif from pixels of 0.1 x 0.2 µm to 0.2 x 0.2 µm" in lines[0]
    expected = deblur(blurred, psf.gaussian(1.5))
    assert np.std(io.read("out.tif") - expected) < 0.1 * np.std(blurred - expected)
    write_with_pixels("wrong.tif", psf.gaussian(1.5).astype(np.float32), (200, 200))
    assert "marked wrongly" in refused("restore image.tif --psf wrong.tif -o other.tif")


def test_a_prepared_psf_keeps_its_pixel_size(run):
    bead = (100 + 5e3 * np.pad(psf.gaussian(3), 10)).astype(np.float32)
    write_with_pixels("bead.tif", bead, (0.05, 0.05))
    run("psf bead.tif --set zoom=0.5 -o psf.tif")
    assert io.read_info("psf.tif").pixel_size == pytest.approx({"Y": 0.1, "X": 0.1})


def test_metadata_names_the_psf_or_what_is_missing(sharp, run, refused, monkeypatch):
    message = refused("restore in.png --psf metadata -o out.png")
    assert "numerical aperture, nor the emission wavelength, nor the pixel size" in message
    kernel = psf.widefield(1.4, 0.52, 0.04, shape=(1, 41, 41))[0]
    image = datasets.blur(sharp, kernel, noise_level=1, rng=0)
    write_with_pixels("cells.ome.tif", image, (0.04, 0.04))
    monkeypatch.setattr(io._ome, "read_optics", lambda *_: [{"na": 1.4, "wavelength": 0.52}])
    assert (
        "widefield:na=1.4,wavelength=0.52"
        in run("restore cells.ome.tif --psf metadata -o o.tif")[0]
    )
    assert np.std(io.read("o.tif") - sharp) < 0.8 * np.std(image - sharp)


def star_field(sigma):
    sky = np.zeros((80, 80))
    sky[[15, 22, 60, 55], [20, 62, 18, 58]] = 9e4, 5e4, 7e4, 6e4
    return 100 + datasets.blur(sky, psf.gaussian(sigma), noise_level=3, rng=0).astype(np.float32)


@pytest.mark.parametrize("streamed", [False, True])
def test_stars_give_each_channel_its_psf(streamed, run, monkeypatch):
    if streamed:
        pytest.importorskip("dask.array")
        monkeypatch.setattr(large, "LARGEST_WHOLE", 100)
    image = np.stack([star_field(1.2), star_field(2)])
    io.write("field.tif", image, axes="CYX")
    said = run("restore field.tif --psf stars -o out.tif")
    assert sum("averaged 4" in line for line in said) == 2
    assert (io.read("out.tif")[:, 15, 20] > 3 * image[:, 15, 20]).all()


@pytest.mark.parametrize("suffix", ["fits", "ome.tif"])
def test_stars_give_each_image_of_a_file_its_psf(run, suffix):
    fits = pytest.importorskip("astropy.io.fits")
    images = [star_field(1.2), star_field(2)]
    fits.HDUList([fits.PrimaryHDU(), *map(fits.ImageHDU, images)]).writeto("field.fits")
    with tifffile.TiffWriter("field.ome.tif") as file:
        for image in images:
            file.write(image)
    said = run(f"restore field.{suffix} --psf stars -o out.{suffix}")
    windows = [psf.from_points(image, verbose=False).shape for image in images]
    told = [line for line in said if "averaged" in line]
    assert windows[0] != windows[1]
    assert all(str(shape) in line for shape, line in zip(windows, told, strict=True))


def test_an_estimate_may_start_from_the_stars(run):
    io.write("field.tif", field := star_field(2))
    run("psf field.tif --estimate --set start=stars -o psf.tif")
    expected = psf.estimate(field, start=psf.from_points(field, verbose=False))
    np.testing.assert_allclose(io.read("psf.tif"), expected, atol=1e-6)


def test_a_field_without_stars_is_refused(refused, rng):
    io.write("empty.tif", rng.normal(100, 3, (60, 60)).astype(np.float32))
    said = refused("restore empty.tif --psf stars -o out.tif")
    assert "empty.tif: The image must show bright points" in said
    assert "--image must be one of" in refused("restore empty.tif --image 3 -o out.tif")


@pytest.mark.parametrize(("axes", "shape"), [("YX", (24, 24)), ("ZYX", (5, 12, 12))])
def test_a_microscopes_model_is_sized_for_the_image(axes, shape, run, rng):
    image = rng.poisson(50, shape).astype(np.float32)
    io.write("cells.tif", image, axes=axes)
    run("restore cells.tif --psf widefield:1.4,520,250x100 --method wiener -o out.tif")
    kernel = psf.widefield(1.4, 520, (250, 100), like=image)
    np.testing.assert_allclose(
        io.read("out.tif"), deblur(image, kernel, method="wiener"), rtol=1e-3
    )


def test_a_colour_photograph_is_pointed_to_estimate(refused):
    io.write("photo.png", np.uint8(255 * datasets.color_scene(64)))
    assert "--estimate" in refused("psf photo.png -o psf.tif")


@pytest.mark.parametrize("command", ["restore in.png -o out.tif", "tune in.png -o out.json"])
def test_a_spec_far_larger_than_the_image_is_refused_before_it_is_built(refused, command):
    refused(f"{command} --psf gaussian:1e9")  # so that the imports are not counted
    tracemalloc.start()
    message = refused(f"{command} --psf gaussian:sigma=600")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (
        "With this sigma, the PSF would have 3601 x 3601 pixels; the limit is 2,097,152" in message
    )
    assert peak < 3601**2
