"""Scenes as instruments give them: no PSF is exact, the sky is not level, the noise is uneven."""

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

from skdeblur import AutoDeblur, datasets, deblur, psf
from skdeblur._calibration.sky import Blocks
from skdeblur.model_selection import DeblurSearch

PLACES = np.stack(np.meshgrid(*[np.arange(10, 128, 18)] * 2), -1).reshape(-1, 2)
FLUXES = np.random.default_rng(0).permutation(np.geomspace(2e3, 5e5, len(PLACES)))
RADII = np.hypot(*np.ogrid[-8:9, -8:9])


def field(width, sky=100.0, seed=0):
    """Stars anywhere within their pixels, each up to 10% wider or narrower than `width`."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((128, 128))
    light = np.zeros((128, 128))
    for place, flux in zip(PLACES + rng.uniform(-0.5, 0.5, PLACES.shape), FLUXES, strict=True):
        own = width * rng.uniform(0.9, 1.1)
        star = np.exp(-((y - place[0]) ** 2 + (x - place[1]) ** 2) / (2 * own**2))
        light += flux * star / star.sum()
    return rng.poisson(light + sky).astype(np.float32)


def stamps(image):
    return np.array([image[y - 8 : y + 9, x - 8 : x + 9] for y, x in PLACES])


def rms(error):
    return np.sqrt(np.mean(np.square(error)))


@pytest.mark.parametrize("seed", range(3))
def test_undersampled_stars_keep_their_cores_and_their_flux(seed):
    image = field(0.7, seed=seed)
    result = deblur(image, psf.gaussian(np.hypot(0.7, 0.35)), return_result=True)
    assert result.mask.all()
    found = stamps(result.image - 100)
    assert np.median(np.abs(found[:, RADII <= 4].sum(axis=1) / FLUXES - 1)) < 0.05
    assert np.median(found.max(axis=(1, 2)) / stamps(image - 100).max(axis=(1, 2))) > 1.5


def test_a_cosmic_ray_among_such_stars_is_still_found():
    image = field(1.3)
    image[19, 19] += 5000
    assert np.argwhere(~deblur(image, psf.gaussian(1.3), return_result=True).mask).tolist() == [
        [19, 19]
    ]


def test_the_error_of_the_psf_is_not_taken_for_noise():
    model = AutoDeblur().fit(field(1.2), psf.gaussian(1.25))
    assert model.method_ == "photometric"
    assert model.noise_level_ < 1.5 * np.sqrt(100 + FLUXES.sum() / 128**2)


@pytest.mark.parametrize("method", ["auto", "pbb", "multilevel"])
@pytest.mark.filterwarnings("ignore:.*psf does not fit")
def test_stars_dig_no_moat_into_a_galaxy(method):
    y, x = np.indices((128, 128))
    galaxy = 100 + 900 * np.exp(-((y - 60) ** 2 + (x - 70) ** 2) / (2 * 40**2))
    restored = deblur(field(1.4, galaxy), psf.gaussian(1.5), method=method)
    rings = stamps((restored - galaxy) / galaxy)[:, (RADII > 2) & (RADII < 5)]
    assert np.quantile(rings, 0.02) > -0.35
    assert restored.sum() == pytest.approx(
        galaxy.sum() + FLUXES.sum(), rel=0.02 if method == "auto" else 0.05
    )


def test_a_wall_with_bright_joints_is_no_field_of_spots():
    wall = datasets.blur(data.brick()[:256, :256].astype(float), psf.gaussian(1.5))
    assert not Blocks(wall, None).is_spotted()
    assert Blocks(field(1.5), None).is_spotted()


def test_the_floor_stays_under_a_sky_whose_noise_is_uneven(rng):
    sigma = 2 + 18 * ((np.indices((128, 128)) // 32).sum(axis=0) % 2)
    image = field(1.5, sky=0) + 100 + sigma * rng.standard_normal(sigma.shape)
    assert deblur(image, psf.gaussian(1.5), noise_level=sigma)[14:19, 14:19].min() < 101


@pytest.mark.filterwarnings("ignore::skdeblur.RestorationWarning")
@pytest.mark.parametrize("method", ["auto", "tv"])
def test_a_true_noise_map_beats_every_single_level(method, rng):
    sharp, kernel = data.coins()[:192, :192] / 255, psf.gaussian(2)
    sigma = 0.004 * (1 + 9 * ((np.indices(sharp.shape) // 32).sum(axis=0) % 2))
    image = datasets.blur(sharp, kernel) + sigma * rng.standard_normal(sigma.shape)
    mapped, *single = (
        rms(deblur(image, kernel, method=method, noise_level=level) - sharp)
        for level in (sigma, "auto", *np.geomspace(0.004, 0.04, 7))
    )
    assert 20 * np.log10(min(single) / mapped) > 0.5


@pytest.mark.filterwarnings("ignore:The (best|search)")
def test_a_search_does_not_weaken_what_guards_against_the_error():
    image, kernel = field(1.2), psf.gaussian(1.25)
    tried = DeblurSearch(AutoDeblur()).fit(image, kernel).cv_results_["params"]
    assert min(one["nu"] for one in tried) > 0.99 * AutoDeblur().fit(image, kernel).nu_


@pytest.mark.costly
def test_haze_goes_under_a_psf_that_is_only_theory(rng):
    z, y, x = np.ogrid[-12:12, -24:24, -24:24]
    texture = 1 + 4 * ndimage.gaussian_filter(rng.standard_normal((24, 48, 48)), 1.5)
    sharp = 2000 * texture.clip(0) * ((z / 7) ** 2 + (y / 16) ** 2 + (x / 16) ** 2 < 1)
    true, assumed = (
        psf.widefield(na, 0.5, (0.4, 0.2), refractive_index=1.33, like=sharp) for na in (1.1, 1.2)
    )
    image = rng.poisson(100 + signal.fftconvolve(sharp, true, "same").clip(0))
    model = AutoDeblur().fit(image, assumed)
    assert (model.method_, model.n_iter_ < 80) == ("photometric", True)
    assert rms(model.restore() - 100 - sharp) < 0.7 * rms(image - 100 - sharp)


def test_a_noisier_edge_leaves_the_sky_and_digs_no_rings(rng):
    image, edge = field(1.5), np.pad(rng.normal(0, 30, (128, 8)), [(0, 0), (0, 120)])
    plain, edged = (deblur(one, psf.gaussian(1.5))[:, 20:] for one in (image, image + edge))
    assert np.median(edged) == pytest.approx(np.median(plain), abs=3)
    assert np.quantile(edged, 0.001) > np.quantile(plain, 0.001) - 10  # the sky's noise


def test_total_variation_keeps_the_light_of_stars():
    restored = deblur(field(1.5), psf.gaussian(1.5), method="tv")
    assert (restored - 100).sum() == pytest.approx(FLUXES.sum(), rel=0.1)
