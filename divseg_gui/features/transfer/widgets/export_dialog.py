"""Exporting the project as a dataset."""

import os
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from PySide6.QtCore import QSignalBlocker, QSize, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QComboBox, QSizePolicy, QSpinBox, QWidget

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import Report, counted
from divseg_engine.formats.catalogue import (
    EXPORT_FORMATS,
    FORMATS,
    MAX_VAL_SHARE,
    ExportOptions,
)
from divseg_engine.project.labels.photo_labels import TEST, TRAIN, VAL
from divseg_engine.project.project import LabelProject
from divseg_engine.transfer.exporting.inventory import InventoryReader
from divseg_engine.transfer.exporting.plan import ExportPlan, plan_export
from divseg_engine.transfer.exporting.write import write_export
from divseg_gui.core.settings import store
from divseg_gui.core.workers import Job, TaskSlot, Workers
from divseg_gui.widgets.controls import STRETCH, button, column, described, label, row
from divseg_gui.widgets.path_field import PathField, check_box, choose, format_box
from divseg_gui.widgets.task_dialog import TaskDialog, list_report, text_pane, wrappable

_MAX_SEED = 999_999
_PURPOSES = {TRAIN: "training", VAL: "validation", TEST: "testing"}


class _Forecast(NamedTuple):
    plan: ExportPlan
    headline: str
    # Why the export would be refused, if it would.
    refusal: str
    # Whether this export lacks most photos of the one that is already in the folder.
    shrinks: bool


