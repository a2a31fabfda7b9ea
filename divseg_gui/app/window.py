"""The main window: it puts the parts together, and opens and closes."""

from functools import cached_property, partial
from pathlib import Path

from PySide6.QtCore import QByteArray, QEvent, QSize, Qt, QTimer
from PySide6.QtGui import (
    QCloseEvent,
    QDragEnterEvent,
    QDragMoveEvent,
    QDropEvent,
    QFocusEvent,
    QGuiApplication,
    QKeyEvent,
    QPaintEvent,
    QResizeEvent,
    QShowEvent,
)
from PySide6.QtWidgets import QMainWindow, QStackedWidget

from divseg_engine.core.regions import Region
from divseg_gui.app.character_keys import CharacterKeys
from divseg_gui.app.error_handler import ErrorHandler
from divseg_gui.app.features import Features
from divseg_gui.app.help import connect_help
from divseg_gui.app.menus import Menus
from divseg_gui.app.panels import Panels
from divseg_gui.app.side_panels import SidePanels
from divseg_gui.app.status_line import StatusLine
from divseg_gui.app.toolbar import Toolbar
from divseg_gui.app.warning_popup import WarningPopup
from divseg_gui.canvas.canvas import Canvas
from divseg_gui.core.settings import Settings
from divseg_gui.document.session import Session
from divseg_gui.features.check.widgets.dialogs import connect_check_dialogs
from divseg_gui.features.editing.commands import EditingCommands
from divseg_gui.features.editing.shape_commands import ShapeCommands
from divseg_gui.features.editing.tools import Tools
from divseg_gui.features.editing.view_commands import ViewCommands
from divseg_gui.features.editing.widgets.canvas_controls import CanvasControls
from divseg_gui.features.editing.widgets.scene_builder import SceneBuilder
from divseg_gui.features.models.download import ModelDownload
from divseg_gui.features.models.widgets.dialogs import connect_asking_for_models
from divseg_gui.features.models.widgets.download_offer import DownloadOfferBar
from divseg_gui.features.objects.commands import ObjectCommands
from divseg_gui.features.photos.commands import connect_browsing
from divseg_gui.features.photos.opening import OpenCommands, can_open
from divseg_gui.features.photos.widgets.dialogs import connect_asking_for_photos
from divseg_gui.features.photos.widgets.start_screen import StartScreen
from divseg_gui.features.regions.widgets.dialogs import ask_about_gaps
from divseg_gui.features.regions.widgets.overlays import RegionOverlays
from divseg_gui.features.review.commands import ReviewCommands
from divseg_gui.features.review.widgets.dialogs import connect_review_dialogs
from divseg_gui.features.segment.commands import connect_picking
from divseg_gui.features.segment.probability import ProbabilityLoader
from divseg_gui.features.segment.widgets.dialogs import connect_asking_for_probabilities
from divseg_gui.features.segment.widgets.gallery import Gallery
from divseg_gui.features.suggest.commands import SuggestCommands
from divseg_gui.features.suggest.photo_chooser import PhotoChooser
from divseg_gui.features.suggest.widgets.dialogs import connect_suggest_dialogs
from divseg_gui.features.transfer.single_mask import SingleMaskCommands
from divseg_gui.features.transfer.widgets.dialogs import TransferDialogs
from divseg_gui.features.video.widgets.timeline import Timeline
from divseg_gui.features.video.widgets.video_opening import VideoOpening
from divseg_gui.widgets.controls import column, framed, refuse_drops_inside
from divseg_gui.widgets.file_dialogs import ask_where_to_save_png
from divseg_gui.widgets.theme import apply_theme, prepare_theme

_FIRST_SIZE = QSize(1440, 900)
_FIRST_SCREEN_SHARE = 0.92
_MENU_ICONS_MS = 100  # after the first frame, which is sooner than anyone opens a menu


