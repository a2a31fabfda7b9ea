"""The import dialog: the options, a preview, and undo."""

import os
from dataclasses import dataclass, replace

from PySide6.QtCore import QSize, Signal
from PySide6.QtWidgets import QWidget

from divseg_engine.core.report import Report
from divseg_engine.formats.catalogue import ImportOptions
from divseg_engine.jobs.sources.boxes import box_outliner
from divseg_engine.models import registry
from divseg_engine.project.project import LabelProject
from divseg_engine.project.undo import last_import_source, undo_import
from divseg_engine.transfer.importing.plan import ImportPlan, NothingImported
from divseg_engine.transfer.importing.preview import SamplePicture, sample_pictures
from divseg_engine.transfer.importing.steps import apply_import, plan_import
from divseg_engine.transfer.importing.summary import import_report
from divseg_gui.core.workers import Job, TaskSlot, Workers
from divseg_gui.features.transfer.widgets.conflict_choice import ConflictChoice
from divseg_gui.features.transfer.widgets.import_form import ImportForm, in_form_terms
from divseg_gui.features.transfer.widgets.import_preview import PICTURE_SIDE, SampleRow
from divseg_gui.widgets.controls import button, described
from divseg_gui.widgets.task_dialog import TaskDialog

_STOPPED_MIDWAY = "Stopped. The photos that are finished keep their drafts. Import again to resume."


@dataclass(frozen=True)
class ImportPreview:
    report: Report
    # None if nothing can be imported.
    plan: ImportPlan | None = None
    pictures: tuple[SamplePicture, ...] = ()
    # How many objects differ only slightly from the project's.
    slight: int = 0


class ImportDialog(TaskDialog):
    # Labels and classes on disk may have changed. It carries a line that says how.
    imported = Signal(str)

    wanted_size = QSize(760, 600)

    def __init__(
        self,
        project: LabelProject,
        workers: Workers,
        parent: QWidget | None = None,
        model: str = registry.AUTO,
    ) -> None:
        super().__init__("Import labels", "Preview", workers, parent)
        self._project, self._undo_lookup = project, TaskSlot(workers)
        self._model = model
        self._plan: ImportPlan | None = None
        # The plan that is being applied.
        self._applying: ImportPlan | None = None
        # Whether the summary is that of an import, and whether an import can be undone.
        self._has_imported = self._can_undo = self._offers_undo = False
        self.choices = ImportForm(self.form, project.folder)
        self.samples = SampleRow()
        self.summary_column.insertWidget(1, self.samples)
        self.conflict_choice = ConflictChoice()
        self.conflict_choice.chosen.connect(self._offer_import)
        self.summary_column.addWidget(self.conflict_choice)
        self.import_button = button("Import", "Add these labels", self._import, "primary")
        self.undo_button = button("Undo last import", "", self._undo)
        self.buttons.addWidget(self.import_button)
        self.buttons.insertWidget(1, self.undo_button)
        self.finished.connect(self._clean_up)
        self.go_back()
        self._look_up_last_import()

    def start(self) -> None:
        project, options = self._project, self.choices.options()
        self.run(lambda job: _make_preview(project, options, job), self._show_preview, "Reading")

    def go_back(self) -> None:
        self._drop_plan()
        super().go_back()

    def worded(self, text: str) -> str:
        if (worded := in_form_terms(text)) != text:
            self.choices.open()
        # The headline or the form has the source's whole path, so no line need repeat it.
        source = self.choices.source.path
        is_inside = source and worded.startswith(str(source))
        return worded.removeprefix(f"{source.parent}{os.sep}") if source and is_inside else worded

    def page_shown(self, *, is_form: bool, is_summary: bool) -> None:
        is_preview = is_summary and self._plan is not None
        self.samples.setVisible(is_preview)
        self.import_button.setVisible(is_preview)
        self.conflict_choice.setVisible(is_preview and self.conflict_choice.is_offered)
        if is_preview:
            self._offer_import()
        self._offers_undo = is_form or (is_summary and self._has_imported)
        self.undo_button.setVisible(self._offers_undo and self._can_undo)

    def _offer_import(self) -> None:
        """Enable Import once the user has chosen how to resolve the conflicts."""
        is_ready = not self.conflict_choice.is_open
        self.import_button.setEnabled(is_ready)
        self.import_button.setDefault(True)
        if not is_ready:
            self.conflict_choice.setFocus()
        elif not self.conflict_choice.choice:
            self.import_button.setFocus()

    def _show_preview(self, preview: ImportPreview) -> None:
        self._plan, self._has_imported = preview.plan, False
        self.samples.show_pictures(preview.pictures)
        self.conflict_choice.ask(len(preview.report.conflicts), preview.slight)
        self.present(preview.report, "Cancel" if preview.plan else "Close")

    def _import(self) -> None:
        project, plan, self._plan = self._project, self._plan, None
        assert plan is not None
        plan.options = replace(plan.options, on_conflict=self.conflict_choice.choice)

        def write(job: Job) -> Report:
            with plan:
                outliner = box_outliner(model) if plan.has_boxes else None
                return apply_import(project, plan, job.progress, job.cancel, outliner)

        model, self._applying = self._model, plan
        doing = "Outlining boxes" if plan.has_boxes else "Importing"
        self.run(write, lambda report: self._changed(report, plan.has_changed), doing)

    def _failed(self, error: BaseException) -> None:
        """Say that the photos whose boxes were already outlined keep their drafts."""
        plan, self._applying = self._applying, None
        is_partly_imported = plan is not None and plan.has_changed
        self.cancelled_text = _STOPPED_MIDWAY if is_partly_imported else TaskDialog.cancelled_text
        if is_partly_imported:
            self.imported.emit(_STOPPED_MIDWAY)
            self._look_up_last_import()
        super()._failed(error)

    def _undo(self) -> None:
        project = self._project
        self.run(
            lambda job: undo_import(project, job.progress, job.cancel),
            lambda report: self._changed(report, False),
            "Undoing",
        )

    def _changed(self, report: Report, has_imported: bool) -> None:
        self._has_imported, self._applying = has_imported, None
        self.present(report)
        self.imported.emit(report.headline.partition(" from ")[0])
        self._look_up_last_import()

    def _look_up_last_import(self) -> None:
        project = self._project
        self._undo_lookup.start(lambda _: last_import_source(project), self._offer_undo)

    def _offer_undo(self, source: str | None) -> None:
        self._can_undo = source is not None
        tip = f"Remove what came from {source}. Later work stays."
        described(self.undo_button, self.undo_button.text(), tip)
        self.undo_button.setVisible(self._offers_undo and self._can_undo)

    def _clean_up(self) -> None:
        self._undo_lookup.drop()
        self._drop_plan()

    def _drop_plan(self) -> None:
        plan, self._plan = self._plan, None
        if plan:
            self._workers.start(lambda _: plan.close())


def _make_preview(project: LabelProject, options: ImportOptions, job: Job) -> ImportPreview:
    try:
        plan = plan_import(project, options, job.progress, job.cancel)
    except NothingImported as error:
        if error.report is None:
            raise
        return ImportPreview(error.report)
    classes = project.classes
    pictures = sample_pictures(plan, plan.classes_after(classes), PICTURE_SIDE)
    report = replace(import_report(plan, classes, done=False), photos=[])
    return ImportPreview(report, plan, tuple(pictures), sum(x.outcome.slight for x in plan.photos))
