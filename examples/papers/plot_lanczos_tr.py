"""
The Lanczos trust region with and without preconditioning
=========================================================

The experiments of Wen and Wang, "A new trust region algorithm for image restoration": three
images at four noise levels, without a preconditioner and with the diagonal one. The circulant
preconditioner and plain Steihaug-Toint are added. The paper's aerial views are not available, so
pictures from scikit-image stand in. :doc:`/papers` puts these figures beside the printed ones.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, transform

from skdeblur import LanczosTrustRegion, datasets, plotting, psf

VARIANTS = {
    "plain": {},
    "diagonal": {"preconditioner": "diagonal"},
    "circulant": {"preconditioner": "circulant"},
    "Steihaug": {"subproblem": "steihaug"},
}
scenes = [
    transform.downscale_local_mean(image / 255, 2).astype(np.float32)
    for image in (data.camera(), data.brick(), data.gravel())
]
kernel = psf.gaussian(0.7, radius=2)

# %%
# Tables 1 to 4
# -------------
# Each figure is the mean over the three images. An inner step costs two products. The error is
# the norm of the difference from the sharp image, on a scale of 0 to 255.


def error(sharp, image):
    return 255 * np.linalg.norm(image - sharp)


print("noise  variant    outer steps  products  error")
for noise in (0.001, 0.005, 0.01, 0.02):
    images = [
        datasets.blur(sharp, kernel, boundary="zero", noise_level=noise, rng=0) for sharp in scenes
    ]
    print(f"{noise:<6} blurred {np.mean(list(map(error, scenes, images))):31.0f}")
    for name, variant in VARIANTS.items():
        model = LanczosTrustRegion(
            kernel, noise_level=noise, noise_model="gaussian", boundary="zero", **variant
        )
        results = model.restore(images, return_result=True)
        steps, products = np.mean([(one.n_iter, one.n_matvec) for one in results], axis=0)
        mean_error = np.mean([error(a, b.image) for a, b in zip(scenes, results, strict=True)])
        print(f"{noise:<6} {name:10} {steps:11.1f} {products:9.1f} {mean_error:6.0f}")

# %%
# A wider blur
# ------------
# The paper's blur is so mild that few steps undo it. A wider one shows what preconditioning saves.

kernel = psf.disk(4)
blurred, sharp = datasets.blur(
    scenes[0], kernel, boundary="unknown", noise_level=0.002, rng=0, return_sharp=True
)
results = {
    name: LanczosTrustRegion(kernel, noise_level=0.002, **variant).fit(blurred).result_
    for name, variant in VARIANTS.items()
}
for name, result in results.items():
    print(f"{name:10} {result.n_matvec:3} products, error {error(sharp, result.image):.0f}")

plotting.plot_before_after(
    blurred,
    results["plain"].image,
    sharp=results["circulant"].image,
    titles=["Blurred"]
    + [f"{name}: {results[name].n_matvec} products" for name in ("plain", "circulant")],
)
plt.show()
