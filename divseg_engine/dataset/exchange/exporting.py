"""Writing a project's labels as a dataset."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from divseg_engine.dataset.exchange.export_folder import export_folder
from divseg_engine.dataset.exchange.formats.catalogue import FORMATS, ExportOptions
from divseg_engine.dataset.exchange.formats.writing import (
    Dataset,
    Encoded,
    Frame,
    Sample,
    Writer,
    subset_named,
)
from divseg_engine.dataset.exchange.sequences import frames_of
from divseg_engine.dataset.labels.photo_labels import (
    SUBSETS,
    TRAIN,
    VAL,
    LabelObject,
    PhotoLabels,
    Status,
    void_pixels,
)
from divseg_engine.dataset.project.project import Project
from divseg_engine.errors import InputError
from divseg_engine.files.long_paths import long_path
from divseg_engine.files.names import unique_stems
from divseg_engine.report import Report, counted
from divseg_engine.tasks import CancelToken, Progress, check_cancelled, core_count, run_all

# Photos in memory at one time. More threads would mostly wait for the disk.
_MOST_THREADS = 4
_DRAFTS_LEFT_OUT = "Drafts that nobody has accepted were left out"


@dataclass(frozen=True)
class _Planned:
    photo: str
    stem: str
    subset: str
    frame: Frame | None
    with_drafts: bool


def export_project(
    project: Project,
    out: Path,
    options: ExportOptions,
    progress: Progress | None = None,
    cancel: CancelToken | None = None,
) -> Report:
    """Write the dataset to `out`. If this raises, `out` is as it was."""
    out, survey = long_path(out).resolve(), project.survey(cancel=cancel)
    report = Report(skipped=[f"{name}: it has labels, but is gone" for name in survey.orphans])
    check_output_folder(project, survey.names, out)
    chosen = _choose(project, survey.names, options, report, cancel)
    kind = FORMATS[options.format]
    share = kind.val_share if options.val_share is None else options.val_share
    tracks = {name: tally.tracks.keys() for name, tally in survey.summaries.items()}
    frames = frames_of(project.folder, survey.names, tracks, chosen)
    plan = _plan(list(chosen), frames, share, options, report)
    style = options.style or next(iter(kind.styles), "")
    last_track = max((track for held in chosen.values() for track in held), default=0)
    split = share > 0 or options.keep_split
    dataset = Dataset(list(project.classes), style, split, last_track, options.keep_metadata)
    losses: Counter[str] = Counter()
    changes: Counter[str] = Counter()
    objects = drafts = 0
    with export_folder(out, keep_out=project.folder) as folder:
        writer = kind.load_writer()(dataset, folder)
        writer.prepare([project.photo(item.photo) for item in plan], cancel)
        for done, result in enumerate(_encode_all(project, plan, writer, cancel), 1):
            if isinstance(result, str):
                report.skipped.append(result)
            else:
                writer.add(*result)
                sample = result[0]
                reasons = writer.left_out(sample.objects, style)
                report.left_out += [
                    f"{sample.name}: object #{x.id} ({writer.names[x.class_id]}) {reasons[x.id]}"
                    for x in sample.objects
                    if x.id in reasons
                ]
                objects += len(sample.objects) - len(reasons)
                drafts += sum(x.draft and x.id not in reasons for x in sample.objects)
                losses += result[1].losses
                changes.update(filter(None, [result[1].photo_change]))
            if progress:
                progress(done, len(plan))
        if not writer.stems:
            raise InputError(f"no photo could be exported: {report.skipped[-1]}")
        writer.finish()
        check_cancelled(cancel)
    report.headline = f"Exported {_amounts(writer, objects)} as {kind.title} to {out}"
    report.note_counts(Counter({"Drafts that nobody has accepted are included": drafts}), "object")
    report.note_counts(losses, "object")
    report.note_counts(changes, "photo")
    report.notes += writer.notes
    if folder.foreign:
        others = counted(len(folder.foreign), "file")
        report.notes.append(f"Left alone: {others} not from the export, as {folder.foreign[0]}.")
    return report


def check_output_folder(project: Project, photos: list[str], out: Path) -> None:
    """Results among the photos would be taken for photos, or would hide them."""
    if out.is_relative_to(project.labels_folder.resolve()):
        raise InputError(f"{out}: the project's labels are kept here; choose another folder")
    if out.is_relative_to(root := project.folder.resolve()):
        inner = f"{out.relative_to(root).as_posix()}/"
        if out == root or any(photo.startswith(inner) for photo in photos):
            raise InputError(f"{out}: the project's photos are here; choose another folder")


def _filed_subset(photo: str) -> str | None:
    return next(filter(None, map(subset_named, photo.split("/")[:-1])), None)


def _draw(key: str, seed: int) -> int:
    """From the path of a photo or a clip alone, so that no other can change its subset."""
    digest = hashlib.sha256(f"{seed}/{key}".encode(errors="surrogatepass")).digest()
    return int.from_bytes(digest[:8])


def _choose(
    project: Project,
    photos: list[str],
    options: ExportOptions,
    report: Report,
    cancel: CancelToken | None,
) -> dict[str, set[int]]:
    """The photos to export, each with its tracks."""
    chosen = {}
    unexported: Counter[str] = Counter()
    for photo in filter(project.has_labels, photos):
        check_cancelled(cancel)
        try:
            labels = project.read(photo)
        except InputError as error:
            report.skipped.append(str(error))
            continue
        if labels is None or _is_only_looked_at(project, photo, labels):
            continue
        objects = _objects(labels, options.with_drafts)
        if reason := _reason_to_leave_out(labels, objects, options):
            report.left_out.append(f"{photo}: {reason}")
        else:
            chosen[photo] = {item.track for item in objects if item.track}
        is_open = bool(objects) and not labels.done and options.only_done
        unexported["Photos that are not marked done were left out"] += is_open
        has_drafts = bool(labels.drafts) and not options.with_drafts
        unexported[_DRAFTS_LEFT_OUT] += has_drafts
        unexported["Objects that are still being drawn were left out"] += bool(labels.unfinished)
    if not chosen:
        wanted = "is marked done" if options.only_done else "has an accepted object or is done"
        cause = report.skipped[0] if report.skipped else f"no photo {wanted}"
        if unexported[_DRAFTS_LEFT_OUT] and not (report.skipped or options.only_done):
            cause += "; --with-drafts exports the drafts"
        raise InputError(f"{project.folder}: nothing to export: {cause}")
    report.note_counts(unexported, "photo")
    return chosen


def _is_only_looked_at(project: Project, photo: str, labels: PhotoLabels) -> bool:
    """Whether its file holds no more than stamps and rejected drafts."""
    tally = project.tally(photo) if labels.status is Status.NEW else None
    return tally is not None and not tally.counts


def _objects(labels: PhotoLabels, with_drafts: bool) -> list[LabelObject]:
    """If a merge of two people's work gave two objects one track, only one keeps it."""
    objects = [item for item in labels.objects if with_drafts or not item.draft]
    holders = {x.track: x.id for x in sorted(objects, key=lambda x: (not x.draft, -x.id))}
    return [
        x if holders[x.track] == x.id or not x.track else replace(x, track=None) for x in objects
    ]


