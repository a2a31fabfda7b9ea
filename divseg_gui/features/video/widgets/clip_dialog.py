"""The dialog that extracts a range of a video's frames into a folder."""

from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtCore import QRect, QSize, Qt, Signal
from PySide6.QtGui import QColor, QImage, QPainter, QPaintEvent
from PySide6.QtWidgets import QComboBox, QLineEdit, QSpinBox, QWidget

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import Report, counted, one_line
from divseg_engine.imaging.clips import format_time, parse_time
from divseg_gui.core.workers import Job, Workers
from divseg_gui.features.video.frame_extraction import FrameExtraction, OpenedVideo
from divseg_gui.widgets.controls import (
    STRETCH,
    ElidedLabel,
    column,
    described,
    label,
    row,
    with_role,
)
from divseg_gui.widgets.path_field import PathField
from divseg_gui.widgets.range_slider import RangeSlider
from divseg_gui.widgets.task_dialog import TaskDialog
from divseg_gui.widgets.theme import colours

_PREVIEW_HEIGHT, _FIELD_WIDTH = 180, 128  # logical pixels
_LONGEST_STEP = 100_000
_KINDS = {"jpg": "JPEG", "png": "PNG, lossless"}
_ENDS = ("From", "To")


class ClipDialog(TaskDialog):
    # The folder that has the frames, the first of them, and the Report.
    written = Signal(object, object, object)

    cancelled_text = "Stopped. The frames so far are kept, and Take frames continues from there."
    wanted_size = QSize(640, 540)
    unit = "frames"

    def __init__(self, opened: OpenedVideo, workers: Workers, parent: QWidget | None) -> None:
        super().__init__("Take frames from a video", "Take frames", workers, parent)
        self._opened = opened
        self.extraction = FrameExtraction(opened.video, workers, self)
        self.previews = [_FramePicture(f"The {word} frame") for word in ("first", "last")]
        self.slider = described(RangeSlider(), "Range", "Drag the ends of the part that you want")
        tip = "A time, such as 75.5 or 1:15.5"
        self.times = [described(QLineEdit(), name, tip) for name in _ENDS]
        self.every = described(QSpinBox(), "Step", "With 3, every third frame is taken")
        self.every.setRange(1, _LONGEST_STEP)
        self.kind = described(QComboBox(), "Files", "PNG files are several times larger")
        for kind, title in _KINDS.items():
            self.kind.addItem(title, kind)
        tip, home = "The folder that gets the frames", opened.suggested_folder.parent
        self.out = PathField("Save frames in", tip, home, files=False, folders=True)
        self._rate, self.cost = label("", "muted"), label("", "heading", wrap=True)
        self._fill_form()
        self._connect()
        self.go_back()

    def start(self) -> None:
        from divseg_engine.imaging.video.frame_folder import write_frames

        for end in (0, 1):
            self._take_time(end, strictly=True)
        video, numbers, kind = self.extraction.video, self.extraction.numbers, self.extraction.kind
        if (out := self.out.path) is None:
            raise InputError("Choose a folder for the frames.")

        def work(job: Job) -> tuple[Report, Path]:
            return write_frames(video, out, numbers, kind, job.progress, job.cancel)

        self.run(work, partial(self._taken, out), "Taking frames")

    def done(self, result: int) -> None:
        self.extraction.stop()
        super().done(result)

    def _taken(self, out: Path, result: tuple[Report, Path]) -> None:
        report, first = result
        self.written.emit(out, first, report)
        self.accept()

    def _fill_form(self) -> None:
        opened, video = self._opened, self._opened.video
        details = f"{opened.width}×{opened.height}", counted(len(video.times), "frame")
        about = ElidedLabel("muted")
        about.setText("  ·  ".join([*details, one_line(video.path.name)]))
        for field in (*self.times, self.every, self.kind):
            field.setFixedWidth(_FIELD_WIDTH)
        first, last = self.times
        self.form.addRow(column(about, row(*self.previews), self.slider, spacing=6))
        self.form.addRow(_ENDS[0], row(first, STRETCH, label(_ENDS[1]), last))
        self.form.addRow("Step", row(self.every, self._rate, STRETCH, label("Files"), self.kind))
        self.form.addRow("Save in", self.out)
        self.form.addRow("", self.cost)
        if video.frame_index.cut_off:
            self.form.addRow(
                "", label(f"{video.frame_index.cut_off} This is what it has.", "warning")
            )
        if lost := [number for gap in video.frame_index.gaps for number in gap]:
            self.form.addRow("", label(video.describe_loss(lost), "warning", wrap=True))
        self.every.setFocus()

    def _connect(self) -> None:
        extraction = self.extraction
        self.slider.dragged.connect(extraction.set_end)
        for end, field in enumerate(self.times):
            field.editingFinished.connect(partial(self._take_time, end))
        self.every.valueChanged.connect(extraction.set_every)
        self.kind.currentIndexChanged.connect(lambda: extraction.set_kind(self.kind.currentData()))
        self.out.edit.textChanged.connect(lambda: extraction.set_folder(self.out.path))
        self.out.edit.setText(str(self._opened.suggested_folder))
        extraction.changed.connect(self._follow)
        self._follow()

    def _take_time(self, end: int, *, strictly: bool = False) -> None:
        field = self.times[end]
        if field.isModified():
            try:
                seconds = parse_time(field.text())
            except ValueError as error:
                if strictly:
                    raise InputError(f"{_ENDS[end]}: {error}.") from error
                return
            field.setModified(False)
            self.extraction.set_time(end, seconds)

    def _follow(self) -> None:
        extraction, times = self.extraction, self.extraction.video.times
        self.slider.show_range(extraction.ends[0], extraction.ends[1], len(times) - 1)
        for end, (preview, field) in enumerate(zip(self.previews, self.times, strict=True)):
            preview.show_image(extraction.previews[end])
            if not field.isModified():
                field.setText(format_time(times[extraction.ends[end]]))
        gaps = np.diff(times[extraction.numbers])
        each = "Every frame" if extraction.every == 1 else f"One frame in {extraction.every:,}"
        self._rate.setText(f"{each}: {1 / gaps.mean():.3g} per second" if len(gaps) else each)
        needed, free = extraction.needed_bytes, extraction.free_bytes
        text = counted(len(extraction.numbers), "frame")
        text += f", about {_size(needed)}" if needed else ""
        is_short = bool(needed and free is not None and needed > free)
        if needed and free is not None:
            text += f". The disk has {'only ' * is_short}{_size(free)} free."
        self.cost.setText(text)
        with_role(self.cost, "danger" if is_short else "heading")


class _FramePicture(QWidget):
    def __init__(self, name: str) -> None:
        super().__init__()
        described(self, name, name)
        self.setFixedHeight(_PREVIEW_HEIGHT)
        self.image: QImage | None = None

    def show_image(self, image: QImage | None) -> None:
        self.image = image
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(colours().ground))
            if self.image:
                fit = Qt.AspectRatioMode.KeepAspectRatio
                smooth = Qt.TransformationMode.SmoothTransformation
                target = QRect(self.rect().topLeft(), self.image.size().scaled(self.size(), fit))
                target.moveCenter(self.rect().center())
                painter.drawImage(
                    target, self.image.scaled(target.size() * self.devicePixelRatioF(), fit, smooth)
                )


def _size(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:,.{int(count < 10 * size)}f} {unit}"
    return f"{max(count / 1e3, 1):.0f} kB"
