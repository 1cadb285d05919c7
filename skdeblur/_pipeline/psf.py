"""The ``psf`` argument: checked against the images, and prepared if it is a raw measurement."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._backend.devices import to_host
from .._checks import as_real_array, check_shape, is_wavelet, show
from .._inputs.batch import Layout, Stack, is_image_list, looks_like_colour
from .._messages import Message, coded, warn
from .._model import Blur, Settings, UnknownBlur, is_auto, is_psf_list
from .._typing import Array, Shape
from ..operators import Convolution, PerChannel, SpaceVariant
from ..psf import _diagnose as diagnose
from ..psf._prepare import prepare
from ..psf._spot import background_and_noise, clean_wings, find_peak

_MOST_CHANNELS, _MOST_BANDS = 4, 16  # a longer axis may be depth, or if it is the last, width
_PLANE_OVER_CHANNELS = 4  # the sides of a plane are so many times as long as an axis of channels
_SPOT_SLACK, _SHAKE_SLACK = 3, 8  # pixels off the centre; a shake has no one place of its own
_CORE, _TOP, _LIT, _DARK = 0.5, 0.9, 0.02, 1e-6  # shares of the peak
_STREAK = 9  # a streak's variance along its length is so many times that across it


def shape_of(X: Any, ndim: int, image_shape: Any = None) -> Shape:
    """The shape of an array, or of the first in a list of images with `ndim` spatial axes."""
    if image_shape is not None:
        return check_shape("image_shape", image_shape)
    first = X[0] if is_image_list(X, ndim) else X
    return tuple(first.shape) if getattr(first, "shape", ()) else as_real_array("X", first).shape


def blur_of(psf: Any, X: Any, settings: Settings) -> Blur:
    """An unknown PSF spans a plane, or what `image_shape` names. Axes in front count images."""
    if is_psf_list(psf := to_host(psf)):
        psf = _for_each_channel(psf, shape_of(X, psf[0].ndim, settings.image_shape), settings)
    if not is_auto(psf):
        return psf if isinstance(psf, Blur) else Blur(psf, settings.boundary)
    shape = shape_of(X, 1, settings.image_shape)
    rank = len(shape) - (settings.channel_axis is not None or looks_like_colour(shape, 2))
    ndim = max(rank if settings.image_shape else min(rank, 2), 1)
    return UnknownBlur(ndim, settings.boundary, psf)


def checked_blur(psf: Any, X: Any, settings: Settings) -> Blur:
    """The blur that `psf` stands for in the images `X`, if it suits them and the method."""
    blur = blur_of(psf, X, settings)
    _refuse_scene(blur, shape_of(X, blur.ndim, settings.image_shape), settings.channel_axis)
    if blur.typical_psf is None and not blur.operator and settings.method.follows_likelihood:
        raise ValueError(f"{settings.method.title} needs a PSF that keeps light; this sums to 0.")
    if blur.typical_psf is None and not isinstance(settings.background, str | None):
        raise ValueError(
            f"background needs a PSF, or an operator that blurs like one; got {show(blur.psf)}. "
            "Subtract it from the data yourself."
        )
    has_width = isinstance(blur.operator, Convolution | PerChannel | SpaceVariant | None)
    if settings.amount < 1 and not (has_width and blur.typical_psf is not None):
        raise ValueError(
            "amount needs a blur that has a width: a PSF, Convolution, PerChannel or SpaceVariant; "
            f"got {show(blur.psf)}. Leave amount at 1."
        )
    return prepared_blur(blur)


def _for_each_channel(psfs: Any, shape: Shape, settings: Settings) -> Any:
    """A blur with one of `psfs` for each channel, or the list itself if it is one PSF's planes."""
    ndim, axis = psfs[0].ndim, settings.channel_axis
    if axis is None and looks_like_colour(shape, ndim):
        axis = -1
    if axis is None or not -len(shape) <= axis < len(shape) or len(shape) <= ndim:
        return psfs
    axis = axis % len(shape) - len(shape)
    sizes = list(shape)
    sizes[axis] -= settings.alpha  # it passes through, and has no PSF
    are_alike = len({psf.shape for psf in psfs}) == 1
    may_be_planes = are_alike and len(shape) > ndim + 1 and (ndim == 1 or sizes[axis] != len(psfs))
    if may_be_planes or axis < -ndim - 1:
        return psfs
    return per_channel(psfs, tuple(sizes[-ndim - 1 :]), settings.boundary, axis)


def per_channel(psfs: Any, shape: Shape, boundary: str, axis: int = -1) -> Blur:
    """The blur with one of `psfs` for each channel, each prepared if it is a raw measurement."""
    own = [prepared_blur(Blur(psf, boundary)) for psf in psfs]
    operator = PerChannel([one.psf for one in own], shape, channel_axis=axis, boundary=boundary)
    blur = Blur(operator, boundary)
    blur.of_channels = own
    return blur


def layout_of(blur: Blur, settings: Settings) -> Layout:
    axis = settings.channel_axis if blur.channel_axis is None else blur.channel_axis
    shape = None if (given := settings.image_shape) is None else check_shape("image_shape", given)
    return Layout(blur.ndim, axis, settings.alpha, shape, settings.preserve_range)


def restored_layout(blur: Blur, settings: Settings) -> Layout:
    """The layout of results and of originals."""
    layout, frame = layout_of(blur, settings), blur.reshaped
    if frame is None:
        return layout
    sizes, shape, axis = list(frame), layout.image_shape, layout.channel_axis
    if shape is not None and axis is not None:
        sizes.insert(axis % (len(frame) + 1), shape[axis])
    return replace(layout, ndim=len(frame), image_shape=shape and tuple(sizes))


