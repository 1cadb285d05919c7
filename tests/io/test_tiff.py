import numpy as np
import pytest
import tifffile

from skdeblur import io

SIZES = {"Z": 0.3, "Y": 0.1, "X": 0.125}


@pytest.mark.parametrize("name", ["b.tif", "b.ome.tif", "b.zarr"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_imagej_axes_and_pixel_size_are_carried(tmp_path, name, dtype):
    metadata = {"axes": "ZCYX", "spacing": 0.3, "unit": "micron", "Info": "µ\nnotes"}
    image = np.arange(180, dtype=np.uint16).reshape(5, 3, 4, 3)
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, resolution=(8, 10), metadata=metadata)
    io.write(tmp_path / name, image.astype(dtype), like=tmp_path / "a.tif")
    np.testing.assert_array_equal(io.read(tmp_path / name), image)
    info = io.read_info(tmp_path / name)
    assert (info.axes, info.channel_axis, info.unit) == ("ZCYX", 1, "µm")
    assert info.pixel_size == pytest.approx(SIZES)
    if name == "b.tif" and dtype == np.float32:
        with tifffile.TiffFile(tmp_path / name) as tiff:
            assert tiff.imagej_metadata["Info"] == "µ\nnotes"


def test_ome_is_written_back_and_its_text_stays_text(tmp_path):
    names = ['"/><Evil a="&amp;', "DAPI µ"]
    metadata = {"axes": "CZYX", "Channel": {"Name": names}, "PhysicalSizeZUnit": "nm"}
    metadata |= {"PhysicalSizeZ": 300, "PhysicalSizeY": 0.1, "PhysicalSizeX": 0.125}
    image = np.ones((2, 5, 6, 7), np.float32)
    tifffile.imwrite(tmp_path / "a.ome.tif", image, metadata=metadata)
    io.write(tmp_path / "b.tif", image, like=tmp_path / "a.ome.tif")
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
        assert tiff.series[0].axes == "CZYX"
    assert [channel["Name"] for channel in pixels["Channel"]] == names
    assert {axis: pixels[f"PhysicalSize{axis}"] for axis in "ZYX"} == pytest.approx(SIZES)


def test_a_unit_cannot_add_settings_to_an_imagej_header(tmp_path):
    image = np.ones((5, 6, 7), np.uint8)
    like = io.ImageInfo(image.shape, image.dtype, "ZYX", pixel_size=SIZES, unit="é\nframes=9")
    io.write(tmp_path / "a.tif", image, like=like)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert "frames" not in tiff.imagej_metadata


@pytest.mark.parametrize(("extra", "alpha"), [("unassalpha", True), ("unspecified", False)])
@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_alpha_bands_and_georeference_are_kept(tmp_path, extra, alpha, planar):
    image = np.ones((4, 6, 4), np.uint16)
    tags = [(33550, "d", 3, (30.0, 30.0, 0.0)), (34737, "s", 0, "WGS 84|")]
    options = {"photometric": "rgb", "planarconfig": planar, "extrasamples": [extra]}
    tifffile.imwrite(tmp_path / "a.tif", image, extratags=tags, **options)
    io.write(tmp_path / "b.tif", image / 2, like=tmp_path / "a.tif")
    info = io.read_info(tmp_path / "b.tif")
    assert (info.alpha, info.channel_axis) == (alpha, 2 if planar == "contig" else 0)
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert [tiff.pages[0].tags[tag[0]].value for tag in tags] == [tag[3] for tag in tags]
    if not alpha:
        with pytest.raises(ValueError, match="A TIFF holds"):
            io.write(tmp_path / "b.png", image, like=info)


def test_appended_pages_are_one_stack_and_other_images_are_mentioned(tmp_path):
    for value in range(3):
        tifffile.imwrite(tmp_path / "a.tif", np.full((5, 6), value), append=True)
    assert io.read(tmp_path / "a.tif")[:, 0, 0].tolist() == [0, 1, 2]
    assert io.read(tmp_path / "a.tif", lazy=True)[:, 0, 0].compute().tolist() == [0, 1, 2]
    tifffile.imwrite(tmp_path / "a.tif", np.ones((2, 2)), append=True)
    for lazy in (False, True):
        with pytest.warns(UserWarning, match="only the first"):
            io.read(tmp_path / "a.tif", lazy=lazy)


def test_bigtiff_when_needed(tmp_path, monkeypatch):
    monkeypatch.setattr("skdeblur.io._tiff_options._CLASSIC_LIMIT", 3000)
    for side, big in [(8, False), (64, True)]:
        io.write(tmp_path / f"{side}.tif", np.ones((2, side, side), np.uint8), axes="ZYX")
        with tifffile.TiffFile(tmp_path / f"{side}.tif") as tiff:
            assert (tiff.is_bigtiff, tiff.series[0].axes) == (big, "ZYX")
