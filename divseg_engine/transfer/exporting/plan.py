"""Planning what an export will hold and what it will leave out, without writing anything."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.long_paths import long_path
from divseg_engine.core.files.names import make_unique, unique_stems
from divseg_engine.core.files.planes import file_name_of
from divseg_engine.core.report import Report, counted
from divseg_engine.core.tasks import CancelToken, Progress
from divseg_engine.formats.catalogue import FORMATS, ExportOptions
from divseg_engine.formats.writing import Dataset, Frame, OutputFolder, Writer
from divseg_engine.project.labels.photo_labels import SUBSETS, TEST, TRAIN, VAL
from divseg_engine.project.project import LabelProject
from divseg_engine.transfer.exported_classes import ClassLists, stored_class_lists
from divseg_engine.transfer.exporting.completeness import exported_classes
from divseg_engine.transfer.exporting.earlier_export import read_earlier_export
from divseg_engine.transfer.exporting.inventory import Inventory, InventoryReader, LabelledPhoto
from divseg_engine.transfer.exporting.record import ExportRecord, PhotoKey, load_record
from divseg_engine.transfer.exporting.sequences import frames_of
from divseg_engine.transfer.exporting.split_plan import Split, plan_split
from divseg_engine.transfer.photo_numbers import PhotoNumbers, PhotoToNumber

# An export may lose this many of its photos, or this share, but never most. A few files get damaged
# or deleted in the usual course of work, while more than that suggests a missing drive or folder.
_TOLERATED_PHOTOS, _TOLERATED_SHARE = 3, 0.1


class _NoFolder:
    """Stands in for the output folder while an export is planned."""

    def write(self, name: str, content: bytes) -> None:
        raise AssertionError(f"{name} was written before the export began")


@dataclass(frozen=True)
class ExportPlan:
    """The photos, names and split of an export, with the report that previews it."""

    project: LabelProject
    out: Path
    options: ExportOptions
    inventory: Inventory
    # The photos that are exported.
    photos: list[LabelledPhoto]
    stems: dict[str, str]
    frames: dict[str, Frame]
    split: Split
    dataset: Dataset
    # The record of the export at `out`, and the record that is stored with the project.
    earlier: ExportRecord
    remembered: ExportRecord
    numbers: PhotoNumbers
    class_lists: ClassLists
    report: Report = field(default_factory=Report)

    def make_writer(self, folder: OutputFolder) -> Writer:
        writer = FORMATS[self.options.format].load_writer(self.dataset.style)(self.dataset, folder)
        writer.scan_headers([photo.traits for photo in self.photos])
        return writer

    def check(self, failed: Collection[str] = ()) -> None:
        """Raise `InputError` if the export must be refused. The `failed` photos do not count."""
        check_output_folder(self.project, self.inventory.names, self.out)
        if not self.photos:
            raise InputError(f"{self.project.folder}: nothing to export: {self._why_nothing()}")
        if self.is_foreign:
            raise InputError(
                f"{self.out}: this folder holds the export of another project; "
                "choose another folder, or delete this one first"
            )
        if (lost := self.count_lost(failed)) and not self.options.allow_fewer:
            raise InputError(
                f"{self.out}: the export here stays, because {lost:,} of its "
                f"{counted(len(self.earlier.photos), 'photo')} are gone or cannot be used; "
                "--allow-fewer replaces it with the smaller set"
            )
        present = {self.split.subsets[x.name] for x in self.photos if x.name not in failed}
        file_format = FORMATS[self.options.format]
        needs_validation = file_format.load_writer(self.dataset.style).needs_validation
        if needs_validation and self.split.share and not {TRAIN, VAL} <= present:
            lacking = "training" if TRAIN not in present else "validation"
            cause = "its photos could not be exported" if failed else self.why_unsplit()
            raise InputError(
                f"{file_format.title} needs photos for {lacking}, and {cause}; "
                "--val 0 exports them as they are, though not ready for training"
            )

    @property
    def is_foreign(self) -> bool:
        """Whether `out` holds another project's export."""
        return bool(self.earlier.photos) and not self.earlier.is_of(
            self.remembered.project, self.inventory
        )

    def count_lost(self, failed: Collection[str] = ()) -> int:
        """Count the earlier export's photos that are now missing, or return 0 if they are few."""
        usable = (PhotoKey.of(x) for x in self.inventory.photos if x.name not in failed)
        lost = self.earlier.count_missing(usable)
        total = len(self.earlier.photos)
        tolerated = min(total / 2, max(_TOLERATED_PHOTOS, _TOLERATED_SHARE * total))
        return lost if lost > tolerated else 0

    def why_unsplit(self) -> str:
        """Return why training or validation is empty, and what the user can do."""
        if self.options.keep_split and TRAIN not in self.split.subsets.values():
            return "all photos are assigned to val or test; --no-keep-split draws a new split"
        if sum(subset == TRAIN for subset in self.split.subsets.values()) == 1:
            return "one photo cannot be split; label another photo"
        return (
            "the photos are all copies, near copies or frames of one clip; label another scene; "
            "--split-clips splits all but exact copies"
        )

    def _why_nothing(self) -> str:
        if self.options.only_done and not self.report.skipped:
            return "no photo is marked done"
        if causes := [*self.report.skipped, *self.report.left_out]:
            more = f" (and {len(causes) - 1:,} more)" if len(causes) > 1 else ""
            return "; ".join(
                [causes[0] + more, *_options_to_include(self.inventory.photos, self.options)]
            )
        return "no photo has an accepted object or is done"


