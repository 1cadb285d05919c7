"""Lights far brighter than white, which a blur draws out into clipped streaks.

A prior that suits the rest of a picture cannot gather such a streak into its lamp, and the least
error in it rings all round. So the lights are restored apart, by Richardson-Lucy, whose steps grow
with the light. The method restores the rest from the pixels that their glow does not reach.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._backend import find_device, on_device, on_host, working_on
from .._backend.kernels import thread_map, update
from .._backend.kernels.light import excess_ratio, extrapolate, multiplicative_step
from .._model import Blur, Calibration, Observation, from_light, to_light
from .._optimize.problem import extend_from_frame
from .._priors.smoothing import fill_holes, least_nearby, mean_nearby, smooth
from .._typing import Array, Region
from .._watching import pulse
from ..operators._base import ChannelOperator

# Light is in units of white. All was fitted on simulated night shots, under true and wrong PSFs.
_CLIPPED = 0.8  # JPEG leaves clipped pixels anywhere above this
# Pixels above the first see what sends this share of the most to them. Were all that only white, no
# pixel would be darker than its blur by the last.
_WHITE, _SEEN, _TOO_DARK = 0.98, 0.1, 0.15
_FAINT = 0.003  # added to all light, so that black pixels do not get all the weight
_LEAST_SEEN = 0.05  # a pixel beyond the frame that sends less of its light into it moves slowly
_STEPS, _FIRST_STEPS, _COLOUR_STEPS = 30, 6, 3
_IF_ESTIMATED = 24  # steps; more break a real lamp into specks under a PSF that is not exact
# A light is above white, and has so many times the mean light of so wide a square round it. The
# method itself does better with a bright sky.
_CONTRAST, _SURROUND = 4.5, 61
# Times that level: from where all of a pixel's light glows, and what the first steps must reach.
_SURE, _PROMISING = 2.0, 1.5
# Each step smooths this share of the light under this level. Its noise would grow into specks.
_SMOOTHED, _DIM = 0.25, 0.3
_GLOW = 0.1  # a pixel that has a larger share of its light from the lights is masked
_SLACK = 3  # and so are all in a window of this width round it, since no PSF is exact
_LIT = 0.5  # within their glow, a pixel that is brighter goes with the lights
_LEAST_LEFT = 0.05  # of the pixels; fewer say too little of the rest, or even of its noise
_WINDOW, _IN_PSFS = 512, 6  # the least width of the parts that are looked at in turn


def _richardson_lucy(x: Array, data: Array, good: Array, blur: ChannelOperator) -> Iterator[None]:
    """Steps on the scene `x`, in place. Clipped pixels are read as at least that bright."""
    cap = np.where(data >= _CLIPPED, 0, np.full_like(data, math.inf))
    previous, gain, scale, step, ratio = x.copy(), x.copy(), x.copy(), x.copy(), data.copy()
    blur.adjoint(good, scale)
    scale, limits = 1 / np.maximum(scale, _LEAST_SEEN), (0.0, 0.0, math.inf)
    for count in itertools.count():
        extrapolate(x, previous, (count > 1) * count / (count + 1), *limits)
        blur.forward(x, ratio)
        excess_ratio(ratio, data, good, cap, _FAINT)
        blur.adjoint(ratio, gain)
        multiplicative_step(x, gain, scale, step, *limits)
        update(x, 1, -_SMOOTHED, dim := np.minimum(x, _DIM))
        update(x, 1, _SMOOTHED, smooth(dim, 1.0))
        pulse()
        yield


def _exceeds_white(data: Array, good: Array, blur: ChannelOperator) -> bool:
    """In a scene that does not, all that a clipped pixel sees is white, and lights others too."""
    seen, least = np.empty(blur.input_shape, data.dtype, like=data), np.empty_like(data)
    blur.adjoint(good * (data >= _WHITE), seen)
    blur.forward((seen > _SEEN * seen.max()).astype(data.dtype), least)
    return bool((good * (least - data)).max() > _TOO_DARK)


def _gathered(data: Array, good: Array, blur: Blur) -> tuple[Array, Array] | None:
    """The lights, and the pixels that they leave usable; None if there are none."""
    # They are found in the brightest channel, and only then get their colours: none has its own.
    brightest, grey = data.max(axis=0, keepdims=True), blur.on((1, *data.shape[1:]))
    if not _exceeds_white(brightest, usable := good.min(axis=0, keepdims=True), grey):
        return None
    x = extend_from_frame(brightest, grey.frame, grey.input_shape) + _FAINT
    least = np.maximum(_CONTRAST * mean_nearby(x[0], (_SURROUND,) * 2), 1)
    steps = _richardson_lucy(x, brightest, usable, grey)
    for count, _ in zip(range(1, _IF_ESTIMATED if blur.estimate else _STEPS), steps, strict=False):
        if count == _FIRST_STEPS and (x / least)[grey.frame].max() < _PROMISING:
            return None
    height, colour, glow = x[0] / least, blur.on(data.shape), np.empty_like(data)
    x = np.repeat(x, len(data), axis=0)
    list(itertools.islice(_richardson_lucy(x, data, good, colour), _COLOUR_STEPS))
    colour.forward(x * np.clip((height - 1) / (_SURE - 1), 0, 1), glow)
    clear = least_nearby((_GLOW * (data + _FAINT) - glow).min(axis=0), (_SLACK,) * 2) > 0
    # A wide light is brightest at its rim, and what lies within that must not be left dark.
    is_lit = (height[colour.frame[1:]] > 1) | (~clear & (x.max(axis=0)[colour.frame[1:]] > _LIT))
    return on_host(x[colour.frame] * is_lit), on_host(clear)


def _lights_in(part: Observation, blur: Blur, known: Calibration) -> tuple[Array, Array] | None:
    """As `_gathered`, in stored values."""
    white, good = part.dtype.type(known.lights_above), part.good()
    curve = 1.0 if known.transfer == "linear" else known.transfer
    data = np.ascontiguousarray(part.pixels / white, part.dtype)
    good = np.ones(data.shape, bool) if good is None else good
    data = np.ascontiguousarray(to_light(fill_holes(data, good).clip(0), curve))
    arrays = data, good.astype(part.dtype, order="C")
    with working_on(device := find_device(part.device)):
        data, good = (on_device(one, device) if device else one for one in arrays)
        found = _gathered(data, good, blur)
    return found and (from_light(found[0], curve) * white, found[1])


def _windows(clipped: Array, psf: Array) -> Iterator[tuple[Region, Region]]:
    """Regions that hold all the streaks, each with a larger one from which it is restored."""

    def widened(region: Region) -> Region:
        spans = zip(region, psf.shape, clipped.shape, strict=True)
        return tuple(slice(max(s.start - k, 0), min(s.stop + k, n)) for s, k, n in spans)

    cuts = [
        np.linspace(0, n, max(n // max(_WINDOW, _IN_PSFS * k), 1) + 1, dtype=int).tolist()
        for n, k in zip(clipped.shape, psf.shape, strict=True)
    ]
    for ends in itertools.product(*map(itertools.pairwise, cuts)):
        near = widened(tuple(itertools.starmap(slice, ends)))
        found = [np.flatnonzero(clipped[near].any(axis=1 - a)) + near[a].start for a in (0, 1)]
        if found[0].size:
            reach = widened(tuple(slice(at[0], at[-1] + 1) for at in found))
            spans = zip(reach, ends, strict=True)
            core = tuple(slice(max(s.start, a), min(s.stop, b)) for s, (a, b) in spans)
            yield core, widened(core)


def without_lights(image: Observation, blur: Blur, known: Calibration) -> Observation:
    """With its `lights`, and a mask over their glow."""
    lights, good = np.zeros(image.pixels.shape, image.dtype), image.good()
    mask = np.ones(image.pixels.shape, bool) if good is None else good.copy()
    assert known.lights_above is not None
    clipped = np.max((image.pixels >= known.lights_above) & mask, axis=0)

    def restore(windows: tuple[Region, Region]) -> None:
        core, seen = windows
        if found := _lights_in(image.cut((..., *seen)), blur.for_parts(seen), known):
            spans = zip(core, seen, strict=True)
            inner: Any = (..., *(slice(c.start - s.start, c.stop - s.start) for c, s in spans))
            lights[:, *core] = found[0][inner]
            mask[:, *core] &= found[1][inner]

    thread_map(restore, list(_windows(clipped, blur.typical_psf)))
    if lights.any() and mask.mean() > _LEAST_LEFT:
        return replace(image, lights=lights, mask=mask)
    return replace(image, lights=np.broadcast_to(image.dtype.type(0), lights.shape))
