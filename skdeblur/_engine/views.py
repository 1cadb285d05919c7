"""The parts of images that a PSF is estimated from: grey, in linear light, and without defects."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._blind.choice import SMALLEST
from .._blind.view import View, edge_strength, strongest_regions
from .._defects.optics import Optics
from .._defects.search import find_defects
from .._kernels.threads import thread_map
from .._priors.smoothing import fill_holes
from .._typing import Array, Region
from ..noise._sampling import block_shape, lattice, lattice_stride
from ..noise._saturation import find_saturation
from ..psf._models import gaussian
from .encoding import Curve, to_light
from .observation import Observation
from .settings import Settings

VIEW_PIXELS = 768**2  # several times the largest PSF across
_MOST_VIEWS, _PIXELS_PER_VIEW = 4, 2**20  # of one image; more would outlast its restoration
_SHARPEST = 0.7  # σ: detail that not even this Gaussian lets through is a defect
_UNSURE = 1.5  # a gamma between linear and sRGB, which harms neither much
_BEYOND_WHITE = 2.0  # values this many times white are in other units
_TAILS, _SAMPLES = (0.001, 0.999), 2**14
_LEAST_GOOD = 0.25  # of a view; with less, the guesses in its holes pass for a blur


def likely_curve(observation: Observation, settings: Settings) -> Curve:
    """The curve to estimate under. Telling it from the pixels takes the PSF."""
    encoding = observation.encoding
    if settings.transfer != "auto":
        return settings.transfer
    if len(observation.space) != 2:
        return "linear"
    unstated: Curve = "srgb" if encoding.from_camera else _UNSURE
    return encoding.stated or (unstated if encoding.is_8_bit else "linear")


def views_of(
    parts: Sequence[Observation], settings: Settings, curve: Curve, most: int
) -> list[View]:
    """Up to `most` of one image, the one with the strongest edges first; none if it has no detail.

    `parts` is the image alone, or pieces of it.
    """
    pixels = sum(math.prod(part.space) for part in parts)
    count = min(most, _MOST_VIEWS, max(pixels // _PIXELS_PER_VIEW, 1))
    if len(parts) > 1:
        parts = sorted(parts, key=lambda part: -_strength(part).sum())[:count]
    elif (shape := block_shape(parts[0].space, VIEW_PIXELS)) != parts[0].space:
        regions = strongest_regions(_strength(parts[0]), parts[0].space, shape, count)
        parts = [parts[0].cut((slice(None), *region)) for region in regions]
    return list(filter(None, thread_map(lambda part: _view(part, settings, curve), parts)))


def _strength(observation: Observation) -> Array:
    grey, good = _grey(observation)
    scale = float(np.abs(grey).max()) or 1.0  # squares of any units then fit in float32
    return edge_strength(grey / scale, good & ~_flat(grey)).astype(float) * scale**1.5


def _flat(grey: Array) -> Array:
    """Padding has the strongest edge of all."""
    same = grey[..., 1:] == grey[..., :-1]
    extreme = (grey == grey.min()) | (grey == grey.max())
    return extreme & np.concatenate([same[..., :1], same], axis=-1) if same.size else extreme


def _grey(observation: Observation) -> tuple[Array, Array]:
    """The mean of the channels, which is 0 where one of them is not good."""
    good, pixels = observation.good(), observation.pixels
    if good is None:
        return pixels.mean(axis=0, dtype=observation.dtype), np.ones(observation.space, bool)
    seen = good.reshape(len(good), -1).any(axis=1) | ~good.any()  # a channel may be wholly masked
    everywhere = np.asarray(good[seen].all(axis=0))
    return np.where(everywhere, pixels[seen], 0).mean(axis=0, dtype=observation.dtype), everywhere


def _view(part: Observation, settings: Settings, curve: Curve) -> View | None:
    grey, good = _grey(part)
    if not good.any():
        return None
    offsets: Array | int = 0
    if settings.defects:
        optics = Optics(gaussian(_SHARPEST, ndim=grey.ndim)[None], grey.shape)
        found = find_defects(grey, None if good.all() else good, optics)
        for holes in (found.padding, found.bad):
            good = good if holes is None else good & ~holes
        offsets = sum(found.stripes.values())
    box = _bounding_box(good)
    if good[box].size == 0 or good[box].mean() < _LEAST_GOOD or max(good[box].shape) < SMALLEST:
        return None
    pixels = np.where(good & np.isfinite(part.pixels), part.pixels, 0).astype(grey.dtype)
    level = settings.saturation
    if isinstance(level, str):
        level = find_saturation([(pixels, np.broadcast_to(good, pixels.shape))])
    clipped: Any = np.zeros_like(good) if level is None else np.any(pixels >= level, axis=0)
    white = part.encoding.white
    if curve != "linear" and pixels.max() <= _BEYOND_WHITE * white:
        grey = to_light((pixels - offsets).astype(grey.dtype) / white, curve).mean(axis=0)
    else:
        grey = grey - offsets
    values = _of_unit_contrast(grey[box], good[box])
    return None if values is None else View(values, good[box], clipped[box])


def _bounding_box(good: Array) -> Region:
    lit = (
        np.flatnonzero(np.moveaxis(good, axis, 0).reshape(size, -1).any(axis=1))
        for axis, size in enumerate(good.shape)
    )
    return tuple(slice(line[0], line[-1] + 1) if line.size else slice(0) for line in lit)


def _of_unit_contrast(grey: Array, good: Array) -> Array | None:
    stride = lattice_stride([grey.shape], _SAMPLES)
    some = lattice(grey, stride)[lattice(good, stride)]
    low, high = np.quantile(some if some.size else grey[good], _TAILS)
    # A few stars lie wholly above any quantile.
    contrast = max(high - low, (grey.max(where=good, initial=low) - low) / 20)
    if not contrast > 0:
        return None
    values = (np.where(good, grey - low, 0) / contrast).astype(np.float32)
    return fill_holes(values[None], good[None])[0]
