"""Where images enter and leave: any layout becomes pictures of (channels, *space), and back."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import skimage  # its parts load when they are used

from .._backend.devices import device_of
from .._checks import as_real_array, show
from .._messages import coded
from .._typing import Array, Shape


@dataclass(frozen=True)
class Layout:
    """How to read an array. `ndim` counts the spatial axes."""

    ndim: int
    channel_axis: int | None = None
    alpha: bool = False
    image_shape: Shape | None = None
    preserve_range: bool = True


def looks_like_colour(shape: Shape, ndim: int) -> bool:
    return ndim == 2 and len(shape) > 2 and shape[-1] in (3, 4)


def is_image_list(X: Any, ndim: int) -> bool:
    """Whether `X` lists whole images, rather than spelling out one array."""
    return (
        isinstance(X, list | tuple)
        and len(X) > 0
        and all(len(getattr(item, "shape", ())) >= ndim for item in X)
    )


def has_lazy(X: Any) -> bool:
    """Whether `X` is a Dask array, or lists one. Whoever holds one has imported its module."""
    kind = getattr(sys.modules.get("dask.array"), "Array", ())
    return any(isinstance(array, kind) for array in (X if isinstance(X, list | tuple) else [X]))


def in_memory(X: Any) -> Any:
    """`X` with its Dask arrays computed."""
    return sys.modules["dask"].compute(X)[0] if has_lazy(X) else X


def as_mask(mask: Any, name: str = "mask") -> Array:
    array = as_real_array(name, mask)
    if array.dtype != bool and not np.isin(array, (0, 1, 255)).all():
        meaning = "a pixel is good" if name == "mask" else "the blur is"
        came = f"{show(array)} with values from {array.min():g} to {array.max():g}"
        raise ValueError(f"{name} must be boolean, True where {meaning}; got {came}.")
    return array.astype(bool, copy=False)


def as_floats(integers: Any) -> Array:
    """Within [0, 1] or [-1, 1], as scikit-image converts them."""
    if has_lazy(integers):
        return integers.map_blocks(as_floats, dtype=np.float32)
    native = integers.astype(integers.dtype.newbyteorder("="), copy=False)
    return skimage.util.img_as_float32(native)


class Stack:
    """One array of images, checked, and viewed as `values` of (*leading, channels, *space)."""

    def __init__(self, X: Any, mask: Any, layout: Layout, name: str, place: Shape) -> None:
        #: `place` holds the array's index if it is one of a list. Errors put it before an image's.
        self.layout, self.name, self.place = layout, name, place
        array, unmasked = self._read(X)
        self.given_shape, self.given_dtype, self.device = array.shape, array.dtype, device_of(X)
        #: An empty array of the library that the images came in.
        self.own_kind = self.as_own_kind(np.empty(0, np.float32))
        #: The range that the result is kept in, if integers were converted.
        self.range: tuple[float, float] | None = None
        if not layout.preserve_range and array.dtype.kind != "f":
            self.range = (-1.0 if array.dtype.kind == "i" else 0.0, 1.0)
            array = as_floats(array)
        self.shape = self._unflattened(array.shape)
        self._find_axes()
        self.values = self.channels_first(array.reshape(self.shape))
        self.count = math.prod(self.leading)
        #: Which channels are restored, and how many: alpha is not.
        self.restored_channels = slice(-1 if layout.alpha else None)
        self.channels = self.values.shape[len(self.leading)] - layout.alpha
        self._one_image = self.image_like(self.values[(0,) * len(self.leading)]).shape
        #: The caller's mask, if it is that of one image and so can serve other calls.
        self.common_mask, self.good = self.marks("mask", mask)
        if unmasked is not None:
            unmasked = self.channels_first(unmasked.reshape(self.shape))
            self.good = unmasked if self.good is None else self.good & unmasked

    def _read(self, X: Any) -> tuple[Array, Array | None]:
        """The values and, for a masked array, where they are not masked."""
        if hasattr(X, "toarray"):
            problem = "must be a dense array; got a sparse one. Use its toarray()."
            raise TypeError(f"{self.name} {problem}")
        return as_real_array(self.name, X), ~np.ma.getmaskarray(X) if np.ma.is_masked(X) else None

    def marks(self, name: str, given: Any) -> tuple[Any, Any]:
        """A mask or a region: as it came if it is that of one image, and viewed like `values`."""
        if given is None:
            return None, None
        given = self._read_mask(given, name)
        shape = self.layout.image_shape if self._is_flat_image(given) else given.shape
        return given if shape in (self.space, self._one_image) else None, self.spread(name, given)

    def _read_mask(self, mask: Any, name: str) -> Array:
        return as_mask(mask, name)

    def without_alpha(self, layer: Any) -> Any:
        """The restored channels of an array like `values`. None stays None."""
        index = (*[slice(None)] * len(self.leading), self.restored_channels)
        return None if layer is None else layer[index]

    def _unflattened(self, shape: Shape) -> Shape:
        if (image_shape := self.layout.image_shape) is None:
            return shape
        if len(shape) > 2 or shape[-1] != math.prod(image_shape):
            wanted = f"{self.name} must have rows of {math.prod(image_shape)} values"
            raise ValueError(f"With image_shape={image_shape}, {wanted}; got shape {shape}.")
        return (*shape[:-1], *image_shape)

    def _find_axes(self) -> None:
        layout, shape, axis = self.layout, self.shape, self.layout.channel_axis
        rows = len(self.given_shape) - 1 if layout.image_shape is not None else 0
        own, rank = shape[rows:], len(shape) - rows
        if axis is None and looks_like_colour(own, layout.ndim):
            fact = f"{self.name} has shape {shape}, which looks like colour."
            advice = f"Pass channel_axis=-1. If these are grey images {shape[-1]} pixels wide, "
            advice += "pass them as a list of arrays. Grey and colour images need separate calls."
            raise coded(ValueError, "looks_like_colour", fact, advice, shape=shape)
        if axis is None and layout.alpha:
            raise ValueError("alpha=True needs a channel_axis, such as -1; got channel_axis=None.")
        if rank < layout.ndim + (axis is not None):
            axes = f"{layout.ndim} axes{'' if axis is None else ' and one for channel_axis'}"
            fact = f"{self.name} must have at least the PSF's {axes}; got shape {own}."
            raise coded(ValueError, "too_few_axes", fact, shape=own)
        if axis is not None and not -rank <= axis < rank:
            fact = f"channel_axis must be from {-rank} to {rank - 1} for shape {own}; got {axis}."
            raise coded(ValueError, "channel_axis_out_of_range", fact, shape=own)
        self.axis = None if axis is None else rows + int(axis) % rank
        if self.axis is not None and layout.alpha and shape[self.axis] < 2:
            fact = f"alpha=True needs at least 2 channels; got shape {shape}."
            raise coded(ValueError, "alpha_without_colour", fact, shape=shape)
        others = [size for i, size in enumerate(shape) if i != self.axis]
        self.leading, self.space = tuple(others[: -layout.ndim]), tuple(others[-layout.ndim :])
        #: Where the channels lie in a single image.
        self.image_axis = None if self.axis is None else max(self.axis - len(self.leading), 0)

    def channels_first(self, array: Array) -> Array:
        if self.axis is None:
            return np.expand_dims(array, len(self.leading))
        return np.moveaxis(array, self.axis, len(self.leading))

    def _is_flat_image(self, layer: Array) -> bool:
        return self.layout.image_shape is not None and layer.shape == self.given_shape[-1:]

    def spread(self, name: str, layer: Array) -> Array:
        """View an array with a value for each pixel, of one image or of all, like `values`."""
        if self._is_flat_image(layer):
            layer = layer.reshape(self.layout.image_shape or ())
        if layer.shape in (self.shape, self.given_shape):
            layer = self.channels_first(layer.reshape(self.shape))
        elif layer.shape == self._one_image:
            layer = self.picture_like(layer)
        elif layer.shape in (self.space, self.leading + self.space):
            layer = np.expand_dims(layer, -self.layout.ndim - 1)
        else:
            wanted = f"one image, {self.space}, or of {self.name}, {self.given_shape}"
            fact = f"{name} must have the shape of {wanted}; got {layer.shape}."
            raise coded(ValueError, "map_shape", fact, name=name, shape=self.given_shape)
        return np.broadcast_to(layer, self.values.shape)

    def picture_like(self, image: Array) -> Array:
        """View an array in the layout of one image as (channels, *space)."""
        return image[None] if self.image_axis is None else np.moveaxis(image, self.image_axis, 0)

    def image_like(self, picture: Array) -> Array:
        """The reverse of `picture_like`."""
        if self.image_axis is None:
            return picture[0]
        # Counted from the end, since a scene may have fewer axes than its data.
        return np.moveaxis(picture, 0, max(self.image_axis - len(self.space) - 1, -picture.ndim))

    def finish(self, index: Shape, restored: Array) -> Array:
        """Give the restored picture at `index` its alpha channel and the layout of one image."""
        if self.range is not None:
            np.clip(restored, *self.range, out=restored)
        if self.layout.alpha:
            alpha = self.values[index][-1:]
            restored = np.concatenate([restored, alpha.astype(restored.dtype)])
        return np.ascontiguousarray(self.image_like(restored))

    def finish_mask(self, good: Array) -> Array:
        """As `finish`, for a picture's mask."""
        if self.layout.alpha:
            good = np.concatenate([good, np.ones_like(good[:1])])
        return self.image_like(good)

    def assemble(self, images: Sequence[Array]) -> Array:
        """Put finished images together in the layout that they came in."""
        array = images[0]
        if self.leading:
            array = np.stack(images).reshape(*self.leading, *array.shape)
            if self.axis is not None and self.axis < len(self.leading):
                array = np.moveaxis(array, len(self.leading), self.axis)
        if self.layout.image_shape is not None:
            array = array.reshape(*self.given_shape[:-1], -1)
        return self.as_own_kind(array)

    def as_own_kind(self, array: Array) -> Any:
        """In the library that the images came in, and on their device."""
        return array if self.device is None else self.device.put(array)


