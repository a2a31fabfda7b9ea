"""The drafting job: it asks a draft source for each photo's masks, and stores them as drafts."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from divseg_engine.core.files.fingerprint import quick_fingerprint, quick_part
from divseg_engine.core.report import Report, counted
from divseg_engine.core.tasks import CancelToken, check_cancelled
from divseg_engine.imaging.display import Display
from divseg_engine.jobs.labelled_photo import LabelledPhotoTask
from divseg_engine.jobs.photo_job import PhotoJob, make_stamp
from divseg_engine.project.labels.drafts import replaceable_drafts
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.summary import LabelSummary
from divseg_engine.segment.finding import Found

_DONE_NOTE = "Left as they are, because they are done"


class DraftSource(ABC):
    """Turns a photo into scored masks. It is pickled for the workers, so it holds only data.

    A source needs `name`, `stamp` and `drafts`. The other members have defaults.
    """

    # It is stored with each draft. A source replaces only its own untouched drafts.
    name: ClassVar[str]
    # Whether each class is searched on its own, so that two classes may find the same object.
    classes_compete: ClassVar[bool] = False
    # What the report says of the photos that need no new run.
    up_to_date_note: ClassVar[str] = "Left as they are, because they have their results"

    @property
    @abstractmethod
    def stamp(self) -> str:
        """A text that changes whenever the source would give other masks for the same pixels."""

    @abstractmethod
    def drafts(self, task: "DraftTask", cancel: CancelToken | None) -> list[LabelObject]:
        """Return the photo's masks with their classes and scores. Of duplicates, the first stays.

        An `InputError` that is raised here must name a file.
        """

    @property
    def stamp_key(self) -> str:
        """Where a photo keeps the stamp. Runs for different classes do not share one."""
        return ":".join([self.name, *map(str, sorted(self.class_ids or ()))])

    @property
    def class_ids(self) -> Collection[int] | None:
        """The classes whose earlier drafts are replaced, or None for all classes."""
        return None

    @property
    def files(self) -> Mapping[str, Path]:
        """Other files that `drafts` reads. It finds them in `task.files`, on any machine."""
        return {}

    def skips(self, labels: PhotoLabels) -> bool:
        """Return whether a photo with these labels is left as it is."""
        return False


@dataclass(frozen=True)
class DraftTask(LabelledPhotoTask):
    """Its `files` include the source's. Its `labels` lack the drafts that this run replaces."""

    source: DraftSource

    def run(self, cancel: CancelToken | None = None) -> list[LabelObject]:
        return self.source.drafts(self, cancel)


class DraftingJob(PhotoJob[DraftTask, list[LabelObject]]):
    """Drafts the photos that are not done, and resumes where an earlier run stopped.

    Each photo's drafts are stored together with a stamp: a digest of the model, the source's own
    stamp and the photo's display. `plan` leaves out the photos whose stamp still holds.

    `source_for` is called with a photo's name when its turn comes. So a source can depend on the
    photo, or on what a person has accepted since the job began.
    """

    def __init__(
        self,
        project: LabelProject,
        model: str,
        source_for: Callable[[str], DraftSource],
        on_failure: Callable[[str], object] | None = None,
    ) -> None:
        super().__init__(project, model, on_failure)
        self._source_for = source_for
        self.drafts_by_class: Counter[int] = Counter()
        self.photos_with_drafts = 0
        # How many photos the source found nothing in.
        self.empty = 0

    def plan(
        self,
        names: Iterable[str] | None = None,
        *,
        redo: bool = False,
        cancel: CancelToken | None = None,
    ) -> list[str]:
        """Return which of the photos need a run. Those that no run has reached come first."""
        scan = self.project.scan(cancel=cancel)
        unseen: list[str] = []
        stale: list[str] = []
        for name in scan.names if names is None else dict.fromkeys(names):
            check_cancelled(cancel)
            summary, source = scan.summaries.get(name), self._source_for(name)
            if summary and summary.done:
                self.notes[_DONE_NOTE] += 1
            elif summary is None or source.stamp_key not in summary.job_notes:
                unseen.append(name)
            elif redo or not self._is_up_to_date(name, summary, source):
                stale.append(name)
            else:
                self.notes[source.up_to_date_note] += 1
        return unseen + stale

    def task(self, name: str) -> DraftTask | None:
        version, classes = self.project.load_usable(name), self.project.classes
        labels, source = version.labels.under(classes), self._source_for(name)
        if labels.done or source.skips(labels):
            self.notes[_DONE_NOTE if labels.done else source.up_to_date_note] += 1
            return None
        old = replaceable_drafts(labels, source.name, classes, class_ids=source.class_ids)
        photo = self.project.photo(name)
        files = {"photo": photo.path, **source.files}
        labels = labels.without({item.id for item in old})
        return DraftTask(files, photo.display, self.model, labels, source)

    def store(self, name: str, task: DraftTask, result: list[LabelObject]) -> None:
        source = task.source
        labels = self.project.put_drafts(
            name,
            source.name,
            result,
            class_ids=source.class_ids,
            classes_compete=source.classes_compete,
            job_notes={source.stamp_key: self._stamp(source, task.display)},
            fingerprint=task.labels.fingerprint,
        )
        stored = replaceable_drafts(
            labels, source.name, self.project.classes, class_ids=source.class_ids
        )
        self.drafts_by_class.update(item.class_id for item in stored)
        self.photos_with_drafts += bool(stored)
        self.empty += not result

    def report(self) -> Report:
        parts = [f"Looked at {counted(self.finished, 'photo')}"]
        if self.photos_with_drafts:
            drafts = counted(self.drafts_by_class.total(), "draft")
            parts.append(f"and made {drafts} in {counted(self.photos_with_drafts, 'photo')}")
        elif self.finished:
            parts.append("and found nothing to draft")
        report = self._report(", ".join(parts), "photo")
        report.classes = self._class_lines(self.drafts_by_class, "draft")
        return report

    def _is_up_to_date(self, name: str, summary: LabelSummary, source: DraftSource) -> bool:
        photo = self.project.photo(name)
        if summary.job_notes[source.stamp_key] == self._stamp(source, photo.display):
            with suppress(OSError):  # An unreadable photo is reported when its turn comes.
                return quick_fingerprint(photo.path) == quick_part(summary.fingerprint)
        return False

    def _stamp(self, source: DraftSource, display: Display) -> str:
        return make_stamp(repr((self.model, source.stamp, display or None)))


def as_draft(found: Found, class_id: int) -> LabelObject:
    """Return a scored mask as a draft. It gets its id and its source when it is stored."""
    score, disagreement = round(found.score, 3), round(found.disagreement, 3)
    return LabelObject(0, class_id, found.runs, draft=True, score=score, disagreement=disagreement)
