"""The microscopes' PSFs, against Fourier optics and published widths."""

import numpy as np
import pytest
import tifffile

from skdeblur import io, psf


def width(line, step=1.0):
    """The full width at half maximum."""
    peak, half = line.argmax(), line.max() / 2
    sides = line[peak::-1], line[peak:]
    lobes = (side[: np.argmax(side < half) + 1] for side in sides)
    return step * sum(np.interp(half, lobe[::-1], np.arange(len(lobe))[::-1]) for lobe in lobes)


def widths(kernel, steps):
    z, y, x = np.array(kernel.shape) // 2
    return width(kernel[:, y, x], steps[0]), width(kernel[z, y], steps[1])


@pytest.mark.parametrize("model", [psf.gaussian, psf.moffat])
def test_fwhm_is_the_width_at_half_maximum(model):
    kernel = model(fwhm=(9, 14), radius=20)
    np.testing.assert_allclose([width(kernel[:, 20]), width(kernel[20])], [9, 14], rtol=0.005)
    for params in ({}, {"fwhm": 2, model.__code__.co_varnames[0]: 1}):
        with pytest.raises(TypeError, match=r"either .* or fwhm"):
            model(**params)


@pytest.mark.parametrize("na", [0.7, 1.4])
def test_a_mismatch_is_the_fourier_transform_of_the_aberrated_pupil(na):
    step, depth, sample, oil = 0.05, 8.0, 1.33, 1.515
    kernel = psf.widefield(
        na, 0.5, (0.2, step), refractive_index=oil, sample_index=sample, depth=depth, shape=31
    )
    squares = np.add.outer(*[(0.5 * np.fft.fftfreq(1024, step)) ** 2] * 2)
    in_sample, in_oil = (np.sqrt(n**2 - squares[squares < na**2] + 0j) for n in (sample, oil))

    def waves(z):
        return np.exp(2j * np.pi / 0.5 * (depth * in_sample - z * in_oil))

    # Many points of the pupil share a radius.
    _, first, repeats = np.unique(in_oil, return_index=True, return_counts=True)

    def on_the_axis(z):
        phases = depth * in_sample[first] - z * in_oil[first]
        return abs(repeats @ np.exp(2j * np.pi / 0.5 * phases))

    def plane(z):
        pupil = np.zeros(squares.shape, complex)
        pupil[squares < na**2] = waves(z)
        return np.fft.fftshift(abs(np.fft.fft2(pupil)) ** 2)[497:528, 497:528]

    focus = max(np.arange(6, 14, 0.01), key=on_the_axis)
    expected = np.array([plane(focus + 0.2 * k) for k in range(-15, 16, 3)])
    found = kernel[::3] * expected.sum() / kernel[::3].sum()
    assert abs(found - expected).max() < 0.04 * expected.max()
    assert kernel[:, 15, 15].argmax() == 15


def test_depth_changes_nothing_in_a_matched_sample():
    plain = psf.widefield(1.4, 520, (250, 100))
    deep = psf.widefield(1.4, 520, (250, 100), sample_index=1.515, depth=20_000)
    np.testing.assert_allclose(deep, plain, atol=1e-9)


@pytest.mark.parametrize(
    ("pinhole", "wavelength", "factors"), [(0, 503, (0.64, 0.37)), (8, 488, (0.88, 0.51))]
)
def test_confocal_has_the_published_widths(pinhole, wavelength, factors):
    # Wilhelm, Gröbler, Gluch and Heinz, "Confocal Laser Scanning Microscopy: Principles".
    na, steps = 0.9, (50, 25)
    kernel = psf.confocal(
        na, 520, steps, excitation=488, pinhole=pinhole, refractive_index=1.33, shape=(41, 21, 21)
    )
    units = wavelength / (1.33 - np.sqrt(1.33**2 - na**2)), wavelength / na
    np.testing.assert_allclose(widths(kernel, steps), np.multiply(factors, units), rtol=0.03)


def test_a_pinhole_shuts_out_the_haze():
    def haze(kernel):
        return kernel[0].sum() / kernel[4].sum()

    arguments = {"na": 1.4, "wavelength": 520, "voxel_size": (250, 80), "shape": (9, 61, 61)}
    assert haze(psf.confocal(**arguments)) < 0.1 < 0.8 < haze(psf.widefield(**arguments))


def test_a_light_sheet_lights_the_planes_by_its_thickness():
    steps = (0.1, 0.15)
    kernel = psf.light_sheet(0.5, 0.5, steps, 2.0, refractive_index=1.33, shape=(41, 161, 161))
    assert width(kernel.sum(axis=(1, 2)), steps[0]) == pytest.approx(2.0, rel=0.02)
    assert widths(kernel, steps)[1] == pytest.approx(0.514 * 0.5 / 0.5, rel=0.03)


@pytest.mark.parametrize(
    ("spec", "match"),
    [
        ("widefield:1.4,520,250x100,depth=5000", "needs a sample_index"),
        ("widefield:1.4,520,250x100,depth=1e12,sample_index=1.33", "limit"),
        ("confocal:1.4,520,250x100,excitation=0.488", "excitation"),
        ("confocal:1.4,520,250x100,pinhole=70", "pinhole"),
        ("light_sheet:0.8,520,500x160,2", "same unit"),
    ],
)
def test_bad_optics_are_named(spec, match):
    with pytest.raises(ValueError, match=match):
        psf.from_spec(spec)


