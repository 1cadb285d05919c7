import numpy as np
import pytest

from skdeblur import io
from skdeblur.io._convert import convert


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8"])
@pytest.mark.parametrize("floats", ["f2", "f4", "f8"])
def test_integers_are_rounded_and_never_wrap(tmp_path, dtype, floats):
    image = np.array([[-np.inf, 2.6, 100.4, np.nan, np.inf]], floats)
    with pytest.warns(UserWarning, match=r"2 values \(40%\) were clipped.*1 NaN"):
        io.write(tmp_path / "a.tif", image, dtype=dtype)
    span = np.iinfo(dtype)
    assert io.read(tmp_path / "a.tif").tolist() == [[span.min, 3, 100, 0, span.max]]


@pytest.mark.parametrize(
    ("values", "like", "stored", "dtype", "warning"),
    [
        ([0.2, 254.7], None, [0, 255], "u1", None),
        ([0.0, 0.0], None, [0, 0], "u1", None),
        ([-3.0, 270.0], None, [0, 255], "u1", "clipped"),
        ([0.0, 4000.2], None, [0, 4000], "u2", None),
        ([0, 300], None, [0, 300], "u2", None),
        ([-1, 70000], None, [0, 65535], "u2", "clipped"),
        ([0.2, 1.0], None, [51, 255], "u1", "multiplied by 255"),
        ([0.2, 1.0], "u2", [0, 1], "u2", None),
        ([0.0, 900.0], "u1", [0, 255], "u1", "clipped"),
    ],
)
def test_png_picks_a_depth(tmp_path, recwarn, values, like, stored, dtype, warning):
    io.write(tmp_path / "a.png", [values], like=like and io.ImageInfo((1, 2), like))
    np.testing.assert_array_equal(
        io.read(tmp_path / "a.png"), np.array([stored], dtype), strict=True
    )
    assert [warning in str(caught.message) for caught in recwarn] == [True] * bool(warning)


def test_unit_floats_forced_to_integers_warn(tmp_path):
    with pytest.warns(UserWarning, match="without scaling"):
        io.write(tmp_path / "a.tif", [[0.2, 0.9]], dtype="uint16")


def test_masked_pixels_become_nan(tmp_path):
    io.write(tmp_path / "a.npy", np.ma.masked_equal([1, 2], 2))
    np.testing.assert_array_equal(io.read(tmp_path / "a.npy"), [1, np.nan])


@pytest.mark.parametrize(
    ("name", "shape", "options", "message"),
    [
        ("a.xyz", (5, 5), {}, "must end in"),
        ("a.png", (5, 5, 5), {}, "a.png.*TIFF holds"),
        ("a.jpg", (5, 5, 4), {}, "without alpha"),
        ("a.csv", (5, 5, 5), {}, "two axes"),
        ("a.ome.tif", (5,), {}, "OME-TIFF needs"),
        ("a.png", (5, 5), {"dtype": float}, "uint8, uint16"),
        ("a.tif", (5, 5), {"axes": "ZYX"}, "one letter"),
        ("a.tif", (5, 5), {"like": io.ImageInfo((5, 6), "u1")}, "like must"),
        ("a.tif", (0, 5), {}, "empty"),
    ],
)
def test_what_cannot_be_written_is_refused(tmp_path, name, shape, options, message):
    with pytest.raises(ValueError, match=message):
        io.write(tmp_path / name, np.ones(shape, np.uint8), **options)
    assert list(tmp_path.iterdir()) == []


def test_scaling_the_largest_floats_gives_no_warning_of_numpys():
    stored, counts = convert(np.float32([0.2, 3e38]), np.dtype("u1"), 255)
    assert (stored.tolist(), counts[0]) == ([51, 255], 1)
