"""The ``psf`` argument, checked: an array or an operator, ready for images of any shape."""

from functools import cached_property
from typing import Any

import numpy as np

from .._checks import check_psf, is_wavelet, show
from .._inputs.batch import Stack
from .._messages import Message, coded
from .._optimize.problem import extend_from_frame
from .._typing import Array, Shape
from .._warn import warn
from ..operators import Convolution, Operator, PerChannel
from ..operators._base import ChannelOperator, over_channels, own_channel_axis
from ..operators._folded import Folded, is_deep, visible_part
from ..psf._diagnose import is_wrapped, looks_like_a_scene, raw_psf_faults, rim
from ..psf._placing import is_lopsided, spread_of
from ..psf._prepare import prepare
from ..psf._spot import background_and_noise, clean_wings, find_peak, resample
from .calibration import Estimate
from .observation import Observation

_MOST_CHANNELS, _MOST_BANDS = 4, 16  # a longer axis may be depth, or if it is the last, width
_STANDS_OUT = 4  # how many times as long as an axis of channels the sides of a plane are
_SPOT_SLACK, _SHAKE_SLACK = 3, 8  # pixels off the centre; a shake has no one place of its own
_CORE, _TOP, _LIT, _DARK = 0.5, 0.9, 0.02, 1e-6  # shares of the peak
_STREAK = 9  # its variance along over that across


