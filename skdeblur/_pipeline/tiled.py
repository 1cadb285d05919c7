"""Solving a large image tile by tile, each as far as the others.

Left to its own stopping rules, a flat tile would end at another point than a busy one, and the
seam would show. So a trial run on samples decides how far all of them go.

As a rule, each tile then takes as many steps as the trial. That fails in methods with inner loops,
whose steps differ in length, and which are tiled only on Dask. For those, a "reference run" of
fixed gradient steps measures how far the trial went, and what residual that means in each tile.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._backend.kernels import thread_count, update
from .._limits import MAX_ITERATIONS
from .._methods.posing import choose_nu
from .._methods.running import merged, run, showing
from .._model import Blur, Calibration, Method, Observation, Settings
from .._optimize import Iterate, Iterates, LeastSquares, Problem, Result, State, Watch
from .._priors.smoothing import fill_holes
from .._tiling.grid import Place
from .._tiling.in_memory import Tiles
from .._tiling.samples import brightest_parts, montage, sample, sample_of_grid
from .._typing import Array, Shape
from .._watching import as_trial, count_tiles
from .calibrating import finished

_MOSTLY_DARK = 0.9  # of the pixels
# On the tolerance of a warm start, where a step too few costs more than one too many.
_STRICTER = 0.9
_MOST_STEPS = 300  # a residual that these do not reach is as good as the least one
_LEAST_TAU = 1e-6  # a tile without noise has no residual to match


def solve_tile(
    solve: Callable[[Observation, Blur], Array], tile: Observation, place: Place, known: Calibration
) -> Array:
    """What `solve` makes of a corrected tile. One without a good pixel gets the image's mean."""
    if not tile.good_share():
        means = np.reshape(known.noise.means, (-1, *[1] * known.ndim))
        level = np.broadcast_to(means, tile.pixels.shape).astype(tile.dtype)
        if tile.padding is not None:
            return np.where(tile.padding, tile.pixels, level).astype(tile.dtype)
        tile = replace(tile, pixels=level, mask=None)
    return place.with_margins(solve, tile)


def run_in_tiles(
    ready: Observation, tiles: Tiles, known: Calibration, settings: Settings, watch: Watch | None
) -> Result:
    """As `run`, with each tile `finished` before they are joined."""
    settings, trial = _stops_from_trial(ready, tiles.blur, known, settings)
    image = np.empty(ready.pixels.shape, ready.dtype)
    results: dict[Shape, Result] = {}
    if has_callback := settings.callback is not None:  # it may look at what is not yet done
        image[...] = ready.pixels
    # The step at which the watch cancelled, and whether that was in the first tile to be run.
    cancelled_at, cancelled_in_first = None, False

    def watch_tile(state: State) -> bool:
        """A callback that ends the first tile may have a rule for steps, so all take as many."""
        nonlocal cancelled_at, cancelled_in_first
        if cancelled_at is None and watch is not None and watch(state):
            cancelled_at, cancelled_in_first = state.n_iter, not results
        return cancelled_at is not None and state.n_iter >= cancelled_at

    def restore(tile: Observation, place: Place) -> Array:
        def image_so_far(own: Array) -> Array:
            shown = image.copy()
            shown[:, *place.region] = place.without_margins(own)
            return shown

        def solve(one: Observation, blur: Blur) -> Array:
            if cancelled_at is not None and not cancelled_in_first:
                return fill_holes(one.pixels.astype(one.dtype), one.where_good())
            result = run(one, blur, known, settings, watch=showing(image_so_far, watch_tile))
            results[place.position] = replace(result, image=image)
            return result.image

        solved = solve_tile(solve, tile, place, known)
        return finished(solved, tile, tiles.blur.for_parts(place.region), known, settings)

    count_tiles(done := 0, tiles.grid.count)
    # Where there is no room for a tile each, the threads share the passes over one.
    is_alone = has_callback or thread_count() > tiles.side_by_side
    for position, tile in tiles.map(restore, ready, at_once=1 if is_alone else 0):
        tiles.blend(image, position, tile)
        del tile  # or it would stay in memory beside the next
        count_tiles(done := done + 1, tiles.grid.count)
    in_order = [results[position] for position in sorted(results)]  # threads may end in any
    result = replace(merged(in_order, image), n_matvec=max(one.n_matvec for one in in_order))
    if cancelled_at is not None:
        return replace(result, stop_reason="callback", converged=False)
    ends = ("stop_reason", "converged", "least_change")  # a tile that counts steps knows none
    return replace(result, **{name: getattr(trial or result, name) for name in ends})


