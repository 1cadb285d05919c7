import io
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

from skdeblur.plotting import plot_before_after, plot_convergence


@pytest.mark.parametrize(
    ("shape", "channel_axis", "panels"),
    [
        ((9, 8), None, [(9, 8)] * 2),
        ((9, 8, 4), None, [(9, 8, 3)] * 2),
        ((2, 9, 8), 0, [(9, 8, 3)] * 2),
        ((2, 5, 9, 8), None, [(9, 8)] * 2 + [(5, 8)] * 2),
        ((5, 3, 9, 8), 1, [(9, 8, 3)] * 2 + [(5, 8, 3)] * 2),
    ],
)
def test_panels(shape, channel_axis, panels, rng):
    image = rng.integers(0, 60000, shape, dtype=np.uint16)
    figure = plot_before_after(image, image, channel_axis=channel_axis, figure=Figure())
    assert [ax.images[0].get_array().shape for ax in figure.axes] == panels


@pytest.mark.parametrize("shape", [(5,), (5, 3), (3, 5, 7)])
def test_the_psf_gets_a_panel_of_its_own(shape, rng):
    image, kernel = rng.random((9, 8, 7)[: len(shape)]), rng.random(shape)
    plain, shown = (plot_before_after(image, image, psf=k, figure=Figure()) for k in (None, kernel))
    assert len(shown.axes) > len(plain.axes)
    assert any("PSF" in ax.get_title() for ax in shown.axes)


def test_panels_share_a_scale_despite_nan_and_titles_stay_text():
    ramp = np.linspace(0, 1, 400).reshape(20, 20)
    holed = np.where(ramp < 0.1, np.nan, ramp / 2)
    figure = plot_before_after(holed, ramp, titles=[r"$\nonsense$", "b"], figure=Figure())
    figure.savefig(io.BytesIO())
    assert [ax.images[0].get_array().max() for ax in figure.axes] == pytest.approx([0.5, 1], 0.01)


def test_signals_are_curves():
    (ax,) = plot_before_after([1, 2], [3, 4], sharp=[5, 6], figure=Figure()).axes
    assert [list(line.get_ydata()) for line in ax.lines] == [[1, 2], [3, 4], [5, 6]]


def test_convergence_shows_residuals_and_noise():
    result = SimpleNamespace(residual_norms=[4, 2, 1], noise_level=0.9)
    ax = plot_convergence({"pbb": result}, ax=Figure().subplots())
    assert ax.lines[0].get_xydata().tolist() == [[0, 4], [1, 2], [2, 1]]
    assert ax.lines[1].get_ydata()[0] == 0.9
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["pbb", "Noise level"]
    with pytest.raises(TypeError, match="return_result"):
        plot_convergence(np.ones((3, 3)))


def test_pyplot_is_used_only_without_a_figure():
    code = """
import io, sys
from matplotlib.figure import Figure
from skdeblur.plotting import plot_before_after
plot_before_after([[1, 2]], [[2, 1]], figure=Figure()).savefig(io.BytesIO())
assert "matplotlib.pyplot" not in sys.modules
assert plot_before_after([[1, 2]], [[2, 1]]).number == 1
"""
    subprocess.run([sys.executable, "-c", code], check=True)
