"""The scorers, against scikit-image's measures."""

import numpy as np
import pytest
from skimage import data
from skimage.metrics import structural_similarity
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skdeblur import Wiener, datasets, psf
from skdeblur.model_selection import DeblurSearch, no_reference_scorer, psnr_scorer, ssim_scorer

KERNEL = psf.disk(2)
SHARP = np.stack([data.astronaut()[r : r + 48, 200:240] for r in (40, 90)]).astype(float)
BLURRED = datasets.blur(SHARP, KERNEL, noise_level=2, channel_axis=-1, rng=0)
SCORERS = {"psnr": psnr_scorer, "ssim": ssim_scorer, "none": no_reference_scorer}


def wiener(**params):
    return Wiener(KERNEL, channel_axis=-1, noise_level=2, **params)


def test_they_agree_with_score_and_scikit_image():
    model = wiener().fit(BLURRED)
    assert psnr_scorer(model, BLURRED, SHARP) == model.score(BLURRED, SHARP)
    assert no_reference_scorer(model, BLURRED, SHARP) == model.score(BLURRED)
    expected = [
        structural_similarity(a, b, data_range=a.max(), channel_axis=-1)
        for a, b in zip(SHARP, model.transform(BLURRED), strict=True)
    ]
    assert ssim_scorer(model, BLURRED, SHARP) == pytest.approx(np.mean(expected))


@pytest.mark.parametrize("shape", [(1, 40), (4, 6), (5, 5)])
def test_ssim_of_small_images(shape, rng):
    image = rng.random(shape)
    model = Wiener(KERNEL).fit(image)
    assert ssim_scorer(model, image, model.restore()) == pytest.approx(1)
    assert ssim_scorer(model, image, image) < 0.99


@pytest.mark.parametrize("scorer", SCORERS.values())
def test_they_see_through_pipelines_searches_and_flat_rows(scorer):
    expected = scorer(wiener().fit(BLURRED), BLURRED, SHARP)
    search = DeblurSearch(wiener(), {"tau": [1.0]})
    pipeline = make_pipeline(FunctionTransformer(np.negative), search, "passthrough")
    assert scorer(pipeline.fit(-BLURRED), -BLURRED, SHARP) == expected
    X, y = BLURRED.reshape(2, -1), SHARP.reshape(2, -1)
    assert scorer(wiener(image_shape=SHARP.shape[1:]).fit(X), X, y) == expected


def test_several_at_once():
    scores = cross_validate(wiener(), BLURRED, SHARP, cv=2, scoring=SCORERS, error_score="raise")
    assert (scores["test_ssim"] > 0.7).all()
    assert (scores["test_none"] > scores["test_psnr"]).all()


@pytest.mark.parametrize(
    ("y", "message"),
    [(None, "no_reference_scorer"), (SHARP[:1], "each of the 2"), (SHARP[:, 1:], "restored shape")],
)
def test_wrong_originals_are_refused(y, message):
    with pytest.raises(ValueError, match=message):
        ssim_scorer(wiener().fit(BLURRED), BLURRED, y)


def test_another_kind_of_estimator_is_refused():
    with pytest.raises(TypeError, match="estimator must be an estimator of skdeblur"):
        psnr_scorer(FunctionTransformer(), BLURRED, SHARP)
