"""The review's score threshold: which drafts are shown, and deciding all on one side of it."""

from collections import Counter
from collections.abc import Collection
from functools import partial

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
        # The scores of each listed photo's drafts, and how many drafts have each score. They are
        # counted when they are first needed, and then follow each photo's changes.
        self._by_photo: dict[str, list[int]] | None = None
        self._totals: Counter[int] = Counter()
        session.folder.changed.connect(lambda: self.set(0))
        session.overview.summary_changed.connect(self._count_photo)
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
        return min(+self._counts(), default=0)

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
        names = [name for name in overview.shown if any(x in scores for x in self._scores(name))]
        self._session.batch_edits.do(dict.fromkeys(names, change))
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

    def _counts(self) -> Counter[int]:
        if self._by_photo is None:
            self._by_photo, self._totals = {}, Counter()
            for name in self._overview.summary_index.holding(self._overview.classes, draft=True):
                self._count_photo(name)
        return self._totals

    def _count_photo(self, name: str) -> None:
        if self._by_photo is not None and self._overview.row(name) is not None:
            self._totals.subtract(self._by_photo.get(name, ()))
            self._by_photo[name] = self._scores(name)
            self._totals.update(self._by_photo[name])

    def _forget_counts(self) -> None:
        self._by_photo = None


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
