"""The view that covers the canvas during playback, and the keys that start and stop playback."""

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtGui import QKeyEvent, QKeySequence, QMouseEvent
from PySide6.QtWidgets import QApplication, QWidget

from divseg_gui.canvas.canvas_view import CanvasView
from divseg_gui.canvas.object_overlays import object_overlays
from divseg_gui.canvas.scene import CanvasScene
from divseg_gui.document.session import Session
from divseg_gui.features.video.player import FramePreview
from divseg_gui.features.video.tracks import Tracks

# These change only how the masks look, so the clip plays on.
_DISPLAY_COMMANDS = ("hide_masks", "outline_only", "fainter_masks", "stronger_masks")
# These do not depend on the frame in view, so they stop playback and also run.
_CLIP_COMMANDS = {"track", "doubtful_frame", "first_frame", "last_frame", "close_project", "quit"}
_CLIP_COMMANDS |= {"open_photo", "open_folder", "open_video", "export_dataset", "import_labels"}
_MODIFIERS = (Qt.Key.Key_Shift, Qt.Key.Key_Control, Qt.Key.Key_Alt, Qt.Key.Key_Meta)
_KEY_EVENTS = (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress)
_TAP_MS = 350


class PlaybackView(CanvasView):
    def __init__(self, session: Session, tracks: Tracks, canvas: CanvasView) -> None:
        super().__init__()
        self.setParent(canvas)
        self.setAccessibleName("The clip as it plays")
        self.setCursor(Qt.CursorShape.ArrowCursor)
        self.hide()
        self._session, self._canvas, self._player = session, canvas, tracks.player
        self._tracks = tracks
        self._preview: FramePreview | None = None
        self.keeps_view = True
        self._player.changed.connect(self._follow)
        tracks.changed.connect(self._follow_clip)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        """Keep the click from the canvas below, which still shows another frame."""

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        """Keep the double click from the canvas too."""

    def _follow_clip(self) -> None:
        self._canvas.keeps_view = self._tracks.is_clip

    def _follow(self) -> None:
        preview, canvas = self._player.preview, self._canvas
        if preview is self._preview:
            return
        self._preview = preview
        self.setGeometry(canvas.rect())
        self.setVisible(preview is not None)
        self.show_photo(preview.pyramid if preview else None)
        if preview is None:
            return
        if preview.pyramid.box == canvas.pointer.photo:
            self.copy_view(canvas.view, canvas.fitted)
        if not self._session.actions["hide_masks"].isChecked():
            classes, values = self._session.classes.all, self._session.settings.values
            shown = (item for item in preview.objects if classes.get(item.class_id))
            self.show_scene(CanvasScene(object_overlays(shown, classes, values)))


class PlaybackStopper(QObject):
    """Stops playback on a key or a click, because the open photo is not the frame in view."""

    def __init__(self, session: Session, tracks: Tracks, timeline: QWidget) -> None:
        super().__init__(timeline)
        self._session, self._timeline, self._player = session, timeline, tracks.player
        self._tracks = tracks
        self._is_on = False
        tracks.changed.connect(self._follow)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        kind = event.type()
        if kind == QEvent.Type.MouseButtonPress and isinstance(watched, QWidget):
            if not (self._timeline.isAncestorOf(watched) or watched.isAncestorOf(self._timeline)):
                self._stop()
        elif kind in _KEY_EVENTS and isinstance(event, QKeyEvent):
            return self._consumes(event)
        return False

    def _consumes(self, event: QKeyEvent) -> bool:
        command = self._session.actions.owner_of(QKeySequence(event.keyCombination()))
        if event.key() in _MODIFIERS or command in _DISPLAY_COMMANDS:
            return False
        # Before the tracker's first frame, the open photo is still the one in view.
        if command in _CLIP_COMMANDS or self._player.frame is None:
            self._player.stop()
            return False
        if event.type() == QEvent.Type.KeyPress and not event.isAutoRepeat():
            self._stop()
        event.accept()
        return True

    def _stop(self) -> None:
        """Stop playback. During tracking the person has seen a mistake, so select its draft."""
        tracks, frame = self._tracks, self._player.frame
        if self._player.watching and frame is not None and tracks.chosen:
            tracks.show(frame, tracks.chosen.track)
        else:
            self._player.stop()

    def _follow(self) -> None:
        application = QApplication.instance()
        if application and self._is_on != self._player.moves:
            self._is_on = self._player.moves
            (application.installEventFilter if self._is_on else application.removeEventFilter)(self)


class SpaceTap(QObject):
    """Plays the clip on a short press of Space with no drag. Holding Space pans the canvas."""

    def __init__(self, session: Session, tracks: Tracks, canvas: QWidget) -> None:
        super().__init__(canvas)
        self._session, self._canvas = session, canvas
        self._tracks = tracks
        # The event's own timestamp, because a busy machine may deliver the release late.
        self._pressed_at: int | None = None
        self._is_on = False
        tracks.changed.connect(self._follow)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        kind = event.type()
        if kind in (QEvent.Type.MouseButtonPress, QEvent.Type.TabletPress):
            self._pressed_at = None
        elif isinstance(event, QKeyEvent) and event.key() == Qt.Key.Key_Space:
            if event.isAutoRepeat():
                pass
            elif kind == QEvent.Type.KeyPress:
                is_free = QApplication.mouseButtons() == Qt.MouseButton.NoButton
                self._pressed_at = event.timestamp() if is_free else None
            elif kind == QEvent.Type.KeyRelease and self._pressed_at is not None:
                is_tap, self._pressed_at = event.timestamp() - self._pressed_at < _TAP_MS, None
                if is_tap:
                    self._session.actions["play"].trigger()
        return False

    def _follow(self) -> None:
        if self._is_on != self._tracks.is_clip:
            self._is_on = not self._is_on
            canvas = self._canvas
            (canvas.installEventFilter if self._is_on else canvas.removeEventFilter)(self)
