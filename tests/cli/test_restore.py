import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy.io import loadmat

from skdeblur import datasets, deblur, io, psf

KERNEL = psf.gaussian(1.5)
RESTORE = "restore --psf gaussian:1.5"


def test_the_result_is_that_of_deblur(run, blurred, sharp):
    (line,) = run(f"{RESTORE} in.png -o out.tif --dtype float32")
    assert "out.tif" in line
    np.testing.assert_array_equal(io.read("out.tif"), deblur(blurred, KERNEL), strict=True)
    assert (io.read("out.tif") - sharp).std() < 0.8 * (blurred - sharp).std()


def test_a_real_capture_as_png_with_its_kernel_as_tiff(run, shared_data):
    capture = loadmat(shared_data / "levin09_real" / "im05_flit05.mat")
    io.write("shaken.png", (255 * capture["y"]).round().astype(np.uint8))
    io.write("kernel.tif", capture["f"][::-1, ::-1])
    run("restore shaken.png --psf kernel.tif -o sharp.png")
    error = (io.read("sharp.png") / 255 - capture["x"])[4:-4, 4:-4]
    assert -10 * np.log10(np.mean(error**2)) > 30.5


@pytest.mark.parametrize("name", ["k.TIF", "k.csv", "k.npy", "grey in colour.png"])
def test_a_psf_from_a_file(run, blurred, name):
    kernel = np.rint(250 * KERNEL / KERNEL.max()).astype(np.uint8)
    opaque = np.dstack([kernel] * 3 + [np.full_like(kernel, 255)])
    io.write(name, opaque if "colour" in name else kernel)
    run("restore in.png -o out.npy --psf", name)
    np.testing.assert_array_equal(io.read("out.npy"), deblur(blurred, kernel))


