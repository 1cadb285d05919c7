"""What an estimator's `fit` and `restore` do when they are given Dask arrays."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._estimators.arguments import check_target
from .._estimators.base import Deblurrer
from .._estimators.blur import Blur
from .._estimators.drift import warn_of_drift
from .._input.batch import Batch, Layout, check_equal_channels, one_mask_each
from ..noise._sampling import spread_starts
from ..operators import Convolution
from .layers import joined
from .samples import sample
from .solving import bare, solve
from .stack import LazyStack
from .tiles import restore_lazily

_IN_MEMORY = "Call the array's compute() first, if it fits in memory."
_MOST_LISTED = 16


def restore(model: Deblurrer, X: Any, psf: Any, mask: Any, return_result: bool) -> Any:
    if return_result:
        raise ValueError(
            f"return_result does not work with a Dask array: each tile has its own. {_IN_MEMORY}"
        )
    calibration = None
    if psf is None and model.__sklearn_is_fitted__():
        calibration, blur = model._calibration, Blur(model.psf_, model.boundary)
        mask = model.mask_ if mask is None else mask
    else:
        blur = model._checked_blur(model.psf if psf is None else psf, X)
    stacks, blur = _read(model, X, mask, blur)
    if calibration is not None:
        _compare_with_fit(model, stacks, blur)
    return _like(
        X, [s.assemble(restore_lazily(model, s.layers, blur, calibration)) for s in stacks]
    )


def fit(model: Deblurrer, X: Any, y: Any, mask: Any, given: Blur, restore_all: bool) -> Any:
    stacks, blur = _read(model, X, mask, given)
    check_target(X, y, given)
    listed = spread_starts(len(stacks), 1, min(len(stacks), _MOST_LISTED))
    samples = [part for index in listed for part in sample(stacks[index].layers, blur.ndim)]
    calibration = model._calibrate([part.picture for part in samples], blur)
    first = stacks[0]
    head = first.layers.cut((slice(1),) * len(first.leading))
    wanted = [stack.layers for stack in stacks] if restore_all else [head]
    restored = [restore_lazily(model, images, blur, calibration) for images in wanted]
    # The figures of `result_` are those of a sample, since nothing else is solved yet.
    typical = max(samples, key=lambda part: part.good_share)
    inside = blur if typical.values.shape[1:] == first.space else Blur(blur.psf, "unknown")
    result = solve(bare(model, calibration), typical, inside, calibration, quiet=True)

    model._record(given, calibration)
    model.mask_ = copy.copy(mask) if first.stack.mask_fits_one and not _is_list(mask) else None
    model._n_images = sum(math.prod(stack.leading) for stack in stacks)
    model.n_iter_ = result.n_iter
    model.result_ = replace(result, image=first.first_image(restored[0]))
    model._fitted_shape = first.stack.given_shape if model._n_images == 1 else None
    if not restore_all:
        return None
    return _like(X, [stack.assemble(one) for stack, one in zip(stacks, restored, strict=True)])


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(hasattr(item, "shape") for item in value)


def _like(X: Any, arrays: list[Any]) -> Any:
    return arrays if _is_list(X) else arrays[0]


def _read(model: Deblurrer, X: Any, mask: Any, blur: Blur) -> tuple[list[LazyStack], Blur]:
    """The images, and the blur as a plain PSF, which fits tiles of any shape."""
    penalty = getattr(model, "penalty", "")
    own = {
        "psf": None if isinstance(blur.operator, Convolution) else blur.operator,
        "penalty": None if isinstance(penalty, str) else penalty,
    }
    for name, operator in own.items():
        if operator is not None:
            raise TypeError(
                f"A Dask array is restored in tiles, so {name} must be the same for each of them; "
                f"got a {type(operator).__name__}, which is made for the whole image. {_IN_MEMORY}"
            )
    if model.callback is not None:
        raise ValueError(
            f"callback does not work with a Dask array: each tile has its own steps. {_IN_MEMORY}"
        )
    arrays = X if _is_list(X) else [X]
    each_its_own = _is_list(X) and (_is_list(mask) or np.ndim(mask) > arrays[0].ndim)
    masks = one_mask_each(mask, len(arrays), each_its_own)
    stacks = [LazyStack(*pair, model, blur) for pair in zip(arrays, masks, strict=True)]
    check_equal_channels(stack.channels for stack in stacks)
    return stacks, Blur(blur.psf.psf, blur.psf.boundary) if blur.operator else blur


def _compare_with_fit(model: Deblurrer, stacks: list[LazyStack], blur: Blur) -> None:
    first = stacks[0]
    model._check_fitted_channels(first.channels)
    if isinstance(model.noise_level, str):
        mosaic = joined(sample(first.layers.cut((0,) * len(first.leading)), blur.ndim), 1)
        batch = Batch(mosaic.values, mosaic.mask, Layout(blur.ndim, channel_axis=0))
        warn_of_drift(model, batch, blur, model._calibration)
