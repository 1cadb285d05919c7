"""A part of the image, restored as the full run would restore it."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._backend.kernels.threads import thread_limit
from ..._checks import float_dtype
from ..._messages import message_of
from ..._model import Blur, Calibration
from ..._optimize import State
from ..._pipeline import driver
from ..._pipeline.findings import warn_of_idle_epsilon
from ..._pipeline.series import lazy_series, summarize
from ..._tiling.grid import PRIOR_REACH, psf_reach
from ..._tiling.samples import sample
from ..._typing import Array, Region, Shape
from ...noise._sampling import block_shape
from ..large import LARGEST_WHOLE
from .job import Job
from .restoring import tell
from .task import Memo, Plan, Task, plans_for

MOST_PIXELS = 2**19  # that are solved, with the margin
DRAFT_SECONDS = 1.0
SOLVING = "Restoring the preview"
_QUICK = 2**20  # values in a plane that are solved in a moment
_MOST_IMAGES = 32  # where time or planes are on display


@dataclass(frozen=True)
class Patch:
    #: In the layout of the layer, and where in the layer it belongs.
    image: Array
    region: Region


def covers(region: Region, view: Region) -> bool:
    return all(a.start <= b.start and b.stop <= a.stop for a, b in zip(region, view, strict=False))


def _around(span: slice, size: int, length: int) -> slice:
    """`size` entries round the middle of `span`, moved to lie within `length`."""
    start = min(max((span.start + span.stop - size + 1) // 2, 0), length - size)
    return slice(start, start + size)


def _within(span: slice, outer: slice) -> slice:
    return slice(span.start - outer.start, span.stop - outer.start)


def _sizes(region: Region) -> Shape:
    return tuple(span.stop - span.start for span in region)


def choose_region(view: Region, space: Shape, reach: Shape, most: int) -> tuple[Region, Region]:
    """The part of `space` to solve, and the part of that which its cuts do not disturb."""
    margins = [(2 if len(space) == 2 else 1) * n + PRIOR_REACH for n in reach]  # volumes are slow
    wanted = tuple(min(n + 2 * m, s) for n, m, s in zip(_sizes(view), margins, space, strict=True))
    sizes = space if math.prod(space) <= most // 2 else block_shape(wanted, most)
    outer = tuple(map(_around, view, sizes, space))
    outer = tuple(slice(s.start // 2 * 2, s.stop) for s in outer)  # in step with a mosaic
    inner = []
    for span, seen, margin, size, length in zip(outer, view, margins, sizes, space, strict=True):
        # Under a wide PSF the margin gives way, or nothing would be left to show.
        margin = min(margin, max(size // 4, (size - (seen.stop - seen.start)) // 2))
        before, after = margin * (span.start > 0), margin * (span.stop < length)
        inner.append(slice(span.start + before, span.stop - after))
    return outer, tuple(inner)


def preview(tasks: Sequence[Task], views: Sequence[Region], memo: Memo, job: Job) -> list[Patch]:
    """A view has a slice for each axis of its layer. Slow work leaves drafts in ``job.draft``."""
    with thread_limit(tasks[0].settings.params.get("n_jobs")):
        cuts = list(map(partial(_Cut, memo, job), plans_for(tasks, memo, job), views))
        shown_at = time.monotonic()

        def draft(cut: _Cut, channels: slice, state: State) -> None:
            nonlocal shown_at
            if time.monotonic() - shown_at >= DRAFT_SECONDS:
                cut.paste(channels, [state.image])
                job.draft = [replace(one.patch, image=one.patch.image.copy()) for one in cuts]
                shown_at = time.monotonic()

        for cut in cuts:
            for number, (channels, blur) in cut.parts:
                cut.plan.announce(number, len(tasks) > 1, job)
                cut.solve(channels, blur, partial(draft, cut, channels))
        return [cut.patch for cut in cuts]


class _Cut:
    """The pixels of one layer that a preview needs, as (*images, *space, channels)."""

    def __init__(self, memo: Memo, job: Job, plan: Plan, view: Region) -> None:
        pixels, arrangement, ndim = plan.task.image.pixels, plan.arrangement, plan.arrangement.ndim
        lengths = (*pixels.shape, 1)
        view = (*view, *(slice(0, n) for n in lengths[len(view) :]))
        seen = tuple(view[axis] for axis in arrangement.order)
        shape = tuple(lengths[axis] for axis in arrangement.order)
        lead, space = len(shape) - ndim - 1, shape[-ndim - 1 : -1]
        counts = block_shape(_sizes(seen[:lead]), _MOST_IMAGES) if lead else ()
        self.memo, self.job, self.plan = memo, job, plan
        self.images = tuple(map(_around, seen, counts, shape))
        # Channels that have PSFs of their own are restored alone, so only those in view are.
        self._channels = seen[-1] if plan.blurs[1:] else slice(0, shape[-1])
        self.parts = list(enumerate(plan.parts))[self._channels]
        reach = np.max([psf_reach(blur.for_parts().psf) for _, (_, blur) in self.parts], axis=0)
        most = MOST_PIXELS // (math.prod(counts) * len(self.parts))
        outer, inner = choose_region(seen[lead:-1], space, tuple(reach.tolist()), most)
        self.is_whole, self.count = _sizes(outer) == space, math.prod(counts)
        self.outer, self._kept = outer, tuple(map(_within, inner, outer))

        def in_layer(spans: Region) -> Region:
            region = (*self.images, *spans, self._channels)
            return tuple(region[i] for i in np.argsort(arrangement.order))[: pixels.ndim]

        self._blurred = arrangement.apply(pixels[in_layer(outer)])
        start = self._blurred[..., *self._kept, :].astype(float_dtype(pixels.dtype))
        self.patch = Patch(np.ascontiguousarray(arrangement.undo(start)), in_layer(inner))

    def _own(self, channels: slice) -> slice:
        return _within(channels, self._channels) if self.plan.blurs[1:] else channels

    def paste(self, channels: slice, images: list[Array]) -> None:
        target = self.plan.arrangement.apply(self.patch.image)[..., self._own(channels)]
        target[...] = np.stack([image[self._kept] for image in images]).reshape(target.shape)

    def solve(self, channels: slice, blur: Blur, draft: Callable[[State], None]) -> None:
        blurred, settings = self._blurred[..., self._own(channels)], self.plan.settings
        if not np.isfinite(blurred).any(axis=tuple(range(len(self.images), blurred.ndim))).all():
            raise ValueError("An image has only NaN or infinite pixels in view.")
        if calibration := self._calibration(channels, blur):
            settings = replace(settings, mosaic=calibration.mosaic)
        if not self.is_whole:
            blur, settings = blur.for_parts(self.outer), replace(settings, boundary="unknown")
        # A callback rules out the second try at a failed result, so a small image goes without.
        if self.count == 1 and (not self.is_whole or blurred.size > _QUICK or blur.ndim == 3):
            settings = replace(settings, callback=draft)
        self.job.phase, self.job.n_iter = SOLVING, 0
        region = None if self.plan.region is None else self.plan.region[*self.images, *self.outer]
        try:
            restored = driver.solve(driver.read(blurred, blur, settings, None, region), calibration)
        except ValueError as error:
            if message_of(error).code == "region_too_small":  # too little of it is in view
                return
            raise
        if calibration is not None:  # else the driver has done so
            warn_of_idle_epsilon(restored.results, settings)
        self.paste(channels, [result.image for result in restored.results])
        tell(restored, self.job)

    def _calibration(self, channels: slice, blur: Blur) -> Calibration | None:
        """Noise, brightness and the method must be those of the whole image, or of its series."""
        plan, job, memo = self.plan, self.job, self.memo
        pixels = plan.arrangement.apply(plan.task.image.pixels.lazy())[..., channels]
        middle = tuple((span.start + span.stop) // 2 for span in self.images)
        key = (plan.task.but_for_tau, channels.start)

        def of_series() -> Calibration | None:
            job.phase, job.n_iter = "Measuring the series", 0
            seen = driver.read(pixels, blur, plan.settings, region=plan.region)
            images, how = seen.observations[0], (seen.blur, seen.settings)
            if (series := memo.get((key, "series"), partial(lazy_series, images, *how))) is None:
                return None
            return series.calibration_for(summarize(sample(images.cut(middle), blur.ndim), *how))

        def of_image() -> Calibration:
            job.phase, job.n_iter = "Measuring the image", 0
            whole = pixels[middle]
            whole = whole if whole.size > LARGEST_WHOLE else whole.compute()
            region = None if plan.region is None else plan.region[middle]
            return driver.calibrate(driver.read(whole, blur, plan.settings, region=region))

        needs_series = middle and (self.count == 1 or not self.is_whole)
        shared = memo.get((key, "shared", middle), of_series) if needs_series else None
        if self.is_whole:
            return shared
        # The signs of failure were learnt on whole pictures.
        return replace(shared or memo.get((key, middle), of_image), checks_results=False)
