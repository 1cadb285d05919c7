"""The images of one call, in memory or on Dask, as observations of (channels, *space)."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._backend.devices import find_device
from .._checks import as_real_array, float_dtype, no_good_pixel, show
from .._inputs.batch import Batch, Stack, has_lazy
from .._messages import coded
from .._model import Blur, Encoding, Observation, Settings, UnknownBlur, is_map, rounded_bounds
from .._tiling.samples import sample, sample_for_psf
from .._typing import Array, Shape
from ..noise._sampling import spread_starts
from ..operators import Convolution, PerChannel
from .calibrating import typical_sigma, with_typical_noise
from .mosaic import on_samples, shows_mosaic, split
from .psf import layout_of, refuse_across_channels
from .solving import refuse_too_large

_IN_MEMORY = "Call the array's compute() first, if it fits in memory."
_MOST_SAMPLED_ARRAYS = 16  # of a list of Dask arrays; each costs a read


@dataclass(frozen=True)
class Images:
    #: Their layout, to give results back in.
    batch: Batch
    #: For each of the batch's stacks, all its images as (*leading, channels, *space).
    stacks: list[Observation]
    #: On the grid of the images as they came.
    full_blur: Blur
    settings: Settings
    #: The region, given or found, if it is that of one image and so can serve other calls.
    region: Any = None

    @cached_property
    def blur(self) -> Blur:
        """On the grid of the observations, which is half as fine in a mosaic."""
        return on_samples(self.full_blur) if self.settings.mosaic else self.full_blur

    @property
    def is_lazy(self) -> bool:
        return has_lazy(self.stacks[0].pixels)

    @property
    def space(self) -> Shape:
        """Of the first observation."""
        return self.stacks[0].pixels.shape[-self.full_blur.ndim :]

    @cached_property
    def wholes(self) -> list[Observation]:
        """One for each image, or for each Dask array."""
        if self.is_lazy:
            return self.stacks
        rank = -self.full_blur.ndim - 1
        return [one.cut(at) for one in self.stacks for at in np.ndindex(one.pixels.shape[:rank])]

    def alone(self, number: int) -> "Images":
        """One of the images in memory, with a PSF of its own yet to be found."""
        stacks, unknown = [self.wholes[number]], UnknownBlur(self.blur.ndim, self.blur.boundary)
        return Images(self.batch, stacks, unknown, with_typical_noise(self.settings, stacks))

    @cached_property
    def parts(self) -> list[Any]:
        """For each of the `wholes`, the `Part` that its region leaves, or None without one."""
        if all(stack.region is None for stack in self.stacks):
            return [None] * len(self.wholes)
        from .region import Part

        # An operator is made for the whole image, and an estimate may turn out to be one.
        blur = self.blur
        is_whole = blur.operator or self.settings.whole_image_values or type(blur) is UnknownBlur
        is_cut = blur.boundary == "unknown" and not is_whole
        return [None if one.region is None else Part(one, blur, is_cut) for one in self.wholes]

    @cached_property
    def observations(self) -> list[Observation]:
        """What is to be restored of each of the `wholes`."""
        pairs = zip(self.wholes, self.parts, strict=True)
        return [part.observation if part else whole for whole, part in pairs]

    def refuse_empty(self, count: int) -> None:
        """Raise if one of the first `count` images has no good pixel. They must be in memory."""
        for one, (stack, index) in zip(self.observations[:count], self.batch.entries, strict=False):
            if one.is_empty():
                raise no_good_pixel(stack.place + index)

    def _sampled_stacks(self) -> dict[Stack, Observation]:
        """Some of a list of Dask arrays."""
        chosen = spread_starts(len(self.stacks), 1, _MOST_SAMPLED_ARRAYS)
        return {self.batch.stacks[number]: self.observations[number] for number in chosen}

    @cached_property
    def samples(self) -> list[Observation]:
        """What stands for all images in memory: they themselves, or parts of a Dask array.

        Only the first image must have a good pixel, since `fit` restores it.
        """
        if not self.is_lazy:
            self.refuse_empty(1)
            return self.observations
        parts = [
            part
            for stack, whole in self._sampled_stacks().items()
            for part in sample(whole, len(self.space), stack.place, skips_empty=True)
        ]
        return parts or self.sample_of_first()

    def sample_of_first(self) -> list[Observation]:
        index = (0,) * len((stack := self.batch.stacks[0]).leading)
        return sample(self.observations[0].cut(index), len(self.space), stack.place + index)

    def parts_for_psf(self) -> list[list[Observation]]:
        """For each of some images, the parts that a PSF is estimated from."""
        if not self.is_lazy:
            return [[one] for one in self.observations]
        stacks, ndim = self._sampled_stacks().values(), len(self.space)
        return [one for stack in stacks for one in sample_for_psf(stack, ndim, 1 / len(stacks))]


def read_images(
    X: Any, mask: Any, region: Any, blur: Blur, settings: Settings, header: dict[str, Any]
) -> Images:
    """`header` is what a file says of them: their `axes`, and fields of `Encoding`."""
    kind = Stack
    if is_lazy := has_lazy(X):
        from .._inputs.lazy import LazyStack  # Dask is optional

        _refuse_what_needs_the_whole(blur, settings)
        kind = LazyStack
    batch = Batch(X, mask, layout_of(blur, settings), kind=kind)
    stacks = tuple(_observed(stack, blur, settings, header) for stack in batch.stacks)
    if is_map(given := settings.noise_level):
        maps = batch.one_each("noise_level", given)
        stacks, levels = zip(*map(with_noise_map, stacks, maps, batch.stacks), strict=True)
        settings = replace(settings, noise_level=float(np.median(levels)))
    images = Images(batch, list(stacks), blur, settings)
    images = images if region is None else _with_region(images, region)
    if is_lazy:
        return _for_tasks(images)
    settings = replace(settings, like=batch.stacks[0].own_kind)
    return replace(images, settings=with_typical_noise(settings, images.wholes))


def _with_region(images: Images, region: Any) -> Images:
    from .region import check_region

    if images.full_blur.typical_psf is None or images.full_blur.reshaped:
        raise ValueError(
            "region needs a PSF, or an operator that blurs like one; got "
            f"{show(images.full_blur.psf)}. Leave region out."
        )
    batch, stacks = images.batch, []
    regions = batch.one_each("region", region)
    for whole, stack, given in zip(images.stacks, batch.stacks, regions, strict=True):
        common, spread = stack.marks("region", given)
        stacks.append(replace(whole, region=stack.without_alpha(spread)))
        if given is not None:
            check_region(stacks[-1].region, len(stack.space), stack.place)
    return replace(images, stacks=stacks, region=common if regions[0] is region else None)


def _observed(stack: Stack, blur: Blur, settings: Settings, header: dict[str, Any]) -> Observation:
    refuse_across_channels(blur, stack)
    stated = {name: header[name] for name in header.keys() - {"axes", "lights"}}
    encoding = replace(Encoding.of(stack.given_dtype, settings.preserve_range), **stated)
    fields = {"axes": header.get("axes", "")}
    shape = (stack.channels, *(blur.reshaped or stack.space))
    arrays = _per_pixel(settings, stack, shape[1:])
    if "lights" in header:  # of a coadd, whose frames have been parted from them
        arrays["lights"] = header["lights"]
    if has_lazy(stack.values):
        from .._inputs.lazy import as_dask

        blur.on(shape)  # an operator refuses another shape now, and not in a task
        arrays = {name: as_dask(name, array) for name, array in arrays.items()}
    else:
        fields["device"] = find_device(settings.device or stack.device)
        refuse_too_large((stack.channels, *stack.space), stack.values.dtype, blur, settings)
    fields |= {name: np.broadcast_to(one, stack.leading + shape) for name, one in arrays.items()}
    pixels, mask = map(stack.without_alpha, (stack.values, stack.good))
    return Observation(pixels, mask, encoding=encoding, **fields)


def _per_pixel(settings: Settings, stack: Stack, space: Shape) -> dict[str, Array]:
    """A given background, and the bounds if one is an array, to broadcast to (channels, *space)."""

    def laid_out(name: str, array: Array) -> Array:
        if array.shape in ((), space):
            return array[None]
        channels = stack.channels + stack.layout.alpha
        one_image = stack.image_like(np.broadcast_to(0, (channels, *space))).shape
        try:
            array = np.broadcast_to(array, one_image)
        except ValueError:
            raise ValueError(
                f"{name} takes numbers, or arrays that fit one restored image, {one_image}; "
                f"got {show(array)}."
            ) from None
        return stack.picture_like(array)[stack.restored_channels]

    arrays, dtype = {}, float_dtype(stack.values.dtype)
    if not isinstance(settings.bounds, str | None) and any(map(np.ndim, settings.bounds)):
        lower, upper = (laid_out("bounds", one) for one in rounded_bounds(settings.bounds, dtype))
        arrays = {"lower": lower, "upper": upper}
    if not isinstance(settings.background, str | None):
        arrays["background"] = laid_out("background", np.asarray(settings.background, dtype))
    return arrays


def check_return_result(X: Any, return_result: bool) -> None:
    if return_result and has_lazy(X):
        raise ValueError(
            f"return_result does not work with a Dask array: each tile has its own. {_IN_MEMORY}"
        )


def _refuse_what_needs_the_whole(blur: Blur, settings: Settings) -> None:
    if isinstance(blur.operator, PerChannel):
        raise TypeError(
            "A Dask array takes one psf for all channels; got one for each. Restore each channel "
            f"by itself, and join the results with dask.array.stack. {_IN_MEMORY}"
        )
    wraps = (cut := blur.for_tiles()).operator and cut.boundary == "periodic"
    whole = {} if blur.can_be_cut and not wraps else {"psf": blur.operator}
    for name, operator in (whole | settings.whole_image_values).items():
        raise TypeError(
            f"A Dask array is restored in tiles, so {name} must be the same for each of them; "
            f"got a {type(operator).__name__}, which is made for the whole image. {_IN_MEMORY}"
        )
    if settings.callback is not None:
        raise ValueError(
            f"callback does not work with a Dask array: each tile has its own steps. {_IN_MEMORY}"
        )
    settings.method.check_blur(blur, settings)


def _for_tasks(images: Images) -> Images:
    """For Dask's tasks: the PSF must fit any tile, and arrays must travel with the pixels."""
    first, blur, settings = images.stacks[0], images.full_blur, images.settings
    if first.lower is not None:
        settings = replace(settings, bounds=(0, None))
    if first.background is not None:
        settings = replace(settings, background=None)
    if (kind := getattr(images.batch.stacks[0], "chunk_kind", None)) is not None:
        settings = replace(settings, device=settings.device or "cuda", like=kind)
    return replace(images, full_blur=blur.for_tiles() if blur.operator else blur, settings=settings)


