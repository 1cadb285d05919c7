"""False alarms and misses of the stop at the noise floor, on seeded problems.

python examples/benchmarks/noise_floor.py [COUNT]
"""

import sys
import warnings

import numpy as np
from skimage import color, data, util

from skdeblur import datasets, deblur, psf

METHODS = ("pbb", "subspace_tr", "lanczos_tr", "active_set", "multilevel")
SCENES = "astronaut brick chelsea coins grass gravel hubble_deep_field moon page text"
HARM = 1.5  # dB


def problem(seed):
    rng = np.random.default_rng(seed)
    scene = util.img_as_float32(getattr(data, rng.choice(SCENES.split()))())
    scene = color.rgb2gray(scene) if scene.ndim == 3 else scene
    side = min(rng.choice([64, 128, 256]), *scene.shape)
    top, left = rng.integers(np.subtract(scene.shape, side) + 1)
    sharp = scene[top : top + side, left : left + side]
    kernel = [
        psf.gaussian(np.exp(rng.uniform(np.log(0.5), np.log(3.5)))),
        psf.disk(rng.uniform(1.5, 5)),
        psf.motion(rng.uniform(5, 17), rng.uniform(0, 180)),
    ][rng.integers(3)]
    noise = np.exp(rng.uniform(np.log(0.001), np.log(0.05)))
    return sharp, kernel, noise, datasets.blur(sharp, kernel, noise_level=noise, rng=rng)


def outcome(seed):
    """For the true level, tau=0.7 and a level 25% low: the PSNR, and whether the floor was met."""
    sharp, kernel, noise, blurred = problem(seed)
    method = METHODS[seed % len(METHODS)]
    for params in ({"noise_level": noise}, {"tau": 0.7}, {"noise_level": 0.75 * noise}):
        result = deblur(blurred, kernel, method=method, return_result=True, **params)
        error = np.mean((result.image - sharp) ** 2)
        yield -10 * np.log10(error), result.stop_reason == "noise_floor"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if sys.argv[1:] else 300
    psnr, noticed = np.transpose([list(outcome(seed)) for seed in range(count)])
    print(f"true level: {noticed[0].sum():.0f} false alarms in {count}")
    for name, gain, seen in zip(
        ("tau=0.7", "25% low"), psnr[1:] - psnr[0], noticed[1:], strict=True
    ):
        harmed = gain < -HARM
        print(
            f"{name}: noticed in {seen.sum():.0f}, mean {gain.mean():+.2f} dB, "
            f"worst {gain.min():.1f}; {harmed.sum()} lose over {HARM} dB, "
            f"{(harmed & (seen == 0)).sum()} of them unnoticed"
        )
