import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from PIL import Image, ImageCms, ImageOps

from skdeblur import io


@pytest.mark.parametrize("suffix", [".TIF", ".npy", ".NPY", ".fits", ".fits.gz", ".zarr"])
@given(
    hnp.arrays(
        st.sampled_from(["u1", "i1", ">u2", "i2", "u4", "i8", "f4", ">f8"]),
        hnp.array_shapes(max_dims=4, max_side=5),
    )
)
def test_any_array_comes_back(tmp_path_factory, suffix, image):
    path = tmp_path_factory.mktemp("io") / f"é à 图{suffix}"
    image.flags.writeable = False
    io.write(path, image.T)
    back, info = io.read(path), io.read_info(path)
    np.testing.assert_array_equal(back, image.T, strict=False)
    assert (info.shape, info.dtype.name) == (image.T.shape, image.dtype.name)
    assert back.shape == info.shape
    assert back.dtype.isnative
    assert back.flags.writeable
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("axes", [(), (2,), (3,), (4,)])
def test_png_keeps_every_bit(tmp_path, rng, dtype, axes):
    image = rng.integers(0, np.iinfo(dtype).max, (7, 9, *axes), dtype)
    io.write(tmp_path / "a.png", image, axes="YXS"[: image.ndim])
    np.testing.assert_array_equal(io.read(tmp_path / "a.png"), image, strict=True)
    assert io.read_info(tmp_path / "a.png").alpha == (axes in [(2,), (4,)])


@pytest.mark.parametrize(
    ("name", "mode", "options", "shown"),
    [
        ("a.png", "P", {}, "RGB"),
        ("a.png", "P", {"transparency": 0}, "RGBA"),
        ("a.png", "L", {"transparency": 7}, "LA"),
        ("a.png", "RGB", {"transparency": (1, 2, 3)}, "RGBA"),
        ("a.png", "1", {}, "L"),
        ("a.tif", "P", {}, "RGB"),
        ("a.tif", "RGBA", {"compression": "tiff_lzw"}, "RGBA"),
        ("a.tif", "LA", {}, "LA"),
        ("a.jpg", "CMYK", {}, "RGB"),
        ("a.JPEG", "L", {"progressive": True}, "L"),
    ],
)
def test_pictures_read_as_pillow_shows_them(tmp_path, rng, name, mode, options, shown):
    picture = Image.fromarray(rng.integers(0, 255, (7, 9, 3), np.uint8)).convert(mode)
    picture.save(tmp_path / name, **options)
    with Image.open(tmp_path / name) as saved:
        np.testing.assert_array_equal(io.read(tmp_path / name), saved.convert(shown))
    assert io.read_info(tmp_path / name).alpha == shown.endswith("A")


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation_is_applied_once(tmp_path, rng, suffix, orientation):
    source, copy = tmp_path / f"a{suffix}", tmp_path / "b.jpg"
    exif = Image.Exif()
    exif.update({274: orientation, 271: "Maker"})
    Image.fromarray(rng.integers(0, 255, (8, 16), np.uint8)).save(source, exif=exif)
    image = io.read(source)
    with Image.open(source) as saved:
        np.testing.assert_array_equal(image, ImageOps.exif_transpose(saved))
    io.write(copy, image, like=source)
    np.testing.assert_allclose(io.read(copy), image, atol=12)
    with Image.open(copy) as saved:
        assert dict(saved.getexif()) == {271: "Maker"}


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif"])
def test_colour_profile_and_resolution_are_kept(tmp_path, suffix):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.new("RGB", (9, 7)).save(tmp_path / "a.jpg", icc_profile=profile, dpi=(300, 150))
    io.write(tmp_path / f"b{suffix}", io.read(tmp_path / "a.jpg"), like=tmp_path / "a.jpg")
    with Image.open(tmp_path / f"b{suffix}") as saved:
        assert saved.info["icc_profile"] == profile
        assert [float(n) for n in saved.info["dpi"]] == pytest.approx([300, 150], rel=1e-3)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_fits_finds_the_image_and_keeps_header_and_wcs(tmp_path, rng, kind):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [83.6, 22.0]
    image = rng.integers(0, 65535, (7, 9), np.uint16)
    primary = fits.PrimaryHDU(header=fits.Header({"OBSERVER": "O'Hara / END"}))
    table = fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1.0])])
    hdus = fits.HDUList([primary, table, kind(image, wcs.to_header())])
    hdus[2].header["INHERIT"] = True
    hdus.writeto(tmp_path / "a.fits", checksum=True)
    np.testing.assert_array_equal(io.read(tmp_path / "a.fits"), image, strict=True)

    io.write(tmp_path / "b.fits", image - 0.5, like=tmp_path / "a.fits")
    with fits.open(tmp_path / "b.fits", checksum=True) as (hdu,):
        np.testing.assert_array_equal(hdu.data, image - 0.5)
        assert hdu.header["OBSERVER"] == "O'Hara / END"
        assert WCS(hdu.header).wcs.compare(wcs.wcs, cmp=1)


