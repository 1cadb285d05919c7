"""The default and the drop-in Richardson-Lucy on whatever device there is, beside two CPU cores.

python examples/benchmarks/devices.py               those of CuPy, torch and JAX that are installed
python examples/benchmarks/devices.py torch jax     only these
"""

import sys
import time
from contextlib import suppress
from functools import partial

import array_api_compat
import array_api_extra as xpx
import numpy as np
from common import ms, observe, psnr, ratio, size, table
from scipy import fft

import skdeblur
from skdeblur import psf, restoration
from skdeblur._backend.devices import to_host
from skdeblur._backend.kernels.threads import thread_limit

PROBLEMS = {
    (2048, 2048): psf.gaussian(2.0),
    (128, 1024, 1024): psf.gaussian((2.5, 1.5, 1.5), ndim=3),
}
FEW = 2  # steps, whose time is taken off that of many to leave the set-up out


def with_cupy():
    import cupy

    return cupy.asarray, cupy.cuda.runtime.getDeviceProperties(0)["name"].decode()


def with_torch():
    import torch

    if torch.cuda.is_available():
        return partial(torch.asarray, device="cuda"), torch.cuda.get_device_name()
    place = "mps" if torch.backends.mps.is_available() else "cpu"
    return partial(torch.asarray, device=place), place


def with_jax():
    import jax

    return jax.numpy.asarray, jax.devices()[0].device_kind


LIBRARIES = {"cupy": with_cupy, "torch": with_torch, "jax": with_jax}


def release_memory():
    """What one library keeps for later would be missing to the next."""
    if cupy := sys.modules.get("cupy"):
        cupy.fft.config.get_plan_cache().clear()
        cupy.get_default_memory_pool().free_all_blocks()
    if torch := sys.modules.get("torch"):
        torch.cuda.empty_cache()


def timed(call, repeats):
    """The least time of a call, up to the read of one pixel of its result, and that result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        float(result[(0,) * result.ndim])
        times.append(time.perf_counter() - start)
    return min(times), result


def per_step(run, repeats, many):
    short, long = (timed(partial(run, steps), repeats)[0] for steps in (FEW, many))
    return (long - short) / (many - FEW)


def plain_lucy(image, kernel, steps):
    """As one would write it in the library itself. It gives scikit-image's numbers too."""
    xp, axes = array_api_compat.array_namespace(image), tuple(range(image.ndim))
    sizes = zip(image.shape, kernel.shape, strict=True)
    grid = tuple(fft.next_fast_len(n + k // 2, real=True) for n, k in sizes)
    padded = xpx.pad(kernel, [(0, n - k) for n, k in zip(grid, kernel.shape, strict=True)])
    centred = xp.roll(padded, tuple(-(k // 2) for k in kernel.shape), axis=axes)
    transfer, frame = xp.fft.rfftn(centred), tuple(map(slice, image.shape))
    mirrored, x = xp.conj(transfer), xp.full_like(image, 0.5)

    def blur(values, gains):
        return xp.fft.irfftn(xp.fft.rfftn(values, s=grid, axes=axes) * gains, s=grid, axes=axes)

    for _ in range(steps):
        x = x * blur(image / (blur(x, transfer)[frame] + 1e-12), mirrored)[frame]
    return x


def papers_methods(found, shape, kernel):
    blurred, sharp = observe(shape, kernel)
    for method in ("pbb", "subspace_tr", "lanczos_tr", "active_set", "multilevel"):
        restore = partial(skdeblur.deblur, psf=kernel, method=method)
        with thread_limit(2):
            on_cpu, expected = timed(partial(restore, blurred), 2)
        for name, (put, device) in found.items():
            whole, restored = timed(partial(restore, put(blurred)), 2)
            gap = psnr(to_host(restored), sharp) - psnr(expected, sharp)
            times = ms(on_cpu), ms(whole), ratio(on_cpu, whole)
            yield [method, f"{name}, {device}", *times, f"{gap:+.3f}"]


def main(names=LIBRARIES):
    found, default, lucy = {}, [], []
    for name in names:
        with suppress(ImportError):
            found[name] = LIBRARIES[name]()
    for shape, kernel in PROBLEMS.items() if found else ():
        blurred, sharp = observe(shape, kernel)
        repeats, many = (5, 60) if len(shape) == 2 else (1, 8)
        drop_in = partial(restoration.richardson_lucy, psf=kernel, clip=False)
        skdeblur.deblur(blurred[..., :256, :256], kernel)
        with thread_limit(2):
            on_cpu, expected = timed(partial(skdeblur.deblur, blurred, kernel), repeats)
            cpu_step = per_step(lambda n, f=drop_in, y=blurred: f(y, num_iter=n), repeats + 1, many)
        for name, (put, device) in found.items():
            there, taps = put(blurred), put(kernel.astype(np.float32))
            whole, restored = timed(partial(skdeblur.deblur, there, kernel), repeats + 1)
            gap = psnr(to_host(restored), sharp) - psnr(expected, sharp)
            row = [size(shape), f"{name}, {device}"]
            default.append([*row, ms(on_cpu), ms(whole), ratio(on_cpu, whole), f"{gap:+.3f}"])
            ours = per_step(lambda n, f=drop_in, y=there: f(y, num_iter=n), repeats + 1, many)
            plain = per_step(partial(plain_lucy, there, taps), repeats + 1, many)
            lucy.append([*row, ms(ours), ratio(cpu_step, ours), ratio(plain, ours)])
            del there, restored
            release_memory()
    table(
        "The default on a device",
        "The whole call, with a given PSF, from an array on the device to one there. The CPU has "
        "two threads; the calibration for the device has all of the host's.",
        ["image", "device", "CPU, ms", "device, ms", "faster by", "dB against the CPU"],
        default,
    )
    table(
        "The papers' methods on a device",
        "The same for the picture, under each method's defaults.",
        ["method", "device", "CPU, ms", "device, ms", "faster by", "dB against the CPU"],
        list(papers_methods(found, *next(iter(PROBLEMS.items())))) if found else [],
    )
    table(
        "Richardson-Lucy on a device",
        "One step of the drop-in, against its step on two CPU threads, and against that of a plain "
        "FFT loop in the device's own library.",
        ["image", "device", "ms", "against the CPU", "against the plain loop"],
        lucy,
    )


if __name__ == "__main__":
    main(sys.argv[1:] or LIBRARIES)
