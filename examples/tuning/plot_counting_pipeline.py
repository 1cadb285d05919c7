"""
Counting spots in a scikit-image pipeline
=========================================

Defocus merges neighbouring spots, so a threshold finds too few. A deblurring step between
scikit-image's functions parts them again.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import color, draw, filters, measure, morphology, util
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from skdeblur import TotalVariation, datasets, psf

# Dark colonies on a bright plate, which come close but never touch.
rng = np.random.default_rng(0)
plate, centres = np.full((256, 256), 220.0), []
for centre in rng.uniform(8, 248, (400, 2)):
    if all(np.hypot(*(centre - other)) > 11 for other in centres):
        centres.append(centre)
        plate[draw.disk(centre, 4)] = rng.uniform(40, 90)
kernel = psf.disk(6)
photo = datasets.blur(plate, kernel, noise_level=2, rng=0).round().astype(np.uint8)


def segment(image):
    spots = image > filters.threshold_otsu(image)
    return measure.label(morphology.remove_small_objects(spots, max_size=8))


# %%
# With ``preserve_range=False`` the 8-bit image goes on as floats from 0 to 1, as scikit-image's
# functions expect.

pipeline = Pipeline(
    [
        ("invert", FunctionTransformer(util.invert)),
        ("deblur", TotalVariation(kernel, preserve_range=False)),
        ("segment", FunctionTransformer(segment)),
    ]
)
pipelines = {"without": clone(pipeline).set_params(deblur="passthrough"), "with": pipeline}

_, axes = plt.subplots(1, 3, figsize=(12, 4.3), layout="constrained")
axes[0].imshow(photo, cmap="gray")
axes[0].set_title(f"The photograph, of {len(centres)} spots")
for ax, (name, steps) in zip(axes[1:], pipelines.items(), strict=True):
    labels = steps.fit_transform(photo)
    print(f"{name} deblurring: {labels.max()} of {len(centres)} spots")
    ax.imshow(color.label2rgb(labels), interpolation="nearest")
    ax.set_title(f"{labels.max()} found {name} deblurring")
for ax in axes:
    ax.set_axis_off()
plt.show()
