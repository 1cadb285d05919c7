"""Draw the pictures of the three paths and of "My result looks wrong" into ``doc/images``.

Run ``python doc/make_pictures.py``, or name some pictures after it. It prints the warnings that
each one raised, since troubleshooting.rst quotes them.
"""

import contextlib
import doctest
import sys
import tempfile
import warnings
from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from skimage import data

from skdeblur import datasets, deblur, psf, restoration

DOC = Path(__file__).resolve().parent
PANEL_WIDTH, TITLE_HEIGHT, GAP = 320, 28, 8  # pixels
PICTURES = {}


def picture(function):
    """Register a function that returns panels by title, each with values from 0 to 255."""
    PICTURES[function.__name__] = function
    return function


def run_page(name):
    """The variables that a page's snippets leave behind, so that it shows its own results."""
    variables = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example in doctest.DocTestParser().get_examples((DOC / name).read_text("utf-8")):
            exec(example.source, variables)
    return variables


def cameraman(kernel, noise_level=1):
    blurred = datasets.blur(data.camera(), kernel, noise_level=noise_level, rng=0)
    return blurred[70:230, 160:320]


def portrait(kernels):
    """The astronaut, with a PSF for each colour."""
    channels = np.moveaxis(data.astronaut(), -1, 0)
    blurred = [datasets.blur(c, k) for c, k in zip(channels, kernels, strict=True)]
    return np.dstack(blurred)[40:200, 145:305].clip(0, 255).round().astype(np.uint8)


def glow(plane, floor=0):
    above = plane.astype(float) - floor
    return 255 * above / above.max()


