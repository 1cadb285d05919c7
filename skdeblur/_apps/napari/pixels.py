"""A layer's data, whichever library holds it."""

from typing import Any

import numpy as np

from ..._inputs.batch import has_lazy
from ..._typing import Array, Shape


class Pixels:
    """Equal to another if it wraps the very same array, so that it can be part of a key."""

    def __init__(self, array: Any) -> None:
        self.array = array
        self.shape: Shape = tuple(array.shape)
        self.ndim = len(self.shape)
        self.dtype = np.dtype(getattr(array.dtype, "numpy_dtype", array.dtype))  # TensorStore's

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pixels) and other.array is self.array

    def __hash__(self) -> int:
        return id(self.array)

    def __getitem__(self, region: Any) -> Array:
        return np.asarray(self.array[region])

    def lazy(self) -> Any:
        import dask.array as da  # napari brings it

        if has_lazy(self.array):
            return self.array
        # Given the array itself, Dask would copy all of it.
        return da.from_array(self, name=False, meta=np.empty((0,) * self.ndim, self.dtype))
