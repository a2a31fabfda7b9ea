"""The menu of a track's edits, and the questions that they ask."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QObject, QPoint, Qt
from PySide6.QtWidgets import QMenu, QWidget

from divseg_engine.project.tracks.colours import track_colour
from divseg_gui.document.session import Session
from divseg_gui.features.video.edit_commands import TrackEditing
from divseg_gui.features.video.tracks import Tracks
from divseg_gui.features.video.widgets.track_rows_view import track_title
from divseg_gui.widgets.controls import literal
from divseg_gui.widgets.message_boxes import choice, open_dialog, question
from divseg_gui.widgets.theme import icon


class TrackMenu(QObject):
    def __init__(
        self, session: Session, tracks: Tracks, editing: TrackEditing, owner: QWidget
    ) -> None:
        super().__init__(owner)
        self._session, self._editing, self._owner = session, editing, owner
        self._tracks = tracks
        editing.confirmation_needed.connect(self.ask)

    def ask(self, text: str, verb: str, proceed: Callable[[], object]) -> None:
        open_dialog(question(self._owner.window(), text, verb, proceed))

    def ask_part_or_whole(self, track: int, put: Callable[[bool], object]) -> None:
        text = f"Track {track} has another mask on this frame."
        detail = "Add yours to it if it missed a part. Replace it if it is on the wrong object."
        choices = {"&Add to it": partial(put, True), "&Replace it": partial(put, False)}
        open_dialog(choice(self._owner.window(), "Put in the track", text, detail, choices))

    def show_edits(self, at: QPoint) -> None:
        menu, actions = self._new_menu(), self._session.actions
        menu.addAction(actions["accept_stretch"])
        menu.addSeparator()
        menu.addActions([actions[name] for name in ("split_track", "begin_track", "end_track")])
        if actions["reopen_track"].isEnabled():
            menu.addAction(actions["reopen_track"])
        menu.addSeparator()
        self._list_partners(menu.addMenu("&Join with"))
        self._list_classes(menu.addMenu("&Class"))
        menu.addAction(actions["delete_track"])
        menu.popup(at)

    def show_partners(self, at: QPoint) -> None:
        menu = self._new_menu()
        menu.addAction("Join with").setEnabled(False)
        self._list_partners(menu)
        menu.popup(at)
        menu.setActiveAction(menu.actions()[min(1, len(menu.actions()) - 1)])

    def _new_menu(self) -> QMenu:
        menu = QMenu(self._owner)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.setToolTipsVisible(True)
        return menu

    def _list_partners(self, menu: QMenu) -> None:
        """List the other tracks. Those that share the fewest frames with this one come first."""
        chosen, rows = self._tracks.chosen, self._tracks.open_clip.rows
        others = [row for row in rows.values() if row is not chosen]
        if chosen:
            others.sort(key=lambda row: int((row.masked & chosen.masked).sum()))
        for row in others:
            text = literal(f"Track {track_title(self._session, row)}")
            join = partial(self._editing.join, row.track)
            menu.addAction(icon("circle", track_colour(row.track)), text, join)
        menu.setEnabled(bool(others))

    def _list_classes(self, menu: QMenu) -> None:
        chosen, classes = self._tracks.chosen, self._session.classes.all
        for item in classes:
            action = menu.addAction(literal(item.name), partial(self._editing.give_class, item.id))
            action.setCheckable(True)
            action.setChecked(chosen is not None and classes.get(chosen.class_id) == item)