def plan_export(
    reader: InventoryReader,
    out: Path,
    options: ExportOptions,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> ExportPlan:
    """Return the plan, with the report that a person sees first. `check` may still refuse it."""
    project, out = reader.project, long_path(out).resolve()
    project.reload_classes()
    classes = exported_classes(project.classes, options)
    inventory = reader.read(options, progress, cancel)
    if FORMATS[options.format].load_writer(options.chosen_style).joins_planes:
        inventory = _with_whole_stacks(inventory, project.folder, options)
    photos = [photo for photo in inventory.photos if not photo.reason]
    tracks = {photo.name: photo.tracks for photo in photos}
    frames = frames_of(project.folder, inventory.names, inventory.tracks, tracks)
    remembered = load_record(project)
    earlier = read_earlier_export(out, project, inventory, cancel)
    is_own = earlier.is_of(remembered.project, inventory)
    records = [earlier, remembered] if is_own else [remembered]
    split, notes = plan_split(reader, inventory, frames, options, records, cancel)
    numbers = PhotoNumbers(project, set(inventory.names))
    numbers.assign(
        [PhotoToNumber(x.name, x.content, split.subsets[x.name], x.imported_number) for x in photos]
    )
    last_track = max((track for held in tracks.values() for track in held), default=0)
    dataset = Dataset(
        classes,
        options.chosen_style,
        split.is_used,
        last_track,
        options.keep_metadata,
        options.eight_bit,
        options.simplify,
        options.pixel_size,
        max((photo.last_object_number for photo in photos), default=0),
    )
    stems = unique_stems(list(tracks))
    plan = ExportPlan(
        project,
        out,
        options,
        inventory,
        photos,
        stems,
        frames,
        split,
        dataset,
        earlier,
        remembered,
        numbers,
        stored_class_lists(project),
    )
    writer = plan.make_writer(_NoFolder())
    usable = {name: writer.usable_stem(stem, split.subsets[name]) for name, stem in stems.items()}
    changed = {name: stem for name, stem in usable.items() if stem != stems[name]}
    plan = replace(plan, stems=stems | make_unique(changed, taken=stems.values()))
    return replace(plan, report=_report(plan, writer, notes))


def _with_whole_stacks(inventory: Inventory, folder: Path, options: ExportOptions) -> Inventory:
    """Leave out all planes of a stack of which one has labels that cannot be exported."""
    lacking = [x.name for x in inventory.photos if x.reason and (x.missing or x.objects)]
    names = [] if options.with_incomplete else [*lacking, *inventory.unusable]
    stacks = {file_name_of(folder, name) for name in names}
    reason = "another plane of its stack is left out, and a label volume holds all or none"
    photos = [
        replace(x, reason=x.reason or reason) if x.name.rpartition("/")[0] in stacks else x
        for x in inventory.photos
    ]
    return replace(inventory, photos=photos)


def check_output_folder(project: LabelProject, photos: list[str], out: Path) -> None:
    """Raise `InputError` if `out` holds the project's photos or labels."""
    if out.is_relative_to(project.labels_folder.resolve()):
        raise InputError(f"{out}: the project's labels are kept here; choose another folder")
    if out.is_relative_to(root := project.folder.resolve()):
        inner = f"{out.relative_to(root).as_posix()}/"
        if out == root or any(photo.startswith(inner) for photo in photos):
            raise InputError(f"{out}: the project's photos are here; choose another folder")


def amounts(objects: int, subsets: Iterable[str]) -> str:
    """Describe an export, given the subset of each of its photos."""
    sizes = Counter(subsets)
    split = ", ".join(f"{sizes[subset]:,} {subset}" for subset in SUBSETS if subset in sizes)
    split = f" ({split})" if sizes.keys() - {TRAIN} else ""
    return f"{counted(objects, 'object')} in {counted(sizes.total(), 'photo')}{split}"


def _report(plan: ExportPlan, writer: Writer, split_notes: list[str]) -> Report:
    options, inventory, subsets = plan.options, plan.inventory, plan.split.subsets
    total = amounts(sum(photo.objects for photo in plan.photos), subsets.values())
    report = Report(f"Will export {total} as {FORMATS[options.format].title} to {plan.out}")
    report.skipped = list(inventory.unusable.values())
    report.left_out = [f"{x.name}: {x.reason}" for x in inventory.photos if x.reason]
    report.left_out += [
        f"{folder}/: this folder has labels of its own; open it and export it by itself"
        for folder in inventory.inner_projects
    ]
    report.left_out += [line for photo in plan.photos for line in photo.lost_objects]
    if advice := _options_to_include(inventory.photos, options):
        report.notes.append(
            "A photo that lacks an object would be miscounted, or teach that it is background. "
            f"Finish it, or mark it done; {'; '.join(advice)}."
        )
    photo_notes = filter(None, (writer.photo_note(photo.traits) for photo in plan.photos))
    report.note_counts(Counter(photo_notes), "photo")
    labelled = {photo.name for photo in inventory.photos} | inventory.unusable.keys()
    unlabelled = set(inventory.names) - labelled
    stacks = {file_name_of(plan.project.folder, x.name) for x in plan.photos if writer.joins_planes}
    empty = sum(name.rpartition("/")[0] in stacks for name in unlabelled)
    counts = {
        "Photos with no labels are left out": len(unlabelled) - empty,
        "A stack's planes with no labels have no object in its label volume": empty,
        "Their files hold further images, which cannot be labelled and are left out": sum(
            photo.traits.has_other_images for photo in plan.photos
        ),
        "Photos that are known to lack an object are included": sum(
            bool(photo.missing) for photo in plan.photos
        ),
        "Drafts that nobody has accepted are left out": sum(
            bool(photo.waiting_drafts) for photo in plan.photos
        ),
    }
    report.note_counts(counts, "photo")
    report.notes += split_notes
    is_unsplit = plan.photos and plan.split.share and not {TRAIN, VAL} <= set(subsets.values())
    if is_unsplit and not writer.needs_validation:
        lacking = "validation" if TRAIN in subsets.values() else "training"
        report.notes.append(f"There is no photo for {lacking}, because {plan.why_unsplit()}.")
    if plan.photos and plan.split.test_share and TEST not in subsets.values():
        report.notes.append(f"There is no photo for testing, because {plan.why_unsplit()}.")
    if writer.keeps_stems:
        stems = plan.stems.items()
        report.renamed = [f"{name} -> {stem}" for name, stem in stems if stem != Path(name).stem]
    return report


def _options_to_include(photos: Sequence[LabelledPhoto], options: ExportOptions) -> list[str]:
    """Return the options that would include the photos that lack an object."""
    incomplete = [x for x in photos if x.reason and x.missing and not options.only_done]
    advice = {
        "--with-drafts exports the drafts": any(x.waiting_drafts for x in incomplete),
        "--with-incomplete exports the photo as it is": any(x.objects for x in incomplete),
    }
    return [text for text, helps in advice.items() if helps]
