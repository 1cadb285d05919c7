"""``--noise``, ``--mask``, and the maps that a FITS file holds."""

import json
import weakref
from pathlib import Path

import numpy as np
import pytest
from astropy import nddata
from astropy.io import fits
from scipy import ndimage
from skimage import data

from skdeblur import datasets, deblur, io, psf
from skdeblur._pipeline import driver
from skdeblur.io._fits import maps_of

KERNEL = psf.gaussian(1.5)
FLAGS = "--psf gaussian:1.5 --method wiener"
RESTORE = f"restore {FLAGS} in.fits -o out.fits"
SIGMA = np.tile(np.geomspace(2, 20, 80), (96, 1))
CLEAN = 100 + datasets.blur(data.camera()[80:176, 200:280].astype(float), KERNEL, noise_level=0)
IMAGE = CLEAN + SIGMA * np.random.default_rng(0).standard_normal(SIGMA.shape)
BAD = np.zeros(SIGMA.shape, np.int32)
BAD[30, 20:26] = 1


def expected(image=IMAGE, kernel=KERNEL, **params):
    return deblur(image, kernel, method="wiener", **params)


def assert_result(wanted, name="out.fits", image=None):
    np.testing.assert_allclose(io.read(name, image=image), wanted, atol=1e-3)


def hdus_of(extensions, **cards):
    """The keys are names, or names with a version."""
    hdus = fits.HDUList([fits.PrimaryHDU(header=fits.Header(cards))])
    for key, values in extensions.items():
        name, _, version = key.partition(",")
        hdus.append(fits.ImageHDU(values, name=name, ver=int(version) if version else None))
    return hdus


@pytest.fixture
def plain():
    io.write("in.fits", IMAGE)


@pytest.mark.parametrize(("prefix", "power"), [("", 1), ("variance:", 2), ("weight:", -2)])
def test_each_kind_of_noise_map(run, plain, prefix, power):
    np.save("map.npy", np.where(BAD, 0, SIGMA**power))
    said = run(f"{RESTORE} --noise {prefix}map.npy --report report.json")
    assert "gives a typical noise of 6." in said[0]
    assert_result(expected(noise_level=SIGMA, mask=BAD == 0))
    (entry,) = json.loads(Path("report.json").read_text())["files"]
    assert said[0].endswith("; ".join(entry["maps"]))


@pytest.mark.parametrize("scale", [1e-9, 3, 1e6])
def test_relative_weights_are_scaled_to_the_noise(run, plain, scale):
    np.save("map.npy", scale / SIGMA**2)
    assert "relative" in run(f"{RESTORE} --noise weight:map.npy --report report.json")[0]
    (image,) = json.loads(Path("report.json").read_text())["files"][0]["images"]
    assert image["noise_level"] == pytest.approx(1 / np.mean(1 / SIGMA), rel=0.1)


def test_true_weights_stand_where_resampling_has_smoothed_the_noise(run, rng):
    io.write("in.fits", CLEAN + ndimage.gaussian_filter(rng.normal(0, 8, CLEAN.shape), 0.6))
    np.save("map.npy", np.full(CLEAN.shape, 8.0**-2))
    assert "typical noise of 8," in run(f"{RESTORE} --noise weight:map.npy")[0]


def test_an_inverse_variance_by_that_name_is_never_relative(run):
    hdus_of({"SCI": IMAGE, "IVAR": (1.5 * SIGMA) ** -2}).writeto("in.fits")
    run(RESTORE)
    assert_result(expected(noise_level=1.5 * SIGMA))


def test_a_packed_weight_of_zero_may_be_a_little_negative(run, plain):
    np.save("map.npy", np.where(BAD, -1e-6, SIGMA**-2))
    run(f"{RESTORE} --noise weight:map.npy")
    assert_result(expected(noise_level=SIGMA, mask=BAD == 0))


@pytest.mark.parametrize(("prefix", "values"), [("", 7 * (1 - BAD)), ("flags:", 4 * BAD)])
def test_each_kind_of_mask(run, plain, prefix, values):
    io.write("map.png", values.astype(np.uint8))
    assert "masks 0.078% of the pixels" in run(f"{RESTORE} --mask {prefix}map.png")[0]
    assert_result(expected(mask=BAD == 0))


