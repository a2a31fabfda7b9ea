"""The list of the open photo's objects."""

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QFrame

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.locking import is_locked
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.tracks.colours import object_colour
from divseg_gui.document.session import Session
from divseg_gui.document.thumbnails import object_picture
from divseg_gui.features.objects.widgets.object_menu import ObjectMenu
from divseg_gui.features.review.draft_text import origin, score_text, source_text
from divseg_gui.features.review.review import Review
from divseg_gui.features.review.widgets.draft_box import DraftBox
from divseg_gui.widgets.controls import STRETCH, column, label, row, tool_button
from divseg_gui.widgets.row_list import Row, RowList
from divseg_gui.widgets.search_field import PANEL_MARGINS

_PICTURE = QSize(36, 36)
_VOID_NOTE = "The grey area is void: it counts as neither object nor background."


class ObjectPanel(QFrame):
    def __init__(self, session: Session, review: Review) -> None:
        super().__init__()
        self._session = session
        self._review, self.menu = review, ObjectMenu(session, review)
        self._objects: tuple[LabelObject, ...] = ()
        self._pictures: dict[Mask, QImage] = {}
        tip = "This photo's objects. Double-click one to edit it"
        self.list = RowList("Objects", tip, _PICTURE, self._describe)
        self.list.placeholder = "The objects that you accept are listed here."
        self.list.setSelectionMode(RowList.SelectionMode.ExtendedSelection)
        self._count = label("", "muted")
        self.void_note = label(_VOID_NOTE, "muted", wrap=True)
        self.void_note.setContentsMargins(6, 0, 6, 0)
        actions = session.actions
        self.drafts = DraftBox(session, review)
        names = "find_more", "refine_object", "reclassify", "merge_objects"
        edits = (tool_button(actions[name]) for name in names)
        self.setLayout(
            column(
                row(label("Objects", "heading"), STRETCH, self._count, margins=(6, 4, 6, 0)),
                self.list,
                self.void_note,
                self.drafts,
                row(*edits, STRETCH, tool_button(actions["delete_object"]), spacing=0),
                spacing=6,
                margins=PANEL_MARGINS,
            )
        )
        self._connect()

    def _connect(self) -> None:
        session = self._session
        self.list.fill_menu = self.menu.fill
        self.list.keys = {Qt.Key.Key_Space: self._session.actions["hide_object"].trigger}
        self.list.chosen.connect(self._choose)
        self.list.opened.connect(self._refine)
        self.list.badge_clicked.connect(self._toggle_hidden)
        session.photo.changed.connect(self._pictures.clear)
        session.photo.pixels_changed.connect(self._pictures.clear)
        session.photo.pixels_changed.connect(self._refresh)
        for signal in (
            session.photo.labels_changed,
            session.selection.changed,
            self._review.threshold.changed,
        ):
            signal.connect(self._refresh)
        session.settings.watch(self._refresh, "colour_objects")

    def _refresh(self) -> None:
        document = self._session.photo.document
        self._objects = document.objects if document else ()
        self.void_note.setVisible(document is not None and document.labels.void is not None)
        places = {item.id: number for number, item in enumerate(self._objects)}
        selected = [places[each] for each in self._session.selection.ids if each in places]
        self.list.show_rows(len(self._objects), selected)
        accepted = sum(not item.draft for item in self._objects)
        self._count.setText(f"{accepted:,}" if accepted else "")
        for mask in self._pictures.keys() - {item.mask for item in self._objects}:
            del self._pictures[mask]

    def _choose(self, rows: list[int]) -> None:
        self._session.selection.select([self._objects[number].id for number in rows])
        if draft := self._session.selection.current_draft:
            self._review.revealed.emit(draft.mask.box)

    def _refine(self, number: int) -> None:
        if self._session.selection.refine(self._objects[number].id):
            self._session.actions["tool_object"].trigger()
            self.window().setFocus()

    def _toggle_hidden(self, number: int) -> None:
        if document := self._session.photo.document:
            document.set_hidden([self._objects[number].id], not self._objects[number].hidden)

    def _describe(self, number: int) -> Row:
        item, session = self._objects[number], self._session
        assert session.photo.document is not None and session.photo.prepared is not None
        # Another window may have deleted the class a moment ago.
        classes = session.classes.all
        label_class = classes.entries[item.class_id]
        if item.mask not in self._pictures:
            self._pictures[item.mask] = object_picture(session.photo.prepared.pyramid, item.mask)
        flags = {
            "being edited": item.id == session.photo.document.unfinished.reopened,
            "crowd": item.crowd,
            "hidden": item.hidden or label_class.hidden,
            "locked": is_locked(item, classes),
        }
        size = f"{item.mask.area:,} px"
        state = ", ".join(word for word, holds in flags.items() if holds)
        detail = f"#{item.id} · {state or size}"
        if item.draft:
            detail = " · ".join(filter(None, ("Draft", state or source_text(item))))
        if item.track:
            detail = " · ".join(
                filter(None, (f"Track {item.track}", state or "draft" * item.draft))
            )
        about = f"{label_class.name}, {size}" + f"\n{origin(item)}" * item.draft
        return Row(
            label_class.name,
            detail,
            self._pictures[item.mask],
            object_colour(item, classes, by_object=session.settings.values.colour_objects),
            note=score_text(item) if item.draft else "",
            badge=("eye-off-outline" if item.hidden else "eye-outline", "muted"),
            dashed=item.draft,
            faded=flags["hidden"] or self._review.threshold.hides(item),
            tip=f"{about}\nDouble-click to edit it. Click the eye to hide it",
        )
