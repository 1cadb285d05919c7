"""Before/after and convergence plots.

With no `figure` or `ax` they open a pyplot figure, which shows in notebooks and scripts.
Given a plain :class:`matplotlib.figure.Figure` or its axes, they never import pyplot.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ._checks import as_real_array, check_axis, show
from ._typing import Array

__all__ = ["plot_before_after", "plot_convergence"]

_PANEL_INCHES = 4.0
_PSF_WIDTH = 0.4  # of a panel
_MAX_SIDE = 2048  # larger images are thinned for display
_DISPLAY_PERCENTILES = (0.1, 99.9)


def plot_before_after(
    blurred: ArrayLike,
    restored: ArrayLike,
    *,
    sharp: ArrayLike | None = None,
    psf: ArrayLike | None = None,
    titles: Sequence[str] | None = None,
    channel_axis: int | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Show an image beside its restoration, on one scale of brightness.

    Signals are drawn as curves. A volume is shown by its maximum along z (top row) and along y
    (bottom row); further axes in front are projected too.

    Parameters
    ----------
    blurred, restored : array_like
        The images, in the same units.
    sharp : array_like, optional
        The original, for a third panel.
    psf : array_like, optional
        A PSF, such as ``Result.psf``, for a small panel at the end.
    titles : sequence of str, optional
        One for each image, shown as plain text.
    channel_axis : int, optional
        The colour axis; by default a last axis of 3 or 4 is one. The first three channels are
        shown as RGB, and two as green and magenta.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in, which is resized to fit.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from skdeblur import datasets, plotting, psf
    >>> sharp = datasets.geometric(64)
    >>> blurred = datasets.blur(sharp, psf.disk(3))
    >>> figure = plotting.plot_before_after(blurred, sharp, figure=Figure())
    >>> [ax.get_title() for ax in figure.axes]
    ['Blurred', 'Restored']
    """
    given = {"blurred": blurred, "restored": restored} | ({} if sharp is None else {"sharp": sharp})
    images = [_channels_last(name, image, channel_axis) for name, image in given.items()]
    if len({image.ndim for image in images}) > 1:
        shapes = ", ".join(str(np.shape(image)) for image in given.values())
        raise ValueError(f"The images must have the same number of axes; got shapes {shapes}.")
    if titles is None:
        titles = [name.capitalize() for name in given]
    if isinstance(titles, str) or len(titles) != len(images):
        raise ValueError(f"titles must be {len(images)} strings, one an image; got {show(titles)}.")
    figure = _new_figure() if figure is None else figure
    figure.set_layout_engine("constrained")
    kernel = None if psf is None else as_real_array("psf", psf)
    if images[0].ndim == 2:
        widths = [1] if kernel is None else [1, _PSF_WIDTH]
        ax, *rest = figure.subplots(1, len(widths), squeeze=False, width_ratios=widths)[0]
        lines = [ax.plot(image, color=f"C{i}")[0] for i, image in enumerate(images)]
        _legend(ax, lines, titles)
    else:
        rest = _draw_panels(figure, [_views(image) for image in images], titles, kernel is not None)
    if kernel is not None:
        _draw_psf(rest, kernel)
    return figure


