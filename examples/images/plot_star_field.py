"""
A star field
============

The PSF is measured from the field's own stars, and close pairs then come apart. Nobody says
that these are photon counts, or how bright the sky is: that is seen in the data.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import AsinhNorm

import skdeblur

rng = np.random.default_rng(3)
sky = np.zeros((256, 256))
for row in range(32, 256, 64):
    for column in range(32, 256, 64):
        sky[row + rng.integers(-6, 7), column + rng.integers(-6, 7)] = rng.uniform(1e5, 3e5)
cluster = rng.normal(128, 7, (2, 30)).astype(int)
sky[*cluster] = rng.uniform(5e3, 6e4, 30)

seeing = skdeblur.psf.moffat(3.0, beta=3.5)
background = 50
counts = rng.poisson(skdeblur.datasets.blur(sky, seeing) + background)

restored = skdeblur.deblur(counts, skdeblur.psf.from_points(counts)) - background

middle = np.s_[104:152, 104:152]
print(f"flux kept: {restored[middle].sum() / sky[middle].sum():.1%}")

_, axes = plt.subplots(1, 4, figsize=(13, 3.6), layout="constrained")
pictures = {
    "observed": counts - background,
    "its cluster": counts[middle] - background,
    "restored": restored[middle],
    "true": sky[middle],
}
for ax, (name, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture, cmap="magma", norm=AsinhNorm(picture.max() / 10, vmin=0))
    ax.set_title(name)
    ax.set_axis_off()
plt.show()
