"""From file to file: what goes in, and what other programs find in the result."""

import json
import shutil
import struct
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image
from skimage import data

from skdeblur import datasets, deblur, io, psf

KERNEL = psf.gaussian(1.5)
RESTORE = "restore --psf gaussian:1.5"


def error(image, original):
    return np.sqrt(np.nanmean((np.asarray(image, float) - original) ** 2))


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.delattr("skdeblur._pipeline.driver.solve")


@pytest.fixture(scope="module")
def colour():
    sharp = data.astronaut()[100:164, 180:260].astype(np.float32)
    blurred = datasets.blur(sharp, KERNEL, noise_level=1, rng=0, channel_axis=-1)
    return sharp, blurred.round().clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("names", ["a.tif b.tif", "a.png b.tif", "a.bmp b.webp", "a.webp b.jfif"])
def test_a_photograph_comes_out_as_viewers_open_it(run, colour, names):
    source, target = names.split()
    Image.fromarray(colour[1]).save(source, lossless=True)
    assert len(run(f"{RESTORE} {source} -o {target}")) == 1
    with Image.open(target) as saved:
        assert saved.mode == "RGB"
        assert error(saved, colour[0]) < 0.8 * error(*colour[::-1])


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
def test_a_white_page_is_restored(run, suffix):
    page = np.pad(255.0 * (data.page()[50:100, 200:280] > 120), 30, constant_values=255)
    scan = datasets.blur(page, KERNEL, noise_level=1, rng=0).round().clip(0, 255)
    io.write(f"page.{suffix}", scan.astype(np.uint8))
    assert len(run(f"{RESTORE} page.{suffix} -o out.{suffix}")) == 1
    with Image.open(f"out.{suffix}") as saved:
        assert saved.mode == "L"
        assert error(saved, page) < 0.8 * error(scan, page)


@pytest.mark.parametrize(
    ("dtype", "axes", "flag", "stored"),
    [
        ("u1", "YX", "--dtype float32", "f4"),
        ("u1", "ZYX", "", "f4"),
        ("u2", "YX", "", "f4"),
        ("u2", "YX", "--dtype uint16", "u2"),
        ("u2", "YXS", "", "u2"),
        ("f4", "YX", "--dtype uint8", "u1"),
    ],
)
def test_the_stored_type(run, blurred, dtype, axes, flag, stored):
    image = (
        np.stack([blurred // 2 + 50] * 3, axis=-1 if "S" in axes else 0)
        if axes[2:]
        else blurred // 2 + 50
    )
    io.write("in.tif", image.astype(dtype), axes=axes)
    run(f"{RESTORE} in.tif -o out.tif --method wiener {flag}")
    assert io.read_info("out.tif").dtype == stored
    assert io.read("out.tif").mean() == pytest.approx(image.mean(), abs=1)


def test_other_whites_are_scaled_for_a_picture(run, colour, blurred):
    io.write("deep.png", colour[1].astype(np.uint16) * 257)
    io.write("unit.npy", colour[1] / np.float32(255))
    io.write("twelve.tif", colour[1].astype(np.uint16) * 16)
    for source in ("deep.png", "twelve.tif", "unit.npy"):
        assert "multiplied by" in run(f"{RESTORE} {source} -o out.jpg --overwrite")[0]
        assert error(io.read("out.jpg"), colour[0]) < error(*colour[::-1])
    assert "black" in run(f"{RESTORE} in.png -o wide.png --dtype uint16")[0]
    Image.fromarray(blurred > 100).save("fax.tif")
    run(f"{RESTORE} fax.tif -o out.tif --method wiener --set tau=3")
    assert io.read("out.tif").mean() == pytest.approx(255 * np.mean(blurred > 100), rel=0.05)


def test_patterns_are_expanded_and_results_get_names_that_can_be_written(run, folder):
    shutil.copy("in.png", "[b].png")
    shutil.copy("in.png", "scan")
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "quarters.heic", "phone.HEIC")
    run(f"{RESTORE} --method wiener i?.png [b].png sca* *.HEIC -o out")
    assert {path.name for path in (folder / "out").iterdir()} == {
        "in.png",
        "[b].png",
        "scan.png",
        "phone.png",
    }
    assert "No such file: '*.tif'" in run(f"{RESTORE} *.tif -o out", status=1)[0]


def mosaic_of(rgb):
    mosaic = rgb[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = rgb[::2, ::2, 0], rgb[1::2, 1::2, 2]
    return mosaic[:-1, :-1]


@pytest.mark.parametrize(("stated", "streamed"), [(True, False), (False, False), (True, True)])
def test_each_colour_of_a_mosaic_is_restored_from_its_own_samples(
    run, monkeypatch, colour, stated, streamed
):
    if streamed:
        monkeypatch.setattr("skdeblur._apps.large.LARGEST_WHOLE", 100)
    sharp, blurred = map(mosaic_of, colour)
    fits.writeto("in.fits", blurred, fits.Header({"BAYERPAT": "RGGB"} if stated else {}))
    line = run(f"{RESTORE} in.fits -o out.fits")[0]
    assert "mosaic" in line
    assert ("warning" in line) != stated
    assert error(fits.getdata("out.fits"), sharp) < 0.85 * error(blurred, sharp)
    assert fits.getheader("out.fits").get("BAYERPAT") == ("RGGB" if stated else None)
    said = "".join(run(f"{RESTORE} in.fits -o grey.fits --mosaic no"))
    assert "own samples" not in said
    assert error(fits.getdata("grey.fits"), sharp) > error(fits.getdata("out.fits"), sharp)


@pytest.fixture
def chips(blurred):
    """Two exposures with a footprint and a bad pixel, their flags and a table."""
    first, second = blurred.astype(np.float32), blurred[::-1, :64].astype(np.float32)
    first[:9, :20] = first[50, 50] = np.nan
    flags = (blurred > 100).astype(np.uint16)
    table = fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1.0])], name="CAT")
    hdus = [fits.ImageHDU(first, name="SCI", ver=1), fits.ImageHDU(flags, name="DQ")]
    hdus += [fits.ImageHDU(second, name="SCI", ver=2), table]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header({"OBJECT": "M1"})), *hdus]).writeto("in.fits")
    return first, flags, second


