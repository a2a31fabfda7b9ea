"""Each photo's tally, with the sums and sets that a list of many thousands needs at once."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from divseg_engine.dataset.labels.classes import Classes
from divseg_engine.dataset.storage.label_file import LabelTally


class Tallies:
    """All is kept up to date, so that no gesture and no filter reads every tally again."""

    def __init__(self, by_name: Mapping[str, LabelTally] | None = None) -> None:
        self.by_name: dict[str, LabelTally] = {}
        self.done: set[str] = set()
        self.unfinished: set[str] = set()
        # Both are by (the class id that the files hold, is a draft).
        self._counts: Counter[tuple[int, bool]] = Counter()
        self._holders: defaultdict[tuple[int, bool], set[str]] = defaultdict(set)
        for name, tally in (by_name or {}).items():
            self.put(name, tally)

    def put(self, name: str, tally: LabelTally) -> None:
        if old := self.by_name.get(name):
            self._counts.subtract(old.counts)
            for key in old.counts:
                self._holders[key].discard(name)
        self.by_name[name] = tally
        self._counts.update(tally.counts)
        for key in tally.counts:
            self._holders[key].add(name)
        for names, holds in ((self.done, tally.done), (self.unfinished, tally.unfinished)):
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
        found: set[str] = set()
        for (stored_id, is_draft), names in self._holders.items():
            item = classes.get(stored_id)
            if item and draft in (None, is_draft) and class_id in (None, item.id):
                found |= names
        return found
