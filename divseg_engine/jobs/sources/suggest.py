"""Suggest: drafts for a folder, each class from the method that suits it.

A detector serves the classes whose names it knows, and those whose examples it finds. Few-shot
learning serves the other classes that have examples. A person's own network works alone.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import Report, quoted_names
from divseg_engine.core.tasks import CancelToken, Progress
from divseg_engine.jobs.class_matching import (
    Evidence,
    classes_by_name,
    gather_evidence,
    match_classes,
)
from divseg_engine.jobs.drafting import DraftingJob, DraftSource, DraftTask
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.jobs.photo_job import scan_photos
from divseg_engine.jobs.sources.detections import DetectorFinder
from divseg_engine.jobs.sources.fewshot import FewShotFinder
from divseg_engine.jobs.training_photos import photos_by_class
from divseg_engine.jobs.workers import naming_photo
from divseg_engine.models import registry
from divseg_engine.models.class_names import EVERYDAY_NAMES, KnownNames
from divseg_engine.models.interfaces import Detector
from divseg_engine.project.labels.classes import checked_name
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from divseg_engine.segment.segmenter import Segmenter

_NETWORK = "network"  # the key of a person's own network among a task's files
_DETECTOR_BYTES = 800 * 10**6  # what DETR adds to a worker's peak memory, as measured
_GET_DETECTOR = f"run `divseg model download {registry.DETECTOR}`"


@dataclass(frozen=True)
class SuggestSource(DraftSource):
    name = "suggest"
    classes_compete = True
    up_to_date_note = "Left as they are, because nothing has been learnt since"

    detector: DetectorFinder | None
    fewshot: FewShotFinder | None
    own_network: Path | None = None
    # The classes that this run is limited to, if it is.
    only: tuple[int, ...] | None = None

    @property
    def stamp(self) -> str:
        return repr([self.only, *(part and part.stamp for part in (self.detector, self.fewshot))])

    @property
    def stamp_key(self) -> str:
        """All runs share one stamp, since each may replace the drafts of any other."""
        return self.name

    @property
    def class_ids(self) -> Collection[int] | None:
        return self.only

    @property
    def files(self) -> Mapping[str, Path]:
        return {_NETWORK: self.own_network} if self.own_network else {}

    def drafts(self, task: DraftTask, cancel: CancelToken | None) -> list[LabelObject]:
        with naming_photo(task.files["photo"]):
            pixels, drafts = task.pixels(), []
            segmenter = Segmenter(pixels, task.model)
            if self.detector:
                drafts += self.detector.find(pixels, segmenter, task.files.get(_NETWORK), cancel)
            if self.fewshot:
                drafts += self.fewshot.find(segmenter, task.labels, cancel)
            return sorted(drafts, key=lambda item: -(item.score or 0))


class SuggestJob(DraftingJob):
    # Sentences about the classes that are not served in the obvious way.
    remarks: Sequence[str] = ()

    def report(self) -> Report:
        report = super().report()
        report.notes += self.remarks
        return report


def suggest_job(
    trainer: FewShotTrainer,
    *,
    class_names: Sequence[str] = (),
    own_network: Path | None = None,
    on_failure: Callable[[str], object] | None = None,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> SuggestJob:
    """Choose a method for each class, train where necessary, and return the job that drafts.

    `class_names` limits the run. Those that the detector knows are added to the project, and
    without any, so are all classes of `own_network`. `progress` is that of the preparation. Each
    photo is drafted with the examples as they are when its turn comes.

    Raises `InputError`, and changes nothing, if a named class or all classes cannot be drafted.
    """
    project = trainer.project
    summaries = scan_photos(project, cancel).summaries
    with_examples = set(photos_by_class(summaries, project.classes)[0])
    detector = registry.detector(own_network) if own_network or registry.has_detector() else None
    # The project's class for each of the detector's names that is used.
    served: dict[str, int] = {}
    evidence: dict[int, Evidence] = {}
    if detector:
        by_name = classes_by_name(project.classes, detector)
        # A person's own network has learnt what their names mean.
        to_check = with_examples.difference(by_name.values() if own_network else ())
        evidence = gather_evidence(project, detector, to_check, progress, cancel)
        served = match_classes(by_name, evidence)
        if own_network and not class_names:
            new = [x for x in detector.names.values() if x not in served and x not in by_name]
            with naming_photo(own_network):
                checked = {name: checked_name(name) for name in new}
            served |= _added(project, checked)
    # The classes that the run is limited to, or None for all.
    only = tuple(sorted(set(served.values()))) if own_network else None
    if class_names:
        learnable = () if own_network else with_examples
        only = _named_classes(project, class_names, detector, served, learnable)
        served = {name: class_id for name, class_id in served.items() if class_id in only}
    min_areas = {
        name: evidence[key].min_area(name) for name, key in served.items() if key in evidence
    }
    finder = DetectorFinder(detector.stamp, served, min_areas) if detector and served else None

    def left_to_examples() -> set[int]:
        wanted = (item.id for item in project.classes) if only is None else only
        return set(wanted).difference(served.values())

    def source_for(name: str = "") -> SuggestSource:
        return SuggestSource(
            finder, FewShotFinder.of(trainer, left_to_examples()), own_network, only
        )

    if left_to_examples() & with_examples:
        trainer.train_on_project(progress, cancel)
    if not (finder or source_for().fewshot):
        raise InputError(f"{project.folder}: {_why_nothing(detector, with_examples)}")
    job = SuggestJob(project, trainer.model, source_for, on_failure)
    job.extra_worker_bytes = _DETECTOR_BYTES if finder else 0
    job.remarks = _remarks(project, served, left_to_examples() - with_examples)
    return job


def _added(project: LabelProject, class_names: Mapping[str, str]) -> dict[str, int]:
    """Add a class for each of the detector's names, and return their ids by those names."""
    ids = project.ensure_classes(class_names.values())
    return {known: ids[name] for known, name in class_names.items()}


