"""Exporting the project as a dataset, or as tables of measurements."""

import os
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, cast

from PySide6.QtCore import QSignalBlocker, QSize, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QDoubleSpinBox, QSizePolicy, QSpinBox, QWidget

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import Report, counted
from divseg_engine.formats.catalogue import (
    FORMATS,
    MAX_SIMPLIFY,
    MAX_VAL_SHARE,
    ExportOptions,
)
from divseg_engine.project.labels.photo_labels import TEST, TRAIN, VAL
from divseg_engine.project.project import LabelProject
from divseg_engine.transfer.exporting.inventory import InventoryReader, digest
from divseg_engine.transfer.exporting.plan import ExportPlan, plan_export
from divseg_engine.transfer.exporting.write import write_export
from divseg_gui.core.settings import store
from divseg_gui.core.workers import Job, TaskSlot, Workers
from divseg_gui.features.transfer.widgets.export_choices import (
    ClassFilter,
    FormatChoice,
    PixelSizeField,
)
from divseg_gui.widgets.controls import STRETCH, button, column, described, framed, label, row
from divseg_gui.widgets.path_field import PathField, check_box
from divseg_gui.widgets.task_dialog import TaskDialog, list_report, text_pane, wrappable

_MAX_SEED = 999_999
_SUBSET_TITLES = {TRAIN: "training", VAL: "validation", TEST: "testing"}


class _Forecast(NamedTuple):
    plan: ExportPlan
    headline: str
    # Why the export would be refused, if it would.
    refusal: str
    # Whether this export lacks most photos of the one that is already in the folder.
    shrinks: bool