class Window(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        self._is_close_pending = self._has_painted = False
        self.settings = Settings(self)
        self._restore_geometry()
        self.canvas = Canvas()
        self.session = session = Session(self.settings, self)
        self.features = features = Features(session)
        prepare_theme(self.settings.values.theme)
        self.menus = Menus(session, self)
        self._keys = CharacterKeys(session.actions)
        self._connect_commands()
        self._connect_dialogs()
        self.toolbar = Toolbar(session, features, self.tools)
        self.panels = Panels(session, features, self)
        self.gallery = Gallery(session, features.proposer, features.picker, self.download)
        VideoOpening(session, features.tracks, self)
        self.timeline = Timeline(session, features.proposer, features.tracks, self.canvas)
        self._connect_canvas()
        self._lay_out()
        self.settings.watch(self._apply_theme, "theme")
        QGuiApplication.styleHints().colorSchemeChanged.connect(self._apply_theme)
        self.setAcceptDrops(True)
        refuse_drops_inside(self)
        session.folder.changed.connect(self._show_page)
        session.photo.changed.connect(self._update_title)
        session.queue.changed.connect(self._close_if_due)
        session.queue.steps_skipped.connect(self._stay_open)

    @cached_property
    def start_screen(self) -> StartScreen:
        """The start screen is built when it is first shown, which may be never."""
        screen = StartScreen(self.session)
        self._pages.addWidget(screen)
        return screen

    def _connect_commands(self) -> None:
        session, features = self.session, self.features
        self.opening, self.tools = OpenCommands(session), Tools(session)
        self.download = ModelDownload(session, features.models)
        self.editing = EditingCommands(
            session, features.proposer, features.picker, features.review, features.tracks
        )
        self.shapes = ShapeCommands(session, features.proposer)
        ViewCommands(session)
        connect_browsing(session)
        ObjectCommands(session)
        self.suggesting = SuggestCommands(
            session, features.review, features.suggester, features.finder
        )
        PhotoChooser(session, features.models)
        self.opening.network_given.connect(features.suggester.use_network)
        self.review_commands = ReviewCommands(session, features.review, features.sheet)
        connect_picking(session, features.proposer, features.picker)
        session.actions.on("quit", self.close)

    def _connect_dialogs(self) -> None:
        session, features = self.session, self.features
        self.error_handler = ErrorHandler(session, self)
        self.import_offer = TransferDialogs(session, features.models, self).offer_bar
        connect_asking_for_photos(session, self)
        connect_asking_for_probabilities(
            session, self, ProbabilityLoader(session, features.proposer)
        )
        connect_asking_for_models(session, self, self.download)
        SingleMaskCommands(session).path_needed.connect(partial(ask_where_to_save_png, self))
        sheet, opener = features.sheet, features.entry_opener
        connect_review_dialogs(session, opener, sheet, self, self.review_commands)
        connect_check_dialogs(
            session, features.models, features.checker, features.refiner, sheet, opener, self
        )
        connect_suggest_dialogs(session, features.suggester, self.suggesting, self)
        self.review_commands.confirm_done = partial(ask_about_gaps, session, self)
        connect_help(session, self)

    def _connect_canvas(self) -> None:
        session, features = self.session, self.features
        self.scene_builder = SceneBuilder(
            session,
            features.models,
            features.picker,
            features.previewer,
            features.splitter,
            features.review.threshold,
            self.canvas,
            RegionOverlays(session, features.painter, features.gaps, self.canvas.pointer).of,
        )
        controls = CanvasControls(
            session,
            features.models,
            features.training,
            features.picker,
            features.previewer,
            self.canvas,
            self.editing,
            self.shapes,
            features.splitter,
            self.tools,
        )
        controls.menu_requested.connect(
            lambda at: self.panels.object_panel.menu.open(self.canvas, at)
        )
        features.adjuster.previewed.connect(self.canvas.show_pixels)
        self.gallery.card_row.previewed.connect(self.scene_builder.preview)
        features.review.revealed.connect(self._reveal)

    def _lay_out(self) -> None:
        session = self.session
        self.offer = DownloadOfferBar(self.download, self)
        bars = self.offer, self.import_offer, self.panels.banner
        parts = *bars, self.canvas, self.timeline, self.gallery
        middle = column(*parts, spacing=0)
        middle.setStretchFactor(self.canvas, 1)
        self.side_panels = SidePanels(
            session, self.panels.photos, framed(middle), self.panels.objects
        )
        workspace = column(self.toolbar, self.side_panels, spacing=0)
        workspace.setStretchFactor(self.side_panels, 1)
        self._workspace = framed(workspace)
        self._pages = QStackedWidget()
        self._pages.addWidget(self._workspace)
        self.status = StatusLine(
            session, self.features, self.canvas, self.download, self.panels.save_state
        )
        whole = column(self._pages, self.status, spacing=0)
        whole.setStretchFactor(self._pages, 1)
        self.setCentralWidget(framed(whole))
        self.gallery.fit_window_height(self.height())
        self.timeline.fit_window_height(self.height())
        self.warning_popup = WarningPopup(self, self.canvas)
        session.opener.open_begun.connect(self.warning_popup.hide)
        session.messages.warned.connect(self.warning_popup.show_text)

    def _restore_geometry(self) -> None:
        stored = QByteArray.fromBase64(self.settings.values.geometry.encode())
        if not self.restoreGeometry(stored):
            self.resize(_FIRST_SIZE.boundedTo(self.screen().availableSize() * _FIRST_SCREEN_SHARE))

    def _apply_theme(self) -> None:
        apply_theme(self.session.settings.values.theme)

    def _show_page(self) -> None:
        is_open = self.session.folder.project is not None
        self._pages.setCurrentWidget(self._workspace if is_open else self.start_screen)
        self._focus_page()
        self._update_title()

    def _update_title(self) -> None:
        project, document = self.session.folder.project, self.session.photo.document
        parts = (document and Path(document.name).name, project and project.folder.name, "divseg")
        # Qt would take "[*]" in a name for its own placeholder.
        self.setWindowTitle(" – ".join(part for part in parts if part).replace("[*]", "[*][*]"))

    def _reveal(self, box: Region | None) -> None:
        if box is None:
            self.canvas.fit()
        else:
            self.canvas.reveal(box)

    def _focus_page(self) -> None:
        (self.canvas if self.session.folder.project else self.start_screen).setFocus()

    def _close_if_due(self) -> None:
        if self._is_close_pending and not self.session.queue.has_backlog:
            QTimer.singleShot(0, self, lambda: self._is_close_pending and self.close())

    def _stay_open(self) -> None:
        """Cancel a pending close, so that the user can read which commands were skipped."""
        self._is_close_pending = False

    def focusInEvent(self, event: QFocusEvent) -> None:
        # A focus proxy would make Tab skip every widget before the canvas.
        self._focus_page()

    def showEvent(self, event: QShowEvent) -> None:
        if not self._has_painted:
            self._show_page()

    def paintEvent(self, event: QPaintEvent) -> None:
        if not self._has_painted:
            self._has_painted = True
            QTimer.singleShot(_MENU_ICONS_MS, self, self.menus.draw_icons)
            QTimer.singleShot(0, self, self.features.models.begin_warming)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.gallery.fit_window_height(self.height())
        self.timeline.fit_window_height(self.height())
        self.warning_popup.place()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        _accept_as_copy(event)

    def dragMoveEvent(self, event: QDragMoveEvent) -> None:
        _accept_as_copy(event)

    def dropEvent(self, event: QDropEvent) -> None:
        if _accept_as_copy(event):
            self.opening.open_data(event.mimeData())

    def event(self, event: QEvent) -> bool:
        is_override = event.type() == QEvent.Type.ShortcutOverride
        if is_override and isinstance(event, QKeyEvent) and self._keys.claims(event):
            event.accept()
            return True
        return super().event(event)

    def closeEvent(self, event: QCloseEvent) -> None:
        self.canvas.pointer.finish()
        # A second request closes at once, so that a slow solve cannot hold the window open.
        self._is_close_pending = self.session.queue.has_backlog and not self._is_close_pending
        if self._is_close_pending:
            self.session.messages.informed.emit("Closing as soon as your last steps are done.")
            event.ignore()
            return
        self.session.queue.stop_waiting()
        if not self.panels.may_close():
            event.ignore()
            return
        geometry = bytes(self.saveGeometry().toBase64().data()).decode()
        self.session.settings.update(geometry=geometry)
        self.session.settings.write()


def _accept_as_copy(event: QDropEvent) -> bool:
    """Accept a drop as a copy or a link. After a move, a file manager would delete the photo."""
    harmless = (Qt.DropAction.CopyAction, Qt.DropAction.LinkAction)
    allowed = [action for action in harmless if action & event.possibleActions()]
    event.setAccepted(bool(allowed) and can_open(event.mimeData()))
    if event.isAccepted():
        event.setDropAction(allowed[0])
    return event.isAccepted()