def plot_convergence(result: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the RMS residual at each iteration, with the noise level that it should come down to.

    Parameters
    ----------
    result : Result, list of Result, or dict of Result
        From ``return_result=True`` or an estimator's ``result_``. A dict's keys are the labels.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from skdeblur import datasets, deblur, plotting, psf
    >>> blurred = datasets.blur(datasets.geometric(64), psf.disk(3), noise_level=2, rng=0)
    >>> result = deblur(blurred, psf.disk(3), method="pbb", return_result=True)
    >>> plotting.plot_convergence(result, ax=Figure().subplots()).get_ylabel()
    'RMS residual'
    """
    if isinstance(result, list | tuple):
        result = {f"Image {number}": one for number, one in enumerate(result, 1)}
    results = result if isinstance(result, Mapping) else {"Residual": result}
    if not results or not all(hasattr(one, "residual_norms") for one in results.values()):
        wanted = "a Result, as return_result=True gives, or several"
        raise TypeError(f"result must be {wanted}; got {show(result)}.")
    ax = _new_figure().subplots() if ax is None else ax
    lines, labels = [], [str(label) for label in results]
    for one in results.values():
        lines += ax.plot(one.residual_norms, ".-" if len(one.residual_norms) < 50 else "-")
    levels = sorted({float(one.noise_level) for one in results.values() if one.noise_level})
    if levels:
        lines.append([ax.axhline(level, color="0.4", linestyle="--") for level in levels][-1])
        labels.append("Noise level")
    if any(np.any(one.residual_norms) for one in results.values()):
        ax.set_yscale("log")
    ax.set(xlabel="Iteration", ylabel="RMS residual")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend(ax, lines, labels)
    return ax


def _new_figure() -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained")


def _legend(ax: Axes, lines: Sequence[Any], labels: Sequence[str]) -> None:
    for text in ax.legend(lines, labels).get_texts():
        text.set_parse_math(False)


def _channels_last(name: str, value: ArrayLike, channel_axis: int | None) -> Array:
    image = as_real_array(name, value)
    if channel_axis is None:
        return image if image.ndim > 2 and image.shape[-1] in (3, 4) else image[..., None]
    return np.moveaxis(image, check_axis(channel_axis, image.ndim), -1)


def _views(image: Array) -> list[Array]:
    """The float pictures, grey or RGB, that show one image."""
    step = math.ceil(max(image.shape[-3:-1]) / _MAX_SIDE)
    image = image[..., ::step, ::step, :3]
    views = [image]
    if image.ndim > 3:
        volume = np.fmax.reduce(image, axis=tuple(range(image.ndim - 4)))
        views = [np.fmax.reduce(volume, axis=axis) for axis in (0, 1)]
    channels: Any = {1: 0, 2: [1, 0, 1], 3: slice(3)}[image.shape[-1]]
    return [view[..., channels].astype(float) for view in views]


def _draw_panels(
    figure: Figure, columns: list[list[Array]], titles: Sequence[str], spare: bool
) -> list[Axes]:
    """Returns the axes of a `spare` column, if one is wanted."""
    values = np.concatenate([view[np.isfinite(view)] for views in columns for view in views])
    low, high = np.percentile(values, _DISPLAY_PERCENTILES) if values.size else (0, 1)
    if low == high:  # a few spots on a flat ground
        low, high = values.min(), values.max()
    heights = [float(np.clip(view.shape[0] / view.shape[1], 0.2, 2)) for view in columns[0]]
    widths = [1.0] * len(columns) + [_PSF_WIDTH] * spare
    figure.set_size_inches(_PANEL_INCHES * sum(widths), _PANEL_INCHES * sum(heights) + 0.3)
    grid = figure.subplots(
        len(heights), len(widths), squeeze=False, height_ratios=heights, width_ratios=widths
    )
    for axes, views, title in zip(grid.T[: len(columns)], columns, titles, strict=True):
        axes[0].set_title(title, parse_math=False)
        for ax, view in zip(axes, views, strict=True):
            scaled = np.clip((view - low) / ((high - low) or 1), 0, 1)
            ax.imshow(np.nan_to_num(scaled), cmap="gray", vmin=0, vmax=1)
            ax.set(xticks=[], yticks=[])
    if len(heights) == 2:
        grid[0, 0].set_ylabel("Maximum along z")
        grid[1, 0].set_ylabel("Along y")
    return list(grid[:, len(columns) :].flat)


def _draw_psf(axes: Sequence[Axes], psf: Array) -> None:
    axes[0].set_title(f"PSF, {' × '.join(map(str, psf.shape))}")
    if psf.ndim == 1:
        axes[0].plot(np.arange(len(psf)) - len(psf) // 2, psf, ".-")
    views = [] if psf.ndim == 1 else _views(np.pad(psf, 1)[..., None])
    for ax, view in zip(axes, views, strict=False):
        ax.imshow(view, cmap="gray", interpolation="nearest")
        ax.set(xticks=[], yticks=[])
    for ax in axes[max(len(views), 1) :]:
        ax.set_axis_off()
