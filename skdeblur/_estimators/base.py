"""scikit-learn's protocol, which is the same for every method."""

import math
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, metadata_routing
from sklearn.utils.validation import check_is_fitted

from .._backend.devices import Device
from .._backend.kernels.threads import thread_limit
from .._checks import float_dtype
from .._inputs.batch import Batch, in_memory
from .._methods.auto import AUTO
from .._methods.posing import choose_nu
from .._model import Blur, Calibration, Method, Observation, Settings, is_auto
from .._optimize import Result
from .._pipeline import driver
from .._pipeline.findings import warn_of_idle_epsilon
from .._pipeline.psf import checked_blur, restored_layout
from .._pipeline.reading import Images, check_return_result
from .._pipeline.scoring import mean_quality, psnr, score_without_original
from .._pipeline.series import warn_of_drift
from .._selection.choice import choose_method, resolve
from .._typing import Array
from . import arguments
from .parameters import SharedParameters
from .pickling import PlainPickle

MYPY = False
if MYPY:  # scikit-learn has no types, and a class with an untyped base may take any keyword

    class Transformer:
        get_feature_names_out: Any
        __sklearn_tags__: Any

        def __getattr__(self, name: str) -> Any: ...

else:

    class Transformer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[no-redef]
        pass


class Deblurrer(SharedParameters, PlainPickle, Transformer):
    """The base of all estimators: it hands their parameters to the pipeline."""

    _method: ClassVar[Method]
    # A search would cut a routed PSF to pieces along with the images.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"psf": metadata_routing.UNUSED}
    _records: ClassVar[dict[str, type]] = {"_calibration": Calibration, "result_": Result}
    #: Where the fitted image came from. It is not pickled, and all fitted values lie on the host.
    _device: Device | None = None

    def fit(
        self, X: Any, y: Any = None, *, psf: Any = None, mask: Any = None, region: Any = None
    ) -> Self:
        """Calibrate on all of `X`, and restore its first image.

        Parameters
        ----------
        X : array_like or list of ndarray
            Blurred images. The PSF's axes are the last spatial ones; axes in front count images.
        y : array_like, optional
            The PSF, if none was given otherwise. Else sharp images or class labels, which are
            ignored.
        psf : array_like, operator or str, optional
            The PSF, in place of the constructor's.
        mask : array_like of bool, optional
            True where a pixel is good, for one image or for all of `X`.
        region : array_like of bool, optional
            True where the blur is. The PSF is estimated and undone there alone, and the rest
            comes back as it was. See :doc:`/steering`.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, psf, mask, region, restore_all=False)
        return self

    def fit_transform(
        self, X: Any, y: Any = None, *, psf: Any = None, mask: Any = None, region: Any = None
    ) -> Any:
        """Calibrate on `X` and restore all of it, each image once.

        Parameters
        ----------
        X, y, psf, mask, region
            As in `fit`.

        Returns
        -------
        ndarray or list of ndarray
            The restored images, in the shape and units of `X`.
        """
        return self._fit(X, y, psf, mask, region, restore_all=True)

    def transform(self, X: Any, *, mask: Any = None, region: Any = None) -> Any:
        """Restore images with the calibration of `fit`.

        Parameters
        ----------
        X : array_like or list of ndarray
            Blurred images.
        mask : array_like of bool, optional
            True where a pixel is good. The default is `mask_`.
        region : array_like of bool, optional
            True where the blur is. The default is `region_`.

        Returns
        -------
        ndarray or list of ndarray
            The restored images, in the shape and units of `X`.
        """
        check_is_fitted(self)
        if X is None:
            raise TypeError("X must be an array of real numbers; got None.")
        return self.restore(X, mask=mask, region=region)

    def restore(
        self,
        X: Any = None,
        psf: Any = None,
        *,
        mask: Any = None,
        region: Any = None,
        return_result: bool = False,
    ) -> Any:
        """Restore images, with or without `fit`. No state is changed.

        Parameters
        ----------
        X : array_like or list of ndarray, optional
            Blurred images. The default is the image that was fitted.
        psf : array_like, operator or str, optional
            With a PSF, or on an estimator that is not fitted, it calibrates on `X`: once for
            the images of an array that are alike, and one by one for those of a list.
            Otherwise this is `transform`.
        mask : array_like of bool, optional
            True where a pixel is good.
        region : array_like of bool, optional
            True where the blur is. The rest comes back as it was.
        return_result : bool, default=False
            Return a :class:`~skdeblur.Result`, or a list of them for several images.

        Returns
        -------
        ndarray, Result, or a list of either
            The restored images, in the shape and units of `X`.
        """
        if X is None:
            return self._fitted_image((psf, mask, region), return_result)
        check_return_result(X, return_result)
        settings = settings_of(self)
        with thread_limit(settings.n_jobs):
            if psf is not None or not self.__sklearn_is_fitted__():
                psf = self.psf if psf is None else psf
                restored = driver.restore(X, psf, settings, mask, region)
            else:
                images = self._read_as_fitted(X, mask, region, settings)
                if isinstance(settings.noise_level, str):
                    warn_of_drift(images, self._calibration)
                restored = driver.solve(images, self._calibration)
            return restored.as_returned(return_result)

    def inverse_transform(self, X: Any) -> Any:
        """Blur sharp images, within any `region_`, reflecting where the boundary is unknown.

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
        settings, blur = settings_of(self), Blur(self.psf_, self.boundary)
        with thread_limit(settings.n_jobs):
            batch, images = Batch(X, None, restored_layout(blur, settings)), []
            for (stack, index), picture in zip(batch.entries, batch.pictures, strict=True):
                blurred = blur.apply(Observation(*picture))
                if (region := stack.marks("region", self.region_)[1]) is not None:
                    blurred = np.where(stack.without_alpha(region)[index], blurred, picture[0])
                images.append(stack.finish(index, blurred.astype(float_dtype(picture[0].dtype))))
            return batch.assemble(images)

    def score(self, X: Any, y: Any = None, *, mask: Any = None, region: Any = None) -> float:
        """Rate the restoration of `X`; higher is better.

        Parameters
        ----------
        X : array_like or list of ndarray
            Blurred images.
        y : array_like or list of ndarray, optional
            Their sharp originals. Class labels count as none.
        mask : array_like of bool, optional
            True where a pixel is good. The default is `mask_`.
        region : array_like of bool, optional
            True where the blur is. The default is `region_`.

        Returns
        -------
        float
            The mean PSNR in dB against `y`, where an image's peak is the largest magnitude in its
            original. Without `y`, the mean PSNR with which the results, blurred again, would
            predict a second exposure. See :doc:`/tuning`.
        """
        check_is_fitted(self)
        settings = settings_of(self)
        with thread_limit(settings.n_jobs):
            images = self._read_as_fitted(in_memory(X), mask, region, settings)
            if (sharp := arguments.read_originals(X, y, images)) is None:
                return score_without_original(images, self._calibration)
            # A second try would mend a wrong PSF, and a search could not tell it from the true one.
            restored = driver.solve(images, replace(self._calibration, checks_results=False)).image
            return mean_quality(psnr, Batch(restored, None, sharp.stacks[0].layout), sharp)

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
            fact = f"{type(self).__name__} was fitted on images, which have no named columns."
            raise ValueError(f"{fact} Pass them as flat rows, with image_shape=.")
        names = super().get_feature_names_out(input_features)
        blur = Blur(self.psf_, self.boundary)
        if blur.reshaped is None:
            return names
        count = math.prod(restored_layout(blur, settings_of(self)).image_shape or blur.reshaped)
        return np.array([f"{type(self).__name__.lower()}{i}" for i in range(count)], object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _read_as_fitted(self, X: Any, mask: Any, region: Any, settings: Settings) -> Images:
        blur = Blur(self.psf_, self.boundary, self._calibration.estimate)
        arguments.check_rows(self, X, blur, reset=False)
        settings = replace(settings, mosaic=self._calibration.mosaic)
        # `AutoDeblur` keeps the method that it was fitted with, whatever rule a later release has.
        settings = resolve(settings, self._calibration, getattr(self, "method_", None))
        mask = self.mask_ if mask is None else mask
        images = driver.read(X, blur, settings, mask, self.region_ if region is None else region)
        fitted = 1 if settings.mosaic else len(self._calibration.noise.channels)
        if (came := images.batch.stacks[0].channels) != fitted:
            raise ValueError(f"X must have {fitted} channel(s) to restore, as in fit; got {came}.")
        return images

    def _fit(self, X: Any, y: Any, psf: Any, mask: Any, region: Any, restore_all: bool) -> Any:
        """A copy stands in until the end, so that a fit that fails changes nothing."""
        fresh, settings = object.__new__(type(self)), settings_of(self)
        fresh.__dict__ = {name: value for name, value in vars(self).items() if name[-1] != "_"}
        given, y = arguments.choose_psf(X, y, psf, self.psf)
        with thread_limit(settings.n_jobs):
            blur = checked_blur(given, X, settings)
            arguments.check_rows(fresh, X, blur, reset=True)
            images = driver.find_psf(driver.read(X, blur, settings, mask, region))
            if images.is_lazy:
                arguments.check_target(X, y, blur)
            else:
                is_argument = given is not self.psf and not is_auto(given)
                arguments.warn_of_slicing(images.batch, blur if is_argument else None)
                arguments.read_originals(X, y, images)
            known = driver.calibrate(images)
            restored = driver.solve(images, known, first_only=not restore_all)
            first, batch = driver.first_result(restored, known), images.batch
            image: Any = restored.image if restore_all or batch.count == 1 else None
        warn_of_idle_epsilon(restored.results or [first], settings, arguments.called_by_a_search())
        self.__dict__ = fresh.__dict__
        self._calibration, self.psf_ = known, (blur if blur.operator else images.full_blur).psf
        self.transfer_, self.noise_level_ = known.transfer, known.noise.level
        self.nu_ = choose_nu(resolve(settings, known), known)
        if settings.method is AUTO:
            self.method_ = choose_method(known)
        self.mask_, self.region_ = copy(batch.common_mask), copy(images.region)
        self._device, self._n_images = batch.stacks[0].device, batch.count
        # The caller may write to the images that are returned.
        self.result_ = replace(first, image=first.image.copy()) if restore_all else first
        self.n_iter_, self._fitted_shape = first.n_iter, None
        if batch.count == 1:  # the fitted image goes back as it came: flat, or in a stack of one
            self._fitted_shape = (image[0] if batch.is_list else image).shape
        return image

    def _fitted_image(self, others: tuple[Any, ...], return_result: bool) -> Any:
        if any(one is not None for one in others):
            raise ValueError("X is missing: restore takes psf, mask and region only with an image.")
        check_is_fitted(self, msg="This %(name)s is not fitted. Call fit, or restore(X, psf).")
        if self._fitted_shape is None:
            fact = f"fit was given {self._n_images} images, so there is no one fitted image."
            raise ValueError(f"{fact} Use transform(X) to restore them.")
        if self.result_.image is None:
            fact = "fit was given a Dask array, and its lazy result was not stored"
            raise ValueError(f"{fact} with the estimator. Use transform(X) to restore it.")
        result = self.result_
        image = result.image if return_result else result.image.reshape(self._fitted_shape)
        image = self._device.put(image) if self._device else image.copy()
        if not return_result:
            return image
        copies = {key: copy(getattr(result, key)) for key in ("residual_norms", "mask", "region")}
        return replace(result, image=image, **copies)


def settings_of(model: Deblurrer, **others: Any) -> Settings:
    """An estimator's parameters, or `others` in their place, checked."""
    names = model._method.parameters
    return model._method.settings(**{n: others.get(n, getattr(model, n)) for n in names})
