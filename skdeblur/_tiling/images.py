"""All the images of one call, where one of them is a Dask array."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs.batch import check_equal_channels, one_each
from .._model.blur import Blur, UnknownBlur
from .._model.calibration import Calibration
from .._model.noise_map import maps_of
from .._model.observation import Observation
from .._model.settings import Settings
from .._optimize import Result
from .._pipeline.drift import warn_of_drift
from .._pipeline.mosaic import estimated, on_samples, split, with_mosaic
from .._pipeline.solving import solve
from .._typing import Shape
from ..noise._sampling import spread_starts
from ..operators import Convolution, PerChannel
from .samples import calibrate_on, joined, sample, sample_for_psf
from .stack import LazyStack
from .tiles import restore_lazily

_IN_MEMORY = "Call the array's compute() first, if it fits in memory."
_MOST_LISTED = 16  # arrays of a list that are sampled; each costs a read


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(hasattr(item, "shape") for item in value)


def _refuse_what_needs_the_whole(blur: Blur, settings: Settings) -> None:
    if isinstance(blur.operator, PerChannel):
        raise TypeError(
            "A Dask array takes one psf for all channels; got one for each. Restore each channel "
            f"by itself, and join the results with dask.array.stack. {_IN_MEMORY}"
        )
    whole = {"psf": blur.operator} if not isinstance(blur.operator, Convolution | None) else {}
    for name, operator in (whole | settings.whole_image_values).items():
        raise TypeError(
            f"A Dask array is restored in tiles, so {name} must be the same for each of them; "
            f"got a {type(operator).__name__}, which is made for the whole image. {_IN_MEMORY}"
        )
    if settings.callback is not None:
        raise ValueError(
            f"callback does not work with a Dask array: each tile has its own steps. {_IN_MEMORY}"
        )


class LazyImages:
    """The counterpart of the engine's `Images`."""

    def __init__(self, X: Any, mask: Any, blur: Blur, settings: Settings, **header: Any) -> None:
        _refuse_what_needs_the_whole(blur, settings)
        self.is_list = _is_list(X)
        self.findings: list[str] = []
        arrays = X if self.is_list else [X]
        each_its_own = self.is_list and (_is_list(mask) or np.ndim(mask) > arrays[0].ndim)
        masks = one_each("mask", mask, len(arrays), each_its_own)
        maps = maps_of(settings, X, self.is_list, blur.ndim)
        layers = zip(arrays, masks, maps, strict=True)
        self.stacks = [LazyStack(*own, blur, settings, header) for own in layers]
        if self.stacks[0].kind is not None:
            settings = replace(settings, device=settings.device or "cuda")
        if maps[0] is not None:
            level = float(np.median([stack.sigma for stack in self.stacks]))
            settings = replace(settings, noise_level=level)
        check_equal_channels(stack.channels for stack in self.stacks)
        settings = with_mosaic(settings, [self.stacks[i].images for i in self._listed()], blur)
        for stack in self.stacks if settings.mosaic else ():
            stack.images = stack.images.apply(lambda layer: split(layer, blur.ndim))
            stack.space = stack.images.pixels.shape[-blur.ndim :]
        first = self.stacks[0]
        self.channels, self.count = first.channels, sum(math.prod(s.leading) for s in self.stacks)
        fits_one = first.stack.mask_fits_one and not _is_list(mask)
        self.common_mask = copy.copy(mask) if fits_one else None
        # A plain PSF fits tiles of any shape, and arrays of bounds travel with the pixels.
        self.blur = Blur(blur.psf.psf, blur.psf.boundary) if blur.operator else blur
        self.settings = (
            settings if first.images.lower is None else replace(settings, bounds=(0, None))
        )
        if first.images.background is not None:
            self.settings = replace(self.settings, background=None)
        if isinstance(blur, UnknownBlur):
            self.blur = estimated(self.parts_for_psf(), settings)
        self.full_blur, self.blur = self.blur, on_samples(self.blur, settings)

    def _listed(self) -> list[int]:
        return spread_starts(len(self.stacks), 1, min(len(self.stacks), _MOST_LISTED))

    def _place(self, number: int) -> Shape:
        """What the indices of the images of a stack begin with."""
        return (number,) * self.is_list

    def parts_for_psf(self) -> list[list[Observation]]:
        listed, ndim = [self.stacks[i].images for i in self._listed()], self.blur.ndim
        return [one for images in listed for one in sample_for_psf(images, ndim, 1 / len(listed))]

    def as_it_came(self, only_image: Any) -> Any:
        return only_image.reshape(self.stacks[0].stack.given_shape)

    def read_samples(self) -> list[Observation]:
        """As in memory, only the first image must have a good pixel, since `fit` restores it."""
        parts = []
        for i in self._listed():
            parts += sample(self.stacks[i].images, self.blur.ndim, self._place(i), skips_empty=True)
        return parts or self._sample_first()

    def _sample_first(self) -> list[Observation]:
        first = (0,) * len(self.stacks[0].leading)
        return sample(self.stacks[0].images.cut(first), self.blur.ndim, self._place(0) + first)

    def calibrate(self) -> Calibration:
        self.samples = self.read_samples()
        return calibrate_on(self.samples, self.stacks[0].space, self.blur, self.settings)

    def warn_of_drift(self, fitted: Calibration) -> None:
        warn_of_drift([joined(self._sample_first(), 1)], self.blur, fitted, self.settings)

    def restore(self, calibration: Calibration | None, return_result: bool = False) -> Any:
        if return_result:
            raise ValueError(
                "return_result does not work with a Dask array: each tile has its own. "
                + _IN_MEMORY
            )
        return self._assemble(self._restore([stack.images for stack in self.stacks], calibration))

    def fit(self, calibration: Calibration, restore_all: bool) -> tuple[Result, Any]:
        """After `calibrate`: the result for the first image, and all images if they are wanted."""
        first = self.stacks[0]
        head = first.images.cut((slice(1),) * len(first.leading))
        wanted = [stack.images for stack in self.stacks] if restore_all else [head]
        restored = self._restore(wanted, calibration)
        # The result's figures are those of a sample, since nothing else is solved yet.
        typical = max(self.samples, key=lambda part: part.good_share())
        blur = self.blur if typical.space == first.space else self.blur.for_parts()
        result = solve(typical, blur, replace(calibration, checks_results=False), self.settings)
        image = first.first_image(restored[0])
        result = replace(result, image=image, mask=None, psf=self.full_blur.psf)
        return result, self._assemble(restored) if restore_all else None

    def _restore(self, stacks: list[Observation], calibration: Calibration | None) -> list[Any]:
        restored = []
        for number, images in enumerate(stacks):
            place = self._place(number)
            array, findings = restore_lazily(images, self.blur, calibration, self.settings, place)
            restored.append(array)
            self.findings += findings
        return restored

    def _assemble(self, restored: list[Any]) -> Any:
        arrays = [stack.assemble(one) for stack, one in zip(self.stacks, restored, strict=True)]
        return arrays if self.is_list else arrays[0]