def test_colour_and_alpha_come_from_the_file(run, blurred, rng):
    rgba = np.dstack([blurred, blurred // 2, blurred[::-1], rng.integers(0, 256, blurred.shape)])
    io.write("rgba.png", rgba.astype(np.uint8))
    run(f"{RESTORE} rgba.png -o out.tif --dtype float32 --plot plot.png")
    expected = deblur(rgba.astype(np.uint8), KERNEL, alpha=True)
    np.testing.assert_array_equal(io.read("out.tif"), expected)
    assert io.read_info("out.tif").alpha


@pytest.mark.parametrize("axes", ["TZCYX", "ZTYXS", "CZTYX", "TXYZC"])
@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.costly
def test_axes_come_from_the_file(run, rng, axes, ndim):
    usual = "TZYX" + ("S" if "S" in axes else "C")
    kernel = psf.gaussian((0.5, 0.7, 1)[-ndim:], ndim=ndim)
    images = datasets.blur(rng.random((2, 6, 14, 16, 3), np.float32), kernel, channel_axis=-1)
    order = [usual.index(axis) for axis in axes]
    io.write("in.zarr" if "XY" in axes else "in.tif", images.transpose(order), axes=axes)
    io.write("psf.tif", kernel, axes="ZYX"[-ndim:])
    suffix = "zarr" if "XY" in axes else "tif"
    run(f"restore in.{suffix} --psf psf.tif --method wiener --set epsilon=0.1 -o out.{suffix}")
    expected = deblur(images, kernel, method="wiener", epsilon=0.1, channel_axis=-1)
    np.testing.assert_allclose(io.read(f"out.{suffix}"), expected.transpose(order), atol=1e-5)
    assert io.read_info(f"out.{suffix}").axes == axes


def test_planes_that_imagej_calls_channels_are_depth_for_a_3d_psf(run, rng):
    volume, kernel = rng.random((6, 14, 16), np.float32), psf.gaussian(0.6, ndim=3)
    tifffile.imwrite("in.tif", volume, imagej=True)
    line = "restore in.tif --psf gaussian:0.6,ndim=3 --method wiener --overwrite -o out.tif"
    assert "marked CYX" in run(line)[0]
    np.testing.assert_array_equal(io.read("out.tif"), deblur(volume, kernel, method="wiener"))
    assert len(run(f"{line} --set channel_axis=none")) == 1


def test_a_signal_with_a_row_of_taps(run, rng):
    io.write("signal.npy", signal := rng.random(50))
    Path("taps.txt").write_text("1 2 1\n")
    run("restore signal.npy --psf taps.txt -o out.npy --plot plot.svg")
    np.testing.assert_array_equal(io.read("out.npy"), deblur(signal, [1, 2, 1]))


def test_a_batch_goes_on_past_bad_files_and_reports(run, folder):
    whole = Path("in.png").read_bytes()
    bad = {"cut.png": whole[:-200], "empty.tif": b"", "page.tif": b"<html>"}
    for name, content in bad.items():
        Path(name).write_bytes(content)
    shutil.copy("in.png", odd := 'café <b>"1".PNG')
    names = ["cut.png", "in.png", "empty.tif", "absent.tif", "page.tif", odd]
    lines = run(f"{RESTORE} --report report.json --set bounds=0,255 -o new/out", *names, status=1)
    assert len(lines) == 7
    # Every refusal comes before any work.
    for line, name in zip(lines, sorted(names, key=("in.png", odd).__contains__), strict=False):
        assert name in line
        assert ("error" in line) == (name not in ("in.png", odd))
    assert {path.name for path in (folder / "new" / "out").iterdir()} == {"in.png", odd}
    report = json.loads(Path("report.json").read_text())
    assert [entry["input"] for entry in report["files"]] == names
    assert [bool(entry["output"]) for entry in report["files"]] == [0, 1, 0, 0, 0, 1]
    assert report["files"][1]["images"][0]["noise_level"] == pytest.approx(2, rel=0.2)


def test_warnings_are_one_line_in_the_words_of_the_command_line(run):
    lines = run(f"{RESTORE} in.png --method pbb --set tau=0.1 --set max_iter=2 -o out.tif")
    assert len(lines) == 3
    assert lines[0].startswith("skdeblur: warning: in.png: tau=0.1")
    assert "--set noise_level=0.1" in lines[0]
    assert "max_iter=2" in lines[1]


def test_the_report_gives_codes_and_values_beside_the_sentences(run, blurred):
    image = blurred.astype(np.float32)
    image[5, 6:9] = np.nan
    io.write("holes.tif", image)
    Path("empty.tif").touch()
    settings = "--method pbb --set tau=0.1 --set max_iter=2"
    run(f"{RESTORE} holes.tif empty.tif {settings} --report r.json -o out/", status=1)
    restored, failed = json.loads(Path("r.json").read_text())["files"]
    said = {one["code"]: one for one in restored["messages"]}
    assert said["non_finite_pixels"]["values"] == {"count": 3}
    assert said["low_tau"]["values"] == {"tau": 0.1}
    for kind in ("finding", "warning"):
        texts = [one["text"] for one in restored["messages"] if one["kind"] == kind]
        assert restored[f"{kind}s"] == texts != []
    assert restored["images"][0]["findings"] == restored["findings"]
    error = {"kind": "error", "code": "unreadable_file", "values": {"path": "empty.tif"}}
    assert failed["messages"] == [error | {"text": failed["error"]}]


def test_a_value_that_json_lacks_is_reported_as_null(run, monkeypatch):
    from skdeblur._apps.cli import restore
    from skdeblur._messages import coded

    def fail(*_):
        raise coded(ValueError, "odd", "It is odd.", most=np.inf, size=np.float32(2))

    monkeypatch.setattr(restore, "plan_for", fail)
    run(f"{RESTORE} in.png --report r.json -o out.tif", status=1)
    (said,) = json.loads(Path("r.json").read_text())["files"][0]["messages"]
    assert said["values"] == {"most": None, "size": 2}


def test_an_output_is_replaced_only_when_asked(run, refused):
    Path("out.tif").write_text("earlier")
    assert "pass --overwrite" in refused(f"{RESTORE} in.png -o out.tif")
    run(f"{RESTORE} in.png -o out.tif --overwrite")
    assert io.read_info("out.tif").shape == (96, 80)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("in.png -o in.png", "never overwritten"),
        ("in.png -o .", "never overwritten"),
        ("in.png -o k.tif", "never overwritten"),
        ("in.png -o out.tif --plot in.png", "never overwritten"),
        ("in.png -o out.tif --settings s.json --report s.json", "never overwritten"),
        ("in.png -o out.png --plot OUT.png", "both be written"),
        ("in.png other/in.png -o out", "both be written"),
        ("in.png k.tif -o out.tif", "need a folder"),
        ("in.png k.tif -o out --plot plot.png", "one image"),
        ("in.png -o out.xyz", "ends in a slash"),
        ("in.png -o absent/out.tif", "No such folder: 'absent'"),
        ("in.png -o out.tif --report absent/r.json", "No such folder: 'absent'"),
        ("in.png -o out.tif --plot plot.bmp", ".pdf"),
        ("stack.npy -o out.png", "one grey or RGB picture"),
    ],
)
def test_destinations_are_checked_before_the_work(refused, monkeypatch, words, message):
    io.write("k.tif", KERNEL)
    io.write("stack.npy", np.ones((5, 8, 8)))
    Path("s.json").write_text('{"format_version": 1}')
    monkeypatch.delattr("skdeblur._pipeline.driver.solve")
    assert message in refused(f"restore --psf k.tif --overwrite {words}")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("gauss:2", "gaussian"),
        ("gaussian:sigma=print(1)", "not a number"),
        ("absent.tif", "No such file: 'absent.tif'"),
        ("zeros.tif", "'zeros.tif' must have a positive sum"),
        ("red.png", "Save it in grey"),
        ("gaussian:1,ndim=3", "The PSF has 3 axes"),
        ("in.png", "swapped"),
        ("line\nbreak.tif", "line\\nbreak.tif"),
    ],
)
def test_a_bad_psf(refused, source, message):
    io.write("zeros.tif", np.zeros((3, 3)))
    io.write("red.png", np.full((5, 5, 3), [200, 0, 0], np.uint8))
    assert message in refused("restore in.png -o out.tif --psf", source)


