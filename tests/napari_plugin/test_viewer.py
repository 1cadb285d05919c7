"""The widget in a real window, driven by its controls."""

import json
import threading
from importlib.resources import files
from types import SimpleNamespace

import numpy as np
import pytest

from skdeblur import deblur, io, psf
from skdeblur._apps.napari.source import axes_of, voxel_of
from skdeblur._pipeline import driver

KERNEL = psf.gaussian(1.5)


@pytest.fixture
def widget(viewer):
    """With a quick method, and no preview."""
    widget = viewer.window.add_plugin_dock_widget("skdeblur", "Deconvolve")[1]
    widget.preview.setChecked(False)
    widget.method.method.choose("pbb")
    window = widget.window()
    window.setUpdatesEnabled(False)  # software OpenGL is slow, so only screenshots are drawn
    yield widget
    window.setUpdatesEnabled(True)


@pytest.fixture
def press(widget, until):
    """Clicks a control, if one is given, and waits until the widget has done all that it will."""

    def press(button=None):
        if button is not None:
            button.click()
        until(lambda: not widget.is_busy)
        return widget.report.text.toPlainText()

    return press


@pytest.fixture
def held(monkeypatch):
    """Holds every solve until `go` is set."""
    gate, solve = threading.Event(), driver.solve
    held = SimpleNamespace(go=gate, threads=[])

    def hold(images, *args, **kwargs):
        held.threads.append(threading.current_thread())
        gate.wait(600)
        return solve(images, *args, **kwargs)

    monkeypatch.setattr(driver, "solve", hold)
    yield held
    gate.set()


def use_gaussian(widget):
    widget.psf.kind.choose("model")
    widget.psf.model.choose("gaussian")
    for edit in widget.psf.editors["sigma"]:
        edit.setText("1.5")


def names(viewer):
    return [layer.name for layer in viewer.layers]


def test_the_manifest_is_valid(napari):
    from npe2 import PluginManifest

    manifest = PluginManifest.from_file(files("skdeblur._apps.napari") / "napari.yaml")
    assert manifest.contributions == PluginManifest.from_distribution("skdeblur").contributions


@pytest.mark.parametrize(
    ("options", "sizes", "words"),
    [
        ({}, {}, "no scale"),
        ({"scale": (3, 1, 1)}, {}, "no scale"),
        ({"scale": (1, 0.1, 0.2)}, {"Y": 0.1, "X": 0.2}, "read as µm"),
        ({"scale": (300, 65, 65)}, {"Z": 0.3, "Y": 0.065, "X": 0.065}, "read as nm"),
        ({"scale": (1, 9, 9), "units": ("um", "nm", "nm")}, {"Z": 1, "Y": 9e-3, "X": 9e-3}, "From"),
        ({"scale": (5, 1, 1), "units": ("s", "um", "um")}, {"Y": 1, "X": 1}, "From"),
    ],
)
def test_the_scale_gives_the_voxel_size(napari, options, sizes, words):
    layer = napari.layers.Image(np.zeros((6, 8, 8)), **options)
    found, said = voxel_of(layer, axes_of(layer, None), None)
    assert found == pytest.approx(sizes)
    assert words in said


def test_it_opens_from_the_plugins_menu(viewer, until):
    menu = viewer.window.plugins_menu
    next(action for action in menu.actions() if action.text() == "Deconvolve (skdeblur)").trigger()
    widget = viewer.window.dock_widgets["Deconvolve (skdeblur)"]
    until(widget.isVisible)
    assert widget.report.status.text() == "Open an image to begin."
    assert not widget.run.isEnabled()


def test_the_result_is_like_its_source_and_can_be_repeated(viewer, widget, press, blurred):
    from qtpy.QtWidgets import QApplication

    options = {"scale": (0.2, 0.1), "translate": (3, 4), "rotate": 20, "shear": (0.1,)}
    options |= {"units": ("um", "um"), "axis_labels": ("y", "x"), "gamma": 0.7, "opacity": 0.9}
    options |= {"colormap": "magma", "contrast_limits": (200, 1300), "blending": "additive"}
    affine = [[1, 0.2, 5], [0, 1, 6], [0, 0, 1]]
    source = viewer.add_image(blurred((40, 48)), name="cells", affine=affine, **options)
    viewer.add_image(KERNEL, name="psf", units=("um", "um"), scale=(0.2, 0.1))
    widget.psf.kind.choose("layer")
    widget.method.tau.setValue(1.2)
    widget.method.more.click()
    widget.method.editors["boundary"].choose("reflect")
    widget.method.editors["max_iter"].setText("2")
    assert "Warning: ProjectedBarzilaiBorwein reached max_iter=2" in press(widget.run)
    widget.method.editors["max_iter"].clear()
    viewer.layers.remove("cells restored")
    assert "The PSF is the layer 'psf'" in press(widget.run)

    result = viewer.layers["cells restored"]
    expected = deblur(source.data, KERNEL, method="pbb", tau=1.2, boundary="reflect")
    np.testing.assert_array_equal(result.data, expected)
    for name in options:
        np.testing.assert_equal(getattr(result, name), getattr(source, name))
    np.testing.assert_allclose(result.data_to_world((7, 9)), source.data_to_world((7, 9)))
    press(widget.copy)
    exec(QApplication.clipboard().text(), script := {})
    np.testing.assert_array_equal(script["restored"], expected)


