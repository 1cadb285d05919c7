"""All the images of one call: read once, solved one by one, and given back as they came."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from .._backend.devices import find_device, to_host
from .._backend.kernels.threads import thread_map
from .._checks import as_real_array, check_shape, float_dtype, no_good_pixel, show
from .._inputs.batch import Batch, Layout, Stack, is_image_list, looks_like_colour
from .._limits import check_memory
from .._messages import Message
from .._methods.channels import showing
from .._model.blur import Blur, UnknownBlur, is_auto, is_psf_list, per_channel
from .._model.bounds import per_pixel
from .._model.calibration import Calibration
from .._model.encoding import Encoding
from .._model.noise_map import as_sigma, maps_of, typical_sigma, with_noise_map, with_typical_noise
from .._model.observation import Observation
from .._model.settings import Settings
from .._optimize import Result, State, Watch
from .._typing import Array, Shape
from .._warn import RestorationWarning, warn
from .calibrating import calibrate
from .drift import warn_of_drift
from .mosaic import estimated, on_samples, split, with_mosaic, woven
from .series import Series, glance
from .solving import WHOLE, Route, solve, solve_each

# Smaller images spend their time in Python, where threads only get in each other's way. Larger
# ones keep the threads busy by themselves, and two at once would double the memory.
_SMALLEST_SHARED, _LARGEST_SHARED = 96 * 96, 2**20

#: What an image has of its series. A tuple has an entry for each channel with a PSF of its own.
Shared = Calibration | tuple[Any, ...] | None


def shape_of(X: Any, ndim: int, image_shape: Any = None) -> Shape:
    """The shape of an array, or of the first in a list of images with `ndim` spatial axes."""
    if image_shape is not None:
        return check_shape("image_shape", image_shape)
    first = X[0] if is_image_list(X, ndim) else X
    return tuple(first.shape) if getattr(first, "shape", ()) else as_real_array("X", first).shape


def _for_each_channel(psfs: Any, shape: Shape, settings: Settings) -> Any:
    """Their blur, if the images have as many channels. Else the list may be one PSF's planes."""
    ndim, axis = psfs[0].ndim, settings.channel_axis
    if axis is None and looks_like_colour(shape, ndim):
        axis = -1
    if axis is None or not -len(shape) <= axis < len(shape) or len(shape) <= ndim:
        return psfs
    axis = axis % len(shape) - len(shape)
    are_alike = len({psf.shape for psf in psfs}) == 1
    may_be_planes = are_alike and len(shape) > ndim + 1 and (ndim == 1 or shape[axis] != len(psfs))
    if may_be_planes or axis < -ndim - 1:
        return psfs
    return per_channel(psfs, shape[-ndim - 1 :], settings.boundary, axis)


def blur_of(psf: Any, X: Any, settings: Settings) -> Blur:
    """An unknown PSF spans a plane, or what `image_shape` names. Axes in front count images."""
    if is_psf_list(psf := to_host(psf)):
        psf = _for_each_channel(psf, shape_of(X, psf[0].ndim, settings.image_shape), settings)
    if not is_auto(psf):
        return psf if isinstance(psf, Blur) else Blur(psf, settings.boundary)
    shape = shape_of(X, 1, settings.image_shape)
    rank = len(shape) - (settings.channel_axis is not None or looks_like_colour(shape, 2))
    return UnknownBlur(max(rank if settings.image_shape else min(rank, 2), 1), settings.boundary)


def checked_blur(psf: Any, X: Any, settings: Settings) -> Blur:
    blur = blur_of(psf, X, settings)
    blur.refuse_scene(shape_of(X, blur.ndim, settings.image_shape), settings.channel_axis)
    if blur.typical_psf is None and not blur.operator and settings.method.follows_likelihood:
        raise ValueError(f"{settings.method.title} needs a psf that keeps light; this sums to 0.")
    if blur.typical_psf is None and not isinstance(settings.background, str | None):
        raise ValueError(
            f"background needs a PSF, or an operator that blurs like one; got {show(blur.psf)}. "
            "Subtract it from the data yourself."
        )
    return blur.prepared()


def layout_of(blur: Blur, settings: Settings) -> Layout:
    axis = settings.channel_axis if blur.channel_axis is None else blur.channel_axis
    shape = settings.image_shape
    shape = None if shape is None else check_shape("image_shape", shape)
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


