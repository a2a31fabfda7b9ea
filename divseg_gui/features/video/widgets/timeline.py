"""The timeline with its controls. It shows only where the photos are the frames of a clip."""

from PySide6.QtCore import QPoint, Qt
from PySide6.QtWidgets import QFrame

from divseg_engine.imaging.clips import format_time
from divseg_gui.canvas.canvas_view import CanvasView
from divseg_gui.document.session import Session
from divseg_gui.features.segment.proposer import Proposer
from divseg_gui.features.video.commands import ClipCommands
from divseg_gui.features.video.edit_commands import TrackEditing
from divseg_gui.features.video.tracks import Tracks
from divseg_gui.features.video.widgets.frame_symbols import Legend
from divseg_gui.features.video.widgets.playback_view import PlaybackStopper, PlaybackView, SpaceTap
from divseg_gui.features.video.widgets.track_menu import TrackMenu
from divseg_gui.features.video.widgets.track_rows import TrackRows
from divseg_gui.widgets.controls import STRETCH, button, column, described, label, row, tool_button
from divseg_gui.widgets.shrinking_bar import ShrinkingBar, hides
from divseg_gui.widgets.theme import set_icon

# One row is shown per this many logical pixels of the window's height, within these limits.
_HEIGHT_PER_ROW, _MIN_ROWS, _MAX_ROWS = 180, 2, 8
_WIDE_DIGITS = str.maketrans("123456789", "0" * 9)


class Timeline(QFrame):
    def __init__(
        self, session: Session, proposer: Proposer, tracks: Tracks, canvas: CanvasView
    ) -> None:
        super().__init__()
        self.setObjectName("gallery")  # The style sheet draws the same line above both.
        self.hide()
        self._session, self._tracks, actions = session, tracks, session.actions
        self.rows = TrackRows(session, tracks)
        self.playback_view = PlaybackView(session, tracks, canvas)
        editing = TrackEditing(session, tracks)
        self._menu = TrackMenu(session, tracks, editing, self)
        commands = ClipCommands(session, proposer, tracks)
        commands.confirmation_needed.connect(self._menu.ask)
        commands.part_or_whole_needed.connect(self._menu.ask_part_or_whole)
        PlaybackStopper(session, tracks, self)
        SpaceTap(session, tracks, canvas)
        self.play = tool_button(actions["play"])
        self.uncertain = tool_button(actions["doubtful_frame"], text=True)
        self.track = tool_button(actions["track"], text=True)
        self.accept = tool_button(actions["accept_stretch"], text=True)
        tip = "Split, join, end or delete the chosen track"
        self.more = button("", tip, self._show_edits, "row", "dots-horizontal")
        self.more.setText("")
        self.more.setAccessibleName("Edit the track")
        self.time = described(label(), "Time", "The frame's time in the video")
        self.count = described(label(role="muted"), "Frame", "The frame's number in the clip")
        self.setLayout(column(self._controls(), self.rows, spacing=0, margins=(8, 3, 8, 4)))
        self.rows.menu_wanted.connect(self._menu.show_edits)
        editing.partner_needed.connect(lambda: self._menu.show_partners(self._under_more()))
        session.changed.connect(self._follow)
        self._tracks.player.changed.connect(self._follow_playhead)

    def fit_window_height(self, window_height: int) -> None:
        self.rows.limit_rows(min(max(window_height // _HEIGHT_PER_ROW, _MIN_ROWS), _MAX_ROWS))

    def _controls(self) -> ShrinkingBar:
        def icons_only(saves: bool) -> None:
            style = Qt.ToolButtonStyle
            for each in (self.uncertain, self.accept):
                each.setToolButtonStyle(
                    style.ToolButtonIconOnly if saves else style.ToolButtonTextBesideIcon
                )

        self._legend, self._bar = Legend(), ShrinkingBar()
        where = self.play, self.time, 4, self.count
        commands = self.track, self.uncertain, self.accept, self.more
        layout = row(*where, STRETCH, self._legend, STRETCH, *commands, spacing=2)
        self._bar.fill(layout, [hides(self._legend), icons_only, hides(self.count)])
        return self._bar

    def _under_more(self) -> QPoint:
        return self.more.mapToGlobal(self.more.rect().bottomLeft())

    def _show_edits(self) -> None:
        self._tracks.player.stop()
        self._menu.show_edits(self._under_more())

    def _follow(self) -> None:
        tracks, actions = self._tracks, self._session.actions
        is_playing, is_tracking = tracks.player.playing, tracks.tracking.request is not None
        play = ("pause", "&Pause") if is_playing else ("play", "&Play")
        track = ("stop", "Stop &tracking") if is_tracking else ("motion-outline", "&Track")
        for name, (glyph, text) in (("play", play), ("track", track)):
            if actions[name].text() != text:
                actions[name].setText(text)
                actions[name].setIconText(" Stop" if glyph == "stop" else f" {text[1:]}")
                set_icon(actions[name], glyph)
        self.setVisible(tracks.is_clip)
        if tracks.is_clip:
            self.more.setEnabled(tracks.chosen is not None)
            self._follow_playhead()

    def _follow_playhead(self) -> None:
        table, playhead = self._tracks.open_clip.table, self._tracks.player.playhead
        if table and playhead is not None:
            clip, metrics = table.clip, self.fontMetrics()
            noun = "Plane" if clip.stack else "Frame"
            self.time.setText(format_time(clip.times[playhead]) if clip.from_video else noun)
            self.count.setText(f"{playhead + 1:,} / {len(clip.names):,}")
            # Reserve the greatest width, so that nothing beside them moves during playback.
            for each, longest in (
                (self.time, format_time(clip.times[-1]) if clip.from_video else ""),
                (self.count, f"{len(clip.names):,} / {len(clip.names):,}"),
            ):
                each.setMinimumWidth(metrics.horizontalAdvance(longest.translate(_WIDE_DIGITS)))
