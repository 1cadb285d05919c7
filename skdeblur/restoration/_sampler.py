"""The Wiener filter that finds its own balance, by Gibbs sampling."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._backend.arrays import as_own_kind
from .._checks import check_number, show
from .._limits import MAX_ITERATIONS
from .._messages import Message, warn
from .._typing import Array
from ._shared import channels_of, finish
from ._wiener import Model

Chains = dict[str, list[float]]
_DEFAULTS = {"threshold": 1e-4, "burnin": 15, "min_num_iter": 30, "max_num_iter": 200}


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
