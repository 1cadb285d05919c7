"""scikit-image's two Wiener filters, and their periodic model under any boundary."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, cg

from .._backend import as_own_kind, on_host, to_host
from .._checks import as_real_array, check_number, show
from .._limits import MAX_ITERATIONS
from .._messages import Message, warn
from .._typing import Array, Shape
from ..operators import _fourier as fourier
from ._shared import channels_of, finish, read_kernel

_FILL_STEPS, _FILL_TOLERANCE = 200, 1e-4  # tighter costs transforms, and no longer shows
Chains = dict[str, list[float]]
_DEFAULTS = {"threshold": 1e-4, "burnin": 15, "min_num_iter": 30, "max_num_iter": 200}


def wiener(
    image: ArrayLike,
    psf: ArrayLike,
    balance: float,
    reg: ArrayLike | None = None,
    is_real: bool = True,
    clip: bool = True,
    *,
    channel_axis: int | None = None,
    boundary: str = "periodic",
) -> Array:
    r"""Wiener deconvolution, as :func:`skimage.restoration.wiener`.

    It minimises :math:`\|Kf - h\|^2 + \lambda \|Df\|^2`, where :math:`h` is the image, :math:`K`
    the blur and :math:`D` the penalty.

    Parameters
    ----------
    image : array_like
        The blurred image, with any number of axes. Integers are not rescaled.
    psf : array_like
        The point spread function, which is not normalised. Its centre is index ``size // 2``.
        An array with the shape of the image's spectrum is read as the transfer function.
    balance : float
        :math:`\lambda`. A larger one gives a smoother result.
    reg : array_like, optional
        :math:`D`: a filter if real, and its transfer function if complex. The Laplacian by default.
    is_real : bool, default=True
        Whether spectra are those of :func:`scipy.fft.rfftn`, rather than :func:`scipy.fft.fftn`.
    clip : bool, default=True
        Cut the result off at -1 and 1. It warns if the image is clearly in other units.
    channel_axis : int, optional
        An axis of `image` that `psf` does not have. Each channel is restored on its own.
    boundary : {"periodic", "unknown", "reflect", "zero"}, default="periodic"
        What lies beyond the frame. scikit-image assumes that the image repeats, which rings at the
        border of most pictures. ``"unknown"`` solves for the scene there, and takes longer.
        ``"reflect"`` and ``"zero"`` pad the blurred image.

    Returns
    -------
    ndarray
        The restored image: float32 for float16 and float32, and float64 for all else. With
        ``is_real=False`` it is the complex type of that precision.

    See Also
    --------
    skdeblur.Wiener : Finds the balance from the noise.

    Notes
    -----
    A complex transfer function gives the same result as its PSF. scikit-image drops the imaginary
    part of it, and that of the penalty's.

    References
    ----------
    B. R. Hunt, "A matrix theory proof of the discrete convolution theorem".

    See :doc:`/references` for the full citations.

    Examples
    --------
    >>> from skimage import data, filters
    >>> from skdeblur import psf
    >>> from skdeblur.restoration import wiener
    >>> sharp = data.coins() / 255
    >>> blurred = filters.gaussian(sharp, 1.5, mode="wrap")
    >>> restored = wiener(blurred, psf.gaussian(1.5), 1e-4)
    >>> bool((restored - sharp).std() < 0.8 * (blurred - sharp).std())
    True
    """
    balance = to_host(balance)
    if isinstance(balance, np.ndarray):  # scikit-image lets it vary with frequency
        as_real_array("balance", np.atleast_1d(balance))
    else:
        check_number("balance", balance)
    with channels_of(image, channel_axis, boundary) as channels:
        model = Model(channels, psf, reg, is_real, boundary)
        with np.errstate(divide="ignore", invalid="ignore"):
            results = [model.restore(channel, balance) for channel in channels]
        return finish(results, channels, clip, channel_axis)


class Model:
    """A PSF and a penalty as transfer functions, on a grid that holds the image and its border."""

    def __init__(self, channels: Array, psf: Any, reg: Any, is_real: bool, boundary: str) -> None:
        self.shape: Shape = channels.shape[1:]
        self.is_real, self.boundary, self.dtype = is_real, boundary, channels.dtype
        self.like, psf = channels, read_kernel("psf", psf, channels)
        self.grid = self.shape
        if boundary == "reflect":
            self.grid = tuple(2 * n for n in self.shape)
        elif boundary != "periodic":
            self.grid = fourier.fast_shape(tuple(np.add(self.shape, psf.shape) + 1))
        self.spectrum_shape = fourier.spectrum_shape(self.grid) if is_real else self.grid
        self.transfer = self._transfer("psf", psf)
        self.power = np.abs(self.transfer) ** 2
        if reg is None:
            sizes = zip(self.spectrum_shape, self.grid, strict=True)
            waves = np.ix_(*(np.arange(count) / size for count, size in sizes))
            symbols = (fourier.laplacian_symbol((wave,)) for wave in waves)
            axes = (np.asarray(symbol, self.dtype, like=channels) for symbol in symbols)
            self.roughness = sum(axes) ** 2
        else:
            self.roughness = np.abs(self._transfer("reg", read_kernel("reg", reg, channels))) ** 2

    def _transfer(self, name: str, kernel: Array) -> Array:
        is_complex, is_periodic = np.iscomplexobj(kernel), self.boundary == "periodic"
        if is_periodic and kernel.shape == self.spectrum_shape and (is_complex or name == "psf"):
            # A blur passes no frequency better than zero.
            if not is_complex and abs(kernel.flat[0]) < 0.5 * np.abs(kernel).max():
                fact = f"psf has the shape of the image's spectrum, {kernel.shape}, so it is read "
                fact += "as a transfer function, as scikit-image does."
                advice = "If it is a PSF, crop it or pad it with zeros."
                warn(Message("read_as_transfer_function", fact, advice))
            dtype = np.result_type(self.dtype, 1j) if is_complex else self.dtype
            return np.asarray(kernel, dtype, like=self.like)
        read_as = f"{name} is complex, and so a transfer function"
        if is_complex and not is_periodic:
            needs = f"needs the periodic boundary; got {self.boundary!r}"
            raise ValueError(f"{read_as}, which {needs}. Pass the impulse response instead.")
        if kernel.imag.any():
            needs = f"With is_real={self.is_real} it must have shape {self.spectrum_shape}"
            raise ValueError(f"{read_as}. {needs}; got {kernel.shape}.")
        half = fourier.transfer_function(kernel.real, self.grid, self.dtype, like=self.like)
        return half if self.is_real else self.transform(fourier.from_spectrum(half, self.grid))

    def transform(self, x: Array) -> Array:
        if self.is_real:
            return fourier.to_spectrum(x, self.grid)
        return fourier.by_library("fftn", x.astype(np.result_type(x.dtype, 1j)), self.grid)

    def invert(self, spectrum: Array) -> Array:
        """It overwrites `spectrum`."""
        if self.is_real:
            return fourier.from_spectrum(spectrum, self.grid)
        return fourier.by_library("ifftn", spectrum, self.grid)

    def crop(self, x: Array) -> Array:
        return x[tuple(map(slice, self.shape))]

    def extend(self, image: Array) -> Array:
        """The image on the grid. For the unknown boundary this is a first guess."""
        if self.boundary == "periodic":
            return image
        margins = np.subtract(self.grid, self.shape)
        if self.boundary == "unknown":
            padded = np.pad(image, [(m // 2, m - m // 2) for m in margins], "edge")
            return np.roll(padded, tuple((-(margins // 2)).tolist()), axis=tuple(range(image.ndim)))
        after = [(0, m) for m in margins]
        return np.pad(image, after, "constant" if self.boundary == "zero" else "symmetric")

    def restore(self, image: Array, balance: Any) -> Array:
        """Minimise the squared residual plus `balance` times the squared penalty."""
        penalty = balance * self.roughness
        inverse = 1 / (self.power + penalty)
        extended = self.extend(image)
        if self.boundary == "unknown" and np.isfinite(image).all():
            self._fill_border(extended, penalty * inverse)
        return self.crop(self.invert(self.transform(extended) * (self.transfer.conj() * inverse)))

    def _fill_border(self, extended: Array, cost: Array) -> None:
        """Give the pixels that were not observed the values that the best fit predicts.

        The minimum is a quadratic form of the data with the spectrum `cost`, and they minimise it.
        """
        border = np.ones(self.grid, bool)
        self.crop(border)[...] = False
        places = np.asarray(np.flatnonzero(border), like=cost)
        sources = np.asarray(np.cumsum(border).reshape(self.grid) * border, like=cost)

        def spread(values: Array) -> Array:  # the array API only gathers
            return np.take(np.asarray(np.insert(values, 0, 0), like=cost), sources)

        def gradient(x: Array) -> Array:
            return on_host(np.take(self.invert(self.transform(x) * cost).ravel(), places).real)

        size = (descent := -gradient(extended)).size
        system = LinearOperator((size, size), lambda v: gradient(spread(v)), dtype=descent.dtype)
        extended += spread(cg(system, descent, rtol=_FILL_TOLERANCE, maxiter=_FILL_STEPS)[0])


def _read_settings(user_params: Any) -> dict[str, Any]:
    given, known = user_params or {}, [*_DEFAULTS, "callback"]
    if not isinstance(given, Mapping):
        raise TypeError(f"user_params must be a dict or None; got {show(user_params)}.")
    if unknown := [key for key in given if key not in known]:
        fact = f"user_params has no use for {show(unknown)}; it takes {', '.join(known)}."
        warn(Message("unused_parameters", fact))
    settings = {"callback": None, **_DEFAULTS, **given}
    for name in ("threshold", "burnin", "min_num_iter"):
        check_number(f"user_params[{name!r}]", settings[name])
    name, most = "user_params['max_num_iter']", settings["max_num_iter"]
    most = check_number(name, most, at_least=1, at_most=MAX_ITERATIONS, whole=True)
    if (callback := settings["callback"]) and not callable(callback):
        raise TypeError(f"user_params['callback'] must be callable; got {show(callback)}.")
    if most <= settings["burnin"] + 1:
        fact = f"max_num_iter={most} leaves no sample after the burn-in, so the"
        advice = f"Raise it above {settings['burnin'] + 1}."
        warn(Message("no_samples", f"{fact} result is the last sample alone.", advice))
    return settings | {"max_num_iter": most}


def _energy(power: Array, model: Model) -> float:
    """The sum of a power spectrum over all frequencies."""
    total = float(power.sum(dtype=np.float64))
    if not model.is_real:
        return total
    # Columns that are their own mirror image count once. In 2-D, scikit-image's statistics come
    # from counting the last of them twice.
    once = [0, -1] if model.grid[-1] % 2 == 0 and power.ndim != 2 else [0]
    return 2 * total - sum(float(power[..., i].sum(dtype=np.float64)) for i in once)


def _sample(
    model: Model, image: Array, settings: dict[str, Any], rng: np.random.Generator
) -> tuple[Array, Chains]:
    """The posterior mean, and the precisions that were drawn on the way."""
    noise: list[float] = [1]
    prior: list[float] = [1]
    size = math.prod(model.grid)
    data = model.transform(model.extend(image)) / math.sqrt(size)
    matched, total, count = model.transfer.conj() * data, np.zeros_like(data), 0
    draws = np.empty((2, *data.shape))
    for step in range(settings["max_num_iter"]):
        variance = 1 / (noise[-1] * model.power + prior[-1] * model.roughness)
        sample = np.empty(data.shape, data.dtype)
        sample.real, sample.imag = rng.standard_normal(out=draws)
        sample = np.asarray(sample, like=data)  # drawn on the host, so that a seed gives one result
        sample *= np.sqrt(variance / 2)
        sample += (noise[-1] * variance) * matched
        if settings["callback"]:
            settings["callback"](as_own_kind(sample))
        misfit = _energy(np.abs(data - sample * model.transfer) ** 2, model)
        roughness = _energy(np.abs(sample) ** 2 * model.roughness, model)
        noise.append(rng.gamma(size / 2, np.divide(2, misfit)))
        prior.append(rng.gamma((size - 1) / 2, np.divide(2, roughness)))
        if step <= settings["burnin"]:
            continue
        total += sample
        count += 1
        if count > 1 and step > settings["min_num_iter"]:
            move = np.abs(sample - total / count).sum() / (count - 1)  # of the running mean
            if not move >= settings["threshold"] * count * np.abs(total).sum():
                break
    mean = total / count if count else sample
    return model.crop(model.invert(mean * math.sqrt(size))), {"noise": noise, "prior": prior}


def unsupervised_wiener(
    image: ArrayLike,
    psf: ArrayLike,
    reg: ArrayLike | None = None,
    user_params: dict[str, Any] | None = None,
    is_real: bool = True,
    clip: bool = True,
    *,
    rng: int | np.random.Generator | None = None,
    channel_axis: int | None = None,
    boundary: str = "periodic",
) -> tuple[Array, Any]:
    r"""Self-tuned Wiener deconvolution, as :func:`skimage.restoration.unsupervised_wiener`.

    It draws in turn an image :math:`f`, the precision of the noise :math:`h - Kf`, and the
    precision of the penalty :math:`Df`. The result is the mean of the images.

    Parameters
    ----------
    image, psf, reg : array_like
        The blurred image, the blur and the penalty, as in :func:`wiener`.
    user_params : dict, optional
        Any of these keys:

        ``"burnin"`` (15)
            The last step whose sample is left out of the mean.
        ``"threshold"`` (1e-4)
            Stop once a sample moves the mean by less than this, relative to the sum of the samples
            times their number.
        ``"min_num_iter"`` (30), ``"max_num_iter"`` (200)
            Limits on the number of steps.
        ``"callback"`` (None)
            Called with the unitary spectrum of each sample.
    is_real, clip : bool, default=True
        As in :func:`wiener`.
    rng : int or numpy.random.Generator, optional
        The seed.
    channel_axis : int, optional
        As in :func:`wiener`.
    boundary : {"periodic", "unknown", "reflect", "zero"}, default="periodic"
        As in :func:`wiener`. With ``"unknown"`` the sampler sees the reflected image, and with
        ``"zero"`` the periodic one. The result is then :func:`wiener` at the balance it found.

    Returns
    -------
    restored : ndarray
        The restored image, of the type that :func:`wiener` returns.
    chains : dict
        Under ``"noise"`` and ``"prior"``, the list of precisions that were drawn. With
        `channel_axis`, one such list for each channel.

    References
    ----------
    F. Orieux, J.-F. Giovannelli and T. Rodet, "Bayesian estimation of regularization and point
    spread function parameters for Wiener-Hunt deconvolution".

    See :doc:`/references` for the full citations.

    Examples
    --------
    >>> from skimage import data
    >>> from skdeblur import datasets, psf
    >>> from skdeblur.restoration import unsupervised_wiener
    >>> kernel = psf.box(5)
    >>> blurred = datasets.blur(data.coins() / 255, kernel, boundary="periodic", noise_level=0.02)
    >>> restored, chains = unsupervised_wiener(blurred, kernel, rng=0)
    >>> round(chains["noise"][-1] ** -0.5, 2)
    0.02
    """
    settings, rng = _read_settings(user_params), np.random.default_rng(rng)
    with channels_of(image, channel_axis, boundary) as channels:
        # Padding that is free of noise would mislead the sampler.
        stand_in = {"unknown": "reflect", "zero": "periodic"}.get(boundary, boundary)
        model = Model(channels, psf, reg, is_real, boundary)
        sampled = model if stand_in == boundary else Model(channels, psf, reg, is_real, stand_in)
        results, chains = [], []
        for channel in channels:
            with np.errstate(divide="ignore", invalid="ignore"):
                result, drawn = _sample(sampled, channel, settings, rng)
                if sampled is not model:
                    ratios = np.divide(drawn["prior"], drawn["noise"])
                    result = model.restore(channel, float(ratios[len(ratios) // 2 :].mean()))
            results.append(result)
            chains.append(drawn)
        restored = finish(results, channels, clip, channel_axis)
        if channel_axis is None:
            return restored, chains[0]
        return restored, {key: [drawn[key] for drawn in chains] for key in chains[0]}
