"""Exporting the project as a dataset."""

import re

from PySide6.QtCore import QSize, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QComboBox, QSpinBox, QWidget

from divseg_engine.dataset.exchange.exporting import export_project
from divseg_engine.dataset.exchange.formats.catalogue import (
    EXPORT_FORMATS,
    FORMATS,
    MAX_VAL_SHARE,
    ExportOptions,
)
from divseg_engine.dataset.exchange.sequences import has_clips
from divseg_engine.dataset.project.project import Project
from divseg_engine.errors import InputError
from divseg_gui.dialogs.fields import PathField, check_box, choose, format_box
from divseg_gui.dialogs.task_dialog import TaskDialog
from divseg_gui.look.widgets import STRETCH, button, described, label, row
from divseg_gui.state.settings import store
from divseg_gui.state.workers import Lane, Workers

_MAX_SEED = 999_999


class ExportDialog(TaskDialog):
    wanted_size = QSize(620, 440)

    def __init__(self, project: Project, workers: Workers, parent: QWidget | None = None) -> None:
        super().__init__("Export a dataset", "Export", workers, parent)
        self._project = project
        self._suggested = ""
        self.format = format_box(EXPORT_FORMATS, "The layout that your trainer or tool reads")
        self._about = label("", "muted", wrap=True)
        self.style_box = described(QComboBox(), "Style", "How the format holds each mask")
        self.val = described(QSpinBox(), "Validation", "The share of photos kept for validation")
        self.val.setRange(0, round(MAX_VAL_SHARE * 100))
        self.val.setSingleStep(5)
        self.val.setSuffix(" %")
        self.seed = described(QSpinBox(), "Seed", "With one seed, a photo keeps its subset")
        self.seed.setRange(0, _MAX_SEED)
        self.keep_split = check_box(
            "Obey folders named train, val and test", "Keep an existing split"
        )
        self.only_done = check_box(
            "Only photos marked done", "Leave out photos that are only started"
        )
        self.split_clips = check_box(
            "Let a clip's frames go to both subsets", "Validation then sees near copies of training"
        )
        # Never remembered, so that drafts reach no export unasked.
        self.with_drafts = check_box("Drafts too", "Also the drafts that nobody has accepted yet")
        tip = "The folder that gets the dataset"
        self.out = PathField("Export to", tip, project.folder.parent, files=False, folders=True)
        self.add_summary_button(button("Open folder", "Show the exported files", self._open_folder))
        self._fill_form()
        self._restore()
        self.go_back()
        self._asking = Lane(workers)
        self._asking.start(lambda job: has_clips(project, job.cancel), self._offer_split, _ignore)
        self.finished.connect(self._asking.drop)

    def worded(self, text: str) -> str:
        for option, box in (
            ("--with-drafts", self.with_drafts),
            ("--split-clips", self.split_clips),
        ):
            text = re.sub(rf"(?<=; ){option}(?= )", f"“{box.text()}”", text)
        return text

    def _offer_split(self, is_wanted: bool) -> None:
        self.form.setRowVisible(self.split_clips, is_wanted)

    def _fill_form(self) -> None:
        self.form.addRow("Format", self.format)
        self.form.addRow("", self._about)
        self.form.addRow("Style", self.style_box)
        self.form.addRow("Validation", row(self.val, 8, label("Seed"), self.seed, STRETCH))
        self.form.addRow("", self.keep_split)
        self.form.addRow("", self.split_clips)
        self.form.setRowVisible(self.split_clips, False)
        self.form.addRow("Include", row(self.only_done, 12, self.with_drafts, STRETCH))
        self.form.addRow("Export to", self.out)
        self.format.setFocus()

    def _restore(self) -> None:
        settings = store()
        choose(self.format, settings.value("export/format"))
        self.seed.setValue(_remembered("seed", 0))
        self.keep_split.setChecked(bool(_remembered("keep_split", 0)))
        self.only_done.setChecked(bool(_remembered("only_done", 0)))
        self.format.currentIndexChanged.connect(self._follow_format)
        self._follow_format()

    def _follow_format(self) -> None:
        name = self.format.currentData()
        kind = FORMATS[name]
        self._about.setText(kind.about)
        self.style_box.clear()
        for style, about in kind.styles.items():
            self.style_box.addItem(about, style)
        choose(self.style_box, store().value(f"export/{name}/style"))
        self.form.setRowVisible(self.style_box, bool(kind.styles))
        self.val.setValue(_remembered(f"{name}/val", round(kind.val_share * 100)))
        if self.out.edit.text() == self._suggested:
            folder = self._project.folder.resolve()
            self._suggested = str(folder.parent / f"{folder.name}-{name}")
            self.out.edit.setText(self._suggested)

    def start(self) -> None:
        project, out = self._project, self.out.path
        if out is None:
            raise InputError("Choose a folder to export to.")
        options = ExportOptions(
            self.format.currentData(),
            self.style_box.currentData() or "",
            self.val.value() / 100,
            self.seed.value(),
            self.only_done.isChecked(),
            self.keep_split.isChecked(),
            self.with_drafts.isChecked(),
            self.split_clips.isChecked(),
        )
        self._remember(options)
        self.run(
            lambda job: export_project(project, out, options, job.progress, job.cancel),
            self.present,
            "Exporting",
        )

    def _remember(self, options: ExportOptions) -> None:
        settings = store()
        for key, value in {
            "format": options.format,
            f"{options.format}/style": options.style,
            f"{options.format}/val": self.val.value(),
            "seed": options.seed,
            "only_done": int(options.only_done),
            "keep_split": int(options.keep_split),
        }.items():
            settings.setValue(f"export/{key}", value)

    def _open_folder(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self.out.path)))


def _ignore(_: BaseException) -> None:
    """The export itself will say what is wrong with the folder."""


def _remembered(key: str, default: int) -> int:
    text = str(store().value(f"export/{key}"))
    return int(text) if re.fullmatch("[0-9]{1,9}", text) else default
