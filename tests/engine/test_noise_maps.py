"""``noise_level`` as an array: how it reaches the engine."""

import pickle
from functools import partial

import numpy as np
import pytest
from sklearn.base import clone

import skdeblur
from skdeblur import TotalVariation, Wiener, datasets, psf
from skdeblur._methods.registry import method_named
from skdeblur._pipeline import driver
from skdeblur.model_selection import DeblurSearch

KERNEL = psf.gaussian(1.2)
SIGMA = np.tile(np.linspace(1, 5, 48), (48, 1))
TYPICAL = 1 / np.mean(1 / SIGMA)
CLEAN = datasets.blur(datasets.geometric(48), KERNEL, noise_level=0)
IMAGE = CLEAN + SIGMA * np.random.default_rng(0).standard_normal(SIGMA.shape)


def read(X, mask=None, **params):
    settings = method_named("wiener").settings(**params)
    return driver.read(X, KERNEL, settings, mask)


@pytest.mark.parametrize("hole", [np.nan, np.inf, 0])
def test_a_hole_in_the_map_masks_the_pixel(hole):
    sigma = SIGMA.copy()
    sigma[3, 4] = hole
    images = read(IMAGE, noise_level=sigma)
    (one,) = images.observations
    assert np.argwhere(~one.mask).tolist() == [[0, 3, 4]]
    assert one.noise_map[0, 3, 4] == images.settings.noise_level == pytest.approx(TYPICAL, abs=0.1)
    assert np.array_equal(one.noise_map[0, 4:], SIGMA[4:])
    assert np.array_equal(sigma[3, 4], hole, equal_nan=True)


def test_the_level_is_that_of_the_good_pixels():
    assert read(IMAGE, SIGMA < 2, noise_level=SIGMA).settings.noise_level < 1.6


def test_a_map_is_laid_out_like_a_mask():
    colour = np.stack([IMAGE] * 4, -1)
    (one,) = read(colour, noise_level=SIGMA, channel_axis=-1, alpha=True).observations
    assert one.noise_map.shape == one.pixels.shape == (3, 48, 48)
    flat = read(np.stack([IMAGE.ravel()] * 2), noise_level=SIGMA.ravel(), image_shape=(48, 48))
    assert np.array_equal(flat.observations[1].noise_map[0], SIGMA)
    listed = read([IMAGE, IMAGE[:30]], noise_level=[SIGMA, 2 * SIGMA[:30]])
    assert np.array_equal(listed.observations[1].noise_map[0], 2 * SIGMA[:30])


def test_each_image_has_the_level_of_its_own_map():
    maps = np.stack([SIGMA, 4 * SIGMA])
    results = skdeblur.deblur(
        np.stack([IMAGE, 4 * IMAGE]), KERNEL, method="wiener", noise_level=maps, return_result=True
    )
    assert [one.noise_level for one in results] == pytest.approx([TYPICAL, 4 * TYPICAL], rel=0.05)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("sigma", "words"),
    [
        (SIGMA[:5], r"noise_level must have the shape of one image, \(48, 48\).*\(5, 48\)"),
        (-SIGMA, "noise_level .* never negative; got values down to -5"),
        (0 * SIGMA, "noise_level masks every pixel"),
        (SIGMA * 1j, "noise_level must be an array of real numbers"),
    ],
)
def test_a_wrong_map_is_refused_by_name(sigma, words, lazy):
    wrap = pytest.importorskip("dask.array").from_array if lazy else np.asarray
    with pytest.raises(ValueError, match=words):
        skdeblur.deblur(wrap(IMAGE), KERNEL, noise_level=wrap(sigma))


def test_an_estimator_keeps_its_map():
    model = clone(Wiener(KERNEL, noise_level=SIGMA)).fit(IMAGE)
    stored = pickle.loads(pickle.dumps(model))
    assert np.array_equal(stored.get_params()["noise_level"], SIGMA)
    assert stored.noise_level_ == pytest.approx(TYPICAL, rel=0.02)
    assert np.array_equal(stored.transform(np.stack([IMAGE] * 2))[1], model.restore())
    assert np.isfinite(stored.score(IMAGE))


@pytest.mark.filterwarnings("ignore:The (best|search)")
@pytest.mark.parametrize("grid", [{"nu": [1e-4, 1e-3]}, {"noise_level": ["auto", 9, 2 * SIGMA]}])
def test_a_search_takes_a_map(grid):
    search = DeblurSearch(TotalVariation(KERNEL, noise_level=SIGMA), grid).fit(IMAGE)
    assert len(set(search.cv_results_["mean_test_score"])) == len(*grid.values())


@pytest.mark.parametrize("lazy_map", [False, True])
def test_a_dask_array_takes_a_map(lazy_map):
    da = pytest.importorskip("dask.array")
    stack, sigma = np.stack([IMAGE, 4 * IMAGE]), np.stack([SIGMA, 4 * SIGMA])
    stack[0, 5, 5], sigma[0, 5, 5] = 1e6, np.inf
    expected = skdeblur.deblur(stack, KERNEL, method="wiener", noise_level=sigma)
    given = da.from_array(sigma, 20) if lazy_map else sigma
    lazy = skdeblur.deblur(da.from_array(stack, 24), KERNEL, method="wiener", noise_level=given)
    assert np.allclose(lazy.compute(), expected, atol=1e-3)


def test_a_mask_is_no_map():
    with pytest.raises(TypeError, match=r"noise_level .* got booleans"):
        read(IMAGE, noise_level=SIGMA < 3)


@pytest.mark.parametrize("other", [None, 2.0])
def test_a_list_needs_a_map_for_each_image(other):
    with pytest.raises((TypeError, ValueError), match="noise_level must"):
        read([IMAGE, IMAGE], noise_level=[SIGMA, other])


def test_a_lazy_stack_takes_a_list_of_maps():
    da = pytest.importorskip("dask.array")
    stack, maps = np.stack([IMAGE, 4 * IMAGE]), [SIGMA, 4 * SIGMA]
    restore = partial(skdeblur.deblur, psf=KERNEL, method="wiener")
    lazy = restore(da.from_array(stack), noise_level=list(map(da.from_array, maps)))
    assert np.allclose(lazy.compute(), restore(stack, noise_level=maps))


def test_a_channel_with_its_own_psf_has_the_level_of_its_own_map():
    colour, maps = np.stack([IMAGE, 9 * IMAGE], -1), np.stack([SIGMA, 9 * SIGMA], -1)
    both = skdeblur.deblur(colour, [KERNEL] * 2, method="wiener", noise_level=maps, channel_axis=-1)
    alone = skdeblur.deblur(IMAGE, KERNEL, method="wiener", noise_level=SIGMA)
    assert np.allclose(both[..., 0], alone)
