"""The popup with the advanced parameters: the model, the diversity measure, λ and the solver."""

from PySide6.QtCore import QPoint, Qt
from PySide6.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QFrame, QGridLayout, QWidget

from divseg_engine.models import registry
from divseg_engine.segment import options
from divseg_gui.core.settings import MIN_LAMBDA
from divseg_gui.document.session import Session
from divseg_gui.features.models.download import ModelDownload
from divseg_gui.features.segment.proposer import Proposer
from divseg_gui.widgets.controls import described, label, refuse_drops_inside, with_role

_TITLES = {
    registry.AUTO: "Automatic",
    "bisect": "Bisection",
    "parallel": "Parallel, as in the paper",
}


class ParametersPopup(QFrame):
    def __init__(
        self, session: Session, proposer: Proposer, download: ModelDownload, parent: QWidget
    ) -> None:
        super().__init__(parent, Qt.WindowType.Popup)
        with_role(self, "popup")
        self._session, self._download = session, download
        self._proposer = proposer
        self.model = self._choice(
            "model", registry.names(), "Automatic takes the best model that is downloaded"
        )
        self.measure = self._choice(
            "measure", options.MEASURES, "How the difference between proposals is counted"
        )
        self.method = self._choice(
            "method", options.METHODS, "Both give the same proposals. Bisection is faster"
        )
        self.power = self._number("power", 1, options.MAX_POWER, "Power", "The measure's exponent")
        self.fixed = described(
            QCheckBox("Fixed λ"), "Fixed lambda", "Otherwise λ is chosen for each stroke"
        )
        self.lam = self._number(
            "lam", MIN_LAMBDA, options.MAX_LAMBDA, "Lambda", "The weight of diversity"
        )
        self.fixed.clicked.connect(self._fix_lambda)
        self.model.activated.connect(self._get_model)
        form = QGridLayout(self)
        form.setContentsMargins(14, 12, 14, 12)
        form.setSpacing(8)
        names = label("Model"), label("Measure"), label("Power"), self.fixed, label("Solver")
        fields = self.model, self.measure, self.power, self.lam, self.method
        for index, field in enumerate(fields):
            form.addWidget(names[index], index, 0)
            form.addWidget(field, index, 1)
        refuse_drops_inside(self)
        session.changed.connect(lambda: self._refresh() if self.isVisible() else None)

    def open_above(self, anchor: QWidget) -> None:
        self._refresh()
        self.adjustSize()
        self.move(anchor.mapToGlobal(QPoint(anchor.width() - self.width(), -self.height() - 6)))
        self.show()
        self.model.setFocus()

    def _choice(self, setting: str, values: tuple[str, ...], tip: str) -> QComboBox:
        box = described(QComboBox(), setting.capitalize(), tip)
        box.addItems([_title(value) for value in values])
        box.setMinimumWidth(200)
        box.activated.connect(lambda at: self._session.settings.update(**{setting: values[at]}))
        return box

    def _number(self, setting: str, low: float, high: float, name: str, tip: str) -> QDoubleSpinBox:
        box = described(QDoubleSpinBox(), name, tip)
        box.setRange(low, high)
        box.setStepType(QDoubleSpinBox.StepType.AdaptiveDecimalStepType)
        box.setKeyboardTracking(False)
        box.valueChanged.connect(lambda value: self._session.settings.update(**{setting: value}))
        return box

    def _fix_lambda(self, fixed: bool) -> None:
        self._session.settings.update(fixed_lambda=fixed, lam=self.lam.value())

    def _get_model(self, index: int) -> None:
        name = registry.names()[index]
        if self._size_of(name):
            self._download.start(registry.named(name))

    def _size_of(self, name: str) -> str:
        """Return the size of the download that choosing this model would start, as text."""
        return "" if name == registry.AUTO else self._download.size_of(registry.named(name))

    def _refresh(self) -> None:
        values, answer = self._session.settings.values, self._proposer.answer
        for index, name in enumerate(registry.names()):
            size = f" (downloads {self._size_of(name)})" if self._size_of(name) else ""
            self.model.setItemText(index, _title(name) + size)
        self.model.setCurrentIndex(registry.names().index(values.model))
        self.measure.setCurrentIndex(options.MEASURES.index(values.measure))
        self.method.setCurrentIndex(options.METHODS.index(values.method))
        self.fixed.setChecked(values.fixed_lambda)
        self.power.setEnabled(values.measure == "power")
        self.lam.setEnabled(values.fixed_lambda)
        lam = answer.lam if answer and not values.fixed_lambda else values.lam
        for box, value in ((self.power, values.power), (self.lam, lam)):
            if box.value() != round(value, box.decimals()):
                box.blockSignals(True)
                box.setValue(value)
                box.blockSignals(False)


def _title(name: str) -> str:
    return _TITLES.get(name, name.capitalize())
