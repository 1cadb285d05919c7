"""Splitting a power spectrum into a blurred scene, white noise and correlated noise.

The model is ``power = scene(f) * |H|² + white + correlated * colour(f)``, with a scene whose
log-log spectrum is a parabola. What tells noise from scene is that noise ignores the zeros of H.
"""

import functools
from dataclasses import replace

import numpy as np

from .._typing import Array
from ._spectrum import Cells

# Slope and bend of a typical scene's log-log spectrum, and how far they are expected to vary.
_SCENE_SHAPE = np.array([0.0, -2.6, 0.0])
_SCENE_SPREAD = np.array([1e3, 0.4, 0.25])
# How far a real scene's log power strays from any smooth, isotropic spectrum.
_SCENE_SCATTER = 0.3
_FEWEST_BINS = 200  # fewer give a level that scatters by over a tenth
_FIT_STEPS = 5  # further steps no longer change which candidate is best
# The fit of the white noise starts low enough to see the scene, or it could call any floor a scene.
_ANCHOR_FREQUENCY = 0.08
# Without a PSF it starts higher, since the blur bends the spectrum more than the model can.
_UNKNOWN_FREQUENCY = 0.2
# Of the log power in one bin, allowing for the window's making neighbours alike.
BIN_VARIANCE = 3.0
# Cycles a pixel. Deblurring gains its detail between the first two, so there the noise must be
# right; higher up, demosaicing and resampling have often filtered it away. A PSF with no zeros in
# that band needs a wider one to tell noise from scene.
_LOWEST_FREQUENCY = 0.03
_DETAIL_FREQUENCY = 0.35
_EVIDENCE_FREQUENCY = 0.45
# Drop in χ² from which correlated noise is believed.
_EVIDENCE = 12.0
_QUIETEST, _MOST_QUIET = 0.16, 1.5  # of half the bins: more are steadier, and hold more scene
_LEAST_EXCESS, _LEAST_SCATTER = 0.05, 0.02  # keep cells that are all noise from ruling the fit
# The candidates: wider ranges allow for stranger images, and finer ones cost time.
_WHITE_OVER_QUIET, _GRADIENTS = np.geomspace(0.4, 1.15, 28), np.geomspace(1e-8, 1e4, 100)
_LEAST_CORRELATED, _CEILING_QUANTILE, _CORRELATED_STEPS = 0.02, 0.3, 32
# A PSF is compared with powers of its own spectrum, over these frequencies and noise levels. The
# scene is held near the typical one, or it would bend to make up for any width.
_PSF_POWERS, _PSF_BAND = np.array([0.15, 0.3, 0.5, 0.7, 1, 1.5]), (0.015, 0.45)
_PSF_NOISES, _TYPICAL_SPREAD, _PSF_BELIEF = (
    np.geomspace(0.7, 11, 3),
    np.array([1e3, 0.08, 0.02]),
    16,
)
_BELIEF = 100  # bins' worth: the 1/f² model is too coarse for the data's precision


def colour(frequency: Array) -> Array:
    """Spectrum of correlated noise, about 1 on average over a plane.

    It lies between that of a sensor's noise, which is flat, and that of a PSF's error, which
    follows the scene.
    """
    return (0.22**2 / (frequency**2 + 0.02**2)) ** 0.75


@functools.lru_cache(maxsize=4)  # three fits start from it
def quiet_power(cells: Cells) -> float:
    """Power where least of the scene can come through: an upper bound of the white noise."""
    order = np.argsort(cells.gain / cells.frequency**2)
    count, logs = cells.count[order], np.log(cells.power[order])

    def mean_of_quietest(bins: float) -> float:
        return np.average(logs, weights=np.clip(bins - (np.cumsum(count) - count), 0, count))

    half = 0.5 * count.sum()
    bins = max(_QUIETEST * half, min(half, _FEWEST_BINS))
    # More bins give a steadier figure, for as long as they hold no more power than chance explains.
    while 2 * bins <= _MOST_QUIET * half:
        if mean_of_quietest(2 * bins) - mean_of_quietest(bins) > 2 * np.sqrt(
            BIN_VARIANCE / (2 * bins)
        ):
            break
        bins *= 2
    return float(np.exp(mean_of_quietest(bins)))


def _misfit(
    cells: Cells, noise: Array, scatter: Array | float, spread: Array = _SCENE_SPREAD
) -> Array:
    """χ² of the best scene for each row of `noise`, by Gauss-Newton steps on all rows at once."""
    basis = np.vander(np.log(cells.frequency / np.median(cells.frequency)), 3, increasing=True)
    deviation = np.sqrt(BIN_VARIANCE / cells.count + np.square(scatter))
    stiffness = spread**-2
    excess = np.maximum(cells.power - noise, _LEAST_EXCESS * cells.power)
    trust = (excess / cells.power / deviation) ** 2
    shape = np.tile(_SCENE_SHAPE, (len(noise), 1))
    start = np.log(excess / cells.gain) - basis @ _SCENE_SHAPE
    shape[:, 0] = np.average(start, axis=1, weights=trust)
    products = (basis[:, :, None] * basis[:, None, :]).reshape(-1, 9)
    # Single precision halves the time, and is far finer than the spectrum's scatter.
    basis, products, noise, deviation, gain = (
        array.astype(np.float32)
        for array in (basis, products, noise / cells.power, deviation, cells.gain / cells.power)
    )
    for step in range(_FIT_STEPS + 1):
        scene = np.exp(shape.astype(np.float32) @ basis.T) * gain
        model = scene + noise
        error = -np.log(model) / deviation
        if step == _FIT_STEPS:
            break
        slope = scene / (model * deviation)
        normal = (slope**2 @ products).reshape(-1, 3, 3) + np.diag(stiffness)
        pull = (slope * error) @ basis - stiffness * (shape - _SCENE_SHAPE)
        shape += np.clip(np.linalg.solve(normal, pull[..., None])[..., 0], -1, 1)
    return np.einsum("jc,jc->j", error, error) + (shape - _SCENE_SHAPE) ** 2 @ stiffness


