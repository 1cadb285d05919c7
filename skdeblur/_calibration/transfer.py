"""How a camera stored the light that was blurred: by which curve, and with how much colour.

A lens blurs light, and a camera then bends it. The blur is undone in that light, by total
variation. The result tells what the bend did to each pixel, and with that taken out, the image is
the plain blur of the stored sharp one. The method then works on stored values, where a prior gives
shadows their due, and where the caller's bounds and levels hold as they are.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._messages import Message, RestorationWarning, coded, warn
from .._methods.auto import AUTO
from .._methods.pnp import PNP
from .._methods.posing import choose_nu
from .._methods.running import run
from .._methods.tv import TV
from .._model import Blur, Calibration, Curve, Observation, Settings, from_light, to_light
from .._priors.smoothing import smooth
from .._typing import Array, Region
from ..noise._local import finest_detail
from ..noise._sampling import spread_regions, spread_starts
from .background import find_background
from .stages import Sample, find_clipping, measure

_CROP, _SMALLEST = 192, 48  # pixels a side: a larger crop decides better, and takes longer
_PLACES, _STRIDE = 8, 4  # crops along each axis, and the pixels apart that their edges are rated at
_MOST_IMAGES = 3
# How much better, as a share, the curve must explain the pixels than no curve does. Taking stored
# blur for a lens's costs more than the reverse, so only the file can tip a tie. Compression
# counts against the curve, as does an estimated PSF. Fitted on 87 pictures, blurred in both ways.
_CLEAR_IN_GREY, _CLEAR, _IN_JPEG, _STATED, _CAMERA = 0.012, 0.002, -0.002, -0.02, -0.05
_OF_LIGHTS = 0.045  # lamps in 8 bits speak for it; linear stars speak far more against it
_MOST_LIT = 0.05  # of the pixels
_WIDE = 0.12  # a PSF of a lower norm shows clearly in a JPEG if an editor has applied it
_CLOSE = 0.4  # times the noise to regularise for: a loose fit favours the scene of less contrast
_DIMMEST = 1 / 16  # of white, in the median; that of a night shot is about twice as much
_EDGE = 0.03  # of the peak: the sparsity of gradients is judged beyond this size
# Of a pixel's value, under an estimated shake. A larger bend mostly comes of shadows that ring, or
# of a camera whose curve is not quite sRGB, and would bring that ringing into the result.
_MOST_BEND = 0.2
_BEYOND_WHITE = 2.0  # values this many times white are in other units
# The colours' finest detail, over what rounding to 8 bits leaves. Below the range the image is
# grey, and above it they have detail of their own. The brightness has this many times more.
_ROUNDING_ONLY, _RICHER = (0.2, 4.0), 2.0
_SMALLEST_COLOURED = 32  # pixels a side

_IN_LIGHT = TV.settings(bounds=(0, None), tau=0.8)  # its grain is blurred again, so it can stay
# Under noise that is not white, as a JPEG's, a few steps do as well.
_ROUGHLY = PNP.settings(bounds=(0, None), epsilon=0.008).with_own(warm_only=True)
_HASTILY = _ROUGHLY.with_own(warm_steps=7)  # under an estimate or a grid, more gain little
_AS_STORED = TV.settings(noise_model="gaussian")
#: From red, green and blue to a JPEG's brightness and two colour differences.
TO_YCBCR = np.array(
    [[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]]
)
# σ in pixels: of the blur that halving amounts to, of the windows in which colour is taken to
# follow brightness, and of what is kept of the rest. Wider windows are steadier, and mix objects.
_HALVING, _WINDOW, _REST = 0.9, 1.2, 1.7
_LEAST_EDGE = 0.02  # of the peak; a fainter change of brightness is no guide


def _decoded(observation: Observation, curve: Curve, white: float) -> Observation:
    values = observation.pixels.astype(observation.dtype) / observation.dtype.type(white)
    with np.errstate(over="ignore"):  # a masked pixel may hold anything
        return Observation(to_light(values, curve), observation.mask, device=observation.device)


def measure_light(sample: Sample, known: Calibration) -> Calibration:
    """Under a curve, the calibration of the light that was blurred."""
    if (curve := known.transfer) == "linear":
        return known
    level, white = known.lights_above or sample.settings.saturation, known.white
    if level is not None and not isinstance(level, str):
        level = float(to_light(np.array(level / white), curve))
    parts = [_decoded(Observation(*patch), curve, white) for patch in sample.patches]
    light = measure(Sample(parts, sample.blur, replace(_IN_LIGHT, saturation=level)))
    return replace(known, light=replace(light, halved_chroma=known.halved_chroma))


def linearized(
    observation: Observation, blur: Blur, known: Calibration, how: Settings | None = None
) -> Observation:
    """The image as it would be if the stored values had been blurred."""
    assert known.light is not None
    curve, seen = known.transfer, _decoded(observation, known.transfer, known.white)
    if how is None and (blur.is_free_form or (known.halved_chroma and blur.varies)):
        how = _HASTILY
    how = how or (_ROUGHLY if known.light.noise.correlated else _IN_LIGHT)
    light = run(seen, blur, known.light, how).image
    of_values, of_light = (blur.apply(Observation(x)) for x in (from_light(light, curve), light))
    if known.light.saturation is not None:  # clipped pixels get the light that the scene gives them
        np.minimum(of_light, seen.pixels, out=of_light, where=seen.pixels >= known.light.saturation)
    bend = (from_light(of_light, curve) - of_values) * light.dtype.type(known.white)
    if blur.is_free_form:
        np.minimum(bend, _MOST_BEND * np.abs(observation.pixels), out=bend, casting="unsafe")
    if observation.padding is not None:
        bend[observation.padding] = 0
    return replace(observation, pixels=(observation.pixels - bend).astype(light.dtype))


def bend_of_brightness(image: Observation, blur: Blur, known: Calibration) -> Array:
    """What `linearized` takes from the brightness. Under a rough PSF that does for all colours."""
    assert known.light is not None
    grey, light = _brightness(image), replace(known.light, noise=known.light.noise.of_channel(1))
    bend = grey.pixels - linearized(grey, blur, replace(known, light=light)).pixels
    return np.broadcast_to(np.where(grey.where_good(), bend, 0), image.pixels.shape)


def _busiest(observation: Observation, side: int) -> Region:
    def edges(region: Region) -> float:
        coarse = observation.cut((..., *region)).cut(np.s_[:, ::_STRIDE, ::_STRIDE])
        values = np.where(coarse.where_good(), coarse.pixels.astype(float), np.nan)
        return float(sum(np.nansum(np.square(np.diff(values, axis=a) ** 2)) for a in (1, 2)))

    return max(spread_regions(observation.space, (side, side), (_PLACES, _PLACES)), key=edges)


def _brightness(image: Observation) -> Observation:
    """The colours of a JPEG are too coarse to bear out any curve."""
    weights = TO_YCBCR[0] if len(image.pixels) == 3 else None
    mean = np.average(image.pixels, 0, weights, keepdims=True).astype(image.dtype)
    return Observation(mean, None if image.mask is None else image.mask.all(0, keepdims=True))


def _cost(image: Observation, unclipped: Array, blur: Blur, known: Calibration) -> float:
    """How ill a sharp scene explains the brightness: the residual, and the lack of sparsity."""
    image = _brightness(image)
    fit = np.empty(image.pixels.shape, image.dtype)
    sharp = run(image, blur, known, _AS_STORED, reblurred=fit).image / known.peak
    squares: Any = sum(np.diff(sharp, axis=a, append=sharp.take([-1], a)) ** 2 for a in (1, 2))
    residual = np.where(image.where_good() & unclipped, fit - image.pixels, 0) / known.peak
    rims = np.minimum(np.array(blur.typical_psf.shape) // 2, np.array(image.space) // 4)
    inner: Any = (..., *map(slice, rims, image.space - rims))
    slopes = np.sqrt(squares[inner])
    sparsity = 2 * _EDGE * np.log1p(slopes / _EDGE).sum(dtype=float)
    return 0.5 * np.sum(residual[inner] ** 2, dtype=float) + choose_nu(_AS_STORED, known) * sparsity


def apart_from_lights(image: Observation, blur: Blur, known: Calibration) -> Observation:
    """As `without_lights`, if there may be any."""
    if known.lights_above is None or image.lights is not None:
        return image
    from .lights import without_lights

    return without_lights(image, blur, known)


def evidence(observation: Observation, whole: Blur, curve: Curve, is_jpeg: bool = False) -> float:
    """The log of how much better blurred light explains an image than blurred values do."""
    region = _busiest(observation, _CROP + min(max(whole.typical_psf.shape), _CROP))
    crop, white = observation.cut((..., *region)), observation.encoding.white
    blur = Blur(whole.for_parts(region).psf if whole.can_be_cut else whole.typical_psf, "unknown")
    crop, odds = Observation(crop.pixels.astype(np.float32), crop.mask), 0.0
    if (crop.pixels >= white).any():
        crop = apart_from_lights(crop, blur, Calibration(2, transfer=curve, lights_above=white))
        # Under the wrong curve, a pattern of white bodies overshoots too, but all over.
        if crop.lights.max() > _BEYOND_WHITE * white and np.mean(crop.lights > 0) < _MOST_LIT:
            if is_jpeg:
                return math.inf  # a camera's: no editor has values above white to blur
            odds = _OF_LIGHTS * observation.encoding.is_8_bit
    if not crop.good_share():
        return -math.inf
    known = measure(Sample([_brightness(crop)], blur, _AS_STORED))
    known, unclipped = replace(known, noise_factor=_CLOSE), (crop.pixels < white).all(axis=0)
    as_it_is = _cost(crop, unclipped, blur, known)
    curved = Calibration(2, transfer=curve, white=white)

    def advantage(one: Observation) -> float:
        bent = measure_light(Sample([one], blur, _IN_LIGHT), curved)
        with_curve = _cost(linearized(one, blur, bent, _IN_LIGHT), unclipped, blur, known)
        return math.log(as_it_is / with_curve) if min(as_it_is, with_curve) > 0 else -math.inf

    # A curve steepens any smooth wave. What it does for the negative too is no evidence.
    found, negative = advantage(crop), replace(crop, pixels=white - crop.pixels)
    return odds + (found - max(advantage(negative), 0) if found > 0 else found)


def likely_curve(image: Observation) -> Curve:
    """The curve that an image has, if it has any. An instrument leaves most of 16 bits unused."""
    encoding = image.encoding
    is_bright = encoding.is_16_bit and np.median(image.pixels[:, ::8]) > _DIMMEST * encoding.white
    return encoding.stated or ("srgb" if encoding.is_8_bit or is_bright else "linear")


def decide(sample: Sample) -> Curve:
    if sample.blur.estimate and sample.blur.estimate.transfer:
        return sample.blur.estimate.transfer
    images = [one for one in sample.observations if min(one.space) >= _SMALLEST]
    if np.ndim(sample.blur.typical_psf) != 2 or not images:
        return "linear"
    encoding, curve = images[0].encoding, likely_curve(images[0])
    if curve == "linear" or sample.extremes[1] > _BEYOND_WHITE * encoding.white:
        return "linear"
    chosen = [images[i] for i in spread_starts(len(images), 1, _MOST_IMAGES)]
    if (is_jpeg := is_halved(sample)) and sample.blur.varies:
        return curve  # no editor blurs by a grid of PSFs
    found = np.median([evidence(one, sample.blur, curve, is_jpeg) for one in chosen])
    needed = _IN_JPEG if is_jpeg else _CLEAR if len(images[0].pixels) > 1 else _CLEAR_IN_GREY
    if encoding.from_camera or (is_jpeg and sample.blur.estimate):
        needed = _CAMERA
    elif encoding.stated or (is_jpeg and np.linalg.norm(sample.blur.typical_psf) < _WIDE):
        needed = _STATED
    return curve if found > needed else "linear"


def find_transfer(sample: Sample, known: Calibration) -> Calibration:
    given, white = sample.settings.transfer, sample.observations[0].encoding.white
    curve = decide(sample) if given == "auto" else given
    if curve in ("linear", 1):
        return known
    if not known.has_psf:
        fact = f"transfer={given!r} needs a PSF, or an operator that blurs like one."
        advice = "Under a general matrix, decode the values yourself and pass transfer='linear'."
        raise coded(ValueError, "transfer_needs_psf", fact, advice)
    if curve == "srgb" and (top := sample.extremes[1]) > _BEYOND_WHITE * white:
        fact = f"transfer='srgb' takes {white:g} for white, but the image reaches {top:.4g}."
        advice = "Divide it by its white, or pass it as integers."
        warn(Message("beyond_white", fact, advice, white=white, top=top), RestorationWarning)
    return replace(known, transfer=curve if isinstance(curve, str) else float(curve), white=white)


def find_lights(sample: Sample, known: Calibration) -> Calibration:
    """Where a photograph clips. Clipped objects on a sky are left to the method."""
    settings = sample.settings
    if np.ndim(sample.blur.typical_psf) != 2 or not sample.blur.can_be_cut:
        return known
    level = find_clipping(sample, known).saturation
    if level is None or level <= 0 or sample.observations[0].background is not None:
        return known
    if known.transfer == "linear":
        is_open = settings.method in (AUTO, PNP) and settings.background is not None
        is_signed = sample.extremes[0] < -_EDGE * level
        if is_signed or not is_open or find_background(sample, known) != known:
            return known
    return replace(known, lights_above=level)


def find_halved_chroma(sample: Sample, known: Calibration) -> Calibration:
    may_mend = known.has_psf and bool(sample.settings.defects)
    return replace(known, halved_chroma=may_mend and is_halved(sample))


def is_halved(sample: Sample) -> bool:
    """Whether the colours have less resolution than the brightness, as in most JPEGs."""
    first = sample.observations[0]
    is_photograph = first.encoding.is_8_bit and len(first.pixels) == 3 and len(first.space) == 2
    if not is_photograph or min(first.space) < _SMALLEST_COLOURED:
        return False
    counts = sample.patches[len(sample.patches) // 2][0] * (255 / first.encoding.white)
    detail = np.mean(finest_detail(np.tensordot(TO_YCBCR, counts, 1)) ** 2, axis=(1, 2))
    luma, *chroma = detail / (np.sum(TO_YCBCR**2, axis=1) / 12)
    least, most = _ROUNDING_ONLY
    return bool(least < max(chroma) < min(most, luma / _RICHER))


def guide_chroma(image: Array, peak: float) -> Array:
    """Give the colours of (3, rows, columns) the edges of the brightness, which a JPEG has kept.

    It is the filter of He, Sun and Tang, "Guided image filtering".
    """
    planes = np.tensordot((TO_YCBCR / peak).astype(image.dtype), image, 1)
    luma, chroma = planes[:1], planes[1:]
    soft = smooth(luma, _HALVING)
    soft_mean, chroma_mean = smooth(soft, _WINDOW), smooth(chroma, _WINDOW)
    variance = smooth(soft * soft, _WINDOW) - soft_mean**2
    slope = (smooth(chroma * soft, _WINDOW) - chroma_mean * soft_mean) / (variance + _LEAST_EDGE**2)
    guided = smooth(slope, _WINDOW) * luma + smooth(chroma_mean - slope * soft_mean, _WINDOW)
    planes[1:] = guided + smooth(chroma - smooth(guided, _HALVING), _REST)
    return np.tensordot((np.linalg.inv(TO_YCBCR) * peak).astype(image.dtype), planes, 1)