def with_mosaic(images: Images) -> Images:
    """With `settings.mosaic` True or False, and the four colours of a mosaic as channels."""
    blur, is_mosaic = images.full_blur, images.settings.mosaic
    is_plain = isinstance(blur.operator, Convolution | None) and blur.typical_psf is not None
    is_grey = images.batch.stacks[0].channels == 1
    can_be = is_plain and is_grey and blur.ndim > 1 and min(images.space[-2:]) > 1
    if is_mosaic == "auto":
        sampled = images.stacks[:_MOST_SAMPLED_ARRAYS] if images.is_lazy else images.stacks
        firsts = (one.cut((0,) * (one.pixels.ndim - blur.ndim)) for one in sampled)
        planes = (one.cut(tuple(n // 2 for n in one.pixels.shape[:-2])) for one in firsts)
        is_mosaic = can_be and any(shows_mosaic(one.pixels, one.mask) for one in planes)
    elif is_mosaic and not can_be:
        fact = "A mosaic needs grey planes, and one PSF for all their pixels."
        raise coded(ValueError, "mosaic_impossible", fact, "Pass mosaic=False.")
    stacks = [s.apply(partial(split, ndim=blur.ndim)) if is_mosaic else s for s in images.stacks]
    return replace(images, stacks=stacks, settings=replace(images.settings, mosaic=bool(is_mosaic)))


def _as_sigma(values: Any, dtype: np.dtype) -> Array:
    """A copy with NaN at the pixels that the map masks. Pipelines write zero for no data."""
    if (given := as_real_array("noise_level", values)).dtype == bool:
        raise TypeError("noise_level must be a standard deviation; got booleans. Is it the mask?")
    with np.errstate(over="ignore"):
        sigma = given.astype(dtype)
    if np.ma.is_masked(values):
        sigma[np.ma.getmaskarray(values)] = np.nan
    sigma[np.isinf(sigma)] = np.nan
    if (negative := sigma < 0).any():
        raise ValueError(
            f"noise_level must be a standard deviation, never negative; got values down to "
            f"{sigma[negative].min():g}. To mask a pixel, give it NaN or infinity."
        )
    sigma[sigma == 0] = np.nan
    return sigma


def with_noise_map(images: Observation, given: Any, stack: Stack) -> tuple[Observation, float]:
    """All the `images` of a stack with the caller's map, and the typical value of that."""

    def spread(layer: Any) -> Any:
        return stack.without_alpha(stack.spread("noise_level", layer))

    dtype = images.dtype
    if has_lazy(images.pixels) and has_lazy(given):
        from .._inputs.lazy import as_dask  # Dask is optional

        given = as_dask("noise_level", given)
        sigma = given.map_blocks(_as_sigma, dtype, meta=np.empty((0,) * given.ndim, dtype))
        mapped = replace(images, noise_map=spread(sigma))
        parts = [one.noise_map for one in sample(mapped, len(stack.space), skips_empty=True)]
        if not any(np.isfinite(part).any() for part in parts):  # its data lies between them
            parts = [np.atleast_1d(np.nanmean(sigma).compute())]
    else:
        parts = [sigma := _as_sigma(given, dtype)]
    typical = typical_sigma([(part, None) for part in parts])
    unknown, mask = np.isnan(sigma), images.mask
    if has_lazy(unknown) or unknown.any():
        mask = spread(~unknown) if mask is None else mask & spread(~unknown)
        sigma = np.where(unknown, dtype.type(typical), sigma)
    return replace(images, mask=mask, noise_map=spread(sigma)), typical
