"""
A widefield microscope stack
============================

A widefield microscope spreads each point far along its axis. With a 3-D PSF that is computed from
the optics, the haze goes back to where it came from, and the shells turn out to be hollow.
"""

import matplotlib.pyplot as plt
import numpy as np

import skdeblur

voxel = (0.2, 0.1, 0.1)  # micrometres
z, y, x = np.indices((32, 64, 64)) * np.reshape(voxel, (3, 1, 1, 1))
sharp = np.zeros(z.shape, np.float32)
for depth, row, column, radius in [
    (3.2, 3.2, 2.0, 1.3),
    (2.6, 3.2, 4.7, 0.8),
    (3.4, 1.2, 4.2, 0.6),
]:
    distance = np.sqrt((z - depth) ** 2 + (y - row) ** 2 + (x - column) ** 2)
    sharp += 20_000 * np.exp(-(((distance - radius) / 0.12) ** 2))

kernel = skdeblur.psf.widefield(1.3, 0.52, voxel, refractive_index=1.51)
light = 100 + skdeblur.datasets.blur(sharp, kernel, boundary="zero")
counts = np.random.default_rng(0).poisson(light)
restored = skdeblur.deblur(counts, kernel)

_, axes = plt.subplots(2, 3, figsize=(10, 6.8), layout="constrained")
stacks = {"observed": counts, "restored": restored, "true": sharp}
for (top, side), (name, stack) in zip(axes.T, stacks.items(), strict=True):
    top.imshow(stack[16], cmap="magma")
    top.set_title(f"{name}, from above")
    side.imshow(stack[:, 32], cmap="magma", aspect=voxel[0] / voxel[2])
    side.set_title(f"{name}, from the side")
    top.set_axis_off()
    side.set_axis_off()
plt.show()
