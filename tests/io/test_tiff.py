import uuid

import numpy as np
import pytest
import tifffile

from skdeblur import io, psf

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
    monkeypatch.setattr("skdeblur.io._tiff._CLASSIC_LIMIT", 3000)
    for side, big in [(8, False), (64, True)]:
        io.write(tmp_path / f"{side}.tif", np.ones((2, side, side), np.uint8), axes="ZYX")
        with tifffile.TiffFile(tmp_path / f"{side}.tif") as tiff:
            assert (tiff.is_bigtiff, tiff.series[0].axes) == (big, "ZYX")


@pytest.mark.parametrize("name", ["b.ome.tif", "b.ome.zarr", "b.mrc"])
@pytest.mark.parametrize(
    ("dots", "unit", "micrometres"),
    [
        (72, "inch", None),
        (1, "inch", None),
        (1, "centimeter", None),
        (28, "centimeter", None),
        (118.11, "centimeter", None),
        (50_000, "centimeter", 0.2),
        (1000, "centimeter", 10),
    ],
)
def test_a_prints_resolution_is_no_pixel_size(tmp_path, name, dots, unit, micrometres):
    image = np.ones((5, 6), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", image, resolution=(dots, dots), resolutionunit=unit)
    io.write(tmp_path / name, image, like=tmp_path / "a.tif")
    size = micrometres and micrometres * (1e4 if name == "b.mrc" else 1)
    sizes = dict.fromkeys("YX", size) if size else {}
    assert io.read_info(tmp_path / name).pixel_size == pytest.approx(sizes)


@pytest.mark.parametrize(
    ("stated", "step"),
    [
        ({"unit": "um"}, 1),
        ({"unit": "um", "spacing": -0.5}, 0.5),
        ({"unit": "um", "zunit": "nm", "spacing": 300}, 0.3),
        ({"unit": "um", "axes": "TYX"}, None),
        ({"unit": "pixel"}, None),
        ({}, None),
    ],
)
def test_the_z_step_is_imagejs(tmp_path, stated, step):
    image, metadata = np.ones((2, 5, 6), np.uint8), {"axes": "ZYX"} | stated
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, resolution=(8, 8), metadata=metadata)
    assert io.read_info(tmp_path / "a.tif").pixel_size.get("Z") == pytest.approx(step)


@pytest.mark.parametrize("known", ["YX", "Z", "X"])
def test_imagej_is_told_of_no_size_that_is_not_known(tmp_path, known):
    image, sizes = np.ones((2, 5, 6), np.uint8), dict.fromkeys(known, 0.25)
    like = io.ImageInfo(image.shape, image.dtype, "ZYX", False, sizes, "µm")
    io.write(tmp_path / "a.tif", image, like=like)
    info = io.read_info(tmp_path / "a.tif")
    assert "imagej" in info.metadata
    assert (info.pixel_size, info.unit) == (sizes, "µm")


def test_a_makers_tag_counts_for_pages_of_its_size(tmp_path):
    text = b"[Scan]\r\nPixelWidth=2e-9\r\n\0"
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as file:
        file.write(np.ones((6, 8, 3), np.uint8), metadata=None)
        file.write(np.ones((6, 8), np.uint16), metadata=None, extratags=[(34682, "s", 0, text)])
        file.write(np.ones((12, 16), np.uint16), metadata=None)
    sizes = [io.read_info(path, image=number).pixel_size.get("X") for number in range(3)]
    assert sizes == pytest.approx([0.002, 0.002, None])


def test_olympus_tag_on_the_second_page(shared_data):
    info = io.read_info(shared_data / "public_files" / "olympus_SIS.tif")
    assert (info.pixel_size["X"], info.unit) == (pytest.approx(2.39279e-5), "µm")


FIJI = """ SizeC = 2
Information|Image|Channel|AcquisitionMode #1 = LaserScanningConfocalMicroscopy
Information|Image|Channel|AcquisitionMode #2 = WideField
Information|Image|Channel|EmissionWavelength #1 = 450
Information|Image|Channel|EmissionWavelength #2 = 600
Information|Image|Channel|ExcitationWavelength = 405
Information|Image|Channel|Mode #1 = Off
Information|Image|Channel|Mode #2 = Off
Information|Image|Channel|PinholeSizeAiry #1 = 1.25
Information|Image|Channel|PinholeSizeAiry #2 = 1
Information|Instrument|Objective|Immersion = Water
Information|Instrument|Objective|LensNA = 1.2
"""
NIKON = "Modality = Widefield Fluorescence\ndObjectiveNA = 1.2\nRefractive Index = 1.333\n"
NIKON += "EmWavelength = 600.0\n"
OPTICS = {"voxel_size": (0.5, 0.125), "refractive_index": 1.333, "like": (3, 5, 6)}