@pytest.mark.parametrize(
    ("flag", "values", "words"),
    [
        ("--mask ", BAD, "hide 99.9% of the image. --mask FILE is nonzero"),
        ("--mask flags:", 1 - BAD, "hide 99.9%"),
        ("--mask ", BAD.T, "shape (96, 80), or one plane's; got (80, 96)"),
        ("--noise ", SIGMA[0], "got (80,)"),
        ("--noise ", SIGMA**2, "It fits as variance."),
        ("--noise ", SIGMA**-2, "variance:FILE"),
        ("--noise weight:", SIGMA, "the least noise where the image shows the most"),
        ("--noise ", 1000 * SIGMA, "and the image shows 6."),
        ("--noise variance:", -SIGMA, "negative; got values down to -20"),
        ("--noise ", 0 * SIGMA, "hide 100.0%"),
    ],
)
def test_a_map_that_contradicts_the_image_is_refused(refused, plain, flag, values, words):
    np.save("map.npy", values)
    message = refused(f"{RESTORE} {flag}map.npy")
    assert f"{flag}map.npy: " in message
    assert words in message


def test_wrong_flags_are_refused(refused, plain):
    hdus_of({"A": SIGMA, "B": SIGMA}).writeto("two.fits")
    assert "there is no 'ivar:two.fits'. --noise takes" in refused(
        f"{RESTORE} --noise ivar:two.fits"
    )
    assert "Choose one" in refused(f"{RESTORE} --noise two.fits")
    assert "2 (B)" in refused(f"{RESTORE} --noise two.fits[C]")
    assert "Give one" in refused(f"{RESTORE} --noise two.fits[A] --set noise_level=2")
    assert "two.fits" in refused(f"{RESTORE} --noise two.fits[A] -o two.fits --overwrite")


@pytest.mark.parametrize(("name", "power"), [("ERR", 1), ("VAR", 2), ("IVAR", -2), ("WHT", -2)])
def test_a_file_s_own_maps_are_used_and_copied(run, name, power):
    hdus_of({"SCI": IMAGE, name: SIGMA**power, "DQ": BAD}).writeto("in.fits")
    said = run(RESTORE)
    assert "extension DQ masks" in said[1]
    assert f"extension {name} gives" in said[1]
    assert_result(expected(noise_level=SIGMA, mask=BAD == 0))
    np.testing.assert_array_equal(io.read("out.fits", image=name), SIGMA**power)


@pytest.mark.parametrize(
    ("flags", "params"),
    [
        ("--noise none --mask none", {}),
        ("--set noise_level=9", {"noise_level": 9, "mask": BAD == 0}),
        ("--noise in.fits[RMS] --mask none", {"noise_level": 1.5 * SIGMA}),
    ],
)
def test_flags_win_over_the_file(run, flags, params):
    hdus_of({"SCI": IMAGE, "ERR": SIGMA, "RMS": 1.5 * SIGMA, "DQ": BAD}).writeto("in.fits")
    run(f"{RESTORE} {flags}")
    assert_result(expected(**params))


@pytest.mark.parametrize("error", [0 * SIGMA, -SIGMA, 1000 * SIGMA])
def test_an_extension_that_is_wrong_only_warns(run, error):
    hdus_of({"SCI": IMAGE, "ERR": error, "DQ": 1 + BAD}).writeto("in.fits")
    assert sum("is not used" in line and "warning" in line for line in run(RESTORE)) == 2
    assert_result(expected())


def test_each_chip_has_its_own_maps(run):
    chips = {"SCI,1": IMAGE, "SCI,2": 5 * IMAGE, "ERR,2": 5 * SIGMA, "ERR,1": SIGMA, "DQ,2": BAD}
    hdus_of(chips).writeto("in.fits")
    run(RESTORE)
    second = expected(5 * IMAGE, noise_level=5 * SIGMA, mask=BAD == 0)
    assert_result(expected(noise_level=SIGMA), image="SCI,1")
    assert_result(second, image="SCI,2")
    run(f"{RESTORE} --image SCI,2 --overwrite")
    assert_result(second)


