"""Scorers for ``scoring=`` in scikit-learn's searches."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from skimage.metrics import structural_similarity
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.validation import check_is_fitted

from .._checks import show
from .._estimators.base import Deblurrer, settings_of
from .._inputs.batch import Batch
from .._model import Blur
from .._pipeline.psf import restored_layout
from .._pipeline.scoring import Measure, mean_quality, psnr
from .._typing import Array

Scorer = TypeVar("Scorer", bound=Callable[..., float])

_SSIM_WINDOW = 7  # scikit-image's default


def _asks_for_mask(scorer: Scorer) -> Scorer:
    """Have scikit-learn's metadata routing pass `mask` and `region` to a scorer."""

    def get_metadata_routing() -> MetadataRequest:
        request = MetadataRequest(owner=scorer.__name__)
        request.score.add_request(param="mask", alias=True)
        request.score.add_request(param="region", alias=True)
        return request

    scorer.get_metadata_routing = get_metadata_routing  # type: ignore[attr-defined]
    return scorer


def _unwrap(estimator: Any) -> tuple[list[Any], Deblurrer, list[Any]]:
    """The steps before the first deblurring one, that step, and those after it."""

    def steps(part: Any) -> list[Any]:
        part = getattr(part, "best_estimator_", part)
        if isinstance(part, Pipeline):
            return [inner for _, step in part.steps for inner in steps(step)]
        return [] if part is None or isinstance(part, str) else [part]

    found = steps(estimator)
    for place, step in enumerate(found):
        if isinstance(step, Deblurrer):
            check_is_fitted(step)
            return found[:place], step, found[place + 1 :]
    wanted = "an estimator of skdeblur, or a pipeline or fitted search that holds one"
    raise TypeError(f"estimator must be {wanted}; got {show(estimator)}.")


def _through(steps: list[Any], X: Any) -> Any:
    for step in steps:
        X = step.transform(X)
    return X


def _against_originals(measure: Measure, estimator: Any, X: Any, y: Any, **marks: Any) -> float:
    if y is None:
        raise ValueError("y is missing: pass the sharp originals, or use no_reference_scorer.")
    before, model, after = _unwrap(estimator)
    output = _through(after, model.transform(_through(before, X), **marks))
    layout = restored_layout(Blur(model.psf_, model.boundary), settings_of(model))
    return mean_quality(measure, Batch(output, None, layout), Batch(y, None, layout, "y"))


def _ssim(restored: Array, sharp: Array, good: Array) -> float:
    # An axis too short for a window counts as one of channels.
    short = [axis for axis, size in enumerate(sharp.shape) if axis == 0 or size < 3]
    space = [size for axis, size in enumerate(sharp.shape) if axis not in short]
    if not space:
        raise ValueError(f"SSIM needs images at least 3 pixels long; got {sharp.shape[1:]}.")
    restored, sharp, good = (
        np.moveaxis(array, short, range(len(short))).reshape(-1, *space)
        for array in (restored, sharp, good)
    )
    window = min(_SSIM_WINDOW, (min(space) - 1) | 1)
    _, local = structural_similarity(
        sharp, restored, win_size=window, data_range=1.0, channel_axis=0, full=True
    )
    inner = (slice(None), *(slice(window // 2, size - window // 2) for size in space))
    return float(np.mean(local[inner], where=good[inner]))


@_asks_for_mask
def psnr_scorer(
    estimator: Any, X: Any, y: Any = None, *, mask: Any = None, region: Any = None
) -> float:
    """Mean PSNR in dB against the originals, as an estimator's ``score(X, y)`` gives it.

    An image's peak is the largest magnitude in its original, or 1 if that is all zeros. No image
    gets more than 120 dB.

    Parameters
    ----------
    estimator : estimator
        A fitted estimator of skdeblur, or a pipeline of transformers or a search that holds one.
    X : array_like or list of ndarray
        Blurred images.
    y : array_like or list of ndarray
        Their originals, in the units of the output. NaN and masked pixels are left out.
    mask, region : array_like of bool, optional
        True where a pixel of `X` is good, and where the blur is.

    Returns
    -------
    float
        Higher is better.

    Examples
    --------
    >>> from skdeblur import Wiener, datasets, psf
    >>> from skdeblur.model_selection import psnr_scorer
    >>> sharp = datasets.geometric(64)
    >>> blurred = datasets.blur(sharp, psf.box(3), noise_level=2, rng=0)
    >>> psnr_scorer(Wiener(psf.box(3)).fit(blurred), blurred, sharp) > 25
    True
    """
    return _against_originals(psnr, estimator, X, y, mask=mask, region=region)


@_asks_for_mask
def ssim_scorer(
    estimator: Any, X: Any, y: Any = None, *, mask: Any = None, region: Any = None
) -> float:
    """Mean structural similarity to the originals.

    This is :func:`skimage.metrics.structural_similarity`, with the peak of `psnr_scorer` as the
    data range, and a smaller window for images under 7 pixels.

    Parameters
    ----------
    estimator, X, y, mask, region
        As in `psnr_scorer`.

    Returns
    -------
    float
        1 for a perfect restoration.

    Examples
    --------
    >>> from skdeblur import TotalVariation, datasets, psf
    >>> from skdeblur.model_selection import ssim_scorer
    >>> sharp = datasets.geometric(64)
    >>> blurred = datasets.blur(sharp, psf.box(3), noise_level=2, rng=0)
    >>> ssim_scorer(TotalVariation(psf.box(3)).fit(blurred), blurred, sharp) > 0.9
    True
    """
    return _against_originals(_ssim, estimator, X, y, mask=mask, region=region)


@_asks_for_mask
def no_reference_scorer(
    estimator: Any, X: Any, y: Any = None, *, mask: Any = None, region: Any = None
) -> float:
    """The score that needs no original, as an estimator's ``score(X)`` gives it.

    It is the PSNR in dB with which the result, blurred again, would predict a second exposure. It
    ranks candidates on the same images, and is no estimate of the PSNR of the result itself.

    Parameters
    ----------
    estimator, X, y, mask, region
        As in `psnr_scorer`, but `y` is ignored, and steps after the deblurring one are not run.

    Returns
    -------
    float
        Higher is better.

    Examples
    --------
    >>> from skdeblur import Wiener, datasets, psf
    >>> from skdeblur.model_selection import no_reference_scorer
    >>> blurred = datasets.blur(datasets.geometric(64), psf.box(3), noise_level=2, rng=0)
    >>> good, bad = (Wiener(psf.box(3), nu=nu).fit(blurred) for nu in ("auto", 10))
    >>> no_reference_scorer(good, blurred) > no_reference_scorer(bad, blurred)
    True
    """
    before, model, _ = _unwrap(estimator)
    return model.score(_through(before, X), mask=mask, region=region)
