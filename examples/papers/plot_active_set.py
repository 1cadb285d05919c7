"""
The regularizing active set method on colour blur
=================================================

The experiments of Wang, Cao, Yuan, Yang and Xiu, "Regularizing active set method for
nonnegatively constrained ill-posed multichannel image restoration problem": four pairs of
powers (p, q), on blur within the channels and on blur that also leaks between them. The paper's
remotely sensed scene is not available, so a portrait stands in. :doc:`/papers` puts these figures
beside the printed ones.
"""

import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
from skimage import util

from skdeblur import RegularizingActiveSet, datasets, metrics, plotting, psf
from skdeblur.operators import CrossChannel

# The paper's rmse divides by each pixel, so the scene is lifted off black.
sharp = (0.2 + 0.8 * datasets.color_scene(256)).astype(np.float32)
psfs = [psf.gaussian(sigma, radius=band - 1) for sigma, band in [(0.6, 5), (0.7, 4), (0.6, 4)]]
mixings = {"within": np.eye(3), "between": 0.1 + 0.7 * np.eye(3)}
runs = [(2, 2, 1), (2, 1, 1), (1.5, 1, 1), (1.6, 1.1, 1), (2, 2, None), (1.6, 1.1, None)]

# %%
# Tables 1 and 2
# --------------
# With ``tau=1`` a run ends at the noise level. With ``tau=None`` it ends as in the paper, once the
# residual has settled; ν is all but gone by then, so the powers no longer matter. The rmse compares
# the reblurred result with the data, and the error compares the result with the sharp scene.

warnings.filterwarnings("ignore", "nu will not govern")  # which is the point of those rows
_, axes = plt.subplots(2, 4, figsize=(11, 6), layout="constrained")
print("blur      p    q    tau   rmse R, G, B          error   seconds")
for row, (name, mixing) in zip(axes, mixings.items(), strict=True):
    blur = CrossChannel(psfs, sharp.shape, mixing=mixing, boundary="zero")
    noise = 0.01 * np.sqrt(np.mean(blur.forward(sharp) ** 2))
    blurred = datasets.blur(sharp, blur, noise_level=noise, rng=0)
    print(f"{name:8} {'the blurred image':38} {metrics.relative_error(sharp, blurred):.4f}")
    model = RegularizingActiveSet(blur, nu=0.005, noise_level=noise, noise_model="gaussian")
    images = {}
    for p, q, tau in runs:
        start = time.perf_counter()
        images[p, q, tau] = image = model.set_params(p=p, q=q, tau=tau).restore(blurred)
        seconds = time.perf_counter() - start
        reblurred = blur.forward(image)
        rmse = [metrics.data_rmse(blurred[..., c], reblurred[..., c]) for c in range(3)]
        print(
            f"{name:8} {p:<4} {q:<4} {tau!s:5} {' '.join(f'{v:.4f}' for v in rmse):22} "
            f"{metrics.relative_error(sharp, image):.4f}  {seconds:.2f}"
        )
    panels = {
        f"blurred {name} channels": blurred,
        "p = q = 2, tau=None": images[2, 2, None],
        "p = q = 2, tau=1": images[2, 2, 1],
        "p = 1.6, q = 1.1, tau=1": images[1.6, 1.1, 1],
    }
    for ax, (title, image) in zip(row, panels.items(), strict=True):
        ax.imshow(image[20:148, 50:178].clip(0, 1))
        ax.set_title(title)
        ax.set_axis_off()

# %%
# Where p below 2 pays
# --------------------
# The paper argues that outliers favour a lower power, but tests only Gaussian noise. Here one
# value in twenty is salt or pepper, and the search for defects is off.

kernel = psf.gaussian(1.5)
blurred = datasets.blur(sharp, kernel, noise_level=0.005, channel_axis=-1, rng=0)
speckled = util.random_noise(blurred, "s&p", amount=0.05, rng=0).astype(np.float32)
print(f"speckled image: error {metrics.relative_error(sharp, speckled):.4f}")
for p in (2, 1):
    model = RegularizingActiveSet(kernel, p=p, penalty="gradient", channel_axis=-1, defects=None)
    restored = model.restore(speckled)
    print(f"p = {p}: error {metrics.relative_error(sharp, restored):.4f}")
plotting.plot_before_after(speckled, restored, titles=["salt and pepper", "p = 1"])
plt.show()