def test_a_file_of_maps_is_matched_by_name(run):
    hdus_of({"N1": IMAGE, "N2": 5 * IMAGE}).writeto("in.fits")
    hdus_of({"N2": 5 * SIGMA, "N1": SIGMA}).writeto("map.fits")
    run(f"{RESTORE} --noise map.fits")
    assert_result(expected(5 * IMAGE, noise_level=5 * SIGMA), image="N2")


@pytest.mark.parametrize(
    ("names", "owned"),
    [
        ("SCI VAR_POISSON VAR_RNOISE CON", {1: []}),
        ("SCI MODEL ERR", {1: [3], 2: []}),
        ("ERROR SCI", {2: [1]}),
        ("CHIP1.SCI CHIP11.SCI CHIP1.ERR CHIP11.ERR", {1: [3], 2: [4]}),
        ("SCI1 SCI2 ERR1 ERR2", {1: [3], 2: [4]}),
        ("LEFT ERR RIGHT DQ", {1: [2], 3: [4]}),
        ("SCI WHT ERR", {1: [3, 2], 2: []}),
        ("SCI MASK", {1: []}),
    ],
)
def test_which_image_a_map_belongs_to(names, owned):
    hdus_of(dict.fromkeys(names.split(), BAD)).writeto("in.fits")
    for image, maps in owned.items():
        assert [number for number, *_ in maps_of(Path("in.fits"), image).values()] == maps


@pytest.mark.parametrize(
    ("cards", "harmless", "bad"),
    [
        ({"TELESCOP": "JWST", "INSTRUME": "NIRCAM"}, 2 | 4 | 2**31, 512),
        ({"TELESCOP": "HST", "INSTRUME": "WFC3  ", "DETECTOR": "IR"}, 64 | 8192, 4),
        ({"TELESCOP": "HST", "INSTRUME": "WFC3", "DETECTOR": "UVIS"}, 64, 8192),
        ({"TELESCOP": "HST", "INSTRUME": "WFPC2"}, 1024, 512),
        ({"TELESCOP": "Gemini-North"}, 2, 8),
        ({"TELESCOP": "CTIO 4.0-m telescope", "INSTRUME": "DECam"}, 32, 5),
        ({}, 0, 2**31),
    ],
)
def test_only_bits_that_spoil_a_pixel_mask_it(run, cards, harmless, bad):
    flags = np.where(BAD, bad, harmless).astype(np.uint32)
    hdus_of({"SCI": IMAGE, "DQ": flags}, **cards).writeto("in.fits")
    run(RESTORE)
    assert_result(expected(mask=BAD == 0))


def test_named_planes_of_a_mask(run):
    hdus = hdus_of({"IMAGE": IMAGE, "MASK": 32 + 8 * BAD, "VARIANCE": SIGMA**2})
    hdus["MASK"].header.update({"MP_BAD": 0, "MP_CR": 3, "HIERARCH MP_DETECTED": 5})
    hdus.writeto("in.fits")
    run(RESTORE)
    assert_result(expected(noise_level=SIGMA, mask=BAD == 0))


def test_astropy_s_own_files(run):
    variance = nddata.VarianceUncertainty(SIGMA**2)
    nddata.CCDData(IMAGE, unit="adu", uncertainty=variance, mask=BAD > 0).write("in.fits")
    run(RESTORE)
    assert_result(expected(noise_level=SIGMA, mask=BAD == 0))


