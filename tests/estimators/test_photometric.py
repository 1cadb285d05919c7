import numpy as np
import pytest
from scipy import ndimage, optimize
from skimage import data

from skdeblur import AutoDeblur, datasets, deblur, psf
from skdeblur._methods.photometric import LocalSmoothness, photometric
from skdeblur._methods.registry import METHODS
from skdeblur._model.blur import Blur
from skdeblur._optimize import Problem
from skdeblur._selection.trials import suits_points
from skdeblur.noise._local import residual_line
from skdeblur.operators import Convolution

KERNEL = psf.gaussian(2)


def spots(fluxes):
    scene = np.zeros((128, 128))
    scene[16::32, 16::32] = np.reshape(fluxes, (4, 4))
    return ndimage.gaussian_filter(scene, 0.8)


def count(scene, kernel=KERNEL):
    return np.random.default_rng(0).poisson(datasets.blur(scene, kernel).clip(0)).astype(np.float32)


def rms(error):
    return np.sqrt(np.mean(np.square(error)))


def test_the_solver_finds_scipys_maximum_of_the_penalised_poisson_likelihood(monkeypatch, rng):
    def fixed_weights(self, root, trust):
        self.between = [np.full_like(root, 0.5)]
        return np.full_like(root, 2.0)

    monkeypatch.setattr(LocalSmoothness, "adapt", fixed_weights)
    blur = Convolution(psf.gaussian(1.2, ndim=1), (40,), boundary="reflect", dtype=np.float64)
    matrix = np.transpose([blur.forward(row) for row in np.eye(40)])
    counts = rng.poisson(matrix @ (6 + 30 * (np.arange(40) % 13 == 5))).astype(float)

    def cost(root):
        model = matrix @ (2 + root**2)
        return np.sum(model - counts * np.log(model)) + 0.25 * np.sum(np.diff(root) ** 2)

    best = optimize.minimize(cost, np.full(40, 2.0), options={"gtol": 1e-8}).x
    problem = Problem(
        Blur(blur, "reflect").on((1, 40)),
        counts[None],
        noise=1.0,
        lower=2.0,
        variance=(1e-9, 1.0, 0.0),
    )
    steps = photometric(problem, 1.0, 0.0, 0.0)
    found = [next(steps) for _ in range(500)][-1].x[0]
    np.testing.assert_allclose(found, 2 + best**2, rtol=1e-3)


def test_the_residuals_give_the_gain_and_the_read_noise(rng):
    light = rng.exponential(1, 40_000) ** 4
    squares = rng.normal(0, np.sqrt(9 + 2.5 * light)) ** 2
    assert residual_line(light, squares, 0 * light) == pytest.approx((9, 2.5, 0), rel=0.1)
    squares = rng.normal(0, np.sqrt(9 + 2.5 * light + 0.01 * light**2)) ** 2
    assert residual_line(light, squares, light**2) == pytest.approx((9, 2.5, 0.01), rel=0.25)


def test_spots_keep_their_flux_on_a_flat_sky():
    fluxes = np.tile([2e3, 1e4, 1e5, 1e6], 4)
    model = AutoDeblur().fit(count(20 + spots(fluxes)), KERNEL)
    assert model.method_ == "photometric"
    stamps = (model.restore() - 20).reshape(4, 32, 4, 32)
    found = stamps[:, 10:23, :, 10:23].sum(axis=(1, 3)).mean(axis=0)
    assert (np.abs(found / fluxes[:4] - 1) < [0.04, 0.015, 0.005, 0.005]).all()
    assert stamps[:, :6, :, :6].std() < 0.2 * np.sqrt(20)


def test_the_denoiser_leaves_faint_spots_most_of_their_flux():
    image = count(20 + spots(np.tile([500, 1e5], 8)))
    stamps = deblur(image, KERNEL, method="pnp").reshape(4, 32, 4, 32)
    faint = stamps[:, 10:23, ::2, 10:23] - stamps[:, :4, :, :4].mean()
    assert faint.sum(axis=(1, 3)).mean() == pytest.approx(500, rel=0.12)


@pytest.mark.parametrize("method", METHODS)
def test_few_photons_are_not_lost(method):
    image = count(0.02 + data.binary_blobs(96, 0.15, volume_fraction=0.2, rng=0))
    assert deblur(image, KERNEL, method=method).sum() == pytest.approx(image.sum(), rel=0.02)


