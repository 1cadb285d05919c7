"""A PSF or an operator, checked, and ready for images of any shape."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import MODELS, check_psf, is_wavelet, show
from .._messages import coded
from .._optimize.problem import extend_from_frame
from .._typing import Array, Region, Shape
from ..operators import Convolution, Operator, PerChannel, SpaceVariant
from ..operators._base import ChannelOperator, over_channels, own_channel_axis
from ..operators._convolution import Folded, is_deep, visible_part
from ..operators._space_variant import part_of
from ..psf._spot import resample
from .calibration import Calibration, Estimate
from .encoding import from_light, to_light
from .observation import Observation


def _check_kind(psf: Any) -> None:
    if psf is None:
        advice = "Pass an array such as skdeblur.psf.gaussian(2.0) or an operator, "
        advice += "as psf= or as the second argument, or psf='auto' to estimate it."
        raise coded(ValueError, "psf_missing", "psf is missing.", advice)
    if isinstance(psf, str):
        wanted = f"an array, an operator, or one of {', '.join(map(repr, MODELS))}"
        advice = "skdeblur.psf.from_spec turns a spec into an array, and skdeblur.io.read a file."
        raise TypeError(f"psf must be {wanted}; got {show(psf)}. {advice}")
    if hasattr(psf, "matvec") or hasattr(psf, "tocsr") or callable(psf):
        fact = f"psf must be an array or an operator of skdeblur; got a {type(psf).__name__}."
        raise TypeError(f"{fact} Wrap it with skdeblur.operators.as_operator.")
    if is_psf_list(psf) and len({one.shape for one in psf}) > 1:
        fact = f"psf is a list of {len(psf)} PSFs, which needs an image with as many channels."
        advice = "Pass channel_axis, or wrap them with skdeblur.operators.PerChannel."
        raise coded(ValueError, "psf_list_without_channels", fact, advice, count=len(psf))


class Blur:
    """A normalised PSF with a boundary, or an operator."""

    def __init__(
        self, psf: Any, boundary: str, estimate: Estimate | None = None, note: str = ""
    ) -> None:
        _check_kind(psf)
        #: The note is a finding on what was done to the PSF that the caller gave.
        self.boundary, self.estimate, self.note = boundary, estimate, note
        self.operator = psf if isinstance(psf, Operator) else None
        self.psf: Any = self.operator or check_psf(psf, signed=True)
        own = None if self.operator or is_wavelet(np.asarray(self.psf)) else self.psf
        self.typical_psf: Any = over_channels(psf).typical_psf if self.operator else own
        #: The operator's own channel axis, counted from the end.
        self.channel_axis = own_channel_axis(psf) if self.operator else None
        self.ndim = len(self.psf.shape) - (self.channel_axis is not None)
        self.varies = isinstance(psf, SpaceVariant)
        self.can_be_cut = isinstance(self.operator, Convolution | SpaceVariant | None)
        #: Whether the PSF comes from the images, and there is a blur to undo.
        self.is_found = estimate is not None and estimate.verdict == "found"
        #: Whether it was estimated tap by tap, and so is far less exact than a fitted formula.
        self.is_free_form = estimate is not None and (self.varies or not np.isnan(estimate.gain))
        self._last: dict[bool, ChannelOperator] = {}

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
        """Each PSF shrunk round its centre, in the same frame."""
        shape, zooms = self.typical_psf.shape, np.broadcast_to(zoom, self.ndim).tolist()

        def shrunk(psf: Array) -> Array:
            return resample(psf, np.array(shape) // 2, shape, zooms)

        if not isinstance(self.psf, SpaceVariant):
            boundary = getattr(self.psf, "boundary", self.boundary)
            return Blur(shrunk(self.typical_psf), boundary, self.estimate)
        varying, grid = copy(self.psf), self.psf.psfs
        varying.psfs = np.reshape(list(map(shrunk, grid.reshape(-1, *shape))), grid.shape)
        return Blur(varying, self.boundary, self.estimate)

    def partly_undone(self, scene: Array, amount: float, known: Calibration) -> Array:
        """A restored (channels, *space) under the share of this blur's width that is to stay."""
        if amount == 1 or known.leaves_alone:
            return scene
        rest = self.narrowed((1 - amount) * known.psf_zoom)
        curve, white = known.transfer, known.white
        if curve == "linear":
            return rest.apply(Observation(scene))
        return white * from_light(rest.apply(Observation(to_light(scene / white, curve))), curve)

    def for_tiles(self) -> "Blur":
        """A PSF or a `SpaceVariant`, with the boundary that is in force."""
        psf = self.psf.psf if isinstance(self.psf, Convolution) else self.psf
        return Blur(psf, getattr(self.psf, "boundary", self.boundary), self.estimate, self.note)

    def for_parts(self, region: Region | None = None) -> "Blur":
        """The same for any part of the image, or for a `region`. Beyond it the scene goes on."""
        psf = self.psf
        if isinstance(psf, SpaceVariant):
            psf = self.typical_psf if region is None else part_of(psf, region[-self.ndim :])
        elif isinstance(psf, Convolution):
            psf = psf.psf
        return Blur(psf, "unknown", self.estimate, self.note)

    @cached_property
    def psfs(self) -> Array | None:
        """All the PSFs that it blurs with, as (count, *space); None if it is no blur."""
        if self.typical_psf is None or not hasattr(self.operator, "psfs"):
            return None if self.typical_psf is None else self.typical_psf[None]
        return np.unique(self.psf.psfs.reshape(-1, *self.typical_psf.shape), axis=0)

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

    def on(self, shape: Shape, may_fold: bool = False) -> ChannelOperator:
        """The operator for an image of (channels, *space). See `Folded` for what it may be."""
        last = self._last.get(may_fold)
        if last is None or last.output_shape != shape:
            single = self.operator or self._convolution(shape[1:], may_fold)
            last = self._last[may_fold] = over_channels(single, shape[0])
        if last.output_shape != shape:
            wanted = f"Each image must have the operator's shape {self.psf.shape}"
            raise ValueError(f"{wanted}; got {shape[0]} channel(s) of shape {shape[1:]}.")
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
            wanted = f"restored images, with {expected[0]} channel(s) of shape {expected[1:]}"
            raise ValueError(
                f"X must hold {wanted}; got {len(values)} of shape {values.shape[1:]}."
            )
        scene = extend_from_frame(values, operator.frame, operator.input_shape, "symmetric")
        out = np.empty(operator.output_shape, sharp.dtype, like=values)
        operator.forward(scene, out)
        return out


class UnknownBlur(Blur):
    """It stands for one of the `MODELS` until the images are read."""

    def __init__(self, ndim: int, boundary: str, model: str = "auto") -> None:
        super().__init__(np.ones((1,) * ndim), boundary)
        self.model = model


def is_psf_list(psf: Any) -> bool:
    """Whether `psf` is a list of arrays, which may be one for each channel."""
    is_list = isinstance(psf, list | tuple) and all(isinstance(one, np.ndarray) for one in psf)
    return is_list and len({one.ndim for one in psf}) == 1 and psf[0].ndim > 0


def is_auto(psf: Any) -> bool:
    """Whether `psf` is to be estimated, within any model or a named one."""
    return isinstance(psf, str) and psf in MODELS
