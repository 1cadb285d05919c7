"""
Aperture photometry before and after
====================================

Each star has a brighter neighbour 7 pixels away. A small aperture misses most of its light in the
observed image, and a large one takes in the neighbour's. In the restored image the small one holds
the star, and only the star. See :doc:`/measuring`.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import AsinhNorm

import skdeblur

rng = np.random.default_rng(0)
rows, columns = np.mgrid[16:192:32, 16:192:32].reshape(2, -1)
fluxes = np.geomspace(3e3, 1e5, rows.size)
scene = np.zeros((192, 192))
scene[rows, columns] = fluxes
angles = rng.uniform(0, 2 * np.pi, rows.size)
down, across = np.round([7 * np.sin(angles), 7 * np.cos(angles)]).astype(int)
scene[rows + down, columns + across] = rng.uniform(1, 4, rows.size) * fluxes

seeing = skdeblur.psf.moffat(fwhm=4.5, beta=3)
sky = np.linspace(200, 300, 192)
observed = rng.poisson(skdeblur.datasets.blur(scene, seeing) + sky)
restored = skdeblur.deblur(observed, seeing)


def photometry(image, radius):
    """Each star's sum within `radius`, less the median of a ring around it."""
    y, x = np.indices(image.shape)
    sums = []
    for distance in (
        np.hypot(y - row, x - column) for row, column in zip(rows, columns, strict=True)
    ):
        background = np.median(image[(distance > 11) & (distance < 15)])
        sums.append(np.sum(image[distance <= radius] - background))
    return np.array(sums)


figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
for ax, name, image in [(left, "observed", observed), (middle, "restored", restored)]:
    ax.imshow(image, cmap="magma", norm=AsinhNorm(300, vmin=150, vmax=2e4))
    ax.set_title(name)
    ax.set_axis_off()
for name, image, radius in [
    ("observed", observed, 3),
    ("observed", observed, 7),
    ("restored", restored, 3),
]:
    shares = photometry(image, radius) / fluxes
    print(f"{name}, radius {radius}: {shares.mean():.1%} ± {shares.std():.1%} of the true flux")
    right.semilogx(fluxes, shares, "o", label=f"{name}, radius {radius}")
right.axhline(1, color="gray", zorder=0)
right.set(xlabel="true flux, counts", ylabel="measured over true")
right.legend()
plt.show()