class ExportDialog(TaskDialog):
    """The export form. It shows what would be exported, and updates that after each change."""

    wanted_size = QSize(700, 580)

    def __init__(
        self, project: LabelProject, workers: Workers, parent: QWidget | None = None
    ) -> None:
        super().__init__("Export a dataset", "Export", workers, parent)
        self._project, self._reader = project, InventoryReader(project)
        self._planning = TaskSlot(workers)
        self._suggested = self._failure = ""
        # None until the person changes them. The boxes then show what the plan has chosen.
        self._share: float | None = None
        self._seed: int | None = None
        self.format = format_box(EXPORT_FORMATS, "The layout that your trainer or tool reads")
        self._about = label("", "muted", wrap=True)
        self.style_box = described(QComboBox(), "Style", "How the format holds each mask")
        self.val = described(QSpinBox(), "Validation", "The share of photos kept for validation")
        self.val.setRange(0, round(MAX_VAL_SHARE * 100))
        self.val.setSingleStep(5)
        self.val.setSuffix(" %")
        self.seed = described(QSpinBox(), "Seed", "Another number gives another split")
        self.seed.setRange(0, _MAX_SEED)
        self.only_done = check_box(
            "Only photos marked done", "Leave out photos that are only started"
        )
        # These are never remembered, because each can make a dataset worse.
        self.new_split = check_box(
            "Ignore earlier splits", "Ignore train, val and test folders, imports and past exports"
        )
        self.split_clips = check_box(
            "Split similar photos too", "Validation may then hold near copies of training photos"
        )
        self.with_drafts = check_box("Drafts too", "Also the drafts that nobody has accepted yet")
        self.with_incomplete = check_box(
            "Incomplete photos too", "Also photos that are known to lack an object"
        )
        self.allow_fewer = check_box(
            "Allow fewer photos", "Replace the export in this folder with a much smaller one"
        )
        self.strip_metadata = check_box(
            "Remove metadata, such as GPS position and owner's name",
            "From the exported copies only. Your own photos stay as they are.",
        )
        self.strip_metadata.setChecked(True)
        tip = "The folder that gets the dataset"
        self.out = PathField("Export to", tip, project.folder.parent, files=False, folders=True)
        self.forecast = label("", "heading", wrap=True)
        self.forecast_details = text_pane("Before you export", "What will be left out, and why")
        self.add_summary_button(button("Open folder", "Show the exported files", self._open_folder))
        self._fill_form()
        self._restore()
        self._watch_choices()
        self.go_back()
        self.finished.connect(self._planning.drop)

    def worded(self, text: str) -> str:
        for option, box in (
            ("--with-drafts", self.with_drafts),
            ("--with-incomplete", self.with_incomplete),
            ("--split-clips", self.split_clips),
            ("--no-keep-split", self.new_split),
            ("--allow-fewer", self.allow_fewer),
        ):
            text = re.sub(rf"(?<=; ){option}(?= )", f"“{box.text()}”", text)
        return text.replace("; --val 0 ", "; a validation share of 0 % ")

    def in_display_order(self, report: Report) -> list[Report]:
        """Put the photos that are left out first, because the pane shows only a few lines."""
        prefix = f"{self._project.folder}{os.sep}"
        skipped = (line.removeprefix(prefix) for line in report.skipped)
        left_out = Report(left_out=[*report.left_out, *skipped])
        return [left_out, replace(report, left_out=[], skipped=[])]

    def go_back(self) -> None:
        super().go_back()
        self._plan()

    def _fill_form(self) -> None:
        self.form.addRow("Format", row(self.format, self.style_box))
        self.form.addRow("", self._about)
        self.form.addRow("Validation", row(self.val, 8, label("Seed"), self.seed, STRETCH))
        self.form.addRow("", row(self.new_split, 12, self.split_clips, STRETCH))
        included = self.only_done, 12, self.with_drafts, 12, self.with_incomplete
        self.form.addRow("Include", row(*included, STRETCH))
        self.form.addRow("Photos", self.strip_metadata)
        self.form.addRow("Export to", self.out)
        self.form.addRow("", self.allow_fewer)
        self.form.setRowVisible(self.allow_fewer, False)
        self.split_clips.hide()
        # The pane shrinks to fit, so that the page itself does not scroll.
        self.forecast_details.setSizePolicy(
            QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored
        )
        below = column(4, self.forecast)
        below.addWidget(self.forecast_details, stretch=1)
        self.add_below_form(below)
        self.format.setFocus()

    def _restore(self) -> None:
        settings = store()
        choose(self.format, settings.value("export/format"))
        self.only_done.setChecked(str(settings.value("export/only_done")) == "1")
        self.format.currentIndexChanged.connect(self._on_format_changed)
        self._on_format_changed()

    def _watch_choices(self) -> None:
        self.val.valueChanged.connect(self._set_share)
        self.seed.valueChanged.connect(self._set_seed)
        included = self.only_done, self.with_drafts, self.with_incomplete
        for changed in (
            self.format.currentIndexChanged,
            self.style_box.currentIndexChanged,
            self.out.edit.textChanged,
            self.strip_metadata.toggled,
            *(x.toggled for x in (*included, self.new_split, self.split_clips, self.allow_fewer)),
        ):
            changed.connect(self._plan)

    def _set_share(self, percent: int) -> None:
        self._share = percent / 100
        self._plan()

    def _set_seed(self, seed: int) -> None:
        self._seed = seed
        self._plan()

    def _on_format_changed(self) -> None:
        name = self.format.currentData()
        kind = FORMATS[name]
        self._about.setText(kind.about)
        self.style_box.clear()
        for style, about in kind.styles.items():
            self.style_box.addItem(about, style)
        choose(self.style_box, store().value(f"export/{name}/style"))
        self.style_box.setVisible(bool(kind.styles))
        self._share = None
        _show_number(self.val, round(kind.val_share * 100))
        if self.out.edit.text() == self._suggested:
            folder = self._project.folder.resolve()
            self._suggested = str(folder.parent / f"{folder.name}-{name}")
            self.out.edit.setText(self._suggested)

    def _choices(self) -> tuple[Path, ExportOptions]:
        """Return the output folder and the options. Raises `InputError` for a bad form."""
        if (out := self.out.path) is None:
            raise InputError("Choose a folder to export to.")
        return out, ExportOptions(
            self.format.currentData(),
            self.style_box.currentData() or "",
            self._share,
            self._seed,
            only_done=self.only_done.isChecked(),
            keep_split=not self.new_split.isChecked(),
            with_drafts=self.with_drafts.isChecked(),
            split_clips=self.split_clips.isChecked(),
            with_incomplete=self.with_incomplete.isChecked(),
            allow_fewer=self.allow_fewer.isChecked(),
            keep_metadata=not self.strip_metadata.isChecked(),
        )

    def _plan(self) -> None:
        self._planning.drop()
        self._failure = ""
        try:
            reader, (out, options) = self._reader, self._choices()
        except InputError as error:
            self._show_failure(error)
            return
        self.forecast.setText("Checking the photos…")
        self._planning.start(
            lambda job: _make_forecast(reader, out, options, job),
            self._show_forecast,
            self._show_failure,
            self._show_progress,
        )

    def _show_progress(self, done: int, total: int) -> None:
        text = f"Checking the photos: {done:,} of {total:,}"
        self.forecast.setText(text if done < total else "Looking for copies…")

    def _show_forecast(self, forecast: _Forecast) -> None:
        plan = forecast.plan
        self.forecast.setText(forecast.headline)
        self._show_refusal(forecast.refusal)
        list_report(self.forecast_details, self.in_display_order(plan.report), self.worded)
        self.forecast_details.setPlaceholderText("No labelled photo is left out.")
        if self._share is None:
            _show_number(self.val, round(plan.split.share * 100))
        if self._seed is None and 0 <= plan.split.seed <= _MAX_SEED:
            _show_number(self.seed, plan.split.seed)
        self.split_clips.setVisible(bool(plan.split.groups) or self.split_clips.isChecked())
        self.form.setRowVisible(self.allow_fewer, forecast.shrinks or self.allow_fewer.isChecked())

    def _show_failure(self, error: BaseException) -> None:
        self.forecast.setText("Nothing can be exported yet.")
        self.forecast_details.clear()
        self.forecast_details.setPlaceholderText("")
        self._show_refusal(str(error))
        if not isinstance(error, InputError | OSError):
            self._workers.failed.emit(error)

    def _show_refusal(self, text: str) -> None:
        self.problem.setText(self._failure or wrappable(self.worded(text)))
        self.problem.setVisible(bool(self.problem.text()))

    def start(self) -> None:
        reader, (out, options) = self._reader, self._choices()
        self._planning.drop()
        self._remember(options)

        def export(job: Job) -> Report:
            # The export is planned again, because labels or files may have changed since the
            # forecast.
            plan = plan_export(reader, out, options, cancel=job.cancel)
            return write_export(plan, job.progress, job.cancel)

        self.run(export, self.present, "Exporting")

    def _failed(self, error: BaseException) -> None:
        """Update the forecast, and keep the cause of the failure visible."""
        super()._failed(error)
        if not self._closing:
            self._plan()
            self._failure = self.problem.text()

    def _remember(self, options: ExportOptions) -> None:
        settings = store()
        settings.setValue("export/format", options.format)
        settings.setValue(f"export/{options.format}/style", options.style)
        settings.setValue("export/only_done", int(options.only_done))

    def _open_folder(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self.out.path)))