@pytest.mark.parametrize("inherits", [True, False, None])
def test_a_fits_extension_inherits_only_if_it_says_so(tmp_path, inherits):
    own = fits.Header({} if inherits is None else {"INHERIT": inherits})
    primary = fits.PrimaryHDU(header=fits.Header({"BUNIT": "Jy"}))
    fits.HDUList([primary, fits.ImageHDU(np.ones((3, 4)), own)]).writeto(tmp_path / "a.fits")
    header = io.read_info(tmp_path / "a.fits").metadata["fits_header"]
    assert ("BUNIT" in header) == bool(inherits)


@pytest.mark.parametrize(
    "card",
    [b"SKEW    = -1.6E+00,  2.5E+00", b"SKEW    = 'open", b"SKEW    = 'a\tb'", b"SK*W    = 1"],
)
def test_a_damaged_fits_card_is_repaired_or_named(tmp_path, card):
    header = fits.Header({"SKEW": 1, "OBJECT": "M31"})
    fits.writeto(path := tmp_path / "a.fits", np.ones((3, 4)), header)
    path.write_bytes(path.read_bytes().replace(header.cards[0].image.encode(), card.ljust(80)))
    io.write(tmp_path / "b.fits", io.read(path), like=path)
    with fits.open(tmp_path / "b.fits") as hdus:
        hdus.verify("exception")
        assert hdus[0].header["OBJECT"] == "M31"
        is_named = card[:4].decode() in str(io.read_info(path).metadata.get("unread"))
        assert ("SKEW" in hdus[0].header) != is_named


def test_fits_scaling_and_blanks(tmp_path):
    hdu = fits.PrimaryHDU(np.array([[1, 2, -99]], np.int16))
    hdu.header.update(BSCALE=0.5, BZERO=10, BLANK=-99)
    hdu.writeto(tmp_path / "a.fit")
    np.testing.assert_array_equal(io.read(tmp_path / "a.fit"), [[10.5, 11, np.nan]])


def test_zarr_groups(tmp_path):
    import zarr

    axes = [{"name": "c"}] + [{"name": name, "unit": "micrometer"} for name in "zyx"]
    level = {"path": "0", "coordinateTransformations": [{"scale": [1, 0.3, 0.1, 0.1]}]}
    group = zarr.open_group(tmp_path / "a.zarr", zarr_format=2)
    for name in "01":
        group.create_array(name, data=np.full((2, 3, 5, 5), int(name) + 7))
    with pytest.raises(ValueError, match=r"name one of them.*0"):
        io.read(tmp_path / "a.zarr")
    assert io.read(tmp_path / "a.zarr" / "1").max() == 8
    group.attrs["multiscales"] = [{"axes": axes, "datasets": [level]}]
    io.write(tmp_path / "b.zarr", io.read(tmp_path / "a.zarr"), like=tmp_path / "a.zarr")
    info = io.read_info(tmp_path / "b.zarr")
    assert (info.axes, info.unit) == ("CZYX", "µm")
    assert info.pixel_size == {"Z": 0.3, "Y": 0.1, "X": 0.1}
    assert zarr.open_array(tmp_path / "b.zarr")[...].max() == 7


def test_an_animated_png_gives_its_first_frame_with_a_warning(tmp_path):
    first, *others = (Image.new("L", (5, 4), level) for level in (10, 20, 30))
    first.save(tmp_path / "a.png", save_all=True, append_images=others)
    with pytest.warns(UserWarning, match="holds 3 images; only the first was read"):
        np.testing.assert_array_equal(io.read(tmp_path / "a.png"), first)