def test_smooth_lines_get_no_steps(rng):
    t, kernel = np.arange(512), psf.gaussian(6, ndim=1)
    scene = sum(np.exp(-0.5 * ((t - c) / w) ** 2) for c, w in [(100, 4), (118, 5), (300, 6)])
    signal = datasets.blur(scene, kernel, noise_level=1e-3, rng=rng)
    assert rms(deblur(signal, kernel) - scene) < 0.6 * rms(
        deblur(signal, kernel, method="tv") - scene
    )


@pytest.mark.parametrize("unevenness", [0, 0.005])
@pytest.mark.costly
def test_clipped_stars_come_out_as_with_a_mask(unevenness, rng):
    scene = 500 + spots(np.geomspace(1e4, 2e6, 16))
    light = count(scene)
    image = np.minimum(light, 16383) * np.where(
        light > 16383, rng.normal(1, unevenness, light.shape), 1
    )
    masked = deblur(image, KERNEL, method="photometric", mask=light < 16383)
    assert rms(deblur(image, KERNEL) - scene) < min(
        1.25 * rms(masked - scene), rms(image - scene) / 5
    )


def test_flat_objects_are_taken_neither_for_clipped_nor_for_smooth():
    scene = np.full((96, 96), 100.0)
    scene[20:40, 20:40] = scene[60:76, 50:80] = 20_000
    assert deblur(count(scene), KERNEL).max() < 1.25 * scene.max()


def test_a_thin_membrane_is_not_broken_into_beads():
    radius = np.hypot(*np.ogrid[-48:48, -48:48])
    scene = 2 + 3000 * np.exp(-(((radius - 25) / 0.6) ** 2))
    kernel = 0.3 * psf.gaussian(1.5, radius=15) + 0.7 * psf.gaussian(6, radius=15)
    restored = deblur(image := count(scene, kernel), kernel)
    assert rms(restored - scene) < 0.5 * rms(image - scene)
    assert restored.max() < 1.5 * scene.max()


@pytest.mark.parametrize("shape", [(64, 64), (3, 64, 64), (16, 48, 48)])
def test_the_prior_for_points_suits_stars_and_lines_that_stay_whole(shape, rng):
    stars, line, beads = np.zeros((3, 1, *shape), np.float32)
    stars.flat[rng.choice(stars.size, 12)] = 1
    row = (0, *(n // 2 for n in shape[:-1]))
    line[*row, 8:-8] = beads[*row, 8:-8:3] = 1
    for scale in (1e-20, 1, 1e20):
        assert suits_points(scale * stars, stars.copy)
        assert suits_points(scale * line, line.copy)
        assert not suits_points(scale * line, beads.copy)
        assert not suits_points(scale * beads, beads.copy)
    assert not suits_points(rng.random(line.shape), line.copy)


@pytest.mark.costly
def test_noise_that_does_not_grow_leaves_a_wide_range_stable(rng):
    scene = np.zeros((96, 96))
    scene.flat[rng.choice(scene.size, 60)] = np.geomspace(1e2, 1e6, 60)
    image = datasets.blur(scene, psf.moffat(2), noise_level=2, rng=0)
    restored = deblur(image, psf.moffat(2), method="photometric")
    assert rms(restored - scene) < 0.3 * rms(image - scene)


def test_a_psf_that_is_too_wide_for_the_spots_is_named():
    with pytest.warns(UserWarning, match="psf"):
        deblur(count(20 + spots(np.geomspace(1e3, 1e5, 16))), psf.gaussian(3.5))


def test_a_psf_estimated_from_the_spots_does_not_shrink_them_to_points():
    scene = 100 + spots(np.geomspace(1e4, 1e5, 16))
    assert rms(deblur(image := count(scene)) - scene) < 0.7 * rms(image - scene)


def test_an_empty_channel_beside_one_of_few_photons():
    image = count(2 + spots(np.geomspace(1e3, 1e4, 16)))
    restored = deblur(np.stack([image, 0 * image]), KERNEL, channel_axis=0)
    np.testing.assert_allclose(restored.sum(axis=(1, 2)), [image.sum(), 0], rtol=0.01, atol=1)