def _refuse_scene(blur: Blur, shape: Shape, channel_axis: int | None) -> None:
    """Catch swapped arguments, and a sharp original where the PSF belongs."""
    if blur.operator is not None:
        return
    space = [n for i, n in enumerate(shape) if channel_axis not in (i, i - len(shape))]
    as_large = blur.psf.size >= np.prod(space[-blur.ndim :])
    values = {"name": "psf", "psf_shape": blur.psf.shape, "shape": shape}
    if len(shape) < blur.ndim:
        raise coded(
            ValueError,
            "psf_has_more_axes",
            f"psf has {blur.ndim} axes, with shape {blur.psf.shape}, but the image has only "
            f"{len(shape)}, with shape {shape}.",
            "Are they swapped? The image comes first. "
            "A colour image takes a 2-D psf, and a matrix goes through as_operator.",
            **values,
        )
    if as_large and not is_wavelet(blur.psf) and diagnose.looks_like_a_scene(blur.psf):
        raise coded(
            ValueError,
            "psf_is_a_picture",
            f"psf looks like a picture: with shape {blur.psf.shape} it is as large as the "
            f"image, {shape}, and it has no one peak.",
            "If the arguments are swapped, pass the image first and the PSF second. If it is "
            "the sharp original y, set psf= in the constructor.",
            **values,
        )


def refuse_across_channels(blur: Blur, stack: Stack) -> None:
    """Catch a PSF that would blur one colour into another, for lack of a `channel_axis`."""
    shape, sides = stack.layout.image_shape or stack.shape, min(blur.ndim, 2)
    for axis in range(-blur.ndim, 0) if stack.axis is None and not blur.operator else ():
        count, plane = shape[axis], np.delete(shape, axis)[-sides:]
        most = _MOST_BANDS if axis == -1 and sides > 1 else _MOST_CHANNELS
        is_short = 1 < count <= most and sum(plane >= _PLANE_OVER_CHANNELS * max(count, 4)) == sides
        # A point stands for a PSF yet to be found. Short rows are usual in a table.
        spans = blur.psf.shape[axis] > 1 or blur.psf.size == 1
        if is_short and (spans if sides > 1 else blur.psf.size > _PLANE_OVER_CHANNELS * count):
            name = axis if axis == -1 else axis + len(shape)
            fact = (
                f"The {blur.ndim}-D PSF blurs across axis {name} of shape {shape}, which has "
                f"only {count} entries."
            )
            advice = f"If those are channels, pass channel_axis={name}."
            if len(shape) > blur.ndim or axis == -1:
                advice += " If not, pass image[..., None] and channel_axis=-1."
                raise coded(ValueError, "psf_across_channels", fact, advice, axis=name, shape=shape)
            # A thin stack is the only reading that suits this PSF.
            warn(Message("psf_across_channels", fact, advice, axis=name, shape=shape))


def prepared_blur(blur: Blur) -> Blur:
    psf, note = (blur.psf, "") if blur.operator else prepared(blur.psf)
    return Blur(psf, blur.boundary, blur.estimate, note) if note else blur


def prepared(psf: Array) -> tuple[Array, str]:
    """The PSF to use and a finding on it, which is empty if the PSF is used as it came."""
    if is_wavelet(psf):
        fact = "The kernel sums to about zero, so it was used unscaled."
        return psf, Message("psf_unscaled", fact)
    if diagnose.is_wrapped(psf):
        fact = "The PSF was laid out for an FFT, so it was centred first."
        return np.fft.fftshift(psf), Message("psf_centred", fact)
    if faults := diagnose.raw_psf_faults(psf):
        level, noise = background_and_noise(diagnose.rim(np.squeeze(psf)))
        light = np.maximum(clean_wings(psf - level, find_peak(psf - level), noise), 0)
        is_spot = np.squeeze(psf).ndim > 1 and not _is_shake(light)
        psf = prepare(psf, verbose=False) if is_spot else light
    is_off = _is_beside(psf, _CORE, _SPOT_SLACK)
    if is_off and (not (is_shake := _is_shake(psf)) or _is_beside(psf, _LIT, _SHAKE_SLACK)):
        middle = np.argwhere(psf >= (_LIT if is_shake else _TOP) * psf.max()).mean(axis=0)
        # By whole pixels, so that a steep rise stays as steep and a long tail is kept.
        lit = np.argwhere(np.abs(psf) > _DARK * psf.max())
        places = lit - np.rint(middle).astype(int)
        light, psf = psf[*lit.T], np.zeros(2 * (reach := np.abs(places).max(axis=0)) + 1)
        psf[*(places + reach).T], faults = light, list(dict.fromkeys([*faults, "is off-centre"]))
    fact = f"The PSF {' and '.join(faults)}, so it was prepared first."
    return psf, Message("psf_prepared", fact, faults=tuple(faults)) if faults else ""


def _is_shake(psf: Array) -> bool:
    if (plane := np.squeeze(psf)).ndim != 2:
        return False
    across, along = np.linalg.eigvalsh(diagnose.spread_of(plane))
    return along > _STREAK * across or diagnose.is_lopsided(plane / plane.sum())


def _is_beside(psf: Array, share: float, slack: int) -> bool:
    """Whether all that has this share of the peak lies to one side, and over `slack` away."""
    lit = np.argwhere(psf >= share * psf.max()) - np.array(psf.shape) // 2
    low, high = lit.min(axis=0), lit.max(axis=0)
    return bool(((low * high > 0) & (abs(low + high) > 2 * slack)).any())