@pytest.mark.parametrize("name", ["out.fits", "out.fits.fz", "out.fit.gz"])
def test_every_fits_image_is_restored_and_the_rest_is_copied(run, chips, name):
    lines = run(f"{RESTORE} in.fits -o {name}")
    assert "1 (SCI,1), 3 (SCI,2)" in lines[0]
    assert "2 (DQ)" in lines[1]
    with fits.open(name) as hdus:
        assert [(hdu.name, hdu.ver) for hdu in hdus[1:]] == [
            ("SCI", 1),
            ("DQ", 1),
            ("SCI", 2),
            ("CAT", 1),
        ]
        assert (hdus[0].header["OBJECT"], hdus["CAT"].data["a"].tolist()) == ("M1", [1])
        assert isinstance(hdus[1], fits.CompImageHDU) == name.endswith("fz")
        np.testing.assert_array_equal(hdus["DQ"].data, chips[1])
        np.testing.assert_array_equal(hdus[3].data, deblur(chips[2], KERNEL))
        assert np.isnan(hdus[1].data[:9, :20]).all()
        assert np.isnan(hdus[1].data).sum() == 180


def test_one_of_several_images(run, refused, chips):
    for choice in ("3", "sci,2"):
        run(f"{RESTORE} in.fits -o out.fits --overwrite --image {choice}")
        np.testing.assert_array_equal(fits.getdata("out.fits", 0), deblur(chips[2], KERNEL))
        assert list(io.list_images("out.fits").values()) == ["SCI"]  # the flags are the other's
    assert "--image must be one of 1 (SCI,1)" in refused(f"{RESTORE} in.fits -o a.fits --image 4")
    assert "only the first is restored" in run(f"{RESTORE} in.fits -o out.npy")[0]
    for name in ("out.tif", "out.ome.zarr"):
        assert "not kept in" in run(f"{RESTORE} in.fits -o {name}")[2]
        np.testing.assert_array_equal(io.read(name, image="SCI,2"), deblur(chips[2], KERNEL))


@pytest.mark.parametrize("planes", [False, True])
def test_a_colour_fits(run, colour, planes):
    header = fits.Header({"CTYPE3": "RGB"} if planes else {})
    fits.writeto("in.fits", colour[1].transpose(2, 0, 1) if planes else colour[1], header)
    run(f"{RESTORE} in.fits -o out.png")
    assert error(io.read("out.png"), colour[0]) < 0.8 * error(*colour[::-1])


def test_a_wcs_keeps_its_table(run, blurred):
    cards = {"CTYPE1": "WAVE-TAB", "CUNIT1": "m", "PS1_0": "WCS-TAB", "PS1_1": "WAVES"}
    waves = np.geomspace(1, 9, 80)
    column = fits.Column("WAVES", "80D", dim="(1,80)", unit="m", array=waves.reshape(1, 80, 1))
    table = fits.BinTableHDU.from_columns([column], name="WCS-TAB")
    fits.HDUList([fits.PrimaryHDU(blurred, fits.Header(cards)), table]).writeto("in.fits")
    run(f"{RESTORE} in.fits -o out.fits")
    io.write("copy.fits", blurred, like="in.fits")
    for name in ("out.fits", "copy.fits"):
        with fits.open(name) as hdus:
            assert WCS(hdus[0].header, hdus).wcs_pix2world(7, 0, 0)[0] == pytest.approx(waves[7])