def _reason_to_leave_out(
    labels: PhotoLabels, objects: list[LabelObject], options: ExportOptions
) -> str:
    if labels.done:
        return ""
    if objects:
        return "it is not marked done" if options.only_done else ""
    if labels.objects:
        return "it has only drafts"
    return "its object is still being drawn" if labels.unfinished else "its classes were deleted"


def _plan(
    photos: list[str],
    frames: dict[str, Frame],
    val_share: float,
    options: ExportOptions,
    report: Report,
) -> list[_Planned]:
    stems = unique_stems(photos)
    if options.style != "davis":  # which numbers all frames afresh
        report.renamed = [
            f"{name} -> {stems[name]}" for name in photos if stems[name] != Path(name).stem
        ]
    filed = [_filed_subset(photo) if options.keep_split else None for photo in photos]
    whole = {} if options.split_clips else {x: frames[x].run.key for x in photos if x in frames}
    draws = [_draw(whole.get(photo, photo), options.seed) for photo in photos]
    subsets = [
        subset or (VAL if draw < val_share * 2**64 else TRAIN)
        for draw, subset in zip(draws, filed, strict=True)
    ]
    if val_share and len(set(subsets)) == 1 and not any(filed):
        # With a handful of clips, luck would often leave a subset empty.
        lowest = min(draws) if whole and len(set(draws)) > 1 else None
        subsets = [VAL if draw == lowest else TRAIN for draw in draws]
        if lowest is None:
            report.notes.append(
                "All photos are of one clip, so all are for training; --split-clips splits it."
                if whole
                else "There are too few photos to split, so all are for training."
            )
    if whole and len(set(subsets)) > 1:
        clips = counted(len(set(whole.values())), "clip")
        report.notes.append(f"The frames of a clip stay in one subset ({clips}).")
    return [
        _Planned(name, stems[name], part, frames.get(name), options.with_drafts)
        for name, part in zip(photos, subsets, strict=True)
    ]


def _encode_all(
    project: Project, plan: list[_Planned], writer: Writer, cancel: CancelToken | None
) -> Iterator[tuple[Sample, Encoded] | str]:
    """Each photo in the writer's format, or the reason why not."""
    threads = min(core_count(), _MOST_THREADS)
    for start in range(0, len(plan), threads):
        check_cancelled(cancel)
        group = plan[start : start + threads]
        yield from run_all([partial(_encode, project, item, writer) for item in group])


def _encode(project: Project, item: _Planned, writer: Writer) -> tuple[Sample, Encoded] | str:
    photo = project.photo(item.photo)
    try:
        labels = project.read(item.photo)
        objects = (
            [each for each in _objects(labels, item.with_drafts) if each.mask] if labels else []
        )
        if labels is None or any(each.class_id not in writer.names for each in objects):
            raise InputError(f"{photo.path}: its labels changed during the export")
        sample = Sample(
            photo,
            item.stem,
            item.subset,
            labels.shape,
            objects,
            item.photo,
            item.frame,
            void_pixels(labels, objects),
            labels.imported,
        )
        encoded = writer.encode(sample)
        if not writer.holds_tracks:
            encoded.lose_tracks(sample)
        if not writer.marks_drafts:
            encoded.lose_draft_flags(sample)
        return sample, encoded
    except InputError as error:
        return str(error)


def _amounts(writer: Writer, objects: int) -> str:
    sizes = {subset: len(writer.stems[subset]) for subset in SUBSETS if subset in writer.stems}
    split = ", ".join(f"{size:,} {subset}" for subset, size in sizes.items())
    split = f" ({split})" if len(sizes) > 1 else ""
    return f"{counted(objects, 'object')} in {counted(sum(sizes.values()), 'photo')}{split}"
