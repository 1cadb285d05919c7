"""
A shaken photograph
===================

The camera moved, so light from outside the frame reached its border. scikit-image's
Richardson-Lucy takes that light to be missing, and rings there.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, metrics, restoration

import skdeblur

kernel = skdeblur.psf.motion(17, angle=25)
blurred, sharp = skdeblur.datasets.blur(
    data.astronaut()[:300, 70:390] / 255,
    kernel,
    boundary="unknown",
    noise_level=0.005,
    channel_axis=-1,
    rng=0,
    return_sharp=True,
)

channels = np.moveaxis(blurred.clip(0), -1, 0)
pictures = {
    "blurred": blurred,
    "scikit-image": np.dstack([restoration.richardson_lucy(c, kernel) for c in channels]),
    "skdeblur": skdeblur.deblur(blurred, kernel, bounds=(0, 1)),
}

_, axes = plt.subplots(1, 3, figsize=(12, 4.2), layout="constrained")
for ax, (name, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture.clip(0, 1))
    ax.set_title(f"{name}, {metrics.peak_signal_noise_ratio(sharp, picture):.1f} dB")
    ax.set_axis_off()
plt.show()
