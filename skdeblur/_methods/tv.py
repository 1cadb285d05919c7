"""Total variation, by over-relaxed ADMM within bounds, and as a penalty of the other methods.

A pixel's gradient is the RMS of its forward and backward differences, over all axes and channels.
One-sided differences alone would change the result when the image is flipped.
"""

import math
from dataclasses import replace

import numpy as np

from .._backend.arrays import as_bound
from .._backend.kernels import Bounds, copy_in_bands, maximum, select
from .._backend.kernels.splitting import RELAXATION, assemble_rhs, measure_change, relax_gradients
from .._model import Calibration, Method, Parameter, Settings, one_of
from .._optimize import Iterate, Iterates, Problem
from .._optimize.data_step import DataStep, FourierStep, data_step
from .._optimize.driver import read_ahead
from .._priors.penalties import Variation
from ..operators._convolution import Convolution

_PASSES = 3  # the work of each kernel, in plain vector passes
# ADMM's parameters, which set the speed and not the minimiser: the soft threshold, over the
# contrast, and the penalty parameters of the bounds and of the data, over that of the gradients.
_THRESHOLD = 0.12
_BOUNDS_COUPLING = 0.4
_DATA_COUPLING = 0.5
# Without any penalty, the frequencies that the blur removes would be divided by zero.
_LEAST_NU = 1e-9
_SPAN = 6.0  # standard deviations of a scene that its contrast spans
_LEAST_VARIATION = 0.2  # in units of the noise; less would keep a run on pure noise going
# The gradient, over the contrast, below which the penalty is a parabola. Less gives flatter areas
# and a stiffer problem.
_ROUNDING = 0.01
# The likelihood of exponentially distributed gradients asks for noise² / detail, and a wide PSF
# for less, as it averages the noise. The factor and the power were fitted on 13 pictures of
# scikit-image under nine PSFs and three noise levels, and lose 0.1 dB against the best weight.
_WEIGHT_FACTOR = 0.83
WEIGHT_POWER = 0.8


class SplitTerms:
    """The Douglas-Rachford states of the gradients and the `bounds`, on the grid of a `step`.

    Within the scene, gradients are soft-thresholded, or halved if `threshold` is None, which is the
    step of a quadratic penalty. Beyond it they are free.
    """

    def __init__(self, step: DataStep, bounds: Bounds, threshold: float | None) -> None:
        self.step, grid = step, step.grid
        self.scene, self.bounds = grid.window(step.scene), tuple(map(as_bound, bounds))
        self.gradients, self.bounded = grid.zeros(2 * len(grid.shape) - 2), grid.zeros()
        copy_in_bands(self.bounded, step.solution)
        # Both differences are summed, not averaged, so magnitudes come out larger by √2.
        self.shrinkage = (0.0, 0.5) if threshold is None else (float(threshold) * math.sqrt(2), 0.0)

    def write_rhs(self, rates: tuple[float, float], identity: float, laplacian: float) -> None:
        """Move both states by their `rates` towards the solution, and write the right-hand side."""
        step, x, spare = self.step, self.step.solution, self.step.spare
        args = self.scene, int(step.wraps), x, self.gradients, spare, (rates[0], *self.shrinkage)
        step.grid.sweep(relax_gradients, _PASSES, *args)
        terms = (self.gradients, spare, laplacian / 2), (self.bounded, *self.bounds, identity)
        step.grid.sweep(assemble_rhs, _PASSES, self.scene, step.rhs, x, *terms, rates[1])


def _ridge(problem: Problem) -> float:
    """The weight of ½‖x‖². Under a wavelet, neither data nor gradients hold the slow waves down."""
    blur = problem.operator
    is_wavelet = isinstance(blur.single, Convolution) and blur.typical_psf is None
    return float(_SPAN * problem.noise / problem.contrast) ** 2 if is_wavelet else 0.0