def _stops_from_trial(
    ready: Observation, blur: Blur, known: Calibration, settings: Settings
) -> tuple[Settings, Result | None]:
    """As `settings_from_trial`, on a small image where a run ends when it would on the whole."""
    if known.leaves_alone:
        return settings, None
    parts = sample(ready, known.ndim)
    shape, clipping = parts[0].space, known.saturation
    if blur.operator and not (middle := sample_of_grid(ready, blur, 512**2))[0].is_empty():
        parts, blur = [middle[0]], middle[1]
    elif known.floors or known.darkness > _MOSTLY_DARK:
        # A run's progress is a sum of squares, which the few brightest objects decide.
        parts = brightest_parts(ready, shape, len(parts))
    elif clipping is not None and not any((part.pixels >= clipping).any() for part in parts):
        parts[-1:] = brightest_parts(ready, shape, 1)  # clipped highlights take more steps
    # The solver takes other steps if the boundary is known, and only reflection fits a crop.
    if blur.boundary != "unknown" or (blur.operator and blur.psf.shape != parts[0].space):
        blur = Blur(blur.for_parts().psf, "reflect")
    if settings.method.has_warm_start:
        settings = replace(settings, epsilon=_STRICTER * settings.epsilon)
    trial_image = replace(montage(parts, ready.space), device=None)
    with as_trial():
        return settings_from_trial(trial_image, blur, known, settings)


def with_steps(steps: int, settings: Settings, calibration: Calibration) -> Settings:
    """Settings under which a run takes just so many."""
    nu = choose_nu(settings, calibration)
    tau = None if settings.method.stops_by_discrepancy else settings.tau
    return replace(settings, tau=tau, epsilon=0, nu=nu, max_iter=max(steps, 1))


def settings_from_trial(
    trial_image: Observation, blur: Blur, calibration: Calibration, settings: Settings
) -> tuple[Settings, Result | None]:
    """For a method whose penalty regularises: settings that take any tile as far as `trial_image`.

    With them comes the trial's result, if they end a run by counting the steps of that.
    """
    if not settings.method.has_warm_start:
        trial = run(trial_image, blur, calibration, settings)
        return with_steps(trial.n_iter, settings, calibration), trial
    probe = replace(settings, max_iter=MAX_ITERATIONS).with_own(warm_only=True)
    warm = run(trial_image, blur, calibration, probe).n_iter
    return settings.with_own(warm_steps=max(warm, 1)), None


def reference_steps(
    residual: float, image: Observation, blur: Blur, known: Calibration, settings: Settings
) -> float:
    """How many steps of the reference run, to a fraction, bring an image down to `residual`.

    That says how far a restoration has gone, in a method whose own iterations do not.
    """
    reference = _reference_run(settings, _MOST_STEPS)
    result = run(image, blur, known, reference, watch=lambda s: s.residual_norm <= residual)
    return float(result.n_iter - np.interp(residual, result.residual_norms[:-3:-1], [0, 1]))


def settings_from_reference(
    steps: float, tile: Observation, blur: Blur, known: Calibration, settings: Settings
) -> tuple[Calibration, Settings]:
    """For a stop at the residual that the reference run has in this tile after so many `steps`."""
    history = run(tile, blur, known, _reference_run(settings, int(steps) + 1)).residual_norms
    target = float(np.interp(steps, np.arange(len(history)), history))
    tau = max(target / known.noise.level, _LEAST_TAU)
    if settings.method.diffuses:
        # Its diffusion takes out of a flat tile much of the noise that the reference run fits.
        tau = max(tau, (tau + (settings.tau or 1.0)) / 2)
    # The trial has kept to the noise floor of the whole image; a flat tile's lies lower.
    return replace(known, noise=replace(known.noise, floors=())), replace(settings, tau=tau)


def _reference_run(settings: Settings, steps: int) -> Settings:
    method = Method("The reference run", _fixed_steps, stops_by_discrepancy=False)
    return Settings(method, epsilon=0, bounds=settings.bounds, max_iter=steps)


def _fixed_steps(problem: Problem, _: object, calibration: Calibration) -> Iterates:
    """Accelerated gradient steps of a fixed length, which do the same in any tile."""
    # The step is the inverse of the largest weight that a pixel can have.
    noise, darkest = calibration.noise, np.full((len(problem.data), 1), -1e30)
    step = min(float(noise.relative_variance(darkest).min()), 1.0)
    objective = LeastSquares(problem)
    ahead, new = objective.start(), problem.new_scene()
    last, counts = ahead.x.copy(), itertools.count()
    while True:
        yield Iterate(ahead.x, ahead.misfit)
        objective.gradient(ahead, new)
        update(new, -step, 1, ahead.x)
        problem.project(new)
        momentum = 1 - 3 / (next(counts) + 3)
        update(last, -momentum, 1 + momentum, new)
        ahead.x, last, new = last, new, ahead.x
        objective.evaluate(ahead)
