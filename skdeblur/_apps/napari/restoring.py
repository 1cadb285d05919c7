"""The full run: what `deblur` and ``skdeblur restore`` do, in steps that can be counted."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._backend.kernels.threads import thread_count, thread_limit
from ..._checks import float_dtype
from ..._limits import check_memory
from ..._messages import Message
from ..._model.blur import Blur
from ..._model.settings import Settings
from ..._optimize import Result
from ..._pipeline import driver
from ..._typing import Array
from ..work import restore_in_tiles
from .job import Job
from .script import script_for
from .task import Memo, Plan, Task, plan_for


@dataclass(frozen=True)
class Restored:
    #: In the layout of the layer.
    image: Array
    findings: list[Message]
    python: str


def subject_of(task: Task, many: bool, channel: int | None = None) -> str:
    """What a finding is about, where that could be more than one thing."""
    words = [task.image.name] * many + [f"channel {channel}"] * (channel is not None)
    text = ", ".join(words)
    return text if many else text.capitalize()


def restore(tasks: Sequence[Task], memo: Memo, job: Job) -> list[Restored]:
    sizes = [
        math.prod(t.image.pixels.shape) * float_dtype(t.image.pixels.dtype).itemsize for t in tasks
    ]
    check_memory("The result", sum(sizes), "Stream it.", "too_large_for_memory")
    job.in_hand = 0  # an estimate has iterations too
    with thread_limit(tasks[0].settings.params.get("n_jobs")):
        plans = plans_for(tasks, memo, job)  # all of them, so that a mistake shows at once
        return [_restore(plan, number, len(plans), job) for number, plan in enumerate(plans)]


def plans_for(tasks: Sequence[Task], memo: Memo, job: Job) -> list[Plan]:
    plans = []
    for task in tasks:
        job.subject = subject_of(task, len(tasks) > 1)
        plans.append(plan_for(task, memo, job))
    job.subject = ""
    return plans


def _restore(plan: Plan, number: int, count: int, job: Job) -> Restored:
    job.phase, job.n_iter, first = "Reading the image", 0, len(job.findings)
    blurred, pixels, parts = plan.blurred(), plan.task.image.pixels, plan.parts
    image = np.empty(pixels.shape, float_dtype(pixels.dtype))
    out = plan.arrangement.apply(image)
    for part, (channels, blur) in enumerate(parts):
        job.subject = subject_of(plan.task, count > 1, part if parts[1:] else None)
        job.find(plan.about_psf(part))

        def advance(done: int, total: int, noun: str, part: int = part) -> None:
            steps = [job.subject] * bool(job.subject)
            steps += [f"{noun} {min(done + 1, total)} of {total}"] * (total > 1)
            job.phase = f"Restoring {', '.join(steps)}".strip()
            job.count_tiles(0, 1)
            job.done = (number + (part + done / total) / len(parts)) / count
            job.in_hand = 1 / (total * len(parts) * count)

        work = _in_tiles if plan.is_tiled else _whole
        with plan.arrangement.in_file_terms():
            work(blurred[..., channels], out[..., channels], blur, plan.settings, job, advance)
    return Restored(image, job.findings[first:], script_for([plan]))


Advance = Callable[[int, int, str], None]


def _whole(
    blurred: Array, out: Array, blur: Blur, settings: Settings, job: Job, advance: Advance
) -> None:
    indices, done = list(np.ndindex(blurred.shape[: -blur.ndim - 1])), []

    def keep(number: int, result: Result) -> Result:
        job.pulse()
        out[index := indices[number]] = result.image
        done.append(index)
        advance(len(done), len(indices), "image")
        return replace(result, image=out[index], mask=None)  # or all would be in memory twice

    advance(0, len(indices), "image")
    tell(driver.restore(blurred, blur, settings, keep=keep).results, job)


def tell(results: list[Result], job: Job) -> None:
    for result in results:
        for sentence in result.findings:
            job.find(sentence)
    counts = sorted({result.n_iter for result in results})
    if counts[-1]:
        steps = f"{counts[0]} to {counts[-1]}" if counts[1:] else counts[0]
        noise = np.median([result.noise_level for result in results])
        job.find(Message("summary", f"The noise level is {noise:.3g}. Iterations: {steps}."))


class _WatchedPool(ThreadPoolExecutor):
    """Its tasks report to the job that hands them in."""

    def submit(self, function: Any, /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(copy_context().run, function, *args, **kwargs)


def _in_tiles(
    blurred: Any, out: Array, blur: Blur, settings: Settings, job: Job, advance: Advance
) -> None:
    import dask.array as da

    job.phase, job.n_iter = "Trying out samples of the image", 0
    restored, findings = restore_in_tiles(blurred, blur, settings, {})
    done = []

    class Target:
        def __setitem__(self, region: Any, tile: Array) -> None:
            job.pulse()
            out[region] = tile
            done.append(region)
            advance(len(done), restored.npartitions, "tile")

    advance(0, restored.npartitions, "tile")
    with _WatchedPool(thread_count()) as pool:
        da.store(restored, Target(), lock=False, scheduler="threads", pool=pool)  # type: ignore[arg-type]
    for sentence in findings:
        job.find(sentence)
