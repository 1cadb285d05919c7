"""
Projected Barzilai-Borwein and its rivals
=========================================

The experiments of Wang and Ma, "Projected Barzilai-Borwein method for large-scale nonnegative
image restoration": five gradient methods on a signal, and three on an image. The paper stops
them by a tolerance on the gradient. On the image they also run with the default stop, at the
noise level. :doc:`/papers` puts these figures beside the printed ones.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, transform
from sklearn.exceptions import ConvergenceWarning

from skdeblur import datasets, deblur, metrics, plotting, psf
from skdeblur.operators import as_operator

# The paper caps the iterations, and the tables show where a run meets its cap.
warnings.simplefilter("ignore", ConvergenceWarning)

METHODS = {
    "Landweber": {"method": "landweber", "bounds": (0, None)},
    "PG": {"method": "projected_gradient", "bounds": (0, None)},
    "BB": {"method": "pbb", "bounds": None},
    "PBB": {"method": "pbb", "bounds": (0, None)},
    "GPCG": {"method": "gpcg", "bounds": (0, None)},
}


def run(name, blurred, blur, sharp, **settings):
    """The result, and its steps, products and relative error."""
    result = deblur(
        blurred, blur, noise_model="gaussian", return_result=True, **METHODS[name], **settings
    )
    return result, (result.n_iter, result.n_matvec, metrics.relative_error(sharp, result.image))


def row(figures):
    return "{:6.0f} {:8.0f} {:7.4f}".format(*figures)


# %%
# Table 1: two humps
# ------------------
# The error depends much on the noise that is drawn, so these are medians of three draws.

tolerances = {"Landweber": 5e-5, "PG": 1e-5, "BB": 1e-6, "PBB": 1e-6, "GPCG": 1e-6}
draws = [datasets.two_humps(noise_level=0.01, rng=seed) for seed in range(3)]
humps, blur = draws[0], as_operator(draws[0].matrix)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
print("method      steps products   error")
results = {}
for name, epsilon in tolerances.items():
    stop = {"tau": None, "epsilon": epsilon, "max_iter": 30 if name == "GPCG" else 50_000}
    runs = [run(name, one.blurred, blur, one.sharp, noise_level=0.01, **stop) for one in draws]
    print(f"{name:10}", row(np.median([figures for _, figures in runs], axis=0)))
    results[name] = runs[0][0]
    left.plot(humps.grid, results[name].image)
left.plot(humps.grid, humps.sharp, "k--", label="Sharp")
left.legend()
plotting.plot_convergence(results, ax=right).set(xscale="symlog", xlim=(0, None))

# %%
# Table 2: an image
# -----------------
# The paper's view of Beijing is not available, so scikit-image's camera stands in.

sharp = transform.downscale_local_mean(data.camera() / 255, 2).astype(np.float32)
kernel = psf.gaussian(0.7, radius=2)

print(f"{'':14} {'the stop of the paper':>23}   {'at the noise level':>23}")
print(f"{'level':6} {'method':7}", "  ".join([" steps products   error "] * 2))
images = {}
for level in (0.005, 0.01, 0.05, 0.1):
    noise = level * np.sqrt(np.mean(datasets.blur(sharp, kernel, boundary="zero") ** 2))
    blurred = datasets.blur(sharp, kernel, boundary="zero", noise_level=noise, rng=0)
    print(f"{level:<6} blurred {metrics.relative_error(sharp, blurred):23.4f}")
    for name in ("BB", "PBB", "GPCG"):
        settings = {"boundary": "zero", "max_iter": 20 if name == "GPCG" else 400}
        late, figures = run(name, blurred, kernel, sharp, tau=None, epsilon=1e-5, **settings)
        early, more = run(name, blurred, kernel, sharp, noise_level=noise, **settings)
        print(f"{level:<6} {name:7} {row(figures)}   {row(more)}")
        if name == "PBB":
            images[level] = (blurred, late.image, early.image)

# %%
# Run to convergence, PBB amplifies the noise. Stopped at the noise level, it does not.

_, axes = plt.subplots(2, 3, figsize=(10, 7), layout="constrained")
titles = ["Blurred, level {}", "PBB, the paper's stop", "PBB, stopped at the noise level"]
for line, level in zip(axes, (0.01, 0.05), strict=True):
    for ax, image, title in zip(line, images[level], titles, strict=True):
        ax.imshow(image[20:148, 70:198], cmap="gray", vmin=0, vmax=1)
        ax.set(title=title.format(level), xticks=[], yticks=[])
plt.show()