def test_what_was_never_exposed_stays_empty(run):
    cube, weights = np.stack([IMAGE] * 3), np.stack([SIGMA**-2] * 3)
    cube[:, :9], cube[0], cube[1] = 0, np.nan, 0
    weights[:, :9] = weights[:2] = weights[:, BAD > 0] = 0
    cube[2, BAD > 0] = 1e5
    hdus_of({"SCI": cube, "WHT": weights}).writeto("in.fits")
    run(RESTORE)
    result = io.read("out.fits")
    np.testing.assert_array_equal(result[:2], cube[:2])
    assert not result[2, :9].any()
    assert 50 < result[2, BAD > 0].min() < result[2].max() < 500


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("count", [1, 2], ids=["one psf", "one each"])
def test_one_plane_of_maps_serves_a_stack(run, monkeypatch, streamed, count):
    if streamed:
        monkeypatch.setattr("skdeblur._apps.cli.restoring.is_streamed", lambda *_: True)
    stack = np.stack([[IMAGE, IMAGE + 50]] * 2)
    io.write("in.ome.tif", stack, axes="TCYX")
    np.save("sigma.npy", SIGMA)
    np.save("good.npy", BAD == 0)
    more = "--psf gaussian:1.5 " * (count - 1)
    run(f"restore {FLAGS} {more} in.ome.tif --noise sigma.npy --mask good.npy -o out.npy")
    kernel = KERNEL if count == 1 else [KERNEL] * 2
    wanted = expected(stack, kernel, noise_level=SIGMA, mask=BAD == 0, channel_axis=1)
    assert_result(wanted, "out.npy")


def test_a_map_is_in_the_file_s_units(run):
    io.write("in.tif", counts := IMAGE.round().astype(np.uint16))
    np.save("map.npy", SIGMA)
    run(f"restore {FLAGS} in.tif --noise map.npy --set preserve_range=false -o out.npy")
    wanted = expected(counts, noise_level=SIGMA / 65535, preserve_range=False)
    np.testing.assert_allclose(io.read("out.npy"), wanted, atol=1e-6)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("flag", ["", "--mask none"])
def test_tune_uses_the_maps_and_does_not_store_them(run, monkeypatch, is_large, flag):
    monkeypatch.setattr("skdeblur._apps.cli.tune.is_large", lambda _: is_large)
    hdus_of({"SCI": IMAGE, "ERR": SIGMA, "DQ": BAD}).writeto("in.fits")
    assert "extension ERR gives" in run(f"tune {FLAGS} in.fits -o settings.json {flag}")[0]
    assert list(json.loads(Path("settings.json").read_text())["params"]) == ["nu"]


def test_tune_takes_a_map_for_a_large_picture_that_states_its_curve(run, monkeypatch):
    monkeypatch.setattr("skdeblur._apps.cli.tune.is_large", lambda _: True)
    monkeypatch.setattr("skdeblur._tiling.samples.SAMPLED_PIXELS", 4 * 32**2)
    monkeypatch.setattr("skdeblur._tiling.samples.SMALLEST_TILE", 32**2)
    monkeypatch.setattr("skdeblur.noise._sampling._PATCH_PIXELS", 4 * 32**2)
    pixels = (IMAGE / 2).round().clip(0, 255).astype(np.uint8)
    io.write(
        "in.png",
        pixels,
        like=io.ImageInfo(SIGMA.shape, "uint8", metadata={"png_srgb": 0}),
        overwrite=True,
    )
    np.save("map.npy", SIGMA / 2)
    run(f"tune {FLAGS} in.png --noise map.npy -o settings.json")
    assert json.loads(Path("settings.json").read_text())["params"]["nu"] > 0


def test_a_real_exposure_with_its_pipeline_s_maps(run, shared_data):
    image, weights, flags = (
        str(shared_data / "decam_ccd" / f"c4d_170316_062107_oo{letter}_z_ls9.N2.fits")
        for letter in "iwd"
    )
    maps = ["--noise", f"weight:{weights}", "--mask", f"flags:{flags}"]
    assert "noise of 28.4" in run(f"restore {FLAGS} -o out.fits", image, *maps)[0]
    track = io.read(flags) > 0
    assert np.median(io.read("out.fits")[track]) == pytest.approx(3171, abs=50)


def test_only_the_reading_with_the_noise_map_is_held_during_the_work(run, monkeypatch):
    io.write("in.tif", IMAGE)
    io.write("sigma.tif", SIGMA)
    readings, held, read, solve = [], [], driver.read, driver.solve

    def note(*args, **header):  # each may hold a copy of the pixels
        readings.append(weakref.ref(images := read(*args, **header)))
        return images

    def count(images):
        held.extend(one() is not None for one in readings)
        return solve(images)

    monkeypatch.setattr(driver, "read", note)
    monkeypatch.setattr(driver, "solve", count)
    run(f"restore {FLAGS} in.tif --noise sigma.tif -o out.tif")
    assert held == [False, True]
