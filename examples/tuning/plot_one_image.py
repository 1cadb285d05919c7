"""
Tuning on one image
===================

``DeblurSearch`` needs one blurred image and no original. It finds the weight of the penalty, and
it can find the PSF among a few candidates too. The original serves here only to check its choices.
"""

import matplotlib.pyplot as plt
from skimage import data

from skdeblur import TotalVariation, datasets, plotting, psf
from skdeblur.model_selection import DeblurSearch, plot_search

kernel = psf.disk(4)
sharp = data.camera()[60:316, 130:386]
blurred = datasets.blur(sharp, kernel, noise_level=2, rng=0)

search = DeblurSearch(TotalVariation()).fit(blurred, kernel)
print(f"{search.best_params_}: {search.score(blurred, sharp):.2f} dB")
plotting.plot_before_after(blurred, search.restore(), sharp=sharp)

# %%
# The score without the original peaks where the true PSNR does. On the right, the radius of the
# defocus is taken to be unknown.

_, axes = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
plot_search(search, ax=axes[0]).set_title("ν, without the original")

checked = DeblurSearch(TotalVariation(kernel)).fit(blurred, sharp)
plot_search(checked, ax=axes[1]).set(title="ν, against the original", ylabel="PSNR")

radii = [2.5, 3, 3.5, 4, 4.5, 5]
focus = DeblurSearch(TotalVariation(), {"psf": [psf.disk(r) for r in radii]}).fit(blurred)
print(f"radius {radii[focus.best_index_]}")
plot_search(focus, ax=axes[2]).set(
    title="The PSF, without the original", xlabel="radius", xticklabels=radii
)
plt.show()