def test_a_file_gives_axes_optics_and_a_command(
    viewer, widget, press, blurred, tmp_path, monkeypatch
):
    import shlex

    from qtpy.QtWidgets import QApplication, QFileDialog

    from skdeblur._apps.cli import main

    image, path = blurred((2, 2, 32, 32)), tmp_path / "cells.ome.tif"
    optics = {"optics": [{"na": 0.8, "wavelength": length} for length in (0.46, 0.6)]}
    info = io.ImageInfo(image.shape, "uint16", "TCYX", False, {"Y": 0.2, "X": 0.2}, "µm", optics)
    io.write(path, image, like=info)
    viewer.open(path, plugin="napari")
    assert (widget.image.axes, widget.psf.kind.value) == ("TCYX", "metadata")
    assert "wavelength=0.6" in press(widget.run)
    result = viewer.layers[-1].data
    expected = deblur(image[1, 1], psf.from_metadata(path, channel=1), method="pbb")
    np.testing.assert_allclose(result[1, 1], expected, rtol=1e-5)

    settings = str(tmp_path / "run.json")
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (settings, ""))
    press(widget.save)
    words = shlex.split(QApplication.clipboard().text())
    assert words[2] == str(path)
    assert main(words[1:]) == 0
    np.testing.assert_allclose(io.read(words[-1]), result, rtol=1e-6)
    widget.method.method.choose("tv")
    widget.load_settings(tmp_path / "run.json")
    assert widget.method.method.value == "pbb"
    widget.psf.kind.choose("model")
    assert [edit.text() for edit in widget.psf.editors["wavelength"]] == ["460", "600"]


def test_loaded_settings_are_kept_or_warned_of(viewer, widget, press, blurred, tmp_path):
    viewer.add_image(blurred((32, 32)))
    use_gaussian(widget)
    widget.preview.setChecked(True)
    for tau in (0.05, 500, 1.23456):
        content = {"format_version": 1, "params": {"tau": tau, "channel_axis": 0}}
        (path := tmp_path / "tuned.json").write_text(json.dumps(content))
        widget.load_settings(path)
        assert "no place for channel_axis" in press()
        assert widget.method.tau.value() == round(tau, 3)
        assert widget.method.settings().params == {"tau": tau}
    widget.method.tau.setValue(1.5)
    assert widget.method.settings().params == {"tau": 1.5}


def test_channel_layers_each_have_a_wavelength(viewer, widget, press, blurred):
    viewer.add_image(blurred((2, 32, 32)), channel_axis=0, name=["blue", "red"])
    widget.image.other_boxes["red"].click()
    widget.psf.kind.choose("model")
    widget.psf.editors["na"][0].setText("0.8")
    for edit, text in zip(widget.psf.editors["wavelength"], ["460", "600"], strict=True):
        edit.setText(text)
    assert "Enter the voxel size along y, x" in press(widget.run)
    for axis in "YX":
        widget.image.voxel[axis].setText("0.2")
    said = press(widget.run)
    assert "blue: The PSF is widefield:na=0.8, wavelength=0.46," in said
    assert "red: The PSF is widefield:na=0.8, wavelength=0.6," in said
    assert names(viewer) == ["blue", "red", "blue restored", "red restored"]


def test_a_lazy_pyramid_with_corrected_axes(viewer, widget, press, blurred):
    import dask.array as da

    image = blurred((5, 32, 32))
    viewer.add_image([da.from_array(image), da.from_array(image[:, ::2, ::2])], multiscale=True)
    use_gaussian(widget)
    widget.image.axis_boxes[0].choose("X")
    assert "Only one axis can be x" in press(widget.run)
    widget.image.axis_boxes[0].choose("T")
    press(widget.run)
    result = viewer.layers[-1]
    assert list(result.data.shapes) == [(5, 32, 32), (5, 16, 16)]
    np.testing.assert_array_equal(result.data[0], deblur(image, KERNEL, method="pbb"))


