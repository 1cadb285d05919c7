"""A TIFF is read as the picture that a viewer shows."""

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from skimage import data

from skdeblur import io


@pytest.fixture
def photo():
    return data.astronaut()[100:132, 200:248]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        ("LAB", {}),
        ("CMYK", {}),
        ("YCbCr", {}),
        ("YCbCr", {"compression": "tiff_lzw"}),
        ("YCbCr", {"compression": "jpeg", "quality": 100}),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_other_colour_spaces_become_rgb(path, photo, mode, options, lazy):
    Image.fromarray(photo).convert(mode).save(path, **options)
    image = np.asarray(io.read(path, lazy=lazy))
    np.testing.assert_allclose(image, photo.astype(int), atol=5)
    io.write(result := path.with_name("b.tif"), image, like=path)
    with Image.open(result) as saved:
        assert saved.mode == "RGB"


def test_lab_in_16_bits_and_in_planes(path):
    white, red = [65535, 0, 0], [54.29 * 655.35, 80.8 * 256, 69.89 * 256]  # sRGB's, under D50
    pixels = np.array([[white, red]] * 2).astype(np.uint16).transpose(2, 0, 1)
    tifffile.imwrite(path, pixels, photometric="cielab", planarconfig="separate")
    np.testing.assert_allclose(io.read(path)[:, 0].T / 65535, [[1, 1, 1], [1, 0, 0]], atol=0.02)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("lazy", [False, True])
def test_white_is_zero(path, dtype, lazy):
    white = np.iinfo(dtype).max
    tifffile.imwrite(path, np.array([[0, 55]] * 2, dtype), photometric="miniswhite", byteorder=">")
    assert np.asarray(io.read(path, lazy=lazy))[0].tolist() == [white, white - 55]
    io.write(result := path.with_name("b.tif"), io.read(path), like=path)
    with tifffile.TiffFile(result) as tiff:
        assert tiff.pages[0].photometric == tifffile.PHOTOMETRIC.MINISBLACK


def test_a_fax_is_inverted_but_a_saved_mask_is_not(path):
    marks = np.array([[True, False]] * 2)
    tifffile.imwrite(path, marks, photometric="miniswhite", metadata=None)
    with Image.open(path) as saved:
        np.testing.assert_array_equal(io.read(path), saved)
    tifffile.imwrite(path, marks)
    np.testing.assert_array_equal(io.read(path), marks, strict=True)


def test_a_palette_keeps_its_16_bits(path, rng):
    table = rng.integers(0, 2**16, (3, 256), np.uint16)
    tifffile.imwrite(path, indices := rng.integers(0, 256, (5, 6), np.uint8), colormap=table)
    np.testing.assert_array_equal(io.read(path), table.T[indices], strict=True)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("mode", ["RGB", "YCbCr"])
def test_orientation_is_applied_once(path, photo, orientation, mode):
    Image.fromarray(photo).convert(mode).save(path, tiffinfo={274: orientation}, dpi=(100, 200))
    plain = Image.fromarray(photo)
    plain.getexif()[274] = orientation
    np.testing.assert_allclose(io.read(path), np.int16(ImageOps.exif_transpose(plain)), atol=4)
    assert io.read_info(path).pixel_size["X"] == (0.01 if orientation < 5 else 0.005)
    io.write(result := path.with_name("b.tif"), io.read(path), like=path)
    with Image.open(result) as saved:
        np.testing.assert_array_equal(saved, io.read(path))


@pytest.mark.parametrize(
    ("calibration", "values"),
    [
        ({"cf": 0, "c0": -32768.0, "c1": 1.0}, np.int16([-32766, 7232])),
        ({"cf": 0, "c0": 10.0, "c1": 0.5}, np.float32([11, 20010])),
        ({"cf": 5, "c0": 3.0, "c1": 0.5}, np.float32([3 * 2**0.5, 600])),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_imagej_values_are_calibrated(path, calibration, values, lazy):
    metadata = calibration | {"vunit": "HU", "min": 0, "max": 40000}
    tifffile.imwrite(path, np.uint16([[2, 40000]] * 2), imagej=True, metadata=metadata)
    np.testing.assert_array_equal(np.asarray(io.read(path, lazy=lazy))[0], values, strict=True)
    io.write(result := path.with_name("b.tif"), io.read(path), like=path, dtype="f4")
    with tifffile.TiffFile(result) as tiff:
        assert tiff.imagej_metadata["vunit"] == "HU"
        assert not {"cf", "max"} & tiff.imagej_metadata.keys()


def test_imagej_colour_tables_and_frame_interval_are_kept(path, rng):
    table = rng.integers(0, 256, (3, 256), np.uint16) * 256
    metadata = {"axes": "TYX", "finterval": 2.5, "tunit": "min"}
    tifffile.imwrite(path, np.ones((2, 5, 6), "u1"), imagej=True, colormap=table, metadata=metadata)
    for name in ("b.tif", "b.ome.tif", "b.ome.zarr", "b.zarr"):
        io.write(path.with_name(name), io.read(path), like=path, dtype="f4")
        assert io.read_info(path.with_name(name)).metadata["time_step"] == 150
    with tifffile.TiffFile(path.with_name("b.tif")) as tiff:
        np.testing.assert_array_equal(tiff.pages[0].colormap, table)
        assert tiff.imagej_metadata["finterval"] == 2.5


@pytest.mark.parametrize(
    "tags",
    [
        [(34682, "s", 0, "[Scan]\r\nPixelWidth=2.5e-09\r\nPixelHeight=2.5e-09\r\n")],
        [(34118, "s", 0, "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 2.5 nm\r\n")],
        [(50431, "B", 37, b"PixelSizeX=2.5e-9\nPixelSizeY=2.5e-09\n")],
        [(65003, "s", 0, "nm"), (65009, "d", 1, 2.5), (65010, "d", 1, 2.5)],
    ],
    ids=["FEI", "Zeiss", "Tescan", "Gatan"],
)
def test_an_electron_microscopes_pixel_size_is_kept(path, tags):
    options = {"resolution": (96, 96), "metadata": None}
    tifffile.imwrite(path, np.ones((5, 6), "u1"), extratags=tags, **options)
    io.write(result := path.with_name("b.tif"), io.read(path) / np.float32(2), like=path)
    with tifffile.TiffFile(result) as tiff:
        assert tiff.imagej_metadata["unit"] == "um"
        assert tiff.pages[0].resolution == pytest.approx((400, 400))
        assert (tags[0][0] in tiff.pages[0].tags) == (tags[0][0] < 50000)


def test_a_palette_with_opacity(path, photo):
    picture = Image.fromarray(photo).convert("P").convert("PA")
    picture.putalpha(77)
    picture.save(path)
    np.testing.assert_array_equal(io.read(path), picture.convert("RGBA"))
    assert io.read_info(path).alpha


def test_the_pattern_of_colour_filters_is_kept(path):
    tags = [(33421, "H", 2, (2, 2)), (33422, "B", 4, bytes([0, 1, 1, 2]))]
    tifffile.imwrite(path, np.ones((4, 6), "u2"), photometric="cfa", extratags=tags)
    io.write(result := path.with_name("b.tif"), io.read(path), like=path, dtype="f4")
    with tifffile.TiffFile(result) as tiff:
        assert tiff.pages[0].photometric == tifffile.PHOTOMETRIC.CFA
        assert tiff.pages[0].tags[33422].value == tags[1][3]
