"""Where Dask arrays enter and leave. Nothing is computed here."""

import math
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from .._backend import is_foreign, to_host, unbroadcast
from .._checks import as_real_array, float_dtype
from .batch import Stack, as_mask, has_lazy


def as_dask(name: str, array: Any) -> Any:
    """A Dask array of real numbers with its chunks on the host, from any array."""
    if not has_lazy(array):
        values = as_real_array(name, array)
        array = array if np.ma.isMaskedArray(array) else values
        # Dask copies an array, which would spell out the axes that are only broadcast.
        lazy = da.from_array(unbroadcast(array), name=False, asarray=False)
        return lazy if lazy.shape == array.shape else da.broadcast_to(lazy, array.shape)
    array = da.stack(array) if isinstance(array, list | tuple) else array
    if math.isnan(math.prod(array.shape)):
        fact = f"{name} must have a known shape; got a Dask array of shape {array.shape}."
        raise ValueError(f"{fact} Call its compute_chunk_sizes().")
    as_real_array(name, np.broadcast_to(np.zeros((), array.dtype), array.shape))
    if is_foreign(array._meta):
        return array.map_blocks(to_host, meta=to_host(array._meta))
    return array


class LazyStack(Stack):
    """One Dask array of images."""

    #: An empty array of CuPy, if the chunks are such. They come back as that.
    chunk_kind: Any = None

    def _read(self, X: Any) -> tuple[Any, Any]:
        if is_foreign(meta := getattr(X, "_meta", None)):
            self.chunk_kind = meta
        X = as_dask(self.name, X)
        is_masked = np.ma.isMaskedArray(X._meta)
        return (da.ma.getdata(X), ~da.ma.getmaskarray(X)) if is_masked else (X, None)

    def _read_mask(self, mask: Any, name: str) -> Any:
        if not has_lazy(mask):
            return as_mask(mask, name)
        mask, meta = as_dask(name, mask), np.empty(0, bool)
        return mask if mask.dtype == bool else mask.map_blocks(as_mask, name, meta=meta)

    def spread(self, name: str, layer: Any) -> Any:
        return super().spread(name, as_dask(name, layer))

    def first_image(self, restored: Any) -> Any:
        """The first of the `restored` pictures, in the layout of one image."""
        first = (0,) * len(self.leading)
        return self.image_like(self._with_alpha(restored[first], self.values[first]))

    def finish_all(self, restored: Any) -> Any:
        """The `restored` pictures, which are like `values`, in the layout that they came in."""
        array, axis = self._with_alpha(restored, self.values), len(self.leading)
        array = array.squeeze(axis) if self.axis is None else np.moveaxis(array, axis, self.axis)
        array, kind = array.reshape(self.given_shape), self.chunk_kind
        if kind is None:
            return array
        return array.map_blocks(partial(np.asarray, like=kind), meta=kind.astype(array.dtype))

    def _with_alpha(self, restored: Any, values: Any) -> Any:
        if self.range is not None:
            restored = restored.clip(*self.range)
        if not self.layout.alpha:
            return restored
        axis = values.ndim - len(self.space) - 1
        alpha = values[(*[slice(None)] * axis, slice(-1, None))].astype(float_dtype(values.dtype))
        alpha = alpha.rechunk((*restored.chunks[:axis], 1, *restored.chunks[axis + 1 :]))
        return da.concatenate([restored, alpha], axis).rechunk({axis: -1})
