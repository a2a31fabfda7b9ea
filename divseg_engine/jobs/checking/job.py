"""The job that measures a folder's objects, and then ranks what it has found."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from divseg_engine.core.errors import InputError
from divseg_engine.core.report import Report, counted
from divseg_engine.core.tasks import CancelToken, Progress, check_cancelled
from divseg_engine.jobs.checking.measuring import Measurement, MeasuringTask, found_objects
from divseg_engine.jobs.checking.ranking import PhotoRanking
from divseg_engine.jobs.checking.statistics import DatasetStatistics, ObjectSample
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.jobs.photo_job import PhotoJob, make_stamp
from divseg_engine.jobs.result_cache import Arrays, ResultCache
from divseg_engine.jobs.sources.fewshot import FewShotFinder
from divseg_engine.models import registry
from divseg_engine.project.labels.findings import Finding, is_checked
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.undo_records import mask_digest


@dataclass(frozen=True)
class CheckParameters:
    # A class is searched for missed objects once it has this many accepted ones to learn from.
    min_examples: int = 3
    # Photos without labels are searched only if this share of the folder has labels. Otherwise
    # they are work to do, and no mistakes.
    min_labelled_share: float = 0.6


_PARAMS = CheckParameters()


@dataclass
class CheckResult:
    # The likeliest comes first.
    findings: list[Finding]
    # From 0 to 1, by photo and object id.
    oddness: dict[str, dict[int, float]]


class CheckJob(PhotoJob[MeasuringTask, dict[str, Arrays]]):
    """Call `learn` if missed objects are wanted too, then `run` on `names`, and then `rank`.

    Measurements are cached by photo and mask, so a second run measures only what has changed.
    """

    def __init__(
        self,
        project: LabelProject,
        model: str,
        on_failure: Callable[[str], object] | None = None,
        cancel: CancelToken | None = None,
    ) -> None:
        super().__init__(project, registry.resolve(model).name, on_failure)
        self._results = ResultCache(project, "check", self.model)
        self._sample = ObjectSample()
        self._finder: FewShotFinder | None = None
        self._search_stamp = ""
        self._measured: set[str] = set()
        self._objects = 0
        self._scan = scan = project.scan(cancel=cancel)
        started = {name for name, each in scan.summaries.items() if each.done or each.counts}
        self.names = [name for name in scan.names if name in started or name in scan.problems]
        if not any(summary.counts for summary in scan.summaries.values()) and not scan.problems:
            raise InputError(f"{project.folder}: there is nothing to check: no photo has an object")

    def learn(
        self,
        trainer: FewShotTrainer,
        progress: Progress | None = None,
        cancel: CancelToken | None = None,
    ) -> None:
        """Train on the accepted objects, so that the photos are searched for more of them."""
        counts: Counter[int] = Counter()
        for summary in self._scan.summaries.values():
            for (stored_id, is_draft), count in summary.counts.items():
                if not is_draft and (found := self.project.classes.get(stored_id)):
                    counts[found.id] += 0 if found.region else count
        searched = {key: n for key, n in sorted(counts.items()) if n >= _PARAMS.min_examples}
        # A few fixes hardly change what is learned. Doubling a class's examples renews the search.
        self._search_stamp = repr([(key, count.bit_length()) for key, count in searched.items()])
        unlabelled = len(self._scan.names) - len(self.names)
        if not searched:
            self.notes["Not searched for missed objects, as too few are accepted"] = len(self.names)
        elif len(self.names) >= _PARAMS.min_labelled_share * len(self._scan.names):
            self.names = self._scan.names
        else:
            self.notes["Not checked, because they have no labels"] = unlabelled
        if searched and any(self._needs_search(name, cancel) for name in self.names):
            trainer.train_on_project(progress, cancel)
            self._finder = FewShotFinder.of(trainer, searched)

    def task(self, name: str) -> MeasuringTask | None:
        labels = self._labels(name)
        keys, search_key = self._keys(name, labels)
        known = self._results.get([*keys.values(), search_key])
        masks = {key: item.mask for item, key in keys.items() if key not in known}
        finder = None if search_key in known else self._finder
        if not (masks or finder):
            self._add_to_sample(name, keys, known)
            return None
        photo = self.project.photo(name)
        files = {"photo": photo.path}
        return MeasuringTask(files, photo.display, self.model, labels, masks, finder, search_key)

    def store(self, name: str, task: MeasuringTask, result: dict[str, Arrays]) -> None:
        self._results.put(result)
        keys, _ = self._keys(name, task.labels)
        self._add_to_sample(name, keys, self._results.get(keys.values()))

    def rank(self, cancel: CancelToken | None = None) -> CheckResult:
        """Compare each measured object with the others. One that has changed since is left out."""
        result, classes = CheckResult([], {}), self.project.classes
        if not self._sample.by_class:
            return result
        statistics = DatasetStatistics(self._sample)

        def usable(measurements: Iterator[Measurement]) -> list[Measurement]:
            return [each for each in measurements if statistics.knows(each.item.class_id)]

        for name in filter(self._measured.__contains__, self.names):
            check_cancelled(cancel)
            with suppress(InputError):  # The photo has been damaged since, or its class deleted.
                labels = self._labels(name)
                keys, search_key = self._keys(name, labels)
                known = self._results.get([*keys.values(), search_key])
                objects = usable(_measurements(keys, known))
                found = usable(found_objects(known.get(search_key, []), labels.shape))
                ranking = PhotoRanking(name, labels, objects, classes, statistics)
                result.findings += ranking.findings(found)
                result.oddness[name] = {each.item.id: ranking.oddness(each) for each in objects}
        result.findings.sort(key=lambda finding: -finding.score)
        return result

    def report(self, result: CheckResult) -> Report:
        mistakes = counted(len(result.findings), "likely mistake")
        checked = f"{counted(self._objects, 'object')} in {counted(len(self._measured), 'photo')}"
        return self._report(f"Checked {checked}, and found {mistakes}", "photo")

    def _needs_search(self, name: str, cancel: CancelToken | None) -> bool:
        check_cancelled(cancel)
        with suppress(InputError):  # It is reported when its turn comes.
            return not self._results.get([self._keys(name, self._labels(name))[1]])
        return False

    def _labels(self, name: str) -> PhotoLabels:
        return self.project.load_usable(name).labels.under(self.project.classes)

    def _keys(self, name: str, labels: PhotoLabels) -> tuple[dict[LabelObject, str], str]:
        """Return the cache keys of the photo's objects, and that of its search."""
        stamp = self._results.stamp(name, labels)
        items = (item for item in labels.objects if is_checked(item, labels))
        keys = {item: make_stamp(stamp, mask_digest(item.mask)) for item in items}
        labelled = (f"{item.class_id} {key}" for item, key in keys.items())
        return keys, make_stamp(stamp, "search", self._search_stamp, *labelled)

    def _add_to_sample(
        self, name: str, keys: dict[LabelObject, str], known: dict[str, Arrays]
    ) -> None:
        self._measured.add(name)
        self._objects += len(keys)
        for measured in _measurements(keys, known):
            self._sample.add(measured)


def _measurements(keys: dict[LabelObject, str], known: dict[str, Arrays]) -> Iterator[Measurement]:
    return (Measurement.of(key, item, known[key]) for item, key in keys.items() if key in known)
