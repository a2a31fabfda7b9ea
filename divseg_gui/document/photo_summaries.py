"""Each photo's summary, with totals and sets that keep a list of thousands of photos fast."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Set
from itertools import chain

from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.storage.label_file import LabelSummary

_SUGGEST = "suggest"  # the name of Suggest's job note


class SummaryIndex:
    """Updates its totals incrementally, so that no edit or filter has to read every summary."""

    def __init__(self, by_name: Mapping[str, LabelSummary] | None = None) -> None:
        self.by_name: dict[str, LabelSummary] = {}
        self.done: set[str] = set()
        # The photos with an unfinished object or a rejected draft.
        self.begun: set[str] = set()
        # The photos that Suggest has processed, and that are not done.
        self.suggested: set[str] = set()
        # Both are keyed by (the class id in the files, whether it is a draft).
        self._counts: Counter[tuple[int, bool]] = Counter()
        # The photos, each with the highest review priority of its drafts of that class.
        self._holders: defaultdict[tuple[int, bool], dict[str, float]] = defaultdict(dict)
        # By the class id in the files: each photo's draft scores, and the count of each score.
        self.draft_scores: defaultdict[int, dict[str, list[int]]] = defaultdict(dict)
        self.score_counts: defaultdict[int, Counter[int]] = defaultdict(Counter)
        for name, summary in (by_name or {}).items():
            self.put(name, summary)

    def put(self, name: str, summary: LabelSummary) -> None:
        if old := self.by_name.get(name):
            self._counts.subtract(old.counts)
            for key in old.counts:
                del self._holders[key][name]
            for class_id in old.draft_scores:
                self.score_counts[class_id].subtract(self.draft_scores[class_id].pop(name))
        for class_id, scores in summary.draft_scores.items():
            self.draft_scores[class_id][name] = scores
            self.score_counts[class_id].update(scores)
        self.by_name[name] = summary
        self._counts.update(summary.counts)
        for key in summary.counts:
            self._holders[key][name] = summary.review_priorities.get(key[0], 0)
        for names, holds in (
            (self.done, summary.done),
            (self.begun, summary.is_begun),
            (self.suggested, _SUGGEST in summary.job_notes and not summary.done),
        ):
            (names.add if holds else names.discard)(name)

    def by_class(self, classes: Classes, *, draft: bool | None) -> Counter[int]:
        """Count each class's drafts or accepted objects. With `draft=None`, count both."""
        counts: Counter[int] = Counter()
        for (class_id, is_draft), number in self._counts.items():
            if number and draft in (None, is_draft) and (item := classes.get(class_id)):
                counts[item.id] += number
        return counts

    def score_counts_in(self, names: Set[str], class_id: int) -> Counter[int]:
        """Return a class's `score_counts` for only these photos."""
        by_name = self.draft_scores[class_id]
        return Counter(chain.from_iterable(map(by_name.__getitem__, by_name.keys() & names)))

    def holding(
        self, classes: Classes, class_id: int | None = None, *, draft: bool | None = None
    ) -> set[str]:
        """Return the photos that have a matching object. None matches any class or state."""
        return set().union(*self._groups(classes, class_id, draft))

    def review_priorities(self, classes: Classes, class_id: int | None = None) -> dict[str, float]:
        """Return each photo that has a draft of the class, with its highest review priority."""
        largest, *others = sorted(self._groups(classes, class_id, True), key=len)[::-1] or [{}]
        found = dict(largest)
        for group in others:
            found.update({name: x for name, x in group.items() if x > found.get(name, -1)})
        return found

    def _groups(
        self, classes: Classes, class_id: int | None, draft: bool | None
    ) -> Iterator[dict[str, float]]:
        wanted = classes.get(class_id)
        for (stored_id, is_draft), names in self._holders.items():
            item = classes.get(stored_id)
            if item and draft in (None, is_draft) and (class_id is None or item == wanted):
                yield names
