"""Each photo's summary, with the sums and sets that a list of many thousands needs at once."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.storage.label_file import LabelSummary

_SUGGEST = "suggest"  # its stamp


class SummaryIndex:
    """All is kept up to date, so that no gesture and no filter reads every summary again."""

    def __init__(self, by_name: Mapping[str, LabelSummary] | None = None) -> None:
        self.by_name: dict[str, LabelSummary] = {}
        self.done: set[str] = set()
        self.unfinished: set[str] = set()
        # Those that Suggest has looked at, and that are not done.
        self.suggested: set[str] = set()
        # Both are by (the class id that the files hold, is a draft).
        self._counts: Counter[tuple[int, bool]] = Counter()
        # The photos, each with the highest review priority of its drafts of that class.
        self._holders: defaultdict[tuple[int, bool], dict[str, float]] = defaultdict(dict)
        for name, summary in (by_name or {}).items():
            self.put(name, summary)

    def put(self, name: str, summary: LabelSummary) -> None:
        if old := self.by_name.get(name):
            self._counts.subtract(old.counts)
            for key in old.counts:
                del self._holders[key][name]
        self.by_name[name] = summary
        self._counts.update(summary.counts)
        for key in summary.counts:
            self._holders[key][name] = summary.review_priorities.get(key[0], 0)
        for names, holds in (
            (self.done, summary.done),
            (self.unfinished, summary.unfinished),
            (self.suggested, _SUGGEST in summary.job_notes and not summary.done),
        ):
            (names.add if holds else names.discard)(name)

    def by_class(self, classes: Classes, *, draft: bool | None) -> Counter[int]:
        """How many drafts or accepted objects each class has. None stands for both."""
        counts: Counter[int] = Counter()
        for (class_id, is_draft), number in self._counts.items():
            if number and draft in (None, is_draft) and (item := classes.get(class_id)):
                counts[item.id] += number
        return counts

    def holding(
        self, classes: Classes, class_id: int | None = None, *, draft: bool | None = None
    ) -> set[str]:
        """The photos with such an object. None stands for any."""
        return set().union(*self._groups(classes, class_id, draft))

    def review_priorities(self, classes: Classes, class_id: int | None = None) -> dict[str, float]:
        """The photos with such a draft, each with its highest review priority."""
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