@pytest.mark.parametrize("spec", ["gaussian:2", "gaussian:2,ndim=1", "taps.csv"])
def test_a_table_keeps_its_positions_and_headings(run, spec):
    sharp, positions = 100.0 * (np.arange(200) % 50 > 25), 400 + np.arange(200) / 4
    kernel = psf.gaussian(2, ndim=1)
    np.savetxt("taps.csv", np.c_[np.arange(kernel.size) / 4, kernel], delimiter=",")
    signal = datasets.blur(sharp, kernel, noise_level=0.5, rng=0)
    np.savetxt("in.csv", np.c_[positions, signal], delimiter=";", header="nm;counts", comments="")
    assert "positions" in run(f"restore in.csv --psf {spec} -o out.csv")[0]
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(table["nm"], positions)
    assert error(table["counts"], sharp) < 0.5 * error(signal, sharp)
    np.savetxt("uneven.csv", np.c_[np.geomspace(1, 9, 200), signal])
    assert "apart" in run(f"restore uneven.csv --psf {spec} -o other.csv")[1]


@pytest.mark.parametrize("lines", ["xy", "yx", "nxy", "x" + "y" * 10, "yy"])
@pytest.mark.parametrize("in_rows", [False, True])
def test_other_layouts_of_a_table(run, rng, lines, in_rows):
    signal, positions = rng.normal(100 * (np.arange(80) % 40 > 20), 1), 400 + 2.0 * np.arange(80)
    positions[40] = positions[39]
    table = np.array([{"x": positions, "n": np.arange(80), "y": signal}[line] for line in lines])
    np.savetxt("in.csv", table if in_rows else table.T, delimiter=",")
    assert len(run(f"{RESTORE} in.csv -o out.csv --method wiener --set noise_level=5")) == 2
    result = io.read("out.csv") if in_rows else io.read("out.csv").T
    series = np.stack([signal] * lines.count("y"))
    expected = deblur(series, KERNEL.sum(axis=0), method="wiener", noise_level=5)[0]
    for line, before, after in zip(lines, table, result, strict=True):
        np.testing.assert_allclose(after, expected if line == "y" else before, atol=1e-3)


def test_whole_numbers_under_two_headings_are_two_columns():
    Path("in.csv").write_text("channel,counts\n10,5\n20,7\n30,4\n")
    assert io.read("in.csv").tolist() == [[10, 5], [20, 7], [30, 4]]


@pytest.mark.parametrize(("mode", "last"), [("RGB", (76, 64)), ("L", (76, 64)), ("L", (30, 24))])
def test_every_page_of_a_scan_is_restored_for_viewers(run, colour, mode, last):
    page = Image.fromarray(colour[1][:, :76]).convert(mode)
    pages = [page.crop((0, 0, *last))]
    page.save("in.tif", save_all=True, append_images=pages, dpi=(300, 300))
    run(f"{RESTORE} in.tif -o out.tif --method wiener")
    with Image.open("out.tif") as saved:
        saved.seek(1)
        assert (saved.mode, saved.size) == (mode, last)
        assert np.any(np.asarray(saved) != pages[0])


def test_what_cannot_be_restored_in_a_fits_file_is_copied(run, blurred):
    cube = np.stack([blurred, np.full(blurred.shape, np.nan)]).astype(np.float32)
    others = {"GRID": np.linspace(1, 2, 9), "EXP2": cube[1], "INVVAR": cube[0]}
    hdus = [fits.ImageHDU(values, name=name) for name, values in others.items()]
    fits.HDUList([fits.PrimaryHDU(cube), *hdus]).writeto("in.fits")
    lines = "".join(run(f"{RESTORE} in.fits -o out.fits"))
    assert "1 (GRID) is copied" in lines
    assert "2 (EXP2) is copied" in lines
    np.testing.assert_array_equal(fits.getdata("out.fits"), [deblur(cube[0], KERNEL), cube[1]])
    for name, values in others.items():
        np.testing.assert_array_equal(fits.getdata("out.fits", name), values)


def test_a_maps_nan_stays_missing_without_a_tag(run, blurred):
    scene = np.where(np.tri(*blurred.shape, -70), np.nan, blurred).astype(np.float32)
    tifffile.imwrite("in.tif", scene, extratags=[(33550, "d", 3, (30, 30, 0))])
    run(f"{RESTORE} in.tif -o out.tif --method wiener")
    np.testing.assert_array_equal(np.isnan(io.read("out.tif")), np.isnan(scene))


def test_positions_are_never_depth(refused, blurred):
    io.write("in.ome.tif", np.stack([blurred] * 9), axes="PYX")
    assert "only 2 in space" in refused("restore in.ome.tif --psf gaussian:1,ndim=3 -o out.tif")


