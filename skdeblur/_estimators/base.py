"""scikit-learn's protocol, which is the same for every method."""

from dataclasses import replace
from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, metadata_routing
from sklearn.utils.validation import check_is_fitted

from .._checks import check_shape
from .._input.batch import Batch, Layout
from .._kernels.threads import thread_limit
from .._problem.calibration import Calibration
from .._problem.result import Result
from .._typing import Shape
from .arguments import choose_psf, read_originals, restored_layout, shape_of
from .blur import Blur
from .drift import warn_of_drift
from .lazy import lazy_backend
from .method import Method
from .pickling import PlainPickle
from .rows import Rows
from .scoring import mean_quality, psnr, score_without_original
from .slicing import warn_of_sliced_image, warn_of_sliced_psf


class Deblurrer(Method, Rows, PlainPickle, TransformerMixin, BaseEstimator):
    """The base of all estimators."""

    # A search would cut a routed PSF to pieces along with the images.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"psf": metadata_routing.UNUSED}
    _records: ClassVar[dict[str, type]] = {"_calibration": Calibration, "result_": Result}

    def fit(self, X: Any, y: Any = None, *, psf: Any = None, mask: Any = None) -> Self:
        """Calibrate on all of `X`, and restore its first image.

        Parameters
        ----------
        X : array_like or list of ndarray
            Blurred images. The PSF's axes are the last spatial ones; axes in front count images.
        y : array_like, optional
            The PSF, if none was given otherwise. Else sharp images or class labels, which are
            ignored.
        psf : array_like or operator, optional
            The PSF, in place of the constructor's.
        mask : array_like of bool, optional
            True where a pixel is good, for one image or for all of `X`.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._running():
            self._fit(X, y, psf, mask, restore_all=False)
        return self

    def fit_transform(self, X: Any, y: Any = None, *, psf: Any = None, mask: Any = None) -> Any:
        """Calibrate on `X` and restore all of it, each image once.

        Parameters
        ----------
        X, y, psf, mask
            As in `fit`.

        Returns
        -------
        ndarray or list of ndarray
            The restored images, in the shape and units of `X`.
        """
        with self._running():
            return self._fit(X, y, psf, mask, restore_all=True)

    def transform(self, X: Any, *, mask: Any = None) -> Any:
        """Restore images with the calibration of `fit`.

        Parameters
        ----------
        X : array_like or list of ndarray
            Blurred images.
        mask : array_like of bool, optional
            True where a pixel is good. The default is `mask_`.

        Returns
        -------
        ndarray or list of ndarray
            The restored images, in the shape and units of `X`.
        """
        check_is_fitted(self)
        if X is None:
            raise TypeError("X must be an array of real numbers; got None.")
        return self.restore(X, mask=mask)

    def restore(
        self, X: Any = None, psf: Any = None, *, mask: Any = None, return_result: bool = False
    ) -> Any:
        """Restore images, with or without `fit`. No state is changed.

        Parameters
        ----------
        X : array_like or list of ndarray, optional
            Blurred images. The default is the image that was fitted.
        psf : array_like or operator, optional
            With a PSF, or on an estimator that is not fitted, each image is calibrated alone.
            Otherwise this is `transform`.
        mask : array_like of bool, optional
            True where a pixel is good.
        return_result : bool, default=False
            Return a :class:`~skdeblur.Result`, or a list of them for several images.

        Returns
        -------
        ndarray, Result, or a list of either
            The restored images, in the shape and units of `X`.
        """
        if X is None:
            return self._fitted_image(psf, mask, return_result)
        with self._running():
            if backend := lazy_backend(X):
                return backend.restore(self, X, psf, mask, return_result)
            if psf is None and self.__sklearn_is_fitted__():
                blur, batch = self._read_as_fitted(X, mask)
                if isinstance(self.noise_level, str):
                    warn_of_drift(self, batch, blur, self._calibration)
                return self._restore_batch(batch, blur, self._calibration, return_result)
            blur = self._checked_blur(self.psf if psf is None else psf, X)
            return self._restore_batch(
                Batch(X, mask, self._layout(blur)), blur, None, return_result
            )

    def inverse_transform(self, X: Any) -> Any:
        """Blur sharp images, reflecting them where the boundary is unknown.

        Parameters
        ----------
        X : array_like or list of ndarray
            Sharp images.

        Returns
        -------
        ndarray or list of ndarray
            The blurred images, without noise.
        """
        check_is_fitted(self)
        with self._running():
            blur = Blur(self.psf_, self.boundary)
            batch = Batch(X, None, restored_layout(self._layout(blur), blur))
            return batch.assemble(
                [s.finish(i, blur.apply(s.pictures[i])) for s, i in batch.entries]
            )

    def score(self, X: Any, y: Any = None, *, mask: Any = None) -> float:
        """Rate the restoration of `X`; higher is better.

        Parameters
        ----------
        X : array_like or list of ndarray
            Blurred images.
        y : array_like or list of ndarray, optional
            Their sharp originals. Class labels count as none.
        mask : array_like of bool, optional
            True where a pixel is good. The default is `mask_`.

        Returns
        -------
        float
            The mean PSNR in dB against `y`, where an image's peak is the largest magnitude in its
            original. Without `y`, the mean PSNR with which the results, blurred again, would
            predict a second exposure. See :doc:`/tuning`.
        """
        check_is_fitted(self)
        with self._running():
            blur, batch = self._read_as_fitted(X, mask)
            sharp = read_originals(X, y, batch, blur)
            if sharp is None:
                return score_without_original(self, batch, blur, self._calibration)
            restored = self._restore_batch(batch, blur, self._calibration)
            return mean_quality(psnr, Batch(restored, None, sharp.stacks[0].layout), sharp)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _running(self) -> Any:
        self._check_parameters()
        return thread_limit(self.n_jobs)

    def _layout(self, blur: Blur) -> Layout:
        axis = self.channel_axis if blur.channel_axis is None else blur.channel_axis
        shape = None if self.image_shape is None else check_shape("image_shape", self.image_shape)
        return Layout(blur.ndim, axis, self.alpha, shape, self.preserve_range)

    def _image_shape(self, X: Any, blur: Blur) -> Shape:
        if self.image_shape is None:
            return shape_of(X, blur.ndim)
        return check_shape("image_shape", self.image_shape)

    def _checked_blur(self, psf: Any, X: Any) -> Blur:
        blur = Blur(psf, self.boundary)
        blur.refuse_picture(self._image_shape(X, blur), channel_axis=self.channel_axis)
        blur.warn_if_raw()
        return blur

    def _read_as_fitted(self, X: Any, mask: Any) -> tuple[Blur, Batch]:
        blur = Blur(self.psf_, self.boundary)
        self._check_rows(X, blur, reset=False)
        batch = Batch(X, self.mask_ if mask is None else mask, self._layout(blur))
        self._check_fitted_channels(len(batch.pictures[0].values))
        return blur, batch

    def _check_fitted_channels(self, came: int) -> None:
        if came != (fitted := len(self._calibration.noise.channels)):
            raise ValueError(f"X must have {fitted} channel(s) to restore, as in fit; got {came}.")

    def _fit(self, X: Any, y: Any, psf: Any, mask: Any, restore_all: bool) -> Any:
        """Fit a copy and take over its state, so that a fit that fails changes nothing."""
        fresh = object.__new__(type(self))
        fresh.__dict__ = {name: value for name, value in vars(self).items() if name[-1] != "_"}
        restored = fresh._fit_afresh(X, y, psf, mask, restore_all)
        self.__dict__ = fresh.__dict__
        return restored

    def _fit_afresh(self, X: Any, y: Any, psf: Any, mask: Any, restore_all: bool) -> Any:
        given, y = choose_psf(X, y, psf, self.psf)
        blur = self._checked_blur(given, X)
        if backend := lazy_backend(X):
            return backend.fit(self, X, y, mask, blur, restore_all)
        self._check_rows(X, blur, reset=True)
        batch = Batch(X, mask, self._layout(blur))
        warn_of_sliced_image(batch)
        if given is not self.psf:
            warn_of_sliced_psf(batch, blur)
        read_originals(X, y, batch, blur)
        calibration = self._calibrate(batch.pictures, blur)
        results = self._solve_all(batch.entries[: None if restore_all else 1], blur, calibration)
        self._record(blur, calibration)
        self.mask_ = batch.common_mask
        self._n_images = len(batch.entries)
        self.n_iter_ = results[0].n_iter
        self.result_ = (
            replace(results[0], image=results[0].image.copy()) if restore_all else results[0]
        )
        # The fitted image goes back as it came: flat, or in a stack of one.
        self._fitted_shape = None
        if self._n_images == 1:
            self._fitted_shape = batch.stacks[0].assemble([self.result_.image]).shape
        return batch.assemble([result.image for result in results]) if restore_all else None

    def _record(self, blur: Blur, calibration: Calibration) -> None:
        self._calibration = calibration
        self.psf_ = blur.psf
        self.noise_level_ = calibration.noise.level
        self.nu_ = self._nu(calibration)

    def _fitted_image(self, psf: Any, mask: Any, return_result: bool) -> Any:
        if psf is not None or mask is not None:
            raise ValueError("X is missing: restore takes psf and mask only along with an image.")
        check_is_fitted(self, msg="This %(name)s is not fitted. Call fit, or restore(X, psf).")
        if self._fitted_shape is None:
            raise ValueError(
                f"fit was given {self._n_images} images, so there is no one fitted image. "
                "Use transform(X) to restore them."
            )
        image = self.result_.image.copy()
        if return_result:
            history = self.result_.residual_norms.copy()
            return replace(self.result_, image=image, residual_norms=history)
        return image.reshape(self._fitted_shape)
