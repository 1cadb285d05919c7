"""The method, τ and the amount, and the method's other parameters folded away."""

from functools import partial
from html import escape
from typing import Any

from qtpy import QtWidgets as qt
from qtpy.QtCore import Qt

from ...._methods.registry import METHODS, method_named
from ...settings import Settings, as_text, descriptions, folded_parameters, params_from
from .parts import Choice, Form, line

_TITLES = {
    "auto": "Automatic",
    "pbb": "Projected Barzilai-Borwein",
    "subspace_tr": "Subspace trust region",
    "lanczos_tr": "Lanczos trust region",
    "active_set": "Active set",
    "multilevel": "Multilevel active set",
    "landweber": "Projected Landweber",
    "gpcg": "GPCG",
    "richardson_lucy": "Richardson-Lucy",
    "tv": "Total variation",
    "pnp": "Plug-and-play",
}
_TAU = "A factor on the noise. Higher is smoother; lower is sharper, and noisier."


class MethodForm(Form):
    def __init__(self) -> None:
        super().__init__()
        titles = {name: _TITLES.get(name, name.replace("_", " ").capitalize()) for name in METHODS}
        self.method = Choice(titles, self._on_method)
        self.tau = qt.QDoubleSpinBox(decimals=3, minimum=0.1, maximum=100, singleStep=0.05, value=1)
        self.tau.setToolTip(_TAU)
        self.tau.setKeyboardTracking(False)
        self.tau.valueChanged.connect(lambda value: self._enter("tau", f"{value:.3f}"))
        self.no_tau = qt.QCheckBox("off")
        self.no_tau.setToolTip("Do not stop at the noise level: run until epsilon or max_iter.")
        self.no_tau.toggled.connect(self.notify)
        self.amount = qt.QDoubleSpinBox(maximum=1, singleStep=0.1, value=1)
        self.amount.setToolTip("The share of the blur's width to remove.")
        self.amount.valueChanged.connect(lambda value: self._enter("amount", f"{value:.2f}"))
        self.more = qt.QToolButton(toolButtonStyle=Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.more.setCheckable(True)
        self.more.toggled.connect(self._unfold)
        self.load = qt.QPushButton("Load settings…")
        self.editors: dict[str, Any] = {}
        # What was entered, or loaded with more digits than a box shows. It holds for all methods.
        self._texts = {"tau": "1.0"}
        self._folded = Form()
        self._folded.rows.addRow(self.load)
        tau = qt.QHBoxLayout()
        tau.addWidget(self.tau, 1)
        tau.addWidget(self.no_tau)
        self.add_rows({"Method": self.method, "τ": tau, "Amount": self.amount})
        self.rows.addRow(self.more)
        self.rows.addRow(self._folded)
        self._on_method()

    def settings(self) -> Settings:
        texts = self._texts | ({"tau": "none"} if self.no_tau.isChecked() else {})
        return Settings(self.method.value, params_from(self.method.value, texts))

    def show_settings(self, settings: Settings) -> list[str]:
        """Returns the parameters that the widget has no place for."""
        self.no_tau.setChecked(settings.params.get("tau", 1) is None)
        tau = settings.params.get("tau") or 1.0
        params = settings.params | {"tau": tau}
        self.tau.setRange(min(tau, self.tau.minimum()), max(tau, self.tau.maximum()))
        self.tau.setValue(tau)
        self.amount.setValue(params.get("amount", 1))
        shown = {"tau", "amount", *folded_parameters(settings.method)}
        self._texts = {name: as_text(value) for name, value in params.items() if name in shown}
        self.method.choose(settings.method)
        self._on_method()
        return [name for name in params if name not in shown]

    def notify(self, *_: object) -> None:
        has_tau = "tau" in method_named(self.method.value).parameters
        self.no_tau.setEnabled(has_tau)
        self.tau.setEnabled(has_tau and not self.no_tau.isChecked())
        count = len(self.settings().params.keys() - {"tau", "amount"})
        self.more.setText("More settings" + f" ({count} changed)" * bool(count))
        super().notify()

    def _on_method(self, *_: object) -> None:
        self._unfold()
        self.notify()

    def _unfold(self, *_: object) -> None:
        is_open, method = self.more.isChecked(), self.method.value
        self.more.setArrowType(Qt.ArrowType.DownArrow if is_open else Qt.ArrowType.RightArrow)
        self._folded.setVisible(is_open)
        self._folded.keep_rows(1)
        self.editors = {}
        if not is_open:
            return
        tips = descriptions(method)
        for name, (default, choices) in folded_parameters(method).items():
            text, enter = self._texts.get(name, ""), partial(self._enter, name)
            if choices:  # the text may be another method's
                options = {choice: choice for choice in [*choices, text] if choice}
                self.editors[name] = Choice(options, enter, text or default)
            else:
                self.editors[name] = line(text, default, enter)
            self.editors[name].setToolTip(f"<p>{escape(tips[name])}</p>")  # a paragraph is wrapped
        self._folded.add_rows(self.editors)

    def _enter(self, name: str, text: str) -> None:
        self._texts[name] = text
        self.notify()
