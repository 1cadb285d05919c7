"""Finding the PSF of images, and putting what was found into words."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._backend.kernels.threads import thread_map
from .._calibration import transfer
from .._calibration.stages import Sample
from .._messages import coded
from .._model import Blur, Curve, Estimate, Observation, Settings
from .._typing import Array, Shape
from ..noise._sampling import spread_starts
from ..operators import SpaceVariant
from .choice import Choice
from .deciding import Picture, decide
from .evidence import Evidence, cost_of
from .models import LARGEST, Candidate, misfit_of
from .poses import levers_at, thinned
from .shake import Shake, refined_turn, side_for
from .views import SMALLEST, VIEW_PIXELS, View, best_parts, overview, spread_parts, view_of

_MOST_PIXELS, _FEWEST_IMAGES, _MOST_IMAGES = 2**20, 8, 32  # of a stack that are looked at
# So many images are also estimated alone. One has another blur if that has this much less misfit.
_CHECKED_ALONE, _DISAGREES = 8, 30.0
# Along the diagonal, a grid has so many cells for each pixel of roll, and these along each axis.
_CELLS_PER_ROLL, _CELLS = 2.5, (3, 7)
_CLEARLY_LESS = 0.95  # of its merit under the curve: a shake with less is no reason to drop that
_SURE_MERIT, _FAR_MORE = 0.5, 0.3  # real shakes that were only half found have 0.2 to 0.4

_LEFT = "The image was left as it is."
_FINDINGS = {
    "sharp": (
        "No blur was found that holds all over.",
        f"{_LEFT} If only a part is blurred, as by a moving subject or depth of field, restore "
        "that part alone.",
    ),
    "mixed": (
        "No one PSF explains the picture: parts are sharp and parts are blurred, as by a moving "
        "subject or depth of field.",
        f"{_LEFT} Restore the blurred part alone, or give a psf.",
    ),
    "faint": (
        "The picture may be blurred, but its PSF cannot be told from the scene and the noise.",
        f"{_LEFT} Give a psf, or restore a part with clear edges alone.",
    ),
    "unclear": ("There is too little detail to estimate a PSF from.", f"{_LEFT} Give a psf."),
    "differing": (
        "No one PSF explains all the images.",
        "They were left as they are. Restore them one by one.",
    ),
}


def name_of(candidate: Candidate) -> str:
    """Words that complete "the blur looks like"."""
    size = " x ".join(map(str, candidate.kernel.shape))
    if candidate.model == "points":
        return f"the mean of the stars or beads, {size} pixels"
    return candidate.spec or f"a free-form shake of {size} pixels"


def gather(images: Sequence[Sequence[Observation]], settings: Settings) -> list[list[Observation]]:
    """The best parts of some of the images, for each that has any. An image is a list of parts."""
    count = max(_MOST_PIXELS // images[0][0].pixels[0].size, _FEWEST_IMAGES)
    count = min(count, _MOST_IMAGES, len(images))
    chosen = [images[i] for i in spread_starts(len(images), 1, count)]
    each = max(_FEWEST_IMAGES // count, 1)
    return list(filter(None, thread_map(lambda one: best_parts(one, settings, each), chosen)))


def viewed(images: list[list[Observation]], settings: Settings, curve: Curve) -> list[list[View]]:
    """For each of the gathered images that has any detail."""
    views = ([view_of(part, settings, curve) for part in parts] for parts in images)
    return list(filter(None, (list(filter(None, some)) for some in views)))


def pooled(images: list[list[View]], size: int = LARGEST) -> Evidence:
    views = [view for views in images for view in views]
    return Evidence(sorted(views, key=lambda view: -view.values.size), size)


def under_right_curve(
    images: list[list[Observation]], settings: Settings, find: Callable[[Curve, Blur | None], Blur]
) -> Blur:
    """The blur that `find` gives under the transfer curve that the images have.

    A kernel that is found under the wrong curve adapts to it, and then seems to confirm it. That
    is far less so with a curve than without one, so the curve is tried first. Unless the picture
    is a camera's or a JPEG, a shake must also do better with it than without.
    """
    curve, image = settings.transfer, images[0][0]
    if curve == "auto":
        curve = transfer.likely_curve(image) if len(image.space) == 2 else "linear"
    first = find(curve, None)
    if curve == "linear" or settings.transfer != "auto":
        return first
    if first.operator:  # only a camera turns, and it blurs light
        return _under(first, curve)
    is_formula, is_confirmed = np.allclose(first.psf, np.flip(first.psf)), False
    if first.is_found:
        sample = Sample([parts[0] for parts in images], first.for_parts(), settings)
        may_confirm = is_formula or image.encoding.from_camera or transfer.is_halved(sample)
        is_confirmed = may_confirm and transfer.decide(sample) == curve
    if is_confirmed and not _merit(first) < _SURE_MERIT:
        return _under(first, curve)
    second = find("linear", first)
    if is_confirmed:  # a search in the stored values weighs other edges, and may get further
        return _under(second if _merit(second) > _merit(first) + _FAR_MORE else first, curve)
    if second.is_found and not _merit(second) < _CLEARLY_LESS * _merit(first):
        return _under(second, "linear") if first.is_found else second
    # A formula, known by its symmetry, adapts too little to overrule the pixels on the curve.
    return first if is_formula else _under(first, curve)


def _merit(blur: Blur) -> float:
    """Of a shake; NaN for any other."""
    return blur.estimate.gain if blur.estimate else math.nan


def _under(blur: Blur, curve: Curve) -> Blur:
    return Blur(blur.psf, blur.boundary, blur.estimate and replace(blur.estimate, transfer=curve))


def estimate_blur(
    parts: Sequence[Sequence[Observation]],
    settings: Settings,
    size: int | None = None,
    model: str = "auto",
    start: Array | None = None,
    may_turn: bool = False,
) -> Blur:
    """One blur for all images, each a list of its parts. With none to undo, its PSF is a point.

    With a `model` of `MODELS` or a `start`, a blur is found even where the evidence is weak.
    If the camera `may_turn`, one whole image may get a `SpaceVariant`.
    """
    space, images = parts[0][0].space, gather(parts, settings)
    is_asked = model != "auto" or start is not None
    is_whole = len(space) == 2 and len(parts) == len(parts[0]) == 1
    is_large = is_whole and math.prod(space) > VIEW_PIXELS
    shrunk, factor = overview(parts[0][0], settings) if is_large else (None, 1)

    def left_alone(verdict: str) -> Blur:
        if is_asked:
            fact = (
                f"image must have detail in good pixels, at least {SMALLEST} across; got shape "
                f"{space}, which is too small, flat or mostly masked."
            )
            raise coded(ValueError, "too_little_detail", fact, name="image", shape=space)
        point = np.ones((1,) * len(space))
        return Blur(point, settings.boundary, Estimate(verdict, *_FINDINGS[verdict]))

    def find(curve: Curve, earlier: Blur | None) -> Blur:
        if not (views := viewed(images, settings, curve) or viewed(images, settings, "linear")):
            return left_alone("unclear")
        evidence, turn = pooled(views, size or LARGEST), None
        frame = view_of(shrunk, settings, curve) if shrunk else None
        picture = Picture(list(evidence.views), frame and replace(frame, scale=factor), size)
        if start is None and (model == "auto" or (model == "shake" and evidence.can_shake)):
            is_colour = len(images[0][0].pixels) == 3
            is_photograph = is_whole and not earlier and (curve != "linear" or is_colour)
            near = earlier.psf if earlier and earlier.is_found else None
            verdict, best, turn = decide(picture, is_photograph, near, is_asked)
        else:
            verdict, best = "found", evidence.of_model(model, start)
        if not is_asked and len(views) > 1 and _disagree(views, best, size or LARGEST):
            return left_alone("differing")
        if turn and may_turn:
            turn = _refined(turn, parts[0][0], settings, curve)
            psf, name = _operator(turn, space, settings.boundary)
        elif verdict == "found":
            psf, name = best.kernel, name_of(best)
        else:
            return left_alone(verdict)
        source = "image" if len(parts) == 1 else "images"
        said = f"The PSF was estimated from the {source}: the blur looks like {name}."
        return Blur(psf, settings.boundary, Estimate("found", said, gain=best.gain))

    return under_right_curve(images, settings, find) if images else left_alone("unclear")


def _refined(turn: Shake, image: Observation, settings: Settings, curve: Curve) -> Shake:
    """A turn is found in the whole image, which is shrunk for that if it is large."""
    parts = spread_parts(image, settings, side_for(turn)) if turn.zoom > 1 else []
    seen = [(view, at) for part, at in parts if (view := view_of(part, settings, curve))]
    if not seen:
        return turn
    views, places = zip(*seen, strict=True)
    return refined_turn(turn, views, levers_at(np.array(places), image.space))


def _operator(turn: Shake, space: Shape, boundary: str) -> tuple[Any, str]:
    """The blur of a camera that turned, and words for it."""
    diagonal, turn = math.hypot(*space), replace(turn, poses=thinned(turn.poses))
    cells = np.clip(np.multiply(space, _CELLS_PER_ROLL * turn.roll / diagonal), *_CELLS)
    operator = SpaceVariant(turn.grid(space, tuple(map(round, cells))), space, boundary=boundary)
    angle = math.degrees(math.sqrt(12) * turn.roll / (diagonal / 2))  # at a steady rate
    return operator, f"a camera that shook, and turned by about {angle:.1f} degrees"


def _disagree(images: list[list[View]], shared: Candidate, size: int) -> bool:
    """Whether an image alone clearly has another blur."""

    def differs(index: int) -> bool:
        alone = Evidence(images[index], size)
        own, common = Choice(alone).best, alone.models.rated(shared.model, shared.kernel)
        return misfit_of(common) > cost_of(own) + _DISAGREES

    chosen = spread_starts(len(images), 1, min(len(images), _CHECKED_ALONE))
    return any(thread_map(differs, chosen))