@pytest.mark.parametrize(
    "optics", [(1.4, 520, (200, 65)), (1.45, 461, (300, 130)), (0.3, 520, (3000, 650))]
)
def test_widefield_is_deep_and_bounded(optics):
    kernel = psf.widefield(*optics)
    assert len(kernel) > 60
    assert kernel.size <= 2**21
    assert kernel[0].sum() > 0.3 * kernel[len(kernel) // 2].sum()


@pytest.mark.parametrize("model", [psf.widefield, psf.confocal, psf.light_sheet])
def test_like_gives_no_more_than_the_image_can_see(model):
    optics = (0.8, 520, (500, 160), *[2000] * (model is psf.light_sheet))
    kernel = model(*optics, like=np.zeros((3, 8, 10)))
    np.testing.assert_array_equal(kernel, model(*optics, shape=(5, 15, 19)))
    header = io.ImageInfo((3, 2, 8, 10), "uint16", "ZCYX")
    for like in ((3, 8, 10), np.zeros((2, 3, 8, 10)), np.zeros((3, 8, 10, 3)), header):
        np.testing.assert_array_equal(model(*optics, like=like), kernel)
    plane = model(*optics, like=np.zeros((8, 10)))
    np.testing.assert_allclose(plane, kernel[2] / kernel[2].sum(), atol=1e-6)
    if model is not psf.widefield:
        assert model(*optics, like=(200, 999, 999)).shape == model(*optics).shape
    with pytest.raises(ValueError, match="shape or like"):
        model(*optics, like=(3, 8, 10), shape=5)
    for like in ("stack.tif", 5, np.zeros(9), (0, 8, 8), [np.zeros((8, 8))] * 2):
        with pytest.raises(ValueError, match="like"):
            model(*optics, like=like)
    with pytest.warns(UserWarning, match="If those are channels"):
        model(*optics, like=np.zeros((9, 2, 8, 10)))


def test_like_follows_a_deep_stack_beyond_the_default():
    assert len(psf.widefield(1.2, 0.5, 0.5, like=(70, 20, 20))) == 139
    assert psf.widefield(1.4, 520, (200, 65), like=(300, 4096, 4096)).size <= 2**21


def write_ome(path, shape, objective="", channels=("", ""), sizes="ZYX"):
    stated = {"Z": 'Z="300" PhysicalSizeZUnit="nm"', "Y": 'Y="0.1"', "X": 'X="0.1"'}
    xml = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        '<Instrument ID="I"><Objective ID="other" LensNA="0.3"/>'
        f'<Objective ID="used" {objective}/></Instrument>'
        '<Image ID="Image:0"><ObjectiveSettings ID="used"/>'
        f'<Pixels ID="P" DimensionOrder="XYCZT" Type="uint8" SizeT="1" SizeZ="{shape[0]}" '
        f'SizeC="2" SizeY="{shape[1]}" SizeX="{shape[2]}" '
        + " ".join(f"PhysicalSize{stated[axis]}" for axis in sizes)
        + ">"
        + "".join(f'<Channel SamplesPerPixel="1" {channel}/>' for channel in channels)
        + "<TiffData/></Pixels></Image></OME>"
    )
    pixels = np.zeros((2 * shape[0], *shape[1:]), np.uint8)
    tifffile.imwrite(path, pixels, description=xml, metadata=None, photometric="minisblack")
    return path


OBJECTIVE = 'LensNA="1.2" Immersion="Water" NominalMagnification="60"'
CHANNELS = (
    'EmissionWavelength="460"',
    'EmissionWavelength="0.6" EmissionWavelengthUnit="um" ExcitationWavelength="561" '
    'AcquisitionMode="LaserScanningConfocalMicroscopy" PinholeSize="73.2"',
)


def test_each_channel_gets_the_psf_that_its_file_describes(tmp_path):
    path = write_ome(tmp_path / "cells.ome.tif", (40, 128, 128), OBJECTIVE, CHANNELS)
    optics = {"voxel_size": (300, 100), "refractive_index": 1.333, "like": (40, 128, 128)}
    np.testing.assert_allclose(psf.from_metadata(path), psf.widefield(1.2, 460, **optics), 1e-3)
    np.testing.assert_allclose(
        psf.from_metadata(io.read_info(path), channel=1),
        psf.confocal(1.2, 600, excitation=561, pinhole=2, **optics),
        atol=1e-5,
    )
    with pytest.raises(ValueError, match="channel"):
        psf.from_metadata(path, channel=2)
    assert psf.from_metadata(path, like=np.zeros((5, 9, 12))).shape == (9, 17, 23)
    assert psf.from_metadata(path, like=np.zeros((9, 12))).shape == (17, 23)


def test_one_plane_gets_the_psf_in_focus(tmp_path):
    kernel = psf.from_metadata(
        write_ome(tmp_path / "a.tif", (1, 20, 20), OBJECTIVE, CHANNELS, "YX")
    )
    assert kernel.shape == (39, 39)
    assert kernel.sum() == pytest.approx(1)
    assert width(kernel[19], 100) == pytest.approx(0.514 * 460 / 1.2, rel=0.1)


def test_all_that_is_missing_is_named(tmp_path):
    path = write_ome(tmp_path / "bare.ome.tif", (8, 32, 32), sizes="YX")
    with pytest.raises(ValueError, match=r"aperture, nor the emission .* along Z for channel 0"):
        psf.from_metadata(path)


@pytest.mark.parametrize("axes", ["TYX", "CYX"])
def test_a_headers_times_and_channels_are_not_depth(axes):
    header = io.ImageInfo((6, 20, 20), "uint16", axes)
    assert psf.widefield(1.4, 520, (250, 100), like=header).ndim == 2