def write_fiji(path, text, count, labels=()):
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 0.5, "Info": text}
    metadata |= {"Labels": [f"c:{number}/2 z:1/3" for number in labels] * 3} if labels else {}
    image = np.ones((3, count, 5, 6), np.uint16)
    tifffile.imwrite(path, image, imagej=True, resolution=(8, 8), metadata=metadata)
    return path


def test_the_optics_that_fiji_lists_are_read_and_stay(tmp_path):
    path = write_fiji(tmp_path / "a.tif", FIJI, 2)
    io.write(result := tmp_path / "b.tif", io.read(path), like=path)
    assert io.read_info(result).metadata["imagej"]["Info"] == FIJI
    confocal = psf.confocal(1.2, 0.45, excitation=0.405, pinhole=1.25, **OPTICS)
    np.testing.assert_allclose(psf.from_metadata(result), confocal)


@pytest.mark.parametrize(
    ("text", "count", "labels"),
    [(FIJI, 1, [2]), (FIJI, 2, [2, 1]), (" SizeC = 1\n" + NIKON, 1, [])],
)
def test_fijis_channels_may_be_split_or_reordered(tmp_path, text, count, labels):
    found = psf.from_metadata(write_fiji(tmp_path / "a.tif", text, count, labels))
    np.testing.assert_allclose(found, psf.widefield(1.2, 0.6, **OPTICS))


@pytest.mark.parametrize(
    ("text", "count", "cause"),
    [
        (FIJI, 1, "Microscopy or WideField"),
        (FIJI.replace("#1 = Off", "#1 = SuperResolution"), 2, "Airyscan"),
        (" SizeC = 2\n" + NIKON, 2, "emission wavelength"),
    ],
)
def test_no_psf_is_guessed_from_fijis_list(tmp_path, text, count, cause):
    with pytest.raises(ValueError, match=cause):
        psf.from_metadata(write_fiji(tmp_path / "a.tif", text, count))


def test_a_real_file_from_fiji(shared_data):
    (path,) = (shared_data / "nucleus_conf_wf").glob("*.tif")
    optics = io.read_info(path).metadata["optics"]
    assert [one["mode"] for one in optics] == ["confocal", "widefield"]
    assert (optics[0]["na"], optics[0]["wavelength"]) == pytest.approx((1.2, 0.454785))


def write_set(folder, planes, companion, are_images):
    """A file for each plane, of one stack or each an image of its own."""
    ids = [uuid.UUID(int=number).urn for number in range(len(planes) + 1)]
    root = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{}">{}</OME>'
    image = (
        '<Image ID="Image:{}"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="6" '
        'SizeY="5" SizeZ="{}" SizeC="1" SizeT="1" PhysicalSizeX="0.5">{}</Pixels></Image>'
    )
    parts = [
        f'<TiffData FirstZ="{0 if are_images else z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{z}.ome.tif">{ids[z]}</UUID></TiffData>'
        for z in range(len(planes))
    ]
    whole = "".join(image.format(i, 1, part) for i, part in enumerate(parts))
    whole = whole if are_images else image.format(0, len(planes), "".join(parts))
    for z, plane in enumerate(planes):
        is_main = companion in (None, f"{z}.ome.tif")
        xml = root.format(ids[z], whole if is_main else f'<BinaryOnly MetadataFile="{companion}"/>')
        tifffile.imwrite(folder / f"{z}.ome.tif", plane, description=xml, metadata=None)
    if companion == "a.companion.ome":
        (folder / companion).write_text(root.format(ids[-1], whole), "utf-16")


@pytest.mark.parametrize("companion", ["a.companion.ome", "0.ome.tif", None])
@pytest.mark.parametrize("are_images", [False, True])
@pytest.mark.parametrize("lazy", [False, True])
def test_one_file_of_a_set_gives_the_set(tmp_path, rng, companion, are_images, lazy):
    planes = rng.integers(0, 999, (3, 5, 6), np.uint16)
    write_set(tmp_path, planes, companion, are_images)
    path = tmp_path / "1.ome.tif"
    images = [np.asarray(io.read(path, lazy=lazy, image=n)) for n in io.list_images(path)]
    np.testing.assert_array_equal(np.squeeze(images), planes)
    assert io.read_info(path).pixel_size == {"X": 0.5}


@pytest.mark.parametrize("missing", ["a.companion.ome", "2.ome.tif"])
def test_a_missing_part_of_a_set_is_named(tmp_path, missing):
    write_set(tmp_path, np.ones((3, 5, 6), np.uint16), "a.companion.ome", False)
    (tmp_path / missing).unlink()
    with pytest.raises(ValueError, match=missing):
        io.read(tmp_path / "1.ome.tif")
