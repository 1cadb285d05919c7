"""How often the search for a mosaic of colour filters misses one, and how often it is deceived."""

import io

import numpy as np
from common import paragraph
from PIL import Image
from scipy import ndimage
from skimage import data

from skdeblur._pipeline.mosaic import shows_mosaic

COLOURED = (
    "astronaut coffee chelsea rocket immunohistochemistry hubble_deep_field retina colorwheel"
)
GREY = "camera brick grass gravel text page coins moon checkerboard cell"
SEED, MOSAICS, OTHERS = 100, 200, 600


def crop(images, rng):
    image = images[rng.integers(len(images))]
    side = min(rng.choice([64, 100, 170, 300]), *image.shape[:2])
    top, left = (rng.integers(n - side + 1) for n in image.shape[:2])
    return image[top : top + side, left : left + side]


def mosaic(image, rng):
    width = rng.uniform(0.7, 3)
    light = ndimage.gaussian_filter(image, (width, width, 0))
    pixels = light[..., 1].copy()
    pixels[::2, ::2] = rng.uniform(0.4, 1) * light[::2, ::2, 0]
    pixels[1::2, 1::2] = rng.uniform(0.4, 1) * light[1::2, 1::2, 2]
    return rng.normal(pixels, rng.uniform(0.3, 6))[rng.integers(2) :, rng.integers(2) :]


def compressed(image, rng):
    file = io.BytesIO()
    picture = Image.fromarray(image.clip(0, 255).astype(np.uint8))
    picture.save(file, "JPEG", quality=int(rng.integers(30, 95)))
    return np.array(Image.open(file))


FLAWS = [
    lambda image, rng: image,
    lambda image, rng: image + rng.normal(0, 4, len(image)),
    lambda image, rng: image + rng.normal(0, 4, len(image)) + rng.normal(0, 4, (len(image), 1)),
    lambda image, rng: image + 5 * (np.arange(len(image)) % 2)[:, None],
    lambda image, rng: ndimage.zoom(image, rng.choice([0.5, 1.5, 2]), order=rng.integers(2)),
    compressed,
]


def main():
    rng = np.random.default_rng(SEED)
    coloured = [getattr(data, name)().astype(float) for name in COLOURED.split()]
    grey = [getattr(data, name)().astype(float) for name in GREY.split()]
    grey += [image.mean(axis=-1) for image in coloured]
    missed = sum(not shows_mosaic(mosaic(crop(coloured, rng), rng)) for _ in range(MOSAICS))
    taken = 0
    for number in range(OTHERS):
        image = ndimage.gaussian_filter(crop(grey, rng), rng.choice([0, 0.5, 1, 3]))
        noisy = rng.normal(image, rng.choice([0, 0.5, 3, 10]))
        taken += shows_mosaic(FLAWS[number % len(FLAWS)](noisy, rng))
    print(paragraph(f"Missed {missed} of {MOSAICS} mosaics, and took {taken} of {OTHERS} others."))
