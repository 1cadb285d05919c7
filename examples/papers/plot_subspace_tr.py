"""
The subspace trust region on a long slit and an image
=====================================================

The experiments of Wang and Ma, "A fast subspace method for image deblurring". ``tau=None`` with
``epsilon=1e-3`` is the paper's stop, and ``tau=1`` is the default one, at the noise level. The
rmse compares the reblurred result with the data; the error compares the result with the sharp
scene. :doc:`/papers` puts these figures beside the printed ones.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, transform

from skdeblur import ProjectedBarzilaiBorwein, SubspaceTrustRegion, datasets, metrics, plotting, psf
from skdeblur.operators import Convolution, as_operator

STOPS = {"paper": {"tau": None, "epsilon": 1e-3}, "noise": {"tau": 1.0, "epsilon": 0}}


def report(label, model, blurred, sharp):
    """Restore, and print a row of the table."""
    model.restore(blurred)  # loads the compiled kernels, which is not to be timed
    start = time.perf_counter()
    result = model.restore(blurred, return_result=True)
    milliseconds = 1000 * (time.perf_counter() - start)
    print(
        f"{label:22} {result.n_iter:5} {result.n_matvec:8} "
        f"{metrics.data_rmse(blurred, model.psf.forward(result.image)):7.4f} "
        f"{metrics.relative_error(sharp, result.image):7.4f} {milliseconds:5.0f}"
    )
    return result.image


# %%
# The long slit
# -------------
# This blur is no convolution, so it comes as a dense matrix.

_, axes = plt.subplots(1, 3, figsize=(11, 3.5), sharey=True, layout="constrained")
print(f"{'level stop':22} steps products    rmse   error    ms")
for ax, level in zip(axes, (0.005, 0.01, 0.05), strict=True):
    slit = datasets.long_slit(200, relative_noise=level / np.sqrt(200), rng=0)
    ax.plot(slit.grid, slit.sharp, "k--", label="Sharp")
    ax.plot(slit.grid, slit.blurred, color="0.6", label="Observed")
    for name, stop in STOPS.items():
        model = SubspaceTrustRegion(
            as_operator(slit.matrix), noise_level=slit.noise_level, noise_model="gaussian", **stop
        )
        restored = report(f"{level:<5} {name}", model, slit.blurred, slit.sharp)
        ax.plot(
            slit.grid, restored, label=f"tau={stop['tau']}", linewidth=1.5 if stop["tau"] else 4
        )
    ax.set(title=f"Level {level}", xlabel="Angle")
axes[0].legend()

# %%
# Table 1: against PBB
# --------------------
# The paper's cropland is not available, so scikit-image's camera stands in. It is lifted off
# black, because the rmse divides by each pixel.

sharp = (0.2 + 0.8 * transform.downscale_local_mean(data.camera() / 255, 2)).astype(np.float32)
blur = Convolution(psf.gaussian(0.7, radius=4), sharp.shape, boundary="zero")

print(f"{'level stop  method':22} steps products    rmse   error    ms")
for level in (0.005, 0.01):
    noise = level * np.sqrt(np.mean(blur.forward(sharp) ** 2))
    blurred = datasets.blur(sharp, blur, noise_level=noise, rng=0)
    print(f"{level:<5} the blurred image {metrics.relative_error(sharp, blurred):29.4f}")
    for name, stop in STOPS.items():
        for label, method in (("PBB", ProjectedBarzilaiBorwein), ("subspace", SubspaceTrustRegion)):
            model = method(blur, noise_level=noise, noise_model="gaussian", **stop)
            restored = report(f"{level:<5} {name} {label}", model, blurred, sharp)

detail = np.s_[20:148, 70:198]
plotting.plot_before_after(blurred[detail], restored[detail], sharp=sharp[detail])
plt.show()
