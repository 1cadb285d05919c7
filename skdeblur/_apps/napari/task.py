"""All that the widget asks for one layer, and what follows from it before any image is solved."""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from ..._messages import warn
from ..._model import Blur, UnknownBlur
from ..._model import Settings as PipelineSettings
from ..._pipeline import driver
from ..._pipeline.region import check_region
from ..._watching import WATCHER, Watcher, watched
from ..arrangement import Arrangement, arrange, estimated_ndim
from ..large import is_streamed
from ..settings import Settings
from ..work import blur_for
from .job import Job
from .psfs import Kernel, Measured, Model
from .source import Outline, Source

Value = TypeVar("Value")
_REMEMBERED = 32  # values: the PSFs of a few channels, and the calibrations of some frames


@dataclass(frozen=True)
class Task:
    image: Source
    #: One for each of the image's channels, or none to estimate one.
    psfs: tuple[Model | Measured, ...]
    #: False to restore each plane of a stack on its own.
    in_depth: bool = True
    method: str = "auto"
    #: The parameters that differ from the method's defaults, in pairs.
    params: tuple[tuple[str, Any], ...] = ()
    #: The kind of PSF to estimate, and where the blur is.
    model: str = "auto"
    outline: Outline | None = None

    @property
    def settings(self) -> Settings:
        return Settings(self.method, dict(self.params))

    @property
    def but_for_tau(self) -> "Task":
        """A key for what was measured, which holds while τ and the amount are being tried out."""
        return replace(self, params=tuple(p for p in self.params if p[0] not in ("tau", "amount")))


class Memo:
    """A cache of costly values. The warnings that came with a value come again with each use."""

    def __init__(self) -> None:
        self._entry: Callable[[Hashable], dict[str, Any]] = lru_cache(_REMEMBERED)(lambda _: {})

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        if not (entry := self._entry(key)):
            said: list[str] = []
            with watched(replace(WATCHER.get() or Watcher(), on_warning=said.append)):
                entry.update(warnings=said, value=make())
        for text in entry["warnings"]:
            warn(text)
        return entry["value"]


@dataclass(frozen=True)
class Plan:
    task: Task
    #: As many as the task has PSFs.
    kernels: list[Kernel]
    arrangement: Arrangement
    settings: PipelineSettings
    #: One for each of the `kernels`, or the estimate.
    blurs: list[Blur]
    #: As (*images, *space): the outline's, or the one that was found.
    region: Any = None

    @property
    def is_tiled(self) -> bool:
        return is_streamed(self.task.image.info, self.task.settings)

    @property
    def parts(self) -> list[tuple[slice, Blur]]:
        """The channels that are restored together, and their blur."""
        if len(self.blurs) == 1:
            return [(slice(None), self.blurs[0])]
        return [(slice(i, i + 1), blur) for i, blur in enumerate(self.blurs)]

    def blurred(self) -> Any:
        """As (*images, *space, channels), and lazy if it is to be tiled."""
        pixels = self.task.image.pixels
        return self.arrangement.apply(pixels.lazy() if self.is_tiled else np.asarray(pixels.array))

    def announce(self, part: int, names_layer: bool, job: Job) -> None:
        """Make one of the `parts` the subject of the job's messages, and say what its PSF is."""
        image, blur = self.task.image, self.blurs[part]
        words = [image.name] * names_layer + [f"channel {part}"] * bool(self.blurs[1:])
        job.subject = ", ".join(words) if names_layer else "".join(words).capitalize()
        if blur.estimate is not None:
            job.find(blur.estimate.finding)
            return
        size = " × ".join(map(str, blur.psf.shape))
        planes = " Each plane is restored on its own." * (blur.ndim == 2 and "Z" in image.axes)
        job.find(f"The PSF is {self.kernels[part].words} ({size} pixels).{planes}")


def plans_for(tasks: Sequence[Task], memo: Memo, job: Job) -> list[Plan]:
    plans = []
    for task in tasks:
        job.subject = task.image.name if tasks[1:] else ""
        plans.append(_plan_for(task, memo, job))
    job.subject = ""
    return plans


def _plan_for(task: Task, memo: Memo, job: Job) -> Plan:
    image, job.phase = task.image, "Making the PSF"
    kernels = [
        memo.get((psf, image, task.in_depth), partial(psf.kernel, image, task.in_depth))
        for psf in task.psfs
    ]
    ranks = {kernel.array.ndim for kernel in kernels}
    if len(ranks) > 1:
        raise ValueError("Some channels have a 2-D PSF and some a 3-D one. Choose one kind.")
    ndim = ranks.pop() if ranks else min(estimated_ndim(image.info, task.model), 2 + task.in_depth)
    arrangement = arrange(image.info, ndim, {})
    settings = task.settings.for_pipeline(channel_axis=-1, alpha=arrangement.alpha)
    plan = Plan(task, kernels, arrangement, settings, [])
    blank = arrangement.apply(np.broadcast_to(False, image.pixels.shape))
    if task.outline is not None:
        region = arrangement.apply(task.outline.marks()[0]).any(axis=-1)
        plan = replace(plan, region=np.broadcast_to(region, blank.shape[:-1]))
        check_region(np.expand_dims(plan.region, -ndim - 1), ndim, ())
    if kernels:
        with arrangement.in_file_terms():
            blurs = [blur_for([kernel.array], blank, settings) for kernel in kernels]
        return replace(plan, blurs=blurs)

    def estimate() -> tuple[Blur, Any]:
        job.phase, unknown = "Estimating the PSF", UnknownBlur(ndim, settings.boundary, task.model)
        seen = driver.find_psf(driver.read(plan.blurred(), unknown, settings, region=plan.region))
        if seen.region is None:
            return seen.full_blur, plan.region
        return seen.full_blur, np.broadcast_to(seen.region, blank.shape[:-1])

    found, region = memo.get(task.but_for_tau, estimate)
    # A blur keeps its last operator, whose buffers two jobs must not share.
    blur = Blur(copy(found.psf), found.boundary, found.estimate)
    return replace(plan, blurs=[blur], region=region)
