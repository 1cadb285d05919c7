"""
A remote-sensing scene
======================

Each band has a blur of its own, the bands leak into each other, and the sensor has lost some
lines. One operator describes the first two, and NaN marks the third.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import KDTree
from skimage.segmentation import find_boundaries

import skdeblur
from skdeblur import psf
from skdeblur.operators import CrossChannel

# Farmland: fields of five crops with furrows, roads along some borders, and a river.
rng = np.random.default_rng(2)
rows, columns = np.mgrid[:256, :256]
_, field = KDTree(rng.uniform(0, 256, (70, 2))).query(np.dstack([rows, columns]), p=1)
crops = [
    [0.25, 0.45, 0.2],
    [0.7, 0.62, 0.3],
    [0.45, 0.33, 0.22],
    [0.4, 0.58, 0.25],
    [0.12, 0.3, 0.15],
]
heading = rng.uniform(0, np.pi, 70)[field]
furrows = 1 + 0.08 * np.sin(0.8 * (rows * np.sin(heading) + columns * np.cos(heading)))
sharp = rng.choice(crops, 70)[field] * furrows[..., None]
sharp[find_boundaries(field % 4 == 0, mode="inner")] = 0.75
sharp[np.abs(columns - 150 - 35 * np.sin(rows / 35)) < 4] = [0.1, 0.25, 0.45]

sensor = CrossChannel(
    [psf.gaussian(sigma, radius=7) for sigma in (2.2, 1.8, 1.5)],
    sharp.shape,
    mixing=[[0.8, 0.15, 0.05], [0.1, 0.8, 0.1], [0.05, 0.15, 0.8]],
    boundary="reflect",
)
observed = skdeblur.datasets.blur(sharp, sensor, noise_level=0.004, rng=0)
observed[[60, 130, 131, 200]] = np.nan

restored = skdeblur.deblur(observed, sensor)
print(f"relative error {skdeblur.metrics.relative_error(sharp, restored):.3f}")
skdeblur.plotting.plot_before_after(np.nan_to_num(observed), restored, sharp=sharp)
plt.show()
