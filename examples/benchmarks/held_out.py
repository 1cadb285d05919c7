"""Quality on images that no constant of the package was fitted on. Keep it so: tune nothing here.

python examples/benchmarks/held_out.py           photographs that come with the dependencies
python examples/benchmarks/held_out.py FOLDER    also real exposures, against Hubble's picture

FOLDER is data/test_resampling of the GitHub repository pmelchior/scarlet, and needs astropy.
"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
from common import psnr, table
from matplotlib import cbook
from quality import BLURS, NOISES, skimage_settings
from scipy import ndimage
from skimage import color, io, restoration
from sklearn.datasets import load_sample_images

import skdeblur
from skdeblur import datasets

#: The field's other two bands, i and z, served in fitting.
BANDS = {"g": 0, "r": 1, "y": 4}
STEPS = (2, 4, 8, 15, 30, 60)
#: Each pixel of the ground's image is compared with the mean of this many squared of Hubble's.
SUBSAMPLES = 5
BORDER = 5


def photographs():
    with cbook.get_sample_data("grace_hopper.jpg") as file:
        pictures = [*load_sample_images().images, io.imread(file)]
    return [color.rgb2gray(picture).astype(np.float32) for picture in pictures]


def simulated(kernel):
    for seed, (scene, noise) in enumerate(itertools.product(photographs(), NOISES)):
        yield datasets.blur(
            scene, kernel, boundary="unknown", noise_level=noise, rng=seed, return_sharp=True
        )


def photographs_table():
    candidates = {
        "blurred": lambda image, _: [image],
        "scikit-image's Richardson-Lucy, defaults": lambda image, kernel: [
            restoration.richardson_lucy(image.clip(0), kernel)
        ],
        "scikit-image, best of 22 settings": skimage_settings,
        "``deblur``, with the PSF": lambda image, kernel: [skdeblur.deblur(image, kernel)],
        "``deblur``, no PSF": lambda image, _: [skdeblur.deblur(image)],
    }
    rows = []
    for name, restore in candidates.items():
        means = [
            np.mean(
                [
                    max(psnr(one.clip(0, 1), sharp) for one in restore(blurred, kernel))
                    for blurred, sharp in simulated(kernel)
                ]
            )
            for kernel in BLURS.values()
        ]
        rows.append([name, *(f"{value:.2f}" for value in [*means, np.mean(means)])])
    table(
        "Photographs",
        "Mean PSNR in dB on scikit-learn's china.jpg and flower.jpg and Matplotlib's "
        "grace_hopper.jpg, whole and in grey, under the blurs and the noise of quality.py.",
        ["", *BLURS, "mean"],
        rows,
    )


def exposures(folder):
    """The bands from the ground, their PSFs, and Hubble's picture on their grid."""
    from astropy.io import fits
    from astropy.wcs import WCS

    bands, header = fits.getdata(folder / "Cut_HSC1.fits", header=True)
    fine, fine_header = fits.getdata(folder / "Cut_HST1.fits", header=True)
    height, width = bands.shape[1:]
    rows, columns = (np.indices((height * SUBSAMPLES, width * SUBSAMPLES)) + 0.5) / SUBSAMPLES - 0.5
    on_sky = WCS(header).celestial.wcs_pix2world(columns, rows, 0)
    places = WCS(fine_header).celestial.wcs_world2pix(*on_sky, 0)[::-1]
    sharp = ndimage.map_coordinates(fine.astype(float), places, order=1)
    sharp = sharp.reshape(height, SUBSAMPLES, width, SUBSAMPLES).mean(axis=(1, 3))
    kernels = fits.getdata(folder / "PSF_HSC.fits").astype(float)
    return bands.astype(float), kernels / kernels.sum(axis=(1, 2), keepdims=True), sharp


def correlation(image, sharp):
    """A measure that the unknown gain and sky between two telescopes do not change."""
    inner = (slice(BORDER, -BORDER),) * 2
    return np.corrcoef(image[inner].ravel(), sharp[inner].ravel())[0, 1]


def lucy(image, kernel, steps=50):
    """The sky was subtracted, and Richardson-Lucy takes no negative values."""
    return restoration.richardson_lucy(image.clip(0), kernel.clip(0), steps, clip=False)


def skimage_on_the_sky(image, kernel):
    margin = max(kernel.shape)
    padded, frame = np.pad(image, margin, "reflect"), (slice(margin, -margin),) * 2
    for balance in np.geomspace(1e-4, 10, 16):
        yield restoration.wiener(padded, kernel, balance, clip=False)[frame]
    for steps in STEPS:
        yield lucy(padded, kernel, steps)[frame]


def exposures_table(folder):
    bands, kernels, sharp = exposures(folder)
    candidates = {
        "observed": lambda image, _: [image],
        "scikit-image's Richardson-Lucy, 50 steps": lambda *case: [lucy(*case)],
        "scikit-image, best of 22 settings": skimage_on_the_sky,
        "``deblur``": lambda *case: [skdeblur.deblur(*case)],
    }
    rows = []
    for name, restore in candidates.items():
        best = [
            max(correlation(one, sharp) for one in restore(bands[band], kernels[band]))
            for band in BANDS.values()
        ]
        rows.append([name, *(f"{value:.3f}" for value in [*best, np.mean(best)])])
    table(
        "Real exposures",
        "Correlation with Hubble's picture of a field of galaxies that Subaru's Hyper Suprime-Cam "
        "took from the ground, with the survey's PSF for each band.",
        ["", *BANDS, "mean"],
        rows,
    )


def main(folder=None):
    with warnings.catch_warnings(action="ignore", category=skdeblur.RestorationWarning):
        photographs_table()
        if folder is None:
            print("The real exposures are skipped, as they are not shipped: see held_out.py.\n")
        else:
            exposures_table(folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, metavar="FOLDER")
    main(parser.parse_args().folder)
