import numpy as np
import pytest
import tifffile

from skdeblur import io


@pytest.fixture
def geotiff(tmp_path):
    def geotiff(pixels, tag, **options):
        tags = [(42113, "s", 0, tag, True)]
        tifffile.imwrite(tmp_path / "map.tif", pixels, extratags=tags, **options)
        return tmp_path / "map.tif"

    return geotiff


def stored(path):
    with tifffile.TiffFile(path) as tiff:
        return tiff.asarray(), tiff.pages[0].tags.valueof(42113)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("dtype", "value", "tag", "floats"),
    [
        ("u1", 0, "0", "f4"),
        ("i2", -9999, "-9999", "f4"),
        ("i4", -(2**31), "-2147483648", "f8"),
        ("f4", -99.9, "-99.9", "f4"),
        ("f4", np.finfo("f4").min, "-3.40282e+38", "f4"),
        ("f8", np.nan, "nan", "f8"),
    ],
)
def test_missing_pixels_are_read_as_nan(geotiff, lazy, dtype, value, tag, floats):
    path = geotiff(np.array([[value, 7]], dtype), tag)
    image = io.read(path, lazy=lazy)
    assert image.dtype == io.read_info(path).dtype
    np.testing.assert_array_equal(np.asarray(image), np.array([[np.nan, 7]], floats), strict=True)


@pytest.mark.parametrize("tag", ["-9999", "0.5", "nan", "none"])
def test_a_value_that_no_pixel_can_have_is_ignored(geotiff, tag):
    pixels = np.array([[0, 241]], np.uint8)
    np.testing.assert_array_equal(io.read(geotiff(pixels, tag)), pixels, strict=True)


def test_opacity_is_never_missing(geotiff):
    path = geotiff(np.full((2, 2, 4), 255, np.uint8), "255", photometric="rgb")
    np.testing.assert_array_equal(io.read(path)[0, 0], [np.nan, np.nan, np.nan, 255])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("dtype", "pixels", "tag"), [(None, [np.nan, 0, 6], "nan"), ("u2", [0, 1, 6], "0")]
)
def test_the_written_tag_marks_the_missing_pixels_alone(geotiff, lazy, dtype, pixels, tag):
    path = geotiff(np.array([[0, 1, 7]], np.uint16), "0")
    io.write(out := path.with_name("out.tif"), io.read(path, lazy=lazy) - 1, like=path, dtype=dtype)
    np.testing.assert_array_equal(stored(out)[0], [pixels])
    assert stored(out)[1] == tag


def test_a_type_that_cannot_hold_the_value_gets_no_tag(geotiff):
    path = geotiff(np.array([[-9999, 7]], np.int16), "-9999")
    with pytest.warns(UserWarning, match="1 NaN"):
        io.write(out := path.with_name("out.tif"), io.read(path), like=path, dtype="u1")
    assert stored(out)[1] is None
