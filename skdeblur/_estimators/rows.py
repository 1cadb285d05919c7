"""Images as the rows of a table, which is how most of scikit-learn sees data."""

import math
from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._input.batch import Layout, is_image_list
from .._typing import Array
from .arguments import reshaped, restored_layout, shape_of
from .blur import Blur


class Rows(OneToOneFeatureMixin):
    """``n_features_in_`` and the names of columns, where rows are signals or flat images."""

    image_shape: Any
    channel_axis: int | None
    boundary: str
    psf_: Any

    def _layout(self, blur: Blur) -> Layout:
        raise NotImplementedError

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the columns of what `transform` returns.

        Parameters
        ----------
        input_features : array_like of str, optional
            The names of the columns of `X`.

        Returns
        -------
        ndarray of str
            The same names, or numbered ones if an operator gives the result another shape.
        """
        check_is_fitted(self)
        if not hasattr(self, "n_features_in_"):
            raise ValueError(
                f"{type(self).__name__} was fitted on images, which have no named columns. Pass "
                "them as flat rows, with image_shape=."
            )
        names = super().get_feature_names_out(input_features)
        blur = Blur(self.psf_, self.boundary)
        frame = reshaped(blur)
        if frame is None:
            return names
        count = math.prod(restored_layout(self._layout(blur), blur).image_shape or frame)
        return np.array([f"{type(self).__name__.lower()}{i}" for i in range(count)], object)

    def _check_rows(self, X: Any, blur: Blur, reset: bool) -> None:
        """If `X` is a table in scikit-learn's sense, record or enforce its width and its names."""
        flat = self.image_shape is not None or (blur.ndim == 1 and self.channel_axis is None)
        if flat and not is_image_list(X, 1) and len(shape_of(X, 1)) == 2:
            validate_data(self, X, reset=reset, ensure_all_finite=False, dtype=None)