def _named_classes(
    project: LabelProject,
    class_names: Sequence[str],
    detector: Detector | None,
    served: dict[str, int],
    learnable: Collection[int],
) -> tuple[int, ...]:
    """Return the ids of the named classes. Those that are new are added, to `served` too."""
    own_names = KnownNames(item.name for item in project.classes)
    known_names = KnownNames(detector.names.values() if detector else ())
    ids, new = set(), {}
    for name in map(checked_name, class_names):
        item, known = project.classes.named(own_names.match(name) or name), known_names.match(name)
        if item and (item.id in learnable or item.id in served.values()):
            ids.add(item.id)
        elif known is not None:
            new[known] = item.name if item else name
        else:
            raise InputError(f"{project.folder}: {_why_not(name, detector)}")
    added = _added(project, new)
    served |= added
    return tuple(sorted({*ids, *added.values()}))


def _why_not(name: str, detector: Detector | None) -> str:
    """Explain why a class that has no example cannot be drafted."""
    if detector is None:
        is_known = EVERYDAY_NAMES.match(name)
        advice = f"To find it by name, {_GET_DETECTOR}" if is_known else "Label a few objects first"
        return f"“{name}” has no accepted object to learn from. {advice}"
    close = get_close_matches(name.casefold(), list(detector.names.values()), cutoff=0.7)
    advice = f"It knows {quoted_names(close)}" if close else "Label a few objects first"
    return f"the detector does not know “{name}”, and has found no example of it. {advice}"


def _why_nothing(detector: Detector | None, with_examples: set[int]) -> str:
    if with_examples:
        return "there is nothing to learn from: no photo with an accepted object could be read"
    advice = "add a class that the detector knows" if detector else _GET_DETECTOR
    cause = f"nothing has been accepted yet. Label a few objects first, or {advice}"
    return f"there is nothing to learn from: {cause}"


def _remarks(project: LabelProject, served: Mapping[str, int], unserved: set[int]) -> list[str]:
    remarks = []
    for item in project.classes:
        names = [name for name, class_id in served.items() if class_id == item.id]
        if names and KnownNames(names).match(item.name) is None:
            remarks.append(f"The detector finds “{item.name}” as {quoted_names(names, 'or')}.")
    if names := [item.name for item in project.classes if item.id in unserved]:
        remarks.append(f"There is no example yet of {quoted_names(names, 'or')}.")
    return remarks
