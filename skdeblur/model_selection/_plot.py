"""The scores of a search, as a curve or a heat map."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import show
from .._typing import Array
from ._grids import is_number
from ._trials import key_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 12  # more labels would overlap
# Values that span this factor get a logarithmic axis.
_WIDE_SPAN = 10
_BEST: dict[str, Any] = {"marker": "*", "s": 220, "c": "C3", "edgecolors": "white", "zorder": 3}


class _Axis:
    """The distinct values of one parameter, and the place of each candidate among them."""

    def __init__(self, name: str, candidates: Sequence[Mapping[str, Any]]) -> None:
        values = [settings.get(name, "default") for settings in candidates]
        keys = list(map(key_of, values))
        distinct = dict(zip(keys, values, strict=True))
        order = sorted(filter(is_number, distinct))  # type: ignore[type-var]
        self.numeric = len(order) == len(distinct)
        order += [key for key in distinct if not is_number(key)]
        self.name, self.values = name, [distinct[key] for key in order]
        self.places = np.array([order.index(key) for key in keys])

    def label(self, axis: Any) -> None:
        """Put a tick on each value, or on every few."""
        ticks = range(0, len(self.values), -(-len(self.values) // _MOST_TICKS))
        axis.set_ticks(ticks, [_text(self.values[i], i) for i in ticks], parse_math=False)


def _text(value: Any, place: int) -> str:
    if is_number(value):
        return f"{value:.3g}"
    text = str(getattr(value, "__name__", value))
    return text if len(text) <= 16 and not isinstance(value, np.ndarray) else f"#{place}"


def _best_of_each(axes: Sequence[_Axis], scores: Array) -> Array:
    """The highest score at each place of `axes`, and NaN where no candidate has one."""
    table = np.full([len(axis.values) for axis in axes], np.nan)
    np.fmax.at(table, tuple(axis.places for axis in axes), scores)
    return table


def _axes(candidates: Sequence[Mapping[str, Any]], params: Any, scores: Array) -> list[_Axis]:
    names = sorted({name for settings in candidates for name in settings})
    if params is None and names:
        axes = [_Axis(name, candidates) for name in names]
        axes = [axis for axis in axes if len(axis.values) > 1] or axes[:1]
        weighty = sorted(axes, key=lambda axis: -np.nanstd(_best_of_each([axis], scores)))[:2]
        return [axis for axis in axes if axis in weighty]
    chosen = [params] if isinstance(params, str) else list(params or ())
    if len(chosen) not in (1, 2) or not set(chosen) <= set(names):
        wanted = f"one or two of the searched parameters, {names}"
        raise ValueError(f"params must be {wanted}; got {show(params)}.")
    return [_Axis(name, candidates) for name in chosen]


def plot_search(
    search: Any,
    params: str | Sequence[str] | None = None,
    *,
    metric: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a search's scores: a curve over one parameter, or a heat map over two.

    A star marks the best candidate. Of candidates that differ only in parameters that are not
    shown, the best is drawn.

    Parameters
    ----------
    search : DeblurSearch, GridSearchCV or the like
        A fitted search.
    params : str or pair of str, optional
        What to show, across and up. The default is all that vary, or the two that matter most.
    metric : str, optional
        Which score, if the search had several. The default is the one that it refits by.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from skdeblur import Wiener, datasets, psf
    >>> from skdeblur.model_selection import DeblurSearch, plot_search
    >>> blurred = datasets.blur(datasets.geometric(64), psf.box(3), noise_level=2, rng=0)
    >>> search = DeblurSearch(Wiener()).fit(blurred, psf.box(3))
    >>> plot_search(search, ax=Figure().subplots()).get_xlabel()
    'nu'
    """
    results, refit = getattr(search, "cv_results_", None), getattr(search, "refit", None)
    if results is None:
        raise TypeError(f"search must be a fitted search, with cv_results_; got {show(search)}.")
    metrics = [key.removeprefix("mean_test_") for key in results if key.startswith("mean_test_")]
    if metric is None:
        metric = refit if refit in metrics else metrics[0]
    if metric not in metrics:
        raise ValueError(f"metric must be one of {metrics}; got {show(metric)}.")
    scores = np.asarray(results[f"mean_test_{metric}"], float)
    shown = _axes(results["params"], params, scores)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").subplots()
    table, best = _best_of_each(shown, scores), int(np.nanargmax(scores))
    across = shown[0]
    if len(shown) == 1:
        positions = np.array(across.values, float) if across.numeric else np.arange(len(table))
        ax.plot(positions, table, "o-")
        ax.scatter(positions[across.places[best]], scores[best], **_BEST)
        if not across.numeric:
            across.label(ax.xaxis)
        elif positions[-1] >= _WIDE_SPAN * positions[0] > 0:
            ax.set_xscale("log")
        ax.set(xlabel=across.name, ylabel=metric)
        return ax
    # One hopeless corner must not use up the colours.
    least = float(np.nanquantile(table, 0.2))
    image = ax.imshow(table.T, origin="lower", aspect="auto", vmin=least)
    ax.figure.colorbar(image, ax=ax, label=metric, extend="min")
    ax.scatter(*(axis.places[best] for axis in shown), **_BEST)
    across.label(ax.xaxis)
    shown[1].label(ax.yaxis)
    ax.set(xlabel=across.name, ylabel=shown[1].name)
    return ax
