"""What a method must provide, and how one picture is restored with it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from .._input.batch import Batch, Stack
from .._input.picture import Picture
from .._kernels.threads import thread_map
from .._kernels.vector import Bound
from .._limits import check_memory
from .._problem.calibration import Calibration, calibrate
from .._problem.channels import merge_results, separate_calibrations
from .._problem.driver import drive
from .._problem.iterate import Iterates
from .._problem.posing import Units, pose
from .._problem.problem import Problem
from .._problem.result import Result
from .._problem.stopping import Stopping
from .._typing import Array
from .._warn import warn
from ..operators import Operator
from .blur import Blur
from .bounds import picture_bounds
from .parameters import SharedParameters
from .plausibility import warn_of_implausible_noise

# Noise that is not white is in part the PSF's error, which follows the edges and so is harder for
# a prior to tell from them. It calls for as much regularisation as this much more white noise.
_CORRELATED_HARM = 0.3
# Smaller images spend their time in Python, where threads only get in each other's way.
_SMALLEST_SHARED = 96 * 96
# Fewest copies of the scene that any method keeps.
_WORKING_COPIES = 8


class Method(SharedParameters):
    """A subclass provides `_iterates`, and overrides the other hooks where it must."""

    #: False where the penalty does the regularising, so that τ acts only through ``nu="auto"``.
    _stops_by_discrepancy: ClassVar[bool] = True

    def _iterates(self, problem: Problem) -> Iterates:
        """Start the solver."""
        raise NotImplementedError

    def _start_solver(self, problem: Problem, calibration: Calibration) -> Iterates:
        """Override this in place of `_iterates` if the solver needs more than the problem."""
        return self._iterates(problem)

    def _automatic_nu(self, noise: float, calibration: Calibration) -> float:
        """The weight for ``nu="auto"``. `noise` is relative to the peak, and includes τ."""
        return (noise * calibration.gain * calibration.peak / calibration.noise.detail) ** 2

    def _check_operator(self, operator: Operator) -> None:
        """Refuse, by name, an operator that the method cannot use."""

    def _calibrate(self, pictures: Sequence[Picture], blur: Blur) -> Calibration:
        calibration = calibrate(
            pictures,
            blur.typical_psf,
            gain=blur.gain,
            noise_level=self.noise_level,
            noise_model=self.noise_model,
            saturation=self.saturation,
        )
        warn_of_implausible_noise(self, calibration)
        if blur.channel_axis is None:
            return calibration
        # Channels that the operator mixes must share one scale.
        same = (1.0,) * len(calibration.noise.channels)
        return replace(calibration, noise=replace(calibration.noise, channels=same))

    def _nu(self, calibration: Calibration) -> float:
        if not isinstance(self.nu, str):
            return float(self.nu)
        noise = (self.tau or 1.0) * calibration.noise.level / calibration.peak
        noise *= 1 + _CORRELATED_HARM * calibration.noise.correlated
        return self._automatic_nu(noise, calibration)

    def _limits(self, stack: Stack, operator: Operator, signed: bool) -> tuple[Bound, Bound]:
        space = tuple(part.stop - part.start for part in operator._frame[1:])
        return picture_bounds(self.bounds, signed, stack, space, stack.pictures[0].dtype)

    def _solve(
        self,
        stack: Stack,
        index: int,
        blur: Blur,
        calibration: Calibration,
        show_steps: bool = False,
        reblurred: Array | None = None,
    ) -> Result:
        """Restore one picture of a stack. `reblurred` receives the blur of the whole scene."""
        picture = stack.pictures[index]
        operator = blur.on(picture.values.shape)
        self._check_operator(blur.operator or operator)
        check_memory(
            f"Restoring an image of shape {stack.space}",
            _WORKING_COPIES * math.prod(operator.input_shape) * picture.dtype.itemsize,
            "Pass it as a Dask array to restore it in tiles.",
        )
        lower, upper = self._limits(stack, operator, calibration.signed)
        run = partial(self._run, blur=blur, show_steps=show_steps)
        apart = [] if blur.channel_axis is not None else separate_calibrations(calibration)
        if not apart:
            finish = partial(stack.finish, index)
            return run(picture, (lower, upper), calibration, finish, reblurred)

        canvas, results = picture.values.astype(picture.dtype), []

        def paint(part: slice, restored: Array) -> Array:
            canvas[part] = restored
            return stack.finish(index, canvas.copy())

        for channel, own in enumerate(apart):
            part = slice(channel, channel + 1)
            limits = [
                b[part] if isinstance(b, np.ndarray) and len(b) > 1 else b for b in (lower, upper)
            ]
            single = Picture(
                picture.values[part], None if picture.mask is None else picture.mask[part]
            )
            target = None if reblurred is None else reblurred[part]
            results.append(run(single, limits, own, partial(paint, part), target))
        return merge_results(results, calibration.noise.level, self._nu(calibration))

    def _run(
        self,
        picture: Picture,
        limits: Sequence[Bound],
        calibration: Calibration,
        finish: Callable[[Array], Array],
        reblurred: Array | None,
        *,
        blur: Blur,
        show_steps: bool,
    ) -> Result:
        """Pose and solve one problem. `finish` gives a restored picture the caller's layout."""
        operator, (lower, upper) = blur.on(picture.values.shape), limits
        units = Units(calibration, operator, picture.dtype)
        nu = self._nu(calibration)
        problem = pose(picture, calibration, units, lower=lower, upper=upper, nu=nu, tau=self.tau)

        def render(x: Array) -> Array:
            if reblurred is not None:
                operator._forward(x, reblurred)
                np.multiply(reblurred, units.scale, out=reblurred)
            image = units.back(x)
            # Scaling back may round a pixel that sits on its bound to just beyond it.
            return finish(np.clip(image, lower, upper, out=image))

        return drive(
            self._start_solver(problem, calibration),
            problem,
            Stopping(problem.target if self._stops_by_discrepancy else None, self.epsilon),
            max_iter=self.max_iter,
            render=render,
            unit=calibration.peak,
            callback=self.callback,
            progress=type(self).__name__ if show_steps else None,
        )

    def _solve_all(
        self, entries: Sequence[tuple[Stack, int]], blur: Blur, calibration: Calibration | None
    ) -> list[Result]:
        """Restore several pictures; without a `calibration`, each with one of its own."""
        one = len(entries) == 1
        bar = tqdm(total=len(entries), unit=" images") if self.verbose and not one else None

        def solve(entry: tuple[Stack, int]) -> Result:
            stack, index = entry
            measured = calibration or self._calibrate([stack.pictures[index]], blur)
            result = self._solve(stack, index, blur, measured, one and bool(self.verbose))
            if bar is not None:
                bar.update()
            return result

        try:
            side_by_side = self._runs_side_by_side(entries[0][0], blur)
            results = thread_map(solve, entries) if side_by_side else list(map(solve, entries))
        finally:
            if bar is not None:
                bar.close()
        if cut_short := sum(result.stop_reason == "max_iter" for result in results):
            warn(
                f"{type(self).__name__} reached max_iter={self.max_iter}"
                f"{'' if one else f' on {cut_short} of {len(results)} images'} before any other "
                "stop. Raise max_iter or epsilon.",
                ConvergenceWarning,
            )
        return results

    def _runs_side_by_side(self, stack: Stack, blur: Blur) -> bool:
        # The user's own functions and operators are never called from two threads at once.
        foreign = blur.operator is not None or any(map(callable, vars(self).values()))
        return not foreign and _SMALLEST_SHARED <= math.prod(stack.space) <= 2**20

    def _restore_batch(
        self, batch: Batch, blur: Blur, calibration: Calibration | None, return_result: bool = False
    ) -> Array | list[Array] | Result | list[Result]:
        results = self._solve_all(batch.entries, blur, calibration)
        if return_result:
            return results[0] if batch.is_single else results
        return batch.assemble([result.image for result in results])
