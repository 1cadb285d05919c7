"""What a search has in memory: all the images, or a sample of a Dask array."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._estimators.arguments import check_target, read_originals
from .._estimators.function import read_images
from .._model.blur import Blur
from .._model.observation import Observation
from .._model.settings import Settings
from .._optimize import Watch
from .._pipeline.images import Images, callback_watch
from .._pipeline.mosaic import split
from .._pipeline.scoring import peak_of
from .._typing import Array


class Pictures:
    """The images of `X`, each with its original if `y` holds those."""

    def __init__(self, X: Any, y: Any, mask: Any, blur: Blur, settings: Settings) -> None:
        self.images = images = read_images(X, mask, blur, settings)
        if isinstance(images, Images):
            sharp = read_originals(X, y, images)
            self.observations = images.observations
            self.originals = [Observation(*one) for one in sharp.pictures] if sharp else []
            if images.settings.mosaic:
                self.originals = [o.apply(lambda x: split(x, blur.ndim)) for o in self.originals]
            self._stacks = [stack for stack, _ in images.entries]
        else:
            self._read_sample(y if check_target(X, y, images.blur) else None)
        #: Whether they are parts of images, so that the scene goes on beyond each.
        is_lazy = not isinstance(images, Images)
        self.are_parts = is_lazy and self.observations[0].space != images.stacks[0].space
        self.peaks = [peak_of(one) for one in self.originals]
        if self.are_parts and self.peaks:
            self.peaks = [max(self.peaks)] * len(self.peaks)

    def _read_sample(self, y: Any) -> None:
        """The parts that `fit` calibrates on, so that a setting means the same in both."""
        images = self.images
        if y is not None:
            y = list(y) if images.is_list else np.stack(y) if isinstance(y, list | tuple) else y
            sharp = type(images)(y, None, images.full_blur, images.settings)
            # Where parts lie depends on the data, so the originals go along as a layer of it.
            for stack, other in zip(images.stacks, sharp.stacks, strict=True):
                pixels, good = other.images.pixels, other.images.mask
                layer = pixels if good is None else np.where(good, pixels, np.nan)
                stack.images = replace(stack.images, pattern=layer)
        parts = images.read_samples()
        if y is not None:
            known = [part for part in parts if np.isfinite(part.pattern).any()]
            parts = known or parts
        self.observations = [replace(part, pattern=None) for part in parts]
        self.originals = [] if y is None else [Observation(part.pattern) for part in parts]
        self._stacks = images.stacks[:1] * len(parts)

    def watch(self, index: int, settings: Settings) -> Watch | None:
        stack, mosaic = self._stacks[index], self.images.settings.mosaic
        return callback_watch(replace(settings, mosaic=mosaic), stack)

    def in_range(self, index: int, restored: Array) -> Array:
        limits = self._stacks[index].range
        return restored if limits is None else restored.clip(*limits)
