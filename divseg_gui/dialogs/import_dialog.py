"""Importing another tool's labels into the project."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QLineEdit, QWidget

from divseg_engine.dataset.exchange.formats.catalogue import FORMATS, IMPORT_FORMATS, ImportOptions
from divseg_engine.dataset.exchange.importing import NothingImported, import_labels
from divseg_engine.dataset.labels.classes import DEFAULT_CLASS
from divseg_engine.dataset.project.project import Project
from divseg_engine.errors import InputError
from divseg_engine.report import Report
from divseg_gui.dialogs.fields import PathField, check_box, choose, format_box
from divseg_gui.dialogs.task_dialog import Task, TaskDialog
from divseg_gui.look.widgets import described, label
from divseg_gui.state.settings import store
from divseg_gui.state.workers import Job, Workers


class ImportDialog(TaskDialog):
    # Labels and classes on disk may have changed.
    imported = Signal()

    cancelled_text = "Stopped. The photos imported so far stay, and importing again adds the rest."

    def __init__(self, project: Project, workers: Workers, parent: QWidget | None = None) -> None:
        super().__init__("Import labels", "Import", workers, parent)
        self._project = project
        home = project.folder
        self.format = format_box(IMPORT_FORMATS, "The format that the labels are in")
        self.source = PathField("From", "The labels to read", home, files=True, folders=True)
        self._about = label("", "muted", wrap=True)
        tip = "A list that gives the class numbers their names"
        self.class_file = PathField("Class list", tip, home, files=True, folders=False)
        self.class_file.edit.setPlaceholderText("Found beside the labels")
        tip = "The class of objects whose file names none"
        self.class_name = described(QLineEdit(), "Default class", tip)
        self.class_name.setPlaceholderText(DEFAULT_CLASS)
        self.instances = check_box("Each value is an object", "Otherwise each value is a class")
        self.mark_done = check_box("Mark them done", "Otherwise they are listed as started")
        self._fill_form()
        choose(self.format, store().value("import/format"))
        self.format.currentIndexChanged.connect(self._follow_format)
        self._follow_format()

    def _fill_form(self) -> None:
        self.form.addRow("Format", self.format)
        self.form.addRow("From", self.source)
        self.form.addRow("", self._about)
        self.form.addRow("Class list", self.class_file)
        self.form.addRow("Default class", self.class_name)
        self.form.addRow("Masks", self.instances)
        self.form.addRow("Photos", self.mark_done)
        self.format.setFocus()

    def _follow_format(self) -> None:
        name = self.format.currentData()
        self._about.setText(FORMATS[name].source)
        self.form.setRowVisible(self.class_file, FORMATS[name].numbers_classes)
        self.form.setRowVisible(self.class_name, FORMATS[name].is_raster)
        self.form.setRowVisible(self.instances, FORMATS[name].may_number_objects)

    def make_task(self) -> Task:
        project, name = self._project, self.format.currentData()
        if self.source.path is None:
            raise InputError("Choose the file or folder to import from.")
        options = ImportOptions(
            name,
            self.source.path,
            self.class_name.text().strip() or DEFAULT_CLASS,
            self.class_file.path if FORMATS[name].numbers_classes else None,
            self.instances.isChecked() and FORMATS[name].may_number_objects,
            self.mark_done.isChecked(),
        )
        store().setValue("import/format", name)

        def task(job: Job) -> Report:
            try:
                return import_labels(project, options, job.progress, job.cancel)
            except NothingImported as error:
                if error.report is None:
                    raise
                return error.report

        return task

    def task_ended(self) -> None:
        self.imported.emit()