def _split_iterates(
    problem: Problem, step: DataStep, threshold: float | None, rate: float
) -> Iterates:
    terms = SplitTerms(step, problem.bounds, threshold)
    laplacian = float(max(problem.nu, _LEAST_NU) / (threshold or 1))
    identity = _BOUNDS_COUPLING * min(laplacian, 1.0)
    coupling = min(_DATA_COUPLING * math.sqrt(laplacian), 1.0)
    step.set_penalty(identity + _ridge(problem), laplacian, coupling)
    # What lies beyond the frame is barely determined, and would keep the run going for nothing.
    frame = np.zeros(step.solution.shape, bool, like=step.solution)
    step.grid.view(frame)[step.frame] = True
    pixels, change = step.x[step.frame].size, math.inf
    # The states move at the start of the next step. The first lands both on x.
    rates = 1.0, 0.0
    while True:
        yield Iterate(step.x[step.scene], step.misfit(), change)
        terms.write_rhs(rates, identity, laplacian)
        step.solve(rate)
        rates, rate = (rate, rate), RELAXATION
        moved, total, square = measure_change(step.solution, step.rhs, frame)
        # Against the scene's variation, so that an offset does not end the run early. A flat scene
        # has none, and moves by rounding alone.
        variation = square - total**2 / pixels + 1e-6 * square
        variation = maximum(variation, pixels * (_LEAST_VARIATION * problem.noise) ** 2)
        change = (moved / select(variation > 0, variation, math.inf)) ** 0.5


def admm(
    problem: Problem, own: DataStep | None = None, rate: float = RELAXATION, squares: bool = False
) -> Iterates:
    """Minimise the data term plus ν times the total variation, or with `squares`, plus ½ν‖∇x‖².

    A caller's `own` step is left at the last iterate. `rate` is the first step's relaxation. Far
    above 2 it speeds up slow frequencies and overshoots in quick ones, which later steps correct.
    """
    step = own or data_step(problem)
    threshold = _THRESHOLD * problem.contrast * math.sqrt(len(problem.data)) / step.stiffness
    iterates = _split_iterates(problem, step, None if squares else threshold, rate)
    # Conjugate gradients need their sums at once.
    return read_ahead(iterates, problem, own) if isinstance(step, FourierStep) else iterates


def total_variation_weight(noise: float, _: object, calibration: Calibration) -> float:
    """The weight that suits `noise`, both for a unit peak."""
    contrast = calibration.contrast / calibration.peak
    detail = calibration.noise.detail / calibration.peak
    # The magnitude over several channels is larger than that of one, and so smooths each less.
    channels = math.sqrt(len(calibration.noise.channels))
    # With more axes the spectral fit takes more noise for detail. Fitted on simulated stacks.
    axes = (calibration.ndim / 2) ** 2
    ratio = noise**2 * calibration.psf_norm / (detail * contrast)
    return _WEIGHT_FACTOR * calibration.gain * channels * axes * contrast * ratio**WEIGHT_POWER


TV = Method(
    "TotalVariation",
    lambda problem, *_: admm(problem),
    defaults={"epsilon": 3e-3, "nu": "auto"},
    nu_rule=total_variation_weight,
    stops_by_discrepancy=False,
    tiles_in_memory=True,
    unseen=("tau", "epsilon"),
)
#: The parameter of the methods that `with_variation` adapts.
PENALTY = Parameter("gradient", one_of("gradient", "tv"))


def with_variation(settings: Settings) -> Settings:
    """The same solver, run to the minimiser of the fit plus ν times the total variation."""
    plain, penalty = settings.method, settings.own.get("penalty")
    if not (isinstance(penalty, str) and penalty == "tv" and plain.stops_by_discrepancy):
        return settings

    def solver(problem: Problem, given: Settings, calibration: Calibration) -> Iterates:
        rounding = _ROUNDING * problem.contrast * math.sqrt(len(problem.data))
        return plain.solver(replace(problem, roughness=Variation(rounding)), given, calibration)

    method = replace(
        plain,
        solver=solver,
        nu_rule=total_variation_weight,
        stops_by_discrepancy=False,
        takes_plain_steps=False,
        unseen=tuple({"tau", *plain.unseen}),
        inner_stops=tuple({*plain.inner_stops} - {"tau"}),
    )
    # Without a weight it would be no penalty at all, so the papers' default of 0 leaves it open.
    return replace(settings, method=method, nu=settings.nu or "auto")
