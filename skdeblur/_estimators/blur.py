"""The ``psf`` argument, checked: an array or an operator, ready for images of any shape."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from .._checks import check_psf, show
from .._input.picture import Picture
from .._problem.problem import extend_from_frame
from .._typing import Array, Shape
from .._warn import warn
from ..operators import Convolution, Operator
from ..psf._diagnose import raw_psf_faults

# Below this many pixels any pattern may be meant as a PSF.
_SMALLEST_PICTURE = 256


def is_picture(candidate: Array) -> bool:
    """Whether an array has no one peak: its light is all over it, or in many separate spots."""
    if candidate.size < _SMALLEST_PICTURE:
        return False
    values = np.nan_to_num(candidate.astype(float), posinf=0, neginf=0)
    values -= values.min()
    if np.allclose(values, np.flip(values), rtol=0, atol=0.02 * values.max()):
        return False  # a box, a disk or a cut-off bell, however wide
    if np.mean(values > 0.1 * values.max()) > 0.3:
        return True
    return (
        candidate.size >= 16 * _SMALLEST_PICTURE
        and ndimage.label(values > 0.2 * values.max())[1] > 12
    )


def _is_wrapped(psf: Array) -> bool:
    corner, centre = psf.flat[0], psf[tuple(size // 2 for size in psf.shape)]
    beyond = psf[(0,) * (psf.ndim - 1) + (-1,)]
    return bool(
        min(psf.shape) >= 5 and corner == psf.max() and beyond > 0.1 * corner > 100 * centre
    )


class Blur:
    """A normalised PSF with a boundary, or an operator."""

    def __init__(self, psf: Any, boundary: str) -> None:
        if psf is None:
            raise ValueError(
                "psf is missing. Pass an array such as skdeblur.psf.gaussian(2.0) or an operator, "
                "as psf= or as the second argument."
            )
        if isinstance(psf, str):
            raise TypeError(
                f"psf must be an array or an operator; got {show(psf)}. "
                "skdeblur.psf.from_spec turns a spec into an array, and skdeblur.io.read a file."
            )
        if hasattr(psf, "matvec") or hasattr(psf, "tocsr") or callable(psf):
            raise TypeError(
                f"psf must be an array or an operator of skdeblur; got a {type(psf).__name__}. "
                "Wrap it with skdeblur.operators.as_operator."
            )
        self.boundary = boundary
        self.operator = psf if isinstance(psf, Operator) else None
        self.psf: Any = self.operator or check_psf(psf)
        self.typical_psf: Any = self.operator._typical_psf if self.operator else self.psf
        #: The operator's own channel axis, counted from the end.
        self.channel_axis = self.operator._channel_axis_from_end if self.operator else None
        self.ndim = len(self.psf.shape) - (self.channel_axis is not None)
        self._last: Operator | None = None

    def refuse_picture(
        self, shape: Shape, name: str = "the image", channel_axis: int | None = None
    ) -> None:
        """Catch swapped arguments, and a sharp original where the PSF belongs."""
        if self.operator is not None:
            return
        space = [n for i, n in enumerate(shape) if channel_axis not in (i, i - len(shape))]
        as_large = self.psf.size >= np.prod(space[-self.ndim :])
        if len(shape) < self.ndim:
            raise ValueError(
                f"psf has {self.ndim} axes, with shape {self.psf.shape}, but {name} has only "
                f"{len(shape)}, with shape {shape}. Are they swapped? The image comes first. "
                "A colour image takes a 2-D psf, and a matrix goes through as_operator."
            )
        if as_large and is_picture(self.psf):
            raise ValueError(
                f"psf looks like a picture: with shape {self.psf.shape} it is as large as {name}, "
                f"{shape}, and it has no one peak. If the arguments are swapped, pass the image "
                "first and the PSF second. If it is the sharp original y, set psf= in the "
                "constructor."
            )

    @cached_property
    def gain(self) -> float:
        """How much larger the data is than the scene: 1 for a blur, anything for a matrix."""
        if self.operator is None or self.typical_psf is not None:
            return 1.0
        scene = np.random.default_rng(0).exponential(size=self.operator.input_shape)
        image = np.empty(self.operator.shape)
        self.operator._forward(scene, image)
        return float(np.sqrt(np.mean(image**2))) or 1.0

    def warn_if_raw(self) -> None:
        if self.operator is None and _is_wrapped(self.psf):
            warn(
                "psf has its peak in a corner and goes on in the opposite one, as for an FFT. Its "
                "centre must be at index size // 2: pass numpy.fft.fftshift(psf)."
            )
        if self.operator is None and (faults := raw_psf_faults(self.psf)):
            warn(
                f"psf looks like a raw measurement: it {' and '.join(faults)}. "
                "skdeblur.psf.prepare repairs that."
            )

    def on(self, shape: Shape) -> Operator:
        """The operator for a picture of (channels, *space)."""
        last = self._last
        if last is None or last.shape != shape:
            single = self.operator or Convolution(self.psf, shape[1:], boundary=self.boundary)
            last = self._last = single._over_channels(shape[0])
        if last.shape != shape:
            raise ValueError(
                f"Each image must have the operator's shape {self.psf.shape}; "
                f"got {shape[0]} channel(s) of shape {shape[1:]}."
            )
        return last

    def apply(self, picture: Picture) -> Array:
        """Blur a sharp picture, reflecting it where the operator looks beyond the frame."""
        values = picture.values
        operator = (
            self.operator._over_channels(len(values)) if self.operator else self.on(values.shape)
        )
        frame = operator._frame
        if values.shape != (expected := tuple(part.stop - part.start for part in frame)):
            raise ValueError(
                f"X must hold restored images, with {expected[0]} channel(s) of shape "
                f"{expected[1:]}; got {values.shape[0]} of shape {values.shape[1:]}."
            )
        sharp = np.ascontiguousarray(values, picture.dtype)
        out = np.empty(operator.shape, picture.dtype)
        operator._forward(extend_from_frame(sharp, frame, operator.input_shape, "symmetric"), out)
        return out