class Batch:
    """All the images of one call: an array, or a list of arrays. Each is read as a `kind`."""

    def __init__(
        self, X: Any, mask: Any, layout: Layout, name: str = "X", kind: type[Stack] = Stack
    ) -> None:
        self.is_list = is_image_list(X, 1 if layout.image_shape is not None else layout.ndim)
        self._arrays, self._ndim = X if self.is_list else [X], layout.ndim
        masks = self.one_each("mask", mask)
        self.stacks = [
            kind(array, masks[number], layout, name, (number,) * self.is_list)
            for number, array in enumerate(self._arrays)
        ]
        self.common_mask = self.stacks[0].common_mask if masks[0] is mask else None
        self.count = sum(stack.count for stack in self.stacks)
        self.is_single = not self.is_list and not self.stacks[0].leading
        if len(found := sorted({stack.channels for stack in self.stacks})) > 1:
            raise ValueError(f"The images of {name} must have equally many channels; got {found}.")

    def one_each(self, name: str, layer: Any) -> list[Any]:
        """The mask, region or map of each array. A list's arrays may each have their own."""
        count, kind = len(self._arrays), "map" if name == "noise_level" else name
        items = layer if isinstance(layer, list | tuple) else ()
        lists_images = any(is_image_list([one], self._ndim) for one in items)
        if not (self.is_list and (lists_images or np.ndim(layer) > len(self._arrays[0].shape))):
            return [layer] * count
        if kind == "map" and any(one is None for one in items):
            raise ValueError(f"{name} must have a map for each image; got None for some.")
        if len(layer) != count:
            wanted = f"one {kind}, or one for each of {count} images"
            raise ValueError(f"{name} must be {wanted}; got {len(layer)}.")
        return list(layer)

    @cached_property
    def entries(self) -> list[tuple[Stack, Shape]]:
        """Each image as the stack that holds it and its index there."""
        return [(stack, index) for stack in self.stacks for index in np.ndindex(stack.leading)]

    @property
    def pictures(self) -> list[tuple[Array, Array | None]]:
        """For each image, its pixels as (channels, *space), and their mask or None."""
        places = ((stack, (*index, stack.restored_channels)) for stack, index in self.entries)
        return [(s.values[at], None if s.good is None else s.good[at]) for s, at in places]

    def assemble(self, images: Sequence[Array]) -> Array | list[Array]:
        remaining = iter(images)
        arrays = [s.assemble([next(remaining) for _ in range(s.count)]) for s in self.stacks]
        return arrays if self.is_list else arrays[0]
