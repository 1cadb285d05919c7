"""What a search has in memory: all the images, or a sample of a Dask array."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._estimators.arguments import check_target, read_originals
from .._inputs.batch import Stack
from .._model.observation import Observation
from .._pipeline import driver
from .._pipeline.mosaic import split
from .._pipeline.reading import Images
from .._pipeline.scoring import peak_of


@dataclass(frozen=True)
class Pictures:
    images: Images
    observations: list[Observation]
    #: One for each observation, or none.
    originals: list[Observation]

    @property
    def are_parts(self) -> bool:
        """Whether they are parts of images, so that the scene goes on beyond each."""
        return self.observations[0].space != self.images.space

    @cached_property
    def peaks(self) -> list[float]:
        peaks = [peak_of(one) for one in self.originals]
        return [max(peaks)] * len(peaks) if self.are_parts else peaks

    def stack_of(self, index: int) -> Stack:
        batch = self.images.batch
        return batch.stacks[0] if self.images.is_lazy else batch.entries[index][0]


def pictures_of(images: Images, X: Any, y: Any) -> Pictures:
    """The parts that `fit` calibrates on, so that a setting means the same in both."""
    if not check_target(X, y, images.blur):
        return Pictures(images, images.samples, [])
    if not images.is_lazy:
        originals = [Observation(*one) for one in read_originals(X, y, images).pictures]  # type: ignore[union-attr]
        if images.settings.mosaic:
            originals = [one.apply(lambda x: split(x, images.blur.ndim)) for one in originals]
        return Pictures(images, images.observations, originals)
    from .._inputs.lazy import as_dask  # Dask is optional

    y = [as_dask("y", one) for one in y] if images.batch.is_list else as_dask("y", y)
    sharp = driver.read(y, images.full_blur, images.settings).stacks
    # Where parts lie depends on the data, so the originals go along as a layer of it.
    layers = (s.pixels if s.mask is None else np.where(s.mask, s.pixels, np.nan) for s in sharp)
    both = [replace(one, pattern=layer) for one, layer in zip(images.stacks, layers, strict=True)]
    parts = replace(images, stacks=both).samples
    parts = [part for part in parts if np.isfinite(part.pattern).any()] or parts
    originals = [Observation(part.pattern) for part in parts]
    return Pictures(images, [replace(part, pattern=None) for part in parts], originals)
