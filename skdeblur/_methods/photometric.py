"""Light over a floor, by its likelihood. The unknown is its square root, so it stays positive.

The penalty is ``½ Σ ν |∇s|²`` on that root s, with a weight ν that each place sets for itself.
That is MacKay's rule from "Bayesian interpolation", within a window: ν is the number of values that
the data determines there, over the roughness that it shows. So empty sky comes out flat, and a
bright point is all but free. For scenes of points, a penalty on the log of the light takes over.
"""

import math

import numpy as np
from scipy import fft

from .._backend.kernels import dot, minimum, select, squared_distance
from .._backend.kernels.descent import add_difference
from .._backend.kernels.light import light_of, log_gradient, move_weights, root_step, weigh_by_model
from .._model import Calibration, Emission, Method, Settings
from .._optimize import Iterate, Iterates, Problem, reading_ahead
from .._priors.penalties import long_axes, neighbour_pairs, of_pairs, squared_gradient
from .._priors.smoothing import smooth
from .._typing import Array
from ..operators._fourier import laplacian_symbol

_WINDOW = 1.5  # σ in pixels: a wider one leaves noise beside a source, a narrower one speckles
_RULE_FACTOR = 2.0  # on MacKay's rule, which takes a scene's gradients to be white
# In units of the faintest detectable light: the first weight, the highest, and the roughness
# that always remains.
_FIRST_WEIGHT, _MOST_WEIGHT, _LEAST_ROUGHNESS = 0.1, 30.0, 1e-3
_OCTAVES, _PER_OCTAVE = (-24, 32), 8  # the table of `determined_shares`
_FREQUENCIES = (512, 48, 16)  # along an axis, for 1, 2, and more of them
_CLASSES = 256  # of frequencies that are told apart
# Added to the start, in units of the faintest detectable light, as a root of zero cannot grow.
_START_OFFSET = 0.3
_DAMPING = 6.0  # step k has the momentum k / (k + this); Nesterov's 3 overshoots bright sources
_ADAPT_EVERY = 5  # steps; adapting costs as much as three of them
_STALL_FACTOR = 5e-4  # the default ε is met once the residual falls under 6% between adaptations
_EARLIEST_STOP = 30  # steps; till then they are short for want of momentum
#: The least value of `Emission.smoothness`, which does not smooth point sources at all.
POINTLIKE = 1e-6
# With that weight, local ones below this are lowered further: any would spread a point's light.
_POINT_THRESHOLD = 0.06


def determined_shares(psf: Array | None) -> Array:
    """The share of all frequencies that the data decides, for each ratio of its weight to ν."""
    ratios = 2.0 ** (np.arange(*np.multiply(_OCTAVES, _PER_OCTAVE)) / _PER_OCTAVE)
    if psf is None:
        return (ratios / (1 + ratios)).astype(np.float32)
    grid = [max(size, _FREQUENCIES[min(psf.ndim, 3) - 1]) for size in psf.shape]
    passed = np.abs(fft.fftn(psf.astype(np.float32), grid)) ** 2
    rough = laplacian_symbol(np.ix_(*map(fft.fftfreq, grid))) + 1e-4
    counts, edges = np.histogram(np.log(passed / rough + 1e-20), _CLASSES)
    odds = np.outer(ratios, np.exp((edges[1:] + edges[:-1]) / 2))
    return (odds / (1 + odds) @ counts / counts.sum()).astype(np.float32)


class LocalSmoothness:
    """The weights, per unit of light, for a `noise` level. `Problem.nu` sets the least.

    `points`, from 0 to 1, is how far the scene counts as point sources. A ν under `threshold` times
    that is lowered further.
    """

    def __init__(self, problem: Problem, noise: float, points: float, threshold: float) -> None:
        psf, (least, gain, _) = problem.operator.typical_psf, problem.variance
        #: The least light that is detectable.
        self.faintest = noise * math.hypot(math.sqrt(np.mean(least)), noise * float(np.min(gain)))
        self.nu = np.full_like(problem.new_scene(), _FIRST_WEIGHT / self.faintest)
        self.axes = long_axes(self.nu.shape)
        shares = (_RULE_FACTOR * determined_shares(psf)).astype(self.nu.dtype)
        self.shares = np.asarray(shares, like=self.nu)
        self.rises = np.asarray(np.diff(shares, append=shares[-1:]), like=self.nu)
        self.least, self.most = problem.nu / noise**2, _MOST_WEIGHT / self.faintest
        self.points, self.threshold = points, points * threshold / noise**2
        self.psf_norm = 1.0 if psf is None else float(np.linalg.norm(psf))

    def adapt(self, root: Array, precision: Array) -> Array:
        """Move the weights towards what `root` shows, given the data's weight at each pixel.

        Returns a bound on the penalty's curvature.
        """
        # Linear interpolation in the table of `determined_shares`; the array API has no interp.
        places = smooth(root * root * precision, _WINDOW) / self.nu
        places = np.log2(np.maximum(places, 2.0 ** (_OCTAVES[0] - 2), out=places), out=places)
        places += 2 - _OCTAVES[0]  # the data's weight on the root is 4 times the light's
        places *= _PER_OCTAVE
        entry = np.floor(places)
        places -= entry
        entry = entry.astype(np.intp)
        places *= np.take(self.rises, entry, mode="clip")
        places += np.take(self.shares, entry, mode="clip")
        rough = smooth(np.stack([squared_gradient(channel[None]) for channel in root]), _WINDOW)
        rough += _LEAST_ROUGHNESS * self.psf_norm * self.faintest
        move_weights(self.nu, places, rough, self.most, self.threshold, self.least)
        halves = np.multiply(self.nu, 0.5, out=places)
        self.between = [of_pairs(np.add, halves, axis, np.empty_like(root)) for axis in self.axes]
        rough[...] = self.points * self.psf_norm / self.faintest / 2
        for axis, weights in zip(self.axes, self.between, strict=True):
            for side in neighbour_pairs(rough, axis):
                side += neighbour_pairs(weights, axis)[0]
        return np.multiply(rough, 2, out=rough)

    def gradient(self, root: Array, out: Array) -> None:
        log_gradient(out, root, self.faintest / self.psf_norm, self.points)
        for axis, weights in zip(self.axes, self.between, strict=True):
            (here, ahead), (first, second) = neighbour_pairs(root, axis), neighbour_pairs(out, axis)
            between = neighbour_pairs(weights, axis)[0]
            add_difference(first, between, ahead, here)
            add_difference(second, between, here, ahead)