def test_a_missing_extra_names_its_install_command(refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "astropy", None)
    assert 'pip install ".[fits]"' in refused(f"{RESTORE} in.png -o out.fits")


@pytest.mark.parametrize(("suffix", "transfer"), [("tif", "auto"), ("zarr", "linear")])
def test_a_large_file_is_streamed(run, monkeypatch, blurred, suffix, transfer):
    monkeypatch.setattr("skdeblur._apps.large.LARGEST_WHOLE", 2**14)
    monkeypatch.setattr("skdeblur._tiling.grid.LARGEST_TILE", 2**14)
    monkeypatch.setattr("skdeblur._pipeline.lazy.SMALLEST_TILE", 2**14)
    monkeypatch.setattr("skdeblur.io._read._read_whole", None)
    image = np.pad(blurred, ((0, 150), (0, 160)), "symmetric")
    io.write(f"large.{suffix}", np.stack([image, image // 2]), axes="CYX")
    flags = f"--method wiener --set transfer={transfer} --plot plot.png"
    lines = run(f"{RESTORE} large.{suffix} -o out.{suffix} {flags}")
    assert any("4/4" in line for line in lines)
    tiles = io.read(f"large.{suffix}", lazy=True, chunks=128)
    expected = deblur(tiles, KERNEL, method="wiener", transfer=transfer, channel_axis=0)
    np.testing.assert_array_equal(io.read(f"out.{suffix}", lazy=True), expected)


@pytest.mark.parametrize("streamed", [False, True])
def test_no_data_is_left_out_and_stays_missing(run, monkeypatch, blurred, sharp, streamed):
    if streamed:
        monkeypatch.setattr("skdeblur._apps.large.LARGEST_WHOLE", 100)
        monkeypatch.setattr("skdeblur.io._read._read_whole", None)
    scene = blurred.astype(np.int16)
    scene[:, :12] = -9999
    tifffile.imwrite("map.tif", scene, extratags=[(42113, "s", 0, "-9999", True)])
    run(f"{RESTORE} map.tif -o out.tif --plot plot.png")
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.pages[0].tags.valueof(42113) == "nan"
        restored = tiff.asarray()
    np.testing.assert_array_equal(np.isnan(restored), scene == -9999)
    assert (restored - sharp)[:, 12:].std() < 0.85 * (blurred - sharp)[:, 12:].std()


@pytest.mark.parametrize(("offset", "name"), [(1000, "out.jpg"), (-1000, "out.png")])
def test_a_format_that_would_clip_most_values_is_refused(refused, blurred, offset, name):
    io.write("counts.tif", blurred.astype(np.int16) + offset)
    assert "100% of them. A TIFF, such as 'out.tif'" in refused(f"{RESTORE} counts.tif -o {name}")


def test_a_streamed_file_is_refused_a_format_that_would_clip_it(run, monkeypatch, blurred):
    monkeypatch.setattr("skdeblur._apps.large.LARGEST_WHOLE", 100)
    io.write("counts.tif", blurred.astype(np.uint16) + 1000)
    assert "A TIFF" in run(f"{RESTORE} counts.tif -o out.jpg", status=1)[-1]
    assert not Path("out.jpg").exists()


@pytest.mark.parametrize("line", ["restore -o out.tif", "tune -o out.json"])
def test_an_error_quotes_the_shape_of_the_file(refused, line):
    assert "as large as the image, (96, 80)," in refused(f"{line} in.png --psf in.png")
