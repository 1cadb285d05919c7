"""The full run: what `deblur` and ``skdeblur restore`` do, in steps that can be counted."""

import itertools
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._backend.kernels.threads import thread_count, thread_limit
from ..._checks import float_dtype
from ..._inputs.batch import has_lazy
from ..._limits import check_memory
from ..._messages import Message
from ..._model import Blur
from ..._optimize import Result
from ..._pipeline import driver
from ..._typing import Array
from ..._watching import WATCHER
from ..work import in_tiles
from .job import Job
from .saving import script_for
from .task import Memo, Plan, Task, plans_for


@dataclass(frozen=True)
class Restored:
    #: In the layout of the layer.
    image: Array
    findings: list[Message]
    python: str


def restore(tasks: Sequence[Task], memo: Memo, job: Job) -> list[Restored]:
    layers = [task.image.pixels for task in tasks]
    size = sum(math.prod(one.shape) * float_dtype(one.dtype).itemsize for one in layers)
    check_memory("The result", size, "Stream it.", "too_large_for_memory")
    job.in_hand = 0  # an estimate has iterations too
    with thread_limit(tasks[0].settings.params.get("n_jobs")):
        plans = plans_for(tasks, memo, job)  # all of them, so that a mistake shows at once
        return [_restore(plan, number, len(plans), job) for number, plan in enumerate(plans)]


def _restore(plan: Plan, number: int, count: int, job: Job) -> Restored:
    job.phase, job.n_iter, first = "Reading the image", 0, len(job.findings)
    blurred, pixels, parts = plan.blurred(), plan.task.image.pixels, plan.parts
    image = np.empty(pixels.shape, float_dtype(pixels.dtype))
    out = plan.arrangement.apply(image)
    for part, (channels, blur) in enumerate(parts):
        plan.announce(part, count > 1, job)
        span = (number * len(parts) + part, count * len(parts))
        _solve(blurred[..., channels], out[..., channels], blur, plan, job, span)
    return Restored(image, job.findings[first:], script_for([plan], reads_files=False))


def _solve(
    blurred: Any, out: Array, blur: Blur, plan: Plan, job: Job, span: tuple[int, int]
) -> None:
    """`span` holds the number of this call among those of the job, and their count."""
    is_lazy = has_lazy(blurred)
    indices = list(np.ndindex(() if is_lazy else blurred.shape[: -blur.ndim - 1]))
    done: list[int] = []

    def advance() -> None:
        total = len(indices)
        steps = [job.subject, f"image {min(len(done) + 1, total)} of {total}" * (total > 1)]
        job.phase = f"Restoring {', '.join(filter(None, steps))}".strip()
        job.count_tiles(0, 1)
        job.done, job.in_hand = (span[0] + len(done) / total) / span[1], 1 / (total * span[1])

    def keep(number: int, result: Result) -> Result:
        job.pulse()
        out[index := indices[number]] = result.image
        done.append(number)
        advance()
        return replace(result, image=out[index], mask=None, region=None)  # or memory is doubled

    advance()
    if is_lazy:
        job.phase = "Trying out samples of the image"
    images = driver.read(in_tiles(blurred, blur), blur, plan.settings, region=plan.region)
    restored = driver.solve(images, keep=keep)
    if is_lazy:
        advance()
        _store(restored.image, out, job)
    tell(restored, job)


def tell(restored: driver.Restored, job: Job) -> None:
    for finding in restored.findings:
        job.find(finding)
    if any(counts := sorted({result.n_iter for result in restored.results})):
        steps = f"{counts[0]} to {counts[-1]}" if counts[1:] else counts[0]
        noise = np.median([result.noise_level for result in restored.results])
        job.find(Message("summary", f"The noise level is {noise:.3g}. Iterations: {steps}."))


def _store(lazy: Any, out: Any, job: Job) -> None:
    done, watcher = itertools.count(1), WATCHER.get()  # the tiles report to this job too

    class Target:
        def __setitem__(self, region: Any, tile: Array) -> None:
            job.pulse()
            out[region] = tile
            job.count_tiles(next(done), lazy.npartitions)

    job.count_tiles(0, lazy.npartitions)
    with ThreadPoolExecutor(thread_count(), initializer=WATCHER.set, initargs=(watcher,)) as pool:
        lazy.store(Target(), lock=False, scheduler="threads", pool=pool)
