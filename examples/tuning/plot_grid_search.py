"""
A grid search over ε, ν and τ
=============================

With a stack of images, scikit-learn's ``GridSearchCV`` works as it is. Here it tunes the
regularizing active set method twice over: against the sharp originals, and without them.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data
from sklearn.model_selection import GridSearchCV

from skdeblur import RegularizingActiveSet, datasets, psf
from skdeblur.model_selection import no_reference_scorer, plot_search, psnr_scorer

kernel = psf.disk(3)
sharp = np.stack([data.camera()[r : r + 80, c : c + 80] for r, c in [(80, 180), (150, 240)]])
blurred = datasets.blur(sharp, kernel, noise_level=3, rng=0)

# %%
# ε and τ both stop a run, and the first to be met wins. So each has a grid of its own, in which the
# other is turned off. The PSF goes to the constructor: a search would slice an argument of ``fit``.

weights = [1e-3, 3e-3, 1e-2, 0.1]
grid = [
    {"nu": weights, "tau": [1.0, 1.1, 1.3], "epsilon": [0]},
    {"nu": weights, "tau": [None], "epsilon": [0.01, 0.1, 1]},
]
scoring = {"PSNR": psnr_scorer, "no original": no_reference_scorer}
model = RegularizingActiveSet(kernel, penalty="gradient", nu_decay=1)
search = GridSearchCV(model, grid, scoring=scoring, refit="PSNR", cv=2).fit(blurred, sharp)

results = search.cv_results_
for name in scoring:
    best = results[f"mean_test_{name}"].argmax()
    print(f"by {name}: {results['params'][best]}, {results['mean_test_PSNR'][best]:.2f} dB")

# %%
# Each cell shows the best value of the third parameter. The two scores have different scales, so
# compare where they peak.

_, axes = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
for row, name in zip(axes, scoring, strict=True):
    for ax, shown in zip(row, [("nu", "tau"), ("nu", "epsilon")], strict=True):
        plot_search(search, shown, metric=name, ax=ax)
plt.show()
