import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, ndimage, special
from skimage import restoration

from skdeblur import psf

SPECS = ["gaussian:1.5", "moffat:2,3", "motion:9.5,30", "disk:3.3", "box:5", "airy:2.5"]


@pytest.mark.parametrize("spec", SPECS)
def test_models_are_centred_normalised_and_work_in_scikit_image(spec, rng):
    kernel = psf.from_spec(spec)
    assert type(kernel) is np.ndarray
    assert kernel.min() >= 0
    assert kernel.sum() == pytest.approx(1)
    assert ndimage.center_of_mass(kernel) == pytest.approx([n // 2 for n in kernel.shape])
    assert np.isfinite(restoration.wiener(rng.random((32, 32)), kernel, 0.1)).all()


@pytest.mark.parametrize("sigma", [2.0, (2.0, 1.0), (1.0, 0.0, 3.0), (2.0,)])
def test_gaussian_is_scipys(sigma):
    kernel = psf.gaussian(sigma)
    point = np.zeros(kernel.shape)
    point[tuple(n // 2 for n in kernel.shape)] = 1
    expected = ndimage.gaussian_filter(point, sigma, truncate=3, mode="constant")
    np.testing.assert_allclose(kernel, expected, atol=1e-15)


def test_gaussian_is_separable_and_sized_by_radius():
    assert np.linalg.matrix_rank(psf.gaussian(2.0)) == 1
    assert psf.gaussian(5, radius=(8, 2)).shape == (17, 5)
    assert psf.gaussian(0.7, ndim=3).shape == (7, 7, 7)


def test_moffat_is_half_its_peak_at_the_documented_width():
    kernel = psf.moffat(3 / np.sqrt(2 ** (1 / 2.5) - 1), 2.5, ndim=1)
    assert kernel[len(kernel) // 2 + 3] / kernel.max() == pytest.approx(0.5)


def test_airy_is_dark_at_its_radius():
    kernel = psf.airy(5)
    row = kernel[len(kernel) // 2, len(kernel) // 2 :] / kernel.max()
    assert row[5] < 1e-20
    assert row[5:].max() == pytest.approx(0.0175, rel=0.1)


def covered(inside, shape, parts=64):
    y, x = np.ix_(*((np.arange(n * parts) + 0.5) / parts - n / 2 for n in shape))
    return inside(y, x).reshape(shape[0], parts, shape[1], parts).mean(axis=(1, 3))


@given(st.floats(0.6, 6))
def test_disk_is_the_area_covered(radius):
    kernel = psf.disk(radius)
    expected = covered(lambda y, x: y**2 + x**2 < radius**2, kernel.shape)
    np.testing.assert_allclose(kernel * np.pi * radius**2, expected, atol=0.01)


@given(st.floats(1.01, 12), st.floats(-360, 360))
def test_motion_is_the_area_covered(length, angle):
    kernel = psf.motion(length, angle)
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    expected = covered(
        lambda y, x: (abs(x * c - y * s) < length / 2) & (abs(x * s + y * c) < 0.5), kernel.shape
    )
    np.testing.assert_allclose(kernel * length, expected, atol=0.02)


def test_motion_turns_counter_clockwise():
    np.testing.assert_allclose(psf.motion(9, 0), np.full((1, 9), 1 / 9))
    np.testing.assert_allclose(psf.motion(9, 90), np.full((9, 1), 1 / 9))
    rising = psf.motion(9, 45)
    assert rising[1, -2] > 0 == rising[1, 1]


def test_widefield_is_the_diffraction_integral():
    na, index, step = 1.3, 1.5, 0.08
    kernel = psf.widefield(na, 1, (1.5, step), refractive_index=index, shape=(9, 41, 41))

    def intensity(z, r):
        def ray(rho):
            phase = 2 * np.pi * z * np.sqrt(index**2 - (na * rho) ** 2)
            return special.j0(2 * np.pi * na * rho * r) * np.exp(1j * phase) * rho

        return abs(integrate.quad(ray, 0, 1, complex_func=True)[0]) ** 2

    for z, x in [(0, 2), (0, 8), (1, 0), (2, 11), (-4, 20)]:
        expected = intensity(1.5 * z, step * x) / intensity(0, 0)
        assert kernel[4 + z, 20, 20 + x] / kernel.max() == pytest.approx(expected, rel=0.02)


def test_widefield_keeps_the_light_in_every_plane_with_coarse_pixels():
    kernel = psf.widefield(0.75, 0.5, (1.0, 0.65, 0.65), shape=(6, 40, 40))
    assert np.unravel_index(kernel.argmax(), kernel.shape) == (3, 20, 20)
    np.testing.assert_allclose(kernel.sum(axis=(1, 2)), 1 / 6, rtol=0.01)


def test_spec_takes_names_order_axes_and_spaces():
    np.testing.assert_array_equal(psf.from_spec(" Motion: 21, angle = 30"), psf.motion(21, 30))
    np.testing.assert_array_equal(psf.from_spec("gaussian:sigma=2x1x1"), psf.gaussian((2, 1, 1)))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("gauss:2", "one of airy"),
        ("gaussian", "either sigma or fwhm"),
        ("gaussian:sigma=2,width=2", "width"),
        ("gaussian:sigma=1+1", "not a number"),
        ("gaussian:sigma=print(1)", "not a number"),
        ("gaussian:sigma=1,5", "decimals as 1.5"),
        ("gaussian:sigma=1,sigma=2", "twice"),
        ("gaussian:0", "sigma must"),
        ("gaussian:nan", "sigma must"),
        ("gaussian:1x1,ndim=3", "3 axes"),
        ("gaussian:1,ndim=1e9", "ndim must"),
        ("gaussian:1,ndim=30", "limit"),
        ("gaussian:1e308", "limit"),
        ("moffat:1e6", "limit"),
        ("motion:1e300,45", "limit"),
        ("disk:1e9", "limit"),
        ("disk:1x2", "radius must"),
        ("box:2.5", "whole"),
        ("box:1e6", "limit"),
        ("airy:1e9", "limit"),
        ("widefield:1.4,520,0.3x0.1", "same unit"),
        ("widefield:1.4,0.52,300x100", "same unit"),
        ("widefield:1.4,520,300,refractive_index=1.33", "below"),
        ("widefield:1.4,520,300,shape=5000", "limit"),
        ("widefield:1.4,520,1e12x100", "limit"),
    ],
)
def test_bad_specs_are_refused(spec, message):
    with pytest.raises(ValueError, match=message):
        psf.from_spec(spec)


@pytest.mark.parametrize("spec", ["foo:1", "gaussian:width=2", "gaussian:two"])
def test_a_spec_that_cannot_be_read_has_a_code(spec):
    with pytest.raises(ValueError, match="PSF spec") as caught:
        psf.from_spec(spec)
    assert caught.value.code == "bad_psf_spec"
