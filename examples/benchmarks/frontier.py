"""A plot of quality against time, for every method and peer."""

from functools import partial

import matplotlib.pyplot as plt
import skimage.restoration
from common import cut_short, ms, observe, psnr, seconds, table
from drop_ins import keep, lucy_peers
from solvers import KERNELS, cgls

import skdeblur
from skdeblur._methods.registry import METHODS

STEPS = (2, 5, 10, 20, 40)
PATIENCE = 2  # seconds
BALANCES = (0.003, 0.01, 0.03, 0.1, 0.3)
MARKERS = "os^vDPX"


def measure(call, sharp):
    """(seconds, PSNR) of a warm call."""
    results = []
    return seconds(partial(keep, results, call), 0.15), psnr(results[0], sharp)


def trace(run, sharp):
    points = []
    for steps in STEPS:
        points.append(measure(partial(run, steps), sharp))
        if points[-1][0] > PATIENCE:
            break
    return points


def our_points(image, kernel, sharp):
    points = {}
    for method in METHODS:
        call = partial(skdeblur.deblur, image, kernel, method=method)
        with cut_short():
            call()
            points[method] = measure(call, sharp)
    return points


def peer_curves(image, kernel, sharp):
    theirs = skimage.restoration
    runs = {
        "scikit-image richardson_lucy": partial(theirs.richardson_lucy, image, kernel),
        "skdeblur drop-in richardson_lucy": partial(
            skdeblur.restoration.richardson_lucy, image, kernel
        ),
        **{f"{name} Richardson-Lucy": run for name, run in lucy_peers(image, kernel).items()},
        "PyLops cgls": cgls(image, kernel),
    }
    curves = {name: trace(run, sharp) for name, run in runs.items() if run}
    filters = [measure(partial(theirs.wiener, image, kernel, value), sharp) for value in BALANCES]
    curves["scikit-image wiener, best balance"] = [max(filters, key=lambda point: point[1])]
    curves["scikit-image unsupervised_wiener"] = [
        measure(lambda: theirs.unsupervised_wiener(image, kernel, rng=0)[0], sharp)
    ]
    return curves


def draw(axes, points, curves, blurred):
    for index, (name, point) in enumerate(points.items()):
        style = {"marker": MARKERS[index % len(MARKERS)], "color": f"C{index % 10}"}
        if name == "auto":
            style = {"marker": "*", "color": "black", "markersize": 14}
        axes.plot(*point, linestyle="", label=f'method="{name}"', **style)
    for index, (name, curve) in enumerate(curves.items()):
        style = ".-" if len(curve) > 1 else "x"
        axes.plot(*zip(*curve, strict=True), style, color=f"C{index}", linewidth=1, label=name)
    axes.axhline(blurred, color="gray", linestyle=":", label="the blurred image")
    axes.set(xscale="log", xlabel="seconds", ylabel="PSNR, dB")
    axes.grid(alpha=0.3)


def main(plot="quality_against_time.png"):
    figure, panels = plt.subplots(1, len(KERNELS), figsize=(12, 5), layout="constrained")
    rows, header = {}, ["Method"]
    for axes, (title, kernel) in zip(panels, KERNELS.items(), strict=True):
        image, sharp = observe((512, 512), kernel)
        points, curves = our_points(image, kernel, sharp), peer_curves(image, kernel, sharp)
        draw(axes, points, curves, psnr(image, sharp))
        axes.set_title(title)
        best = {name: max(curve, key=lambda point: point[1]) for name, curve in curves.items()}
        for name, (time, quality) in (points | best).items():
            rows.setdefault(name, [name]).extend([ms(time), f"{quality:.1f}"])
        header += [f"{title}, ms", "dB"]
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right", fontsize="small")
    figure.savefig(plot, dpi=110)
    table(
        "Quality against time",
        "The cameraman at 512×512 with noise of 0.01, and PSNR over the whole frame. Our methods "
        f"run with their defaults. An iterative peer runs for each of {STEPS} steps, "
        f"until a run takes over {PATIENCE} s. Those are its curve in the plot, "
        "and the table has its best.",
        header,
        rows.values(),
    )
    print(f".. image:: {plot}\n")


if __name__ == "__main__":
    main()
