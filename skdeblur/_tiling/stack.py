"""Where Dask arrays enter and leave. The layout is worked out on stand-ins that hold no pixels."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from skimage.util import img_as_float32

from .._backend.devices import is_foreign, to_host
from .._checks import float_dtype
from .._inputs.batch import Stack, as_mask, has_lazy
from .._model.blur import Blur
from .._model.bounds import per_pixel
from .._model.noise_map import as_sigma, typical_sigma, with_noise_map
from .._model.observation import Observation
from .._model.settings import Settings
from .._pipeline.images import facts_of, layout_of
from .._pipeline.mosaic import woven
from .samples import sample


class LazyStack:
    """One Dask array of images."""

    def __init__(
        self, X: Any, mask: Any, noise_map: Any, blur: Blur, settings: Settings, header: Any
    ) -> None:
        #: An empty array of CuPy, if the chunks are such. They come back as that.
        self.kind = X._meta if has_lazy(X) and is_foreign(X._meta) else None
        X, layout = _as_dask(X), layout_of(blur, settings)
        as_is = replace(layout, preserve_range=True)  # converting a stand-in would give it pixels
        self.stack = stack = Stack(_stand_in("X", X), None, as_is, "X")
        blur.refuse_across_channels(stack)
        self.leading, self.space = stack.leading, stack.space
        self.range = None
        good = None if mask is None else stack.spread_mask(_lazy_mask(mask))
        if isinstance(X._meta, np.ma.MaskedArray):
            unmasked = stack.channels_first(~da.ma.getmaskarray(X).reshape(stack.shape))
            X, good = da.ma.getdata(X), unmasked if good is None else good & unmasked
        if not layout.preserve_range and X.dtype.kind != "f":
            self.range = (-1.0 if X.dtype.kind == "i" else 0.0, 1.0)
            X = X.astype(X.dtype.newbyteorder("=")).map_blocks(img_as_float32, dtype=np.float32)
        self.values = stack.channels_first(X.reshape(stack.shape))
        colours = (*[slice(None)] * len(self.leading), stack.restored_channels)
        images = Observation(self.values, good, **facts_of(stack, settings, header)).cut(colours)
        #: The typical value of the noise map.
        self.sigma = math.nan
        if noise_map is not None:
            images = self._with_noise_map(images, noise_map)
        self.channels = images.pixels.shape[len(self.leading)]
        blur.on((self.channels, *self.space))  # an operator refuses another shape
        settings.method.check_blur(blur, settings)
        given = per_pixel(settings, stack, (self.channels, *self.space))
        lazy = {k: da.broadcast_to(_as_dask(v), images.pixels.shape) for k, v in given.items()}
        #: All of them as one observation of (*leading, channels, *space).
        self.images = replace(images, **lazy)

    def _with_noise_map(self, images: Observation, given: Any) -> Observation:
        stack, dtype = self.stack, images.dtype
        if has_lazy(given):
            given = da.stack(given) if isinstance(given, list | tuple) else given
            stack.spread("noise_level", _stand_in("noise_level", given))
            sigma = given.map_blocks(as_sigma, dtype, meta=np.empty((0,) * given.ndim, dtype))
            seen = replace(images, noise_map=stack.spread("noise_level", sigma))
            parts = [one.noise_map for one in sample(seen, len(self.space), skips_empty=True)]
            if not any(np.isfinite(part).any() for part in parts):  # its data lies between them
                parts = [np.atleast_1d(da.nanmean(sigma).compute())]
        else:
            parts = [as_sigma(given, dtype)]
            sigma = _as_dask(parts[0])
        self.sigma = typical_sigma([(part, None) for part in parts])
        return with_noise_map(images, sigma, self.sigma, stack)

    def first_image(self, restored: Any) -> Any:
        """The first of the `restored` pictures, in the layout of one image."""
        first = (0,) * len(self.leading)
        return self.stack.image_like(self._finish(restored[first], self.values[first]))

    def assemble(self, restored: Any) -> Any:
        """The `restored` pictures in the layout that they came in."""
        array, stack, axis = self._finish(restored, self.values), self.stack, len(self.leading)
        array = array.squeeze(axis) if stack.axis is None else np.moveaxis(array, axis, stack.axis)
        array = array.reshape(stack.given_shape)
        if self.kind is None:
            return array
        return array.map_blocks(
            partial(np.asarray, like=self.kind), meta=self.kind.astype(array.dtype)
        )

    def _finish(self, restored: Any, values: Any) -> Any:
        if self.space != self.stack.space:
            restored = woven(restored, self.stack.space)
        if self.range is not None:
            restored = restored.clip(*self.range)
        if not self.stack.layout.alpha:
            return restored
        axis = values.ndim - len(self.space) - 1
        alpha = values[(*[slice(None)] * axis, slice(-1, None))].astype(float_dtype(values.dtype))
        alpha = alpha.rechunk((*restored.chunks[:axis], 1, *restored.chunks[axis + 1 :]))
        return da.concatenate([restored, alpha], axis).rechunk({axis: -1})


def _stand_in(name: str, array: Any) -> Any:
    if math.isnan(math.prod(array.shape)):
        raise ValueError(
            f"{name} must have a known shape; got a Dask array of shape {array.shape}. "
            "Call its compute_chunk_sizes()."
        )
    return np.broadcast_to(np.zeros((), array.dtype), array.shape)


def _as_dask(array: Any) -> Any:
    if has_lazy(array):
        is_there = is_foreign(array._meta)
        return array.map_blocks(to_host, meta=to_host(array._meta)) if is_there else array
    array = np.asanyarray(to_host(array))
    # Dask copies an array, which would spell out the axes that are only broadcast.
    core = array[tuple(slice(None if stride else 1) for stride in array.strides)]
    lazy = da.from_array(core, name=False, asarray=False)
    return lazy if core.shape == array.shape else da.broadcast_to(lazy, array.shape)


def _lazy_mask(mask: Any) -> Any:
    if not has_lazy(mask):
        return _as_dask(as_mask(mask))
    as_mask(np.zeros(1, _stand_in("mask", mask).dtype))
    mask = _as_dask(mask)
    return mask if mask.dtype == bool else mask.map_blocks(as_mask, meta=np.empty(0, bool))
