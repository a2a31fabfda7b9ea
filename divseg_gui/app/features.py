"""Builds the state of every feature, and hands each the lower features that it needs."""

from divseg_gui.document.session import Session
from divseg_gui.features.check.checker import Checker
from divseg_gui.features.check.refiner import Refiner
from divseg_gui.features.editing.splitter import Splitter
from divseg_gui.features.models.models import Models
from divseg_gui.features.models.training import BackgroundTraining
from divseg_gui.features.photos.adjuster import Adjuster
from divseg_gui.features.regions.gap_commands import GapCommands
from divseg_gui.features.regions.painter import RegionPainter
from divseg_gui.features.review.review import Review
from divseg_gui.features.review.sheet import ContactSheet
from divseg_gui.features.review.sheet_opener import EntryOpener
from divseg_gui.features.segment.picker import Picker
from divseg_gui.features.segment.previewer import Previewer
from divseg_gui.features.segment.proposer import Proposer
from divseg_gui.features.suggest.finder import Finder
from divseg_gui.features.suggest.suggester import Suggester
from divseg_gui.features.video.tracks import Tracks


class Features:
    """The state objects of all features.

    Only `app` sees this object, so a feature's constructor lists everything that it depends on.
    """

    def __init__(self, session: Session) -> None:
        self.adjuster = Adjuster(session)
        self.models = Models(session)
        self.training = BackgroundTraining(session, self.models)
        self.proposer = Proposer(session, self.models, self.training)
        self.picker = Picker(session, self.proposer)
        self.previewer = Previewer(session, self.models, self.proposer)
        self.splitter = Splitter(session, self.models)
        self.painter = RegionPainter(session, self.models, self.proposer, self.picker)
        self.gaps = GapCommands(session)
        self.review = Review(session)
        self.sheet = ContactSheet(session)
        self.entry_opener = EntryOpener(session, self.review)
        self.checker = Checker(session, self.models, self.training, self.sheet)
        self.refiner = Refiner(session, self.models)
        self.tracks = Tracks(session, self.models)
        self.suggester = Suggester(session, self.models, self.training)
        self.finder = Finder(session, self.models, self.training)
        # These signals cause `session.changed`. They are connected last, so that all state is
        # updated before any widget.
        for signal in (
            session.folder.changed,
            session.navigator.changed,
            session.selection.changed,
            session.folder.classes_changed,
            session.overview.changed,
            session.settings.changed,
            session.history.changed,
            self.adjuster.changed,
            self.models.changed,
            self.picker.changed,
            self.splitter.changed,
            self.review.changed,
            self.review.threshold.changed,
            self.painter.changed,
            self.suggester.changed,
            self.finder.changed,
            self.tracks.changed,
            self.checker.changed,
            self.refiner.changed,
        ):
            signal.connect(session.workers.change_batch.note)
