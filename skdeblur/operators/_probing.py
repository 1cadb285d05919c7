"""What can be learnt about an operator from a few products."""

import math

import numpy as np

from .._typing import Array
from ._base import Operator

_TRIALS = 3  # one alone may hide a mismatch by chance; each costs two products
# How far from 1 the response to a flat image may be, for an operator that keeps the units.
GAIN_TOLERANCE = 0.05
# The tails of a probed PSF are cut below this share of its peak.
_FAINTEST = 1e-6
_RAMP_TOLERANCE = 0.05  # of the axis: less refuses a lopsided blur, more takes a slight zoom


def _apply(operator: Operator, x: Array) -> Array:
    out = np.empty(operator.output_shape)
    operator._forward(np.ascontiguousarray(x, np.float64), out)
    return out


def adjoint_mismatch(operator: Operator) -> float:
    """An estimate of ``‖A - Bᵀ‖ / ‖A‖`` in the Frobenius norm, where B claims to be Aᵀ."""
    rng = np.random.default_rng(0)
    errors, sizes = [], []
    for _ in range(_TRIALS):
        x, y = (rng.standard_normal(s) for s in (operator.input_shape, operator.output_shape))
        image, scene = _apply(operator, x), np.empty_like(x)
        operator._adjoint(y, scene)
        if not (np.isfinite(image).all() and np.isfinite(scene).all()):
            return math.nan
        errors.append(np.vdot(image, y) - np.vdot(x, scene))
        sizes.append(max(np.linalg.norm(image), np.linalg.norm(scene)))
    return math.hypot(*errors) / (math.hypot(*sizes) or 1.0)


def probe_psf(operator: Operator) -> Array | None:
    """The image of a central point, if the operator acts like a normalised blur."""
    shape = operator.input_shape
    if shape != operator.output_shape:
        return None
    middle = tuple(slice(n // 4, n - n // 4) for n in shape)
    gain = _apply(operator, np.ones(shape))[middle]
    if not abs(np.median(gain) - 1) <= GAIN_TOLERANCE or gain.min() < 0.5:
        return None
    point = np.zeros(shape)
    point[tuple(n // 2 for n in shape)] = 1
    psf = _apply(operator, point)
    if not (psf.sum() > 0.5 and np.abs(psf).sum() < 2):
        return None
    # A blur leaves a ramp a ramp. A flip, a zoom or a shuffle does not.
    for axis, place in enumerate(np.indices(shape, sparse=True)):
        ramp = np.broadcast_to(place - shape[axis] // 2, shape)
        if (
            np.std(_apply(operator, ramp)[middle] / gain - ramp[middle])
            > _RAMP_TOLERANCE * shape[axis]
        ):
            return None
    lit = np.nonzero(np.abs(psf) > _FAINTEST * psf.max())
    reach = [int(np.abs(where - n // 2).max()) for where, n in zip(lit, shape, strict=True)]
    psf = psf[tuple(slice(n // 2 - r, n // 2 + r + 1) for r, n in zip(reach, shape, strict=True))]
    return psf / psf.sum()
