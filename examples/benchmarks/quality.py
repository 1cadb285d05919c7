"""Picture quality with nothing tuned, beside peers that are tuned on the original."""

import numpy as np
from common import peer, psnr, table
from skimage import color, data, restoration

import skdeblur
from skdeblur import datasets, psf

PICTURES = ["camera", "astronaut", "coffee", "brick"]
BLURS = {"Gaussian": psf.gaussian(1.5), "defocus": psf.disk(4), "motion": psf.motion(15, 35)}
NOISES = [0.003, 0.02]
OURS = {
    "``deblur``": {},
    '``pnp``, ``denoiser="nonlocal"``': {"method": "pnp", "denoiser": "nonlocal"},
    **{
        f"``{method}``": {"method": method}
        for method in (
            *("tv", "wiener", "richardson_lucy", "pbb"),
            *("subspace_tr", "lanczos_tr", "active_set", "multilevel"),
        )
    },
}


def cases(kernel):
    for seed, name in enumerate(PICTURES):
        picture = getattr(data, name)()[40:320, 130:410]
        scene = color.rgb2gray(picture) if picture.ndim == 3 else picture / 255
        for noise in NOISES:
            yield datasets.blur(
                scene.astype(np.float32),
                kernel,
                boundary="unknown",
                noise_level=noise,
                rng=seed,
                return_sharp=True,
            )


def skimage_settings(blurred, kernel):
    """Padded by a PSF, which is the usual cure for its rings."""
    margin = max(kernel.shape)
    padded, frame = np.pad(blurred.clip(0), margin, "edge"), (slice(margin, -margin),) * 2
    for balance in np.geomspace(1e-4, 10, 16):
        yield restoration.wiener(padded, kernel, balance)[frame]
    for steps in (2, 4, 8, 15, 30, 60):
        yield restoration.richardson_lucy(padded, kernel, steps)[frame]


def diplib_settings(blurred, kernel):
    dip = peer("diplib")
    image, spread = dip.Image(blurred.clip(0), None), dip.Image(kernel.astype(np.float32), None)
    for weight in np.geomspace(1e-4, 1, 7):
        yield dip.IterativeConstrainedTikhonovMiller(image, spread, weight)
        yield dip.FastIterativeShrinkageThresholding(image, spread, weight / 10)
    for steps in (10, 30, 100):
        yield dip.RichardsonLucy(image, spread, 0, steps)


def row(name, candidates):
    """The mean PSNR of each case's best candidate, per blur and over all."""
    means = [
        np.mean(
            [
                max(psnr(np.nan_to_num(c).clip(0, 1), sharp) for c in candidates(blurred, kernel))
                for blurred, sharp in cases(kernel)
            ]
        )
        for kernel in BLURS.values()
    ]
    return [name, *(f"{value:.2f}" for value in [*means, np.mean(means)])]


def main():
    rows = [
        row("blurred", lambda blurred, _: [blurred]),
        row(
            "scikit-image's Richardson-Lucy, defaults",
            lambda blurred, kernel: [restoration.richardson_lucy(blurred.clip(0), kernel)],
        ),
        row("scikit-image, best of 22 settings", skimage_settings),
    ]
    if peer("diplib"):
        rows.append(row("DIPlib, best of 17 settings", diplib_settings))
    for name, params in OURS.items():
        rows.append(row(name, lambda *case, params=params: [skdeblur.deblur(*case, **params)]))
    method = (
        f"Mean PSNR in dB on crops of scikit-image's {', '.join(PICTURES)}, with noise of 0.3% and "
        "2%, and light from outside the frame. The blurs are a Gaussian of 1.5 pixels, a disk of "
        "radius 4 and a motion of 15 pixels. Ours get neither a setting nor the noise level. A "
        "tuned peer keeps, for each case, the setting that is closest to the original."
    )
    table("Picture quality", method, ["", *BLURS, "mean"], rows)


if __name__ == "__main__":
    main()
