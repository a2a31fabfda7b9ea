"""Drafts for the photos that are not done, from what the accepted objects teach."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.fingerprint import quick_part, quick_print
from divseg_engine.core.report import Report, counted
from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled
from divseg_engine.fewshot.examples import Examples
from divseg_engine.imaging.display import Display
from divseg_engine.imaging.photo import Photo
from divseg_engine.jobs.teacher import Teacher, drafts_for
from divseg_engine.models import registry
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import Project
from divseg_engine.project.storage.store import SaveError
from divseg_engine.project.storage.summary import LabelSummary
from divseg_engine.segment.segmenter import Segmenter

SOURCE = "suggest"


def suggest(
    project: Project,
    *,
    model: str = registry.AUTO,
    teacher: Teacher | None = None,
    names: Iterable[str] | None = None,
    on_photo: Callable[[str], object] | None = None,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> Report:
    """Draft one photo after another, each with the lessons as they are by then.

    `names` are the photos to look at, in that order, and `teacher` must be one for `model`.
    `on_photo` is called once a photo's drafts are on disk. Those stay if this raises.
    """
    run = SuggestRun(project, model, teacher)
    waiting = run.plan(names, cancel=cancel)
    for done, name in enumerate(waiting):
        check_cancelled(cancel)
        if progress:
            progress(done, len(waiting))
        if request := run.request(name):
            try:
                outcome: list[LabelObject] | str = request.run(cancel)
            except InputError as error:
                outcome = str(error)
            except MemoryError:
                outcome = f"{project.photo_path(name)}: there is not enough memory"
            if run.store(request, outcome) and on_photo:
                on_photo(name)
    if progress:
        progress(len(waiting), len(waiting))
    return run.report()


def nearest_first(names: Sequence[str], start: str) -> list[str]:
    """`start`, the photos after it, and then those before it, backwards."""
    at = names.index(start) if start in names else 0
    return [*names[at:], *reversed(names[:at])]


@dataclass(frozen=True)
class DraftRequest:
    """All that a worker needs for one photo. It can travel to another machine."""

    name: str
    files: dict[str, Path]
    display: Display
    model: str
    examples: dict[int, Examples]
    # Without the drafts that this run replaces.
    labels: PhotoLabels
    stamp: str

    def run(self, cancel: CancelToken | None = None) -> list[LabelObject]:
        """Raises an `InputError` that names the photo."""
        path = self.files["photo"]
        pixels = Photo(path, self.display).pixels()
        if pixels.shape[:2] != self.labels.shape:
            raise InputError(f"{path}: the photo has changed meanwhile")
        try:
            return drafts_for(Segmenter(pixels, self.model), self.examples, self.labels, cancel)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error


class SuggestRun:
    """Chooses the photos and stores their drafts. The requests between may run anywhere."""

    def __init__(self, project: Project, model: str, teacher: Teacher | None = None) -> None:
        self._project = project
        self.model = registry.resolve(model).name
        self._teacher = teacher or Teacher(project, self.model)
        # Each names its photo.
        self.failures: list[str] = []
        self._notes: Counter[str] = Counter()
        self._drafts: Counter[int] = Counter()
        self._looked_at = self._with_drafts = 0

    def plan(
        self,
        names: Iterable[str] | None = None,
        *,
        redo: bool = False,
        progress: Progress | None = None,
        cancel: CancelToken | None = None,
    ) -> list[str]:
        """Learn, and list the photos to look at. Those that no run has reached come first."""
        project = self._project
        scan = project.scan(cancel=cancel)
        if not scan.names:
            raise InputError(f"{project.folder}: it holds no photos")
        summaries = scan.summaries
        self._teacher.catch_up(progress, cancel)
        if not self._teacher.all_examples():
            has_objects = any(
                each.count(project.classes, draft=False) for each in summaries.values()
            )
            cause = (
                "no photo with an accepted object could be read"
                if has_objects
                else "nothing has been accepted yet. Label a few objects first"
            )
            raise InputError(f"{project.folder}: there is nothing to learn from: {cause}")
        lessons = self._teacher.stamp
        unseen: list[str] = []
        stale: list[str] = []
        for name in scan.names if names is None else dict.fromkeys(names):
            check_cancelled(cancel)
            summary = summaries.get(name)
            if summary and summary.done:
                self._notes["Left as they are, because they are done"] += 1
            elif summary is None or SOURCE not in summary.job_notes:
                unseen.append(name)
            elif redo or not self._is_current(name, summary, lessons):
                stale.append(name)
            else:
                self._notes["Left as they are, because nothing has been learnt since"] += 1
        return unseen + stale

    def request(self, name: str) -> DraftRequest | None:
        """None if the photo has failed, or has been marked done meanwhile."""
        project = self._project
        try:
            version = project.load(name)
            if version.problem:
                raise version.problem
        except InputError as error:
            self.failures.append(str(error))
            return None
        labels = version.labels.under(project.classes)
        if labels.done:
            self._notes["Left as they are, because they are done"] += 1
            return None
        photo = project.photo(name)
        # The stamp first: if a lesson comes between, the next run looks again.
        stamp = self._stamp(self._teacher.stamp, photo)
        examples = self._teacher.all_examples()
        own = {
            item.id
            for item in labels.objects
            if item.source == SOURCE and not item.track and labels.is_untouched(item)
        }
        labels = labels.without(own)
        files = {"photo": photo.path}
        return DraftRequest(name, files, photo.display, self.model, examples, labels, stamp)

    def store(self, request: DraftRequest, outcome: list[LabelObject] | str) -> bool:
        """False if the photo failed. Raises `SaveError`, which the next photo would meet too."""
        project, name = self._project, request.name
        if isinstance(outcome, str):
            self.failures.append(outcome)
            return False
        try:
            labels = project.put_drafts(
                name,
                SOURCE,
                outcome,
                job_notes={SOURCE: request.stamp},
                fingerprint=request.labels.fingerprint,
            )
        except SaveError:
            raise
        except InputError as error:
            self.failures.append(str(error))
            return False
        own = [item.class_id for item in labels.drafts if item.source == SOURCE]
        self._drafts.update(own)
        self._looked_at += 1
        self._with_drafts += bool(own)
        return True

    def report(self) -> Report:
        drafts, classes = counted(self._drafts.total(), "draft"), self._project.classes
        parts = [f"Looked at {counted(self._looked_at, 'photo')}"]
        if self._with_drafts:
            parts.append(f"and made {drafts} in {self._with_drafts:,}")
        elif self._looked_at:
            parts.append("and found nothing to draft")
        failed = f"; {len(self.failures):,} failed" if self.failures else ""
        report = Report(", ".join(parts) + failed, skipped=list(self.failures))
        report.classes = [
            f"{found.name}: {counted(count, 'draft')}"
            for class_id, count in self._drafts.most_common()
            if (found := classes.get(class_id))
        ]
        report.note_counts(self._notes, "photo")
        return report

    def _is_current(self, name: str, summary: LabelSummary, lessons: str) -> bool:
        photo = self._project.photo(name)
        with suppress(OSError):  # reported when its turn comes
            is_same = quick_print(photo.path) == quick_part(summary.fingerprint)
            return is_same and summary.job_notes[SOURCE] == self._stamp(lessons, photo)
        return False

    def _stamp(self, lessons: str, photo: Photo) -> str:
        """Of all that a photo's drafts follow from, besides the photo."""
        facts = self.model, lessons, photo.display or None
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
