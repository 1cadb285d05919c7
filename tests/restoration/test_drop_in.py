"""What holds for all three functions."""

import inspect

import numpy as np
import pytest
import skimage.restoration

from skdeblur import psf, restoration

CALLS = {
    "richardson_lucy": restoration.richardson_lucy,
    "wiener": lambda *args, **kwargs: restoration.wiener(*args, 0.1, **kwargs),
    "unsupervised_wiener": lambda *args, rng=0, **kwargs: restoration.unsupervised_wiener(
        *args, rng=rng, **kwargs
    )[0],
}
each_function = pytest.mark.parametrize("restore", CALLS.values(), ids=CALLS)


@pytest.mark.parametrize("name", CALLS)
def test_the_signature_is_scikit_images_with_two_extras(name):
    ours, theirs = (
        [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()]
        for function in (getattr(restoration, name), getattr(skimage.restoration, name))
    )
    assert ours[:-2] == theirs
    keyword = inspect.Parameter.KEYWORD_ONLY
    assert [entry[:2] for entry in ours[-2:]] == [("channel_axis", keyword), ("boundary", keyword)]


@each_function
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_a_channel_is_restored_as_it_would_be_alone(rng, restore, axis):
    image = rng.random((9, 10, 11))
    image.flags.writeable = False
    restored = restore(image, psf.box(3), channel_axis=axis)
    assert restored.shape == image.shape
    np.testing.assert_array_equal(restored.take(0, axis), restore(image.take(0, axis), psf.box(3)))


@each_function
def test_clipping_counts_warns_and_names_the_cure(rng, restore):
    counts = rng.poisson(1000, (20, 20)).astype(np.uint16)
    with pytest.warns(UserWarning, match="clip=False") as caught:
        assert restore(counts, psf.box(3)).max() == 1
    assert caught[0].filename == __file__
    assert restore(counts, psf.box(3), clip=False).mean() == pytest.approx(1000, rel=0.1)


@each_function
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic", "zero"])
def test_nan_warns_and_names_the_cure(rng, restore, bad, boundary):
    image = rng.random((20, 20))
    image[3, 4] = bad
    with pytest.warns(UserWarning, match=r"NaN.*skdeblur\.deblur"):
        assert np.isnan(restore(image, psf.box(3), boundary=boundary)).all()


@each_function
@pytest.mark.parametrize(
    ("shape", "kernel", "options", "message"),
    [
        ((8, 8, 3), np.ones((3, 3)), {}, "pass channel_axis"),
        ((8, 8, 3), np.ones((3, 3)), {"channel_axis": 3}, "channel_axis"),
        ((8, 8), np.zeros((3, 3)), {}, "all zeros"),
        ((8, 8), [[np.nan]], {}, "finite"),
        ((8, 0), [[1]], {}, "image is empty"),
        ((8, 8), [[1]], {"boundary": "edge"}, "boundary"),
    ],
)
def test_bad_input_is_named(restore, shape, kernel, options, message):
    with pytest.raises(ValueError, match=message):
        restore(np.ones(shape), kernel, **options)
