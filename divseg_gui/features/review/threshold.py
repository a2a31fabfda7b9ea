"""The review's score threshold: which drafts are shown, and deciding all on one side of it."""

from collections import Counter
from collections.abc import Collection
from functools import partial
from itertools import compress

from PySide6.QtCore import QObject, Signal

from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.storage.summary import score_percent
from divseg_gui.document.session import Session


class ScoreThreshold(QObject):
    """Hides the drafts below a score from the canvas and the queue. No draft is changed by that.

    It counts and decides the drafts of the listed photos, within the list's filter by class, and
    never those of a hidden class. A draft without a score is always shown, and never decided here.
    """

    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._overview = session, session.overview
        self.percent = 0
        # How many drafts have each score, in the listed photos and in the others. They are counted
        # when they are needed.
        self._totals: Counter[int] | None = None
        self._unlisted: Counter[int] | None = None
        session.folder.changed.connect(lambda: self.set(0))
        session.overview.summary_changed.connect(self._on_summary_changed)
        overview = session.overview
        for signal in (overview.listed, overview.scanned, session.folder.classes_changed):
            signal.connect(self._forget_counts)

    @property
    def above(self) -> int:
        """The number of drafts whose score is at least the threshold."""
        return sum(count for score, count in self._counts().items() if score >= self.percent)

    @property
    def below(self) -> int:
        return self._counts().total() - self.above

    @property
    def lowest(self) -> int:
        """The lowest score of a draft, in percent."""
        return min(self._counts(), default=0)

    def set(self, percent: int) -> None:
        self.percent = percent
        selection, document = self._session.selection, self._session.photo.document
        hidden = {item.id for item in document.objects if self.hides(item)} if document else ()
        selection.select(each for each in selection.ids if each not in hidden)
        self.changed.emit()

    def hides(self, item: LabelObject) -> bool:
        return item.draft and item.score is not None and score_percent(item.score) < self.percent

    def shown_in(self, name: str) -> int:
        """Return how many drafts of a photo the review shows."""
        summary = self._overview.summaries.get(name)
        counts = summary.counts.items() if summary else ()
        drafts = sum(n for (key, is_draft), n in counts if is_draft and self._is_reviewed(key))
        return drafts - sum(score < self.percent for score in self._scores(name))

    def decide(self, *, accept: bool) -> int:
        """Accept the drafts above the threshold, or reject those below, as one step for Undo."""
        overview, count = self._overview, self.above if accept else self.below
        scores = range(self.percent, 101) if accept else range(self.percent)
        class_ids = set(filter(self._is_reviewed, overview.classes.entries))
        change = partial(_decided, scores, class_ids, accept)
        extreme, by_class = max if accept else min, overview.summary_index.draft_scores
        names = set[str]()
        for class_id in self._reviewed_classes():
            # There may be many thousands of photos, so this has no loop over them in Python.
            extremes = map(extreme, by_class[class_id].values())
            names.update(compress(by_class[class_id], map(scores.__contains__, extremes)))
        names -= overview.with_problems
        listed = filter(names.__contains__, overview.shown)
        self._session.batch_edits.do(dict.fromkeys(listed, change))
        return count

    def _is_reviewed(self, class_id: int) -> bool:
        found = self._overview.classes.get(class_id)
        return bool(found and not found.hidden and self._overview.only_class_id in (None, found.id))

    def _scores(self, name: str) -> list[int]:
        overview, summary = self._overview, self._overview.summaries.get(name)
        if summary is None or overview.problem(name):
            return []
        groups = summary.draft_scores.items()
        return [x for class_id, scores in groups if self._is_reviewed(class_id) for x in scores]

    def _reviewed_classes(self) -> list[int]:
        return list(filter(self._is_reviewed, self._overview.summary_index.draft_scores))

    def _counts(self) -> Counter[int]:
        """Return how many drafts have each score: in the listed photos that can be edited."""
        if self._totals is None:
            overview, classes = self._overview, self._reviewed_classes()

            def counts_in(names: set[str]) -> Counter[int]:
                return sum((index.score_counts_in(names, x) for x in classes), Counter())

            index = overview.summary_index
            if self._unlisted is None:
                self._unlisted = counts_in(overview.unlisted)
            unusable = {x for x in overview.with_problems if overview.row(x) is not None}
            in_all = sum((index.score_counts[x] for x in classes), Counter())
            self._totals = in_all - self._unlisted - counts_in(unusable)
        return self._totals

    def _on_summary_changed(self, name: str) -> None:
        self._totals = None
        if self._overview.row(name) is None:
            self._unlisted = None

    def _forget_counts(self) -> None:
        self._totals = self._unlisted = None


def _decided(
    scores: range, class_ids: Collection[int], accept: bool, labels: PhotoLabels
) -> PhotoLabels:
    """Decide the drafts with these scores and classes, except any that a person is refining."""
    ids = {
        item.id
        for item in labels.drafts
        if item.score is not None and score_percent(item.score) in scores
        if item.class_id in class_ids and not labels.is_reopened(item.id)
    }
    return labels.accepting(ids) if accept else labels.rejecting(ids)