def from_the_side(stack, floor=0):
    """The middle cut of a stack whose voxels are 2.5 times as deep as wide."""
    return glow(stack[:, stack.shape[1] // 2].repeat(5, axis=0).repeat(2, axis=1), floor)


def night(field):
    """The cluster of star_field.rst, stretched so that the sky is a dark grey."""
    return 30 + 65 * np.arcsinh((field[40:88, 40:88] - 200.0) / 500)


def widefield_shell():
    """A stack of one hollow shell, and its PSF."""
    voxel = (0.25, 0.1, 0.1)
    place = np.indices((16, 40, 40)) * np.reshape(voxel, (3, 1, 1, 1))
    shell = 20_000 * np.exp(-(((np.linalg.norm(place - 2, axis=0) - 1.3) / 0.15) ** 2))
    kernel = psf.widefield(1.4, 0.52, voxel)
    light = datasets.blur(shell, kernel, boundary="zero").clip(0)
    return np.random.default_rng(0).poisson(light), kernel


@picture
def photograph():
    page = run_page("photograph.rst")
    return {"photo.jpg": page["photo"], "sharp.jpg": page["result"].image}


@picture
def microscope_stack():
    page = run_page("microscope_stack.rst")

    def views(stack):
        above = glow(stack[8].repeat(2, axis=0).repeat(2, axis=1), 100)
        return np.vstack([above, np.full((2, above.shape[1]), 255), from_the_side(stack, 100)])

    return {
        "cells.tif, from above and the side": views(page["stack"]),
        "sharp.tif": views(page["sharp"]),
    }


@picture
def star_field():
    page = run_page("star_field.rst")
    return {
        "the middle of field.fits": night(page["field"]),
        "sharp.fits": night(page["sharp"]),
        "the true stars": night(page["stars"] + 200),
    }


@picture
def unchanged():
    image = datasets.blur(data.camera(), psf.box(1), noise_level=1, rng=0)[20:276, 100:356]
    subject = np.s_[40:200, 50:210]
    moved = datasets.blur(data.camera(), psf.motion(13, 30), noise_level=1, rng=0)
    image[subject] = moved[20:276, 100:356][subject]
    mended = image.copy()
    mended[subject] = deblur(image[subject])
    return {"the whole picture restored": deblur(image), "the blurred part restored alone": mended}


@picture
def still_blurry():
    image = cameraman(psf.disk(4))
    return {
        "a PSF that is too narrow": deblur(image, psf.gaussian(1)),
        "the PSF estimated": deblur(image),
    }


@picture
def halos():
    image = cameraman(psf.gaussian(1.5))
    return {
        "a PSF that is too wide": deblur(image, psf.gaussian(3.5), tau=1.01),
        "3.5 given as fwhm, not as sigma": deblur(image, psf.gaussian(fwhm=3.5)),
    }


@picture
def ghosts():
    shake = np.zeros((15, 15))
    shake[4, 2:7], shake[5:10, 6], shake[9, 7:11] = (1, 1, 1, 2, 3), 1, 1.5
    image = cameraman(shake)
    return {
        "the PSF upside down": deblur(image, shake[::-1, ::-1]),
        "the PSF turned back": deblur(image, shake),
    }


@picture
def borders():
    kernel = psf.motion(13, 30)
    image = cameraman(kernel) / 255
    plain = restoration.richardson_lucy(image, kernel, 30)
    mended = restoration.richardson_lucy(image, kernel, 30, boundary="unknown")
    return {"richardson_lucy": 255 * plain, 'with boundary="unknown"': 255 * mended}


@picture
def grain():
    kernel = psf.disk(3)
    image = cameraman(kernel, noise_level=5)
    return {
        "half the true noise_level": deblur(image, kernel, noise_level=2.5),
        "the noise level estimated": deblur(image, kernel),
    }


@picture
def waxy():
    kernel = psf.gaussian(1.5)
    fur = data.chelsea()[40:200, 110:270, 1] * 1.3
    image = datasets.blur(fur, kernel, noise_level=10, rng=0)
    return {
        "the default, on a noisy picture": deblur(image, kernel),
        'method="wiener"': deblur(image, kernel, method="wiener"),
    }


@picture
def specks():
    kernel = psf.gaussian(1.5)
    image = cameraman(kernel)
    good = np.ones(image.shape, bool)
    for row, column in np.random.default_rng(1).integers(5, 150, (14, 2)):
        good[row : row + 5, column : column + 5] = False
    image[~good] *= 0.6
    return {
        "dust on the sensor": deblur(image, kernel),
        "the dust masked": deblur(image, kernel, mask=good),
    }


@picture
def jpeg_blocks():
    kernel, file = psf.disk(3), BytesIO()
    Image.fromarray(portrait([kernel] * 3)).save(file, "jpeg", quality=40)
    image = np.array(Image.open(file))
    return {
        "a JPEG of quality 40, restored": deblur(image, kernel),
        "tau=2": deblur(image, kernel, tau=2),
    }


@picture
def fringes():
    kernels = [psf.disk(radius) for radius in (5, 3, 1.5)]
    image = portrait(kernels)
    return {
        "one PSF for all colours": deblur(image, kernels[1]),
        "a PSF for each": deblur(image, kernels),
    }


@picture
def highlights():
    kernel = psf.motion(13, 30)
    light = datasets.blur((data.camera() / 255) ** 2.2, kernel)[70:230, 160:320]
    image = light ** (1 / 2.2) + np.random.default_rng(0).normal(0, 0.002, light.shape)
    return {
        "values taken as linear": 255 * deblur(image, kernel),
        'transfer="srgb"': 255 * deblur(image, kernel, transfer="srgb"),
    }


@picture
def dark_rings():
    stars, kernel = np.zeros((96, 96)), psf.gaussian(2)
    stars[[30, 36, 58, 66], [32, 62, 44, 68]] = 3e4, 1e4, 5e4, 2e4
    field = np.random.default_rng(0).poisson(200 + datasets.blur(stars, kernel))
    panels = {
        'method="lanczos_tr"': deblur(field, kernel, method="lanczos_tr"),
        "the default": deblur(field, kernel),
    }
    return {title: 0.5 * sharp[16:80, 16:80] for title, sharp in panels.items()}


@picture
def planes():
    stack, kernel = widefield_shell()
    return {
        "a 2-D PSF, seen from the side": from_the_side(deblur(stack, kernel[len(kernel) // 2])),
        "a 3-D PSF": from_the_side(deblur(stack, kernel)),
    }


@picture
def voxel_size():
    stack, kernel = widefield_shell()
    wrong = psf.widefield(1.4, 0.52, (0.1, 0.1, 0.25))
    return {
        "voxel size as (x, y, z), from the side": from_the_side(deblur(stack, wrong)),
        "as (z, y, x)": from_the_side(deblur(stack, kernel)),
    }


@picture
def wrapped():
    kernel = psf.disk(3)
    image = (1.15 * cameraman(kernel)).clip(0, 255).astype(np.uint8)
    return {
        "cast to uint8": deblur(image, kernel).astype(int).astype(np.uint8),
        "with bounds=(0, 255)": deblur(image, kernel, bounds=(0, 255)).round().astype(np.uint8),
    }


def save(name, panels):
    rows, columns = next(iter(panels.values())).shape[:2]
    high = round(PANEL_WIDTH * rows / columns)
    width, height = len(panels) * (PANEL_WIDTH + GAP) - GAP, high + TITLE_HEIGHT
    figure = plt.figure(figsize=(width / 100, height / 100), dpi=100)
    for number, (title, panel) in enumerate(panels.items()):
        left = number * (PANEL_WIDTH + GAP)
        ax = figure.add_axes((left / width, 0, PANEL_WIDTH / width, high / height))
        shown = np.clip(panel / 255, 0, 1)
        ax.imshow(shown, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        ax.set_title(title, fontsize=11)
        ax.set_axis_off()
    figure.savefig(DOC / "images" / f"{name}.jpg", pil_kwargs={"quality": 80, "optimize": True})
    plt.close(figure)


if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            save(name, PICTURES[name]())
        print(name, *(warning.message for warning in raised), sep="\n    ", flush=True)