def _make_forecast(
    reader: InventoryReader, out: Path, options: ExportOptions, job: Job
) -> _Forecast:
    plan = plan_export(reader, out, options, job.progress, job.cancel)
    shrinks = not plan.is_foreign and plan.count_lost() > 0
    try:
        plan.check()
    except InputError as refusal:
        return _Forecast(plan, "Nothing can be exported yet.", str(refusal), shrinks)
    return _Forecast(plan, _headline(plan), "", shrinks)


def _headline(plan: ExportPlan) -> str:
    objects = counted(sum(photo.objects for photo in plan.photos), "object")
    text = f"{counted(len(plan.photos), 'photo')} with {objects} will be exported"
    if plan.split.is_used:
        sizes = Counter(plan.split.subsets.values())
        parts = (f"{sizes[x]:,} for {purpose}" for x, purpose in _PURPOSES.items() if sizes[x])
        text += f": {', '.join(parts)}"
    others = len(plan.inventory.photos) + len(plan.inventory.unusable) - len(plan.photos)
    return (
        f"{text}.\n{counted(others, 'labelled photo')} will be left out." if others else f"{text}."
    )


def _show_number(box: QSpinBox, value: int) -> None:
    """Set a value that does not count as the person's choice."""
    if box.value() != value:
        with QSignalBlocker(box):
            box.setValue(value)