class Blur:
    """A normalised PSF with a boundary, or an operator."""

    def __init__(
        self, psf: Any, boundary: str, estimate: Estimate | None = None, note: str = ""
    ) -> None:
        if psf is None:
            raise coded(
                ValueError,
                "psf_missing",
                "psf is missing.",
                "Pass an array such as skdeblur.psf.gaussian(2.0) or an operator, "
                "as psf= or as the second argument, or psf='auto' to estimate it.",
            )
        if isinstance(psf, str):
            raise TypeError(
                f"psf must be an array, an operator or 'auto'; got {show(psf)}. "
                "skdeblur.psf.from_spec turns a spec into an array, and skdeblur.io.read a file."
            )
        if hasattr(psf, "matvec") or hasattr(psf, "tocsr") or callable(psf):
            raise TypeError(
                f"psf must be an array or an operator of skdeblur; got a {type(psf).__name__}. "
                "Wrap it with skdeblur.operators.as_operator."
            )
        if is_psf_list(psf) and len({one.shape for one in psf}) > 1:
            raise coded(
                ValueError,
                "psf_list_without_channels",
                f"psf is a list of {len(psf)} PSFs, which needs an image with as many channels.",
                "Pass channel_axis, or wrap them with skdeblur.operators.PerChannel.",
                count=len(psf),
            )
        #: The note is a finding on what was done to the PSF that the caller gave.
        self.boundary, self.estimate, self.note = boundary, estimate, note
        self.operator = psf if isinstance(psf, Operator) else None
        self.psf: Any = self.operator or check_psf(psf, signed=True)
        own = None if self.operator or is_wavelet(np.asarray(self.psf)) else self.psf
        self.typical_psf: Any = over_channels(psf).typical_psf if self.operator else own
        #: The operator's own channel axis, counted from the end.
        self.channel_axis = own_channel_axis(psf) if self.operator else None
        self.ndim = len(self.psf.shape) - (self.channel_axis is not None)
        self._last: dict[bool, ChannelOperator] = {}

    @property
    def is_found(self) -> bool:
        """Whether the PSF comes from the images, and there is a blur to undo."""
        return self.estimate is not None and self.estimate.verdict == "found"

    @cached_property
    def of_channels(self) -> list["Blur"]:
        """One for each channel if they are restored one by one; else none."""
        if not isinstance(self.operator, PerChannel):
            return []
        return [Blur(kernel, self.operator.boundary) for kernel in self.operator.kernels]

    @cached_property
    def mirrored(self) -> "Blur":
        """The typical PSF with a reflecting boundary, to blur an image once more."""
        return Blur(self.typical_psf, "reflect")

    def narrowed(self, zoom: float | tuple[float, ...]) -> "Blur":
        """An array's PSF shrunk round its centre, in the same frame."""
        shape = self.psf.shape
        psf = resample(
            self.psf, np.array(shape) // 2, shape, np.broadcast_to(zoom, len(shape)).tolist()
        )
        return Blur(psf, self.boundary, self.estimate)

    def for_parts(self) -> "Blur":
        """The same for a part of the image, beyond which the scene goes on."""
        return Blur(self.psf, "unknown", self.estimate, self.note)

    def prepared(self) -> "Blur":
        """For an array that the caller gave, which may be a raw measurement."""
        psf, note = (self.psf, "") if self.operator else prepared(self.psf)
        return Blur(psf, self.boundary, self.estimate, note) if note else self

    @cached_property
    def psfs(self) -> Array | None:
        """All the PSFs that it blurs with, as (count, *space); None if it is no blur."""
        if self.typical_psf is None or not hasattr(self.operator, "psfs"):
            return None if self.typical_psf is None else self.typical_psf[None]
        return np.unique(self.psf.psfs.reshape(-1, *self.typical_psf.shape), axis=0)

    def refuse_scene(self, shape: Shape, channel_axis: int | None) -> None:
        """Catch swapped arguments, and a sharp original where the PSF belongs."""
        if self.operator is not None:
            return
        space = [n for i, n in enumerate(shape) if channel_axis not in (i, i - len(shape))]
        as_large = self.psf.size >= np.prod(space[-self.ndim :])
        if len(shape) < self.ndim:
            raise coded(
                ValueError,
                "psf_has_more_axes",
                f"psf has {self.ndim} axes, with shape {self.psf.shape}, but the image has only "
                f"{len(shape)}, with shape {shape}.",
                "Are they swapped? The image comes first. "
                "A colour image takes a 2-D psf, and a matrix goes through as_operator.",
                psf_shape=self.psf.shape,
                shape=shape,
            )
        if as_large and not is_wavelet(self.psf) and looks_like_a_scene(self.psf):
            raise coded(
                ValueError,
                "psf_is_a_picture",
                f"psf looks like a picture: with shape {self.psf.shape} it is as large as the "
                f"image, {shape}, and it has no one peak.",
                "If the arguments are swapped, pass the image first and the PSF second. If it is "
                "the sharp original y, set psf= in the constructor.",
                psf_shape=self.psf.shape,
                shape=shape,
            )

    @cached_property
    def gain(self) -> float:
        """How much larger the data is than the scene: 1 for a blur, anything for a matrix."""
        if self.typical_psf is not None:
            return 1.0
        if self.operator is None:
            return float(np.linalg.norm(self.psf))
        scene = np.random.default_rng(0).exponential(size=self.operator.input_shape)
        image = self.operator.forward(scene).astype(float)
        return float(np.sqrt(np.mean(image**2))) or 1.0

    def refuse_across_channels(self, stack: Stack) -> None:
        shape, sides = stack.layout.image_shape or stack.shape, min(self.ndim, 2)
        for axis in range(-self.ndim, 0) if stack.axis is None and not self.operator else ():
            count, plane = shape[axis], np.delete(shape, axis)[-sides:]
            most = _MOST_BANDS if axis == -1 and sides > 1 else _MOST_CHANNELS
            is_short = 1 < count <= most and sum(plane >= _STANDS_OUT * max(count, 4)) == sides
            # A point stands for a PSF yet to be found. Short rows are usual in a table.
            spans = self.psf.shape[axis] > 1 or self.psf.size == 1
            if is_short and (spans if sides > 1 else self.psf.size > _STANDS_OUT * count):
                name = axis if axis == -1 else axis + len(shape)
                fact = (
                    f"The {self.ndim}-D psf blurs across axis {name} of shape {shape}, which has "
                    f"only {count} entries."
                )
                advice = f"If those are channels, pass channel_axis={name}."
                if len(shape) > self.ndim or axis == -1:
                    advice += " If not, pass image[..., None] and channel_axis=-1."
                    raise coded(
                        ValueError, "psf_across_channels", fact, advice, axis=name, shape=shape
                    )
                # A thin stack is the only reading that suits this PSF.
                warn(Message("psf_across_channels", fact, advice, axis=name, shape=shape))

    def on(self, shape: Shape, may_fold: bool = False) -> ChannelOperator:
        """The operator for an image of (channels, *space). See `Folded` for what it may be."""
        last = self._last.get(may_fold)
        if last is None or last.output_shape != shape:
            single = self.operator or self._convolution(shape[1:], may_fold)
            last = self._last[may_fold] = over_channels(single, shape[0])
        if last.output_shape != shape:
            raise ValueError(
                f"Each image must have the operator's shape {self.psf.shape}; "
                f"got {shape[0]} channel(s) of shape {shape[1:]}."
            )
        return last

    def _convolution(self, space: Shape, may_fold: bool) -> Operator:
        if self.boundary != "unknown" or self.ndim < 3 or self.typical_psf is None:
            return Convolution(self.psf, space, boundary=self.boundary)
        psf = visible_part(self.psf, space)
        return Folded(psf, space) if may_fold and self.is_deep(space) else Convolution(psf, space)

    def is_deep(self, space: Shape) -> bool:
        """Whether the PSF is about as large as a volume of this shape, as a widefield one is."""
        psf = self.typical_psf
        return self.ndim > 2 and psf is not None and is_deep(visible_part(psf, space), space)

    @property
    def reshaped(self) -> Shape | None:
        """The shape of a result, if an operator makes it differ from that of the image."""
        if self.operator is None:
            return None
        operator = over_channels(self.operator)
        return None if operator.frame_shape == operator.output_shape else operator.frame_shape[1:]

    def apply(self, sharp: Observation) -> Array:
        """Blur a sharp image, reflecting it where the operator looks beyond the frame."""
        values = np.ascontiguousarray(sharp.pixels, sharp.dtype, like=sharp.pixels)
        operator = over_channels(self.psf, len(values)) if self.operator else self.on(values.shape)
        if values.shape != (expected := operator.frame_shape):
            raise ValueError(
                f"X must hold restored images, with {expected[0]} channel(s) of shape "
                f"{expected[1:]}; got {values.shape[0]} of shape {values.shape[1:]}."
            )
        scene = extend_from_frame(values, operator.frame, operator.input_shape, "symmetric")
        out = np.empty(operator.output_shape, sharp.dtype, like=values)
        operator.forward(scene, out)
        return out


