"""Draw what ε, ν and τ each do.

python examples/benchmarks/tuning_figure.py doc/images/tuning.png
"""

import sys
import warnings

import numpy as np
from matplotlib.figure import Figure
from skimage import data

from skdeblur import ProjectedBarzilaiBorwein, datasets, psf
from skdeblur.model_selection import DeblurSearch

KERNEL = psf.disk(3)
SHARP = data.camera()[80:208, 180:308]
BLURRED = datasets.blur(SHARP, KERNEL, noise_level=3, rng=0)
#: Each parameter's title, its values, and those that are pictured.
KNOBS = {
    "epsilon": ("ε: how far to converge", np.geomspace(1e-3, 0.5, 20), (0.005, 0.03, 0.3)),
    "nu": ("ν: how much to smooth", np.geomspace(1e-4, 1, 17), (0.0003, 0.01, 0.3)),
    "tau": ("τ: how closely to fit", np.linspace(0.7, 2, 53), (0.95, 1.3, 2)),
}
#: The other settings of each curve. The pictures go with the first.
CURVES = {
    "epsilon": [{"tau": None}, {"tau": 1}],
    "nu": [{"tau": None}, {"tau": 1}, {"penalty": "tv"}],
    "tau": [{"nu": 0}, {"penalty": "tv"}],
}


def draw(panel, name):
    title, values, pictured = KNOBS[name]
    values = np.union1d(values, pictured)
    axes = panel.subplot_mosaic("aaa;012", height_ratios=[2, 1])
    for params in CURVES[name]:
        search = DeblurSearch(ProjectedBarzilaiBorwein(KERNEL, **params), {name: values})
        scores = search.fit(BLURRED, SHARP).cv_results_["mean_test_score"]
        axes["a"].plot(values, scores, label=", ".join(f"{k}={v!r}" for k, v in params.items()))
    for place, value in enumerate(pictured):
        model = ProjectedBarzilaiBorwein(KERNEL, **CURVES[name][0], **{name: value}).fit(BLURRED)
        axes["a"].plot(value, model.score(BLURRED, SHARP), "oC0")
        axes[str(place)].imshow(model.restore()[20:100, 20:100], "gray", vmin=0, vmax=255)
        axes[str(place)].set(xticks=[], yticks=[], xlabel=f"{title[0]} = {value:g}")
    scale = "linear" if name == "tau" else "log"
    axes["a"].set(title=title, xlabel=name, xscale=scale, ylabel="PSNR, dB", ylim=(16, 30))
    axes["a"].legend(loc="lower right", frameon=False)


if __name__ == "__main__":
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    with warnings.catch_warnings(action="ignore"):  # the poor values are the point
        for panel, name in zip(figure.subfigures(1, 3), KNOBS, strict=True):
            draw(panel, name)
    figure.savefig(sys.argv[1], dpi=90)