def test_the_preview_follows_the_view(viewer, widget, press, blurred, monkeypatch):
    monkeypatch.setattr("skdeblur._apps.napari.preview.MOST_PIXELS", 64 * 64)
    place = {"scale": (2, 0.5, 0.5), "translate": (0, 30, 9), "rotate": 30}
    source = viewer.add_image(
        blurred((2, 150, 150)), name="cells", axis_labels=tuple("tyx"), **place
    )
    use_gaussian(widget)
    widget.preview.setChecked(True)
    for point in [(0, 40, 50), (1, 110, 100)]:
        world = source.data_to_world(point)
        viewer.dims.set_point(0, world[0])
        viewer.scene.camera.center, viewer.scene.camera.zoom = world, 80
        press()
        preview = viewer.layers["cells preview"]
        corner = np.round(source.world_to_data(preview.data_to_world((0, 0, 0)))).astype(int)
        under = source.data[tuple(map(slice, corner, corner + preview.data.shape))]
        np.testing.assert_allclose(corner + np.array(under.shape) // 2, point, atol=1)
        assert corner[0] == point[0]
        assert np.corrcoef(under.ravel(), preview.data.ravel())[0, 1] > 0.9
    source.gamma = 0.5
    assert (preview.gamma, preview.contrast_limits) == (0.5, source.contrast_limits)
    widget.fit.click()
    assert preview.contrast_limits[1] == pytest.approx(np.percentile(preview.data, 99.9))
    assert (widget.image.images, viewer.layers.selection.active) == ([source], source)
    viewer.layers.remove(preview)
    assert not widget.preview.isChecked()


def test_only_the_newest_preview_is_shown(viewer, widget, press, until, held, blurred, monkeypatch):
    monkeypatch.setattr("skdeblur._apps.napari.preview.DRAFT_SECONDS", np.inf)
    source = viewer.add_image(blurred((6, 24, 24), (0, 1, 2)))
    viewer.dims.ndisplay = 3
    use_gaussian(widget)
    widget.preview.setChecked(True)
    until(lambda: held.threads)
    widget.method.tau.setValue(2)
    held.go.set()
    until(lambda: len(viewer.layers) == 2)
    expected = deblur(source.data, psf.gaussian((2, 1.5, 1.5))[1:-1], method="pbb", tau=2)
    np.testing.assert_allclose(viewer.layers[1].data, expected, rtol=1e-4)
    widget.psf.editors["sigma"][0].setText("wide")
    assert "must be a number" in press()
    assert len(viewer.layers) == 1


def test_a_preview_stays_for_a_copy_and_gives_way_to_a_run(viewer, widget, press, blurred):
    from qtpy.QtCore import Qt
    from qtpy.QtTest import QTest

    viewer.add_image(blurred((6, 24, 24), (0, 1, 2)), name="cells")
    use_gaussian(widget)
    widget.preview.setChecked(True)
    press()
    assert "skdeblur.deblur(" in press(widget.copy)
    assert names(viewer) == ["cells", "cells preview"]
    widget.window().setUpdatesEnabled(True)
    viewer.dims.ndisplay = 3
    viewer.screenshot(canvas_only=False, flash=False)
    viewer.dims.ndisplay = 2
    # A real click draws the button while OpenGL commands wait, which the driver must survive.
    QTest.mouseClick(widget.run, Qt.MouseButton.LeftButton)
    press()
    assert names(viewer) == ["cells", "cells restored"]
    assert viewer.screenshot(flash=False)[..., :3].std() > 10
    widget.window().setUpdatesEnabled(False)
    widget.method.tau.setValue(1.5)
    press()
    assert names(viewer) == ["cells", "cells restored", "cells preview"]


def test_a_duplicate_of_the_preview_is_a_layer_like_any_other(viewer, widget, press, blurred):
    from napari.layers import Layer

    viewer.add_image(blurred((32, 32)), name="cells")
    use_gaussian(widget)
    widget.preview.setChecked(True)
    press()
    data, state, kind = viewer.layers["cells preview"].as_layer_data_tuple()
    viewer.add_layer(Layer.create(data.copy(), state | {"name": "kept"}, kind))
    widget.preview.setChecked(False)
    assert names(viewer) == ["cells", "kept"]
    assert widget.image.layer.findText("kept") >= 0


def test_cancel_adds_nothing_and_the_next_run_works(viewer, widget, press, until, held, blurred):
    source = viewer.add_image(blurred((32, 32)), name="cells")
    use_gaussian(widget)
    widget.run.click()
    until(lambda: held.threads and "Restoring" in widget.report.status.text())
    assert not widget.run.isEnabled()
    press(widget.cancel)
    assert widget.report.status.text() == "Cancelled."
    widget.run.click()
    source.name = "renamed"
    viewer.layers.remove(source)
    held.go.set()
    held.threads[0].join()
    press()
    assert names(viewer) == ["renamed restored"]


@pytest.mark.parametrize("closed", ["dock", "viewer"])
def test_closing_ends_the_run(napari, viewer, until, held, blurred, closed):
    viewer = viewer if closed == "dock" else napari.Viewer()
    viewer.add_image(blurred((32, 32)), name="cells")
    dock, widget = viewer.window.add_plugin_dock_widget("skdeblur", "Deconvolve")
    use_gaussian(widget)
    widget.run.click()
    until(lambda: held.threads)
    job = widget.job
    dock.destroyOnClose() if closed == "dock" else viewer.close()
    until(lambda: job.is_cancelled)
    held.go.set()
    until(lambda: not job.is_alive())
    assert job.value is None
    assert names(viewer) == ["cells"] * (closed == "dock")


def test_it_says_when_it_compiles(viewer, widget, until, held, blurred):
    from skdeblur._backend.kernels.jit import traced

    viewer.add_image(blurred((32, 32)))
    use_gaussian(widget)
    widget.run.click()
    until(lambda: held.threads)
    source = {"__name__": "uncached"}  # with no file, it has no cache
    exec("def nothing(x) -> None: pass", source)
    traced(source["nothing"])(1)
    until(lambda: widget.job.has_compiled)
    widget.report.follow(widget.job)
    assert "compiles" in widget.report.status.text()


def test_shapes_mark_the_region_wherever_the_image_lies(viewer, widget, press, blurred):
    image = viewer.add_image(blurred((64, 80)), name="cells", scale=(2, 2), translate=(100, 10))
    shapes = viewer.add_shapes(name="car")
    widget.image.region.choose(shapes)
    widget.psf.guess.choose("gaussian")
    widget.method.amount.setValue(0.5)
    assert "The region is empty" in press(widget.run)
    shapes.add_ellipses(np.array([[160, 90], [40.6, 60.6]]) / shapes.scale)
    assert "the blur looks like gaussian" in press(widget.run)
    result, (y, x) = viewer.layers["cells restored"].data, np.indices((64, 80))
    radius = np.hypot((y - 30) / 20.3, (x - 40) / 30.3)
    assert np.array_equal(result[radius > 1.01], image.data[radius > 1.01])
    expected = deblur(image.data, "gaussian", method="pbb", region=radius < 1, amount=0.5)
    assert np.std(result - expected) < 0.3 * np.std(result - image.data)


def test_the_preview_follows_the_brush(viewer, widget, press, blurred):
    image = viewer.add_image(blurred((64, 64)), name="cells")
    labels = viewer.add_labels(np.zeros((64, 64), np.uint8))
    use_gaussian(widget)
    widget.image.region.choose(labels)
    labels.brush_size = 24
    widget.preview.setChecked(True)
    for place in (16, 48):
        labels.paint((place, place), 1)
        assert "The PSF is" in press()
        changed = viewer.layers["cells preview"].data != image.data
        assert changed[place, place]
        assert not changed[labels.data == 0].any()
    widget.image.region.choose(viewer.add_labels(np.ones((60, 64), np.uint8), name="other"))
    assert "The region 'other' must have the shape (64, 64)" in press()


def test_a_layer_without_a_file_takes_one_channel_of_a_chosen_one(
    viewer, widget, press, blurred, tmp_path, monkeypatch
):
    from qtpy.QtWidgets import QFileDialog

    image, path = blurred((2, 32, 32)), tmp_path / "cells.ome.tif"
    optics = {"optics": [{"na": 0.8, "wavelength": length} for length in (0.46, 0.6)]}
    info = io.ImageInfo(image.shape, "uint16", "CYX", False, {"Y": 0.2, "X": 0.2}, "µm", optics)
    io.write(path, image, like=info)
    viewer.add_image(image[1])
    widget.psf.kind.choose("metadata")
    assert "has no file" in press(widget.run)
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
    widget.psf.file.click()
    assert "Choose which channel" in press(widget.run)
    widget.psf.editors["channel"][0].choose(1)
    widget.image.refresh()  # the rows are made anew, and the choice outlasts them
    assert "wavelength=0.6" in press(widget.run)