class ExportDialog(TaskDialog):
    """The export form. It shows what would be exported, and updates that after each change."""

    wanted_size = QSize(700, 620)

    def __init__(
        self, project: LabelProject, workers: Workers, parent: QWidget | None = None
    ) -> None:
        super().__init__("Export", "Export", workers, parent)
        self._project, self._reader = project, InventoryReader(project)
        self._planning = TaskSlot(workers)
        self._suggested = self._failure = ""
        # The number boxes that the person has changed. The others show what the plan has chosen.
        self._edited: set[QSpinBox] = set()
        self.choice = FormatChoice(self, has_regions=any(x.region for x in project.classes))
        self.format, self.style_box = self.choice.format, self.choice.style_box
        self.val = _share_box("Validation", "The share of photos kept for validation")
        self.test = _share_box("Test", "The share of photos kept for a final test")
        self.seed = described(QSpinBox(), "Seed", "Another number gives another split")
        self.seed.setRange(0, _MAX_SEED)
        self.class_filter = ClassFilter(item.name for item in project.classes)
        tip = "Polygons get fewer points, and stay this near to the outline"
        self.simplify = described(QDoubleSpinBox(), "Outlines", tip)
        self.simplify.setRange(0, MAX_SIMPLIFY)
        self.simplify.setDecimals(1)
        self.simplify.setSingleStep(0.5)
        self.simplify.setPrefix("Within ")
        self.simplify.setSuffix(" px")
        self.simplify.setSpecialValueText("Exact")
        self._simplify_title = label("Outlines")
        # A pixel size is remembered for one folder, since it would be wrong for the next.
        self._size_setting = f"export/pixel_size/{digest(str(project.folder.resolve()))}"
        self.pixel_size = PixelSizeField(str(store().value(self._size_setting, "")))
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
        self.eight_bit = check_box("Convert to 8 bits", "Copy 16-bit photos as ordinary ones")
        tip = "The folder that gets the files"
        self.out = PathField("Export to", tip, project.folder.parent, files=False, folders=True)
        self.forecast = label("", "heading", wrap=True)
        self.forecast_details = text_pane("Before you export", "What will be left out, and why")
        self.add_summary_button(button("Open folder", "Show the exported files", self._open_folder))
        self._fill_form()
        self.only_done.setChecked(str(store().value("export/only_done")) == "1")
        self._show_rows_for_format()
        self._watch_choices()
        self.go_back()
        self.finished.connect(self._planning.drop)
        reader = self._reader  # The work must not hold the dialog.
        self.finished.connect(lambda: workers.start(lambda _: reader.forget()))

    def worded(self, text: str) -> str:
        for option, box in (
            ("--with-drafts", self.with_drafts),
            ("--with-incomplete", self.with_incomplete),
            ("--split-clips", self.split_clips),
            ("--no-keep-split", self.new_split),
            ("--allow-fewer", self.allow_fewer),
            ("--8-bit", self.eight_bit),
        ):
            text = re.sub(rf"(?<=; ){option}(?= )", f"“{box.text()}”", text)
        text = text.replace("; --pixel-size sets one", ", unless you type one above")
        text = text.replace("; --style grey16 ", "; a style under “Something else” ")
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
        self._format_row = row(self.format, self.style_box)
        shares = self.val, 8, label("Test"), self.test, 8, label("Seed"), self.seed
        self._split_row = row(*shares, STRETCH)
        self._split_options = framed(row(self.new_split, 12, self.split_clips, STRETCH))
        self._photo_options = framed(row(self.strip_metadata, 12, self.eight_bit, STRETCH))
        self.form.addRow("Use it for", self.choice.purpose_box)
        self.form.addRow("Format", self._format_row)
        self.form.addRow("", self.choice.about)
        self.form.addRow("Pixel size", self.pixel_size)
        self.form.addRow("Validation", self._split_row)
        self.form.addRow("", self._split_options)
        outlines = self._simplify_title, self.simplify
        self.form.addRow("Classes", row(self.class_filter, 8, *outlines, STRETCH))
        included = self.only_done, 12, self.with_drafts, 12, self.with_incomplete
        self.form.addRow("Include", row(*included, STRETCH))
        self.form.addRow("Photos", self._photo_options)
        self.form.addRow("Export to", self.out)
        self.form.addRow("", self.allow_fewer)
        self.form.setRowVisible(self.allow_fewer, False)
        self.split_clips.hide()
        self.eight_bit.hide()
        # The pane shrinks to fit, so that the page itself does not scroll.
        self.forecast_details.setSizePolicy(
            QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored
        )
        below = column(4, self.forecast)
        below.addWidget(self.forecast_details, stretch=1)
        self.add_below_form(below)
        self.choice.purpose_box.setFocus()

    def _watch_choices(self) -> None:
        self.choice.changed.connect(self._show_rows_for_format)
        for box in self.val, self.test, self.seed:
            box.valueChanged.connect(self._on_number_changed)
        included = self.only_done, self.with_drafts, self.with_incomplete
        for changed in (
            self.choice.changed,
            self.class_filter.changed,
            self.pixel_size.changed,
            self.simplify.valueChanged,
            self.out.edit.textChanged,
            self.strip_metadata.toggled,
            self.eight_bit.toggled,
            *(x.toggled for x in (*included, self.new_split, self.split_clips, self.allow_fewer)),
        ):
            changed.connect(self._plan)

    def _on_number_changed(self) -> None:
        self._edited.add(cast(QSpinBox, self.sender()))
        self._plan()

    def _show_rows_for_format(self) -> None:
        name, purpose = self.format.currentData(), self.choice.purpose
        kind = FORMATS[name]
        self.form.setRowVisible(self._format_row, purpose is None)
        self.form.setRowVisible(self.pixel_size, kind.has_lengths)
        self.form.setRowVisible(self._split_row, self.choice.is_split)
        self.form.setRowVisible(self._photo_options, kind.is_dataset)
        self.form.setRowVisible(self._split_options, self.choice.is_split)
        for widget in self._simplify_title, self.simplify:
            widget.setVisible(self.style_box.currentData() in kind.polygon_styles)
        self.align_labels()
        self._edited -= {self.val, self.test}
        _show_number(self.val, round(kind.val_share * 100))
        if self.out.edit.text() == self._suggested:
            folder = self._project.folder.resolve()
            ending = purpose.name if purpose else name
            self._suggested = str(folder.parent / f"{folder.name}-{ending}")
            self.out.edit.setText(self._suggested)

    def _choices(self) -> tuple[Path, ExportOptions]:
        """Return the output folder and the options. Raises `InputError` for a bad form."""
        if (out := self.out.path) is None:
            raise InputError("Choose a folder to export to.")
        name, style = self.format.currentData(), self.style_box.currentData() or ""
        kind, edited = FORMATS[name], {box: box.value() for box in self._edited}
        val, test = (edited[x] / 100 if x in edited else None for x in (self.val, self.test))
        # A control that is hidden has no effect.
        is_split = self.choice.is_split
        return out, ExportOptions(
            name,
            style,
            val,
            edited.get(self.seed),
            only_done=self.only_done.isChecked(),
            keep_split=is_split and not self.new_split.isChecked(),
            with_drafts=self.with_drafts.isChecked(),
            split_clips=is_split and self.split_clips.isChecked(),
            with_incomplete=self.with_incomplete.isChecked(),
            allow_fewer=self.allow_fewer.isChecked(),
            keep_metadata=kind.is_dataset and not self.strip_metadata.isChecked(),
            eight_bit=kind.is_dataset and self.eight_bit.isChecked(),
            test_share=test,
            classes=self.class_filter.chosen,
            simplify=self.simplify.value() if style in kind.polygon_styles else 0,
            pixel_size=self.pixel_size.value() if kind.has_lengths else None,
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
        split = plan.split
        numbers = round(split.share * 100), round(split.test_share * 100), split.seed
        for box, number in zip((self.val, self.test, self.seed), numbers, strict=True):
            if box not in self._edited and 0 <= number <= box.maximum():
                _show_number(box, number)
        self.split_clips.setVisible(bool(split.groups) or self.split_clips.isChecked())
        can_convert = any("--8-bit" in note for note in plan.report.notes)
        self.eight_bit.setVisible(can_convert or self.eight_bit.isChecked())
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
        self._remember()

        def export(job: Job) -> Report:
            # It is planned again, because labels or files may have changed since the forecast.
            plan = plan_export(reader, out, options, cancel=job.cancel)
            return write_export(plan, job.progress, job.cancel)

        self.run(export, self.present, "Exporting")

    def _failed(self, error: BaseException) -> None:
        """Update the forecast, and keep the cause of the failure visible."""
        super()._failed(error)
        if not self._closing:
            self._plan()
            self._failure = self.problem.text()

    def _remember(self) -> None:
        self.choice.remember()
        settings = store()
        settings.setValue("export/only_done", int(self.only_done.isChecked()))
        if FORMATS[self.format.currentData()].has_lengths:
            settings.setValue(self._size_setting, self.pixel_size.text)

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
        parts = (f"{sizes[x]:,} for {title}" for x, title in _SUBSET_TITLES.items() if sizes[x])
        text += f": {', '.join(parts)}"
    others = len(plan.inventory.photos) + len(plan.inventory.unusable) - len(plan.photos)
    return (
        f"{text}.\n{counted(others, 'labelled photo')} will be left out." if others else f"{text}."
    )


def _share_box(name: str, tip: str) -> QSpinBox:
    box = described(QSpinBox(), name, tip)
    box.setRange(0, round(MAX_VAL_SHARE * 100))
    box.setSingleStep(5)
    box.setSuffix(" %")
    return box


def _show_number(box: QSpinBox, value: int) -> None:
    """Set a value that does not count as the person's choice."""
    if box.value() != value:
        with QSignalBlocker(box):
            box.setValue(value)