def facts_of(stack: Stack, settings: Settings, header: dict[str, Any]) -> dict[str, Any]:
    """An observation's fields besides its arrays. `header` may set those of its encoding too."""
    encoding = Encoding.of(stack.given_dtype, settings.preserve_range)
    stated = {name: value for name, value in header.items() if name in vars(encoding)}
    others = {name: value for name, value in header.items() if name not in stated}
    return others | {"encoding": replace(encoding, **stated)}


def _check_memory(blur: Blur, shape: Shape, dtype: np.dtype, route: Route) -> None:
    check_memory(
        f"Restoring an image of shape {shape[1:]}",
        route.least_values(shape, blur) * float_dtype(dtype).itemsize,
        "Pass it as a Dask array to stream it through memory in tiles.",
        "too_large_for_memory",
    )


def runs_side_by_side(space: Shape, blur: Blur, settings: Settings) -> bool:
    """Whether threads may each take an image of this shape."""
    foreign = blur.operator is not None or settings.runs_foreign_code
    return not foreign and _SMALLEST_SHARED <= math.prod(space) <= _LARGEST_SHARED


class Images(Batch):
    """Arrays in memory. `header` is what a file says of them: see `facts_of`."""

    def __init__(
        self, X: Any, mask: Any, blur: Blur, settings: Settings, route: Route = WHOLE, **header: Any
    ) -> None:
        super().__init__(X, mask, layout_of(blur, settings))
        self.channels, self.count = len(self.pictures[0][0]), len(self.entries)
        self.observations, self.route, firsts = [], route, []
        maps = maps_of(settings, X, self.is_list, blur.ndim)
        for stack, noise_map in zip(self.stacks, maps, strict=True):
            blur.refuse_across_channels(stack)
            device = find_device(settings.device or stack.device)
            _check_memory(blur, (self.channels, *stack.space), stack.values.dtype, route)
            colours = (*[slice(None)] * len(stack.leading), stack.restored_channels)
            facts = facts_of(stack, settings, header)
            images = Observation(stack.values, stack.good, device=device, **facts).cut(colours)
            if noise_map is not None:
                sigma = as_sigma(noise_map, images.dtype)
                images = with_noise_map(images, sigma, typical_sigma([(sigma, None)]), stack)
            shape = (self.channels, *(blur.reshaped or stack.space))
            given: dict[str, Any] = per_pixel(settings, stack, shape)
            firsts.append(images)
            self.observations += [
                replace(images.cut(index), **given) for index in np.ndindex(stack.leading)
            ]
        self.settings = with_mosaic(with_typical_noise(settings, self.observations), firsts, blur)
        if self.settings.mosaic:
            self.observations = [o.apply(partial(split, ndim=blur.ndim)) for o in self.observations]
        is_unknown = isinstance(blur, UnknownBlur)
        #: On the images' own grid, and on that of the observations, which differs in a mosaic.
        self.full_blur = estimated(self.parts_for_psf(), self.settings) if is_unknown else blur
        self.blur = on_samples(self.full_blur, self.settings)

    def parts_for_psf(self) -> list[list[Observation]]:
        return [[one] for one in self.observations]

    def as_it_came(self, only_image: Array) -> Array:
        return self.stacks[0].assemble([only_image])

    def _refuse_empty(self, count: int | None) -> None:
        """Among the first `count` images."""
        places = (
            (number,) * self.is_list + index
            for number, stack in enumerate(self.stacks)
            for index in np.ndindex(stack.leading)
        )
        for one, place in zip(self.observations[:count], places, strict=False):
            if one.is_empty():
                raise no_good_pixel(place)

    def calibrate(self) -> Calibration:
        self._refuse_empty(1)  # which `fit` restores; other empty ones only tell nothing
        return self._calibrate(self.blur, self.observations)

    def _calibrate(self, blur: Blur, observations: list[Observation]) -> Calibration:
        settings = with_typical_noise(self.settings, observations)
        return calibrate(observations, blur, settings, self.route.corrections)

    def _shared_calibrations(self, blur: Blur, channels: slice = slice(None)) -> list[Shared]:
        """For each image, the one that it shares with the like ones of its array, if any."""
        if blur.of_channels:  # each is a series of its own
            parts = enumerate(blur.of_channels)
            each = [self._shared_calibrations(own, slice(i, i + 1)) for i, own in parts]
            return list(zip(*each, strict=True))
        shared: list[Shared] = []
        for stack in self.stacks:
            own = self.observations[len(shared) : len(shared) + len(stack.pictures)]
            images = [[one.cut(channels)] for one in own]
            if len(images) == 1 or self._differ:
                shared += [None] * len(images)
                continue
            glances = self._map(lambda parts: glance(parts, blur, self.settings), images)
            series = Series.of(images, glances, partial(self._calibrate, blur))
            shared += map(series.calibration_for, glances)
        return shared

    def _map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        if runs_side_by_side(self.stacks[0].space, self.blur, self.settings):
            return thread_map(function, items)
        return list(map(function, items))

    def warn_of_drift(self, fitted: Calibration) -> None:
        warn_of_drift(self.observations, self.blur, fitted, self.settings, self.route.corrections)

    def solve(
        self,
        calibration: Calibration | None,
        count: int | None = None,
        keep: Callable[[int, Result], Result] = lambda _, result: result,
    ) -> list[Result]:
        """Restore the first `count` images; without a `calibration`, each array as a series.

        `keep` takes each image's number and result once that is done, and returns what is kept.
        """
        self._refuse_empty(count)
        indices, settings = range(self.count)[:count], self.settings
        many = settings.verbose and len(indices) > 1
        if calibration is None and self._differ and len(self.stacks) == 1:
            warn(
                Message(
                    "psf_for_each_image",
                    "No one PSF explains all the images of the stack, so each gets its own, or "
                    "is left as it is.",
                    "If they are the planes of one volume, give a 3-D psf instead.",
                ),
                RestorationWarning,
            )
        known = [calibration] * self.count if calibration else self._shared_calibrations(self.blur)
        with tqdm(total=len(indices), unit=" images") if many else nullcontext() as bar:

            def solve_one(index: int) -> Result:
                result = self._solve(index, known[index], bool(settings.verbose) and not many)
                if bar is not None:
                    bar.update()
                return keep(index, result)

            return self._map(solve_one, indices)

    @property
    def _differ(self) -> bool:
        return self.blur.estimate is not None and self.blur.estimate.verdict == "differing"

    def _solve(self, index: int, calibration: Shared, show_steps: bool) -> Result:
        observation, settings = self.observations[index], self.settings
        stack, place = self.entries[index]
        full, blur, weave = self.full_blur, self.blur, _weaving(settings, stack)
        if calibration is None and self._differ:
            full = estimated([[observation]], with_typical_noise(settings, [observation]))
            blur = on_samples(full, settings)
        with (
            tqdm(desc=settings.method.title, unit=" steps") if show_steps else nullcontext() as bar
        ):

            def watch(state: State) -> bool:
                if bar is not None:
                    bar.set_postfix_str(f"residual {state.residual_norm:.4g}", refresh=False)
                    bar.update()
                return settings.callback is not None and _asks(settings.callback, state)

            route = self.route
            seen = showing(lambda x: stack.as_own_kind(stack.finish(place, weave(x))), watch)
            if isinstance(calibration, tuple):
                result = solve_each(observation, blur, calibration, settings, None, seen, route)
            else:
                result = solve(observation, blur, calibration, settings, watch=seen, route=route)
        image, mask = stack.finish(place, weave(result.image)), weave(result.mask)
        return replace(result, image=image, mask=stack.finish_mask(mask), psf=full.psf)


def _weaving(settings: Settings, stack: Stack) -> Callable[[Array], Array]:
    return lambda picture: woven(picture, stack.space) if settings.mosaic is True else picture


def callback_watch(settings: Settings, stack: Stack) -> Watch | None:
    """The callback, for a trial on an image of `stack`, or on a part of one."""
    callback, weave = settings.callback, _weaving(settings, stack)
    watch = showing(lambda x: stack.image_like(weave(x)), partial(_asks, callback))
    return None if callback is None else watch


def _asks(callback: Any, state: State) -> bool:
    # Only True stops: a callback may return whatever its last call returned.
    return isinstance(answer := callback(state), bool | np.bool_) and bool(answer)
