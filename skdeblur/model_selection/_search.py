"""Tuning on one image."""

import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import wraps
from typing import Any, ClassVar, Concatenate, ParamSpec, Self

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin, TransformerMixin, clone
from sklearn.model_selection import ParameterGrid
from sklearn.utils import Tags, get_tags, metadata_routing
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from .._backend.kernels.threads import thread_limit
from .._checks import check_number, show
from .._estimators.arguments import choose_psf
from .._estimators.base import Deblurrer
from .._estimators.pickling import PlainPickle
from .._model.settings import SHARED
from .._pipeline.findings import IDLE_EPSILON
from .._typing import Array
from ._grids import default_grid, distinct, tabulate, warn_of_edges, warn_of_idle_parameters
from ._trials import LAYOUT_PARAMETERS, Params, Trials

Arguments = ParamSpec("Arguments")
Forwarded = Callable[Concatenate[Any, Arguments], Any]


def _doc_of(method: Callable[..., Any]) -> str:
    return (method.__doc__ or "").replace(".", ", with the best candidate.", 1)


def _of_best(method: Forwarded[Arguments]) -> Forwarded[Arguments]:
    """A method that hands its call on to `best_estimator_`."""

    @wraps(method)
    def forward(self: Any, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
        return getattr(self._best(), method.__name__)(*args, **kwargs)

    forward.__doc__ = _doc_of(method)
    return forward


@dataclass(eq=False, repr=False, match_args=False)
class DeblurSearch(PlainPickle, MetaEstimatorMixin, TransformerMixin, BaseEstimator):
    """Choose a method's parameters on one image, with no need of its original.

    Each candidate of the grid is rated as by the estimator's ``score``, with no split: nothing is
    held out, and the image stays in one piece. Values of `tau` and `epsilon` share their runs as
    far as the method allows. The best is then fitted to the whole image. See :doc:`/tuning`.

    Parameters
    ----------
    estimator : estimator of skdeblur
        The method, with the parameters that are not searched.
    param_grid : dict or list of dict, optional
        Lists of values by parameter name, as in scikit-learn. The default is up to nine values,
        each with a result of its own: of `tau` from the noise floor to 1.5 for a method that stops
        early, and of `nu` from an eighth to eight times its automatic value for any other.
    max_pixels : int or None, default=262144
        Of more pixels than this, about so many are searched on, in crops that range from plain to
        busy. Scale and noise still come from the whole image. None searches on all, and so does an
        operator, an array of bounds, or a search over `boundary`. Of a Dask array only a sample of
        about a million pixels is ever read, and the crops come from that.
    n_jobs : int, optional
        Most threads. The default is all that the process may use.
    verbose : bool or int, default=False
        Show a progress bar on standard error.

    Attributes
    ----------
    best_params_ : dict
        The settings with the highest score.
    best_score_ : float
        That score, in dB.
    best_index_ : int
        Their place in `cv_results_`.
    best_estimator_ : estimator
        The estimator with those settings, fitted to all of `X`.
    cv_results_ : dict
        As in scikit-learn, with the scores in ``"mean_test_score"``. ``"stop_reason"`` says what
        ended each candidate's runs.
    n_features_in_ : int
        The length of a row, where rows are signals or flat images.

    Warns
    -----
    UserWarning
        If the best value of a parameter lies at the edge of the grid, and is no tie; or if a
        parameter changes nothing.

    Examples
    --------
    >>> from skimage import data
    >>> from skdeblur import TotalVariation, datasets, psf
    >>> from skdeblur.model_selection import DeblurSearch
    >>> kernel = psf.disk(3)
    >>> blurred = datasets.blur(data.coins()[:128, :128], kernel, noise_level=2, rng=0)
    >>> search = DeblurSearch(TotalVariation(), {"nu": [3e-5, 6e-4, 1e-2]}).fit(blurred, kernel)
    >>> search.best_params_, search.restore().shape
    ({'nu': 0.0006}, (128, 128))
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {"psf": metadata_routing.UNUSED}

    estimator: Any
    param_grid: Any = None
    _: KW_ONLY
    max_pixels: int | None = 2**18
    n_jobs: int | None = None
    verbose: bool | int = False

    def fit(
        self, X: Any, y: Any = None, *, psf: Any = None, mask: Any = None, region: Any = None
    ) -> Self:
        """Search, and fit the best candidate to `X`.

        Parameters
        ----------
        X : array_like or list of ndarray
            A blurred image, or several that are to share one setting. Dask arrays stay lazy.
        y : array_like, optional
            The PSF, if none was given otherwise. Else sharp originals, against which candidates
            are then rated by PSNR, or class labels, which are ignored.
        psf : array_like or operator, optional
            The PSF, in place of the estimator's.
        mask : array_like of bool, optional
            True where a pixel is good.
        region : array_like of bool, optional
            True where the blur is. Candidates are rated there alone.

        Returns
        -------
        self
            The fitted search.
        """
        self._fit(X, y, psf, mask, region, restore_all=False)
        return self

    def fit_transform(
        self, X: Any, y: Any = None, *, psf: Any = None, mask: Any = None, region: Any = None
    ) -> Any:
        return self._fit(X, y, psf, mask, region, restore_all=True)

    fit_transform.__doc__ = _doc_of(Deblurrer.fit_transform)
    transform = _of_best(Deblurrer.transform)
    restore = _of_best(Deblurrer.restore)
    inverse_transform = _of_best(Deblurrer.inverse_transform)
    score = _of_best(Deblurrer.score)
    get_feature_names_out = _of_best(Deblurrer.get_feature_names_out)

    @property
    def n_features_in_(self) -> int:
        """The length of a row, where rows are signals or flat images."""
        return self._best().n_features_in_

    @property
    def feature_names_in_(self) -> Array:
        """The names of the columns, if `X` had any."""
        return self._best().feature_names_in_

    def __sklearn_tags__(self) -> Tags:
        is_ours = isinstance(self.estimator, Deblurrer)
        return get_tags(self.estimator) if is_ours else super().__sklearn_tags__()

    def _best(self) -> Deblurrer:
        check_is_fitted(self)
        return self.best_estimator_

    def _fit(self, X: Any, y: Any, psf: Any, mask: Any, region: Any, restore_all: bool) -> Any:
        candidates = self._check_parameters()
        searched = [settings["psf"] for settings in candidates if "psf" in settings]
        own = searched[0] if searched and self.estimator.psf is None else self.estimator.psf
        given, y = choose_psf(X, y, psf, own)
        base = clone(self.estimator).set_params(psf=given)
        with thread_limit(self.n_jobs), thread_limit(base.n_jobs):
            data = Trials(base, X, y, mask, region)
            grid = candidates or list(ParameterGrid(default_grid(data.settings, data.calibration)))
            with tqdm(desc="DeblurSearch", total=len(grid), disable=not self.verbose) as bar:
                tried = data.rate(grid, self.max_pixels, bar.update)
            trials = tried if candidates else distinct(tried)
            index = int(np.argmax([trial.score for trial in trials]))
            params = dict(trials[index].params)
            best = base.set_params(**params)
            with warnings.catch_warnings():
                if "epsilon" in params:  # where it counts for others, the winner may do without
                    warnings.filterwarnings("ignore", IDLE_EPSILON)
                fit = best.fit_transform if restore_all else best.fit
                output = fit(X, mask=mask, region=region)
        warn_of_idle_parameters(trials)
        warn_of_edges(tried, trials[index], data.calibration)
        self.best_estimator_, self.cv_results_ = best, tabulate(trials)
        self.best_params_, self.best_index_, self.best_score_ = params, index, trials[index].score
        return output

    def _check_parameters(self) -> list[Params]:
        """Return the candidates of `param_grid`; none if it is left to the default."""
        if not isinstance(self.estimator, Deblurrer):
            wanted = "an estimator of skdeblur, such as TotalVariation()"
            raise TypeError(f"estimator must be {wanted}; got {show(self.estimator)}.")
        check_number("max_pixels", self.max_pixels, at_least=1, whole=True, also=[None])
        for name in ("n_jobs", "verbose"):
            SHARED[name].check(name, getattr(self, name))
        if self.param_grid is None:
            return []
        candidates = list(ParameterGrid(self.param_grid))
        if not candidates:
            raise ValueError("param_grid is empty. Pass None for the default grid.")
        allowed = sorted(self.estimator.get_params(deep=False).keys() - LAYOUT_PARAMETERS)
        if wrong := sorted({name for settings in candidates for name in settings} - set(allowed)):
            raise ValueError(
                f"param_grid has {', '.join(map(repr, wrong))}, but what can be searched in "
                f"{type(self.estimator).__name__} is {', '.join(allowed)}."
            )
        return candidates
