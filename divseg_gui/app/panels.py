"""Creates the side panels and the save widgets, which the main window then lays out."""

from PySide6.QtCore import QEvent, QObject
from PySide6.QtWidgets import QFrame, QWidget

from divseg_gui.app.features import Features
from divseg_gui.document.session import Session
from divseg_gui.features.objects.widgets.class_panel import ClassPanel
from divseg_gui.features.objects.widgets.object_panel import ObjectPanel
from divseg_gui.features.photos.widgets.photo_panel import PhotoPanel
from divseg_gui.features.saving.widgets.recovery import Recovery
from divseg_gui.features.saving.widgets.save_state import ProblemBanner, SaveIndicator
from divseg_gui.widgets.controls import column, framed, with_role
from divseg_gui.widgets.search_field import SearchField


class Panels(QObject):
    def __init__(self, session: Session, features: Features, window: QWidget) -> None:
        super().__init__(window)
        self._session = session
        self.recovery = Recovery(session, window)
        self.photos = PhotoPanel(session, features.adjuster, features.suggester)
        self.class_panel, self.object_panel = (
            ClassPanel(session),
            ObjectPanel(session, features.review),
        )
        line = with_role(QFrame(), "rule")
        line.setFixedHeight(1)
        layout = column(self.class_panel, line, self.object_panel, spacing=0)
        layout.setStretchFactor(self.object_panel, 1)
        self.objects = framed(layout)
        self.banner = ProblemBanner(session, self.recovery)
        self.save_state = SaveIndicator(session)
        actions = session.actions
        actions.on("find_photo", lambda: self._focus_field(self.photos.search, "show_photos"))
        actions.on("new_class", lambda: self._focus_field(self.class_panel.field, "show_objects"))
        actions.on("load_classes", self.class_panel.edits.ask_for_list)
        actions.on("move_labels", self.recovery.ask_for_labels_folder)
        session.opener.project_damaged.connect(self.recovery.offer_rebuild)
        window.installEventFilter(self)

    def may_close(self) -> bool:
        return self.recovery.may_close()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        # While the user was in another program, photos may have been added or renamed.
        if event.type() == QEvent.Type.WindowActivate and self._session.overview.may_rescan:
            self._session.folder.reload()
        return False

    def _focus_field(self, field: SearchField, show_panel: str) -> None:
        action = self._session.actions[show_panel]
        if not action.isChecked():
            action.trigger()
        field.begin()