class UnknownBlur(Blur):
    """It stands for ``psf="auto"`` until the images are read."""

    def __init__(self, ndim: int, boundary: str) -> None:
        super().__init__(np.ones((1,) * ndim), boundary)


def prepared(psf: Array) -> tuple[Array, str]:
    """The PSF to use and a finding on it, which is empty if the PSF is used as it came."""
    if is_wavelet(psf):
        return psf, Message(
            "psf_unscaled", "The kernel sums to about zero, so it was used unscaled."
        )
    if is_wrapped(psf):
        return np.fft.fftshift(psf), Message(
            "psf_centred", "The PSF was laid out for an FFT, so it was centred first."
        )
    if faults := raw_psf_faults(psf):
        level, noise = background_and_noise(rim(np.squeeze(psf)))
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
    axes = np.linalg.eigvalsh(spread_of(plane := np.squeeze(psf)))
    return plane.ndim == 2 and (axes[1] > _STREAK * axes[0] or is_lopsided(plane / plane.sum()))


def _is_beside(psf: Array, share: float, slack: int) -> bool:
    """Whether all that has this share of the peak lies to one side, and over `slack` away."""
    lit = np.argwhere(psf >= share * psf.max()) - np.array(psf.shape) // 2
    low, high = lit.min(axis=0), lit.max(axis=0)
    return bool(((low * high > 0) & (abs(low + high) > 2 * slack)).any())


def per_channel(psfs: Any, shape: Shape, boundary: str, axis: int = -1) -> Blur:
    """For an array for each channel, as the caller gave them."""
    own = [Blur(psf, boundary).prepared() for psf in psfs]
    operator = PerChannel([one.psf for one in own], shape, channel_axis=axis, boundary=boundary)
    blur = Blur(operator, boundary)
    blur.of_channels = own
    return blur


def is_psf_list(psf: Any) -> bool:
    """Whether `psf` is a list of arrays, which may be one for each channel."""
    is_list = isinstance(psf, list | tuple) and all(isinstance(one, np.ndarray) for one in psf)
    return is_list and len({one.ndim for one in psf}) == 1 and psf[0].ndim > 0


def is_auto(psf: Any) -> bool:
    return isinstance(psf, str) and psf == "auto"