def test_what_is_not_kept_is_said_and_reported(run, blurred):
    tifffile.imwrite("in.tif", blurred, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    line = run(f"{RESTORE} in.tif -o out.npy --report report.json")[0]
    assert line.endswith("not kept in out.npy: the pixel size")
    assert json.loads(Path("report.json").read_text())["files"][0]["not_kept"] == ["the pixel size"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("in.png -o out.png --dtype float32", "uint8, uint16 for PNG"),
        ("in.png -o out.tif --dtype bytes", "--dtype must be one of"),
        ("in.png -o out.czi", "Name it 'out.ome.tif'"),
        ("counts.tif -o out.jpg", "A TIFF, such as"),
        ("counts.tif -o out.tif --dtype uint8", "--dtype float32 keeps"),
        ("faint.npy -o out.png", "would be black"),
        ("table.csv -o out.npy --dtype uint16", "positions"),
        ("line.npy -o out.ome.zarr", "OME-Zarr needs"),
        ("vast.png -o out.tif", "claims the shape (900000, 900000)"),
        ("vast.zarr -o out.zarr", "claims the shape (900000, 900000)"),
        ("notes.xyz -o out.tif", "known format"),
    ],
)
def test_refusals_come_before_the_work(refused, no_work, blurred, words, message):
    io.write("counts.tif", blurred + np.uint16(1000))
    io.write("line.npy", blurred[0])
    io.write("faint.npy", blurred * 1e-6)
    io.write("table.csv", np.c_[np.arange(80) / 4, blurred[0]])
    Path("notes.xyz").write_text("hello")
    zarr.create_array("vast.zarr", shape=(900_000, 900_000), dtype="u1", chunks=(999, 999))
    vast = bytearray(Path("in.png").read_bytes())
    vast[16:24] = struct.pack(">II", 900_000, 900_000)
    vast[29:33] = struct.pack(">I", zlib.crc32(vast[12:29]))
    Path("vast.png").write_bytes(vast)
    assert message in refused(f"{RESTORE} {words}")


def test_a_result_that_the_disk_cannot_hold_is_refused(refused, no_work, monkeypatch):
    nearly_full = shutil.disk_usage(".")._replace(free=99)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: nearly_full)
    assert "No space" in refused(f"{RESTORE} in.png -o out.tif")


@pytest.mark.parametrize(
    ("name", "start", "package", "extra"),
    [
        ("a.czi", b"ZISRAWFILE", "czifile", "microscopy"),
        ("a.nd2", b"\xda\xce\xbe\x0a", "nd2", "microscopy"),
        ("a.lif", b"\x70\0\0\0\1\0\0\0\x2a", "liffile", "microscopy"),
        ("a.mrc", bytes(208) + b"MAP \x44", "mrcfile", "microscopy"),
        ("a.dcm", bytes(128) + b"DICM", "pydicom", "microscopy"),
        ("a.cr2", b"II*\0\x10\0\0\0CR\2", "rawpy", "camera"),
        ("a.heic", b"\0\0\0\x18ftypheic", "pi_heif", "camera"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_vendors_file_names_its_extra_or_its_damage(
    refused, monkeypatch, name, start, package, extra
):
    for path in (name, "unnamed"):
        Path(path).write_bytes(start + bytes(50))
    assert f"Cannot read {name!r}" in refused(f"{RESTORE} {name} -o out.tif")
    monkeypatch.setitem(sys.modules, package, None)
    for path in (name, "unnamed"):
        assert f'pip install ".[{extra}]"' in refused(f"{RESTORE} {path} -o out.tif")


def test_no_data_is_marked_after_the_values_are_scaled(run, blurred):
    scene = np.where(np.tri(*blurred.shape, -70), 0, blurred / 255).astype(np.float32)
    tifffile.imwrite("in.tif", scene, extratags=[(42113, "s", 0, "0", True)])
    run(f"{RESTORE} in.tif -o out.tif --method wiener --dtype uint8")
    np.testing.assert_array_equal(np.isnan(result := io.read("out.tif")), scene == 0)
    assert error(result, blurred) < 20


def test_a_table_is_restored_where_tiles_are_asked_for(run, monkeypatch, blurred):
    pytest.importorskip("dask.array")
    np.savetxt("table.csv", np.c_[np.arange(96), blurred[:, 40]], "%.1f", ",")
    run("restore table.csv --psf gaussian:1.5 -o whole.csv")
    monkeypatch.setattr("skdeblur._apps.cli.restoring.is_streamed", lambda *_: True)  # as a cluster
    run("restore table.csv --psf gaussian:1.5 -o tiled.csv")
    np.testing.assert_array_equal(io.read("tiled.csv"), io.read("whole.csv"))