@reading_ahead
def photometric(
    problem: Problem, noise: float, points: float, threshold: float, may_stall: bool = False
) -> Iterates:
    """Accelerated gradient steps, each pixel's of a length that suits its brightness.

    `noise` is the level to regularise for. If it `may_stall`, a residual that hardly falls counts
    as convergence too. The rest is as in `LocalSmoothness`.
    """
    floor, (least, gain, shift) = problem.lower, problem.variance
    if np.min(floor) == -math.inf:
        far_below = min(float(problem.data.min()), 0.0) - problem.contrast
        floor = np.where(np.isfinite(floor), floor, np.minimum(far_below, problem.upper))
        floor = floor.astype(problem.data.dtype) if floor.ndim else float(floor)
    top = np.sqrt(np.subtract(problem.upper, floor))
    x, model, weights = problem.start(), problem.new_image(), problem.new_image()
    prior = LocalSmoothness(problem, noise, points, threshold)
    offset = _START_OFFSET * prior.psf_norm * prior.faintest
    root = np.minimum(np.sqrt(x - floor + offset), top, dtype=x.dtype)
    ahead = root.copy()
    of_data, of_prior = problem.new_scene(), problem.new_scene()  # the two terms' gradients
    precision, curvature = problem.new_scene(), problem.new_scene()
    blurred_floor = problem.new_image()
    x[...] = floor
    problem.blur(x, blurred_floor)
    terms = (problem.data, problem.root_weights, problem.residual_cap)
    scaled = (least * noise**2, gain * noise**2, shift)
    usual = noise * math.sqrt(np.mean(least + gain * np.maximum(problem.data + shift, 0)))
    change, before = math.inf, x[problem.operator.frame].copy()
    step, earlier = 0, math.inf
    while True:
        light_of(x, ahead, floor)
        problem.blur(x, model)
        adapts = step % _ADAPT_EVERY == 0
        if adapts:
            signal = np.maximum(model - blurred_floor, 0)
            light = np.square(ahead[problem.operator.frame])
            size = dot(light, light) ** 0.5 + prior.faintest
            moved = squared_distance(light, before) ** 0.5 / size
            # Momentum lengthens the steps in proportion to their count, so that is divided out.
            change, before = moved / step if step >= _EARLIEST_STOP else math.inf, light
        squared = weigh_by_model(model, weights, *terms, *scaled)
        misfit = usual * problem.rms(squared)
        if adapts and may_stall:
            fall, earlier = abs(earlier - misfit) / select(misfit > 0, misfit, 1.0), misfit
            change = minimum(change, _STALL_FACTOR * fall) if step >= _EARLIEST_STOP else change
        yield Iterate(x, misfit, change)
        if adapts:
            problem.blur_adjoint(weights, precision)
            problem.blur_adjoint(signal * weights, curvature)
            curvature = 4 * np.abs(curvature) + prior.adapt(ahead, np.abs(precision))
        problem.blur_adjoint(model, of_data)
        prior.gradient(ahead, of_prior)
        root_step(ahead, root, of_data, of_prior, curvature, top, step / (step + _DAMPING))
        step += 1


def _per_smoothness(calibration: Calibration) -> float:
    """The ν for a smoothness of 1: the peak's light over its relative variance."""
    if (found := calibration.emission) is None:
        return 1.0
    per_light = np.divide(found.least, found.tops) + found.gains
    if found.psf_gains:
        error = calibration.psf_error / calibration.total_noise_factor
        per_light += error**2 * np.array(found.psf_gains)
    return 1 / (calibration.peak * float(np.mean(per_light * calibration.noise.channels)))


def _weight(noise: float, _: object, calibration: Calibration) -> float:
    smoothness = (calibration.emission or Emission()).smoothness
    ratio = noise * calibration.peak / calibration.noise.level
    return ratio**2 * smoothness * _per_smoothness(calibration)


def _solver(problem: Problem, settings: Settings, calibration: Calibration) -> Iterates:
    unit = _per_smoothness(calibration)
    points = min(2 * POINTLIKE / (problem.nu / unit + POINTLIKE), 1.0)
    noise = problem.noise * (settings.tau or 1.0) * calibration.total_noise_factor
    return photometric(problem, noise, points, _POINT_THRESHOLD * unit, calibration.is_hazy)


PHOTOMETRIC = Method(
    "Photometric",
    _solver,
    defaults={"epsilon": 3e-5, "nu": "auto"},
    unseen=("epsilon",),
    nu_rule=_weight,
    stops_by_discrepancy=False,
    tiles_in_memory=True,
    follows_likelihood=True,
)
