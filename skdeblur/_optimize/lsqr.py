"""Paige and Saunders' LSQR for a correction to a scene, on a subset of its pixels."""

import math
from collections.abc import Iterator

import numpy as np

from .._backend.kernels.active import lsqr_step, update_free
from .._backend.kernels.vector import dot, update
from .._typing import Array
from . import LeastSquares, Point


def lsqr(
    objective: LeastSquares, point: Point, gradient: Array, free: Array, out: Array
) -> Iterator[tuple[float, float]]:
    """Add ever better corrections of `point` to `out`, on the `free` pixels only.

    After each step it yields the misfit and the free gradient's norm of the corrected point.
    `gradient` is that of `point`, with zeros on the other pixels; it is overwritten. The matrix
    is ``[A; √ν ∇]``, and the lower block of a left vector is kept as the scene z in ``√ν ∇z``.
    """
    problem, nu = objective.problem, objective.problem.nu
    roughness = problem.roughness.square
    # u and v are stored as -β u and -α v, which spares the passes that would normalise them.
    u, v = point.residual.copy(), gradient
    z, start = (point.x.copy(), point.x - out) if nu else (point.x, point.x)
    beta = math.sqrt(dot(u, u) + (nu * roughness(z) if nu else 0))
    alpha = math.sqrt(dot(v, v))
    if alpha == 0 or beta == 0:
        return
    v /= beta
    alpha /= beta
    w = np.divide(v, -alpha)
    image, scene = problem.new_image(), problem.new_scene()
    phi_bar, rho_bar = beta, alpha
    # Below this, what is left of a vector is rounding error: the Krylov space is exhausted.
    negligible = 4 * float(np.finfo(u.dtype).eps) * alpha
    while True:
        problem.forward(v, image)
        square = update(u, -alpha / beta, 1 / alpha, image)
        if nu:
            update(z, -alpha / beta, 1 / alpha, v)
            square += nu * roughness(z)
        beta = math.sqrt(square)
        if beta > negligible:
            objective.finish_product(z, u, scene)
            alpha = math.sqrt(update_free(v, -beta / alpha, 1 / beta, scene, free))
        exhausted = min(alpha, beta) <= negligible
        rho = math.hypot(rho_bar, beta)
        cosine, sine = rho_bar / rho, beta / rho
        keep, fresh = (0, 0) if exhausted else (-sine * alpha / rho, -1 / alpha)
        lsqr_step(out, cosine * phi_bar / rho, w, keep, fresh, v)
        phi_bar, rho_bar = sine * phi_bar, -cosine * alpha
        penalty = nu * roughness(np.add(start, out, out=scene)) if nu else 0
        yield problem.rms(phi_bar**2 - penalty), phi_bar * abs(rho_bar)
        if exhausted:
            return
