"""
Deblurring in front of a classifier
===================================

scikit-learn's handwritten digits are flat rows of 64 values. With ``image_shape`` an estimator
reads each row as an image and writes it back flat, so it fits in front of any classifier.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from skdeblur import ProjectedBarzilaiBorwein, datasets, psf

digits = load_digits()
sharp, labels = digits.images[:800], digits.target[:800]
kernel = psf.motion(5, 0)
rows = datasets.blur(sharp, kernel, boundary="zero", noise_level=0.2, rng=0).reshape(-1, 64)
train, test = slice(400), slice(400, None)

# %%
# Images of 8×8 pixels are too small to tell noise from detail, so the noise level is stated.

deblur = ProjectedBarzilaiBorwein(kernel, image_shape=(8, 8), boundary="zero", noise_level=0.2)
runs = {
    "blurred": (KNeighborsClassifier(3), rows),
    "deblurred": (make_pipeline(deblur, KNeighborsClassifier(3)), rows),
    "sharp": (KNeighborsClassifier(3), sharp.reshape(-1, 64)),
}
accuracy = {
    name: model.fit(X[train], labels[train]).score(X[test], labels[test])
    for name, (model, X) in runs.items()
}
for name, value in accuracy.items():
    print(f"{name}: accuracy {value:.1%}")

# %%

samples = [rows[:10], deblur.transform(rows[:10]), sharp[:10]]
_, axes = plt.subplots(3, figsize=(8, 3.8), layout="constrained")
for ax, images, (name, value) in zip(axes, samples, accuracy.items(), strict=True):
    ax.imshow(np.hstack(list(images.reshape(-1, 8, 8))), cmap="gray_r", vmin=0, vmax=16)
    ax.set_title(f"{name}: accuracy {value:.1%}")
    ax.set_axis_off()
plt.show()
