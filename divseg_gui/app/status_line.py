"""The bottom line: what to do next, the model and its time, and whether the work is saved."""

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QFrame, QProgressBar, QWidget

from divseg_engine.core.report import counted
from divseg_gui.app.features import Features
from divseg_gui.app.hints import next_step
from divseg_gui.canvas.canvas import Canvas
from divseg_gui.core.action_table import plain
from divseg_gui.core.activities import Activities
from divseg_gui.document.session import Session
from divseg_gui.features.models.download import ModelDownload, megabytes
from divseg_gui.widgets.controls import (
    ElidedLabel,
    action_button,
    button,
    described,
    framed,
    label,
    row,
)
from divseg_gui.widgets.shrinking_bar import ShrinkingBar, hides
from divseg_gui.widgets.theme import set_icon

_MESSAGE_MS = 5000
_HINT_WIDTH, _HEIGHT = 480, 30  # logical pixels


class StatusLine(ShrinkingBar):
    def __init__(
        self,
        session: Session,
        features: Features,
        canvas: Canvas,
        download: ModelDownload,
        saved: QWidget,
    ) -> None:
        super().__init__()
        self.setObjectName("status")
        self.setFixedHeight(_HEIGHT)
        self._session, self._canvas, self._downloading = session, canvas, download
        self._features = features
        self.hint = ElidedLabel(room=_HINT_WIDTH)
        self.model = described(label(role="muted"), "Model", "The model, and its last run time")
        self._zoom = described(label(role="muted"), "Zoom", "Screen pixels per photo pixel")
        # The size is fixed, so that zooming causes no new layout.
        self._zoom.setFixedSize(self._zoom.fontMetrics().size(0, "88888%"))
        self.offer = action_button(session.actions["get_model"], "link")
        self.better = action_button(session.actions["ask_again"], "link")
        self.progress = described(QProgressBar(), "Download", "The model's download")
        self.progress.setFixedWidth(90)
        self.cancel = button(
            "Stop", "Stop the download. You can resume it later", download.cancel, "link"
        )
        self._download_text = label(role="muted")
        self._download = framed(row(self._download_text, self.progress, self.cancel))
        self.activity = _ActivityLine(session.activities)
        hint_icon, offer = label(), framed(row(self.offer, self.better, spacing=0))
        set_icon(hint_icon, "lightbulb-on-outline", "accent_text")
        layout = row(
            *(row(hint_icon, self.hint), offer, self._download, self.activity),
            *(self.model, self._zoom, saved),
            spacing=16,
            margins=(12, 1, 12, 0),
        )
        layout.setStretch(0, 1)
        self.fill(layout, [hides(self._zoom), hides(offer), hides(self.model)])
        self._message = QTimer(self, singleShot=True, interval=_MESSAGE_MS)
        session.messages.informed.connect(self._show_message)
        session.photo.changed.connect(self._message.stop)
        canvas.pointer.began.connect(self._message.stop)
        features.review.revealed.connect(self._end_message)
        canvas.view_changed.connect(self._show_zoom)
        for signal in (
            session.changed,
            canvas.pointer.changed,
            download.changed,
        ):
            signal.connect(self._refresh)
        self._message.timeout.connect(self._refresh)
        self._refresh()

    def _end_message(self) -> None:
        self._message.stop()
        self._refresh()

    def _show_message(self, text: str) -> None:
        self.hint.setText(text)
        self._message.start()

    def _refresh(self) -> None:
        session, download = self._session, self._downloading
        if not self._message.isActive():
            self.hint.setText(next_step(session, self._features, self._canvas.pointer))
        self.model.setText(_model_text(session, self._features))
        self.better.setVisible(self._features.proposer.can_do_better)
        self.better.setText(f" Use the {self._features.models.wanted.name} model")
        self.offer.setVisible(download.is_unfinished and not self._features.proposer.can_do_better)
        self.offer.setText(f" {plain(session.actions['get_model'].text())}")
        self._download.setVisible(download.fetching is not None)
        if download.fetching:
            (done, total), name = download.progress, download.fetching.name.capitalize()
            self.progress.setValue(100 * done // max(total, 1))
            self._download_text.setText(
                f"{name} model: {self.progress.value()}% of {megabytes(total)}"
            )
        self._show_zoom()

    def _show_zoom(self) -> None:
        has_photo = self._session.photo.document is not None
        self._zoom.setText(f"{self._canvas.view.scale:.0%}" if has_photo else "")


class _ActivityLine(QFrame):
    def __init__(self, activities: Activities) -> None:
        super().__init__()
        self._activities = activities
        self.text = label(role="muted")
        self.bar = described(QProgressBar(), "Progress", "The work in the background")
        self.bar.setFixedWidth(72)
        self.stop = button(
            "Stop", "Stop this work. You can resume it later", activities.stop, "link"
        )
        self.setLayout(row(self.text, self.bar, self.stop))
        activities.changed.connect(self._refresh)
        self.hide()

    def _refresh(self) -> None:
        activity = self._activities.latest
        self.setVisible(activity is not None)
        if activity:
            count = f" {activity.done:,} of {activity.total:,}" if activity.total else "…"
            self.text.setText(activity.text + count)
            self.bar.setRange(0, activity.total)
            self.bar.setValue(activity.done)
            self.stop.setVisible(activity.stop is not None)


def _model_text(session: Session, features: Features) -> str:
    models, answer = features.models, features.proposer.answer
    if not models.kernels_ready:
        return "Compiling the solver (first start only)…" if models.compiling else "Starting…"
    if session.photo.document is None:
        return ""
    if features.proposer.busy:
        return "Solving…"
    name = answer.model if answer else models.usable.name
    uses_probability = answer and features.proposer.probability
    text = "Probability map" if uses_probability else f"{name.capitalize()} model"
    if answer and (request := features.proposer.request) and request.like:
        text += f" · {counted(len(request.like), 'example')}"
    if answer:
        text += f" · {1000 * answer.seconds:,.0f} ms"
    return text + (f" · preparing {models.wanted.name}…" if models.usable != models.wanted else "")
