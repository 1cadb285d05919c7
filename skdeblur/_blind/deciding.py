"""A picture's blur, from several searches for a shake, each judged at the scale of what it found.

At a finer scale, noise and the blocks of a JPEG pass for sharp detail.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .._backend.kernels.threads import thread_map
from .._typing import Array
from ..operators._fourier import fast_shape, from_spectrum, to_spectrum
from ..psf._diagnose import width_of
from .choice import CLEAR_LOSS, Choice, has_sharp_steps
from .evidence import SMALLEST_SHAKEN, Evidence, cost_of
from .models import LARGEST, Candidate, misfit_of
from .shake import Shake, estimate_shake
from .spectrum import Spectrum
from .streaks import repeated_streak, without_lights
from .views import View

_LONGEST_SHAKE = 301  # pixels across, unless the caller sets a size
# The rest was fitted on real and simulated photographs, blurred all over, in part, and not at all.
_JUDGED_WIDTH = 3.0  # the σ in pixels to which a blur is shrunk
_FEWEST = SMALLEST_SHAKEN + 1e-6  # pixels across that a picture is shrunk to, at least
_LONG = 2.5  # the scale that a long shake is judged at
_PER_GAIN = 300.0  # of log likelihood that a unit of `sparsity` is worth, between two shakes
_KEEPS_STREAK = 0.85  # the likeness to a streak of a search that set out from it, if it is the blur
_SAME_FORM = 0.95  # and the likeness from which a formula may stand for a shake
_SURE_GAIN = 0.15  # the `sparsity` that a shake must add where the spectrum does not confirm it
_SMALLEST_TURNING, _LEAST_TURN = 200, 1.0  # pixels across a frame, and the least `Shake.roll`
_SOFT = 0.85  # the σ of a shake from which a slight turn may be its cause
# A turn must fit the spectra of so many cells this much better than its own mean does, and this
# share of them better at all. In the last share, it must fit better than no blur.
_CELLS, _CLEARLY_BETTER, _MOST_CELLS, _SOME_CELLS = (3, 3), 10.0, 0.66, 0.33
_MOST_CLIPPED = 0.1  # of a cell; clipping makes sharp edges and takes the noise away
_TOGETHER = 20.0  # the least sum of those two margins


class Decision(NamedTuple):
    #: As in `Estimate`.
    verdict: str
    best: Candidate
    #: The camera's path, where it turned and that explains the picture clearly better.
    turn: Shake | None = None


@dataclass(frozen=True)
class Picture:
    """What is seen of images that share a blur."""

    #: The best comes first.
    views: list[View]
    #: The whole of a single image, shrunk, if it is larger than a view.
    frame: View | None
    #: Of the PSF, if the caller set it.
    size: int | None

    def evidence(self, shake: Shake | None = None, scale: float = 1) -> Evidence:
        whole = self.frame or self.views[0]
        scale = min(scale, whole.scale * min(whole.shape) / _FEWEST)
        views = [whole] if self.frame and scale >= whole.scale else self.views
        shrunk = [view.shrunk(max(scale / view.scale, 1)) for view in views]
        return Evidence(shrunk, self.size or LARGEST, shake)

    def search(self, start: Array | None = None, **how: bool) -> Shake:
        views, size = self.evidence().large, self.size or _LONGEST_SHAKE
        return estimate_shake(views, size, start, self.frame, **how)

    def without_lights(self) -> "Picture":
        frame = self.frame and without_lights(self.frame)
        return Picture(list(map(without_lights, self.views)), frame, self.size)


def _judged_scale(shake: Shake) -> float:
    return 2 ** (round(2 * math.log2(max(width_of(shake.kernel()) / _JUDGED_WIDTH, 1))) / 2)


def _likeness(*kernels: Array) -> float:
    """Their correlation at the best shift, without their finest detail."""
    sigma = max(*kernels[0].shape, 25) / 25
    a, b = (ndimage.gaussian_filter(np.pad(one, 8), sigma) for one in kernels)
    grid = fast_shape(tuple(np.add(a.shape, b.shape)))
    overlaps = from_spectrum(to_spectrum(a, grid) * to_spectrum(b, grid).conj(), grid)
    return float(overlaps.max() / np.linalg.norm(a) / np.linalg.norm(b))


def _from_streak(picture: Picture, unlit: Picture) -> Shake | None:
    """The lights of a sharp picture may repeat too, but the rest of it then leads elsewhere."""
    for view in filter(None, (picture.views[0], picture.frame)):
        streak = repeated_streak(view, int((picture.size or _LONGEST_SHAKE) / view.scale))
        if streak is not None:
            shake = unlit.search(start := Shake(streak[None], view.scale).kernel())
            return shake if _likeness(start, shake.kernel()) > _KEEPS_STREAK else None
    return None


def decide(
    picture: Picture, is_photograph: bool, start: Array | None = None, is_shake: bool = False
) -> Decision:
    """Only in a photograph are lights and a turn sought. A `start` is worth one more search."""
    if not (evidence := picture.evidence()).can_shake:
        return Decision((choice := Choice(evidence)).verdict(), choice.best)
    whole, has_lights = picture.frame or picture.views[0], picture.views[0].clipped.any()
    lit, picture = picture, picture.without_lights() if is_photograph and has_lights else picture
    jobs: dict[str, Any] = {"plain": picture.search}
    if is_photograph and min(whole.shape) >= _SMALLEST_TURNING:
        jobs["turn"] = partial(picture.search, may_turn=True)
    if start is not None:
        jobs["start"] = partial(picture.search, start)
    if is_photograph and has_lights:
        jobs["streak"] = partial(_from_streak, lit, picture)
    found = dict(zip(jobs, thread_map(lambda job: job(), list(jobs.values())), strict=True))
    shakes = [one for one in found.values() if one and len(one.poses) == 1]
    if _judged_scale(found["plain"]) > _LONG:  # going over the scales again mends a wrong branch
        shakes.append(picture.search(found["plain"].kernel()))
    shakes += [] if start is None else [Shake(start[None], 1)]
    streak = found.get("streak") if picture.views[0] is not lit.views[0] else None
    common = min(map(_judged_scale, [streak] if streak else shakes))
    merits = [_merit(picture.evidence(one, common)) for one in shakes] if shakes[1:] else [0.0]
    verdict, best = _likeliest(lit, picture, shakes[np.argmax(merits)], streak, is_shake)
    if start is not None and best.model == "shake":  # its rival was judged at no coarser scale
        best = replace(best, gain=max(best.gain, *merits))
    rivals = [Shake(best.kernel[None], 1)] * (verdict == "found")
    if (turn := found.get("turn")) and not _explains_better(turn, picture, rivals):
        is_soft = not rivals and width_of(found["plain"].kernel()) > _SOFT
        turn = picture.search(may_turn=True, is_slight=True) if is_soft else None
        turn = turn if turn and _explains_better(turn, picture, rivals) else None
    return Decision(verdict, best, turn)


def _explains_better(turn: Shake, picture: Picture, rivals: list[Shake]) -> bool:
    if turn.roll <= _LEAST_TURN:
        return False
    over_mean, over_point, *rest = _margins(turn, picture.frame or picture.views[0], rivals)
    varies = over_mean.mean() > _CLEARLY_BETTER and np.mean(over_mean > 0) > _MOST_CELLS
    # A sharp subject amid a soft background varies like a turn, but is as likely with no blur.
    blurs = np.mean(over_point > 0) > _SOME_CELLS and np.mean(over_mean + over_point) > _TOGETHER
    return bool(varies and blurs and all(one.mean() > 0 for one in rest))


def _likeliest(
    lit: Picture, picture: Picture, shake: Shake, streak: Shake | None, is_shake: bool
) -> tuple[str, Candidate]:
    """The verdict on one PSF for the whole `picture`, which is `lit` without its lights."""
    evidence = picture.evidence(shake, scale := _judged_scale(shake))
    choice, kernel = Choice(evidence), shake.kernel()
    holds, rated = choice.verdict() == "found", choice.shake or choice.best
    free = replace(rated, model="shake", kernel=kernel, spec="", gain=_merit(evidence, rated))
    # A pattern of the scene may look like any blur once its sharp edges are too fine to see.
    is_possible = not has_sharp_steps(picture.views[0].values)
    is_sharpening = is_possible and rated.gain > _SURE_GAIN
    is_shaken = (holds and is_possible and choice.best is rated) or (streak and is_sharpening)
    if is_shake:
        return "found", free
    if is_shaken:
        formula = _exact(picture.evidence(), kernel) if scale > 1 and not streak else None
        return "found", formula or free
    if scale > 1 or picture.views[0] is not lit.views[0]:  # a formula is fitted at full size
        choice = Choice(lit.evidence(shake))
    if choice.best is choice.shake and rated.gain < CLEAR_LOSS:  # at its own scale
        return "faint", choice.models.point
    if (verdict := choice.verdict()) == "found":
        return verdict, free if choice.best is choice.shake else choice.best
    fits = choice.shake is not None and choice.ratio_of(choice.shake) > 0
    return ("found", free) if holds and is_sharpening and fits else (verdict, choice.best)


def _exact(evidence: Evidence, kernel: Array) -> Candidate | None:
    """A disk or a straight motion that is like `kernel`, and fits better at full size."""
    best = min(evidence.models.disk, evidence.models.motion, key=cost_of)
    is_better = cost_of(best) < cost_of(evidence.models.rated("shake", kernel))
    return best if is_better and _likeness(kernel, best.kernel) > _SAME_FORM else None


def _merit(evidence: Evidence, shake: Any = None) -> float:
    """The gain of its `shake`, and what the fit to the spectrum is worth beside that."""
    shake = shake or evidence.shake()
    return shake.gain + (misfit_of(evidence.models.point) - misfit_of(shake)) / _PER_GAIN


def _margins(turn: Shake, frame: View, rivals: list[Shake]) -> Array:
    """Cell by cell, how much better it fits the spectrum than its mean, no blur, and each rival."""
    frame = frame.shrunk((scale := max(turn.zoom, _judged_scale(turn))) / frame.scale)
    grid, sides = turn.grid(frame.shape, _CELLS, scale), np.floor_divide(frame.shape, _CELLS)
    others = [grid.mean(axis=(0, 1)), np.ones((1, 1)), *(one.kernel(scale) for one in rivals)]

    def in_cell(view: View, kernel: Array) -> list[float]:
        own = (spectrum := Spectrum([view.values])).fit(kernel)
        fits = [min(spectrum.fit(one, near).misfit for near in (None, own)) for one in others]
        return [misfit - own.misfit for misfit in fits]

    corners = np.array(list(np.ndindex(_CELLS))) * sides
    cells = [frame.cut(tuple(map(slice, corner, corner + sides))) for corner in corners]
    most = max(_MOST_CLIPPED, np.median([one.clipped.mean() for one in cells]))
    pairs = zip(cells, grid.reshape(-1, *grid.shape[2:]), strict=True)
    return np.transpose([in_cell(*one) for one in pairs if one[0].clipped.mean() <= most])