def _likeliest(candidates: Array, misfit: Array) -> float:
    """A mean weighted by likelihood, which unlike the best candidate varies smoothly."""
    return float(
        np.exp(np.average(np.log(candidates), weights=np.exp((misfit.min() - misfit) / 2)))
    )


def white_variance(cells: Cells) -> float:
    """The variance of the white noise."""
    quiet = quiet_power(cells)
    unknown_blur = cells.gain.min() > 0.99  # 1 but for rounding
    high = cells.where(
        cells.frequency > (_UNKNOWN_FREQUENCY if unknown_blur else _ANCHOR_FREQUENCY)
    )
    if high.count.sum() < _FEWEST_BINS:
        return quiet
    candidates = quiet * _WHITE_OVER_QUIET
    # A cell that is above the floor by chance alone must not count for less than one below it.
    chance = np.exp(2 * np.sqrt(BIN_VARIANCE / high.count))
    scatter = _LEAST_SCATTER + _SCENE_SCATTER * np.maximum(1 - quiet * chance / high.power, 0)
    return _likeliest(candidates, _misfit(high, candidates[:, None], scatter))


def _blurred_scene(cells: Cells) -> Array:
    """The power of a blurred scene whose gradient is white, and has a variance of 1."""
    return cells.gain / (2 * np.pi * cells.frequency) ** 2


def unfitted_share(cells: Cells, white: float, correlated: float, detail: float) -> float:
    """The share of the noise's variance that Wiener's filter leaves in the residual."""
    noise = white + correlated * colour(cells.frequency) + 1e-14
    left = noise / (noise + detail * _blurred_scene(cells))
    return float(np.average(left, weights=cells.count))


def gradient_variance(cells: Cells, white: float, correlated: float) -> float:
    """The likeliest variance of the scene's gradient, if its power falls as 1/f²."""
    noise = white + correlated * colour(cells.frequency) + 1e-14
    model = _GRADIENTS[:, None] * _blurred_scene(cells) + noise
    belief = cells.count * min(_BELIEF / cells.count[cells.power > 2 * noise].sum(initial=1), 1)
    return _likeliest(_GRADIENTS, (np.log(model) + cells.power / model) @ belief)


def _correlated_fit(cells: Cells, white: float, top: float) -> tuple[float, float]:
    """The likeliest correlated variance up to the frequency `top`, and its drop in χ²."""
    band = cells.where((cells.frequency > _LOWEST_FREQUENCY) & (cells.frequency < top))
    if band.count.sum() < 5 * _FEWEST_BINS:
        return 0.0, 0.0
    most = max(float(np.quantile(band.power / colour(band.frequency), _CEILING_QUANTILE)), white)
    candidates = np.geomspace(_LEAST_CORRELATED * white + 1e-6 * most, most, _CORRELATED_STEPS)
    misfit = _misfit(band, white + candidates[:, None] * colour(band.frequency), _SCENE_SCATTER)
    return _likeliest(candidates, misfit), misfit[0] - misfit.min()


def correlated_variance(cells: Cells, white: float) -> float:
    """The variance of the noise beyond `white`; zero unless the evidence is clear."""
    for top in _DETAIL_FREQUENCY, _EVIDENCE_FREQUENCY:
        variance, evidence = _correlated_fit(cells, white, top)
        if evidence >= _EVIDENCE:
            return variance
    return 0.0


def psf_fit(cells: Cells) -> tuple[float, float]:
    """How a typical scene under powers of |H|² fits: the likeliest power, and a doubt of 1.

    The doubt is the log of how much better the best lower power does.
    """
    band = cells.where((cells.frequency > _PSF_BAND[0]) & (cells.frequency < _PSF_BAND[1]))
    if band.count.sum() < _FEWEST_BINS:
        return 1.0, 0.0
    noise = np.tile(quiet_power(cells) * _PSF_NOISES, len(_PSF_POWERS))[:, None]
    gains = band.gain ** np.repeat(_PSF_POWERS, len(_PSF_NOISES))[:, None]
    misfits = _misfit(replace(band, gain=gains), noise, _SCENE_SCATTER, _TYPICAL_SPREAD)
    misfits = misfits.reshape(len(_PSF_POWERS), -1).min(axis=1) + 1
    doubt = np.log(misfits[_PSF_POWERS == 1][0] / misfits[_PSF_POWERS < 1].min())
    return _likeliest(_PSF_POWERS, _PSF_BELIEF * misfits / misfits.min()), float(doubt)
