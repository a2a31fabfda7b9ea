"""The report of an import, before it is written and afterwards."""

from collections import Counter, defaultdict

from divseg_engine.core.report import Report, counted, quoted_names
from divseg_engine.formats.catalogue import BOTH, FORMATS, KEEP, REPLACE
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import SUBSETS
from divseg_engine.transfer.importing.plan import ImportPlan, PlannedObject, PlannedPhoto

_CONFLICT_NOTES = {
    KEEP: "In each conflict, the project's version stays",
    REPLACE: "In each conflict, the file's version replaces the project's",
    BOTH: "In each conflict, the project's object stays and the file's is added",
}


def import_report(plan: ImportPlan, classes: Classes, *, done: bool) -> Report:
    """Return the report. `classes` are the project's before the import."""
    read = [x for x in plan.photos if not x.failed and (x.objects or x.complete)]
    taken = [_taken(photo, plan.options.on_conflict) for photo in read]
    objects = [item for items in taken for item in items]
    by_class = defaultdict(list)
    for item in objects:
        by_class[item.class_name].append(item)
    photos = Counter(name for items in taken for name in {x.class_name for x in items})
    amounts = f"{_amounts(objects)} for {counted(len(read), 'photo')}"
    title = FORMATS[plan.options.format].title
    verb = "Imported" if done else "Would import"
    report = Report(f"{verb} {amounts} from {plan.options.source} ({title})")
    report.classes = [
        f"{name}: {_amounts(items)} in {counted(photos[name], 'photo')}"
        + ("" if classes.named(name) else " (new)")
        for name, items in sorted(by_class.items(), key=lambda pair: -len(pair[1]))
    ]
    if not done:
        report.photos = [f"{photo.name}: {contents(photo)}" for photo in plan.samples()]
    report.conflicts = plan.conflicts
    report.notes, report.skipped = list(plan.notes), list(plan.skipped)
    report.not_taken = [f"{kind}: {n:,}" for kind, n in plan.not_taken.items() if n]
    if note := _CONFLICT_NOTES.get(plan.options.on_conflict):
        report.note_counts({note: len(report.conflicts)}, "conflict")
    if unused := {x.name for x in plan.listed if not classes.named(x.name)} - by_class.keys():
        names = quoted_names(sorted(unused))
        report.notes.append(
            f"Classes that the files name, but that no object has, are added too: {names}."
        )
    _note_objects(report, plan, objects, done=done)
    _note_photos(report, plan)
    return report


def contents(photo: PlannedPhoto) -> str:
    """Describe a photo's objects in one line: their classes, and how much they cover."""
    counts = Counter(item.class_name for item in photo.objects)
    share = sum(item.area for item in photo.objects) / (photo.blank.width * photo.blank.height)
    listed = ", ".join(
        f"{name} x{count}" if count > 1 else name for name, count in counts.most_common(5)
    )
    return f"{listed}{', ...' if len(counts) > 5 else ''} ({min(share, 1):.0%} of the photo)"


def _taken(photo: PlannedPhoto, choice: str) -> list[PlannedObject]:
    """Return the objects that the photo gets, given the choice for conflicts."""
    disputed = photo.outcome.disputed if choice in (REPLACE, BOTH) else []
    return [photo.objects[n] for n in (*photo.outcome.added, *disputed)]


def _amounts(objects: list[PlannedObject]) -> str:
    drafts = sum(item.is_draft for item in objects)
    accepted = counted(len(objects) - drafts, "object")
    if 0 < drafts < len(objects):
        return f"{accepted} and {counted(drafts, 'draft')}"
    return counted(drafts, "draft") if drafts else accepted


def _note_objects(
    report: Report, plan: ImportPlan, objects: list[PlannedObject], *, done: bool
) -> None:
    tracks = {item.track for item in objects if item.track}
    report.note_counts({"Objects are joined through their frames": len(tracks)}, "track")
    verb = "became" if done else "will be outlined by the model, as"
    boxes = sum(item.is_box for item in objects)
    report.note_counts({f"Each box {verb} a draft, for you to review": boxes}, "box")
    predictions = sum(item.properties.score is not None and not item.is_box for item in objects)
    slight = (
        "Almost the same as in the project, and replaced by the file's version"
        if plan.options.on_conflict == REPLACE
        else "Almost the same as in the project, and not added again"
    )
    outcomes = [photo.outcome for photo in plan.photos]
    counts = {
        "Objects with a score are predictions. They are imported as drafts, for you to review": (
            predictions
        ),
        "They replace drafts of the same objects": sum(x.superseded for x in outcomes),
        "Already in the project, and not added again": sum(x.same for x in outcomes),
        slight: sum(x.slight for x in outcomes),
    }
    report.note_counts(counts, "object")


def _note_photos(report: Report, plan: ImportPlan) -> None:
    counts: Counter[str] = Counter()
    for photo in plan.photos:
        outcome = photo.outcome
        counts["Marked done"] += outcome.newly_done
        counts["Photos that are marked done get no drafts"] += bool(outcome.withheld)
        counts[
            "An object was skipped, so the photo is incomplete. Exports leave it out until you "
            "mark it done"
        ] += outcome.lacks_object
        counts["Regions to ignore are kept as void"] += bool(photo.void)
        if not (photo.objects or photo.finished or outcome.newly_done) and photo.complete:
            counts[_why_not_done(plan)] += 1
        if plan.options.mark_done and not outcome.newly_done:
            counts["Not marked done, because their drafts have yet to be reviewed"] += any(
                item.is_draft for item in photo.objects
            )
    report.note_counts(counts, "photo")
    subsets = Counter(photo.subset for photo in plan.photos)
    if shares := [f"{counted(subsets[x], 'photo')} in {x}" for x in SUBSETS if subsets[x]]:
        report.notes.append(f"The split is kept: {', '.join(shares)}.")


def _why_not_done(plan: ImportPlan) -> str:
    if plan.is_model_output:
        return "Photos in which the model found nothing are not marked done"
    advice = "" if plan.options.mark_done else "; --done says that they show none"
    return f"Photos that are listed with no object stay as they are{advice}"
